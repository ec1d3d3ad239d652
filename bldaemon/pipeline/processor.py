"""One source from its first byte on: its intake, its first phase and then its pipeline."""

import itertools

from bldaemon.decoding.base import Tally
from bldaemon.entropy.ledger import Ledger
from bldaemon.errors import HealthError, InputError
from bldaemon.extraction.selftest import self_test
from bldaemon.health.alarm import Alarm
from bldaemon.health.baseline import History
from bldaemon.pipeline import breaks
from bldaemon.pipeline.accounts import Accounts, Figures, Step
from bldaemon.pipeline.intake import Chunk, Intake, Silence
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.probe import Probe
from bldaemon.pipeline.production import Production
from bldaemon.pipeline.stages import Pipeline
from bldaemon.samples.raw import Gap, Numbers, Samples, count_of

_HAS_CHANGED = (
    "If the source's lines or range have changed for good, calibrate it again, or, for a daemon "
    "with no profile, run `bldaemon reset`."
)


class Processor:
    """Not thread-safe. Raises InputError at once for a plan that no samples could satisfy."""

    def __init__(self, asked: Plan) -> None:
        self_test()
        if asked.width:
            # It refuses a modulus or bits that do not suit the width.
            Production(asked, Ledger(None))
        self._asked, self._history = asked, History()
        self.intake, self.accounts = Intake(asked, Tally(warnings=asked.warnings)), Accounts()
        self._begin()

    def feed(self, chunk: Chunk | None, waited: float = 0, keep: bool = True) -> Step:
        """Take the next chunk, or None at the end of the input.

        The source `waited` so many seconds to give it. Unless `keep` is set, its samples are
        dropped once they have shown that the source is alive. While the intake has a `backlog`,
        the next chunk must be empty.
        """
        try:
            events = [e for e in self.intake.feed(chunk) if keep and not isinstance(e, Numbers)]
            self.accounts.samples += count_of(events)
            self.accounts.gaps += sum(kind is Gap for kind, _ in itertools.groupby(events, type))
            step = self._run(events, waited, final=self.intake.ended)
        except Silence as error:
            # The caller decides whether to open the source again, and so reports the break itself.
            if self.intake.stray and self._on_trial:
                self.interrupt(breaks.FAILED_TRIAL)
            return self._counted(self._cut_short(Alarm("silence", str(error))))
        except (InputError, HealthError) as error:
            test = "format" if isinstance(error, InputError) else "entropy"
            held_to_it = self._asked.request.settled or not self._on_trial
            advice = _HAS_CHANGED if held_to_it and self._asked.request.live else ""
            step = self._cut_short(Alarm(test, str(error), advice))
        if battery := self._pipeline and self._pipeline.quarantine.battery:
            step.notices, battery.notices.recent = battery.notices.recent | step.notices, {}
        # Others may know the bytes of a file or a program, and only a profile vouches for a figure.
        source = self.plan.source
        step.credit *= bool(self.plan.profile and source and source.live and source.earns_credit)
        if step.alarm or (self._on_trial and self._probe.was_too_hopeful()):
            self.interrupt(breaks.ALARM)
        step.notices = self.notices | step.notices
        self.accounts.notices |= step.notices
        return self._counted(step)

    def _cut_short(self, alarm: Alarm) -> Step:
        """A step that ends in this alarm, after the bytes of any windows that lag."""
        step = self._pipeline.catch_up() if self._pipeline else Step()
        step.alarm = step.alarm or alarm
        return step

    def _counted(self, step: Step) -> Step:
        self.accounts.samples_used += step.samples
        self.accounts.bytes_out += len(step.output)
        self.accounts.bytes_conditioned += sum(n for claim, n in step.claims if claim != "exact")
        return step

    def interrupt(self, kind: breaks.Break) -> None:
        if kind is breaks.SILENCE and not self.healthy:
            kind = breaks.SILENCE_AT_START_UP
        if kind is breaks.ALARM and self._on_trial:
            kind = breaks.FAILED_TRIAL
        if "penalty" in kind.drops:
            self._history.penalty = 0
        if "learnt" in kind.drops or ("waiting" in kind.drops and not self._pipeline):
            self._begin()
        elif self._pipeline:
            self._pipeline.interrupt(kind)
        self._run(self.intake.interrupt(kind))

    def _begin(self) -> None:
        asked, self._probe = self._asked, Probe(self._asked, self.intake)
        self._pipeline = Pipeline(asked, self._history) if asked.complete else None

    def _run(self, events: list[Samples | Gap], waited: float = 0, final: bool = False) -> Step:
        if not self._pipeline:
            if not self._probe.completes(events, final):
                return Step()
            self._pipeline = Pipeline(self._probe.plan, self._history)
            events, self._probe.held = self._probe.held, []
        return self._pipeline.feed(events, waited, final)

    @property
    def _on_trial(self) -> bool:
        started = self._pipeline and self._pipeline.quarantine.has_started
        return not (started or self._asked.complete)

    @property
    def plan(self) -> Plan:
        """In the first phase, the best guess so far."""
        return self._probe.plan

    @property
    def healthy(self) -> bool:
        return bool(self._pipeline and self._pipeline.quarantine.healthy)

    @property
    def windows_tested(self) -> int:
        """Since the last alarm. Another thread may read it, to see that a long step goes on."""
        pipeline = self._pipeline
        return pipeline.quarantine.tested if pipeline else 0

    @property
    def notices(self) -> dict[str, str]:
        """What has changed and still stands, by its kind."""
        return self._pipeline.notices if self._pipeline else {}

    def _credit(self) -> tuple[float | None, str | None]:
        """Bits a sample, now, and why the kernel is credited nothing if that is not plain."""
        if not (profile := self.plan.profile):
            return None, None
        unstarted = Ledger(profile.min_entropy, self.plan.max_entropy)
        ledger = self._pipeline.ledger if self._pipeline else unstarted
        if not (unused := self.plan.unused_bits) or ledger.behind_output(unused):
            return ledger.credit, None
        return ledger.credit, (
            f"The kernel is credited nothing, since the credit could all lie in the {unused} bits "
            "of each sample that are not extracted from. With method sha256 it is credited in full."
        )

    def figures(self) -> Figures:
        plan, tally, clock = self.plan, self.intake.tally, self.intake.clock
        battery = self._pipeline and self._pipeline.quarantine.battery
        needed = plan.limits.window * self._history.start_up(plan.limits.window)
        lacking = needed - self._probe.count - self.intake.gridded.waiting
        awaited, samples = self._pipeline.awaited() if self._pipeline else ("start-up", lacking)
        now = self._pipeline.production.plan if self._pipeline else plan
        credit, kernel_note = self._credit()
        return Figures(
            claim=now.claim,
            width=plan.width,
            fallback=plan.fallback,
            margin=now.has_margin,
            absorbs=now.absorbs,
            method=now.method,
            credit=credit,
            kernel_note=kernel_note,
            notices=list(self.notices.values()),
            warnings=list(tally.warnings),
            startup_progress=1.0 if self.healthy else min(1.0, max(0.0, 1 - samples / needed)),
            window=plan.limits.window,
            blind_spot=plan.limits.blind_spot,
            awaiting=awaited,
            awaited_samples=max(1, samples),
            awaited_seconds=max(1, samples) / rate if (rate := clock.pace or clock.rate) else None,
            samples=self.accounts.samples,
            bytes_conditioned=self.accounts.bytes_conditioned,
            gaps=self.accounts.gaps,
            skipped_lines=tally.skipped_lines + tally.damaged_lines,
            **(battery.readings() if battery else {}),
        )

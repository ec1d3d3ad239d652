"""What one source has done, as its log and its status tell it."""

import math
import time
from collections import deque

from msgspec.structs import asdict

from bldaemon.common import claims
from bldaemon.common.quoting import byte_rate, duration, key_time
from bldaemon.daemon.setup import SourceSetup
from bldaemon.daemon.supervisor import Supervisor
from bldaemon.health.alarm import Alarm
from bldaemon.pipeline.accounts import Step
from bldaemon.serving.log import BoundedLog
from bldaemon.serving.status import AlarmStatus, SourceStatus

SLOW_START = 10.0  # seconds of start-up after which an owner wonders whether it works
NOTICE_AGAIN = 3600.0  # seconds for which a notice must have been gone, to be logged anew
REPLAYED = "A file gives the same samples at each start, so only the backstop can vary its output."
RATE_TICKS = 6  # one a second, so rates are means over five seconds


class Record:
    """The source's thread writes it. `tick` and `status` are for the event loop's."""

    def __init__(self, setup: SourceSetup, supervisor: Supervisor) -> None:
        self._source, self._supervisor = setup.source, supervisor
        self.log, self.figures = BoundedLog(setup.name), setup.processor.figures()
        self.detail: str | None = None  # why it is not healthy
        self.bytes_in = self.bytes_out = self.disconnects = self._alarms = 0
        # Changes of claim and a driver's troubles each have their own allowance of lines, so that
        # many clicks or failed runs cannot crowd an alarm out of the log.
        self._claim, self._claim_log = self.figures.claim, BoundedLog(setup.name)
        self._trouble_log = BoundedLog(setup.name)
        self._conditioned_until = -math.inf  # `bytes_out` after the last conditioned byte
        self.last_sample: float | None = None  # when it came
        self._clock, self._accounts = setup.processor.intake.clock, setup.processor.accounts
        self._said_slow = self._said_speed = False
        self._capacity: float | None = None  # bytes a second
        self._last_alarm: AlarmStatus | None = None
        self._noticed: dict[str, float] = {}  # when each kind last stood
        self._warned = 0  # how many of the warnings, which are only ever added to
        self._caveat = setup.source.caveat or (REPLAYED if setup.replayable else None)
        self._totals = deque([(time.monotonic(), 0, 0)], maxlen=RATE_TICKS)

    def healthy(self) -> None:
        self._said_slow = True  # A later start-up needs no forecast.
        self._claim = self.figures.claim
        self.log.say(f"healthy; its output is {claims.worded(self._claim, self.figures.width)}.")

    def delivered(self, step: Step) -> None:
        for claim, count in step.claims:
            self.bytes_out += count
            self._conditioned_until = (
                self.bytes_out if claim != "exact" else self._conditioned_until
            )
            if claim != self._claim:
                self._claim_log.subject = self.log.subject
                self._claim_log.say(
                    f"its output is now {claims.worded(claim, self.figures.width)}."
                )
            self._claim = claim
        self._note_capacity()

    def _note_capacity(self) -> None:
        """The recent output would read as nothing in a pause, or between a slow source's blocks.

        So the speed is the pace of the samples times their yield, and it is kept through a pause.
        """
        clock, accounts = self._clock, self._accounts
        if not ((pace := clock.pace or clock.rate) and accounts.samples_used):
            return
        self._capacity = rate = pace * accounts.bytes_out / accounts.samples_used
        if clock.pace and not self._said_speed:  # The log gets one figure, so it is the steady one.
            self._said_speed = True
            self.log.say(f"it makes about {byte_rate(rate)}. {key_time(rate)}".rstrip())

    def holds_conditioned(self, pool_bytes: int) -> bool:
        """Whether any of its bytes that wait in the pool are conditioned."""
        return self._conditioned_until > self.bytes_out - pool_bytes

    def notice(self, standing: dict[str, str]) -> None:
        """Log the notices and warnings that are new."""
        for words in self.figures.warnings[self._warned :]:
            self.log.say(words)
        now, self._warned = time.monotonic(), len(self.figures.warnings)
        for kind in standing:
            if now - self._noticed.get(kind, -math.inf) > NOTICE_AGAIN:
                self.log.say(claims.notice(kind, standing))
            self._noticed[kind] = now

    def trouble(self) -> None:
        if words := self._source.trouble:
            self._trouble_log.subject = self.log.subject
            self._trouble_log.say(words)

    def alarm(self, alarm: Alarm) -> None:
        test, message = alarm.test, alarm.message
        repeated = self.detail and self._last_alarm and self._last_alarm.test == test
        self._alarms += 1
        self._last_alarm = AlarmStatus(test=test, message=message, time=time.time())
        self.detail = message
        # One fault fails start-up many times a second, each time with other figures.
        if not (repeated and self._supervisor.state == "alarm" and test != "silence"):
            self.log.say(f"alarm ({test}). {message} It makes no bytes until it passes again.")

    def tick(self) -> None:
        self._totals.append((time.monotonic(), self.bytes_in, self.bytes_out))
        self.log.flush()
        self._claim_log.flush()
        self._trouble_log.flush()
        seconds = self.figures.awaited_seconds or 0
        slow = self._clock.seconds > SLOW_START and seconds > 60
        if self._supervisor.state == "starting" and slow and not self._said_slow:
            self._said_slow = True
            self.log.say(f"at this rate start-up takes {duration(seconds)} more.")

    def status(self, pool_bytes: int) -> SourceStatus:
        now, figures, last_sample = time.monotonic(), self.figures, self.last_sample
        then, bytes_in, bytes_out = self._totals[0]
        state = self._supervisor.shown(pool_empty=not pool_bytes)
        return SourceStatus(
            **asdict(figures),
            name=self.log.subject,
            label=self._source.label,
            state=state,
            detail=None if state in ("healthy", "starting") else self.detail,
            caveat=self._caveat,
            simulated=self._source.simulated,
            recorded=self._source.recorded,
            paused=self._supervisor.paused,
            ended=self._supervisor.ended,
            bytes_in=self.bytes_in,
            bytes_out=self.bytes_out,
            bytes_in_per_second=(self.bytes_in - bytes_in) / (now - then),
            bytes_out_per_second=(self.bytes_out - bytes_out) / (now - then),
            capacity_bytes_per_second=self._capacity,
            bits_per_sample=8 * self.bytes_out / figures.samples if figures.samples else None,
            seconds_since_sample=None if last_sample is None else now - last_sample,
            pool_bytes=pool_bytes,
            alarms=self._alarms,
            last_alarm=self._last_alarm,
            disconnects=self.disconnects,
        )

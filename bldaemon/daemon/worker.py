"""The thread that reads one source, feeds its processor, and puts what comes out into the pool.

It tells the supervisor what happened, which decides the state, and the record, which shows it.
"""

import contextlib
import threading
import time

from bldaemon.daemon.record import REPLAYED, Record
from bldaemon.daemon.setup import SourceSetup
from bldaemon.daemon.supervisor import LAST_RETRY, Supervisor
from bldaemon.health.alarm import Alarm
from bldaemon.pipeline import breaks
from bldaemon.pipeline.accounts import Step
from bldaemon.samples.raw import Gap
from bldaemon.serving.pool import Duplicate, Pool
from bldaemon.serving.status import SourceStatus
from bldaemon.sources.base import EndOfInput, SourceError

READ_TIMEOUT = 0.25  # seconds; a stop waits at most this long for a read
CHECK_PERIOD = 2.0  # seconds between checks that a paused device is still there


class _Interrupted(Exception):
    """The device must be closed: for a stop, a reset, a latch, or to set it up again."""


class Worker:
    """Apart from `_run` and what it calls, the methods are for the event loop's thread."""

    def __init__(
        self,
        setup: SourceSetup,
        pool: Pool,
        predecessors: list["Worker"],
        replaced: "Worker | None",
    ) -> None:
        """`predecessors` may still hold the device, and are waited for. One may be `replaced`."""
        self.setup, self._source, self._processor = setup, setup.source, setup.processor
        self.supervisor = Supervisor(setup.config.latch_after)
        self.record = Record(setup, self.supervisor)
        self._clock = setup.processor.intake.clock
        self._wake, self._stopping = threading.Event(), False
        self._pool, self._share = pool, pool.add(self._wake.set)
        self._busy_since: float | None = None
        self._tested, self._tested_at = 0, 0.0  # windows, as the event loop last saw them, and when
        self._device_lock = threading.Lock()  # held by the thread, except while the processor works
        self._predecessors, self._replaced = list(predecessors), replaced
        self._thread = threading.Thread(target=self._run, name=setup.name, daemon=True)

    def start(self) -> None:
        for warning in self._source.warnings:
            self.record.log.say(warning)
        if self.setup.replayable:
            self.record.log.say(REPLAYED)
        self._thread.start()

    def adopt(self, setup: SourceSetup) -> None:
        """Take the name and limits of a setup with the same fingerprint, and keep running."""
        self.setup, self.record.log.subject = setup, setup.name
        self._clock.given = setup.config.silence_seconds
        self.supervisor.latch_after = setup.config.latch_after
        self._wake.set()  # the pool may have grown

    def stop(self) -> None:
        self._stopping = True
        self._pool.remove(self._share)
        self._wake.set()

    def join(self, timeout: float) -> bool:
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def abandon(self) -> None:
        """For an exit that cannot wait for a long step: give the device back from this thread."""
        if self._device_lock.acquire(blocking=False):
            self._source.close()

    def reset(self) -> None:
        self.supervisor.reset_asked = True
        self._wake.set()

    def stuck_for(self) -> float:
        """Seconds since the thread last made progress, or 0 while it sleeps on purpose.

        Each tested window counts as progress, as with the fallback one read can take a minute.
        """
        now, since, tested = time.monotonic(), self._busy_since, self._processor.windows_tested
        if tested != self._tested:
            self._tested, self._tested_at = tested, now
        return 0.0 if since is None else now - max(since, self._tested_at)

    def status(self) -> SourceStatus:
        return self.record.status(self._share.size)

    def _run(self) -> None:
        self._device_lock.acquire()
        while self._predecessors:
            self._predecessors.pop().join(2 * LAST_RETRY)
        replaced, self._replaced = self._replaced, None
        if replaced and self._source.stays_open and replaced.join(0):
            self._processor.intake.take_over(replaced._processor.intake)
        while not (self._stopping or self.supervisor.ended):
            if self.supervisor.reset_asked:
                self._processor.interrupt(breaks.RESET)
                self.supervisor.reset()
                self.record.log.say("reset; it must pass start-up again.", always=True)
            if self.supervisor.state == "failed":
                self._sleep(None)
                continue
            try:
                self._session()
            except Exception as error:  # a bug here must stop this source, and only this one
                self._fail(f"internal error: {error!r}. Please report it.")
        self._source.reserve(False)
        self._busy_since = None
        self._pool.set_starting(self._share, False)

    def _session(self) -> None:
        """From one opening of the device to its closing, and the wait before the next."""
        self._busy_since = time.monotonic()
        try:
            self._source.open()
            self._source.reserve(True)
            self.supervisor.on("opened")
            self._clock.resume()
            self._stream()
        except _Interrupted:
            return
        except SourceError as error:
            self.record.disconnects += self.supervisor.state != "waiting"
            self.supervisor.on("lost")
            self.record.detail = str(error).removeprefix(f"{self._source.label}: ")
            self.record.log.say(f"waiting. {self.record.detail}")
        finally:
            self.supervisor.paused = False
            self._pool.set_healthy(self._share, False)
            self._source.close()
            if not self.supervisor.ended:
                silent = self.supervisor.silent
                self._processor.interrupt(breaks.SILENCE if silent else breaks.REOPENING)
        if not self.supervisor.ended:
            self._sleep(self.supervisor.retry_delay())

    def _stream(self) -> None:
        while not self._processor.intake.ended:
            if self._pool.is_full(self._share):
                self._wait_for_room()
            self._read()
        if self.supervisor.state in ("healthy", "starting"):
            self.record.detail = "the input has ended, and is never read again."
        self.supervisor.ended = True
        self.record.log.say("the input has ended. What has passed is still served.")

    def _wait_for_room(self) -> None:
        """Wait for room in the pool."""
        self.supervisor.paused, source = True, self._source
        while not self._pool.has_room(self._share):
            source.pause()
            self._sleep(CHECK_PERIOD if source.live else None)
            self._heartbeat()
            source.resume()
            self._clock.resume()
            if source.live and not source.piped:
                # Only a read shows that a device is unplugged, or has stopped giving samples.
                self._processor.interrupt(breaks.PAUSE)
                while not self._read(keep=False):
                    pass
        self.supervisor.paused = False
        if source.live:
            self._processor.interrupt(breaks.PAUSE)

    def _read(self, keep: bool = True) -> bool:
        """Process the next thing that the source gives. True if it shows the source alive."""
        asked, chunk = self._heartbeat(), None
        with contextlib.suppress(EndOfInput):
            chunk = b"" if self._processor.intake.backlog else self._source.read(READ_TIMEOUT)
        self.record.bytes_in += len(chunk) if keep and isinstance(chunk, bytes) else 0
        self.record.trouble()
        self._process(chunk, time.monotonic() - asked, keep)
        return self._clock.alive

    def _process(self, chunk: bytes | Gap | None, waited: float = 0, keep: bool = True) -> None:
        """Feed the processor, and act on what comes out."""
        processor, before = self._processor, self._clock.samples
        self._device_lock.release()
        try:
            step = processor.feed(chunk, waited, keep)
        finally:
            self._device_lock.acquire()
        if count := self._clock.samples - before:
            self.supervisor.heard()
            self.record.last_sample = time.monotonic()
        self.record.figures, was_healthy = processor.figures(), self.supervisor.state == "healthy"
        self.supervisor.fed(count, passed=processor.healthy and not step.alarm)
        if step.alarm:
            handle = self._on_silence if step.alarm.test == "silence" else self._on_alarm
            return handle(step.alarm)
        self.record.notice(step.notices)
        if self.supervisor.state == "healthy":
            if not was_healthy:
                self.record.healthy()
            self._pool.set_healthy(self._share, True)
        # During start-up, output is the rest of a block that had passed before a break.
        self._deliver(step)

    def _deliver(self, step: Step) -> None:
        if not (step.output and self.supervisor.trusted):
            return
        try:
            self._pool.put(self._share, step.output, step.credit, step.opening)
        except Duplicate:
            self.supervisor.ended = True  # a reset would only hide it
            self._fail("it repeats the bytes of another source. Remove the copy.")
            raise _Interrupted from None
        self.record.delivered(step)

    def _on_silence(self, alarm: Alarm) -> None:
        # An alarm of another kind has the better explanation, and stands.
        changed = self.supervisor.silent and alarm.message != self.record.detail
        if self.supervisor.state != "alarm" or changed:
            self.supervisor.fell_silent()
            self.record.alarm(alarm)
        if self._source.live:
            raise _Interrupted  # It may have lost its mode, so the set-up is replayed.
        self._pool.set_healthy(self._share, False)
        self._processor.interrupt(breaks.SILENCE)

    def _on_alarm(self, alarm: Alarm) -> None:
        self._pool.purge(self._share)
        self.record.alarm(alarm)
        self.supervisor.alarmed(time.monotonic(), self.setup.timed)
        if alarm.test == "format" and not self._source.live:  # A file cannot mend itself.
            self.supervisor.ended = True
            self._fail(alarm.message)
            raise _Interrupted
        if self.supervisor.state == "failed":
            self._fail(f"{alarm.message} It kept failing, and stays off until `bldaemon reset`.")
            raise _Interrupted

    def _fail(self, reason: str) -> None:
        self._pool.purge(self._share)
        self.record.detail = reason
        self.supervisor.on("gave up")
        self.record.log.say(f"failed. {reason}", always=True)

    def _heartbeat(self) -> float:
        """Note the time for the watchdog, and leave the session if a stop or a reset is due."""
        self._busy_since = now = time.monotonic()
        self._pool.set_starting(self._share, self.supervisor.awaited)
        if self._stopping or self.supervisor.reset_asked:
            raise _Interrupted
        return now

    def _sleep(self, seconds: float | None) -> None:
        """Wait until woken. A waker changes the state first, so clearing the event loses none."""
        self._busy_since = None
        self._pool.set_starting(self._share, False)
        if not (self._stopping or self.supervisor.reset_asked):
            self._wake.wait(seconds)
        self._wake.clear()

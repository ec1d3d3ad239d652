"""Starts, replaces, resets and stops the workers of all sources."""

import time

from bldaemon.common.quoting import shown
from bldaemon.daemon.setup import SourceSetup
from bldaemon.daemon.worker import Worker
from bldaemon.errors import InputError
from bldaemon.serving.pool import Pool


class Workers:
    def __init__(self, pool: Pool) -> None:
        self.running: list[Worker] = []
        self._pool = pool
        self._leaving: list[Worker] = []
        self._files_read: set[object] = set()  # by workers that have been dismissed

    def check(self, setups: list[SourceSetup]) -> None:
        """Raises InputError if `apply` would serve bytes made from the same samples twice."""
        read = self._files_read.union(*map(_files_of, self.running))
        for setup in setups:
            if {setup.identity, setup.replayable} & read and not self._unchanged(setup):
                raise InputError(
                    f"{setup.name} would be read again from its start, and repeat itself. "
                    "Leave its keys as they were, or name another file."
                )

    def apply(self, setups: list[SourceSetup]) -> None:
        """A source whose settings are unchanged runs on undisturbed."""
        kept = [self._unchanged(setup) for setup in setups]
        for setup, worker in zip(setups, kept, strict=True):
            if not worker:
                setup.source.reserve(True)  # before an old worker lets go of the same pipe
        self._dismiss([worker for worker in self.running if worker not in kept])
        before, self.running = {each.setup.identity: each for each in self.running}, []
        for setup, worker in zip(setups, kept, strict=True):
            if worker:
                worker.adopt(setup)
            else:
                worker = Worker(setup, self._pool, self._leaving, before.get(setup.identity))
                worker.start()
            self.running.append(worker)

    def _unchanged(self, setup: SourceSetup) -> Worker | None:
        return next((w for w in self.running if w.setup.fingerprint == setup.fingerprint), None)

    def _dismiss(self, workers: list[Worker]) -> None:
        for worker in workers:
            worker.stop()
            self._files_read |= _files_of(worker)
        self._leaving = [worker for worker in self._leaving + workers if not worker.join(0)]

    def reset(self, name: str | None) -> list[str]:
        if name is None:
            chosen = [w for w in self.running if w.status().state in ("alarm", "failed")]
        elif not (chosen := [w for w in self.running if w.setup.name == name]):
            names = ", ".join(worker.setup.name for worker in self.running)
            raise InputError(f"no source is called {shown(name)}. The sources are: {names}.")
        resettable = [worker for worker in chosen if not worker.supervisor.ended]
        if chosen and not resettable:
            raise InputError(
                f"{chosen[0].setup.name} has ended, and is never read again. "
                "Name another source in the config, and reload."
            )
        for worker in resettable:
            worker.reset()
        return [worker.setup.name for worker in resettable]

    def stop(self) -> None:
        self._dismiss(self.running)
        self.running = []

    def join(self, seconds: float) -> bool:
        """Whether every thread ended in time. The others are abandoned."""
        deadline = time.monotonic() + seconds
        late = [each for each in self._leaving if not each.join(deadline - time.monotonic())]
        for worker in late:
            worker.abandon()
        return not late


def _files_of(worker: Worker) -> set[object]:
    """The identity and the path of its regular file, if it has read from one."""
    setup = worker.setup
    return (
        {setup.identity, setup.replayable} if setup.replayable and worker.record.bytes_in else set()
    )

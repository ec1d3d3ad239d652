"""The workers of all sources, as a reload, a reset and a stop find them."""

import time

from bldaemon.daemon.plan import SourcePlan
from bldaemon.daemon.pool import Pool
from bldaemon.daemon.worker import Worker
from bldaemon.errors import InputError
from bldaemon.sources.quoting import shown


class Crew:
    def __init__(self, pool: Pool) -> None:
        self.workers: list[Worker] = []
        self._pool = pool
        self._leaving: list[Worker] = []
        self._files_read: set[object] = set()

    def check(self, plans: list[SourcePlan]) -> None:
        """Raises InputError if `apply` would serve bytes made from the same samples twice."""
        for plan in plans:
            if {plan.identity, plan.replayable} & self._files_read and not self._running(plan):
                raise InputError(
                    f"{plan.name} would be read again from its start, and repeat itself. "
                    "Leave its settings as they were, or name another file."
                )

    def apply(self, plans: list[SourcePlan]) -> None:
        """A source whose settings are unchanged runs on undisturbed."""
        kept = [self._running(plan) for plan in plans]
        self._dismiss([worker for worker in self.workers if worker not in kept])
        self.workers = []
        for plan, worker in zip(plans, kept, strict=True):
            if worker:
                worker.adopt(plan)
            else:
                worker = Worker(plan, self._pool, self._leaving)
                worker.start()
            self.workers.append(worker)
            if plan.replayable:
                self._files_read |= {plan.identity, plan.replayable}

    def _running(self, plan: SourcePlan) -> Worker | None:
        return next((w for w in self.workers if w.plan.fingerprint == plan.fingerprint), None)

    def _dismiss(self, workers: list[Worker]) -> None:
        for worker in workers:
            worker.stop()
        self._leaving = [worker for worker in self._leaving + workers if not worker.join(0)]

    def reset(self, name: str | None) -> list[str]:
        if name is None:
            chosen = [w for w in self.workers if w.status().state in ("alarm", "failed")]
        elif not (chosen := [w for w in self.workers if w.plan.name == name]):
            names = ", ".join(worker.plan.name for worker in self.workers)
            raise InputError(f"no source is called {shown(name)}. The sources are: {names}.")
        resettable = [worker for worker in chosen if not worker.ended]
        if chosen and not resettable:
            raise InputError(
                f"{chosen[0].plan.name} has ended, and is never read again. "
                "Name another source in the config, and reload."
            )
        for worker in resettable:
            worker.reset()
        return [worker.plan.name for worker in resettable]

    def stop(self) -> None:
        self._dismiss(self.workers)
        self.workers = []

    def join(self, seconds: float) -> bool:
        """Whether every device was given back in time."""
        deadline = time.monotonic() + seconds
        return all(worker.join(max(0, deadline - time.monotonic())) for worker in self._leaving)

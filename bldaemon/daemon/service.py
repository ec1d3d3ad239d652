"""The event loop: start, signals, reload, the once-a-second tick, and the stop."""

import asyncio
import contextlib
import logging
import os
import resource
import signal
import time
from collections.abc import Callable

from bldaemon.backstop import Backstop
from bldaemon.common import claims
from bldaemon.common.choices import MAX_WIDTH
from bldaemon.daemon.endpoints import Endpoints
from bldaemon.daemon.setup import Setup
from bldaemon.daemon.systemd import Manager
from bldaemon.daemon.workers import Workers
from bldaemon.errors import BldaemonError
from bldaemon.serving import kernel
from bldaemon.serving.dispatch import Dispatcher
from bldaemon.serving.log import BoundedLog, logger
from bldaemon.serving.pool import Pool
from bldaemon.serving.status import Status, overall_state

TICK = 1.0  # seconds
STOP_SECONDS = 0.7  # for devices to be given back, of the one second that a stop may take


class Service:
    def __init__(self, load: Callable[[], Setup], manager: Manager) -> None:
        self._load, self._manager = load, manager
        self._loop = asyncio.get_running_loop()
        self._pool: Pool = Pool(lambda: self._dispatcher.on_pool_change())
        self._dispatcher = Dispatcher(self._loop, self._pool)
        self._backstop = Backstop()  # its state outlives a reload, even one that turns it off
        self._workers = Workers(self._pool)
        self._endpoints = Endpoints(self._dispatcher, manager, self)
        self._kernel: kernel.KernelFeeder | None = None
        self._log = BoundedLog("watchdog")
        self._started = time.monotonic()
        self._stop = asyncio.Event()  # the loop turns a few more times after it, and must idle
        self._reloads = 0
        self._warned_of_kernel = False
        self._config_error: str | None = None

    async def run(self) -> bool:
        """Until SIGTERM, SIGINT or SIGQUIT. True if every source's thread has ended."""
        setup = self._load()
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT):
            self._loop.add_signal_handler(number, self._stop.set)
        self._loop.add_signal_handler(signal.SIGHUP, self.reload)
        self._apply(setup)
        self._endpoints.adopt_clients()
        logger.info("serving on %s; %s", ", ".join(_destinations(setup)), setup.for_keys)
        # Ready means listening. A missing device must not hold up the boot.
        self._manager.notify("READY=1")
        self._tick()
        await self._stop.wait()
        self._manager.notify("STOPPING=1")
        self._workers.stop()
        self._endpoints.close()
        return self._workers.join(STOP_SECONDS)

    def _apply(self, setup: Setup) -> None:
        config = setup.config
        self._workers.check(setup.sources)
        self._endpoints.apply(config)
        # Nothing from here on can fail.
        self._pool.config = config.pool
        has_egd = any(output.type == "egd" for output in config.outputs)
        self._dispatcher.reserve_target = config.pool.reserve_bytes if has_egd else 0
        if self._kernel and config.kernel:
            self._kernel.reconfigure(config.kernel)
        elif config.kernel:
            self._kernel = kernel.KernelFeeder(config.kernel, self._dispatcher, kernel.feed_kernel)
        elif self._kernel:
            self._kernel.close()
            self._kernel = None
        self._workers.apply(setup.sources)
        self._dispatcher.set_backstop(self._backstop if setup.backstop else None)
        self._dispatcher.sources_mark = setup.mark
        self._dispatcher.on_pool_change()

    def reload(self) -> str | None:
        if self._stop.is_set():
            return "the daemon is stopping. It reads its config when it starts again."
        refusal: str | None
        self._manager.notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
        try:
            self._apply(self._load())
        except Exception as error:  # a bug too: systemd waits until a reload has ended
            known = isinstance(error, BldaemonError | OSError)
            cause = str(error) if known else f"internal error: {error!r}. Please report it."
            self._config_error = cause.encode(errors="backslashreplace").decode()
            refusal = f"reload refused; the old config still runs. {self._config_error}"
        else:
            self._config_error = refusal = None
            self._reloads += 1
        logger.info("%s", refusal or f"reloaded; {self._backstop_words}.")
        self._manager.notify("READY=1")
        return refusal

    @property
    def _backstop_words(self) -> str:
        return claims.BACKSTOP[bool(self._dispatcher.backstop)]

    def _tick(self) -> None:
        if self._stop.is_set():
            return
        watchdog = self._manager.watchdog_seconds
        self._loop.call_later(min(TICK, watchdog / 4 or TICK), self._tick)
        for worker in self._workers.running:
            worker.record.tick()
        for output in self._endpoints.outputs:
            output.tick()
        if self._backstop.without_kernel and not self._warned_of_kernel:
            self._warned_of_kernel = True
            logger.info("%s", claims.WITHOUT_KERNEL)
        message = f"STATUS={_status_line(self.status())}"
        hung = [w.setup.name for w in self._workers.running if w.stuck_for() > watchdog / 2]
        if watchdog and hung:
            self._log.say(f"{hung[0]} does not respond. If that lasts, systemd will restart us.")
        elif watchdog:
            message += "\nWATCHDOG=1"
        self._manager.notify(message)

    def status(self) -> Status:
        sources = [worker.status() for worker in self._workers.running]
        state = overall_state([source.state for source in sources], self._pool.min_healthy)
        # A source may be exact again while bytes from its fallback still wait to be served.
        exact = all(
            source.claim == "exact" and not worker.record.holds_conditioned(source.pool_bytes)
            for worker, source in zip(self._workers.running, sources, strict=True)
        )
        return Status(
            state="starting" if state == "healthy" and self._pool.held_back() else state,
            claim="exact" if exact else "conditioned",
            simulated=any(source.simulated for source in sources),
            backstop=bool(self._dispatcher.backstop),
            backstop_lacking_bytes=self._dispatcher.lacking,
            bytes_without_kernel=self._backstop.without_kernel,
            pid=os.getpid(),
            uptime_seconds=time.monotonic() - self._started,
            combine=self._pool.config.combine,
            min_healthy=self._pool.min_healthy,
            sources_in_mix=self._pool.mixed(),
            pool_bytes=self._dispatcher.available(),
            bytes_out=self._dispatcher.bytes_out,
            reloads=self._reloads,
            config_error=self._config_error,
            sources=sources,
            outputs=[output.status() for output in self._endpoints.outputs],
            kernel=self._kernel.status() if self._kernel else None,
        )

    def reset(self, name: str | None) -> list[str]:
        return self._workers.reset(name)


def _destinations(setup: Setup) -> list[str]:
    paths = [f"{output.type} {output.path}" for output in setup.config.outputs]
    return paths + ["the kernel's pool"] * bool(setup.config.kernel)


def _status_line(status: Status) -> str:
    healthy = sum(source.state == "healthy" for source in status.sources)
    widest = max((source.width or MAX_WIDTH for source in status.sources), default=1)
    claim = claims.worded(status.claim, widest) + (", simulated" if status.simulated else "")
    return (
        f"{status.state}: {healthy} of {len(status.sources)} sources healthy ({claim}), "
        f"{claims.BACKSTOP[status.backstop]}, {status.bytes_out:,} bytes served"
    )


def serve(load: Callable[[], Setup]) -> None:
    """Run the daemon in this process. `load` is called at the start and at each SIGHUP."""
    logging.basicConfig(format="bldaemon: %(message)s", level=logging.INFO)
    with contextlib.suppress(OSError, ValueError):  # a sandbox may forbid it, and set its own
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold the pool
        most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    manager = Manager()

    async def main() -> None:
        finished = await Service(load, manager).run()
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGHUP):
            asyncio.get_running_loop().remove_signal_handler(number)
            signal.signal(number, signal.SIG_IGN)  # a second signal must not spoil a clean stop
        if not finished:
            os._exit(0)  # a thread is busy or stuck, and must not meet Python's teardown

    asyncio.run(main())

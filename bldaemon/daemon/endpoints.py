"""Everything that the daemon serves on, changed as a whole or not at all."""

import contextlib
import functools
import os
import socket
import stat
from collections.abc import Callable
from typing import Protocol

from bldaemon.daemon.control import Controlled, ControlSocket
from bldaemon.daemon.requests import RequestServer
from bldaemon.daemon.systemd import Manager
from bldaemon.documents.config import Config, MetricsConfig, OutputConfig
from bldaemon.errors import InputError
from bldaemon.serving.dispatch import Dispatcher
from bldaemon.serving.egd import EgdConnection
from bldaemon.serving.fifo import FifoOutput
from bldaemon.serving.log import logger
from bldaemon.serving.reader import Output
from bldaemon.serving.sockets import SocketOutput, StreamConnection


class Endpoint(Protocol):
    def close(self) -> None: ...


class Endpoints:
    def __init__(self, dispatcher: Dispatcher, manager: Manager, daemon: Controlled) -> None:
        self._dispatcher, self._manager, self._daemon = dispatcher, manager, daemon
        self._open: dict[object, Endpoint] = {}

    @property
    def outputs(self) -> list[Output]:
        return [each for each in self._open.values() if isinstance(each, Output)]

    def apply(self, config: Config) -> None:
        """Raises BldaemonError, and then all is as it was."""
        self._refuse_new_meanings(config)
        wanted: dict[object, Callable[[], Endpoint]] = {
            output.path: functools.partial(self._open_output, output) for output in config.outputs
        }
        # The unit's own is always served, as `systemctl reload` and bldaemon-wait.service use it.
        controls = [path for path in (config.control, self._manager.control) if path]
        for path in controls:
            wanted["control", path] = functools.partial(self._control, path)
        claimed = controls + [output.path for output in config.outputs]
        for descriptor, path in self._manager.unclaimed(claimed).items():
            wanted[descriptor] = functools.partial(Unserved, descriptor, path)
        if config.metrics:
            wanted[config.metrics] = functools.partial(self._metrics, config.metrics)

        after: dict[object, Endpoint] = {}
        with contextlib.ExitStack() as undo:
            for key, make in wanted.items():
                after[key] = self._open.get(key) or make()
                if key not in self._open:
                    undo.callback(after[key].close)
            for output in config.outputs:
                if isinstance(kept := self._open.get(output.path), Output):
                    undo.callback(kept.reconfigure, kept.config)
                    kept.reconfigure(output)
            undo.pop_all()
        for key in self._open.keys() - after.keys():
            self._open[key].close()
        self._open = after

    def _refuse_new_meanings(self, config: Config) -> None:
        for new in config.outputs:
            old = self._open.get(new.path)
            if isinstance(old, Output) and old.config.meaning != new.meaning:
                raise InputError(
                    f"{new.path} would change its type, range or encoding under its readers. "
                    "Give it another path, or stop the daemon and start it again."
                )

    def _open_output(self, config: OutputConfig) -> Output:
        inherited = self._manager.inherited(config.path, fifo=config.type == "fifo")
        if config.type == "fifo":
            return FifoOutput(config, self._dispatcher, inherited)
        connection = EgdConnection if config.type == "egd" else StreamConnection
        return SocketOutput(config, self._dispatcher, inherited, connection)

    def _control(self, path: str) -> Endpoint:
        return ControlSocket(path, self._manager.inherited(path, fifo=False), self._daemon)

    def _metrics(self, config: MetricsConfig) -> Endpoint:
        from bldaemon.daemon.metrics import MetricsServer

        return MetricsServer(config, self._daemon.status)

    def adopt_clients(self) -> None:
        """Go on with the clients of the daemon before, where their socket serves what it did."""
        for peer, saved in self._manager.take_clients():
            meaning, _, state = saved.partition(b"\n")
            for output in self._sockets():
                same_place = os.path.realpath(output.config.path) == os.path.realpath(
                    peer.getsockname()
                )
                if same_place and output.config.meaning.encode() == meaning:
                    output.adopt(peer, state)
                    break
            else:
                peer.close()

    def close(self) -> None:
        self._manager.store_clients(
            [
                (connection.socket, output.config.meaning.encode() + b"\n" + state)
                for output in self._sockets()
                for connection in output.connections.values()
                if (state := connection.save()) is not None
            ]
        )
        while self._open:
            self._open.popitem()[1].close()

    def _sockets(self) -> list[SocketOutput]:
        return [output for output in self.outputs if isinstance(output, SocketOutput)]


class Unserved:
    """A socket or FIFO that systemd has passed in, and that the config leaves out.

    systemd keeps it open whatever we do, so its clients would wait for good.
    """

    def __init__(self, descriptor: int, path: str) -> None:
        self._listener: socket.socket | None = None
        fate = "Its readers get nothing"
        if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
            self._listener = socket.socket(fileno=os.dup(descriptor))
            self._listener.setblocking(False)
            self._server = RequestServer(self._listener, b"", lambda _: b"")
            fate = "Its clients are turned away"
        logger.info(
            "%s comes from systemd, and the config leaves it out. %s. "
            "Add it to the config, or take it out of its socket unit.",
            path,
            fate,
        )

    def close(self) -> None:
        if self._listener:
            self._server.close()
            self._listener.close()

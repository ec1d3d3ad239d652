"""A listening socket with its clients, and the plain client: connect, and read."""

from __future__ import annotations

import array
import fcntl
import functools
import os
import resource
import select
import socket
import struct
import termios

from bldaemon.common.claims import WANTS_MARKS, StreamMark
from bldaemon.documents.config import OutputConfig
from bldaemon.serving import pacing
from bldaemon.serving.dispatch import Dispatcher
from bldaemon.serving.encoding import encoding_for
from bldaemon.serving.log import BoundedLog
from bldaemon.serving.nodes import Listener
from bldaemon.serving.reader import Output, Reader
from bldaemon.serving.status import OutputStatus

# SIOCOUTQ counts a Unix socket's unread data with its bookkeeping, which is over 256 bytes a write.
# While the kernel frees the last write, and tells us so, it still counts 1.
_ALL_READ = 256
# Descriptors that no client gets: 32 each for control and metrics, and 4 for each of 16 sources.
_KEPT_BACK = 128


@functools.cache
def _empty_file() -> int:
    return os.open(os.devnull, os.O_RDONLY)


def _ancillary(mark: StreamMark) -> list[tuple[int, int, bytes]]:
    """The descriptors that make up a mark. A plain read() drops them unseen."""
    if not mark:
        return []
    return [(socket.SOL_SOCKET, socket.SCM_RIGHTS, struct.pack("i", _empty_file()) * mark)]


def _wants_marks(peer: socket.socket) -> bool:
    try:
        return os.fsencode(peer.getpeername()).startswith(WANTS_MARKS)
    except OSError:
        return False


def _among_the_last(descriptor: int) -> bool:
    """The kernel gives out the lowest that is free."""
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return descriptor >= limit - min(_KEPT_BACK, limit // 4)


class Connection(Reader):
    """One client. It is written to only when it has read all that came before."""

    def __init__(self, output: SocketOutput, peer: socket.socket) -> None:
        super().__init__(output)
        self.socket = peer
        self.closed = False
        self._owner = output
        self._unsent = b""
        self._drained = False
        self._mark = StreamMark.NONE  # for the next write

    def ready(self) -> bool:
        return self._drained and not self.closed

    def send(self, data: bytes) -> None:
        if not data:
            return
        self._drained, self._unsent = False, data
        try:
            count = self.socket.sendmsg([data], _ancillary(self._mark), socket.MSG_NOSIGNAL)
        except BlockingIOError:
            return
        except OSError:
            self.close()
            return
        self.written += count
        self._unsent, self._mark = data[count:], StreamMark.NONE

    def check_drained(self) -> None:
        if self._drained or self.closed:
            return
        if self._unsent:
            self.send(self._unsent)
            return
        queued = array.array("i", [0])
        fcntl.ioctl(self.socket, termios.TIOCOUTQ, queued)
        if queued[0] < _ALL_READ:
            self._drained = True
            self.on_drained()

    def on_drained(self) -> None:
        self.wake()

    def save(self) -> bytes | None:
        """What the next daemon needs to go on with this client, or None if it cannot."""
        return None if self._unsent else b""

    def restore(self, saved: bytes) -> None:
        """Go on from what `save` gave."""

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._owner.forget(self)
            self.socket.close()


class StreamConnection(Connection):
    """What the client sends is never read, so it costs us nothing."""

    def __init__(self, output: SocketOutput, peer: socket.socket) -> None:
        super().__init__(output, peer)
        self._encoding = encoding_for(output.config)
        self._warned = self._encoding.uniform_bytes and _wants_marks(peer)
        if not self._encoding.uniform_bytes:
            self._mark = StreamMark.INTEGERS

    def demand(self) -> int:
        if not self.ready():
            return 0
        return self._encoding.needed(pacing.window(self.written, self._encoding.largest_write))

    def accept(self, data: bytes) -> None:
        if self._warned:  # with each write, since a reload may change it
            self._mark = self.output.dispatcher.mark
        self.send(self._encoding.encode(data))

    def purge(self) -> None:
        self._encoding = encoding_for(self.output.config)


class SocketOutput(Output):
    def __init__(
        self,
        config: OutputConfig,
        dispatcher: Dispatcher,
        inherited: int | None,
        connection: type[Connection],
    ) -> None:
        super().__init__(config, dispatcher)
        self.connections: dict[int, Connection] = {}
        self._connection = connection
        self._refused = 0
        self._log = BoundedLog(config.path)
        self._listener = Listener(config.path, config.permissions, config.gid, inherited)
        # A socket with unread data is still writable, so the loop's own polling cannot tell us
        # when a client reads. Edge-triggered polling reports each write that it finishes.
        self._edges = select.epoll()
        dispatcher.loop.add_reader(self._edges, self._on_edges)
        dispatcher.loop.add_reader(self._listener.socket, self._accept)
        self._accepting = True

    def _accept(self) -> None:
        try:
            peer, _ = self._listener.socket.accept()
        except (BlockingIOError, ConnectionAbortedError):
            return
        except OSError as error:  # out of descriptors: trying again at once would spin
            self._log.say(f"cannot accept a client: {error.strerror}. Lower max_clients.")
            self.dispatcher.loop.remove_reader(self._listener.socket)
            self._accepting = False
            return
        self.adopt(peer)

    def adopt(self, peer: socket.socket, saved: bytes = b"") -> None:
        if len(self.connections) >= self.config.max_clients:
            self._on_edges()  # some may have left just now
        if len(self.connections) >= self.config.max_clients:
            self._refuse(peer, f"beyond max_clients, {self.config.max_clients}.")
        elif _among_the_last(peer.fileno()):
            self._refuse(peer, "for want of descriptors. Raise LimitNOFILE, or `ulimit -Hn`.")
        else:
            self._serve(peer, saved)

    def _refuse(self, peer: socket.socket, why: str) -> None:
        self._refused += 1
        self._log.say(f"refusing clients {why}")
        peer.close()

    def _serve(self, peer: socket.socket, saved: bytes) -> None:
        peer.setblocking(False)
        connection = self.connections[peer.fileno()] = self._connection(self, peer)
        connection.restore(saved)
        self._edges.register(peer, select.EPOLLOUT | select.EPOLLET)
        self.dispatcher.add(connection)

    def forget(self, connection: Connection) -> None:
        self.dispatcher.remove(connection)
        self.dispatcher.loop.remove_reader(connection.socket)
        self._edges.unregister(connection.socket)
        del self.connections[connection.socket.fileno()]

    def _on_edges(self) -> None:
        for fd, events in self._edges.poll(0):
            if events & (select.EPOLLHUP | select.EPOLLERR):
                self.connections[fd].close()
            else:
                self.connections[fd].check_drained()

    def tick(self) -> None:
        self._log.flush()
        if not self._accepting:
            self.dispatcher.loop.add_reader(self._listener.socket, self._accept)
            self._accepting = True

    def reconfigure(self, config: OutputConfig) -> None:
        self._listener.set_access(config.permissions, config.gid)
        self.config = config
        for connection in self.connections.values():
            connection.allowance.rate = config.max_bytes_per_second

    def status(self) -> OutputStatus:
        return OutputStatus(
            type=self.config.type,
            path=self.config.path,
            integers=bool(self.config.range),
            clients=len(self.connections),
            refused=self._refused,
            bytes_out=self.bytes_out,
        )

    def close(self) -> None:
        for connection in list(self.connections.values()):
            connection.close()
        self.dispatcher.loop.remove_reader(self._listener.socket)
        self.dispatcher.loop.remove_reader(self._edges)
        self._edges.close()
        self._listener.close()

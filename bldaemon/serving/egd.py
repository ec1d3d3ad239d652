"""An EGD client on a socket. In a fault its reads wait, since QEMU never asks a second time."""

import os
import socket

from bldaemon.serving import pacing
from bldaemon.serving.egd_protocol import MAX_READ, Session
from bldaemon.serving.sockets import Connection, SocketOutput

RECEIVE = 1024  # bytes of requests parsed at a turn, which is under a millisecond
LARGEST_WRITE = 2**14  # bounds both the work of a turn and what a client has gathered here


class EgdConnection(Connection):
    def __init__(self, output: SocketOutput, peer: socket.socket) -> None:
        super().__init__(output, peer)
        self.pid = os.getpid()
        self._session = Session()
        # The reserve is for one-shot reads: a client that polls gets one read's worth a second.
        self._reserve = pacing.Allowance(MAX_READ)
        self._listening = self._finished = False

    def available(self) -> int:
        return self.output.dispatcher.available()

    def take_now(self, most: int) -> bytes:
        most = self.allowance.limit(most)
        data = self.output.dispatcher.take_now(most, self._reserve.limit(most))
        self._reserve.spend(min(len(data), self._reserve.limit(most)))
        self.charge(len(data))
        return data

    def _room(self) -> int:
        return max(MAX_READ, pacing.window(self.written, LARGEST_WRITE))

    def demand(self) -> int:
        return self._session.needed(self._room()) if self.ready() else 0

    def accept(self, data: bytes) -> None:
        self._session.gather(data)
        self._advance()

    def purge(self) -> None:
        self._session.purge()
        self.wake()

    def on_drained(self) -> None:
        self._advance()

    def _receive(self) -> None:
        try:
            data = self.socket.recv(RECEIVE)
        except BlockingIOError:
            return
        except OSError:
            self.close()
            return
        self._session.receive(data)
        self._finished = not data or self._session.broken
        self._advance()

    def _advance(self) -> None:
        if self.ready():
            self.send(self._session.replies(self, self._room()))
        if self.closed:
            return
        if self._finished and self._session.idle and self.ready():
            self.close()
            return
        self._listen(not (self._finished or self._session.backlogged))
        self.wake()

    def _listen(self, wanted: bool) -> None:
        if wanted and not self._listening:
            self.output.dispatcher.loop.add_reader(self.socket, self._receive)
        elif self._listening and not wanted:
            self.output.dispatcher.loop.remove_reader(self.socket)
        self._listening = wanted

    def save(self) -> bytes | None:
        return None if super().save() is None or self._session.broken else self._session.save()

    def restore(self, saved: bytes) -> None:
        if saved:
            self._session.restore(saved)
        self._listen(True)

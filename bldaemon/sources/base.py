"""The one interface that every driver implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from bldaemon.common.choices import Format
from bldaemon.errors import BldaemonError
from bldaemon.samples.raw import Gap


class SourceError(BldaemonError):
    """The device is absent, busy, forbidden or gone. Opening it again later may work."""


class EndOfInput(Exception):
    """A file or standard input has ended. It is never opened again: that would be a replay."""


class Source(ABC):
    """Raw bytes from somewhere. Making one touches nothing; one thread makes all the calls."""

    label: str  # names the source in logs and status
    format: Format | None = None  # set where the driver knows what it delivers
    width: int | None = None  # bits in a sample, where the format alone does not say
    channels: int = 1  # interleaved, of which one is used
    column: int | None = None  # that one, from 1, unless the owner names another
    period: int = 1  # channels or clock phases that take turns, from phase 0
    live: bool = True  # samples are lost unless they are read; false for files and the simulator
    simulated: bool = False
    rate: float | None = None  # samples a second, where that is set and need not be measured
    max_entropy: float | None = None  # bits a sample, where the circuit sets a limit
    # It is a sound card: its credit is a policy, and each gap or pause starts its stream anew.
    sound: bool = False
    caveat: str | None = None  # what an owner must be told, such as "whitened only"
    piped: bool = False  # its writer waits for us, so it loses no byte but at a Gap
    blocks: bool = False  # a read waits for its writer, whatever the timeout
    stays_open: bool = False  # a piped source that loses none between a closing and an opening
    earns_credit: bool = True  # whether the kernel may be credited with its bytes, if it is live
    # Why the driver is dropping all that it reads just now, and what to do about it.
    withheld: tuple[str, str] | None = None
    trouble: str | None = None  # the latest thing that went wrong, and that the driver got over
    size: int | None = None  # bytes, at its opening, of a regular file that is read from its start
    changed: bool = False  # That file was written to between its opening and its closing.

    @property
    def endless(self) -> bool:
        """Whether it is known to have no end."""
        return self.live or self.simulated

    @property
    def recorded(self) -> bool:
        """Whether a second run may be meant to give the same bytes, and so has no backstop."""
        return not self.live

    @property
    def warnings(self) -> tuple[str, ...]:
        simulated = "This is the simulator. Simulated bytes are not secret: make no keys from them."
        return tuple(
            filter(None, (simulated if self.simulated else None, self.caveat, self.trouble))
        )

    def complaint(self) -> str:
        """What the device itself has said, to go with a silence. It may be empty."""
        return ""

    @abstractmethod
    def open(self) -> None:
        """Claim and set up the device, or raise SourceError. May be called again after close."""

    @abstractmethod
    def read(self, timeout: float) -> bytes | Gap:
        """The next bytes, or b"" if none came in `timeout` seconds, or a Gap at this place.

        Raises SourceError or EndOfInput.
        """

    @abstractmethod
    def close(self) -> None:
        """Give the device back. Never raises, and does nothing if it is not open."""

    def unread(self) -> Iterator[bytes]:
        """What is left of the `size` bytes of a file that is still open. It is only for hashing."""
        return iter(())

    def reserve(self, wanted: bool) -> None:  # noqa: B027
        """While this is wanted, closing the source must not harm whatever feeds it."""

    def for_restart_test(self) -> "Source":
        """A source that gives, after each opening, what the device first gives. Never for keys."""
        return self

    def pause(self) -> None:  # noqa: B027
        """No read follows until resume."""

    def resume(self) -> None:  # noqa: B027
        """Drop whatever went stale in the pause. For a live source, the caller marks a gap here.

        A `piped` source drops nothing: its decoder needs every byte, and the samples go instead.
        """

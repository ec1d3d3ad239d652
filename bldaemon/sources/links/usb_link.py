"""A claimed USB interface: pyusb, plus the lock and giving the kernel's driver back."""

import contextlib
import errno
import fcntl
import os
import time
from typing import Any

import usb.core
import usb.util

from bldaemon.sources.base import SourceError
from bldaemon.sources.discovery import Attached
from bldaemon.sources.links import libusb
from bldaemon.sources.links.failures import busy, cannot_open, refuse_if_held

# A time-out cancels a transfer, which can lose a packet that was under way. So it is only for a
# silent device. A stop may wait for the daemon's 250 ms, one read and one write: under a second.
READ_MS, WRITE_MS = 400, 200
TRANSFER_MS = READ_MS // 8  # what a transfer is sized to take
LARGEST_TRANSFER = 2**14  # a multiple of every bulk packet size

clock = time.monotonic


class Link:
    """Opening raises SourceError. Other calls raise OSError, which `explain` turns into one."""

    def __init__(self, label: str, found: Attached, interface: int, endpoint: int | None) -> None:
        self._label = label
        self._node = found.node
        with contextlib.ExitStack() as undo:
            try:
                self._lock(found.driver_nodes(interface), undo)
                self._device = self._find(found, undo)
                undo.callback(usb.util.dispose_resources, self._device)
                self._find_endpoints(interface, endpoint)
                self._claim(interface, undo)
            except OSError as error:
                self._unwind(undo)
                raise cannot_open(label, self._node, error.errno) from None
            self._undo = undo.pop_all()

    def _lock(self, driver_nodes: list[str], undo: contextlib.ExitStack) -> None:
        """A claim also excludes others, but only after a detach, and it names no holder."""
        for path in (self._node, *driver_nodes):
            refuse_if_held(self._label, path)
        lock = os.open(self._node, os.O_RDWR)
        undo.callback(os.close, lock)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise busy(self._label, self._node) from None

    def _find(self, found: Attached, undo: contextlib.ExitStack) -> Any:
        context = libusb.new_context()
        if context is None:
            cause = (
                "libusb cannot start. In a sandbox, allow it /dev/bus/usb, /sys and AF_NETLINK."
                if libusb.installed()
                else libusb.MISSING
            )
            raise SourceError(f"{self._label}: {cause}")
        undo.callback(context.close)
        device = usb.core.find(backend=context, bus=found.bus, address=found.address)
        if device is None or (device.idVendor, device.idProduct) != found.usb_id:
            raise SourceError(f"{self._label}: libusb does not see it. Plug it in again.")
        return device

    def _find_endpoints(self, interface: int, endpoint: int | None) -> None:
        """The first bulk endpoint each way, unless the one to read is named."""
        descriptor = usb.util.find_descriptor(
            self._device.get_active_configuration(), bInterfaceNumber=interface
        )
        packet_sizes = {
            each.bEndpointAddress: each.wMaxPacketSize
            for each in descriptor or ()
            if usb.util.endpoint_type(each.bmAttributes) == usb.util.ENDPOINT_TYPE_BULK
        }
        inward = [address for address in packet_sizes if address & usb.util.ENDPOINT_IN]
        self._in = endpoint | usb.util.ENDPOINT_IN if endpoint else next(iter(inward), None)
        self._out = next((address for address in packet_sizes if address not in inward), None)
        if self._in not in inward:
            wanted = f" {self._in:#04x}" if self._in else ""
            raise SourceError(
                f"{self._label}: interface {interface} has no bulk IN endpoint{wanted}. It has "
                f"{', '.join(map(hex, inward)) or 'none'}; `lsusb -v` lists every interface."
            )
        self.packet_size: int = packet_sizes[self._in]
        self._transfer = self.packet_size

    def _claim(self, interface: int, undo: contextlib.ExitStack) -> None:
        # libusb does not count another program's claim as a kernel driver, so that one stays.
        if self._device.is_kernel_driver_active(interface):
            self._device.detach_kernel_driver(interface)
        # Even if none was bound: a crash may have left it detached, or it was yet to be loaded.
        undo.callback(self._device.attach_kernel_driver, interface)
        usb.util.claim_interface(self._device, interface)
        undo.callback(usb.util.release_interface, self._device, interface)

    def control(self, request: int, value: int, index: int) -> None:
        """A vendor request to the device, with no data."""
        self._device.ctrl_transfer(usb.util.CTRL_TYPE_VENDOR, request, value, index, None, WRITE_MS)

    def write(self, data: bytes) -> None:
        if self._out is None:
            raise OSError(errno.ENXIO, "it has no bulk OUT endpoint")
        if self._device.write(self._out, data, WRITE_MS) != len(data):
            raise OSError(errno.ETIMEDOUT, "a write was cut short")

    def read(self) -> bytes:
        """One transfer, or b"" if nothing came."""
        started = clock()
        try:
            data = bytes(self._device.read(self._in, self._transfer, READ_MS))
        except usb.core.USBTimeoutError:
            data = b""
        self._follow_pace(len(data), 1000 * (clock() - started))
        return data

    def _follow_pace(self, count: int, took_ms: float) -> None:
        """A device that sends only full packets ends no transfer until the buffer is full."""
        if took_ms > TRANSFER_MS:
            packets = int(count * TRANSFER_MS / took_ms) // self.packet_size
            self._transfer = max(packets, 1) * self.packet_size
        elif count == self._transfer and 2 * took_ms <= TRANSFER_MS:
            self._transfer = min(2 * count, LARGEST_TRANSFER)

    def explain(self, error: OSError) -> SourceError:
        if error.errno == errno.ENODEV:
            return SourceError(f"{self._label} was unplugged. Plug it in again.")
        return SourceError(
            f"{self._label} stopped answering: {error.strerror}. "
            "Plug it in again, and check the cable and that it is this model."
        )

    def close(self) -> None:
        self._unwind(self._undo)

    @staticmethod
    def _unwind(undo: contextlib.ExitStack) -> None:
        with contextlib.suppress(OSError):  # every step is tried; some fail if the device is gone
            undo.close()

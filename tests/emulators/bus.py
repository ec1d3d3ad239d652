"""A machine's USB bus: its sysfs tree, and a pyusb back end, so that real pyusb code runs."""

import errno
import itertools
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import usb.backend
import usb.core

from bldaemon.sources import discovery
from bldaemon.sources.links import libusb, usb_link
from tests.emulators.descriptors import Interface


def usb_error(number):
    kind = usb.core.USBTimeoutError if number == errno.ETIMEDOUT else usb.core.USBError
    return kind(errno.errorcode[number], errno=number)


class UsbDevice:
    """A model overrides `power_on`, `control`, `write` and `read`. Wrong requests stall."""

    usb_id = (0, 0)
    product = ""
    device_class, release = 0, 0x0100  # Class 0 leaves it to each interface.
    endpoints = (0x81, 0x02)
    packet_size = 64
    has_kernel_driver = True
    rate = 1e6  # bytes a second

    def __init__(self, serial="A1"):
        self.serial, self.port = serial, None
        self.complaints = []
        self.claimed_elsewhere = False
        self.opens = self.handles = self.cancels = 0

    @property
    def interfaces(self):
        return (Interface(self.endpoints),)

    def power_on(self):
        self.driver_bound, self.claimed = self.has_kernel_driver, False

    def settings(self):
        """What one program can change, and the next would find."""
        return {}

    def require(self, condition, complaint):
        if not condition:
            self.complaints.append(complaint)
            raise usb_error(errno.EPIPE)

    def control(self, request_type, request, value, index, data=b""):
        """The reply, if the request has one."""
        self.require(False, "it has no vendor requests")

    def write(self, data):
        self.require(False, "it takes no data")

    def seconds_for(self, transfer):
        return len(transfer) / self.rate

    def read(self, endpoint, size):
        """The bytes of one transfer, or None for a time-out."""
        raise NotImplementedError


class Bus(usb.backend.IBackend):
    def __init__(self, root):
        self.root, self.devices = Path(root), []
        self.contexts = 0
        self.now = 0.0  # transfers take time by this clock, so that no test is timed
        self._addresses = itertools.cycle(range(2, 128))

    def install(self, patch=setattr):
        patch(discovery, "ROOT", self.root)
        patch(libusb, "new_context", self._new_context)
        patch(usb_link, "clock", lambda: self.now)
        return self

    def _new_context(self):
        self.contexts += 1
        return self

    def close(self):
        self.contexts -= 1

    def describe(self, port, usb_id, product="", serial="", tty=None):
        """Make a device show in sysfs, and give its address. It appears whole, or not at all."""
        address, staging = next(self._addresses), self.root / "staging"
        (staging / f"{port}:1.0/tty").mkdir(parents=True)
        files = {"idVendor": f"{usb_id[0]:04x}", "idProduct": f"{usb_id[1]:04x}", "busnum": 1}
        for name, text in (
            files | {"devnum": address, "product": product, "serial": serial}
        ).items():
            (staging / name).write_text(f"{text}\n")
        node = self.root / f"dev/bus/usb/001/{address:03}"
        node.parent.mkdir(parents=True, exist_ok=True)
        node.touch()
        if tty:
            (staging / f"{port}:1.0/tty/ttyACM{address}").mkdir()
            (self.root / f"dev/ttyACM{address}").symlink_to(tty)
        self._entry(port).parent.mkdir(parents=True, exist_ok=True)
        staging.rename(self._entry(port))
        return address

    def forget(self, port):
        self._entry(port).rename(self.root / "gone")
        shutil.rmtree(self.root / "gone")

    def _entry(self, port):
        return self.root / "sys/bus/usb/devices" / port

    def plug(self, device, port="1-1", tty=None):
        device.power_on()
        device.port, device.address = port, None
        self.devices.append(device)
        device.address = self.describe(port, device.usb_id, device.product, device.serial, tty)
        return device

    def unplug(self, device):
        self.forget(device.port)
        self.devices.remove(device)

    def _present(self, handle):
        device, address = handle
        if device not in self.devices or device.address != address:
            raise usb_error(errno.ENODEV)
        return device

    def _claimed(self, handle):
        device = self._present(handle)
        device.require(device.claimed, "the interface is not claimed")
        return device

    # What pyusb calls.

    def enumerate_devices(self):
        return list(self.devices)

    def get_device_descriptor(self, device):
        vendor, product = device.usb_id
        return _Descriptor(
            idVendor=vendor, idProduct=product, bNumConfigurations=1, bus=1, address=device.address
        )

    def get_configuration_descriptor(self, device, config):
        return _Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, device, interface, alternative, config):
        if interface or alternative:
            raise IndexError
        return _Descriptor(bNumEndpoints=len(device.endpoints))

    def get_endpoint_descriptor(self, device, index, interface, alternative, config):
        address = device.endpoints[index]
        return _Descriptor(
            bEndpointAddress=address, bmAttributes=2, wMaxPacketSize=device.packet_size
        )

    def open_device(self, device):
        device.opens += 1
        device.handles += 1
        return device, device.address

    def close_device(self, handle):
        handle[0].handles -= 1

    def get_configuration(self, handle):
        return 1

    def is_kernel_driver_active(self, handle, interface):
        return self._present(handle).driver_bound

    def detach_kernel_driver(self, handle, interface):
        self._present(handle).driver_bound = False

    def attach_kernel_driver(self, handle, interface):
        device = self._present(handle)
        device.require(not device.claimed, "the interface is still claimed")
        if not device.has_kernel_driver:
            raise usb_error(errno.ENOENT)
        device.driver_bound = True

    def claim_interface(self, handle, interface):
        device = self._present(handle)
        if device.driver_bound or device.claimed_elsewhere:
            raise usb_error(errno.EBUSY)
        device.claimed = True

    def release_interface(self, handle, interface):
        self._present(handle).claimed = False

    def ctrl_transfer(self, handle, request_type, request, value, index, data, timeout):
        self._claimed(handle).control(request_type, request, value, index)
        return 0

    def bulk_write(self, handle, endpoint, interface, data, timeout):
        device = self._claimed(handle)
        device.require(endpoint == 0x02, "no such OUT endpoint")
        device.write(bytes(data))
        return len(data)

    def bulk_read(self, handle, endpoint, interface, buffer, timeout):
        device = self._claimed(handle)
        device.require(len(buffer) % device.packet_size == 0, "a packet could overflow the buffer")
        data = device.read(endpoint, len(buffer))
        if data is None:
            self.now += timeout / 1000
            time.sleep(0.001)
            raise usb_error(errno.ETIMEDOUT)
        self.now += min(seconds := device.seconds_for(data), timeout / 1000)
        if seconds > timeout / 1000:  # cancelled, and at worst the packet under way is lost
            device.cancels += 1
            data = data[: (len(data) - 1) // device.packet_size * device.packet_size]
        memoryview(buffer)[: len(data)] = data
        return len(data)


class _Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0

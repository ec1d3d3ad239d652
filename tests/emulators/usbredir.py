"""Puts an emulated device on the USB bus of a QEMU guest, through its `usb-redir` device.

The packets are those of usbredirproto.h. QEMU listens on a socket. Connecting to it plugs the
device in, and closing unplugs it.
"""

import select
import socket
import struct
import threading
import time

import usb.core

from tests.emulators import descriptors

HELLO, DEVICE_CONNECT, RESET, INTERFACE_INFO, ENDPOINT_INFO = 0, 1, 3, 4, 5
SET_CONFIGURATION, CONFIGURATION_STATUS, SET_ALTERNATIVE, ALTERNATIVE_STATUS = 6, 8, 9, 11
START_INTERRUPTS, STOP_INTERRUPTS, INTERRUPTS_STATUS, CANCEL = 15, 16, 17, 21
CONTROL, BULK = 100, 101
SUCCESS, CANCELLED, STALL = 0, 1, 4
FULL_SPEED, HIGH_SPEED = 1, 2
NO_ENDPOINT = 255
SLOTS = 32  # in each table of interfaces or endpoints
# xHCI needs packet sizes, ids of 64 bits, and transfer lengths of 32 bits.
CAPABILITIES = 1 << 4 | 1 << 5 | 1 << 6

HELLO_HEADER = struct.Struct("<III")  # type, length, id; ids grow to 64 bits after the hello
HEADER = struct.Struct("<IIQ")
CONTROL_HEADER = struct.Struct("<BBBBHHH")  # endpoint, request, type, status, value, index, length
BULK_HEADER = struct.Struct("<BBHIH")  # endpoint, status, length, stream, high half of the length

FRAME = 0.001  # seconds; a device with nothing to send is asked again after one USB frame


def qemu_arguments(path):
    chardev = f"socket,id=redirected,path={path},server=on,wait=off"
    return "-chardev", chardev, "-device", "usb-redir,chardev=redirected"


class Cable:
    """Serves one device from a thread. A packet that it cannot serve is one of its complaints."""

    def __init__(self, path, device):
        self._path, self._device, self._thread = str(path), device, None

    def plug(self):
        self._device.power_on()
        self._reads = {}  # the endpoint and size of each transfer that waits, by id, oldest first
        self._busy_until = 0.0
        self._peer = socket.socket(socket.AF_UNIX)
        self._peer.connect(self._path)
        self._pulled = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def unplug(self):
        if self._thread:
            self._pulled.set()
            self._thread.join()
            self._thread = None

    def _run(self):
        with self._peer:
            try:
                self._introduce()
                while not self._pulled.is_set():
                    if select.select([self._peer], [], [], FRAME)[0]:
                        self._answer(*self._receive(HEADER))
                    self._finish_a_read()
            except Exception as error:  # The test's own thread must hear of it.
                self._device.complaints.append(repr(error))

    def _receive(self, header):
        kind, length, number = header.unpack(self._peer.recv(header.size, socket.MSG_WAITALL))
        return kind, number, self._peer.recv(length, socket.MSG_WAITALL) if length else b""

    def _send(self, kind, number, body, header=HEADER):
        self._peer.sendall(header.pack(kind, len(body), number) + body)

    def _introduce(self):
        device = self._device
        self._send(HELLO, 0, struct.pack("<64sI", b"emulator", CAPABILITIES), HELLO_HEADER)
        self._receive(HELLO_HEADER)
        self._send(INTERFACE_INFO, 0, _interface_table(device))
        self._send(ENDPOINT_INFO, 0, _endpoint_table(device))
        speed = HIGH_SPEED if descriptors.is_high_speed(device) else FULL_SPEED
        identity = struct.pack("<BBxxHH", speed, device.device_class, *device.usb_id)
        self._send(DEVICE_CONNECT, 0, identity)

    def _answer(self, kind, number, body):
        if kind == CONTROL:
            self._control(number, body)
        elif kind == BULK:
            self._bulk(number, body)
        elif kind == CANCEL:
            if number in self._reads:  # Otherwise its answer is on the way.
                self._end_bulk(number, self._reads.pop(number)[0], CANCELLED)
        elif kind == SET_CONFIGURATION:
            self._send(CONFIGURATION_STATUS, number, bytes([SUCCESS]) + body)
        elif kind == SET_ALTERNATIVE:
            self._send(ALTERNATIVE_STATUS, number, bytes([SUCCESS]) + body)
        elif kind in (START_INTERRUPTS, STOP_INTERRUPTS):  # No model ever has one to send.
            self._send(INTERRUPTS_STATUS, number, bytes([SUCCESS]) + body)
        else:
            assert kind == RESET, f"a packet of type {kind}"

    def _control(self, number, body):
        endpoint, request, request_type, _, value, index, length = CONTROL_HEADER.unpack_from(body)
        if descriptors.is_standard(request_type):
            reply = descriptors.answer(self._device, request, value)
        else:
            try:
                data = body[CONTROL_HEADER.size :]
                reply = self._device.control(request_type, request, value, index, data) or b""
            except usb.core.USBError:
                reply = None
        status, reply = (STALL, b"") if reply is None else (SUCCESS, reply[:length])
        length = len(reply) if request_type & descriptors.IN else length
        header = CONTROL_HEADER.pack(endpoint, request, request_type, status, value, index, length)
        self._send(CONTROL, number, header + reply)

    def _bulk(self, number, body):
        endpoint, _, low, _, high = BULK_HEADER.unpack_from(body)
        size = high << 16 | low
        if endpoint & descriptors.IN:
            self._reads[number] = endpoint, size
            return
        try:
            self._device.write(body[BULK_HEADER.size :])
        except usb.core.USBError:
            self._end_bulk(number, endpoint, STALL)
        else:
            self._end_bulk(number, endpoint, SUCCESS, written=size)

    def _finish_a_read(self):
        """The oldest, once the time of the transfer before it has passed."""
        if not self._reads or time.monotonic() < self._busy_until:
            return
        number, (endpoint, size) = next(iter(self._reads.items()))
        try:
            status, data = SUCCESS, self._device.read(endpoint, size)
        except usb.core.USBError:
            status, data = STALL, b""
        if data is not None:
            del self._reads[number]
            self._end_bulk(number, endpoint, status, bytes(data))
            self._busy_until = time.monotonic() + self._device.seconds_for(data)

    def _end_bulk(self, number, endpoint, status, data=b"", written=0):
        high, low = divmod(len(data) or written, 2**16)
        self._send(BULK, number, BULK_HEADER.pack(endpoint, status, low, 0, high) + data)


def _interface_table(device):
    rows = [(number, *each.codes) for number, each in enumerate(device.interfaces)]
    columns = (bytes(column).ljust(SLOTS, b"\0") for column in zip(*rows, strict=True))
    return struct.pack("<I", len(rows)) + b"".join(columns)


def _endpoint_table(device):
    """Each slot's type, interval, interface and packet size. IN endpoints fill the second half."""
    rows = [(NO_ENDPOINT, 0, 0, 0)] * SLOTS
    rows[0] = rows[SLOTS // 2] = descriptors.CONTROL, 0, 0, descriptors.CONTROL_PACKET
    for number, interface in enumerate(device.interfaces):
        for address in interface.endpoints:
            slot = address & 0x0F | (SLOTS // 2 if address & descriptors.IN else 0)
            rows[slot] = interface.transfers, descriptors.INTERVAL, number, device.packet_size
    *columns, sizes = zip(*rows, strict=True)
    return b"".join(map(bytes, columns)) + struct.pack(f"<{SLOTS}H", *sizes)

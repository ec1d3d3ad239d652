"""USB generators, written from their protocols. They share no constant with the drivers."""

import itertools

import numpy as np

from tests.emulators.bus import UsbDevice


class Ftdi(UsbDevice):
    """Answers come in packets that start with two status bytes.

    An `awkward` one starts with stale input, and cuts its answers into uneven transfers, some of
    them empty. That is worse than the chip does, and libftdi takes an empty one for the end.
    """

    awkward = True

    def power_on(self):
        super().power_on()
        self.mode, self.choices = 0, {0x09: (16, 0)}  # The latency timer starts at 16 ms.
        self.pending = bytearray(b"left over from the serial driver" if self.awkward else b"")
        self._packets = itertools.cycle([3, 0, 1, 100, 2, 100] if self.awkward else [100])

    def settings(self):
        """Not the speed: it cannot be read back, and every program sets its own."""
        flow_control = self.choices.get(0x02, (0, 0))[1] >> 8
        return {"mode": self.mode, "latency": self.choices[0x09][0], "flow control": flow_control}

    def control(self, request_type, request, value, index, data=b""):
        if request_type == 0xC0:  # ftdi_sio asks for the modem lines, the latency and the EEPROM.
            replies = {0x05: b"\x31\x60", 0x0A: bytes([self.choices[0x09][0]]), 0x90: bytes(2)}
            self.require(request in replies, "an unknown request")
            return replies[request]
        self.require(request_type == 0x40, "not a vendor request to the device")
        self.require(request in (*range(5), 0x06, 0x07, 0x09, 0x0B), "an unknown request")
        # Both ftdi_sio and libftdi 0.20 call the only port of a chip 0, and others call it 1.
        self.require(index & 0xFF in (0, 1), "the wrong port")
        self.choices[request] = (value, index)
        if request == 0x0B:
            self.mode = value
        elif (request, value) == (0x00, 0):  # A reset turns flow control off, and keeps the timer.
            self.choices.pop(0x02, None)

    def read(self, endpoint, size):
        self.require(endpoint == 0x81, "no such IN endpoint")
        transfer, room = b"", self.packet_size - 2
        for _ in range(min(next(self._packets), size // self.packet_size)):
            payload, self.pending[:room] = self.pending[:room], b""
            transfer += b"\x31\x60" + payload
            if len(payload) < room:  # a short packet ends a transfer
                break
        return transfer or b"\x31\x60"


class InfiniteNoise(Ftdi):
    """Each clock gives the next of `bits`, on the comparator whose turn it is."""

    usb_id, product = (0x0403, 0x6015), "Infinite Noise TRNG"
    release = 0x1000  # by which ftdi_sio knows an FT-X

    def __init__(self, bits, **options):
        super().__init__(**options)
        self.bits, self.position = bits, 0
        self.now, self.late_rounds = 0.0, set()  # a clock of its own, so that no test is timed
        self.before_round = lambda: None

    def write(self, data):
        self.before_round()
        self.require(self.mode == 0x04ED, "not in synchronous bit-bang mode with mask 0xED")
        self.require(self.choices.get(0x03, [0])[0] == 100, "the divisor is not 100")
        if not any(data):  # The vendor's program tries the link so. No switch closes.
            self.pending += data
            return
        self.require(data == b"\x04\x01" * 256, "not 512 alternating clocks")
        self.require(not self.pending, "its buffer would overflow")
        self.now += 0.006 if self.position // 512 in self.late_rounds else 0.002
        bits = self.bits[self.position : self.position + 512]
        self.position += 512
        if len(bits) == 512:
            pins = np.frombuffer(data, np.uint8).copy()
            # The resting comparator shows the opposite, so a driver that reads it is caught.
            pins[0::2] |= np.where(bits[0::2], 0x02, 0x10).astype(np.uint8)
            pins[1::2] |= np.where(bits[1::2], 0x10, 0x02).astype(np.uint8)
            self.pending += pins.tobytes()


class BitBabbler(Ftdi):
    usb_id, product, packet_size = (0x0403, 0x7840), "White RNG", 512
    has_kernel_driver = False

    def __init__(self, data, **options):
        super().__init__(**options)
        self.data = bytearray(data)

    def power_on(self):
        super().power_on()
        self.engine, self.deaf = {}, True

    def seconds_for(self, transfer):
        """A full packet leaves at once. A short one may have waited for the latency timer."""
        rate = 30e6 / 8 / (int.from_bytes(self.engine.get(0x86, b""), "little") + 1)
        whole, short = divmod(len(transfer), self.packet_size)
        return whole * self.packet_size / rate + bool(short) * self.choices[0x09][0] / 1000

    def write(self, data):
        self.require(self.mode == 0x0200, "not in MPSSE mode")
        self.require(self.choices.get(0x02) == (0, 0x0101), "RTS/CTS flow control is not set")
        if self.deaf:  # the first attempt to synchronise goes unanswered
            self.deaf = False
            return
        self.require(data[0] != 0x20 or data[-1] == 0x87, "the answer would wait for a timer")
        while data:
            command, length = data[0], 3 if data[0] in (0x20, 0x80, 0x82, 0x86) else 1
            self.engine[command], data = data[1:length], data[length:]
            if command == 0x20:
                self._sample(int.from_bytes(self.engine[0x20], "little") + 1)
            elif command not in (0x80, 0x82, 0x85, 0x86, 0x87, 0x8A, 0x8D, 0x97):
                self.pending += bytes([0xFA, command])

    def _sample(self, count):
        needed = {0xAA, 0xAB, 0x85, 0x86, 0x8A, 0x8D, 0x97}
        self.require(needed <= self.engine.keys(), "not synchronised and configured")
        levels, outputs = self.engine[0x80]
        self.require((levels, outputs & 0x0F) == (0, 0x0B), "the wrong pins are driven")
        self.generators = [number for number in range(4) if not outputs >> 4 + number & 1]
        self.pending += self.data[:count]
        del self.data[:count]


class Streamer(UsbDevice):
    """Sends `data` on one endpoint, in uneven transfers, with time-outs between."""

    usb_id, endpoints, source = (0x1234, 0x5678), (0x02, 0x83, 0x84), 0x84
    has_kernel_driver = False

    def __init__(self, data, sizes=(1024, 64, 0, 4096, 4096, 4096), **options):
        super().__init__(**options)
        self.data, self._sizes = bytearray(data), itertools.cycle(sizes)

    def read(self, endpoint, size):
        self.require(endpoint == self.source, "not the endpoint with raw samples")
        count = min(size, next(self._sizes))
        transfer, self.data[:count] = self.data[:count], b""
        return transfer or None


class ChaosKey(Streamer):
    usb_id, product, endpoints, source = (0x1D50, 0x60C6), "ChaosKey", (0x85, 0x86, 0x87), 0x86
    has_kernel_driver = True
    rate = 20_000  # not known; slow, so that its warm-up takes little of a test's data

    def power_on(self):
        super().power_on()
        self._whitener = np.random.default_rng(0)

    def read(self, endpoint, size):
        """The kernel's driver reads whitened bytes from the first endpoint."""
        return self._whitener.bytes(size) if endpoint == 0x85 else super().read(endpoint, size)

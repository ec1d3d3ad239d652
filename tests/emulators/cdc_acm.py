"""A serial model as the USB device that it is, for a real kernel's cdc_acm."""

import struct

from tests.emulators.bus import UsbDevice
from tests.emulators.descriptors import INTERRUPT, Interface, pack

COMMUNICATIONS, ABSTRACT_CONTROL, AT_COMMANDS, DATA = 0x02, 0x02, 0x01, 0x0A
CLASS_REQUEST, SET_LINE_CODING, SET_CONTROL_LINES = 0x21, 0x20, 0x22
LINE_CODING = struct.Struct("<IBBB")  # speed, stop bits, parity, data bits
DTR = 1

CLASS_DESCRIPTOR = 0x24
FUNCTIONS = (
    b"\x00\x10\x01",  # the header: version 1.10 of the class
    b"\x02\x02",  # It takes a line coding and control lines.
    b"\x06\x00\x01",  # Interface 0 controls interface 1.
)


class CdcAcm(UsbDevice):
    """Does for a `Streaming` model what its pty and thread do, with a true DTR and speed."""

    device_class = COMMUNICATIONS
    interfaces = (
        Interface(
            (0x83,),
            (COMMUNICATIONS, ABSTRACT_CONTROL, AT_COMMANDS),
            INTERRUPT,
            b"".join(pack(CLASS_DESCRIPTOR, each) for each in FUNCTIONS),
        ),
        Interface(UsbDevice.endpoints, (DATA, 0, 0)),
    )

    def __init__(self, model):
        super().__init__()
        self.model, self.complaints = model, model.complaints
        self.usb_id, self.product, self.rate = model.usb_id, type(model).__name__, model.rate

    def power_on(self):
        super().power_on()
        self.model.reset_line()
        self.model.power_on()
        self._framing, self._unsent = None, b""

    def settings(self):
        line = {"dtr": self.model.dtr, "baud": self.model.baud, "framing": self._framing}
        return line | self.model.settings()

    def control(self, request_type, request, value, index, data=b""):
        self.require((request_type, index) == (CLASS_REQUEST, 0), "not a request of its class")
        if request == SET_LINE_CODING:
            baud, *self._framing = LINE_CODING.unpack(data)
            self.model.set_baud(baud)
        else:
            self.require(request == SET_CONTROL_LINES, "an unknown request")
            self.model.dtr = bool(value & DTR)

    def write(self, data):
        self.model.received += data
        self.model.obey()

    def read(self, endpoint, size):
        waiting = (self._unsent or self.model.produce()) if self.model.dtr else b""
        self._unsent = waiting[size:]
        return waiting[:size] or None

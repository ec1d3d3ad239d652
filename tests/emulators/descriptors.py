"""How an emulated device describes itself to a real kernel: chapter 9 of USB 2.0."""

import struct
from typing import NamedTuple

IN = 0x80  # the direction bit, of an endpoint's address and of a request's type
CONTROL, BULK, INTERRUPT = 0, 2, 3
CONTROL_PACKET = 64  # bytes; the one size that both speeds allow
INTERVAL = 16  # ms between polls of an interrupt endpoint; a bulk one ignores it

GET_STATUS, CLEAR_FEATURE, GET_DESCRIPTOR = 0, 1, 6
DEVICE, CONFIGURATION, STRING, INTERFACE, ENDPOINT = 1, 2, 3, 4, 5
ENGLISH = 0x0409
BUS_POWERED, MOST_CURRENT = 0x80, 50  # the latter in units of 2 mA


class Interface(NamedTuple):
    endpoints: tuple[int, ...]
    codes: tuple[int, int, int] = (0xFF, 0xFF, 0xFF)  # class, subclass and protocol: the vendor's
    transfers: int = BULK
    extra: bytes = b""  # the descriptors that its class defines


def is_standard(request_type):
    return not request_type & 0x60


def is_high_speed(device):
    return device.packet_size > 64  # the largest bulk packet at full speed


def answer(device, request, value):
    """The reply to a standard request, or None for a stall, by which a device declines."""
    if request != GET_DESCRIPTOR:
        return {GET_STATUS: bytes(2), CLEAR_FEATURE: b""}.get(request)
    texts = (chr(ENGLISH), device.product, device.serial)  # String 0 lists the languages.
    known = {(STRING, n): pack(STRING, text.encode("utf-16le")) for n, text in enumerate(texts)}
    known |= {(DEVICE, 0): _device(device), (CONFIGURATION, 0): _configuration(device)}
    return known.get(divmod(value, 256))


def pack(kind, body):
    return bytes([2 + len(body), kind]) + body


def _device(device):
    """USB 2.0. Strings 1 and 2 are the product and the serial number. It has 1 configuration."""
    fields = (0x0200, device.device_class, CONTROL_PACKET, *device.usb_id, device.release, 1, 2, 1)
    return pack(DEVICE, struct.pack("<HBxxBHHHxBBB", *fields))


def _configuration(device):
    rest = b""
    for number, each in enumerate(device.interfaces):
        rest += pack(INTERFACE, bytes([number, 0, len(each.endpoints), *each.codes, 0]))
        rest += each.extra
        for address in each.endpoints:
            fields = (address, each.transfers, device.packet_size, INTERVAL)
            rest += pack(ENDPOINT, struct.pack("<BBHB", *fields))
    head = struct.Struct("<HBBxBB")  # the whole length, interfaces, its number, and its power
    fields = (2 + head.size + len(rest), len(device.interfaces), 1, BUS_POWERED, MOST_CURRENT)
    return pack(CONFIGURATION, head.pack(*fields)) + rest

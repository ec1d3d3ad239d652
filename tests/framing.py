"""Frames, written from docs/formats.md. It shares nothing with the decoder."""

import struct
import zlib

import numpy as np

END = b"\xc0"
# What an ESP32's ROM prints at each start, in its form and with made-up figures.
BOOT_MESSAGE = (
    b"ets Jul 29 2019 12:21:46\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)\r\n"
    b"configsip: 0, SPIWP:0xee\r\n"
    b"clk_drv:0x00,q_drv:0x00,d_drv:0x00,cs0_drv:0x00,hd_drv:0x00,wp_drv:0x00\r\n"
    b"mode:DIO, clock div:1\r\nload:0x3fff0030,len:1184\r\nload:0x40078000,len:13232\r\n"
    b"entry 0x400805e4\r\n"
)


def sealed(body):
    body += struct.pack("<I", zlib.crc32(body))
    return body.replace(b"\xdb", b"\xdb\xdd").replace(END, b"\xdb\xdc") + END


def frame(values, width, index, version=1):
    bits = np.asarray(values, int)[:, None] >> np.arange(width) & 1
    payload = np.packbits(bits.astype(np.uint8), bitorder="little").tobytes()
    return sealed(struct.pack("<BBI", version, width, index % 2**32) + payload)


def frames(values, width=10, size=128, first=0):
    starts = range(0, len(values) - size + 1, size)
    return [frame(values[at : at + size], width, first + at) for at in starts]


def framed(*arguments, **options):
    return b"".join(frames(*arguments, **options))

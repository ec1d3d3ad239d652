"""The real command, with an emulated Infinite Noise stick. SIGUSR1 pulls it out or puts it back.

usage: python -m tests.emulators.infnoise_daemon ROOT PACKED_BITS COMMAND...
"""

import os
import signal
import sys
import threading

import numpy as np

from bldaemon.cli import main
from bldaemon.serving import kernel
from bldaemon.sources.models import infnoise
from tests.emulators.bus import Bus
from tests.emulators.usb_models import InfiniteNoise

if __name__ == "__main__":
    bus = Bus(sys.argv.pop(1)).install()
    stick = bus.plug(InfiniteNoise(np.unpackbits(np.fromfile(sys.argv.pop(1), np.uint8))))
    kernel.feed_kernel = lambda data, bits: 0  # An installed config would feed this machine.
    infnoise.clock = lambda: stick.now
    requests, request = os.pipe()
    signal.signal(signal.SIGUSR1, lambda *_: os.write(request, b"."))

    def hand():
        while os.read(requests, 1):
            (bus.unplug if stick in bus.devices else bus.plug)(stick)

    threading.Thread(target=hand, daemon=True).start()
    main()

"""What `make run` shows: the real daemon on a simulated source, read through its FIFO."""

import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

SOURCE = "sim:bias=0.7,rate=3000000"  # as fast as a good serial device
COUNT = 2**17  # bytes: about a second and a half of that, and enough to show P(1) to 0.001
PATIENCE = 60  # seconds, for a slow machine's first start

NEXT = """
To make a key from a real device:
  1. {bldaemon} devices
  2. {bldaemon} calibrate SOURCE --write-profile profile.yaml
  3. {bldaemon} extract SOURCE --profile profile.yaml -n 32 -o key
     or, as a service: sudo make install SOURCE=... PROFILE=profile.yaml
SOURCE is a model that step 1 names, or a port, as in serial:/dev/ttyUSB0,baud=115200."""


def main() -> int:
    bldaemon = [sys.executable, "-m", "bldaemon"]
    with tempfile.TemporaryDirectory(prefix="bldaemon-") as directory:
        fifo, control = Path(directory, "random.fifo"), str(Path(directory, "control.sock"))
        run = ["run", "--source", SOURCE, "--fifo", str(fifo), "--control", control]
        status = [*bldaemon, "status", "--control", control]
        print(f"$ bldaemon {shlex.join(run)}", flush=True)
        with subprocess.Popen([*bldaemon, *run]) as daemon:
            try:
                wait = [*status, "--wait", "--timeout", str(PATIENCE)]
                if code := subprocess.run(wait, stdout=subprocess.DEVNULL).returncode:
                    return code
                with fifo.open("rb") as pipe:
                    data = pipe.read(COUNT)
                ones = int.from_bytes(data).bit_count() / (8 * len(data))
                print(f"\nRead {len(data):,} bytes from the FIFO. P(1) was 0.7, and is {ones:.3f}:")
                for start in range(0, 64, 16):
                    print(" ", data[start : start + 16].hex(" "))
                print("\n$ bldaemon status", flush=True)
                code = subprocess.run(status).returncode
            finally:
                daemon.terminate()
    program = Path(sys.executable).with_name("bldaemon")
    if program.is_relative_to(Path.cwd()):
        program = program.relative_to(Path.cwd())
    print(NEXT.format(bldaemon=shlex.quote(str(program))))
    return code


if __name__ == "__main__":
    sys.exit(main())

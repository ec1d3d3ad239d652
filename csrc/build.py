"""The cffi builders. `python csrc/build.py core|estimators|iid` rebuilds one module in place."""

import os
import re
import sys
import tempfile
from pathlib import Path

from cffi import FFI

# No -march: the fast paths are chosen at run time, so one build serves every CPU.
# No contraction: clang would fuse a * b + c on ARM, and a health test could then round otherwise.
FLAGS = ["-std=c11", "-O3", "-ffp-contract=off", "-Wall", "-Wextra"]


def _builder(module: str, header: Path, *more: str) -> FFI:
    """Bind every .c file beside `header`, and those that match `more`. The header declares all."""
    ffi = FFI()
    # cffi understands no directive but a #define of a plain integer.
    ffi.cdef(re.sub(r"(?m)^#(?!define \w+ \d).*$", "", header.read_text()))
    ffi.set_source(
        f"bldaemon._native.{module}",
        f'#include "{header.name}"',
        sources=sorted(
            os.path.normpath(c) for each in ("*.c", *more) for c in header.parent.glob(each)
        ),
        depends=sorted(map(str, header.parent.rglob("*.h"))),
        include_dirs=[str(header.parent)],
        libraries=["m"],
        extra_compile_args=FLAGS,
    )
    return ffi


def core(csrc: Path = Path("csrc")) -> FFI:
    return _builder("_core", csrc / "bldaemon.h", "extraction/*.c", "health/*.c", "vectors/*.c")


def estimators(csrc: Path = Path("csrc")) -> FFI:
    return _builder("_estimators", csrc / "sp800_90b" / "estimators.h")


def iid(csrc: Path = Path("csrc")) -> FFI:
    return _builder("_iid", csrc / "iid" / "iid.h", "../sp800_90b/suffixes.c")


if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    name = sys.argv[1]
    target = here.parent / "bldaemon" / "_native" / f"_{name}.abi3.so"
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        # A rename, so that a running process keeps the module it has mapped.
        os.replace(globals()[name](here).compile(scratch), target)

"""The few conversions that every caller of the C core needs."""

import functools
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bldaemon._native._core import ffi, lib

_C_TYPES = {1: "uint8_t[]", 2: "uint16_t[]", 4: "uint32_t[]", 8: "uint64_t[]"}

# Every CPU path that this machine can run, the best last.
PATHS: dict[str, int] = {"portable": lib.BL_PORTABLE}
# The margin chooses apart from the rest: many CPUs have a carry-less multiply and no AVX2.
HASH_PATHS: dict[str, int] = {"portable": lib.BL_BY_COLUMNS}
if os.environ.get("BLDAEMON_CPU") != "portable":
    _all = {name: getattr(lib, f"BL_{name.upper()}") for name in ("neon", "avx2", "bmi2", "avx512")}
    PATHS |= {name: path for name, path in _all.items() if lib.bl_has_path(path)}
    _all = {
        "carryless": lib.BL_CARRYLESS,
        "carryless 256": lib.BL_CARRYLESS_256,
        "carryless 512": lib.BL_CARRYLESS_512,
    }
    HASH_PATHS |= {name: path for name, path in _all.items() if path <= lib.bl_best_multiply()}
BEST_PATH, BEST_HASH_PATH = max(PATHS.values()), max(HASH_PATHS.values())


def pointer(array: NDArray[Any]) -> Any:
    """A C view of a contiguous array of unsigned integers. It keeps the array alive."""
    return ffi.from_buffer(_C_TYPES[array.itemsize], array)


def spans_pointer(spans: NDArray[np.uint64]) -> Any:
    """A C view of rows of (start, count)."""
    return ffi.from_buffer("bl_span[]", spans)


def bit_buffer(bits: int) -> NDArray[np.uint8]:
    """Room for a C writer to put this many bits."""
    return np.empty(bits // 8 + 1 + lib.BL_SLACK, np.uint8)


def mirrored(octets: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Between the outside's order, top bit first, and the C core's, low bit first."""
    result = np.empty_like(octets)
    lib.bl_mirror_bytes(pointer(result), pointer(octets), len(octets), BEST_PATH)
    return result


@functools.cache
def automaton(path: int = BEST_PATH) -> Any:
    """The automaton's tables. They never change, so every thread shares them."""
    tables = ffi.new("bl_automaton *")
    lib.bl_automaton_init(tables, path)
    return tables

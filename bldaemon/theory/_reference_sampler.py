"""The paper's Algorithm 2, as printed: slow, and plain enough to test the C samplers against."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable
from typing import Literal

from bldaemon.errors import InputError
from bldaemon.theory._integers import (
    MAX_SYMBOLS,
    Counts,
    check_counts,
    check_integer,
    check_modulus,
    prime_powers,
)
from bldaemon.theory._multinomial import carries

MAX_BOX = 2**17  # states in the dynamic program: a few seconds


def reference_sample(
    draws: Iterable[int], m: int, rule: Literal["block", "residue"] = "block"
) -> int | None:
    """Algorithm 2: one outcome in 0..m-1, or None if `draws` ends before the walk stops.

    An iterator is left just after the last draw used. The walk's rank r among the n that stop at
    its state becomes r m // n by the block rule, and r mod m by the residue rule.
    """
    m = check_modulus(m)
    if rule not in ("block", "residue"):
        raise InputError(f'The rule is {rule!r}. Give "block" or "residue".')
    path: list[int] = []
    seen: Counter[int] = Counter()
    for draw in draws:
        path.append(check_integer(draw, "A draw", 0, MAX_SYMBOLS - 1))
        seen[path[-1]] += 1
        _check_box(seen.values())
        if _stops(tuple(seen.values()), m):
            break
    else:
        return None

    symbols = sorted(seen)  # no path to this state uses any other
    onward = _paths_to(tuple(seen[symbol] for symbol in symbols), m)
    state = origin = (0,) * len(symbols)
    rank = 0
    for drawn in map(symbols.index, path):
        rank += sum(onward.get(_step(state, lower), 0) for lower in range(drawn))
        state = _step(state, drawn)
    return rank * m // onward[origin] if rule == "block" else rank % m


def avoiding_paths(counts: Iterable[int], m: int, start: Iterable[int] | None = None) -> int:
    """The paths to `counts` on which the walk modulo m does not stop before their end.

    From the origin this is the paper's m_E(x). From `start` to a stopping state it is A(v), and
    for m = 2 on bits the first-passage count φ(v, z).
    """
    end, m = check_counts(counts), check_modulus(m)
    first = (0,) * len(end) if start is None else check_counts(start)
    if len(first) != len(end):
        raise InputError(
            f"The start has {len(first)} counts and the end has {len(end)}. "
            "Give both one count a symbol."
        )
    if any(low > high for low, high in zip(first, end, strict=True)):
        return 0
    _check_box(end)
    used = [symbol for symbol, count in enumerate(end) if count]
    onward = _paths_to(tuple(end[symbol] for symbol in used), m)
    return onward[tuple(first[symbol] for symbol in used)]


def _paths_to(end: Counts, m: int) -> dict[Counts, int]:
    """The backward dynamic program: A(v) for every v in the box from the origin to `end`."""
    box = itertools.product(*(range(count, -1, -1) for count in end))
    onward = {next(box): 1}
    for state in box:  # in falling order, so that a state's successors come before it
        paths = sum(onward.get(_step(state, symbol), 0) for symbol in range(len(end)))
        onward[state] = paths if paths and not _stops(state, m) else 0
    return onward


def _stops(state: Counts, m: int) -> bool:
    return all(carries(state, p) >= exponent for p, exponent in prime_powers(m))


def _step(state: Counts, symbol: int) -> Counts:
    return (*state[:symbol], state[symbol] + 1, *state[symbol + 1 :])


def _check_box(end: Iterable[int]) -> None:
    if math.prod(count + 1 for count in end) > MAX_BOX:
        raise InputError(
            f"The dynamic program would pass its limit of {MAX_BOX:,} states. Use a smaller "
            "modulus or state, or `bldaemon sample --direct`, which needs no dynamic program."
        )

"""Integers from raw samples: by the walk itself, or through uniform bits."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import msgspec
import numpy as np

from bldaemon._native._core import lib
from bldaemon.common.choices import MAX_MODULUS, MAX_WIDTH, Choices
from bldaemon.common.claims import Claim
from bldaemon.common.integers import MAX_RANGE, IntegerDrawer
from bldaemon.documents.profile import Profile
from bldaemon.errors import InputError
from bldaemon.extraction.sampler import Sampler
from bldaemon.pipeline import offline
from bldaemon.pipeline.intake import Chunk
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.raw import Samples
from bldaemon.sources.base import Source

# Where the walk can win it takes under 110 draws, so this trial has over 100 walks.
_TRIAL_DRAWS = 2**14
_PIECE = 2**14  # bytes; a few milliseconds of Python


def walk_is_cheaper(m: int, alphabet: int) -> bool:
    """Whether the walk takes fewer fair draws than the automaton's bits do.

    E(T) has no formula for composite m, so the walk is tried on a fixed stand-in for a fair
    source. The choice never looks at the real samples, which would bend the result.
    """
    try:
        sampler = Sampler(m, alphabet)
    except InputError:
        return False
    words = np.frombuffer(hashlib.shake_256(b"trial").digest(4 * _TRIAL_DRAWS), "<u4")
    values = len(sampler.draw(Samples.from_values((words % alphabet).astype(np.uint16))))
    bits = _TRIAL_DRAWS * math.log2(alphabet) / lib.bl_expected_draws(0.5)
    return bool(values * math.log2(m) > bits)


class IntegerRun(offline.ByteRun):
    """A run that ends in integers. A method named by a flag or a profile is always used."""

    def __init__(
        self,
        choices: Choices,
        source: Source | None,
        m: int,
        *,
        direct: bool,
        alphabet: int | None,
        checked: bool,
        backstop: bool | None,
        profile: Profile | None = None,
    ) -> None:
        if direct and (choices.method not in (None, "sampler") or choices.modulus not in (None, m)):
            raise InputError(
                "--direct is the walk itself, with modulus M. Leave --method and --modulus out."
            )
        if direct and (choices.margin or choices.fallback or backstop):
            stage = "margin" if choices.margin else "fallback" if choices.fallback else "backstop"
            raise InputError(f"--direct is the walk itself, and has no {stage}. Leave one out.")
        last_stage = None if direct else offline.backstop_for(backstop, source, checked)
        if direct:
            choices = msgspec.structs.replace(choices, method=None, modulus=None)
        plan = Plan.of(choices, source, profile, checked=checked, padded=bool(last_stage))
        if not 2 <= m <= MAX_RANGE:
            raise InputError("M must be from 2 to 2^4096, for values in 0..M-1.")
        if alphabet is not None and not 2 <= alphabet <= 1 << (plan.width or MAX_WIDTH):
            raise InputError(
                f"the alphabet must have from 2 to {1 << (plan.width or MAX_WIDTH):,} symbols for "
                "this input. Check --alphabet, --format and --width."
            )
        if direct and plan.profile and plan.profile.verdict == "unmodelled":
            raise InputError(
                "the profile's verdict is unmodelled, so the walk would not be fair. "
                "Leave --direct out."
            )
        if direct and plan.max_entropy and plan.claim != "exact":
            raise InputError(
                "the walk could yield more than the ceiling on entropy allows. Leave --direct out."
            )
        needs_bytes = last_stage or plan.capped or choices.margin or choices.fallback
        if not (direct or needs_bytes or choices.method or plan.profile or plan.bits):
            direct = m <= MAX_MODULUS and walk_is_cheaper(m, alphabet or 1 << (plan.width or 1))
        if direct:
            plan = replace(plan, method="sampler", modulus=m, margin=False)
        super().__init__(replace(plan, alphabet=alphabet), last_stage)
        self._range = None if direct else IntegerDrawer(m)
        self._drawn = 0  # bytes

    def by_claim(self) -> Counter[Claim]:
        """Of the bytes that the values were drawn from, with the few that are left over."""
        return self._first(self._drawn)

    def results(self, chunks: Iterable[Chunk]) -> Iterator[list[int]]:
        for step in self._steps(chunks):
            # In pieces, so that a caller who wants a few values pays for a few.
            made, draw = (step.output, self._range.feed) if self._range else (step.values, _native)
            for piece in (made[at : at + _PIECE] for at in range(0, len(made), _PIECE)):
                self._drawn += len(piece)
                yield draw(piece)


def _native(values: bytes) -> list[int]:
    return memoryview(values).cast("I").tolist()

"""How many bits of min-entropy a sample can hold, by each kind of evidence, and what they buy.

The ledger takes the least of these figures. At `FLOOR` of its profile's credit a source has failed.
The last functions say when an exact method may rest on its model instead.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bldaemon.entropy.innovation import Channel, Views, quietest_noise

LEAST = 1e-4  # below this a digest would wait for over 3 million samples
LEAST_CALIBRATED = 1e-3  # below this a repeat would not show in a million samples
# A digest's 256 bits, and the 64 more at which SP 800-90C calls the output full entropy.
SPARE_BITS = 64
BITS_A_DIGEST = 256 + SPARE_BITS
# Shares of what was calibrated. They lie just above a half, so that a half is surely caught.
FLOOR, NOISE_FLOOR = 0.55, 0.6
# The most that an innovation was seen to read high or low, on 30 tones and in the least of many
# frames, is half of this.
LEEWAY = 1.1
# Bits a sample. No test can tell what was done to sound, so this is a policy. It is a sixth of the
# 1.6 bits a sample that GSM's codec keeps, and a card at 48 kHz still gives 1.2 kB a second.
SOUND_CEILING = 0.25
DITHER = 0.45  # steps of noise: just above the 0.435 that is read of triangular dither alone


def of_guesses(share_right: float) -> float:
    return -math.log2(share_right) if share_right > 0 else math.inf


def of_noise(views: Views, factor: float = 1 / LEEWAY) -> float:
    """What the innovation allows, if it is `factor` times what was measured."""
    each = (sum(_of_channel(channel, factor) for channel in view) / len(view) for view in views)
    return float(min(each, default=0))  # With no view, nothing has been shown.


def _of_channel(channel: Channel, factor: float) -> float:
    if channel.flat:
        # No whole numbers of this variance hold more than a Gaussian does (Massey, 1988).
        return math.log2(2 * math.pi * math.e * ((LEEWAY * channel.quietest) ** 2 + 1 / 12)) / 2
    return of_gaussian(channel.before_rounding(factor))


def of_gaussian(noise: float) -> float:
    """So many steps of it on a known signal, which lies anywhere between two: guess the nearest."""
    reach = 1 / max(noise, 1e-9) / math.sqrt(2)
    return of_guesses(math.erf(reach) + math.expm1(-(reach**2)) / reach / math.sqrt(math.pi))


def of_contexts(counts: NDArray[np.integer]) -> float:
    """Of bits, from their zeros and ones in each context. Pairs that agree estimate P^2 + Q^2
    without bias, however few bits a context has."""
    visits = counts.sum(axis=1, dtype=float)
    agreeing = (counts * (counts - 1.0)).sum(axis=1)[visits > 1] / (visits[visits > 1] - 1)
    share = agreeing.sum() / max(1, visits[visits > 1].sum())
    return of_guesses(float(_likelier(max(0.5, share))))


def of_agreement(share: NDArray[np.floating]) -> NDArray[np.float64]:
    """Of a bit on which two restarts agree so often, or differ so often.

    Whoever knows their common pattern guesses better than one restart does. If that guess is right
    with probability P, two restarts agree at least P^2 + Q^2 of the time.
    """
    return np.asarray(-np.log2(_likelier(share)))


def _likelier(agreement: float | NDArray[np.floating]) -> NDArray[np.float64]:
    """The greater of P and Q, if two bits agree P^2 + Q^2 of the time, or differ that often."""
    return np.asarray((1 + np.sqrt(np.abs(2 * agreement - 1))) / 2)


def of_longest_run(run: int) -> float:
    """A run of equal samples may hold nothing, and must cost a digest no more than it can spare."""
    return SPARE_BITS / run


def likeliest(credit: float) -> float:
    """The most probability that one value of a sample may have."""
    return float(2**-credit)


def samples_a_digest(credit: float, width: int, shortfall: float = 0) -> int:
    """`shortfall` is the bits by which the samples that it has so far fall short of this credit."""
    samples = math.ceil((BITS_A_DIGEST + shortfall) / credit)
    return -(-samples // 8) * 8 if width == 1 else samples


def noise_held(views: Views, best_guess: float) -> float:
    """The noise, in steps. Spikes inflate an innovation, so it is at most that of the Gaussian
    noise that is as easy to guess."""
    return min(quietest_noise(views), 1 / max(best_guess, 1e-9) / math.sqrt(2 * math.pi))


def noise_to_watch(views: Views, best_guess: float, middle_half: float) -> float:
    """The noise whose fall is an alarm. What spikes add to it comes and goes, and is left out.

    `middle_half` is the width of that part of the samples: 1.35 standard deviations, if Gaussian.
    """
    usual = min(quietest_noise(views), (middle_half + 1) / 1.35)
    # A rail that holds a few percent of the samples says nothing about the noise of the rest.
    return min(usual, noise_held(views, best_guess)) if best_guess > 0.1 else usual


def is_spiky(views: Views, noise: float) -> bool:
    """Whether guessers do twice as well as on Gaussian noise. The innovation then says little."""
    return 2 * noise < quietest_noise(views)


def low_bits(noise: float) -> int:
    """How many low bits to extract from, so that they are still carried at the noise's floor."""
    return max(0, math.floor(math.log2(max(2 * NOISE_FLOOR * noise, 1))))


def carries(views: Views, bits: int, factor: float = LEEWAY) -> bool:
    """Whether so many low bits hold what they seem to. A signal could scramble them like noise.

    Gaussian noise s leaves the lowest k within 2 exp(-2 pi^2 s^2 / 4^k) of uniform, whatever came
    before. At s = 2^k / 2 that is 1.4%, or 0.00007 bit a sample: a tenth of what a margin absorbs.
    """
    channels = (channel for view in views for channel in view)
    return all(each.flat or each.before_rounding(factor) >= 2**bits / 2 for each in channels)


def allows_exact(ceiling: float | None, model_entropy: float) -> bool:
    """Samples that hold less than their model says do not obey it, whatever the tests find."""
    return ceiling is None or ceiling >= model_entropy

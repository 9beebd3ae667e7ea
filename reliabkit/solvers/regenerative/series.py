"""The inverse of a Laplace transform at t, as the Fourier series along Re z = DAMPING / 2t:

    f(t) = exp(DAMPING / 2) / t * the sum over k >= 0 of (-1)^k Re F((DAMPING + 2 pi i k) / 2t),

with the first term halved. The terms are summed with a smooth taper, and their number is doubled until the
sum settles. On or beside a corner of the function that takes millions of terms. But what one doubling adds is
a narrow band of high frequencies, which sees only the corners, and varies so slowly that every m-th term will
do. A stride of m also sees the corners that lie a multiple of 2t / m away, so two strides must agree.

A sum of N terms blurs whatever is shorter than t / N, so all the short sums miss a narrow pulse at t alike,
and put a steep rise at half its height. Their agreement is therefore not enough. The value is the real part
of the series, and the imaginary part (the conjugate series) gives such features away: at a step of height h,
each doubling adds h log(2) / pi to it, however narrow the step is. And a pulse always comes with a step, in
the count of the clock that starts it, or in what is left when that clock's jump is taken out.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from scipy import special

from reliabkit._values import Floats, Indices
from reliabkit.solvers.regenerative.legendre import Complexes
from reliabkit.solvers.regenerative.oscillations import Oscillations

#: The series also picks up exp(-DAMPING) times the value at 3t, and multiplies rounding by exp(DAMPING / 2).
DAMPING = 21.0
#: The first number of terms, the last that is summed in full, and the last of all. More than that would
#: resolve features so short that the rounding of t itself moves the answer by more than the bound.
FEWEST_TERMS, FULL_TERMS, MOST_TERMS = 64, 1024, 2**34
#: The taper is erfc(x) / 2, for x from -9 to 5. It is 1 to rounding for the first fifth of the terms, and
#: ends below 1e-12.
TAPER_START, TAPER_SPAN = -9, 14

# When a sum is accepted. The benchmarks `fixed-times` and `blind-spots` hold these to the stated bounds.
#: The change between two sums at which the series stops: a twentieth of the bound without fixed clocks.
SETTLED = 5e-8
#: A change that grows by this factor is the first sign of a short pulse, unless it is as small as noise.
GROWTH = 1.5
NOISE = 1e-9
#: Past this many terms, the looser `tolerance` of the system takes the place of SETTLED.
LONG_SUM = 2 * FULL_TERMS
#: At a corner, the extrapolated value must move this many times less than the sum, and than `tolerance`.
CORNER_GAIN = 100
CORNER_MARGIN = 10
#: What each doubling adds to the conjugate series at a step of height 1.
STEP_RESPONSE = np.log(2) / np.pi
#: The highest step that may stay blurred, as a multiple of `tolerance`. That is 60% of the stated bound.
HIGHEST_STEP = 2.0
#: A step of this share of a count can't be told from the error of the transforms.
COUNT_NOISE = 1e-10

#: The terms that a stride samples: the fewest, their growth from one try to the next, and the most.
FEWEST_SAMPLES = 128.0
SAMPLE_GROWTH = 1.45
MOST_SAMPLES = 16_384
#: From one band to the next, the samples are divided by this, after one more growth.
SAMPLE_CUTBACK = 4
#: Two strides agree if they differ this many times less than `tolerance`.
STRIDE_MARGIN = 20
#: A stride below this saves too little, and the band is summed in full.
LEAST_STRIDE = 4

#: A time that oscillates too fast for this many terms is given up at once, which is 100 times quicker.
HOPELESS_TERMS = 64 * FULL_TERMS
#: After this many failures in a row, the later times that need strides are given up too, to refuse sooner.
MAX_FAILURES = 4
#: To bound memory: the most times that are summed together, and the most rows over all of them.
BATCH_TIMES, BATCH_ROWS = 32, 2000


class Transform(Protocol):
    """The transforms of some probabilities, their integrals and some counts, stacked in that order."""

    #: The number of probabilities, and of all rows.
    states: int
    rows: int
    #: The change between two sums that will do past LONG_SUM terms.
    tolerance: float
    oscillations: Oscillations

    def transform(self, z: Complexes) -> Complexes:
        """The rows at each z."""


def invert(system: Transform, times: Floats) -> Floats:
    """The values at each time, with NaN where the series does not settle."""
    found = np.full((system.rows, len(times)), np.nan)
    hopeful = np.flatnonzero([system.oscillations.is_quiet(t, HOPELESS_TERMS) for t in times])
    batch = max(1, min(BATCH_TIMES, BATCH_ROWS // system.rows))
    unsettled: dict[int, Complexes] = {}
    for first in range(0, len(hopeful), batch):
        unsettled.update(_sum_in_full(system, times, hopeful[first : first + batch], found))

    failures = 0
    for place, sums in unsettled.items():
        value = _sum_by_strides(system, times[place], sums)
        if value is not None:
            found[:, place] = value
            failures = 0
            continue
        failures += 1
        if failures == MAX_FAILURES:
            break
    return found


def _terms(system: Transform, times: Floats, k: Indices) -> Complexes:
    """The terms numbered k, with the axes (row, time, k)."""
    z = np.asarray((DAMPING + 2j * np.pi * k) / (2 * times[:, None]), dtype=np.complex128)
    signs = np.where(k % 2 == 0, 1.0, -1.0)
    signs[k == 0] = 0.5
    factors = signs * np.exp(DAMPING / 2) / times[:, None]
    return system.transform(z.ravel()).reshape(system.rows, *z.shape) * factors


def _taper(k: Indices, count: int) -> Floats:
    """The weight of each term in a sum of `count` terms."""
    return np.where(k < count, special.erfc(TAPER_SPAN * k / count + TAPER_START) / 2, 0.0)


def _sum_in_full(system: Transform, times: Floats, places: Indices, found: Floats) -> dict[int, Complexes]:
    """Sum up to FULL_TERMS for the times at these places, and write the values that settle into `found`.

    Returns the last three sums at each place that has not settled.
    """
    unsettled = {}
    terms = np.empty((system.rows, len(places), 0), dtype=np.complex128)
    count = FEWEST_TERMS
    while len(places) and count <= FULL_TERMS:
        k = np.arange(count)
        new_terms = _terms(system, times[places], k[terms.shape[2] :])
        terms = np.concatenate([terms, new_terms], axis=2)
        sums = np.array([terms @ _taper(k, length) for length in (count // 4, count // 2, count)])
        for column, place in enumerate(places):
            value = _accepted(system, times[place], sums[..., column], count)
            if value is not None:
                found[:, place] = value
            elif count == FULL_TERMS:
                unsettled[place] = sums[..., column]
        left = np.isnan(found[0, places])
        places = places[left]
        terms = terms[:, left]
        count *= 2
    return unsettled


def _accepted(system: Transform, t: float, sums: Complexes, count: int) -> Floats | None:
    """The value, if the sums of a quarter, a half and all of `count` terms show that it has been found."""
    quarter, half, full = sums.real
    is_long = count > LONG_SUM
    change = _size(full - half, full, t, system.states)
    previous_change = _size(half - quarter, full, t, system.states)

    # At a corner the error halves as the terms double, so 2 full - half is free of it. On the first corner of
    # a fixed repair, that cuts the error from 2e-5 to 4e-9.
    extrapolated_change = _size(2 * full - 3 * half + quarter, full, t, system.states)
    allowed = system.tolerance / CORNER_MARGIN if is_long else SETTLED
    at_corner = extrapolated_change < min(allowed, change / CORNER_GAIN)

    not_growing = change < GROWTH * previous_change or change < NOISE
    settled = change < SETTLED and not_growing
    near_enough = is_long and change < previous_change and max(change, previous_change / 2) < system.tolerance
    if not (at_corner or settled or near_enough):
        return None

    # The sums agree, but they may all have missed the same thing.
    if _blurred_step(sums, system.states, at_corner) > HIGHEST_STEP * system.tolerance:
        return None
    if not system.oscillations.is_quiet(t, count):
        return None
    return full + (full - half) if at_corner else full


def _size(change: Floats | Complexes, value: Floats, t: float, states: int) -> float:
    """The largest change in any sum of probabilities or of shares of time, or relatively in a count."""
    size = np.abs(change)
    # What some states gain the others lose, so no set of states changes by more than half the total.
    in_probabilities = size[:states].sum() / 2
    in_times = size[states : 2 * states].sum() / (2 * t)
    in_counts = size[2 * states :] / (1 + np.abs(value[2 * states :]))
    return float(np.max([in_probabilities, in_times, in_counts.max(initial=0)]))


def _blurred_step(sums: Complexes, states: int, at_corner: bool) -> float:
    """The height of a step in a probability or a count, too near to t for the last three sums to resolve."""
    earlier, latest = np.diff(sums.imag, axis=0)
    if at_corner:
        # A change of curvature adds a quarter as much at each doubling, and is no step: take it out.
        latest = (4 * latest - earlier) / 3
    heights = np.abs(latest) / STEP_RESPONSE
    in_probabilities = heights[:states].sum() / 2
    counts = np.abs(sums[-1, 2 * states :].real)
    in_counts = heights[2 * states :] - COUNT_NOISE * counts
    return float(in_counts.max(initial=in_probabilities))


def _sum_by_strides(system: Transform, t: float, sums: Complexes) -> Floats | None:
    """Go on doubling from the last three sums at FULL_TERMS. Just beside a corner, nothing less settles."""
    samples = FEWEST_SAMPLES
    count = 2 * FULL_TERMS
    while count <= MOST_TERMS:
        band, samples = _confirmed_band(system, t, count, samples, sums[-1].real)
        if band is None:
            return None
        sums = np.array([sums[1], sums[2], sums[2] + band])
        value = _accepted(system, t, sums, count)
        if value is not None:
            return value
        # The next band is much like this one, so its tries begin only a few steps further back.
        samples = max(samples * SAMPLE_GROWTH / SAMPLE_CUTBACK, FEWEST_SAMPLES)
        count *= 2
    return None


def _confirmed_band(
    system: Transform, t: float, count: int, samples: float, value: Floats
) -> tuple[Complexes | None, float]:
    """A band on which two strides agree, or None if none do; and the number of samples that it came to."""
    allowed = system.tolerance / STRIDE_MARGIN
    tried: dict[int, Complexes] = {}
    while samples <= MOST_SAMPLES:
        if count < LEAST_STRIDE * samples:
            return _band(system, t, count, stride=1), samples
        stride = _prime_from(int(count / samples))
        if stride not in tried:
            band = _band(system, t, count, stride)
            if any(_size(band - other, value, t, system.states) < allowed for other in tried.values()):
                return band, samples
            tried[stride] = band
        samples *= SAMPLE_GROWTH
    return None, samples


def _band(system: Transform, t: float, count: int, stride: int) -> Complexes:
    """What the sum of `count` terms adds to that of half as many, estimated from every `stride`-th term."""
    sampled = np.arange(count // 8, count, stride)  # Before those, both tapers are all but 1.
    total = np.zeros(system.rows, dtype=np.complex128)
    for k in np.array_split(sampled, len(sampled) // FULL_TERMS + 1):
        terms = _terms(system, np.array([t]), k)[:, 0]
        total += terms @ (_taper(k, count) - _taper(k, count // 2))
    return stride * total


def _prime_from(least: int) -> int:
    """The next odd prime. Such a stride can't fall into step with corners that divide t evenly."""
    candidate = least + 1 if least % 2 == 0 else least
    while any(candidate % divisor == 0 for divisor in range(3, math.isqrt(candidate) + 1, 2)):
        candidate += 2
    return candidate

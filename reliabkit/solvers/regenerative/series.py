"""The inverse of a Laplace transform at t, as the Fourier series along Re z = DAMPING / 2t.

Its terms alternate in sign. They are summed with a smooth taper, and their number is doubled until the sum
settles. On or beside a corner of the function that takes millions of terms. But what one doubling adds is a
narrow band of high frequencies, which sees only the corners, and varies so slowly that every m-th term will
do. A stride of m also sees the corners that lie a multiple of 2t / m away, so two strides must agree.

A sum of N terms blurs whatever is shorter than t / N, so all the short sums miss a narrow pulse at t alike,
and put a steep rise at half its height. Their agreement is therefore not enough. The value is the real part
of the series, and the imaginary part (the conjugate series) gives such features away: at a step of height h,
each doubling adds h log(2) / pi to it, however narrow the step is. And a pulse always comes with a step, in
the count of the clock that starts it, or in what is left when that clock's jump is taken out.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import special

from reliabkit._values import Floats

#: The series also picks up exp(-DAMPING) times the value at 3t, and multiplies rounding by exp(DAMPING / 2).
DAMPING = 21.0
#: The first number of terms, the last that is summed in full, and the last of all. More than that would
#: resolve features so short that the rounding of t itself moves the answer by more than the bound.
FEWEST, FULL, MOST = 64, 1024, 2**34
#: The change between two sums at which the series stops.
SETTLED = 5e-8
#: The most terms that one stride may sample.
SAMPLES = 16_384
#: What each doubling adds to the conjugate series at a step of height 1.
STEP_RESPONSE = np.log(2) / np.pi
#: The highest step that may stay blurred, as a multiple of `enough`. That makes it 60% of the stated bound.
HIGHEST_STEP = 2.0
#: A step of this share of a count can't be told from the error of the transforms.
COUNT_NOISE = 1e-10

Complexes = NDArray[np.complex128]


class Transform(Protocol):
    """The transforms of some probabilities, their integrals and some counts, stacked in that order."""

    #: The number of probabilities, and of all rows; and the change that will do once FULL terms are past.
    states: int
    rows: int
    enough: float

    def transform(self, z: Any) -> Any:
        """The rows at each z."""

    def is_quiet(self, time: float, count: int) -> bool:
        """Whether every oscillation that is too fast for `count` terms has died away by `time`."""


def _terms(system: Transform, t: Floats, k: Any) -> Complexes:
    z = (DAMPING + 2j * np.pi * k) / (2 * t[:, None])
    signs = np.where(k == 0, 0.5, 1 - 2 * (k % 2)) * np.exp(DAMPING / 2) / t[:, None]
    return system.transform(z.ravel()).reshape(system.rows, *z.shape) * signs


def _taper(k: Any, count: int) -> Floats:
    return special.erfc(14 * k / count - 9) / 2 * (k < count)


def _size(change: Floats | Complexes, value: Floats, t: Any, n: int) -> Any:
    """The most that a sum of probabilities or of times can have changed, or one count."""
    size = np.abs(change)
    counts = (size[2 * n :] / (1 + np.abs(value[2 * n :]))).max(axis=0, initial=0)
    return np.max([size[:n].sum(axis=0) / 2, size[n : 2 * n].sum(axis=0) / (2 * t), counts], axis=0)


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


def _settled(system: Transform, t: float, sums: Complexes, count: int) -> Floats | None:
    """The value, if the last three sums show that it has been found."""
    quarter, half, full = sums.real
    change, before, bend = (
        _size(x, full, t, system.states) for x in (full - half, half - quarter, 2 * full - 3 * half + quarter)
    )
    # At a corner the error halves as the terms double, so it can be extrapolated away.
    corner = bend < min(SETTLED if count <= 2 * FULL else system.enough / 10, change / 100)
    # A change that grows is the first sign of a short pulse.
    small = change < SETTLED and (change < 1.5 * before or change < 1e-9)
    enough = count > 2 * FULL and max(change, before / 2) < system.enough and change < before
    if not (corner or small or enough):
        return None
    if _blurred_step(sums, system.states, corner) > HIGHEST_STEP * system.enough:
        return None
    if not system.is_quiet(t, count):
        return None
    return full + (full - half) if corner else full


def invert(system: Transform, times: Floats) -> Floats:
    """The values at each time, with NaN where the series does not settle."""
    found, hard = np.full((system.rows, len(times)), np.nan), []
    hopeful = np.flatnonzero([system.is_quiet(t, 64 * FULL) for t in times])
    batch = max(1, min(32, 2000 // system.rows))
    for first in range(0, len(hopeful), batch):
        active, count = hopeful[first : first + batch], FEWEST
        terms = np.empty((system.rows, len(active), 0), dtype=np.complex128)
        while len(active) and count <= FULL:
            terms = np.concatenate(
                [terms, _terms(system, times[active], np.arange(terms.shape[2], count))], axis=2
            )
            sums: Complexes = np.array(
                [terms @ _taper(np.arange(count), count // part) for part in (4, 2, 1)]
            )
            for k, place in enumerate(active):
                if (value := _settled(system, times[place], sums[..., k], count)) is not None:
                    found[:, place] = value
                elif count == FULL:
                    hard.append((place, sums[..., k]))
            left = np.isnan(found[0, active])
            active, terms, count = active[left], terms[:, left], 2 * count
    failures = 0
    for place, sums in hard:
        value = _beyond(system, times[place], sums) if failures < 4 else None
        found[:, place], failures = (np.nan, failures + 1) if value is None else (value, 0)
    return found


def _prime(least: int) -> int:
    """A prime stride can't fall into step with corners that divide t evenly."""
    return next(
        n for n in range(least | 1, 2 * least + 9, 2) if all(n % k for k in range(3, int(n**0.5) + 1, 2))
    )


def _beyond(system: Transform, t: float, sums: Complexes) -> Floats | None:
    count, samples = FULL, 128.0

    def band(stride: int) -> Any:
        k = np.arange(count // 8, count, stride)
        parts = np.array_split(k, len(k) // 1024 + 1)
        return stride * sum(
            _terms(system, np.array([t]), k)[:, 0] @ (_taper(k, count) - _taper(k, count // 2)) for k in parts
        )

    while (count := 2 * count) <= MOST:
        tries, stride = list[Complexes](), 0
        while not any(
            _size(tries[-1] - x, sums[-1].real, t, system.states) < system.enough / 20 for x in tries[:-1]
        ):
            if samples > SAMPLES:
                return None
            if count < 4 * samples:
                tries = [band(1)] * 2
            elif stride != (stride := _prime(int(count / samples))):
                tries.append(band(stride))
            samples *= 1.45
        added, samples = tries[-1], max(samples / 4, 128)
        sums = np.array([*sums[1:], sums[-1] + added])
        if (value := _settled(system, t, sums, count)) is not None:
            return value
    return None

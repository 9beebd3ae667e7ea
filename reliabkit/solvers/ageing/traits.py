"""The traits of a time that decide how it is fitted: its corners, its width and its first instants."""

from __future__ import annotations

import numpy as np

from reliabkit.distributions import Distribution
from reliabkit.distributions._inside import breaks_of

#: A time is narrow if its spread is less than this share of its mean. Below about 0.03, no fit with
#: `fitting.MAX_STAGES` stages follows it at every frequency.
NARROW = 0.06
#: The onset of a time that is no likelier to be very short than an exponential one.
LATE_ONSET = 1.5
#: An exponential time has the power 1, and one that is measured above this is taken to be no less.
LINEAR_POWER = 0.95
#: Other onsets are rounded to this step, so that like times share their fits, and are raised by one step.
ONSET_STEP = 0.25


def has_corner(time: Distribution) -> bool:
    """Whether a time is fixed, or has a least or a greatest value that is not 0."""
    return any(t > 0 for t in breaks_of(time))


def last_corner(time: Distribution) -> float:
    """The greatest value at which a time has a corner. A narrow time has none, and its mean stands in."""
    return float(max(breaks_of(time))) or time.mean


def spread(time: Distribution) -> float:
    """About the standard deviation: how far from its mean a time falls once in three."""
    distances = time.mean * np.append(0, np.geomspace(1e-9, 2, 100))
    # The small step down keeps a fixed time from counting as below itself.
    below = time.cdf(time.mean - distances - 1e-12 * time.mean)
    above = time.sf(time.mean + distances)
    return float(distances[np.argmax(below + above <= 1 / 3)])


def is_narrow(time: Distribution) -> bool:
    """Whether a time is so nearly fixed that it may have to be fitted as one."""
    return spread(time) < NARROW * time.mean


def onset(time: Distribution) -> float:
    """How late a time sets in: a little over the power a in F(t) ~ t^a near 0, up to LATE_ONSET."""
    early, later = time.cdf(time.mean * np.array([1e-8, 1e-4]))
    power = np.log10(later / early) / 4 if early > 0 else np.inf  # They are four decades apart.
    if power > LINEAR_POWER:
        return LATE_ONSET
    return (round(power / ONSET_STEP) + 1) * ONSET_STEP

"""How many events of a Poisson process fall within a general clock's time X.

More than k do with the probability T_k, the integral over m of P(Poisson(m) = k) P(X > m / rate). In the
square root of m every Poisson bump has the same width, so panels of one size serve all k. They are split
where the clock's own distribution is steep. Exactly k do with the probability a_k = T_(k-1) - T_k.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from reliabkit._flow import poisson
from reliabkit._values import Floats
from reliabkit.distributions import Distribution
from reliabkit.distributions._inside import breaks_of
from reliabkit.solvers.regenerative import legendre
from reliabkit.solvers.solution import Inapplicable

#: A Poisson probability underflows once the roots of its count and its mean are this far apart.
REACH = 27
#: Poisson probabilities are found by recurrence in runs of this many counts, each from an exact first one.
RUN = 32
#: The first panels halve towards 0 and towards each break, and may double outwards, about this many times.
HALVINGS_TO_ZERO = 20
HALVINGS_TO_BREAK = 12
DOUBLINGS = 200
#: A panel's ends are tried this far inside it, relatively: just clear of a jump that rounding has moved.
INSIDE = 1e-13
#: The error allowed on a panel: a tenth of the stated bound, or else near to underflow.
RTOL = 1e-10
ATOL = 1e-295
#: A panel of this relative width is not split, since a true jump would be split for ever.
NARROWEST = 1e-9
#: A distribution that needs more panels, or more rounds of splitting, is left to collocation.
MAX_PANELS = 5000
MAX_ROUNDS = 50
#: With fewer events than this on average, a panel that adds so little to 1 - T_k is not refined for it.
FEW_EVENTS = 30
NEGLIGIBLE_CDF = 1e-30

#: The last axis of the sampled arrays.
_SURVIVAL, _CDF = 0, 1


class Chances(NamedTuple):
    """The probabilities of exactly k events, a_k, and of more than k, T_k, for consecutive k."""

    exactly: Floats
    more: Floats


def chances(time: Distribution, rate: float, first: int, last: int) -> Chances:
    """The probabilities for k from `first` up to, but not including, `last`."""
    lowest = max(first - 1, 0)
    means, weights = _quadrature(time, rate, _first_ends(time, rate, lowest, last))
    tails = np.empty((last - lowest, 2))
    for k in range(lowest, last, RUN):
        counts = np.arange(k, min(k + RUN, last))
        low, high = _roots_in_reach(k, counts[-1])
        near = slice(*np.searchsorted(means, [low**2, high**2]))
        factors = means[near] / np.maximum(counts, 1)[:, None]
        factors[0] = poisson(k, means[near])
        tails[counts - lowest] = np.cumprod(factors, axis=0) @ weights[near]
    if first == 0:
        tails = np.vstack([[1, 0], tails])  # There are surely more than -1 events.
    more, at_most = tails.T
    # The difference of the smaller tail keeps its digits.
    exactly = np.where(more[1:] > 0.5, np.diff(at_most), -np.diff(more))
    return Chances(np.maximum(exactly, 0), more[1:])


def expected_beyond(time: Distribution, rate: float, first: int) -> float:
    """The sum of T_k from k = `first` on: the expected number of events beyond the first `first`."""
    _, high = _roots_in_reach(first, first)
    far = high * 2.0 ** np.arange(1, DOUBLINGS)
    within_support = np.count_nonzero(time.sf(far**2 / rate))
    ends = np.union1d(_first_ends(time, rate, first, first), far[: within_support + 1])
    means, weights = _quadrature(time, rate, ends)
    return float(special.gammainc(first, means) @ weights[:, _SURVIVAL])


def _roots_in_reach(first: int, last: int) -> tuple[float, float]:
    """The range of the root of m in which some count from `first` to `last` has a Poisson probability."""
    return max(first**0.5 - REACH, 0), last**0.5 + REACH


def _first_ends(time: Distribution, rate: float, first: int, last: int) -> Floats:
    """The ends of panels in the root of m, for these counts: of width 1, and finer near 0 and the breaks."""
    low, high = _roots_in_reach(first, last)
    even = np.arange(low, high + 1)
    # A clock that is much shorter than the time between events needs more halvings.
    shortness = -min(np.log2(rate * time.mean) / 2, 0)
    near_zero = 0.5 ** np.arange(1, HALVINGS_TO_ZERO + shortness)
    breaks = np.sqrt(rate * np.array([t for t in breaks_of(time) if t > 0], dtype=float))
    offsets = 0.5 ** np.arange(1, HALVINGS_TO_BREAK + 1)
    near_breaks = np.outer(breaks, 1 + np.concatenate([[0], -offsets, offsets]))
    ends = np.unique(np.concatenate([even, near_zero, near_breaks.ravel()]))
    return ends[ends >= low]


def _quadrature(time: Distribution, rate: float, ends: Floats) -> tuple[Floats, Floats]:
    """Gauss's nodes in m, and their weights times the survival function and the distribution function."""
    for _ in range(MAX_ROUNDS):
        start, width = ends[:-1], np.diff(ends)
        values, inaccurate = _sample(time, rate, ends)
        split = inaccurate & (width > NARROWEST * ends[1:]) & (start > 0)
        if not split.any():
            roots = start + legendre.NODES[:, None] * width
            measure = 2 * roots * width * legendre.WEIGHTS[:, None]  # dm = 2 root d(root)
            weights = values * measure[..., None]
            return roots.T.ravel() ** 2, weights.swapaxes(0, 1).reshape(-1, 2)
        if len(ends) > MAX_PANELS:
            break
        quarters = start[split] + np.outer([0.25, 0.5, 0.75], width[split])
        ends = np.union1d(ends, quarters)
    raise Inapplicable(f"{time!r} is too irregular")


def _sample(time: Distribution, rate: float, ends: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Both tails of the distribution at the nodes, and the panels on which either is not accurate."""
    tails = partial(_tails, time, rate)
    values, error = legendre.sample(tails, ends)
    at_start = tails(ends[:-1] * (1 + INSIDE))
    at_end = tails(ends[1:] * (1 - INSIDE))
    error = np.maximum(error, legendre.unseen(values, at_start, at_end))
    inaccurate = error > RTOL * legendre.mean(values) + ATOL

    negligible = NEGLIGIBLE_CDF if rate * time.mean < FEW_EVENTS else 0.0
    cdf_matters = legendre.mean(values[..., _CDF]) * ends[1:] ** 2 > negligible
    return values, inaccurate[:, _SURVIVAL] | (inaccurate[:, _CDF] & cdf_matters)


def _tails(time: Distribution, rate: float, root: Floats) -> Floats:
    """The survival function and the distribution function, at the time when root^2 events are expected."""
    t = root * root / rate
    return np.stack([time.sf(t), time.cdf(t)], -1)

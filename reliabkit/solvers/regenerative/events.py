"""How many events of a Poisson process fall within a general clock's time.

More than k do with the probability T_k, the integral over m of P(Poisson(m) = k) P(X > m / rate). In the
square root of m every Poisson bump has the same width, so panels of one size serve all k. They are split
where the clock's own distribution is steep.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from reliabkit._flow import poisson
from reliabkit._values import Floats
from reliabkit.distributions import Distribution
from reliabkit.distributions._inside import breaks_of
from reliabkit.solvers.regenerative import legendre
from reliabkit.solvers.solution import Inapplicable

#: A Poisson probability underflows once the roots of its count and its mean are this far apart.
REACH = 27
#: A panel's ends are tried this far inside it, relatively: just clear of a jump that rounding has moved.
INSIDE = 1e-13


def chances(time: Distribution, rate: float, first: int, last: int) -> tuple[Floats, Floats]:
    """The probabilities of exactly k events, and of more than k, for k from `first` up to `last`."""
    lowest = max(first - 1, 0)
    mean, weights = _nodes(time, rate, max(lowest**0.5 - REACH, 0), last**0.5 + REACH)
    tails = np.empty((last - lowest, 2))
    for k in range(lowest, last, 32):
        counts = np.arange(k, min(k + 32, last))
        near = slice(*np.searchsorted(mean, [max(k**0.5 - REACH, 0) ** 2, (counts[-1] ** 0.5 + REACH) ** 2]))
        factors = mean[near] / np.maximum(counts, 1)[:, None]
        factors[0] = poisson(k, mean[near])
        tails[counts - lowest] = np.cumprod(factors, axis=0) @ weights[near]
    more, fewer = (tails if first else np.vstack([[1, 0], tails])).T
    return np.maximum(np.where(more[1:] > 0.5, np.diff(fewer), -np.diff(more)), 0), more[1:]


def excess(time: Distribution, rate: float, first: int) -> float:
    """The sum of T_k from k = `first` on."""
    mean, weights = _nodes(time, rate, max(first**0.5 - REACH, 0), first**0.5 + REACH, beyond=True)
    return float(special.gammainc(first, mean) @ weights[:, 0])


def _nodes(
    time: Distribution, rate: float, low: float, high: float, beyond: bool = False
) -> tuple[Floats, Floats]:
    """Gauss's nodes in m, and their weights times the survival function and the distribution function."""
    breaks = np.sqrt(rate * np.array([t for t in breaks_of(time) if t > 0], dtype=float))
    towards = np.outer(breaks, 1 + np.append(0, [sign * 0.5 ** np.arange(1, 13) for sign in (-1, 1)]))
    graded = 0.5 ** np.arange(1, 20 - min(np.log2(rate * time.mean) / 2, 0))
    far = high * 2.0 ** np.arange(1, 200 * beyond)
    far = far[: 1 + np.count_nonzero(time.sf(far**2 / rate))]
    ends = np.unique(np.concatenate([np.arange(low, high + 1), graded, towards.ravel(), far]))
    ends = ends[ends >= low]

    def tails(root: Floats) -> Floats:
        t = root * root / rate
        return np.stack([time.sf(t), time.cdf(t)], -1)

    for _ in range(50):
        width = np.diff(ends)
        roots = ends[:-1] + legendre.NODES[:, None] * width
        values, error = legendre.sample(tails, ends)
        at_start, at_end = tails(ends[:-1] * (1 + INSIDE)), tails(ends[1:] * (1 - INSIDE))
        error = np.maximum(error, legendre.unseen(values, at_start, at_end))
        rough = error > 1e-10 * legendre.mean(values) + 1e-295
        rough[:, 1] &= legendre.mean(values[..., 1]) * ends[1:] ** 2 > 1e-30 * (rate * time.mean < 30)
        split = rough.any(axis=1) & (width > 1e-9 * ends[1:]) & (ends[:-1] > 0)
        if not split.any():
            weights = values * (2 * roots * width * legendre.WEIGHTS[:, None])[..., None]
            return roots.T.ravel() ** 2, weights.swapaxes(0, 1).reshape(-1, 2)
        if len(ends) > 5000:
            break
        ends = np.union1d(ends, ends[:-1][split] + np.outer([0.25, 0.5, 0.75], width[split]))
    raise Inapplicable(f"{time!r} is too irregular")

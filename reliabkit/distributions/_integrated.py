"""An outside distribution's density, integrated, to check its other functions or to stand in for them.

Many survival functions are computed as 1 - cdf, and so drop to zero while the tail still holds a part of the
mean. A density rarely has that fault. It is integrated on panels in log t, which are split until each is
accurate beside the smaller of the two tails that it belongs to.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from reliabkit._values import Floats
from reliabkit.errors import ConvergenceError, ModelError

Function = Callable[[Floats], Any]
#: Chebyshev's points, which reach to the ends of a panel, so that no corner can hide there.
_NODES = -np.cos(np.linspace(0, np.pi, 16)) * (1 - 1e-9)
#: From a panel's values to its Legendre coefficients, the last two of which estimate its error.
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, 15))
_WEIGHTS = 2 * _TO_SERIES[0]
#: If the panels hold all the probability but this much, the rest is taken for rounding, and not looked for.
_NEGLIGIBLE = 1e-12
#: In a panel of this relative width, rounding of the time spoils a steep density. The cdf is taken on trust.
_NARROWEST = 1e-9
#: A tail is followed down to this probability, which leaves its density room above underflow.
_FAINTEST = 1e-120
#: The density of a tail with an infinite mean underflows only near 1e154. An earlier drop to 0 is a true end.
_BEFORE_UNDERFLOW = 1e100


def call(function: Function, t: Floats) -> Floats:
    """A foreign function at an array of times, even if it takes only one at a time, or overflows."""

    def one(time: float) -> float:
        try:
            return float(np.ravel(function(time))[0])  # type: ignore[arg-type]
        except ArithmeticError:
            return np.nan

    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return np.array(function(t.ravel()), dtype=float).reshape(t.shape)
        except (TypeError, ValueError, ArithmeticError):
            return np.array([one(time) for time in t.ravel().tolist()]).reshape(t.shape)


def _complement(function: Function, t: Floats) -> Floats:
    return 1 - call(function, t)


class Integrated:
    """The density as a polynomial on each panel, checked against all else that was stated.

    It keeps nothing of the original, which may be fitted again, or may not survive being copied.
    """

    def __init__(
        self,
        pdf: Function,
        cdf: Function | None,
        sf: Function | None,
        support: tuple[float, float],
        mean: float | None,
        what: str,
    ) -> None:
        self.low, self.high = support
        cdf, sf = cdf or (sf and partial(_complement, sf)), sf or (cdf and partial(_complement, cdf))
        table = _tabulate(pdf, cdf, *support)
        moment, mass, error = table[2], 2 * table[5], _error(table)
        if not (abs(mass.sum() - 1) <= 1e-8 and error <= 1e-8):
            raise (ConvergenceError if error > 1e-8 else ModelError)(
                f"{what} has a density that integrates to {mass.sum():.9g} over the positive times, not to 1"
                + (
                    ": it is too irregular."
                    if error > 1e-8
                    else ". A clock needs a continuous, parametric fit."
                )
            )
        self.ends, self._series = np.append(table[0], table[1, -1]), table[5:] / mass.sum()
        self.below = np.append(0, np.cumsum(mass)) / mass.sum()
        self.above = np.append(np.cumsum(mass[::-1])[::-1], 0) / mass.sum()
        #: Whether the given functions are right to the end of the lower tail, and of the upper.
        self._trusted = [False, False]
        if cdf and sf:
            below, above = call(cdf, self.ends), call(sf, self.ends)
            gaps = np.abs([below - self.below, above - self.above])
            body = np.nan_to_num(gaps.max(axis=0)) * (np.minimum(self.below, self.above) > 1e-4)
            if body.max() > 1e-6:
                raise ModelError(
                    f"{what} has a density and a distribution function that disagree, by {body.max():.2g} "
                    f"at time {self.ends[body.argmax()]:.6g}."
                )
            # At a bounded end, the rounding of the time itself limits the accuracy of any method.
            slack = [1e-10 if self.low else 1e-130, 1e-10 if self.high < np.inf else 1e-130]
            tails = zip(gaps, (self.below, self.above), slack, strict=True)
            self._trusted = [bool(np.all((gap <= 1e-9 * x + e)[x <= 0.9])) for gap, x, e in tails]
        self.sound = all(self._trusted)
        self.mean = self._checked_mean(moment, mean, what)

    def _checked_mean(self, moment: Floats, stated: float | None, what: str) -> float:
        # Where the density underflows, a heavy tail still holds some of the mean: continue its power law.
        last = self.ends[:-1][self.above[:-1] > _FAINTEST][-1] if self.high == np.inf else np.inf
        far, nearer = (moment[self.ends[:-1] >= last / ratio].sum() for ratio in (1, 1e10))
        if self._stops_short():
            far = 0.0
        found = float(moment.sum())
        if stated is None:
            if far > 1e-11 * found:
                raise ModelError(
                    f"{what} has a tail so heavy that its mean is infinite, or can't be confirmed."
                )
            return found
        if abs(found - stated) > 1e-6 * stated + (20 * nearer if self._trusted[1] else 0):
            raise ModelError(
                f"{what} says that its mean is {stated:.9g}, but its density gives {found:.9g}, so its tail "
                "can't be trusted."
            )
        if not self._trusted[1] and far > 1e-9 * found and abs(found - stated) > 1e-9 * stated:
            raise ModelError(f"{what} has a tail too heavy for its functions to follow in floating point.")
        return stated

    def _stops_short(self) -> bool:
        """Whether the distribution ends in a jump, and so has no tail, rather than fading away."""
        last = np.flatnonzero(self.above > _FAINTEST)[-1]
        start, end = self.ends[last : last + 2]
        return bool(end - start < _NARROWEST * end and end < _BEFORE_UNDERFLOW)

    def _locate(self, t: Floats) -> tuple[Any, Floats, Floats]:
        """Each time's panel, its place there from -1 to 1, and the rate at which that place changes."""
        times = np.clip(np.nan_to_num(t.ravel()), self.ends[0], self.ends[-1])
        panel = np.clip(np.searchsorted(self.ends, times) - 1, 0, len(self.ends) - 2)
        first, half = _scale(self.ends[panel], self.ends[panel + 1], self.low)
        since = np.maximum(times - self.low, first)
        return panel, np.log1p((since - first) / first) / half - 1, 1 / (since * half)

    def density(self, t: Floats) -> Floats:
        """The density, from the panels' polynomials."""
        panel, x, slope = self._locate(t)
        values = np.maximum(legendre.legval(x, self._series[:, panel], tensor=False) * slope, 0)
        return values.reshape(t.shape) * ((self.low <= t) & (t <= self.ends[-1])) + np.where(t != t, t, 0)

    def tail(self, t: Floats, upper: bool) -> Floats:
        """P(X > t) if `upper`, and otherwise P(X <= t)."""
        panel, x, _ = self._locate(t)
        late, series = self.below[panel] > 0.5, self._series[:, panel]
        parts = np.where(late, -legendre.legint(series, lbnd=1), legendre.legint(series, lbnd=-1))
        small = np.where(late, self.above[panel + 1], self.below[panel])
        small = small + np.maximum(legendre.legval(x, parts, tensor=False), 0)
        return np.where(late == upper, small, 1 - small).reshape(t.shape) + np.where(t != t, t, 0)

    @cached_property
    def _quantile(self) -> Any:
        from scipy.interpolate import PchipInterpolator

        used = np.flatnonzero((self.below[1:] > 1e-17) & (self.above[:-1] > 1e-17))
        first, half = _scale(self.ends[used], self.ends[used + 1], self.low)
        logs = (np.log(first) + np.linspace(0, 2, 64)[:, None] * half).T.ravel()
        t = self.low + np.exp(logs)
        odds = np.log(np.maximum(self.tail(t, False), 1e-300) / np.maximum(self.tail(t, True), 1e-300))
        return PchipInterpolator(np.maximum.accumulate(odds) + 1e-12 * np.arange(len(odds)), logs)

    def sample(self, rng: np.random.Generator, size: Any) -> Floats:
        """Draws, by inverting the distribution function."""
        quantile = self._quantile
        return self.low + np.exp(quantile(np.clip(rng.logistic(size=size), quantile.x[0], quantile.x[-1])))


def _scale(start: Floats, end: Floats, low: float) -> tuple[Floats, Floats]:
    """How long after `low` each panel starts, and half its width in the logarithm of that."""
    first, last = (np.maximum(t - low, 1e-305 + 1e-17 * low) for t in (start, end))
    return first, np.log1p((last - first) / first) / 2


def _missing(table: Floats) -> float:
    """How far the probability in a table's panels is from 1."""
    return float(abs(2 * table[5].sum() - 1))


def _error(table: Floats) -> float:
    """The estimated error of a table's panels beyond rounding, and any negative probability in them."""
    error, rounding, mass = table[3], table[4], 2 * table[5]
    return float(np.maximum(error - rounding, 0).sum() - mass[mass < 0].sum())


def _tabulate(pdf: Function, cdf: Function | None, low: float, high: float) -> Floats:
    """The table of panels that best accounts for all the probability.

    A narrow peak or a singularity hides between the nodes, however often its neighbours are split. Far out,
    a tiny one can hold most of the mean. The cdf shows where it is, or else finer panels may.
    """
    if cdf:
        searches = [
            partial(_integrate, pdf, cdf, low, high, width=2),
            partial(_integrate, pdf, cdf, low, high, width=2, exact_cdf=True),
        ]
    else:
        searches = [partial(_integrate, pdf, None, low, high, width) for width in (1 / 8, 1 / 128)]
    best = _integrate(pdf, None, low, high, width=2)
    for search in searches:
        if _missing(best) <= _NEGLIGIBLE:
            break
        best = min(best, search(), key=lambda table: _missing(table) + _error(table))
    return best


def _measure(
    pdf: Function, cdf: Function | None, low: float, start: Floats, end: Floats, exact_cdf: bool
) -> Floats:
    """For each panel: its ends, its moment, its error, the part of that due to rounding, and its series."""
    first, half = _scale(start, end, low)
    since = first * np.exp(half * (_NODES[:, None] + 1))
    values = np.nan_to_num(call(pdf, low + since), posinf=0) * since * half
    series, moment = _TO_SERIES @ values, _WEIGHTS @ (values * (low + since))
    error, noise = np.abs(series[-2:]).sum(axis=0), 2e-14 * np.ptp(values, axis=0) * end / (end - start)
    if cdf:
        stated = np.diff(call(cdf, np.stack([start, end])), axis=0)[0]
        unseen = stated - 2 * series[0]
        if exact_cdf:
            missed = np.abs(unseen) > _NEGLIGIBLE
            error = np.where(missed, np.maximum(error, np.abs(unseen)), error)
        else:  # Many a cdf has only seven digits or so: follow it only to where most of the mass is unseen.
            missed = np.abs(unseen) > 2e-7 * series[0] + _NEGLIGIBLE
            error = np.where(missed & (4 * series[0] < stated) & (stated > 1e-9), stated, error)
        settled = missed & (end - start < _NARROWEST * end)
        error[settled] = 0
        series = np.where(settled, np.eye(16, 1) * stated / 2, series)
        moment = np.where(settled, stated * end, moment)
    return np.vstack([start, end, moment, error, noise, series])


def _integrate(
    pdf: Function, cdf: Function | None, low: float, high: float, width: float, exact_cdf: bool = False
) -> Floats:
    span = np.log([max(1e-15 * low, 1e-300), min(high - low, 1e300)])
    logs = np.union1d(np.arange(span[0], span[1], 2.0), np.arange(max(span[0], -14), min(span[1], 25), width))
    ends = np.unique(np.minimum(np.append(low + np.exp(logs), high), min(high, 1e300)))
    ends[0] = low or ends[0]
    table = _measure(pdf, cdf, low, ends[:-1], ends[1:], exact_cdf)
    for _ in range(80):
        start, end, _, error, noise, mass = table[:6]
        tails = np.minimum(np.cumsum(mass), np.cumsum(mass[::-1])[::-1]) - 0.99 * mass
        rough = (error > 1e-11 * tails + noise + 1e-150) & (end - start > 1e-14 * end)
        worst = np.flatnonzero(rough)[np.argsort(-error[rough])[:1000]]
        if not len(worst) or len(mass) > 12_000:
            break
        a, b = start[worst], end[worst]
        wide = (b - low > 2 * (a - low)) & (a > low)
        middle = np.where(wide, low + np.sqrt(a - low) * np.sqrt(b - low), (a + b) / 2)
        halves = _measure(pdf, cdf, low, np.append(a, middle), np.append(middle, b), exact_cdf)
        table = np.hstack([np.delete(table, worst, axis=1), halves])
        table = table[:, np.argsort(table[0])]
    return table

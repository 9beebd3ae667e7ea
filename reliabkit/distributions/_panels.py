"""Adaptive integration of a density about which nothing is known, to full relative accuracy in both tails.

The support, from `low` to `high`, is cut into panels. On each, log(t - low) is mapped to x in [-1, 1], and
the density of x, f(t) dt/dx, is written as a series of Legendre polynomials, c_0 P_0(x) + c_1 P_1(x) + ...
The panel's probability is then 2 c_0, and the last coefficients estimate its error. Panels are halved until
each is accurate beside the smaller of the two tails that it belongs to.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from reliabkit._values import Floats, Indices
from reliabkit.distributions._foreign import Function, call

#: The length of each panel's series.
TERMS = 16
#: Chebyshev's points, which reach almost to the ends of a panel, so that no corner can hide there.
NODES = -np.cos(np.linspace(0, np.pi, TERMS)) * (1 - 1e-9)
#: From the values at the nodes to the coefficients, and to the integral over the panel.
TO_SERIES = np.linalg.inv(legendre.legvander(NODES, TERMS - 1))
WEIGHTS = 2 * TO_SERIES[0]

#: The panels span nearly all the times that floating point can hold.
EARLIEST, LATEST = 1e-300, 1e300
#: The first panels' width in log t.
FIRST_WIDTH = 2.0
#: With no cdf to show where probability was missed, the search starts again with these widths, between
#: these values of log t: from about 1e-6 to 1e11, which holds the times of any usual unit.
#: For a peak whose deviation is 0.1% of its mean, 1 / 8 takes 1,200 panels, and 1 / 128 takes 5,900.
FINER_WIDTHS = (1 / 8, 1 / 128)
USUAL_LOGS = (-14, 25)

#: The error allowed in a panel, as a share of its tail; and an error too small to matter in any tail.
PANEL_RTOL = 1e-11
PANEL_ATOL = 1e-150
#: A time within a panel may have little of that panel in its tail, so only this share of it is counted.
OWN_SHARE = 0.01
#: The relative error in a node's time, which comes from rounding: about a hundred units in the last place.
TIME_ROUNDING = 2e-14
#: A panel of this relative width holds only a few dozen floats, so it is not halved again.
INDIVISIBLE = 1e-14
#: In a panel of this relative width, rounding of the time spoils a steep density. The cdf is taken on trust.
NARROW = 1e-9
#: If the panels hold all the probability but this much, the rest is taken for rounding, and not looked for.
NEGLIGIBLE = 1e-12
#: Many a cdf has only seven digits or so. Such a one is not believed about a smaller share of a panel's
#: probability than the first of these, nor followed to less probability than the second.
INEXACT_CDF_RTOL = 1e-7
INEXACT_CDF_ATOL = 1e-9
#: Limits on the work, for a density that never settles. Its table is then refused for its error.
MOST_ROUNDS = 80
MOST_HALVED_AT_ONCE = 1000
MOST_PANELS = 12_000


class Panels(NamedTuple):
    """Each array has one entry for each panel, along its last axis."""

    start: Floats
    end: Floats
    #: The panel's part of the mean.
    moment: Floats
    #: The estimated error in the series, and how much of that rounding can explain.
    error: Floats
    rounding: Floats
    series: Floats

    @property
    def mass(self) -> Floats:
        """The probability in each panel."""
        return 2 * self.series[0]

    def missing(self) -> float:
        """How far the total probability is from 1."""
        return float(abs(self.mass.sum() - 1))

    def total_error(self) -> float:
        """The estimated error beyond rounding, and any negative probability."""
        mass = self.mass
        return float(np.maximum(self.error - self.rounding, 0).sum() - mass[mass < 0].sum())

    def replaced(self, old: Indices, new: Panels) -> Panels:
        """These panels with `new` ones in place of some, in order of time."""
        joined = [np.concatenate(pair, axis=-1) for pair in zip(self, new, strict=True)]
        starts = joined[0]
        kept = np.delete(np.arange(len(starts)), old)
        order = kept[np.argsort(starts[kept])]
        return Panels(*(array[..., order] for array in joined))


class Search(NamedTuple):
    """How to look for the probability."""

    #: The first panels' width in log t, within `USUAL_LOGS`.
    width: float = FIRST_WIDTH
    #: A distribution function with which to compare each panel, and whether to believe all its digits.
    cdf: Function | None = None
    cdf_is_exact: bool = False


def tabulate(pdf: Function, cdf: Function | None, low: float, high: float) -> Panels:
    """The panels that best account for all the probability.

    A narrow peak or a singularity hides between the nodes, however often its neighbours are split. Far out,
    a tiny one can hold most of the mean. The cdf shows where it is, or else finer panels may.
    """
    if cdf:
        searches = [Search(cdf=cdf), Search(cdf=cdf, cdf_is_exact=True)]
    else:
        searches = [Search(width) for width in FINER_WIDTHS]
    best = _integrate(pdf, low, high, Search())
    for search in searches:
        if best.missing() <= NEGLIGIBLE:
            break
        other = _integrate(pdf, low, high, search)
        best = min(best, other, key=lambda panels: panels.missing() + panels.total_error())
    return best


def log_scale(start: Floats, end: Floats, low: float) -> tuple[Floats, Floats]:
    """How long after `low` each panel starts, and half its width in the logarithm of that."""
    least = 1e-305 + 1e-17 * low  # stands for 0, which has no logarithm, and is lost when added to `low`
    first = np.maximum(start - low, least)
    last = np.maximum(end - low, least)
    return first, np.log1p((last - first) / first) / 2


def _integrate(pdf: Function, low: float, high: float, search: Search) -> Panels:
    """Halve the worst panels until all are accurate."""
    ends = _first_ends(low, high, search.width)
    panels = _measure(pdf, low, ends[:-1], ends[1:], search)
    for _ in range(MOST_ROUNDS):
        worst = _inaccurate(panels)[:MOST_HALVED_AT_ONCE]
        if len(worst) == 0 or len(panels.start) > MOST_PANELS:
            break
        start = panels.start[worst]
        end = panels.end[worst]
        middle = _middle(start, end, low)
        halves = _measure(pdf, low, np.append(start, middle), np.append(middle, end), search)
        panels = panels.replaced(worst, halves)
    return panels


def _first_ends(low: float, high: float, width: float) -> Floats:
    """The ends of the first panels."""
    shortest = max(1e-15 * low, EARLIEST)  # Much less would be lost when added to `low`.
    first_log, last_log = np.log([shortest, min(high - low, LATEST)])
    everywhere = np.arange(first_log, last_log, FIRST_WIDTH)
    usual = np.arange(max(first_log, USUAL_LOGS[0]), min(last_log, USUAL_LOGS[1]), width)
    times = np.append(low + np.exp(np.union1d(everywhere, usual)), high)
    ends = np.unique(np.minimum(times, min(high, LATEST)))
    if low:
        ends[0] = low
    return ends


def _inaccurate(panels: Panels) -> Indices:
    """The panels that must be halved, the worst first."""
    level = panels.series[0]  # half the probability, and so in the units of the error
    up_to_here = np.cumsum(level)
    from_here_on = np.cumsum(level[::-1])[::-1]
    tail = np.minimum(up_to_here, from_here_on) - (1 - OWN_SHARE) * level
    allowed = PANEL_RTOL * tail + panels.rounding + PANEL_ATOL
    is_divisible = panels.end - panels.start > INDIVISIBLE * panels.end
    found = np.flatnonzero((panels.error > allowed) & is_divisible)
    return found[np.argsort(-panels.error[found])]


def _middle(start: Floats, end: Floats, low: float) -> Floats:
    """Where to halve each panel: in log(t - low) if it is wide, and otherwise in t."""
    is_wide = (end - low > 2 * (start - low)) & (start > low)
    return np.where(is_wide, low + np.sqrt(start - low) * np.sqrt(end - low), (start + end) / 2)


def _measure(pdf: Function, low: float, start: Floats, end: Floats, search: Search) -> Panels:
    """The panels with these ends."""
    first, half_width = log_scale(start, end, low)
    since_low = first * np.exp(half_width * (NODES[:, None] + 1))
    times = low + since_low
    density = np.nan_to_num(call(pdf, times), posinf=0)
    values = density * since_low * half_width  # f(t) dt/dx
    series = TO_SERIES @ values
    panels = Panels(
        start=start,
        end=end,
        moment=WEIGHTS @ (values * times),
        error=np.abs(series[-2:]).sum(axis=0),
        rounding=TIME_ROUNDING * np.ptp(values, axis=0) * end / (end - start),
        series=series,
    )
    return _compared(panels, search.cdf, search.cdf_is_exact) if search.cdf else panels


def _compared(panels: Panels, cdf: Function, is_exact: bool) -> Panels:
    """Raise the error of the panels in which the cdf has probability that the nodes did not see."""
    at_start, at_end = call(cdf, np.stack([panels.start, panels.end]))
    stated = at_end - at_start
    seen = panels.mass
    gap = np.abs(stated - seen)
    if is_exact:
        differs = gap > NEGLIGIBLE
        error = np.where(differs, np.maximum(panels.error, gap), panels.error)
    else:
        differs = gap > INEXACT_CDF_RTOL * seen + NEGLIGIBLE
        is_mostly_unseen = differs & (2 * seen < stated) & (stated > INEXACT_CDF_ATOL)
        error = np.where(is_mostly_unseen, stated, panels.error)

    # A panel that differs and is narrow takes the cdf's probability, spread evenly.
    on_trust = differs & (panels.end - panels.start < NARROW * panels.end)
    even = np.zeros_like(panels.series)
    even[0] = stated / 2
    return panels._replace(
        moment=np.where(on_trust, stated * panels.end, panels.moment),
        error=np.where(on_trust, 0.0, error),
        series=np.where(on_trust, even, panels.series),
    )

"""Break-even points, and the best design.

A range is first scanned. A zero is then found by Brent's method, and a minimum by golden-section search. Both
methods converge on a pole as readily as on an answer, so each result is checked against its surroundings.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise, takewhile
from typing import Generic, TypeVar

import numpy as np

from reliabkit._values import Value, one_number
from reliabkit.decisions._search import edge, golden_section, scan
from reliabkit.errors import ModelError

Choice = TypeVar("Choice")
_Function = Callable[[float], float]

# The cases that hold these thresholds are in tests/decisions.
#: At a true zero the function is at most this fraction of what it is a little way off.
_ZERO_DEPTH = 1e-4
#: Values of the objective that differ by this fraction differ only by rounding.
_ROUNDING = 1e-13
#: A short step and a long one, relative to the point, by which a pole is told from a minimum.
_SHORT_STEP = 1e-8
_LONG_STEP = 1e-2
#: At a pole the short step already makes these fractions of the long step's rise, and of the objective.
_POLE_SHARE_OF_RISE = 0.1
_POLE_SHARE_OF_VALUE = 1e-3
#: The objective is level where it is within the first fraction of its best, which is the exact solvers'
#: error, and nearly level within the second.
_LEVEL = 1e-9
_NEARLY_LEVEL = 1e-7
#: It levels off gradually if those two stretches begin further apart than this, relatively.
_GRADUAL = 0.01


@dataclass(frozen=True)
class Design(Generic[Choice]):
    """The result of `best_design` or `optimum`.

    Attributes
    ----------
    choice : object
        The best candidate, or the best value of the variable.
    value : float
        The objective there.

    Examples
    --------
    >>> best_design(abs, [-3, 2, 5])
    Design(choice=2, value=2.0)
    """

    choice: Choice
    value: float


def break_even(function: Callable[[float], Value], low: float, high: float) -> float:
    """Find the one point between `low` and `high` at which a function is zero.

    The range is scanned at 33 evenly spaced points, and at as many on a logarithmic scale
    if it is wide and positive. Two crossings between neighbouring points go unseen.

    Parameters
    ----------
    function : callable
        A function of one number: a profit, or the difference between two designs.
    low, high : float
        The range to search.

    Returns
    -------
    float

    Raises
    ------
    ModelError
        If the function does not cross zero, does so more than once, changes sign at a
        pole or a jump, or returns NaN.

    Examples
    --------
    >>> round(break_even(lambda failure_rate: 20 / (1 + failure_rate) - 16, 0, 1), 9)
    0.25
    """
    from scipy.optimize import brentq

    f = cache(partial(_evaluate, function, "the function"))
    points = scan(*_range(low, high))
    a, b = _only_bracket(f, points, f"between {low} and {high}")
    if a == b:
        return a
    # With next to no absolute tolerance, a root of any size gets all its figures.
    root, report = brentq(f, a, b, xtol=1e-300, maxiter=2000, full_output=True, disp=False)
    if not report.converged or not _is_zero(f, root, b - a, points):
        raise ModelError(
            f"the function changes sign near {root:.6g} without passing through zero: "
            "it has a pole or a jump there"
        )
    return float(root)


def _only_bracket(f: _Function, points: list[float], where: str) -> tuple[float, float]:
    """The one pair of neighbours between which `f` changes sign, or twice the one point where it is 0."""
    brackets = [(x, x) for x in points if f(x) == 0]
    brackets += [(a, b) for a, b in pairwise(points) if min(f(a), f(b)) < 0 < max(f(a), f(b))]
    if not brackets:
        sign = "positive" if f(points[0]) > 0 else "negative"
        raise ModelError(
            f"no break-even point {where}: the function is {sign} at all {len(points)} points tried "
            f"({f(points[0]):.6g} and {f(points[-1]):.6g} at the ends); try another range"
        )
    if len(brackets) > 1:
        places = [f"{(a + b) / 2:.3g}" for a, b in sorted(brackets)]
        if len(places) > 4:
            places[4:] = ["..."]
        raise ModelError(
            f"the function is zero or changes sign at several places {where} "
            f"(near {', '.join(places)}); narrow the range to one of them"
        )
    return brackets[0]


def _is_zero(f: _Function, root: float, bracket_width: float, points: list[float]) -> bool:
    """A true zero is far smaller than the function a little way off. A pole or a jump is not."""
    size = max(abs(root), 1e-6 * bracket_width)  # A root at 0 has no size of its own.
    step = min(bracket_width, size) / 10
    nearby = min(abs(f(x)) for x in _either_side(root, step, points))
    return math.isfinite(f(root)) and abs(f(root)) <= _ZERO_DEPTH * nearby


def _either_side(x: float, step: float, points: list[float]) -> list[float]:
    """The two points a step from `x`, without any that is outside the range of the scan."""
    return [moved for moved in (x - step, x + step) if points[0] <= moved <= points[-1]]


def best_design(
    objective: Callable[[Choice], Value],
    candidates: Iterable[Choice],
    *,
    maximize: bool = False,
    constraint: Callable[[Choice], object] | None = None,
) -> Design[Choice]:
    """Pick the best of a finite set of designs, by trying them all.

    Parameters
    ----------
    objective : callable
        Takes a candidate and returns one number, such as its cost.
    candidates : iterable
        The designs: numbers, names, tuples, models. The first of equals wins.
    maximize : bool
        Seek the largest objective, not the smallest.
    constraint : callable, optional
        Takes a candidate and returns True if it is allowed.

    Returns
    -------
    Design

    Raises
    ------
    ModelError
        If no candidate is allowed, or the objective is NaN for one that is.

    Examples
    --------
    >>> def is_enough(units):
    ...     return 0.1**units < 0.005
    >>> best_design(lambda units: 5 * units, range(1, 9), constraint=is_enough)
    Design(choice=3, value=15.0)
    """
    if not isinstance(candidates, Iterable):
        raise ModelError(f"the candidates are {candidates!r}: give a list or a range of them")
    listed = list(candidates)
    if not listed:
        raise ModelError("there are no candidates to choose from")
    designs = [
        Design(choice, _evaluate(objective, "the objective", choice))
        for choice in listed
        if _allows(constraint, choice)
    ]
    if not designs:
        raise ModelError(f"none of the {len(listed)} candidates meets the constraint; relax it or add others")
    return min(designs, key=lambda design: -design.value if maximize else design.value)


def optimum(
    objective: Callable[[float], Value],
    low: float,
    high: float,
    *,
    maximize: bool = False,
    constraint: Callable[[float], object] | None = None,
) -> Design[float]:
    """Find the best value of one continuous variable between `low` and `high`.

    The range is scanned as in `break_even`. Every dip that the scan shows is refined, and
    compared with the ends of the range and the edges of the constraint. A dip or an
    allowed stretch that lies between neighbouring points of the scan goes unseen.

    Parameters
    ----------
    objective : callable
        A function of one number.
    low, high : float
        The range to search, ends included. A choice equal to either means that a wider
        range may hold a better one.
    maximize : bool
        Seek the largest objective, not the smallest.
    constraint : callable, optional
        Takes a value of the variable and returns True if it is allowed.

    Returns
    -------
    Design
        A smooth optimum is flat, so its choice has about half the figures of its value.

    Raises
    ------
    ModelError
        If no point is allowed, or the objective is NaN, has no finite optimum, or only levels
        off towards one end of the range.

    Examples
    --------
    >>> best = optimum(lambda interval: 16 / interval + interval, 1, 20)
    >>> round(best.choice, 5), round(best.value, 9)
    (4.0, 8.0)
    """
    sign = -1 if maximize else 1
    allows = cache(partial(_allows, constraint))

    @cache
    def loss(x: float) -> float:
        return sign * _evaluate(objective, "the objective", x) if allows(x) else math.inf

    points = scan(*_range(low, high))
    if not any(map(allows, points)):
        raise ModelError(
            f"none of {len(points)} points between {low} and {high} meets the constraint; "
            "relax it, or narrow the range if only a short stretch is allowed"
        )
    edges = [edge(allows, a, b) for a, b in pairwise(points) if allows(a) != allows(b)]
    points = sorted({*points, *edges})
    best = _lowest(loss, points)
    if _is_pole(loss, points, best):
        raise ModelError(f"the objective has no finite optimum: it is infinite at or near {best:.6g}")
    _refuse_plateau(loss, points, best)
    _refuse_plateau(loss, points[::-1], best)
    return Design(best, sign * loss(best))


def _lowest(loss: _Function, points: list[float]) -> float:
    """The best of the points, and of the minima in all the dips that they show."""
    best = min(points, key=loss)
    for k, x in enumerate(points):
        left = points[max(k - 1, 0)]
        right = points[min(k + 1, len(points) - 1)]
        lower, higher = sorted([loss(left), loss(right)])
        rounding = _ROUNDING * abs(loss(x))
        is_dip = loss(x) <= lower and loss(x) + rounding < higher
        if not is_dip:
            continue
        refined = golden_section(loss, left, x, right)
        # An end of the range does not give way to a point beside it that is better only by rounding.
        margin = rounding if x in (left, right) else 0
        if loss(refined) < loss(best) - margin:
            best = refined
    return best


def _is_pole(loss: _Function, points: list[float], best: float) -> bool:
    """Near a pole the objective is still changing fast on both sides of the point found."""
    size = min(abs(best) or 1, points[-1] - points[0])

    def rise(step: float) -> float:
        return min(loss(x) - loss(best) for x in _either_side(best, step * size, points))

    short_rise = rise(_SHORT_STEP)
    long_rise = rise(_LONG_STEP)
    if math.isinf(loss(best)):
        return True
    is_abrupt = 0 < _POLE_SHARE_OF_RISE * long_rise < short_rise < math.inf
    return is_abrupt and short_rise > _POLE_SHARE_OF_VALUE * abs(loss(best))


def _refuse_plateau(loss: _Function, points: list[float], best: float) -> None:
    """Refuse an objective that only levels off towards ``points[0]``: rounding alone makes a point best."""
    end = points[0]
    if best == end:
        return

    def within(fraction: float, x: float) -> bool:
        return loss(x) - loss(best) <= fraction * abs(loss(best))

    level = list(takewhile(partial(within, _LEVEL), points))
    if len(level) < 3 or len(level) == len(points):  # It is no stretch, or the objective is constant.
        return
    beyond = points[len(level)]
    if math.isinf(loss(beyond)):  # The constraint ends the stretch.
        return

    # A true flat stretch begins at a corner. A curve that levels off takes long to lose its last digits.
    level_from = edge(partial(within, _LEVEL), level[-1], beyond)
    nearly_level_from = edge(partial(within, _NEARLY_LEVEL), level[-1], points[-1])
    approach = abs(level_from - nearly_level_from)
    if _GRADUAL * abs(level_from) < approach < abs(level_from - end):
        raise ModelError(
            f"the objective has no optimum between {min(points):g} and {max(points):g}: it levels off "
            f"towards {end:g}, and every value from {level_from:.3g} on is as good, to nine digits"
        )


def _evaluate(function: Callable[[Choice], Value], what: str, x: Choice) -> float:
    try:
        return one_number(function(x), f"{what} at {x!r}")
    except ZeroDivisionError as error:
        raise ModelError(f"{what} divides by zero at {x!r}: it may have a pole there") from error


def _allows(constraint: Callable[[Choice], object] | None, choice: Choice) -> bool:
    if constraint is None:
        return True
    verdict = constraint(choice)
    if isinstance(verdict, float) or np.asarray(verdict).ndim or verdict not in (True, False):
        raise ModelError(
            f"the constraint must return True or False, but gave {verdict!r} at {choice!r}; "
            "write it as a comparison, such as availability >= 0.99"
        )
    return bool(verdict)


def _range(low: float, high: float) -> tuple[float, float]:
    low = one_number(low, "low")
    high = one_number(high, "high")
    if not 0 < high - low < math.inf:
        raise ModelError(f"the range must be finite with low < high, not from {low} to {high}")
    return low, high

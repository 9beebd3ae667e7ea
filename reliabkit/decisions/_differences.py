"""A derivative by extrapolated differences, with an estimate of its error.

The quotient ``(f(x + h) - f(x)) / h`` is extrapolated to ``h = 0`` (Richardson) on each
side of ``x`` separately. Two sides that disagree reveal a corner, which a central
difference would average away, and one side is enough at the edge of the domain.
"""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

from reliabkit.errors import ConvergenceError

__all__ = ["derivative"]

# Not 2: a function with few digits can change by 8, 4, 2 units in the last place, and
# halved steps would then give equal quotients and no sign of the error.
_RATIO = 1.93
_ORDER = 6
_STEPS = 90
_ROUNDING = 2 * sys.float_info.epsilon
_AIM, _FULL, _LEAST = 1e-10, 1e-6, 1e-3  # relative errors: stop, return whole, refuse
#: Steps that see a ripple, relative to x. They are near the shortest that leave a quotient a few figures.
_TINY_STEPS = (1e-11, 0.61e-11, 0.37e-11)
#: Quotients over them count as one slope if they are this close, relatively. Noise hardly ever makes them so.
_SAME = 0.01
#: One that is this near the slope over long steps confirms it. The margin over _SAME allows for rounding.
_CONFIRMS = 0.1


class _Side(NamedTuple):
    """What the steps on one side of the point show."""

    slope: float
    error: float
    change: float  # the largest change of the function
    level: bool  # the quotients fall to zero, as at a maximum

    @property
    def doubt(self) -> float:
        return self.error / abs(self.slope) if self.slope else math.inf


def derivative(function: Callable[[float], float], x: float, value: float) -> float | None:
    """Differentiate a function that is NaN outside its domain.

    Parameters
    ----------
    function : callable
        A function of one float.
    x, value : float
        The point, and the function's value there.

    Returns
    -------
    float or None
        The derivative, or None if the function is defined on neither side of `x`.

    Raises
    ------
    ConvergenceError
        At a corner, a jump or a fine ripple, or if rounding leaves fewer than three figures.

    Examples
    --------
    >>> round(derivative(math.exp, 0.0, 1.0), 6)
    1.0
    """
    slope = _extrapolated(function, x, value)
    if slope is not None:
        _refuse_ripple(function, x, value, slope)
    return slope


def _refuse_ripple(function: Callable[[float], float], x: float, value: float, slope: float) -> None:
    """Refuse a slope that is only the trend of a function with a fine ripple.

    All long steps pass over a ripple alike, so their quotients settle on the trend. Over tiny steps, noise
    gives quotients that differ, and a ripple gives the same one each time.
    """
    quotients = []
    for relative_step in _TINY_STEPS:
        moved = x + relative_step * (abs(x) or 1.0)
        change = function(moved) - value
        if math.isnan(change) or abs(change) * _SAME <= _ROUNDING * abs(value):
            return
        quotient = change / (moved - x)
        if math.isclose(quotient, slope, rel_tol=_CONFIRMS):
            return
        quotients.append(quotient)
    if math.isclose(min(quotients), max(quotients), rel_tol=_SAME):
        raise ConvergenceError(
            f"the measure has a fine ripple there: its slope is {slope:.3g} over long steps, and "
            f"{quotients[-1]:.3g} over very short ones"
        )


def _extrapolated(function: Callable[[float], float], x: float, value: float) -> float | None:
    """The slope on which the quotients settle as the steps shrink."""
    near = _sides(function, x, value, (abs(x) or 1.0) / 8)
    if not near:
        return None
    noise = 1e-11 * abs(value)
    if any(side.level for side in near) and all(
        side.doubt > _LEAST and (side.level or side.change == 0) for side in near
    ):
        return 0.0

    best = min(near, key=lambda side: side.doubt)
    far: list[_Side] = []
    if best.doubt > _FULL:  # the function may vary on a scale much longer than x
        far = _sides(function, x, value, 8 * max(abs(x), 1.0))
        agreeing = [side for side in far if all(_agree(side, other) for other in near)]
        best = min([best, *agreeing], key=lambda side: side.doubt)

    if best.doubt <= _LEAST:
        # A side may be lost in rounding, but one that changes and never settles is a jump.
        if not all(_agree(best, side) for side in near) or any(
            side.doubt > 0.1 and side.change > 1e3 * noise for side in near
        ):
            raise ConvergenceError("the measure has a corner or a jump there")
        if best.doubt <= _FULL:
            return best.slope
        return round(best.slope, -math.ceil(math.log10(best.error)))
    if all(side.change == 0 for side in near) or all(side.change <= noise for side in near + far):
        return 0.0
    raise ConvergenceError(
        "the measure is not smooth there, or its change is lost in rounding "
        "(for an availability close to 1, differentiate .unavailability instead)"
    )


def _agree(one: _Side, other: _Side) -> bool:
    return abs(one.slope - other.slope) <= 4 * (one.error + other.error) + _FULL * abs(one.slope)


def _sides(function: Callable[[float], float], x: float, value: float, step: float) -> list[_Side]:
    sides = []
    for sign in (1, -1):
        side = _side(function, x, value, sign * step)
        if side is None:
            continue
        if _AIM < side.doubt < 1:  # noisy quotients can agree by chance, but hardly on other steps too
            again = _side(function, x, value, 0.71 * sign * step) or side
            side = side._replace(error=max(side.error, abs(side.slope - again.slope)))
        sides.append(side)
    return sides


def _side(function: Callable[[float], float], x: float, value: float, step: float) -> _Side | None:
    """Shrink the step until the extrapolation settles or rounding takes over."""
    best = _Side(0.0, math.inf, 0.0, False)
    previous: list[float] = []
    largest = steepest = 0.0
    defined = level = False
    for _ in range(_STEPS):
        step /= _RATIO
        if abs(step) < 1e-11 * abs(x):
            break
        change = function(x + step) - value
        if not math.isfinite(change):
            previous = []
            continue
        defined = True
        row = [change / ((x + step) - x)]
        rounding = _ROUNDING * (abs(value) + abs(change) + abs(x * row[0])) / abs(step)
        largest, steepest = max(largest, abs(change)), max(steepest, abs(row[0]))
        if abs(change) <= _ROUNDING * abs(value) and (change or largest or previous):
            if best.error == math.inf:
                best = best._replace(error=rounding + steepest)
            break
        for order, earlier in enumerate(previous[:_ORDER], start=1):
            row.append(row[-1] + (row[-1] - earlier) / (_RATIO**order - 1))
            if order < len(previous):
                spread = max(abs(row[-1] - earlier), abs(row[-1] - previous[order]))
                found = _Side(row[-1], 2 * spread + 4 * rounding, 0.0, False)
                level = level or abs(found.slope) + found.error < 1e-7 * steepest
                if found.doubt < best.doubt:
                    best = found
        previous = row
        if best.doubt <= _AIM or (best.doubt <= _LEAST and 4 * rounding > best.error):
            break
    return best._replace(change=largest, level=level) if defined else None

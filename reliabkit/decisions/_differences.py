"""A derivative by extrapolated differences, with an estimate of its error.

The quotient ``D[0](h) = (f(x + h) - f(x)) / h`` is extrapolated to ``h = 0`` by Richardson's rule. With steps
that shrink by the ratio r, each order removes one more power of h from the error:

    D[k](h) = D[k-1](h) + (D[k-1](h) - D[k-1](r h)) / (r**k - 1).

This is done on each side of ``x`` separately. Two sides that disagree reveal a corner, which a central
difference would average away, and one side is enough at the edge of the domain.

The thresholds come from experiment. The cases that hold them are in tests/decisions, and those of a ripple
in tests/solvers/test_blind_spots.py.
"""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

from reliabkit.errors import ConvergenceError

__all__ = ["derivative"]

_Function = Callable[[float], float]

#: Each step is this many times shorter than the last. It is not 2: a function with few digits can change by
#: 8, 4, 2 units in the last place, and halved steps would then give equal quotients and no sign of the error.
_RATIO = 1.93
_MAX_ORDER = 6
#: The steps end at this fraction of x, which leaves a quotient a few figures; or, at x = 0, after this many.
_SHORTEST_STEP = 1e-11
_MAX_STEPS = 90
#: The short steps start at the size of x over this, and the long ones at that size, or 1, times this.
_FIRST_STEP = 8
#: A second run starts at this fraction of the first run's step, so that it shares no point with it.
_OTHER_STEPS = 0.71
#: The relative error of one value of the function.
_ROUNDING = 2 * sys.float_info.epsilon
#: A slope's error is taken as these multiples of its spread, and of the rounding in its quotient.
_SPREAD_MARGIN = 2
_ROUNDING_MARGIN = 4

#: Relative errors of a slope: at which the steps stop, up to which all its figures are returned, up to which
#: some are, and beyond which the quotients have not settled at all.
_AIM = 1e-10
_ACCURATE = 1e-6
_USABLE = 1e-3
_UNSETTLED = 0.1
#: Two slopes agree if they are within this many times the sum of their errors.
_ERRORS_APART = 4
#: A slope is zero if it is below this fraction of the steepest quotient.
_LEVEL = 1e-7
#: Relative changes of the function: up to which one may be a solver's noise, and from which it may be a jump.
_NOISE = 1e-11
_JUMP = 1e-8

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
    #: The largest change of the function.
    change: float = 0.0
    #: Whether the quotients fall to zero, as at a maximum.
    is_level: bool = False

    @property
    def relative_error(self) -> float:
        return self.error / abs(self.slope) if self.slope else math.inf


def derivative(function: _Function, x: float, value: float) -> float | None:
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


def _refuse_ripple(function: _Function, x: float, value: float, slope: float) -> None:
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


def _extrapolated(function: _Function, x: float, value: float) -> float | None:
    """The slope on which the quotients settle as the steps shrink."""
    near = _sides(function, x, value, (abs(x) or 1.0) / _FIRST_STEP)
    if not near:
        return None
    if _is_stationary(near):  # A slope of 0 has no relative error to judge it by.
        return 0.0

    best = _most_accurate(near)
    far: list[_Side] = []
    if best.relative_error > _ACCURATE:  # The function may vary on a scale much longer than x.
        far = _sides(function, x, value, _FIRST_STEP * max(abs(x), 1.0))
        agreeing = [side for side in far if _agrees(side, near)]
        best = _most_accurate([best, *agreeing])

    if best.relative_error <= _USABLE:
        # A side may be lost in rounding, but one that changes and never settles is a jump.
        jumps = any(side.relative_error > _UNSETTLED and side.change > _JUMP * abs(value) for side in near)
        if jumps or not _agrees(best, near):
            raise ConvergenceError("the measure has a corner or a jump there")
        if best.relative_error <= _ACCURATE:
            return best.slope
        sure_decimals = -math.ceil(math.log10(best.error))
        return round(best.slope, sure_decimals)

    constant_nearby = all(side.change == 0 for side in near)
    only_noise = all(side.change <= _NOISE * abs(value) for side in near + far)
    if constant_nearby or only_noise:
        return 0.0
    raise ConvergenceError(
        "the measure is not smooth there, or its change is lost in rounding "
        "(for an availability close to 1, differentiate .unavailability instead)"
    )


def _is_stationary(sides: list[_Side]) -> bool:
    """Whether no side has a slope, and the quotients fall to zero on each side where the function changes."""
    if any(side.relative_error <= _USABLE for side in sides):
        return False
    changing = [side for side in sides if side.change]
    return bool(changing) and all(side.is_level for side in changing)


def _most_accurate(sides: list[_Side]) -> _Side:
    return min(sides, key=lambda side: side.relative_error)


def _agrees(side: _Side, others: list[_Side]) -> bool:
    slack = _ACCURATE * abs(side.slope)
    return all(
        abs(side.slope - other.slope) <= _ERRORS_APART * (side.error + other.error) + slack
        for other in others
    )


def _sides(function: _Function, x: float, value: float, step: float) -> list[_Side]:
    """The right side and the left, without any on which the function is not defined."""
    sides = []
    for signed_step in (step, -step):
        side = _side(function, x, value, signed_step)
        if side is None:
            continue
        # Noisy quotients can agree by chance, but hardly on other steps too.
        if _AIM < side.relative_error < 1:
            again = _side(function, x, value, _OTHER_STEPS * signed_step) or side
            side = side._replace(error=max(side.error, abs(side.slope - again.slope)))
        sides.append(side)
    return sides


def _side(function: _Function, x: float, value: float, step: float) -> _Side | None:
    """Shrink the step until the extrapolation settles or rounding takes over."""
    best = _Side(slope=0.0, error=math.inf)
    previous: list[float] = []  # D[0], D[1], ... at the step before
    largest_change = steepest = 0.0
    is_defined = is_level = False
    for _ in range(_MAX_STEPS):
        step /= _RATIO
        if abs(step) < _SHORTEST_STEP * abs(x):
            break
        moved = x + step
        change = function(moved) - value
        if not math.isfinite(change):  # Outside the domain: start again with shorter steps.
            previous = []
            continue
        is_defined = True
        quotient = change / (moved - x)  # After rounding, this is not quite `step`.
        largest_change = max(largest_change, abs(change))
        steepest = max(steepest, abs(quotient))
        # What the rounding of both values, and of x, does to the quotient.
        rounding = _ROUNDING * (abs(value) + abs(change) + abs(x * quotient)) / abs(step)

        # A first change of exactly 0 may be chance, as across a symmetric dip, so it does not end the steps.
        first_is_zero = largest_change == 0 and not previous
        if abs(change) <= _ROUNDING * abs(value) and not first_is_zero:
            if best.error == math.inf:
                best = best._replace(error=rounding + steepest)
            break

        row = _richardson(quotient, previous)
        for found in _estimates(row, previous, rounding):
            if abs(found.slope) + found.error < _LEVEL * steepest:
                is_level = True
            best = _most_accurate([best, found])
        previous = row
        # Rounding only grows from here on, so further calls of the function would be wasted.
        cannot_improve = best.relative_error <= _USABLE and _ROUNDING_MARGIN * rounding > best.error
        if best.relative_error <= _AIM or cannot_improve:
            break
    if not is_defined:
        return None
    return best._replace(change=largest_change, is_level=is_level)


def _richardson(quotient: float, previous: list[float]) -> list[float]:
    """D[0], D[1], ... at this step, from its quotient and those at the step before."""
    row = [quotient]
    for order, earlier in enumerate(previous[:_MAX_ORDER], start=1):
        row.append(row[-1] + (row[-1] - earlier) / (_RATIO**order - 1))
    return row


def _estimates(row: list[float], previous: list[float], rounding: float) -> list[_Side]:
    """Each extrapolated slope, with an error from its distance to two at the step before."""
    estimates = []
    for order in range(1, len(previous)):
        slope = row[order]
        spread = max(abs(slope - previous[order - 1]), abs(slope - previous[order]))
        estimates.append(_Side(slope, _SPREAD_MARGIN * spread + _ROUNDING_MARGIN * rounding))
    return estimates

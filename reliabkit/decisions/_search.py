"""Searches along one variable, which need only comparisons and so tolerate infinities."""

import math
from collections.abc import Callable

import numpy as np

__all__ = ["edge", "golden_section", "scan"]

#: The points of a scan, on each scale. Each costs a solution of the user's model.
_POINTS = 33
#: A range is wide if high / low is above this. Even steps are then about as long as `low` itself, or longer.
_WIDE = 30
#: A logarithmic scale can't start at 0, so it starts at this fraction of `high`.
_NEAR_ZERO = 1e-6
#: Points of the two scales that are this close, relatively, are one point. Both would count one zero twice.
_SAME_POINT = 1e-6
#: The relative widths at which a search stops. An edge is sharp, but a minimum is flat and has fewer figures.
_EDGE_WIDTH = 1e-13
_MINIMUM_WIDTH = 1e-10
#: This ends a search that closes in on 0, where no relative width is ever reached.
_MAX_STEPS = 100
_GOLDEN = (3 - math.sqrt(5)) / 2


def scan(low: float, high: float) -> list[float]:
    """Spread points evenly over a range, and over its decades too if it is wide and positive.

    Examples
    --------
    >>> len(scan(1, 2)), len(scan(1e-6, 1))
    (33, 64)
    """
    points = set(np.linspace(low, high, _POINTS).tolist())
    if low >= 0 and high > _WIDE * low:
        step = (high - low) / (_POINTS - 1)
        logarithmic = np.geomspace(low or _NEAR_ZERO * high, high, _POINTS)
        for x in logarithmic[1:-1].tolist():
            to_even_point = abs(math.remainder(x - low, step))
            if to_even_point > _SAME_POINT * x:
                points.add(x)
    return sorted(points)


def edge(allows: Callable[[float], bool], a: float, b: float) -> float:
    """Bisect between an allowed and a forbidden point, and return the last allowed one.

    Examples
    --------
    >>> round(edge(lambda x: x * x <= 2, 1, 2), 6)
    1.414214
    """
    inside, outside = (a, b) if allows(a) else (b, a)
    for _ in range(_MAX_STEPS):
        if abs(inside - outside) <= _EDGE_WIDTH * abs(inside):
            break
        middle = (inside + outside) / 2
        if allows(middle):
            inside = middle
        else:
            outside = middle
    return inside


def golden_section(loss: Callable[[float], float], a: float, x: float, b: float) -> float:
    """Close in on a minimum between `a` and `b`, from a point `x` that is no worse than either.

    Examples
    --------
    >>> round(golden_section(lambda x: (x - 2) ** 2, 0, 1, 5), 6)
    2.0
    """
    for _ in range(_MAX_STEPS):
        if b - a <= _MINIMUM_WIDTH * abs(x):
            break
        further_end = b if b - x > x - a else a
        trial = x + _GOLDEN * (further_end - x)
        # The better of the two points stays inside, and the other becomes an end.
        if loss(trial) < loss(x):
            x, worse = trial, x
        else:
            worse = trial
        if worse > x:
            b = worse
        else:
            a = worse
    return x

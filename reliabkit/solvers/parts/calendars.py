"""Parts that keep a calendar, such as valves that are tested every year.

Such a part never settles: its chances go round with the calendar. Two of them are independent at each
instant, but not on average, since both are at their worst just before a test. So their chances are multiplied
first, and the product is averaged over one common period. The chapter on maintenance has the case of two
valves.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from reliabkit._values import Floats, Value
from reliabkit.distributions import Deterministic
from reliabkit.errors import ConvergenceError
from reliabkit.model import Model
from reliabkit.model._inside import System, chain_of, system_of
from reliabkit.solvers import graph
from reliabkit.solvers.ageing.timetabled import scheduled
from reliabkit.solvers.lockstep import as_fraction
from reliabkit.solvers.parts.part import Copies, Part

#: The most instants of the calendars in one common period: a daily test for ten years.
MAX_INSTANTS = 4000


def intervals_of(part: Part) -> list[Value]:
    """The fixed times of a part that no chance enters. There are none unless it keeps a calendar."""
    if isinstance(part, Copies) and part.unit.model is None:
        times = part.unit.life, part.unit.repair
        return [time.mean for time in times] if all(isinstance(time, Deterministic) for time in times) else []
    return _intervals_in(part.model)


def _intervals_in(model: Model) -> list[Value]:
    fixed = [time.mean for time in model.clocks.values() if isinstance(time, Deterministic)]
    system = system_of(model)
    if not fixed:
        return []
    if system is not None:  # It may be too large to list, so each of its fixed times is taken to count.
        return fixed if _may_keep_calendar(system) else []
    chain = graph.trimmed(chain_of(model))
    return [chain.general[clock].mean for clock in scheduled(chain)]


def _may_keep_calendar(system: System) -> bool:
    """Whether a system has a unit whose life and repair are both fixed, or the like."""
    for unit in system.units.values():
        if unit.model is not None and _intervals_in(unit.model):
            return True
        if isinstance(unit.life, Deterministic) and isinstance(unit.repair, Deterministic):
            return True
    return any(isinstance(cause.time, Deterministic) for cause in system.causes.values())


def common_period(intervals: list[Value]) -> tuple[float, int]:
    """The time after which all the calendars repeat, and at how many instants they can act within it."""
    exact: list[Fraction] = []
    try:
        for interval in sorted({float(interval) for interval in intervals}):
            exact.append(as_fraction(interval, [*exact, Fraction(1)]))
    except TypeError:
        raise ConvergenceError(
            "Several parts keep a calendar, so their fixed times can't be a sweep or a symbol."
        ) from None
    tick = Fraction(1, math.lcm(*(interval.denominator for interval in exact)))
    ticks = [int(interval / tick) for interval in exact]
    instants = math.lcm(*ticks) // math.gcd(*ticks)
    if instants > MAX_INSTANTS:
        raise ConvergenceError("The calendars of the system's parts take too long to repeat. Use simulate.")
    return float(math.lcm(*ticks) * tick), instants


def likely_jumps(intervals: list[Value], until: float) -> Floats:
    """The multiples of the intervals, where an integral over time should have the ends of its panels."""
    lengths = {float(length) for interval in intervals for length in np.ravel(interval)}
    multiples = [length * np.arange(1, min(until / length, MAX_INSTANTS)) for length in lengths]
    return np.concatenate([np.empty(0), *multiples])

"""How many states a system has at least, so that one with far too many is refused without listing them."""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import Polynomial

from reliabkit._values import Value
from reliabkit.distributions import Distribution
from reliabkit.errors import ConvergenceError, ModelError
from reliabkit.model.blocks._diagram import UP, Reading, diagram_of
from reliabkit.model.blocks._system import System
from reliabkit.model.blocks._unit import Unit

#: Queues are counted up to this many of one unit. Two units with so many can queue in 1e17 ways.
LONGEST_RUN = 30
#: The ways of choosing among more clocks than this are counted as if there were this many.
MOST_CLOCKS = 60


def refuse_if_too_many(system: System, until_down: bool) -> None:
    """Refuse a system that is sure to have more than its `max_states`."""
    if least_states(system, until_down) > system.max_states:
        raise too_many(system)


def too_many(system: System) -> ModelError:
    """The error for a system with too many states, with the advice that applies to it."""
    units = sum(unit.count for unit in system.units.values())
    reason = ""
    if system.has_queue:
        reason = f", since {system.repairable:,} units can queue for the crews"
    elif system.stops_when_down:
        reason = f", since stops_when_down ties all {units:,} units together"
    advice = "Use simulate, which needs no list of states"
    if least_states(system, until_down=False) < 10 * system.max_states:
        advice += ", or raise max_states"
    return ConvergenceError(
        f"The system has more than max_states={system.max_states:,} states{reason}. {advice}."
    )


def least_states(system: System, until_down: bool) -> float:
    """A lower bound on the number of states.

    Any number of each unit may have failed, with any choice of its clocks in use. If nothing fails while the
    system is down, only those choices count that leave it up.
    """
    units = list(system.units.values())
    only_up = until_down or system.stops_when_down
    ways = [
        [_clock_choices(system, unit, failed, only_up) for failed in range(unit.count + 1)] for unit in units
    ]
    if only_up:
        readings = {unit.name: [Reading(k, range(unit.count, -1, -1))] for k, unit in enumerate(units)}
        diagram = diagram_of(system.block, readings.__getitem__)

    def total(weights: list[list[float]] | list[list[Polynomial]]) -> Value:
        # A path of the diagram may skip a unit, whose choices then go uncounted. That keeps it a lower bound.
        return diagram.chances(UP, weights)[diagram.root] if only_up else math.prod(map(sum, weights))

    unordered = float(total(ways))
    if unordered > system.max_states or not system.has_queue:
        return unordered
    weights = [_queue_weights(system, unit, choices) for unit, choices in zip(units, ways, strict=True)]
    return max(unordered, _orders(Polynomial([0]) + total(weights), system.busy_crews))


def _clock_choices(system: System, unit: Unit, failed: int, only_up: bool) -> float:
    """In how many ways a unit's numbered clocks can be in use, when so many of it have failed."""
    group = system.groups.get(unit.name)
    choices = [1.0]
    if unit.model is not None or (isinstance(unit.life, Distribution) and group is None):
        choices.append(_combinations(unit.count, failed))
    elif isinstance(unit.life, Distribution) and group is not None and len(group.names) == 1:
        choices.append(_combinations(group.needed, min(unit.count - failed, group.needed)))
    if isinstance(unit.repair, Distribution) and not only_up:
        clocks = system.clock_count(unit, "repair")
        choices.append(_combinations(clocks, min(failed, clocks)))
    return max(choices)


def _combinations(size: int, chosen: int) -> float:
    fewer = min(chosen, size - chosen, MOST_CLOCKS // 2)
    return float(math.comb(min(size, MOST_CLOCKS), fewer))


def _queue_weights(system: System, unit: Unit, choices: list[float]) -> list[Polynomial]:
    """With j of a unit in the queue, its weight is x^j / j!. In a product of these, the coefficient of x^n,
    times n!, counts the queues of length n."""
    group = system.groups.get(unit.name)
    takes_any_place = unit.name not in system.priority and (group is None or group.names[0] == unit.name)
    if unit.repair is None or not takes_any_place:
        return [Polynomial([ways]) for ways in choices]
    weights = [
        Polynomial.basis(j) * ways / math.factorial(j) for j, ways in enumerate(choices[: LONGEST_RUN + 1])
    ]
    return weights + [Polynomial([0])] * (len(choices) - len(weights))


def _orders(weights: Polynomial, crews: int) -> float:
    """The number of queues. The order of those who have a crew makes no difference."""
    lengths = np.flatnonzero(weights.coef).tolist()
    return sum(weights.coef[n] * math.perm(n, max(n - crews, 0)) for n in lengths if n < 5 * LONGEST_RUN)

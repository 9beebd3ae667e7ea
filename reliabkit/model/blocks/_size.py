"""How many states a system has at least, so that one with far too many is refused without listing them."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from reliabkit._values import Floats, Value
from reliabkit.distributions import Distribution
from reliabkit.errors import ConvergenceError, ModelError
from reliabkit.model.blocks._diagram import UP, Diagram, Reading, diagram_of
from reliabkit.model.blocks._system import System
from reliabkit.model.blocks._unit import Unit

#: Gauss's rule with so many points is exact for queues of up to 39, and gives too little for longer ones.
LAGUERRE_POINTS = 20
#: Keeps rounding from lifting a count above the truth.
ROUNDED_DOWN = 1 - 1e-9
#: An up state of a system that is too large to list takes about as long as this many ordinary states.
UP_STATE_COST = 20
#: The ways of choosing among more clocks than this are counted as if there were this many.
MOST_CLOCKS = 60


def most_states(system: System, until_down: bool) -> int:
    """How many states may be listed. The up states of a far larger system have many transitions each."""
    if until_down and least_states(system, until_down=False) > system.max_states:
        return max(system.max_states // UP_STATE_COST, 1)
    return system.max_states


def too_many(system: System, until_down: bool) -> ModelError:
    """The error for a system with too many states, with the advice that applies to it."""
    reason = ""
    if system.has_queue:
        reason = f", since {system.repairable:,} units can queue for the crews"
    elif system.stops_when_down:
        reason = ", since stops_when_down ties all its units together"
    elif until_down:
        reason = ", and its first failure can't be had from its parts, since they are repaired"
    advice = "Use simulate, which needs no list of states"
    if least_states(system, until_down) < 10 * most_states(system, until_down):
        advice += ", or raise max_states"
    return ConvergenceError(
        f"The system has more than max_states={system.max_states:,} states{reason}. {advice}."
    )


def least_states(system: System, until_down: bool) -> float:
    """A lower bound on the number of states.

    Any number of each unit may have failed, with any choice of its clocks in use, and in any order in the
    queue. If nothing fails while the system is down, only those choices count that leave it up.
    """
    units = list(system.units.values())
    only_up = until_down or system.stops_when_down
    diagram = None
    if only_up:
        readings = {unit.name: [Reading(k, range(unit.count, -1, -1))] for k, unit in enumerate(units)}
        diagram = diagram_of(system.block, readings.__getitem__)
    ways = [
        np.array([_clock_choices(system, unit, failed, only_up) for failed in range(unit.count + 1)])
        for unit in units
    ]
    unordered = float(_total(ways, diagram))
    if unordered > system.max_states or not system.has_queue:
        return unordered
    # Give j alike units in the queue the weight x^j / j!. Since the integral of x^n exp(-x) is n!, that of
    # the total times exp(-x) counts every order of every queue. The order of those with a crew makes no
    # difference.
    points, weights = np.polynomial.laguerre.laggauss(LAGUERRE_POINTS)
    in_queue = [
        choices[:, None] * _queue_weights(system, u, points) for u, choices in zip(units, ways, strict=True)
    ]
    orders = float(weights @ (_total(in_queue, diagram) * np.ones(len(points))))
    return max(unordered, ROUNDED_DOWN * orders / math.factorial(min(system.busy_crews, MOST_CLOCKS * 2)))


def _total(weights: list[Floats], diagram: Diagram | None) -> Value:
    """The sum of the products of one weight for each unit: of all, or of those that a diagram calls up."""
    sums = [own.sum(axis=0) for own in weights]
    with np.errstate(all="ignore"):
        everything = np.prod(sums, axis=0)
        if diagram is None:
            return everything
        shares = [list(own / total) for own, total in zip(weights, sums, strict=True)]
        exact = ROUNDED_DOWN * everything * diagram.chances(UP, shares)[diagram.root]
        # With thousands of units that is infinity times 0. The paths of the diagram are then enough to count.
        return np.fmax(exact, diagram.chances(UP, [list(own) for own in weights])[diagram.root])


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


def _queue_weights(system: System, unit: Unit, points: Floats) -> Floats:
    """x^j / j! for each j and each point x; or 1, for a unit whose place in the queue is not free."""
    group = system.groups.get(unit.name)
    takes_any_place = unit.name not in system.priority and (group is None or group.names[0] == unit.name)
    if unit.repair is None or not takes_any_place:
        return np.ones((unit.count + 1, len(points)))
    failed = np.arange(unit.count + 1)[:, None]
    return np.exp(failed * np.log(points) - special.gammaln(failed + 1))

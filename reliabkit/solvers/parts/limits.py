"""Refuses, before its states are listed, a system that no exact solver would take afterwards."""

from __future__ import annotations

from reliabkit._values import Value
from reliabkit.distributions import Deterministic, Distribution
from reliabkit.distributions._inside import stages_of, sweep_shape
from reliabkit.errors import ConvergenceError
from reliabkit.model import Model, Unit
from reliabkit.model._inside import System, listed

#: The solver for clocks of different ages follows four or five at once. With this many lives, or this many
#: repairs, which may need fewer stages, it has no chance. And the states alone may take many seconds to list.
TOO_MANY_LIVES, TOO_MANY_REPAIRS = 7, 8


def solvable(system: System, until_down: bool = False) -> Model:
    """A system's listed model, unless it is plain that it can't be solved."""
    refuse_many_ages(system, until_down)
    return listed(system, until_down)


def refuse_many_ages(system: System, until_down: bool = False) -> None:
    """Refuse a system in which many general clocks would run at once, each with an age of its own."""
    units = system.units.values()
    times = [time for unit in units for time in (unit.life, unit.repair) if time is not None]
    all_start_together = not system.groups and not any(_starts_again(unit) for unit in units)
    if all_start_together or all(isinstance(time, Deterministic) for time in times):
        return
    lives = sum(unit.count for unit in units if _ages(unit.life) and unit.name not in system.groups)
    for group in set(system.groups.values()):
        members = [system.units[name] for name in group.names]
        lives += group.needed if all(_ages(unit.life) for unit in members) else 0
    repairs = min(sum(unit.count for unit in units if _ages(unit.repair)), system.busy_crews)
    if until_down or system.stops_when_down:  # Few units may be failed in the states that count.
        repairs = 0
    if lives >= TOO_MANY_LIVES or repairs >= TOO_MANY_REPAIRS:
        at_once = max(lives, repairs)
        raise ConvergenceError(
            f"The system has up to {at_once:,} general clocks at once, of units that depend on each other, "
            "and the exact solvers follow four or five. Use simulate, which needs no list of states."
        )


def _starts_again(unit: Unit) -> bool:
    """Whether one of a unit's general clocks can start after time 0."""
    return unit.repair is not None and (_ages(unit.life) or _ages(unit.repair))


def _ages(time: Value) -> bool:
    """Whether a time is general, and can't be replaced by exponential stages."""
    if not isinstance(time, Distribution):
        return False
    return bool(sweep_shape(time)) or not isinstance(time.mean, int | float) or stages_of(time) is None

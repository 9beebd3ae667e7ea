"""A system as the simulator reads it: plain data in floats, which can be sent to another process."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from reliabkit._values import Value
from reliabkit.distributions import Distribution
from reliabkit.distributions._inside import with_parameters
from reliabkit.model import Model, Unit
from reliabkit.model._chain import Chain
from reliabkit.model._inside import System, clock_names, labels_of, system_of
from reliabkit.solvers.units.agenda import Key, Time
from reliabkit.solvers.units.box import BoxPlan

ChainInFloats: TypeAlias = Callable[[Model], Chain]


@dataclass(frozen=True)
class UnitPlan:
    """A unit. What it doesn't have or can't use is neutral: a rate of 0, or a start that is sure."""

    name: str
    #: The name of each copy.
    labels: list[str]
    life: Time
    repair: Time | None
    standby_rate: float
    start_probability: float
    failure_probability: float
    #: Its claim on a crew. The least is the strongest.
    rank: int
    model: Plan | BoxPlan | None


class GatePlan(NamedTuple):
    """A block: how many it needs, its units by name, and its blocks by their places in `Plan.gates`."""

    needed: int
    units: list[str]
    gates: list[int]


class StandbyPlan(NamedTuple):
    """A standby block."""

    names: tuple[str, ...]
    needed: int
    hand_back: bool


class CausePlan(NamedTuple):
    """A common cause."""

    names: tuple[str, ...]
    time: Time


@dataclass(frozen=True)
class Plan:
    """A system."""

    units: dict[str, UnitPlan]
    #: Each block, after those within it. The last is the whole.
    gates: list[GatePlan]
    #: The standby block of each unit that is in one.
    standby: dict[str, StandbyPlan]
    causes: dict[str, CausePlan]
    crews: int
    has_queue: bool
    has_priority: bool
    stops_when_down: bool
    #: The place of each clock whose order in a tie was given, within models too. Alike copies share a name.
    precedence: dict[str, int]


def plan_of(system: System, chain_in_floats: ChainInFloats) -> Plan:
    """The plan of a system that has no symbols and is no sweep."""
    units = {name: _unit_plan(system, unit, chain_in_floats) for name, unit in system.units.items()}
    place = {gate: number for number, gate in enumerate(system.gates)}
    gates = []
    for gate in system.gates:
        members = gate.parts or (gate,)
        names = [member.name for member in members if isinstance(member, Unit)]
        gates.append(GatePlan(gate.needed, names, [place[member] for member in members if member.parts]))
    ordered = dict.fromkeys(_precedence(system, units))
    return Plan(
        units=units,
        gates=gates,
        standby={name: StandbyPlan(*group) for name, group in system.groups.items()},
        causes={
            name: CausePlan(cause.names, _in_floats(cause.time)) for name, cause in system.causes.items()
        },
        crews=system.busy_crews,
        has_queue=system.has_queue,
        has_priority=system.has_queue and bool(system.priority),
        stops_when_down=system.stops_when_down,
        precedence={name: number for number, name in enumerate(ordered)},
    )


def _unit_plan(system: System, unit: Unit, chain_in_floats: ChainInFloats) -> UnitPlan:
    model: Plan | BoxPlan | None = None
    if unit.model is not None:
        inner = system_of(unit.model)
        model = BoxPlan(chain_in_floats(unit.model)) if inner is None else plan_of(inner, chain_in_floats)
    return UnitPlan(
        name=unit.name,
        labels=labels_of(unit),
        life=0.0 if unit.life is None else _in_floats(unit.life),
        repair=None if unit.repair is None else _in_floats(unit.repair),
        standby_rate=float(unit.standby_rate) if system.is_warm(unit) else 0.0,
        start_probability=float(unit.start_probability) if system.may_not_start(unit) else 1.0,
        failure_probability=float(unit.failure_probability or 0),
        rank=system.rank(unit.name),
        model=model,
    )


def _in_floats(time: Value) -> Time:
    return with_parameters(time, float) if isinstance(time, Distribution) else float(time)


def _precedence(system: System, units: dict[str, UnitPlan]) -> Iterator[str]:
    """The system's own order of clocks, and then that within each of its models."""
    family_of = dict(_families(system)) if system.precedence else {}
    for clock in system.precedence:
        yield family_of.get(clock, clock)
    for unit in units.values():
        if unit.model is not None:
            yield from (f"{label} {clock}" for label in unit.labels for clock in unit.model.precedence)


def _families(system: System) -> Iterator[tuple[str, str]]:
    """Each clock of a unit, such as "rack 2 disk life 3", and its family, "rack 2 disk life"."""
    for name, family in system.families.items():
        yield from ((clock, name) for clock in family.clocks)
    for unit in system.units.values():
        inner = None if unit.model is None else system_of(unit.model)
        if inner is not None:
            for clock, name in _families(inner):
                yield from ((f"{label} {clock}", f"{label} {name}") for label in labels_of(unit))


def keys_of(system: System, name: str) -> list[Key] | None:
    """The keys under which a clock's firings are counted, or None if the name singles out one copy."""
    if name in system.families or name in system.causes:
        return [(name,)]
    unit, inner_name = system.box_clock(name) or (None, "")
    if unit is None or unit.model is None:
        return None
    inner = system_of(unit.model)
    if inner is None:
        return [(unit.name, clock) for clock in clock_names(unit.model, inner_name)]
    inner_keys = keys_of(inner, inner_name)
    return None if inner_keys is None else [(unit.name, *key) for key in inner_keys]


def may_never_fail(plan: Plan | BoxPlan) -> bool:
    """Whether the copies that may last for ever are enough to keep the system up. If not, runs must tell."""
    if isinstance(plan, BoxPlan):
        return plan.may_never_fail()
    struck = {name for cause in plan.causes.values() if cause.time != 0 for name in cause.names}
    lasting = {name: 0 if name in struck else _lasting(plan, unit) for name, unit in plan.units.items()}
    is_up: list[bool] = []
    for gate in plan.gates:
        good = sum(lasting[name] for name in gate.units) + sum(is_up[inner] for inner in gate.gates)
        is_up.append(good >= gate.needed)
    return is_up[-1]


def _lasting(plan: Plan, unit: UnitPlan) -> int:
    """How many copies of a unit may all stay good for ever, if no common cause strikes them."""
    count = len(unit.labels)
    if unit.model is not None:
        return count if may_never_fail(unit.model) else 0
    if unit.life != 0 or unit.failure_probability == 1:
        return 0
    if unit.standby_rate == 0 and unit.start_probability == 1:
        return count

    block = plan.standby[unit.name]
    earlier = [plan.units[name] for name in block.names[: block.names.index(unit.name)]]
    is_called_again = block.hand_back and any(other.repair is not None for other in earlier)
    if is_called_again or unit.start_probability == 0:
        # Only those that work from time 0 are safe.
        places = block.needed - sum(len(other.labels) for other in earlier)
    elif unit.standby_rate > 0:
        # Only those that find a place to work are safe.
        places = block.needed - sum(len(other.labels) for other in earlier if other.life == 0)
    else:
        places = count
    return max(0, min(count, places))

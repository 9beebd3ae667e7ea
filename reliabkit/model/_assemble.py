"""From a block of units to a `Model`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from reliabkit._values import whole
from reliabkit.distributions import Deterministic, Distribution
from reliabkit.errors import ModelError, unknown
from reliabkit.model._blocks import Block, Unit
from reliabkit.model._explore import explore
from reliabkit.model._model import Model
from reliabkit.model._plant import Plant, State


class Assembly(Model):
    """A model that knows its units, so that a clock of alike units can be named or replaced as one."""

    _recipe: dict[str, Any]
    _families: dict[str, list[str]]
    #: Whether `replace` has changed more than its units.
    _changed: bool

    def _clock_numbers(self, name: Any) -> list[int]:
        names = self._families.get(name, [name]) if isinstance(name, str) else [name]
        return [number for each in names for number in Model._clock_numbers(self, each)]

    def replace(self, *, clocks: Mapping[str, Any] | None = None, **changes: Any) -> Model:  # type: ignore[override]
        """As `Model.replace`, but a speed is that of each unit, and new clocks assemble the system again."""
        recipe, units = dict(self._recipe), dict(self._recipe["units"])
        if not isinstance(clocks, Mapping | None):
            raise ModelError("`clocks` must be a dict from a clock's name to its new rate or distribution.")
        own = {}
        for clock, time in (clocks or {}).items():
            self._clock_numbers(clock)
            name, _, word = clock.rpartition(" ")
            if clock in recipe["causes"]:
                recipe["causes"] = recipe["causes"] | {clock: (recipe["causes"][clock][0], time)}
            elif clock in self._families:
                given = {
                    key: getattr(units[name], key) for key in ("life", "repair", "count", "standby_rate")
                }
                units[name] = Unit(name, **given | {"standby_rate" if word == "standby" else word: time})
            else:
                own[clock] = time
        model = _build(**recipe | {"units": units})
        if isinstance(speeds := changes.get("speeds"), Mapping):
            each = {
                clock: given for name, given in speeds.items() for clock in model._families.get(name, [name])
            }
            changes["speeds"] = {
                clock: _times(model.speeds.get(clock), given) for clock, given in each.items()
            }
        if isinstance(order := changes.get("precedence"), list | tuple | str):
            names = [order] if isinstance(order, str) else order
            numbers = [number for name in names for number in model._clock_numbers(name)]
            changes["precedence"] = [model._chain.clock_names[number] for number in numbers]
        if not (changes or own or self._changed):
            return model
        if self._changed and _layout(model) != _layout(self):
            raise ModelError(
                "These clocks give the system other states. Replace them before changing anything else."
            )
        if speeds == {}:
            changes["speeds"] = dict.fromkeys(self.speeds, {}) | dict(model.speeds)
        base = self if self._changed else model
        new = {
            c: model.clocks[c]
            for name in clocks or ()
            for c in model._families.get(name, [name])
            if name not in own
        }
        changed: Any = Model.replace(base, clocks=new | own, **changes)
        numbered = {clock for family in model._families.values() if len(family) > 1 for clock in family}
        if numbered.isdisjoint([*own, *(speeds or ()), *(changes.get("paused") or ())]):
            changed._chain = replace(changed._chain, likeness=base._chain.likeness)
        changed.__class__ = Assembly
        changed._recipe, changed._families, changed._changed = model._recipe, model._families, True
        return changed


def _layout(model: Assembly) -> Any:
    """What decides a system's states and transitions."""
    units = model._recipe["units"].values()
    return (
        set(model.states),
        [(isinstance(u.life, Distribution), isinstance(u.repair, Distribution)) for u in units],
        list(model.clocks),
    )


def _times(counts: Mapping[Any, int] | None, given: Any) -> Any:
    """A user's speeds, times the number of units for which an exponential clock runs."""
    if counts and isinstance(given, Mapping):
        return {**counts, **{state: factor * counts.get(state, 1) for state, factor in given.items()}}
    return (lambda state: given(state) * counts.get(state, 1)) if counts and callable(given) else given


def assemble(
    block: Block,
    *,
    crews: int | None = None,
    priority: Iterable[str] = (),
    common_cause: Mapping[Any, Any] | None = None,
    stops_when_down: bool = False,
    max_states: int = 100_000,
) -> Model:
    """Build the model of a system of units, all new at time 0.

    A state is the text that describes it, such as ``"valve, 2 × pump failed"``, with the failed units in the
    order of their claims on a crew. ``state.failed("pump")`` and ``state.in_repair("pump")`` count them, or
    with no name, all units. Alike units are counted, not listed. If several general lives or repairs of
    one unit can be under way at once, they have the clocks ``"pump life 1"``, ``"pump life 2"`` and so on,
    and ``"pump life"`` stands for them all in `event_rate`, `profit` and `replace`.

    Parameters
    ----------
    crews
        How many repairs can go on at once, first come, first served. By default each unit has its own crew.
    priority
        Names of units, highest first. One takes a crew from a lower one, whose repair later resumes.
    common_cause
        ``{("a", "b"): rate}`` fails at once those of the named units that are good, spares included. They
        queue in that order, and the clock is called ``"a, b common cause"``.
    stops_when_down
        Whether nothing fails or ages while the system is down.
    max_states
        A system with more states is refused.

    Examples
    --------
    >>> from reliabkit import k_of_n
    >>> assemble(k_of_n(27, Unit("fan", life=0.01, repair=1, count=30)), crews=3)
    <Model: 31 states (27 down), 60 transitions>
    """
    if not isinstance(block, Block):
        raise ModelError(f"assemble takes a unit or a block, such as series(a, b), not {block!r:.80}.")
    if not isinstance(common_cause, Mapping | None):
        raise ModelError('`common_cause` must be a dict, such as {("a", "b"): rate}.')
    units = block._units()
    causes = {}
    for names, rate in (common_cause or {}).items():
        names = _names(names, units, "common_cause")
        if not names or f"{', '.join(names)} common cause" in causes:
            raise ModelError(f"Each common cause needs units of its own, and {tuple(names)!r} does not.")
        causes[f"{', '.join(names)} common cause"] = names, rate
    crews = None if crews is None else whole(crews, "crews", 1)
    ranks, limit = _names(priority, units, "priority"), whole(max_states, "max_states", 1)
    return _build(
        block=block,
        units=units,
        crews=crews,
        priority=ranks,
        causes=causes,
        stops=bool(stops_when_down),
        limit=limit,
    )


def _names(given: Any, units: Mapping[str, Unit], argument: str) -> list[str]:
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if isinstance(given, set | frozenset):
        if argument == "priority" and len(names) > 1:
            raise ModelError("`priority` must be a list, highest first, and a set has no order.")
        names.sort(key=str)
    names = [name.name if isinstance(name, Unit) else name for name in names]
    for name in names:
        if not isinstance(name, str) or name not in units:
            raise unknown("unit", name, units, f"in `{argument}`")
        if names.count(name) > 1:
            raise ModelError(f"The unit {name!r} is named twice in `{argument}`.")
    return names


def _build(**recipe: Any) -> Assembly:
    causes, limit = recipe["causes"], recipe["limit"]
    members = {clock: names for clock, (names, _) in causes.items()}
    plant = Plant(
        recipe["block"], recipe["units"], recipe["crews"], recipe["priority"], members, recipe["stops"]
    )
    too_many = ModelError(
        f"The system has more than max_states={limit:,} states. Give alike units a count, use "
        "stops_when_down if it applies, solve independent parts apart, or raise max_states."
    )
    if plant.least_states() > limit:
        raise too_many
    clocks, families = {clock: rate for clock, (_, rate) in causes.items()}, dict[str, list[str]]()
    for family, names, time in plant.clocks():
        if clash := clocks.keys() & names:
            raise ModelError(f"Two units would share the clock {clash.pop()!r}. Rename one of them.")
        clocks, families[family] = clocks | dict.fromkeys(names, time), names

    def rule(state: State) -> Any:
        if len(plant.situations) > limit:
            raise too_many
        return plant.rule(state)

    general = [clock for clock, time in clocks.items() if isinstance(time, Distribution)]
    counted = [
        f"{u.name} {word}" for u in plant.units if u.count > 1 for word in ("life", "repair", "standby")
    ]
    model: Any = explore(
        rule,
        plant.initial,
        down=plant.is_down,
        clocks=clocks,
        speeds={c: lambda state, c=c: plant.speeds.get((c, state), 1) for c in counted if c in clocks},
        paused={c: lambda state, c=c: (c, state) in plant.paused for c in general},
        max_states=max(10 * limit, 1000),
    )
    if any(isinstance(time, Deterministic) for time in clocks.values()):  # Only a tie asks for these.
        model._chain = replace(model._chain, likeness=[plant.likeness(state) for state in model.states])
    model.__class__ = Assembly
    model._recipe, model._families, model._changed = recipe, families, False
    return model

"""From a block of units to a model, whose states are listed only when something needs them."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from reliabkit._values import Value, whole
from reliabkit.distributions import Deterministic, Distribution
from reliabkit.errors import ModelError, unknown
from reliabkit.model._chain import Chain
from reliabkit.model._model import Model
from reliabkit.model._states import States
from reliabkit.model.blocks._block import Block
from reliabkit.model.blocks._listing import Listing, clocks_of
from reliabkit.model.blocks._system import MAX_STATES, Arithmetic, Cause, System
from reliabkit.model.blocks._unit import Unit, _key, rate_or_distribution

#: A system with no more states is listed in a fraction of a second, so nothing is gained by avoiding it.
FEW_STATES = 1500


def assemble(
    block: Block,
    *,
    crews: int | None = None,
    priority: Iterable[str] = (),
    common_cause: Mapping[Value, Value] | None = None,
    stops_when_down: bool = False,
    max_states: int = MAX_STATES,
) -> Model:
    """Build the model of a system of units, all new at time 0.

    Units that nothing ties together are solved apart, so there may be thousands. What ties them is a shared
    crew, a common cause, a standby block or `stops_when_down`. The states are listed only if a measure needs
    them, and `simulate` does without.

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
        queue in that order, and the clock is called ``"a, b common cause"``. If that has a distribution, it
        starts afresh when one of them is repaired after all had failed.
    stops_when_down
        Whether nothing fails or ages while the system is down.
    max_states
        No more states than this are listed, of the whole or of any part.

    Examples
    --------
    >>> from reliabkit import k_of_n
    >>> assemble(k_of_n(27, Unit("fan", mttf=100, mttr=1, count=30)), crews=3)
    <Model: 31 states (27 down), 60 transitions>
    """
    if not isinstance(block, Block):
        raise ModelError(f"assemble takes a unit or a block, such as series(a, b), not {block!r:.80}.")
    system = System(
        block,
        causes=_causes(common_cause, block._units),
        crews=None if crews is None else whole(crews, "crews", 1),
        priority=_names(priority, block._units, "priority"),
        stops_when_down=bool(stops_when_down),
        max_states=whole(max_states, "max_states", 1),
    )
    _check_units(system)
    return Assembly(system.with_exact_means())


def _causes(common_cause: Mapping[Value, Value] | None, units: Mapping[str, Unit]) -> dict[str, Cause]:
    if not isinstance(common_cause, Mapping | None):
        raise ModelError('`common_cause` must be a dict, such as {("a", "b"): rate}.')
    causes = {}
    for given, time in (common_cause or {}).items():
        names = _names(given, units, "common_cause")
        clock = f"{', '.join(names)} common cause"
        if not names or clock in causes:
            raise ModelError(f"Each common cause needs units of its own, and {names!r} does not.")
        causes[clock] = Cause(names, rate_or_distribution(time, f"The rate of clock {clock!r}"))
    return causes


def _names(given: Value, units: Mapping[str, Unit], argument: str) -> tuple[str, ...]:
    """The names of the units that an argument lists."""
    listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if isinstance(given, set | frozenset):
        if argument == "priority" and len(listed) > 1:
            raise ModelError("`priority` must be a list, highest first, and a set has no order.")
        listed.sort(key=str)
    names = tuple(name.name if isinstance(name, Unit) else name for name in listed)
    for name in names:
        if not isinstance(name, str) or name not in units:
            raise unknown("unit", name, units, f"in `{argument}`")
        if names.count(name) > 1:
            raise ModelError(f"The unit {name!r} is named twice in `{argument}`.")
    return names


def _check_units(system: System) -> None:
    """Refuse what makes no sense for a unit that is a model, and warn of what only a spare can use."""
    in_causes = {name for cause in system.causes.values() for name in cause.names}
    for name, unit in system.units.items():
        if unit.model is not None:
            used = {
                "crews": system.crews is not None,
                "priority": name in system.priority,
                "common_cause": name in in_causes,
                "stops_when_down": system.stops_when_down,
            }
            for argument in (argument for argument in used if used[argument]):
                raise ModelError(
                    f"The unit {name!r} is a model, which runs by itself and has its own repairers, so "
                    f"`{argument}` can't apply to it. Assemble the other units with `{argument}` first, and "
                    "make that a unit too."
                )
        if name not in system.groups:
            for argument, usual in ("standby_rate", 0), ("start_probability", 1):
                if _key(getattr(unit, argument)) != usual:
                    message = f"The unit {name!r} is in no standby block, so its {argument} has no effect."
                    warnings.warn(message, stacklevel=3)


class _Totals(dict[Hashable, Value]):
    """One clock's speeds as an assembly reports them, which count the units that share the clock."""


class Assembly(Model):
    """A model that knows its units. What needs its states is passed on to the ordinary model that lists them.

    `edited` is that model, if `replace` has changed more than the units. It is then all that the solvers see.
    """

    def __init__(
        self, system: System, edited: Model | None = None, likeness: Sequence[Hashable] | None = None
    ):
        self._system, self._edited, self._edited_likeness = system, edited, likeness
        self._shape = system.shape if edited is None else edited.shape

    @cached_property
    def _listed(self) -> tuple[Model, Sequence[Hashable] | None]:
        """The ordinary model, and its chain's `likeness`."""
        return _list(self._system) if self._edited is None else (self._edited, self._edited_likeness)

    @cached_property
    def _has_few_states(self) -> bool:
        if self._edited is None and "_listed" not in vars(self):
            try:
                self._listed = _list(
                    replace(self._system, max_states=min(FEW_STATES, self._system.max_states))
                )
            except ModelError:
                return False
        return len(self._states) <= FEW_STATES

    @cached_property
    def _chain(self) -> Chain:  # type: ignore[override]
        model, likeness = self._listed
        return replace(model._chain, likeness=likeness)

    @cached_property
    def _clocks(self) -> Mapping[str, Value]:  # type: ignore[override]
        return clocks_of(self._system) if self._edited is None else self._edited._clocks

    def __getattr__(self, name: str) -> Value:
        if name in ("_states", "_index", "_rows", "_speeds"):
            return getattr(self._listed[0], name)
        raise AttributeError(f"'Model' object has no attribute {name!r}")

    @property
    def _arithmetic(self) -> Arithmetic:
        return self._system.arithmetic if self._edited is None else self._edited._arithmetic

    @property
    def is_exponential(self) -> bool:
        """Whether every clock is exponential, which makes the model a Markov chain."""
        return not any(isinstance(time, Distribution) for time in self._clocks.values())

    @property
    def precedence(self) -> tuple[str, ...]:
        """The order in which fixed clocks fire if they are due together, as far as it was given."""
        return self._system.precedence

    @property
    def speeds(self) -> Mapping[str, Mapping[Hashable, Value]]:
        """Each clock's speed, where that is not 1. A clock that alike units share counts them all."""
        return {name: _Totals(factors) for name, factors in self._speeds.items()}

    def _clock_names(self, name: str) -> list[str]:
        return self._system.clocks_called(name) or super()._clock_names(name)

    def _has_clock(self, name: str) -> bool:
        return bool(self._system.clocks_called(name)) or name in self._clocks

    def replace(
        self,
        *,
        initial: Value = ...,
        down: States | None = None,
        clocks: Mapping[str, Value] | None = None,
        paused: Mapping[str, States] | None = None,
        speeds: Mapping[str, Value] | None = None,
        precedence: Iterable[str] | None = None,
    ) -> Model:
        """As `Model.replace`, but a speed is that of each unit, and new clocks assemble the system again."""
        if not isinstance(clocks, Mapping | None):
            raise ModelError("`clocks` must be a dict from a clock's name to its new rate or distribution.")
        system, numbered = self._with_clocks(clocks or {})
        system = system.with_exact_means()
        fresh = Assembly(system)
        order = system.precedence if precedence is None else fresh._in_order(precedence)
        fresh = Assembly(replace(system, precedence=order))
        changes_states = initial is not ... or down is not None or paused is not None or speeds is not None
        if not (changes_states or numbered or self._edited):
            return fresh

        base = self if self._edited else fresh
        if base is self and clocks and _layout(fresh) != _layout(self):
            raise ModelError(
                "These clocks give the system other states. Replace them before changing anything else."
            )
        new_clocks = {
            clock: fresh._clocks[clock] for name in clocks or () for clock in fresh._clock_names(name)
        }
        model, likeness = base._listed
        edited = model.replace(
            initial=initial,
            down=down,
            clocks=new_clocks | numbered,
            paused=paused,
            speeds=self._total_speeds(speeds, fresh),
            precedence=[*order, *(name for name in fresh._listed[0].precedence if name not in order)],
        )
        singled_out = {*numbered, *(paused or ()), *(speeds or ())} - system.families.keys()
        return Assembly(fresh._system, edited, None if singled_out else likeness)

    def _with_clocks(self, clocks: Mapping[str, Value]) -> tuple[System, dict[str, Value]]:
        """The system with these clocks, but for the numbered ones, which it can't hold; and those."""
        system, numbered = self._system, {}
        for name, time in clocks.items():
            self._clock_names(name)
            changed = system.with_clock(name, time)
            if changed is None:
                numbered[name] = time
            else:
                system = changed
        kept = (
            [clock for clock in system.precedence if clock in clocks_of(system)] if system.precedence else []
        )
        return replace(system, precedence=tuple(kept)), numbered

    def _in_order(self, precedence: Iterable[str]) -> tuple[str, ...]:
        """A precedence, with each name that stands for several clocks replaced by them."""
        if isinstance(precedence, set | frozenset | Mapping) or not isinstance(precedence, Iterable):
            raise ModelError("`precedence` must be a list of clocks' names, with the first to fire first.")
        names = [precedence] if isinstance(precedence, str) else precedence
        return tuple(dict.fromkeys(clock for name in names for clock in self._clock_names(name)))

    def _total_speeds(
        self, speeds: Mapping[str, Value] | None, fresh: Assembly
    ) -> Mapping[str, Value] | None:
        """Speeds for each unit, as speeds of clocks. `fresh` says how many units share each clock."""
        if not isinstance(speeds, Mapping):
            return speeds
        if not speeds:  # Only the user's own are cleared.
            return {**{clock: {} for clock in self._speeds}, **fresh._speeds}
        totals = {}
        for name, given in speeds.items():
            for clock in fresh._clock_names(name):
                is_total = isinstance(given, _Totals) or _same_speeds(given, self._speeds.get(clock))
                totals[clock] = given if is_total else _times(fresh._speeds.get(clock, {}), given)
        return totals

    def __repr__(self) -> str:
        if self._has_few_states or "_listed" in vars(self):
            return super().__repr__()
        sweep = f", sweep {self._shape}" if self._shape else ""
        return f"<Model: {sum(unit.count for unit in self._system.units.values()):,} units{sweep}>"

    def _repr_png_(self) -> bytes | None:
        return super()._repr_png_() if self._has_few_states else self._system.block._repr_png_()


def _list(system: System, until_down: bool = False) -> tuple[Model, Sequence[Hashable] | None]:
    listing = Listing(system, until_down)
    can_tie = any(isinstance(time, Deterministic) for time in listing.model.clocks.values())
    return listing.model, listing.likeness() if can_tie else None


def listed(system: System, until_down: bool = False) -> Model:
    """A system as an ordinary model. With `until_down` it is for the first failure alone, and far smaller."""
    return Assembly(system, *_list(system, until_down))


def _layout(model: Assembly) -> Hashable:
    """What decides a system's states and transitions."""
    ageing = tuple(isinstance(time, Distribution) for time in clocks_of(model._system).values())
    return frozenset(model.states), tuple(model.clocks), ageing


def _same_speeds(given: Value, present: Mapping[Hashable, Value] | None) -> bool:
    if not isinstance(given, Mapping) or not present or given.keys() != present.keys():
        return False
    return all(_key(given[state]) == _key(present[state]) for state in present)


def _times(counts: Mapping[Hashable, Value], given: Value) -> Value:
    """A user's speeds, times the number of units for which an exponential clock runs."""
    if isinstance(given, Mapping):
        return {**counts, **{state: factor * counts.get(state, 1) for state, factor in given.items()}}
    if callable(given):
        return lambda state: given(state) * counts.get(state, 1)
    return given

"""Validation of a model's transitions and clocks, and their translation into a `Chain`."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Set
from fractions import Fraction
from operator import mul
from typing import Any

import numpy as np

from reliabkit._values import Value, alike, checked, common_shape, is_symbolic, mixed_error, shape_of
from reliabkit.distributions import Arbitrary, Distribution, Exponential
from reliabkit.distributions._inside import parameters_of, sweep_shape, with_parameters
from reliabkit.distributions._outside import as_distribution
from reliabkit.errors import ModelError, unknown
from reliabkit.model._chain import Chain
from reliabkit.model._states import States, find, is_key, select

#: Branch probabilities given as floats may miss 1 by this much. They are then scaled to sum to 1.
ROUNDING = 1e-12


class Compiler:
    """Takes transitions one at a time, so that `explore` can follow the states as they appear."""

    def __init__(
        self,
        clocks: Mapping[str, Any] | None,
        speeds: Mapping[str, Any] | None,
        precedence: Iterable[str] = (),
    ) -> None:
        if clocks is not None and not isinstance(clocks, Mapping):
            raise ModelError("`clocks` must be a dict from each clock's name to a rate or a distribution.")
        self.index: dict[Hashable, int] = {}
        self.states: list[Hashable] = []
        self.rows: list[tuple[Any, ...]] = []
        self._ends: list[int] = []  # source, target, source, target, ...
        self._weights: list[Value] = []
        self._edge_clocks: list[int] = []
        self._restarts: dict[int, frozenset[int]] = {}
        self._running: set[tuple[int, int]] = set()
        self._shapes: list[tuple[str, tuple[int, ...]]] = []
        self._arrays: dict[int, tuple[object, Value]] = {}
        self._kinds: set[str] = set()
        self.clocks = {name: self._clock(name, value) for name, value in (clocks or {}).items()}
        self._clock_numbers = {name: number for number, name in enumerate(self.clocks)}
        self._given_speeds = self._by_clock(speeds, "speeds", "{state: factor}, or a function of the state")
        self._precedence = self._in_order(precedence)
        #: The speeds that are not 1, by clock and state.
        self.speeds: dict[str, dict[Hashable, Value]] = {}
        #: States that may be named although the model lacks them.
        self.excused: list[Any] = []
        for name, given in self._given_speeds.items():
            if not (callable(given) or isinstance(given, Mapping)):
                raise ModelError(
                    f"The speeds of {name!r} must be {{state: factor}}, or a function of the state."
                )

    def _by_clock(self, given: Any, argument: str, form: str) -> Mapping[str, Any]:
        if not isinstance(given, Mapping | None):
            raise ModelError(f"`{argument}` must be a dict from a clock's name to {form}.")
        for name in given or ():
            if name not in self.clocks:
                raise unknown("clock", name, self.clocks, f"in `{argument}`")
        return given or {}

    def _in_order(self, precedence: Iterable[str]) -> tuple[int, ...]:
        """The numbers of the clocks that `precedence` names."""
        if isinstance(precedence, str):
            precedence = [precedence]
        if isinstance(precedence, Set | Mapping) or not isinstance(precedence, Iterable):
            raise ModelError("`precedence` must be a list of clocks' names, with the first to fire first.")
        names = list(precedence)
        for name in names:
            if not isinstance(name, str) or name not in self.clocks:
                raise unknown("clock", name, self.clocks, "in `precedence`")
            if names.count(name) > 1:
                raise ModelError(f"The clock {name!r} is named twice in `precedence`.")
        return tuple(self._clock_numbers[name] for name in names)

    def number(self, state: Any) -> int:
        """The state's number, which is the next free one if the state is new."""
        try:
            number = self.index.setdefault(state, len(self.states))
        except TypeError:
            raise ModelError(
                f"{state!r} can't be a state, as it is not hashable. Use a tuple, a string or a number."
            ) from None
        if number == len(self.states):
            if state != state:
                raise ModelError("NaN can't be a state, as it does not equal itself.")
            self.states.append(state)
        return number

    def add(self, rows: Iterable[Any]) -> None:
        """Check and record transitions."""
        known, ends, weights, clocks, kept = (
            self.index.get,
            self._ends,
            self._weights,
            self._edge_clocks,
            self.rows,
        )
        for row in rows:
            # Big models are nearly all (state, float, state), so that case takes a short cut.
            if type(row) is tuple and len(row) == 3:
                source, rate, target = row
                if type(rate) is float and 0 <= rate < math.inf and type(target) in PLAIN_STATES:
                    try:
                        start, end = known(source), known(target)
                    except TypeError:
                        start = end = None
                    ends.append(self.number(source) if start is None else start)
                    ends.append(self.number(target) if end is None else end)
                    weights.append(rate)
                    clocks.append(-1)
                    kept.append(row)
                    continue
            self._add(row)

    def _add(self, row: Any) -> None:
        if not isinstance(row, (tuple, list)) or len(row) not in (3, 4):
            raise ModelError(f"The transition {row!r} is not (source, event, target[, restart]).")
        source, event, target = row[:3]
        start, clock = self.number(source), -1
        if isinstance(event, str):
            if event not in self.clocks:
                raise unknown("clock", event, self.clocks, f"in state {source!r}: it is not in `clocks`")
            rate, clock = self.clocks[event], self._clock_numbers[event]
            if event in self._given_speeds:
                speed = self._speed(event, source)
                rate = rate if isinstance(rate, Distribution) else self._product(rate, speed)
        else:
            rate = event = self._time(event, f"The rate from {source!r} to {target!r:.80}")
            if isinstance(rate, Distribution):
                raise ModelError(
                    f"In state {source!r} the event is {rate!r}. A distribution needs a name, so that its "
                    "age can be followed: put it in `clocks`, and use the name here."
                )
        if isinstance(rate, Distribution):
            if (start, clock) in self._running:
                raise ModelError(
                    f"State {source!r} has two transitions on clock {event!r}, which is not exponential. "
                    "Use {target: probability} for a choice, or a second clock for a second unit."
                )
            self._running.add((start, clock))
            rate = 1
        restart = self._restart(row[3], source) if len(row) == 4 else ()
        if type(target) not in PLAIN_STATES and isinstance(target, Mapping):
            target = self._chances(
                target, f"branch from {source!r} to", f"branch probabilities from state {source!r} to"
            )
            edges = [(state, self._product(rate, chance)) for state, chance in target.items()]
        else:
            edges = [(target, rate)]
        for state, weight in edges:
            if restart:
                self._restarts[len(self._weights)] = frozenset(self._clock_numbers[name] for name in restart)
            self._ends += start, self.number(state)
            self._weights.append(weight)
            self._edge_clocks.append(clock)
        self.rows.append((source, event, target, restart))

    def _product(self, first: Value, second: Value) -> Value:
        with np.errstate(over="ignore"):
            product = mul(*alike([first, second]))
        if isinstance(product, float | np.ndarray) and np.isinf(product).any():
            raise ModelError("A rate times its speed is too large for floating point.")
        return product

    def _speed(self, name: str, state: Hashable) -> Value:
        given = self._given_speeds[name]
        factor = given.get(state, 1) if isinstance(given, Mapping) else given(state)
        what = f"The speed of clock {name!r} in state {state!r}"
        if isinstance(factor, int | float) and factor == 0:
            raise ModelError(f"{what} is zero. To stop a clock, leave its transition out and use `paused`.")
        speed = self._value(checked(factor, what, "positive"), what)
        if shape_of(speed) or speed != 1:
            self.speeds.setdefault(name, {})[state] = speed
        return speed

    def _restart(self, names: Any, source: Hashable) -> tuple[str, ...]:
        if isinstance(names, str) or not hasattr(names, "__iter__"):
            names = () if names is None else (names,)
        names = tuple(names)
        for name in names:
            if not isinstance(name, str) or name not in self.clocks:
                raise unknown("clock", name, self.clocks, f"in a restart from state {source!r}")
        return tuple(sorted(names))

    def _chances(self, branches: Mapping[Hashable, Any], one: str, every: str) -> dict[Hashable, Value]:
        chances = {
            state: self._value(chance, f"The probability of the {one} {state!r}")
            for state, chance in branches.items()
        }
        chances = dict(zip(chances, alike(chances.values()), strict=True))
        total = sum(chances.values())
        single = any(getattr(chance, "dtype", None) == np.float32 for chance in branches.values())
        rounding = 1e-6 if single else 0 if isinstance(total, Fraction) else ROUNDING
        if is_symbolic(total):
            import sympy

            gap = sympy.simplify(total - 1)
            if gap == 0 or (gap.is_Float and abs(gap) <= ROUNDING):
                return chances
            hint = " Write the last one as 1 minus the others."
        else:
            gaps = np.abs(np.asarray(total - 1, dtype=float))
            if np.all(gaps <= rounding):
                return {state: chance / total for state, chance in chances.items()} if gaps.any() else chances
            hint = f" That is at point {gaps.argmax()} of the sweep." if gaps.ndim else ""
            total = f"{np.asarray(total, dtype=float).flat[gaps.argmax()]:.15g}"
        raise ModelError(f"The {every} {list(chances)!r:.200} must sum to 1, but they sum to {total}.{hint}")

    def _clock(self, name: object, value: Any) -> Value:
        if not isinstance(name, str):
            raise ModelError(f"A clock's name must be a string, and {name!r} is not.")
        time = self._time(value, f"The rate of clock {name!r}", f"Clock {name!r}")
        if isinstance(time, Distribution):
            checked(time.mean, f"The mean of clock {name!r}", "positive")
            self._note_shape(f"clock {name!r}", sweep_shape(time))
            if any(is_symbolic(parameter) for parameter in parameters_of(time).values()):
                self._kinds.add("formula")
        return time

    def _time(self, value: Any, what: str, owner: str = "An event") -> Value:
        """A general distribution, or the checked rate of an exponential one."""
        time = as_distribution(value, owner) or value
        if isinstance(time, Exponential):
            time = time.rate
        return time if isinstance(time, Distribution) else self._value(time, what)

    def _value(self, value: object, what: str) -> Value:
        # An array that is used again is shared, unless it has been changed in the meantime.
        known = self._arrays.get(id(value))
        if known is not None and np.array_equal(value, known[1]):  # type: ignore[arg-type]
            return known[1]
        number = checked(value, what)
        if isinstance(number, np.ndarray):
            self._arrays[id(value)] = value, number  # holding `value` keeps its id from being used again
            self._note_shape(what[0].lower() + what[1:], number.shape)
        elif isinstance(number, Fraction):
            self._kinds.add("fraction")
        elif is_symbolic(number):
            self._kinds.add("formula")
        return number

    def _note_shape(self, what: str, shape: tuple[int, ...]) -> None:
        if shape and all(shape != other for _, other in self._shapes):
            self._shapes.append((what, shape))
            common_shape(self._shapes)

    def _start(self, initial: Any) -> dict[int, Value]:
        if not self.index:
            for state in starts(initial):
                self.number(state)
        if not isinstance(initial, Mapping) or is_key(initial, self.index):
            if isinstance(initial, list | np.ndarray):
                raise ModelError("`initial` must be a state, or {state: probability}, and this is a list.")
            return {find(self.index, initial, "as `initial`"): 1}
        if any(np.ndim(chance) for chance in initial.values()):
            raise ModelError("An initial probability must be one number, not an array.")
        chances = self._chances(initial, "initial state", "initial probabilities of")
        numbered = {find(self.index, state, "in `initial`"): chance for state, chance in chances.items()}
        return {state: chance for state, chance in numbered.items() if chance != 0}

    def _paused(self, paused: Any) -> dict[int, frozenset[int]]:
        held: dict[int, frozenset[int]] = {}
        running = set(zip(self._ends[0::2], self._edge_clocks, strict=True)) if paused else set()
        for name, states in self._by_clock(paused, "paused", "the states in which it is paused").items():
            clock = self._clock_numbers[name]
            for state in select(self.index, states, "in `paused`").tolist():
                if (state, clock) in running:
                    raise ModelError(
                        f"Clock {name!r} is paused in state {self.states[state]!r}, and also has a "
                        "transition there. Remove one or the other."
                    )
                held[state] = held.get(state, frozenset()) | {clock}
        return held

    def _general_speeds(self) -> dict[tuple[int, int], Value]:
        """The speeds of general clocks, once the states that have speeds are seen to make sense."""
        running = set(zip(self._ends[0::2], self._edge_clocks, strict=True)) if self._given_speeds else set()
        for name, given in self._given_speeds.items():
            if not isinstance(given, Mapping):
                continue
            states = [state for state in given if is_key(state, self.index) or state not in self.excused]
            places = {(find(self.index, state, "in `speeds`"), self._clock_numbers[name]) for state in states}
            if places and not places & running:
                raise ModelError(f"Clock {name!r} runs in none of the states in which it has a speed.")
        return {
            (self.index[state], self._clock_numbers[name]): factor
            for name, factors in self.speeds.items()
            for state, factor in factors.items()
            if isinstance(self.clocks[name], Distribution)
        }

    def _has_only_floats(self) -> bool:
        means = [time.mean for time in self.clocks.values() if isinstance(time, Distribution)]
        values = [*self._weights, *means]
        floats = any(isinstance(value, float) or getattr(value, "is_Float", False) for value in values)
        return floats and not any(getattr(value, "free_symbols", None) for value in values)

    def finish(self, initial: Any, down: States, paused: Any) -> tuple[tuple[int, ...], Chain]:
        """The shape of the sweep, and the chain."""
        start = self._start(initial)
        states, held, speed = tuple(self.states), self._paused(paused), self._general_speeds()
        failed = np.zeros(len(states), dtype=bool)
        failed[select(self.index, down, "in `down`")] = True
        shape, weights = common_shape(self._shapes), self._weights
        times = list(self.clocks.values())
        general = {clock: times[clock] for clock in sorted({clock for _, clock in self._running})}
        flattened: dict[int, Value] = {}

        def flat(value: Value) -> Value:
            if not shape_of(value):
                try:
                    return float(value)
                except TypeError:
                    raise mixed_error() from None
            if id(value) not in flattened:
                flattened[id(value)] = (
                    value if value.shape == shape else np.broadcast_to(value, shape)
                ).ravel()
            return flattened[id(value)]

        arithmetic: Any = "float"
        if "formula" in self._kinds and not shape:
            arithmetic = "formula"
        elif "fraction" in self._kinds and not (shape or general) and float not in map(type, weights):
            arithmetic, weights = "fraction", [Fraction(weight) for weight in weights]
            if float in map(type, start.values()):
                arithmetic, weights = "float", list(map(float, weights))
        else:
            weights = list(map(flat if shape else float, weights))
            general = {clock: with_parameters(time, flat) for clock, time in general.items()}
            speed = {place: flat(factor) for place, factor in speed.items()}
            start = {state: flat(chance) for state, chance in start.items()}
        ends = np.array(self._ends, dtype=np.intp)
        return shape, Chain(
            states=states,
            initial=start,
            down=failed,
            source=ends[0::2],
            target=ends[1::2],
            weight=weights,
            clock=np.array(self._edge_clocks, dtype=np.intp),
            number=np.arange(len(weights)),
            arithmetic=arithmetic,
            inexact=any(isinstance(time, Arbitrary) for time in times) and self._has_only_floats(),
            size=math.prod(shape) if shape else None,
            clock_names=tuple(self.clocks),
            general=general,
            restart=self._restarts,
            paused=held,
            speed=speed,
            precedence=self._precedence,
        )


def starts(initial: Any) -> list[Any]:
    """The states that `initial` names."""
    return list(initial) if isinstance(initial, Mapping) and not isinstance(initial, Hashable) else [initial]


PLAIN_STATES = frozenset({int, str, tuple})

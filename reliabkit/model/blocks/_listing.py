"""Lists every state of a system, and makes an ordinary model of them.

`Plant` knows the rule for ordinary units. Each copy of a unit that is a model, a *box*, runs by itself beside
it.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from itertools import product
from typing import NamedTuple

from reliabkit._values import Value
from reliabkit.distributions import Distribution
from reliabkit.errors import ModelError
from reliabkit.model._explore import explore
from reliabkit.model._model import Model, Transition
from reliabkit.model.blocks import _size
from reliabkit.model.blocks._plant import Plant
from reliabkit.model.blocks._state import State
from reliabkit.model.blocks._system import System

#: A clock or a rate, the state or the chances of the states that it leads to, and the clocks that it
#: restarts.
Move = tuple[Value, State | dict[State, Value], tuple[str, ...]]


class Box:
    """One copy of a unit that is a model. Its clocks' names begin with its label."""

    def __init__(self, name: str, label: str, model: Model) -> None:
        self.name, self.label, self.model = name, label, model
        self.paused, self.speeds = model.paused, model.speeds
        self.initial = _chances(model.initial)
        self.rows: dict[Hashable, list[Transition]] = {}
        for row in model.transitions:
            self.rows.setdefault(row.source, []).append(row)

    def clock(self, name: str) -> str:
        """What one of the model's clocks is called in the system."""
        return f"{self.label} {name}"


class Place(NamedTuple):
    """The state of the ordinary units, and that of each box."""

    plant: State
    boxes: tuple[Hashable, ...]


def _chances(choice: Value) -> Mapping[Hashable, Value]:
    return choice if isinstance(choice, dict) else {choice: 1}


def _simplest(chances: dict[State, Value]) -> State | dict[State, Value]:
    return next(iter(chances)) if len(chances) == 1 else chances


def boxes_of(system: System) -> list[Box]:
    """A box for each copy of each unit that is a model."""
    return [
        Box(name, label, unit.model)
        for name, unit in system.units.items()
        if unit.model is not None
        for label in unit._labels()
    ]


def clocks_of(system: System) -> dict[str, Value]:
    """The rate or the distribution of every clock of a system."""
    named = [(clock, cause.time) for clock, cause in system.causes.items()]
    for family in system.families.values():
        named += [(clock, family.unit._time_of(family.activity)) for clock in family.clocks]
    for unit in system.units.values():
        if unit.model is not None:
            inner = unit.model.clocks.items()
            named += [(f"{label} {clock}", time) for label in unit._labels() for clock, time in inner]
    clocks: dict[str, Value] = {}
    for clock, time in named:
        if clock in clocks:
            raise ModelError(f"Two units would share the clock {clock!r}. Rename one of them.")
        clocks[clock] = time
    return clocks


class Listing:
    """A system's model. With `until_down`, all its down states are one, and nothing happens there."""

    def __init__(self, system: System, until_down: bool = False) -> None:
        self.most_states = _size.most_states(system, until_down)
        if _size.least_states(system, until_down) > self.most_states:
            raise _size.too_many(system, until_down)
        self.system, self.until_down = system, until_down
        self.plant, self.boxes = Plant(system), boxes_of(system)
        self._failed_for_good = State.of("down", {}, {})
        self._states: dict[Place, State] = {}
        self._places: dict[Hashable, Place] = {}
        self._down = {self._failed_for_good}
        clocks = clocks_of(system)
        speeds, paused = self._speeds(), self._pauses()
        self.model = explore(
            self._rule,
            _simplest(self._initial()),
            down=self._down.__contains__,
            clocks=clocks,
            speeds=speeds,
            paused={clock: paused[clock] for clock in paused if isinstance(clocks[clock], Distribution)},
            precedence=self._precedence(),
            max_states=max(10 * system.max_states, 1000),  # `_rule` keeps to the limit, and says why.
        )

    def likeness(self) -> list[Hashable]:
        """A label for each state, shared by those that differ only in the numbers of alike units' clocks."""
        places = map(self._places.get, self.model.states)
        return [
            None if place is None else (self.plant.likeness(place.plant), place.boxes) for place in places
        ]

    def _initial(self) -> dict[State, Value]:
        chances: dict[State, Value] = {}
        for plant, chance in self.plant.initial().items():
            for choice in product(*(box.initial.items() for box in self.boxes)):
                state = self._state(Place(plant, tuple(inner for inner, _ in choice)))
                chances[state] = chances.get(state, 0) + chance * math.prod(share for _, share in choice)
        return chances

    def _rule(self, state: State) -> Iterator[Move]:
        if len(self._places) > self.most_states:
            raise _size.too_many(self.system, self.until_down)
        if state is self._failed_for_good:
            return
        place = self._places[state]
        is_stopped = self.system.stops_when_down and state in self._down
        for clock, outcomes in self.plant.rule(place.plant, is_stopped):
            yield clock, self._targets({Place(plant, place.boxes): p for plant, p in outcomes.items()}), ()
        for k, box in enumerate(self.boxes):
            before, after = place.boxes[:k], place.boxes[k + 1 :]
            for row in box.rows.get(place.boxes[k], ()):
                targets = {
                    Place(place.plant, (*before, to, *after)): p for to, p in _chances(row.target).items()
                }
                event = box.clock(row.event) if isinstance(row.event, str) else row.event
                yield event, self._targets(targets), tuple(map(box.clock, row.restart))

    def _targets(self, places: dict[Place, Value]) -> State | dict[State, Value]:
        chances: dict[State, Value] = {}
        for place, chance in places.items():
            state = self._state(place)
            chances[state] = chances[state] + chance if state in chances else chance
        return _simplest(chances)

    def _state(self, place: Place) -> State:
        if place not in self._states:
            state = self._with_boxes(place) if self.boxes else place.plant
            is_down = not self.system.is_up(state._failed)
            if is_down and self.until_down:
                state = self._failed_for_good
            elif self._places.setdefault(state, place) != place:
                raise ModelError(f"The units' names make two states read {state!r}. Rename one of them.")
            if is_down:
                self._down.add(state)
            self._states[place] = state
        return self._states[place]

    def _with_boxes(self, place: Place) -> State:
        """A box is named, with its own state, unless that is the one in which it is sure to start."""
        idle = {box.name: 0 for box in self.boxes}
        failed = {**place.plant._failed, **idle}
        phrases = []
        for box, inner in zip(self.boxes, place.boxes, strict=True):
            if inner in box.model.down:
                failed[box.name] += 1
            if list(box.initial) != [inner]:
                phrases.append(f"{box.label}: {inner}")
        if place.plant != "all good" or not phrases:
            phrases.insert(0, place.plant)
        return State.of("; ".join(phrases), failed, {**place.plant._repairing, **idle})

    def _speeds(self) -> dict[str, Value]:
        def shared(clock: str, state: State) -> int:
            return self.plant.speeds.get((clock, self._places[state].plant), 1)

        def inner(k: int, factors: Mapping[Hashable, Value], state: State) -> Value:
            return factors.get(self._places[state].boxes[k], 1)

        speeds = {
            name: partial(shared, name)
            for name, family in self.system.families.items()
            if family.unit.count > 1 and family.clocks == [name]
        }
        for k, box in enumerate(self.boxes):
            speeds |= {box.clock(name): partial(inner, k, factors) for name, factors in box.speeds.items()}
        return speeds

    def _pauses(self) -> dict[str, Value]:
        def own(clock: str, state: State) -> bool:
            return state in self._places and (clock, self._places[state].plant) in self.plant.paused

        def inner(k: int, states: frozenset[Hashable], state: State) -> bool:
            return state in self._places and self._places[state].boxes[k] in states

        clocks = [clock for family in self.system.families.values() for clock in family.clocks]
        pauses = {clock: partial(own, clock) for clock in [*self.system.causes, *clocks]}
        for k, box in enumerate(self.boxes):
            pauses |= {box.clock(name): partial(inner, k, states) for name, states in box.paused.items()}
        return pauses

    def _precedence(self) -> list[str]:
        inner = [box.clock(name) for box in self.boxes for name in box.model.precedence]
        return list(dict.fromkeys([*self.system.precedence, *inner]))

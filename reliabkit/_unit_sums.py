"""The sums behind the measures of a system that has been simulated by its units.

Up, down and the firings of each family of clocks are totalled as the replications run. For a function of the
state they are run again from the same seeds, and the function is asked after every event. Anything that needs
a state's text, or one clock among those of alike units, is left to a simulation of the listed states.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from reliabkit._sums import Events, Rewards, Sums, names_of, price_of
from reliabkit._values import Floats, Value, is_symbolic
from reliabkit.errors import ModelError
from reliabkit.model import Model, States
from reliabkit.model._inside import NeedsText, StateView, System, clock_names
from reliabkit.solvers.ties import advice
from reliabkit.solvers.units.agenda import Clock, Key
from reliabkit.solvers.units.plan import keys_of
from reliabkit.solvers.units.run import Batch, Run, Totals

#: A function of the state.
Reader: TypeAlias = Callable[[StateView], Value]
#: Whether an event counts, given what was read before it, its clock, and what is read after it.
Counts: TypeAlias = Callable[[Value, Key, Value], bool]


def simulated_price(price: Value) -> Floats:
    """A price in floats, with a last axis for the replications."""
    if is_symbolic(price) and not price.is_number:
        raise ModelError(f"A simulated profit needs numbers, and {price} is a symbol.")
    return np.asarray(price, dtype=float)[..., None]


class _Follower:
    """Reads a function of the state after each event of a run, and totals its time or counts events."""

    def __init__(self, run: Run, read: Reader, counts: Counts | None) -> None:
        self._agenda, self._read, self._counts = run.agenda, read, counts
        self._view = StateView(run.plant.failed, run.plant.failed, run.plant.in_repair)
        self._since = run.agenda.now
        self.reading = read(self._view)
        self.total: Value = 0.0

    def see(self, clock: Clock) -> None:
        """An event has happened."""
        self.catch_up()
        before, self.reading = self.reading, self._read(self._view)
        if self._counts and self._counts(before, clock.key, self.reading):
            self.total += 1

    def catch_up(self) -> None:
        """Add the time since the last event, if time is what is totalled."""
        if self._counts is None:
            self.total = self.total + self.reading * (self._agenda.now - self._since)
            self._since = self._agenda.now


class UnitSums(Sums):
    """Per unit time, with one value for each replication. `listed` simulates the listed states."""

    def __init__(
        self,
        model: Model,
        system: System,
        batches: list[Batch],
        totals: list[Totals],
        listed: Callable[[], Sums],
    ) -> None:
        self.model, self._system, self._batches, self._totals = model, system, batches, totals
        self._listed = listed
        self._window = batches[0].horizon - batches[0].warmup

    def time_up(self) -> Floats:
        return np.concatenate([totals.time_up for totals in self._totals]) / self._window

    def time_down(self) -> Floats:
        return np.concatenate([totals.time_down for totals in self._totals]) / self._window

    def failures(self) -> Floats:
        return np.concatenate([totals.failures for totals in self._totals]) / self._window

    def zero(self) -> Floats:
        return np.zeros(sum(batch.count for batch in self._batches))

    def multiplier(self, price: Value) -> Value:
        return simulated_price(price)

    def time_in_each(self) -> dict[Hashable, Value]:
        return self._listed().time_in_each()

    def time(self, states: States) -> Value:
        with suppress(NeedsText):
            return self._replayed(_test_of(states))
        return self._listed().time(states)

    def reward(self, rewards: Rewards) -> Value:
        def rate(view: StateView) -> Value:
            given = _ask(rewards, view)
            is_flag = isinstance(given, bool | np.bool_)
            return float(given) if is_flag else simulated_price(price_of(given, "A reward"))[..., 0]

        with suppress(NeedsText):
            return self._replayed(rate)
        return self._listed().reward(rewards)

    def entries(self, states: States) -> Value:
        with suppress(NeedsText):
            return self._replayed(_test_of(states), lambda before, _, after: after and not before)
        return self._listed().entries(states)

    def transitions(self, sources: States, targets: States) -> Value:
        is_source, is_target = _test_of(sources), _test_of(targets)
        with suppress(NeedsText):
            return self._replayed(
                lambda view: (is_source(view), is_target(view)),
                lambda before, _, after: before[0] and after[1],
            )
        return self._listed().transitions(sources, targets)

    def events(self, events: Events, states: States | None = None) -> Value:
        names = names_of(events)
        with suppress(NeedsText):
            keys = self._keys(names)
            if states is not None:
                return self._replayed(_test_of(states), lambda before, key, _: before and key in keys)
            replications = [firings for totals in self._totals for firings in totals.firings]
            counts = [sum(firings.get(key, 0) for key in keys) for firings in replications]
            return np.array(counts) / self._window
        return self._listed().events(names, states)

    def ends_in(self, states: States) -> NDArray[np.bool_]:
        """Which replications are in these states at the horizon. It may raise `NeedsText`."""
        return np.array([follower.reading for follower in self._followed(_test_of(states), None)])

    def _keys(self, names: list[str]) -> set[Key]:
        found: set[Key] = set()
        for name in names:
            clock_names(self.model, name)  # This refuses a name that is unknown.
            keys = keys_of(self._system, name)
            if keys is None:
                raise NeedsText
            found.update(keys)
        for totals in self._totals:
            for key in sorted(found & totals.disputed.keys()):
                first, second = totals.disputed[key]
                raise ModelError(
                    f"The fixed clocks {first!r} and {second!r} are due at the same instant. Their order "
                    "changes no probability, but it does change this count of events. "
                    + advice((first, second))
                )
        return found

    def _replayed(self, read: Reader, counts: Counts | None = None) -> Floats:
        """The time average of what is read, or with `counts`, the rate of the events that count."""
        totals = [follower.total for follower in self._followed(read, counts)]
        if any(np.ndim(total) for total in totals):  # The rewards are arrays.
            return np.stack(np.broadcast_arrays(*totals), axis=-1) / self._window
        return np.array(totals) / self._window

    def _followed(self, read: Reader, counts: Counts | None) -> Iterator[_Follower]:
        for batch in self._batches:
            stops = batch.stops()
            for run in batch.warmed_up({}):
                follower = _Follower(run, read, counts)
                run.observer = follower.see
                for stop in stops:
                    run.go_to(stop)
                follower.catch_up()
                yield follower


def _ask(function: States | Rewards, view: StateView) -> Value:
    """What a user's function says of a state. A set or a dict of states needs their text."""
    if not callable(function):
        raise NeedsText
    try:
        return function(view)
    except TypeError:  # It took the view for a string.
        raise NeedsText from None


def _test_of(states: States) -> Reader:
    return lambda view: bool(_ask(states, view))

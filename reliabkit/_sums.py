"""The sums that every measure is made of: times in sets of states, and numbers of transitions.

They are per unit time in the long run, and totals or chances over time. A simulation has one for each
replication.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reliabkit._values import Floats, Indices, Value, alike, checked, common_shape, shape_of
from reliabkit.errors import ModelError
from reliabkit.model import Model, States
from reliabkit.model._chain import Chain
from reliabkit.model._inside import chain_of, clock_numbers, state_number, state_numbers
from reliabkit.solvers import graph
from reliabkit.solvers.solution import Tally

Events: TypeAlias = str | Iterable[str]
Rewards: TypeAlias = Mapping[Any, Value] | Callable[[Any], Value]

#: Below this, the terms of a frequency may have underflowed, since floats end near 1e-308.
SMALLEST_FREQUENCY = 1e-280


class Term(NamedTuple):
    """A term of a reward or a profit: a price, and the time or the count that it is paid for."""

    price: Value
    amount: Value


class Sums(ABC):
    """What a result can ask of a solved or simulated model."""

    model: Model

    @abstractmethod
    def time(self, states: States) -> Value:
        """The time in these states."""

    @abstractmethod
    def time_in_each(self) -> dict[Hashable, Value]:
        """The time in each state."""

    @abstractmethod
    def time_up(self) -> Value:
        """The time in up states."""

    @abstractmethod
    def time_down(self) -> Value:
        """The time in down states."""

    @abstractmethod
    def reward(self, rewards: Rewards) -> Value:
        """The time in each state, times its rate of reward."""

    @abstractmethod
    def failures(self) -> Value:
        """The number of transitions from up to down."""

    @abstractmethod
    def events(self, events: Events, states: States | None = None) -> Value:
        """The number of firings of some clocks: everywhere, or only in `states`."""

    @abstractmethod
    def entries(self, states: States) -> Value:
        """The number of entries into these states from outside them."""

    @abstractmethod
    def transitions(self, sources: States, targets: States) -> Value:
        """The number of transitions from any of `sources` to any of `targets`."""

    @abstractmethod
    def zero(self) -> Value:
        """A sum of nothing, of the right type and shape."""

    @abstractmethod
    def multiplier(self, price: Value) -> Value:
        """A price in a form that can multiply a sum."""

    def checked(self, measure: Callable[[Sums], Value]) -> Value:
        """A weighted sum of these sums, whose accuracy is judged as a whole if the solver can do that."""
        return measure(self)

    def underflows(self, failures: Value) -> bool:
        """Whether failures recur at some point of a sweep where their frequency has lost its digits."""
        return False

    def total(self, terms: Sequence[Term]) -> Value:
        """The sum of prices times amounts."""
        price_shapes = [("a price", shape_of(term.price)) for term in terms]
        common_shape([("the sweep", self.model.shape), *price_shapes])
        total = self.zero()
        for term in terms:
            price, amount = alike([self.multiplier(term.price), term.amount])
            total, product = alike([total, price * amount])
            total = total + product
        return total


class ChainSums(Sums):
    """The sums of a model whose states are listed, from a solver's tally of its states and edges."""

    def __init__(self, model: Model, tally: Tally) -> None:
        self.model, self._tally, self._chain = model, tally, chain_of(model)

    def time(self, states: States) -> Value:
        return self._tally.time(state_numbers(self.model, states))

    def time_in_each(self) -> dict[Hashable, Value]:
        return {state: self._tally.time(np.array([n])) for n, state in enumerate(self.model.states)}

    def time_up(self) -> Value:
        return self._tally.time(np.flatnonzero(~self._chain.down))

    def time_down(self) -> Value:
        return self._tally.time(np.flatnonzero(self._chain.down))

    def reward(self, rewards: Rewards) -> Value:
        groups = _states_by_reward(self.model, rewards)

        def total(tally: Tally) -> Value:
            return self.total([Term(rate, tally.time(states)) for rate, states in groups])

        return self._tally.checked(total)

    def failures(self) -> Value:
        return self._between(~self._chain.down, self._chain.down)

    def events(self, events: Events, states: States | None = None) -> Value:
        clocks = [number for name in names_of(events) for number in clock_numbers(self.model, name)]
        chosen = np.isin(self._chain.clock, clocks)
        if states is not None:
            chosen &= self.mask(states)[self._chain.source]
        return self._tally.count(np.flatnonzero(chosen))

    def entries(self, states: States) -> Value:
        inside = self.mask(states)
        return self._between(~inside, inside)

    def transitions(self, sources: States, targets: States) -> Value:
        return self._between(self.mask(sources), self.mask(targets))

    def zero(self) -> Value:
        return self.time([])

    def multiplier(self, price: Value) -> Value:
        return self._tally.multiplier(price)

    def checked(self, measure: Callable[[Sums], Value]) -> Value:
        return self._tally.checked(lambda tally: measure(ChainSums(self.model, tally)))

    def underflows(self, failures: Value) -> bool:
        return _underflows(self._chain, np.ravel(failures))

    def mask(self, states: States) -> NDArray[np.bool_]:
        """Which of the model's states these are."""
        mask = np.zeros(len(self._chain.states), dtype=bool)
        mask[state_numbers(self.model, states)] = True
        return mask

    def _between(self, sources: NDArray[np.bool_], targets: NDArray[np.bool_]) -> Value:
        return self._tally.count(np.flatnonzero(sources[self._chain.source] & targets[self._chain.target]))


def names_of(events: Events) -> list[str]:
    """One clock's name or several, as a list."""
    return list(events) if isinstance(events, Iterable) and not isinstance(events, str) else [events]


def price_of(value: Value, what: str) -> Value:
    """A checked price, which may be negative."""
    return checked(value, what, "real")


def _states_by_reward(model: Model, rewards: Rewards) -> list[tuple[Value, Indices]]:
    """Each distinct rate of reward, and the states that pay it. Their times can then be summed at once."""
    if isinstance(rewards, Mapping):
        numbers = [state_number(model, state) for state in rewards]
        rates: Iterable[Value] = rewards.values()
    elif callable(rewards):
        numbers = list(range(len(model.states)))
        rates = map(rewards, model.states)
    else:
        raise ModelError("Rewards must be {state: rate}, or a function of the state.")

    def checked_rate(rate: Value, number: int) -> Value:
        return price_of(rate, f"The reward in state {model.states[number]!r}")

    groups: dict[object, tuple[Value, list[int]]] = {}
    for number, rate in zip(numbers, rates, strict=True):
        if isinstance(rate, bool | np.bool_):
            rate = int(rate)
        if not isinstance(rate, Hashable):  # Copy it now: the function may change it at the next call.
            rate = checked_rate(rate, number)
        key = (rate.shape, rate.tobytes()) if shape_of(rate) else (type(rate), rate)
        _, members = groups.setdefault(key, (rate, []))
        members.append(number)
    return [(checked_rate(rate, members[0]), np.array(members)) for rate, members in groups.values()]


def _underflows(chain: Chain, frequency: Floats) -> bool:
    """Whether failures recur at some point of a sweep where their frequency has lost its digits."""
    tiny = frequency < SMALLEST_FREQUENCY
    if frequency[tiny].any():
        return True
    # An exact 0 is true unless failures recur. With a bounded clock the graph can't tell, since an edge may
    # never win its race.
    if not tiny.any() or chain.has_bounded_clock:
        return False
    suspect = chain.at(np.flatnonzero(tiny)) if chain.size else chain
    return any(_failures_recur(piece) for _, piece in suspect.pieces(len(tiny)))


def _failures_recur(chain: Chain) -> bool:
    """Whether some closed class has both up and down states."""
    closed_classes = graph.classes(chain)[1]
    return any(chain.down[members].any() and not chain.down[members].all() for members in closed_classes)

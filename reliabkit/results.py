"""The measures of a solved model.

Every measure is a weighted sum of the time spent in states and of the number of transitions. The exact
solvers and the simulator supply those two, and the names here are the same for all of them.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reliabkit._values import Floats, Indices, Value, alike, checked, common_shape, plain, shape_of
from reliabkit.errors import ConvergenceError, ModelError
from reliabkit.model import Model, States
from reliabkit.model._chain import Chain
from reliabkit.model._inside import chain_of, clock_numbers, state_number, state_numbers
from reliabkit.solvers import graph
from reliabkit.solvers.solution import Solution, Tally

if TYPE_CHECKING:
    import pandas

__all__ = ["SteadyState", "Transient"]

Events: TypeAlias = str | Iterable[str]
Rewards: TypeAlias = Mapping[Any, Value] | Callable[[Any], Value]

#: Below this, the terms of a frequency may have underflowed, since floats end near 1e-308.
SMALLEST_FREQUENCY = 1e-280
#: The most characters in a cell of a result's table. A formula can have many thousands.
LONGEST_CELL = 200


class _Term(NamedTuple):
    """A term of a reward or a profit: a price, and the time or the count that it is paid for."""

    price: Value
    amount: Value


class Measures:
    """What all results share: rewards and profit, and a table."""

    def __init__(self, model: Model, tally: Tally, method: str = "") -> None:
        self._model = model
        self._tally = tally
        self._method = method

    @property
    def method(self) -> str:
        """A few words that name the solver which gave this result."""
        return self._method

    def reward(self, rewards: Rewards) -> Value:
        """What is earned if each state pays at its own rate: ``{state: rate}``, or a function of the state.

        It is per unit time in the long run, and the total over (0, t) for a transient result.
        """
        groups = _states_by_reward(self._model, rewards)

        def total(tally: Tally) -> Value:
            return self._total([_Term(rate, tally.time(states)) for rate, states in groups])

        return self._report(self._tally.checked(total))

    def profit(
        self,
        *,
        revenue: Value = 0,
        time_costs: Iterable[tuple[States, Value]] = (),
        event_costs: Mapping[str, Value] | None = None,
        entry_costs: Iterable[tuple[States, Value]] = (),
    ) -> Value:
        """Revenue minus costs: per unit time in the long run, and over (0, t) for a transient result.

        Parameters
        ----------
        revenue
            Earned per unit of up time.
        time_costs
            ``(states, cost)``: paid per unit time in those states, such as a repairer's wage.
        event_costs
            ``{clock: cost}``: paid each time that the clock fires, such as the parts for a repair.
        entry_costs
            ``(states, cost)``: paid at each entry from outside those states, such as a call-out charge.
        """
        if not isinstance(event_costs, Mapping | None):
            raise ModelError("`event_costs` must be {clock: cost}.")
        per_time = _cost_pairs(time_costs, "time_costs")
        per_entry = _cost_pairs(entry_costs, "entry_costs")

        def total(tally: Tally) -> Value:
            sums = Measures(self._model, tally)
            costs = [_Term(cost, sums._time(states)) for states, cost in per_time]
            costs += [_Term(cost, sums._events(clock)) for clock, cost in (event_costs or {}).items()]
            costs += [_Term(cost, sums._entries(states)) for states, cost in per_entry]
            losses = [_Term(-_price(cost, "A cost"), amount) for cost, amount in costs]
            income = _Term(_price(revenue, "The revenue"), sums._time_up())
            return sums._total([income, *losses])

        return self._report(self._tally.checked(total))

    def table(self) -> pandas.DataFrame:
        """The main measures as a table."""
        raise NotImplementedError

    def _report(self, value: Value) -> Value:
        return plain(value)

    def _total(self, terms: Sequence[_Term]) -> Value:
        price_shapes = [("a price", shape_of(term.price)) for term in terms]
        common_shape([("the sweep", self._model.shape), *price_shapes])
        total = self._time([])  # a zero of the right type and shape
        for term in terms:
            price, amount = alike([self._tally.multiplier(term.price), term.amount])
            total, product = alike([total, price * amount])
            total = total + product
        return total

    def _mask(self, states: States) -> NDArray[np.bool_]:
        mask = np.zeros(len(self._model.states), dtype=bool)
        mask[state_numbers(self._model, states)] = True
        return mask

    def _time(self, states: States) -> Value:
        return self._tally.time(state_numbers(self._model, states))

    def _time_up(self) -> Value:
        return self._tally.time(np.flatnonzero(~chain_of(self._model).down))

    def _time_down(self) -> Value:
        return self._tally.time(np.flatnonzero(chain_of(self._model).down))

    def _between(self, sources: NDArray[np.bool_], targets: NDArray[np.bool_]) -> Value:
        chain = chain_of(self._model)
        return self._tally.count(np.flatnonzero(sources[chain.source] & targets[chain.target]))

    def _entries(self, states: States) -> Value:
        inside = self._mask(states)
        return self._between(~inside, inside)

    def _events(self, events: Events, states: States | None = None) -> Value:
        chain = chain_of(self._model)
        names = list(events) if isinstance(events, Iterable) and not isinstance(events, str) else [events]
        clocks = [number for name in names for number in clock_numbers(self._model, name)]
        chosen = np.isin(chain.clock, clocks)
        if states is not None:
            chosen &= self._mask(states)[chain.source]
        return self._tally.count(np.flatnonzero(chosen))

    def __repr__(self) -> str:
        model = repr(self._model)[1:-1]  # without its angle brackets
        return f"<{type(self).__name__} of {model}>"

    def _repr_html_(self) -> str:
        return as_html(self.table())


def as_html(frame: pandas.DataFrame) -> str:
    """A result's table for Jupyter: six digits, the first and last rows of a long one, and text as text."""

    def cell(value: object) -> str:
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        return text if len(text) < LONGEST_CELL else text[:LONGEST_CELL] + " ..."

    table = frame.map(cell).to_html(max_rows=60, max_cols=24, border=0)
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'


def _price(value: Value, what: str) -> Value:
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
        return _price(rate, f"The reward in state {model.states[number]!r}")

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


def _cost_pairs(costs: object, name: str) -> list[tuple[States, Value]]:
    """The argument `name` of `profit`, as a list of (states, checked cost)."""
    complaint = f"`{name}` must be a list of (states, cost)."
    if isinstance(costs, Mapping):
        costs = costs.items()
    if not isinstance(costs, Iterable):
        raise ModelError(complaint)
    pairs = []
    for pair in costs:
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise ModelError(complaint)
        states, cost = pair
        if isinstance(states, set | list):  # A generator may change it for its next pair.
            states = copy(states)
        pairs.append((states, _price(cost, "A cost")))
    return pairs


class LongRun(Measures):
    """The long-run measures, whether exact or simulated."""

    @property
    def availability(self) -> Value:
        """The fraction of time in up states."""
        return self._share(self._time_up())

    @property
    def unavailability(self) -> Value:
        """The fraction of time in down states. It is their sum, not ``1 - availability``."""
        return self._share(self._time_down())

    def probability(self, states: States) -> Value:
        """The fraction of time in `states`: a set, a list or a predicate."""
        return self._share(self._time(states))

    @property
    def probabilities(self) -> dict[Hashable, Value]:
        """The fraction of time in each state."""
        states = self._model.states
        return {state: self._share(self._tally.time(np.array([n]))) for n, state in enumerate(states)}

    def event_rate(self, events: Events, states: States | None = None) -> Value:
        """Firings per unit time of a clock, or of several: everywhere, or only in `states`."""
        return self._rate(self._events(events, states))

    def entry_rate(self, states: States) -> Value:
        """Entries per unit time into `states` from outside them, such as a repairer's visits."""
        return self._rate(self._entries(states))

    def transition_rate(self, sources: States, targets: States) -> Value:
        """Transitions per unit time from any of `sources` to any of `targets`."""
        return self._rate(self._between(self._mask(sources), self._mask(targets)))

    @property
    def failure_frequency(self) -> Value:
        """System failures per unit time."""
        return self._rate(self._failures())

    @property
    def mean_up_time(self) -> Value:
        """The mean length of a working spell, which is availability / failure frequency."""
        return self._ratio(self._time_up(), self._failures())

    @property
    def mean_down_time(self) -> Value:
        """The mean length of an outage, which is unavailability / failure frequency."""
        return self._ratio(self._time_down(), self._failures())

    def _headlines(self) -> dict[str, Value]:
        """The main measures, without those that this result can't give."""
        values = {}
        for name in "availability", "unavailability", "failure_frequency", "mean_up_time", "mean_down_time":
            with suppress(ModelError):
                values[name.replace("_", " ")] = getattr(self, name)
        return values

    def _failures(self) -> Value:
        down = chain_of(self._model).down
        return self._between(~down, down)

    # How a sum is reported: as a fraction of time, a rate or a ratio. A simulation gives each its interval.
    def _share(self, time: Value) -> Value:
        return _at_most_one(time)

    def _rate(self, count: Value) -> Value:
        return self._report(count)

    def _ratio(self, time: Value, count: Value) -> Value:
        """With no failures in the long run, a spell lasts for ever, or does not occur and is given as 0."""
        if isinstance(time, np.ndarray | np.generic):
            if _underflows(chain_of(self._model), np.ravel(count)):
                raise ConvergenceError(
                    "Failures are too rare for floating point. Give the rates as Fractions."
                )
            with np.errstate(all="ignore"):
                return plain(np.where(time == 0, 0.0, time / count))
        if count != 0:
            return time / count
        return time if time == 0 else time * float("inf")


def _underflows(chain: Chain, frequency: Floats) -> bool:
    """Whether failures recur at some point of a sweep where their frequency has lost its digits."""
    tiny = frequency < SMALLEST_FREQUENCY
    if frequency[tiny].any():
        return True
    # An exact 0 is true unless failures recur. With a bounded clock, the graph can't tell whether they do.
    if not tiny.any() or chain.has_bounded_clock:
        return False
    suspect = chain.at(np.flatnonzero(tiny)) if chain.size else chain
    for _, piece in suspect.pieces(len(tiny)):
        closed_classes = graph.classes(piece)[1]
        if any(chain.down[members].any() and not chain.down[members].all() for members in closed_classes):
            return True
    return False


def _at_most_one(value: Value) -> Value:
    return plain(np.minimum(value, 1.0)) if isinstance(value, np.ndarray | np.generic) else value


class SteadyState(LongRun):
    """The long-run measures, from `steady_state`. Each has the type and the shape of the inputs."""

    def table(self) -> pandas.DataFrame:
        """The main measures: a row for each, or for a sweep, a column for each and a row for each point."""
        import pandas

        values = self._headlines()
        if not self._model.shape:
            return pandas.DataFrame({"value": values}).rename_axis(columns=self.method)
        frame = pandas.DataFrame({name: np.ravel(value) for name, value in values.items()})
        return frame.rename_axis(index="point", columns=self.method)


class Transient(Measures):
    """Measures at given times, and over (0, t), from `transient`.

    Each is an array of the sweep's shape followed by the shape of `times`.
    """

    def __init__(self, model: Model, times: Floats, at: Solution, over: Solution, method: str = "") -> None:
        super().__init__(model, over, method)
        self._times = times
        self._at = at

    @property
    def times(self) -> Value:
        """The times that were asked for."""
        return plain(self._times)

    @property
    def availability(self) -> Value:
        """A(t), the probability of being up at t."""
        return _at_most_one(self._at.time(np.flatnonzero(~chain_of(self._model).down)))

    @property
    def unavailability(self) -> Value:
        """The probability of being down at t."""
        return _at_most_one(self._at.time(np.flatnonzero(chain_of(self._model).down)))

    def probability(self, states: States) -> Value:
        """The probability of being in `states` at t."""
        return _at_most_one(self._at.time(state_numbers(self._model, states)))

    @property
    def uptime(self) -> Value:
        """The expected up time during (0, t)."""
        return plain(self._time_up())

    @property
    def downtime(self) -> Value:
        """The expected down time during (0, t)."""
        return plain(self._time_down())

    def time_in(self, states: States) -> Value:
        """The expected time in `states` during (0, t), such as a repairer's busy time."""
        return plain(self._time(states))

    def event_count(self, events: Events, states: States | None = None) -> Value:
        """The expected firings of a clock, or of several, during (0, t]: everywhere, or only in `states`."""
        return plain(self._events(events, states))

    def entry_count(self, states: States) -> Value:
        """The expected entries into `states` from outside them during (0, t]."""
        return plain(self._entries(states))

    def table(self) -> pandas.DataFrame:
        """The main measures, with a row for each time, and for each point of a sweep."""
        import pandas

        measures = {name: getattr(self, name) for name in ("availability", "unavailability", "uptime")}
        columns = {"time": np.broadcast_to(self._times, np.shape(measures["uptime"])), **measures}
        frame = pandas.DataFrame({name: np.ravel(column) for name, column in columns.items()})
        return frame.set_index("time").rename_axis(columns=self.method)

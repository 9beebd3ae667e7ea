"""The measures of a solved model.

Every measure is a weighted sum of the time spent in states and of the number of transitions. The exact
solvers and the simulator supply those two, and the names here are the same for all of them.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from reliabkit._sums import ChainSums, Sums, Term, price_of
from reliabkit._sums import Events as Events
from reliabkit._sums import Rewards as Rewards
from reliabkit._values import Floats, Value, plain
from reliabkit.errors import ConvergenceError, ModelError
from reliabkit.model import Model, States
from reliabkit.solvers.solution import Tally

if TYPE_CHECKING:
    import pandas

__all__ = ["SteadyState", "Transient"]

#: The most characters in a cell of a result's table. A formula can have many thousands.
LONGEST_CELL = 200


class Measures:
    """What all results share: rewards and profit, and a table."""

    def __init__(self, model: Model, tally: Tally | Sums, method: str = "") -> None:
        self._model = model
        self._sums = _as_sums(model, tally)
        self._method = method

    @property
    def method(self) -> str:
        """A few words that name the solver which gave this result."""
        return self._method

    def reward(self, rewards: Rewards) -> Value:
        """What is earned if each state pays at its own rate: ``{state: rate}``, or a function of the state.

        It is per unit time in the long run, and the total over (0, t) for a transient result.
        """
        return self._report(self._sums.reward(rewards))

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
        per_event = event_costs or {}
        per_entry = _cost_pairs(entry_costs, "entry_costs")

        def total(sums: Sums) -> Value:
            costs = [Term(cost, sums.time(states)) for states, cost in per_time]
            costs += [Term(cost, sums.events(clock)) for clock, cost in per_event.items()]
            costs += [Term(cost, sums.entries(states)) for states, cost in per_entry]
            losses = [Term(-price_of(cost, "A cost"), amount) for cost, amount in costs]
            income = Term(price_of(revenue, "The revenue"), sums.time_up())
            return sums.total([income, *losses])

        return self._report(self._sums.checked(total))

    def table(self) -> pandas.DataFrame:
        """The main measures as a table."""
        raise NotImplementedError

    def _report(self, value: Value) -> Value:
        return plain(value)

    def __repr__(self) -> str:
        model = repr(self._model)[1:-1]  # without its angle brackets
        return f"<{type(self).__name__} of {model}>"

    def _repr_html_(self) -> str:
        return as_html(self.table())


def _as_sums(model: Model, tally: Tally | Sums) -> Sums:
    return tally if isinstance(tally, Sums) else ChainSums(model, tally)


def as_html(frame: pandas.DataFrame) -> str:
    """A result's table for Jupyter: six digits, the first and last rows of a long one, and text as text."""

    def cell(value: object) -> str:
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        return text if len(text) < LONGEST_CELL else text[:LONGEST_CELL] + " ..."

    table = frame.map(cell).to_html(max_rows=60, max_cols=24, border=0)
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'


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
        pairs.append((states, price_of(cost, "A cost")))
    return pairs


class LongRun(Measures):
    """The long-run measures, whether exact or simulated."""

    @property
    def availability(self) -> Value:
        """The fraction of time in up states."""
        return self._share(self._sums.time_up())

    @property
    def unavailability(self) -> Value:
        """The fraction of time in down states. It is their sum, not ``1 - availability``."""
        return self._share(self._sums.time_down())

    def probability(self, states: States) -> Value:
        """The fraction of time in `states`: a set, a list or a predicate."""
        return self._share(self._sums.time(states))

    @property
    def probabilities(self) -> dict[Hashable, Value]:
        """The fraction of time in each state."""
        return {state: self._share(time) for state, time in self._sums.time_in_each().items()}

    def event_rate(self, events: Events, states: States | None = None) -> Value:
        """Firings per unit time of a clock, or of several: everywhere, or only in `states`."""
        return self._rate(self._sums.events(events, states))

    def entry_rate(self, states: States) -> Value:
        """Entries per unit time into `states` from outside them, such as a repairer's visits."""
        return self._rate(self._sums.entries(states))

    def transition_rate(self, sources: States, targets: States) -> Value:
        """Transitions per unit time from any of `sources` to any of `targets`."""
        return self._rate(self._sums.transitions(sources, targets))

    @property
    def failure_frequency(self) -> Value:
        """System failures per unit time."""
        return self._rate(self._sums.failures())

    @property
    def mean_up_time(self) -> Value:
        """The mean length of a working spell, which is availability / failure frequency."""
        return self._ratio(self._sums.time_up(), self._sums.failures())

    @property
    def mean_down_time(self) -> Value:
        """The mean length of an outage, which is unavailability / failure frequency."""
        return self._ratio(self._sums.time_down(), self._sums.failures())

    def _headlines(self) -> dict[str, Value]:
        """The main measures, without those that this result can't give."""
        values = {}
        for name in "availability", "unavailability", "failure_frequency", "mean_up_time", "mean_down_time":
            with suppress(ModelError):
                values[name.replace("_", " ")] = getattr(self, name)
        return values

    # How a sum is reported: as a fraction of time, a rate or a ratio. A simulation gives each its interval.

    def _share(self, time: Value) -> Value:
        return _at_most_one(time)

    def _rate(self, count: Value) -> Value:
        return self._report(count)

    def _ratio(self, time: Value, count: Value) -> Value:
        """With no failures in the long run, a spell lasts for ever, or does not occur and is given as 0."""
        if isinstance(time, np.ndarray | np.generic):
            if self._sums.underflows(count):
                raise ConvergenceError(
                    "Failures are too rare for floating point. Give the rates as Fractions."
                )
            with np.errstate(all="ignore"):
                return plain(np.where(time == 0, 0.0, time / count))
        if count != 0:
            return time / count
        return time if time == 0 else time * float("inf")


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

    def __init__(
        self, model: Model, times: Floats, at: Tally | Sums, over: Tally | Sums, method: str = ""
    ) -> None:
        super().__init__(model, over, method)
        self._times = times
        self._at = _as_sums(model, at)

    @property
    def times(self) -> Value:
        """The times that were asked for."""
        return plain(self._times)

    @property
    def availability(self) -> Value:
        """A(t), the probability of being up at t."""
        return _at_most_one(self._at.time_up())

    @property
    def unavailability(self) -> Value:
        """The probability of being down at t."""
        return _at_most_one(self._at.time_down())

    def probability(self, states: States) -> Value:
        """The probability of being in `states` at t."""
        return _at_most_one(self._at.time(states))

    @property
    def uptime(self) -> Value:
        """The expected up time during (0, t)."""
        return plain(self._sums.time_up())

    @property
    def downtime(self) -> Value:
        """The expected down time during (0, t)."""
        return plain(self._sums.time_down())

    def time_in(self, states: States) -> Value:
        """The expected time in `states` during (0, t), such as a repairer's busy time."""
        return plain(self._sums.time(states))

    def event_count(self, events: Events, states: States | None = None) -> Value:
        """The expected firings of a clock, or of several, during (0, t]: everywhere, or only in `states`."""
        return plain(self._sums.events(events, states))

    def entry_count(self, states: States) -> Value:
        """The expected entries into `states` from outside them during (0, t]."""
        return plain(self._sums.entries(states))

    def table(self) -> pandas.DataFrame:
        """The main measures, with a row for each time, and for each point of a sweep."""
        import pandas

        measures = {name: getattr(self, name) for name in ("availability", "unavailability", "uptime")}
        columns = {"time": np.broadcast_to(self._times, np.shape(measures["uptime"])), **measures}
        frame = pandas.DataFrame({name: np.ravel(column) for name, column in columns.items()})
        return frame.set_index("time").rename_axis(columns=self.method)

"""The embedded chain of a model: the p_ij and mu_i of the regenerative point technique.

p_ij is the probability that a regeneration in state i is followed by one in state j. Where a general clock
runs, the regenerative solver gives it. Where all are exponential, the stay in i has the mean
mu_i = 1 / (the total rate out of i), and p_ij is mu_i times the rate from i to j.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from reliabkit._values import Value, plain
from reliabkit.errors import ModelError
from reliabkit.model import Model, States
from reliabkit.model._chain import Points
from reliabkit.model._inside import chain_of, state_number, state_numbers
from reliabkit.results import as_html
from reliabkit.solvers import choice, graph, markov, regenerative
from reliabkit.solvers.solution import to_exact

if TYPE_CHECKING:
    import pandas

__all__ = ["EmbeddedChain"]

#: For a regeneration state and another state, both by number: a value at each point of the sweep.
_Table: TypeAlias = dict[int, dict[int, np.ndarray]]


class EmbeddedChain:
    """A model watched only at its regenerations: the instants at which every running clock is new.

    A state is a regeneration state if it can be entered at such an instant. It may be entered at other
    instants too, with a clock still running; those entries belong to the period that is under way.
    """

    def __init__(self, model: Model, max_terms: int) -> None:
        self._model = model
        #: p_ij, and the mean time spent in j between a regeneration in i and the next.
        self._chances: _Table = {}
        self._times: _Table = {}
        chain = replace(chain_of(model), max_terms=max_terms)
        pieces = [(..., chain)] if chain.arithmetic == "formula" else chain.pieces(markov.piece_size(chain))
        for points, piece in pieces:
            embedding = choice.embedding(piece, "An embedded chain")[1]
            self._record(points, embedding)

    def _record(self, points: Points, embedding: regenerative.Embedding) -> None:
        """Enter what was found for some points of the sweep."""
        chain = embedding.chain
        for state in np.flatnonzero(graph.reached(chain)).tolist():
            edges = chain.edges_from.get(state, [])
            weights = [chain.weight[edge] for edge in edges]
            if state in embedding.periods:  # The weights are probabilities already.
                chances = weights
                times = embedding.periods[state].times
            elif edges:  # They are rates.
                sojourn = 1 / sum(weights)
                chances = [rate * sojourn for rate in weights]
                times = {state: sojourn}
            else:
                chances = []
                times = {state: float("inf")}
            targets = chain.target[edges].tolist()
            self._add(self._chances.setdefault(state, {}), points, zip(targets, chances, strict=True))
            self._add(self._times.setdefault(state, {}), points, times.items())

    def _add(self, row: dict[int, np.ndarray], points: Points, values: Iterable[tuple[int, Value]]) -> None:
        for state, value in values:
            if state not in row:
                row[state] = self._zero()
            row[state][points] += value

    def _zero(self) -> np.ndarray:
        chain = chain_of(self._model)
        return np.zeros(chain.points, dtype=float if chain.arithmetic == "float" else object)

    def _sum(self, table: _Table, state: Hashable, states: States) -> Value:
        """The sum over `states` of one row of a table, in the model's own shape and arithmetic."""
        chain = chain_of(self._model)
        start = state_number(self._model, state)
        if start not in table:
            raise ModelError(f"{state!r} is not a regeneration state. Those are {self.states!r:.300}.")
        row = table[start]
        values = [row[other] for other in state_numbers(self._model, states).tolist() if other in row]
        if chain.arithmetic == "float":
            return plain(np.reshape(sum(values, self._zero()), self._model.shape))
        return to_exact(sum(value.item() for value in values), chain)

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The regeneration states that can be reached."""
        names = self._model.states
        return tuple(names[state] for state in sorted(self._times))

    def probability(self, source: Hashable, target: Hashable) -> Value:
        """p_ij: the probability that a regeneration in `source` is followed by one in `target`."""
        return self._sum(self._chances, source, [target])

    def mean_sojourn(self, state: Hashable) -> Value:
        """The mean time from a regeneration in `state` to the next one, wherever that time is spent."""
        return self._sum(self._times, state, list(self._model.states))

    def time_in(self, state: Hashable, states: States) -> Value:
        """The part of `mean_sojourn` that is spent in `states`. Papers write mu_i for ``time_in(i, [i])``."""
        return self._sum(self._times, state, states)

    def table(self) -> pandas.DataFrame:
        """A row for each p_ij that is not zero, with the mean sojourn time of its first state."""
        import pandas

        names = self._model.states
        rows = []
        for i in sorted(self._chances):
            sojourn = self.mean_sojourn(names[i])
            for j in sorted(self._chances[i]):
                rows.append((str(names[i]), str(names[j]), self.probability(names[i], names[j]), sojourn))
        columns = ["from", "to", "probability", "mean sojourn"]
        return pandas.DataFrame(rows, columns=columns).set_index(["from", "to"])

    def __repr__(self) -> str:
        return f"<EmbeddedChain: {len(self._times)} regeneration states of {len(self._model.states)}>"

    def _repr_html_(self) -> str:
        return as_html(self.table())

"""The embedded chain of a model: the p_ij and mu_i of the regenerative point technique."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from reliabkit._values import Value, plain
from reliabkit.errors import ModelError
from reliabkit.model import Model, States
from reliabkit.model._inside import chain_of, state_number, state_numbers
from reliabkit.results import as_html
from reliabkit.solvers import choice, graph, markov, regenerative
from reliabkit.solvers.solution import to_exact

if TYPE_CHECKING:
    import pandas

__all__ = ["EmbeddedChain"]


class EmbeddedChain:
    """A model watched only at its regenerations: the instants at which every running clock is new.

    A state is a regeneration state if it can be entered at such an instant. It may be entered at other
    instants too, with a clock still running; those entries belong to the period that is under way.
    """

    def __init__(self, model: Model, max_terms: int) -> None:
        self._model, chain = model, replace(chain_of(model), max_terms=max_terms)
        pieces = [(..., chain)] if chain.arithmetic == "formula" else chain.pieces(markov.piece_size(chain))
        parts = [(points, choice.embedding(piece, "An embedded chain")[1]) for points, piece in pieces]
        self._chances: dict[int, dict[int, Any]] = {}
        self._times: dict[int, dict[int, Any]] = {}
        for points, embedding in parts:
            self._record(points, embedding)

    def _record(self, points: Any, embedding: regenerative.Embedding) -> None:
        chain = embedding.chain
        rows: dict[int, list[tuple[int, Value]]] = {
            s: [] for s in np.flatnonzero(graph.reached(chain)).tolist()
        }
        for source, target, weight in zip(
            chain.source.tolist(), chain.target.tolist(), chain.weight, strict=True
        ):
            if source in rows:
                rows[source].append((target, weight))
        for state, row in rows.items():
            if state in embedding.periods:
                times = embedding.periods[state].times
            elif row:
                sojourn = 1 / sum(rate for _, rate in row)
                row, times = [(target, rate * sojourn) for target, rate in row], {state: sojourn}
            else:
                row, times = [], {state: float("inf")}
            for table, values in (self._chances, row), (self._times, times.items()):
                entries = table.setdefault(state, {})
                for other, value in values:
                    entries.setdefault(other, self._zero())[points] += value

    def _zero(self) -> Any:
        chain = chain_of(self._model)
        return np.zeros(chain.points, dtype=float if chain.arithmetic == "float" else object)

    def _sum(self, table: dict[int, dict[int, Any]], state: Hashable, states: States) -> Value:
        start, arithmetic = state_number(self._model, state), chain_of(self._model).arithmetic
        if start not in table:
            raise ModelError(f"{state!r} is not a regeneration state. Those are {self.states!r:.300}.")
        row = table[start]
        values = [row[other][()] for other in state_numbers(self._model, states).tolist() if other in row]
        if arithmetic == "float":
            return plain(np.reshape(sum(values, self._zero()), self._model.shape))
        return to_exact(sum(values), chain_of(self._model))

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The regeneration states that can be reached."""
        return tuple(self._model.states[state] for state in sorted(self._times))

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
        rows = [
            (str(names[i]), str(names[j]), self.probability(names[i], names[j]), sojourn)
            for i in sorted(self._chances)
            for sojourn in [self.mean_sojourn(names[i])]
            for j in sorted(self._chances[i])
        ]
        columns = ["from", "to", "probability", "mean sojourn"]
        return pandas.DataFrame(rows, columns=columns).set_index(["from", "to"])

    def __repr__(self) -> str:
        return f"<EmbeddedChain: {len(self._times)} regeneration states of {len(self._model.states)}>"

    def _repr_html_(self) -> str:
        return as_html(self.table())

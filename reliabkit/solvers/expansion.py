"""A bigger chain that stands in for a smaller one, and the way back from its answer."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from reliabkit._values import Floats, Indices
from reliabkit.model._chain import Chain
from reliabkit.solvers.solution import Answer
from reliabkit.solvers.ties import Dispute


@dataclass
class Expansion:
    """Each state of `chain` is a state of `original`, together with something about its clocks."""

    chain: Chain
    original: Chain
    #: The original state of each new state.
    owner: Indices
    #: By a new edge's number: how often one transition along it passes each original edge, by its number.
    passes: Mapping[int, Mapping[int, float]]
    #: Those of the ties that were resolved in making the new chain.
    disputes: Sequence[Dispute] = ()
    has_ties: bool = False

    def collapse(self, answer: Answer) -> Answer:
        """An answer for the bigger chain as one for the original."""
        if np.ndim(answer.times) == 0:  # A time to failure is the same for both.
            return answer
        size = len(self.owner)
        shape = len(self.original.states), size
        merge = sparse.csr_matrix((np.ones(size), (self.owner, np.arange(size))), shape)
        return Answer(
            times=merge @ answer.times,
            fired=self._firings(answer),
            method=answer.method,
            at=None if answer.at is None else merge @ answer.at,
            least=[self.collapse(least) for least in answer.least],
            disputes=[*self.disputes, *map(self._original_dispute, answer.disputes)],
            refusal_of_totals=answer.refusal_of_totals,
        )

    def _firings(self, answer: Answer) -> dict[int, Floats]:
        """The count along each general edge of the original."""
        chain, original = self.chain, self.original
        general_edges = original.number[original.is_general].tolist()
        fired = {number: np.zeros_like(answer.times[0]) for number in general_edges}
        for edge, number in enumerate(chain.number.tolist()):
            for old, times_passed in self.passes.get(number, {}).items():
                if old not in fired:
                    continue
                if chain.is_general[edge]:
                    count = answer.fired.get(number, 0)
                else:
                    count = answer.times[chain.source[edge]] * chain.weight[edge]
                fired[old] += count * times_passed
        return fired

    def _original_dispute(self, dispute: Dispute) -> Dispute:
        difference: dict[int, float] = defaultdict(float)
        for number, change in dispute.difference.items():
            for old, times_passed in self.passes.get(number, {}).items():
                difference[old] += change * times_passed
        return replace(dispute, difference=difference)

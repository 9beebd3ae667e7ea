"""The answer over time for a product of independent chains, from theirs.

The probabilities simply multiply. The totals are integrals of such products, so time is cut into *cells*.
Each factor's own totals say what share of a cell it spends in each state, and those shares are multiplied.
That is exact in a cell where at most one factor has any event. So the cells are cut until the *overlap* in
each is small, which is one factor's expected number of events times another's. Those numbers come from totals
too, so no short outage can hide between two points.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from reliabkit._values import Floats, Indices
from reliabkit.errors import ConvergenceError
from reliabkit.model._chain import Chain
from reliabkit.solvers.product.factors import Factor, factors_of, method_of, share_of_others
from reliabkit.solvers.solution import Answer, Inapplicable

Solver = Callable[[Chain, Floats], Answer]

#: The most overlap in a cell, before the totals are first worked out.
MOST_OVERLAP = 2e-3
#: Then the cells are halved, until a share of the time, or a count beside 1, changes by no more than this. It
#: is a quarter of the bound for a model with a fixed time.
AGREEMENT = 2.5e-4
#: A cell is cut into at most this many pieces at once, since its events may all fall in one of them.
MOST_PIECES = 4
#: Events that can't be kept apart in a cell this short, beside the last time, fall at one instant.
SHORTEST = 1e-7
#: So many cuts take some seconds. The totals are refused if they need more.
MAX_CUTS = 1000
#: They are refused at once if the whole time has more overlap: that of 100 events in each of two factors.
HOPELESS_OVERLAP = 1e4


class _Totals(NamedTuple):
    """A chain's totals, with a column for each of some times."""

    #: A row for each state.
    spent: Floats
    #: A row for each edge, whatever its clock.
    counts: Floats

    def at(self, columns: Indices) -> _Totals:
        return _Totals(self.spent[:, columns], self.counts[:, columns])

    def followed_by(self, other: _Totals) -> _Totals:
        return _Totals(np.hstack([self.spent, other.spent]), np.hstack([self.counts, other.counts]))


def over_time(chain: Chain, times: Floats, solve: Solver) -> Answer:
    """The measures at any times, if the chain is a product. `solve` takes one factor."""
    factors = factors_of(chain)
    ends = np.union1d(times, [0])
    answers = [solve(factor.chain, ends) for factor in factors]
    chances = [answer.at[factor.state] for factor, answer in zip(factors, answers, strict=True)]
    at = np.prod(chances, axis=0)[:, np.searchsorted(ends, times)]
    method = method_of(answers)

    with suppress(Inapplicable, ConvergenceError):
        totals = _Cells(chain, factors, solve, ends, answers).totals_at(times)
        fired = {int(chain.number[edge]): totals.counts[edge] for edge in np.flatnonzero(chain.is_general)}
        return Answer(totals.spent, fired, method, at)
    refusal = (
        "The probabilities are known, but not the totals over time. The model's independent parts have too "
        "many events by then, or have some at the same instant. Use simulate."
    )
    return Answer(np.zeros_like(at), {}, method, at, refusal_of_totals=refusal)


def _totals_of(chain: Chain, answer: Answer) -> _Totals:
    if answer.disputes:
        raise Inapplicable("a count hangs on the order of a tie")
    counts = answer.times[chain.source] * np.array(chain.weight)[:, None]
    for edge in np.flatnonzero(chain.is_general):
        counts[edge] = answer.fired.get(int(chain.number[edge]), 0)
    return _Totals(answer.times, counts)


class _Cells:
    """The ends of the cells, in order from 0, and each factor's totals up to them."""

    def __init__(
        self, chain: Chain, factors: Sequence[Factor], solve: Solver, ends: Floats, answers: Sequence[Answer]
    ) -> None:
        self.chain, self.factors, self.solve = chain, factors, solve
        self.ends = ends
        self.own = [_totals_of(factor.chain, answer) for factor, answer in zip(factors, answers, strict=True)]
        self.most_ends = len(ends) + MAX_CUTS

    def totals_at(self, times: Floats) -> _Totals:
        """The totals of the whole at some of the ends. Cells are cut until those settle, or can't be."""
        self._keep_events_apart()
        before = self._joined(times)
        while True:
            # A count's error in a cell is at most the overlap, so the smallest can't add up to much.
            overlaps = self._overlaps()
            matters = overlaps * len(overlaps) > AGREEMENT
            if not matters.any():
                return before
            self._cut(np.where(matters, 2, 1))
            after = self._joined(times)
            if _agree(before, after, times):
                return after
            before = after

    def _keep_events_apart(self) -> None:
        """Cut the cells until none has too much overlap."""
        overlaps = self._overlaps()
        as_one_cell = np.sqrt(overlaps).sum() ** 2  # Roughly, since an overlap grows as the length squared.
        if as_one_cell > HOPELESS_OVERLAP:
            raise Inapplicable("there are too many events")
        while np.any(overlaps > MOST_OVERLAP):
            # Both numbers of events are shared out among the pieces, so the overlap falls as a square.
            pieces = np.ceil(np.sqrt(overlaps / MOST_OVERLAP)).clip(1, MOST_PIECES)
            self._cut(pieces.astype(np.intp))
            overlaps = self._overlaps()

    def _overlaps(self) -> Floats:
        events = [np.diff(own.counts.sum(axis=0)).clip(0) for own in self.own]
        return np.sum([one * other for one, other in combinations(events, 2)], axis=0)

    def _cut(self, pieces: Indices) -> None:
        """Cut each cell into so many equal pieces."""
        if pieces.sum() >= self.most_ends:
            raise Inapplicable("too many cells are needed")
        is_too_short = np.diff(self.ends) < SHORTEST * self.ends[-1]
        if np.any(pieces[is_too_short] > 1):
            raise Inapplicable("two factors have events at one instant")
        cuts: list[float] = []
        for (low, high), count in zip(pairwise(self.ends), pieces, strict=True):
            cuts.extend(np.linspace(low, high, count + 1)[1:-1])
        self.ends, order = np.unique(np.append(self.ends, cuts), return_index=True)
        for place, factor in enumerate(self.factors):
            answer = self.solve(factor.chain, np.array(cuts))
            at_cuts = _totals_of(factor.chain, answer)
            self.own[place] = self.own[place].followed_by(at_cuts).at(order)

    def _joined(self, times: Floats) -> _Totals:
        """The totals of the whole up to some of the ends."""
        lengths = np.diff(self.ends)
        shares = []
        for factor, own in zip(self.factors, self.own, strict=True):
            shares.append(np.diff(own.spent)[factor.state] / lengths)
        spent = np.prod(shares, axis=0) * lengths

        counts = np.zeros((len(self.chain.source), len(lengths)))
        for place, (factor, own) in enumerate(zip(self.factors, self.own, strict=True)):
            others = share_of_others(shares, place)
            own_counts = dict(zip(factor.chain.number.tolist(), np.diff(own.counts), strict=True))
            for edge, number in factor.stands_for.items():
                counts[edge] = own_counts[number] * others[self.chain.source[edge]]
        at_every_end = _Totals(_running_sums(spent), _running_sums(counts))
        return at_every_end.at(np.searchsorted(self.ends, times))


def _running_sums(by_cell: Floats) -> Floats:
    """The sums up to each end, the first of which is 0. None is left below 0 by the factors' errors."""
    from_zero = np.insert(by_cell, 0, 0, axis=1)
    return np.cumsum(from_zero, axis=1).clip(0)


def _agree(before: _Totals, after: _Totals, times: Floats) -> bool:
    time_moved = np.abs(after.spent - before.spent).sum(axis=0) / 2
    count_changes = np.abs(after.counts - before.counts) / (1 + after.counts)
    return bool(np.all(time_moved <= AGREEMENT * times) and np.all(count_changes <= AGREEMENT))

"""The subordinated chain: the Markov chain that runs while one general clock does, uniformised.

With its generator Q and a rate L above every state's total, it jumps by the matrix P = I + Q / L at the
events of a Poisson process of rate L. If a_k is the chance of k events during the clock's time, and T_k that
of more, then the clock fires in the states of the sum of a_k P^k, and the time spent in them is the sum of
T_k P^k / L. Every term is positive, and stays sparse.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from reliabkit._values import Floats
from reliabkit.solvers.regenerative import events
from reliabkit.solvers.regenerative.events import Chances
from reliabkit.solvers.regenerative.periods import Structure
from reliabkit.solvers.solution import Inapplicable

#: L over the largest total rate. Being above 1 keeps the diagonal of P positive.
RATE_MARGIN = 1.001
#: The a_k are found in chunks: this many at first, and then as many again as there are, up to so many chunks.
FIRST_CHUNK = 128
MAX_CHUNKS = 30
#: The kernel takes twice the terms that leave this tail, and some spare ones, but none beyond the least tail.
#: These decide only the speed, since longer periods are accounted for apart.
KERNEL_TAIL = 1e-7
SPARE_TERMS = 32
LEAST_TAIL = 1e-50
#: The most terms in the kernel, the most entries in it, and the most entries multiplied in one series.
MAX_TERMS = 2048
MAX_ENTRIES = 20_000_000
MAX_WORK = 3e8
#: The fixed cost of a product with P, counted as entries.
STEP_OVERHEAD = 5000
#: Up to this many states a dense kernel is faster: twice as fast at 200, and level at 450.
MAX_DENSE_STATES = 500
#: A series stops when the rest can move no state's time by this share, or by more than nearly underflows.
RTOL = 1e-13
ATOL = 1e-290


@dataclass
class Kernel:
    """The embedded chain's rows for one clock, as far as the first terms of the series give them."""

    #: The number of terms. A period with more events than they cover is *long*.
    terms: int
    #: From each state: the chance of a period that is not long and ends in each state, and of a long one.
    ends: sparse.coo_matrix
    long: Floats


@dataclass
class Totals:
    """Sums over some periods, for each state."""

    times: Floats
    firings: Floats
    #: The number of long periods after which the next begins in this state.
    long_ends: Floats
    #: The time, in all states together, that the series had to place by guess when it ran out of work.
    unplaced: float

    def __add__(self, other: Totals) -> Totals:
        return Totals(
            self.times + other.times,
            self.firings + other.firings,
            self.long_ends + other.long_ends,
            self.unplaced + other.unplaced,
        )


class SubordinatedChain:
    """The chain that runs during one clock. Its matrices have a row and a column for every state."""

    def __init__(self, structure: Structure, clock: int) -> None:
        chain = structure.chain
        n = len(chain.states)
        weight = np.array(chain.weight)

        def matrix(edges: NDArray[np.bool_]) -> sparse.csr_matrix:
            return sparse.csr_matrix((weight[edges], (chain.source[edges], chain.target[edges])), (n, n))

        #: The clock's distribution.
        self.time = chain.general[clock]
        #: The states in which the clock runs.
        self.inside = np.zeros(n, dtype=bool)
        self.inside[chain.source[chain.clock == clock]] = True

        continuing = np.zeros(len(weight), dtype=bool)
        continuing[list(structure.continuing)] = True
        idle = continuing & (chain.source == chain.target)
        moving = self.inside[chain.source] & ~chain.is_general & ~idle
        leaving = np.bincount(chain.source[moving], weight[moving], n)
        fastest = float(leaving.max())
        #: L, the rate of the Poisson events.
        self.rate = RATE_MARGIN * fastest if fastest else 1 / self.time.mean

        staying = np.where(self.inside, 1 - leaving / self.rate, 0.0)
        #: Where an event leads if the period goes on (P), or if it ends the period; and where a firing leads.
        self.jumps = matrix(moving & continuing) / self.rate + sparse.diags(staying)
        self.exits = matrix(moving & ~continuing) / self.rate
        self.fires = matrix(chain.clock == clock)
        self._found: list[Chances] = []

    def _chunks(self) -> Iterator[Chances]:
        """a_k and T_k, for ever more k."""
        first = 0
        for number in range(MAX_CHUNKS):
            last = FIRST_CHUNK * 2**number
            if number == len(self._found):
                self._found.append(events.chances(self.time, self.rate, first, last))
            yield self._found[number]
            first = last

    def terms(self, tail: float, until: float = np.inf) -> Chances:
        """a_k and T_k, up to where more events are as unlikely as `tail`, or can't happen by `until`."""
        exactly = more = np.zeros(0)
        for chunk in self._chunks():
            exactly = np.append(exactly, chunk.exactly)
            more = np.append(more, chunk.more)
            more_in_time = special.gammainc(np.arange(len(more)) + 1, self.rate * until)
            enough = np.minimum(more, more_in_time) <= tail
            if enough.any():
                count = enough.argmax() + 1
                return Chances(exactly[:count], more[:count])
            if len(more) >= MAX_TERMS:
                break
        raise Inapplicable("a general clock spans too many events")

    def _tail_after(self, count: int) -> float:
        """The last T_k of the first `count` terms."""
        for chunk in self._chunks():
            if count <= len(chunk.more):
                break
            count -= len(chunk.more)
        return float(chunk.more[count - 1])

    def kernel(self) -> Kernel:
        """The first terms of the sum of P^k (a_k fires + T_k exits), by Horner's rule."""
        count = min(2 * len(self.terms(KERNEL_TAIL).more) + SPARE_TERMS, MAX_TERMS)
        exactly, more = self.terms(max(LEAST_TAIL, self._tail_after(count)))
        fires, exits = self.fires, self.exits
        if len(self.inside) <= MAX_DENSE_STATES:
            fires, exits = fires.toarray(), exits.toarray()
            ends = np.zeros(fires.shape)
        else:
            ends = sparse.csr_matrix(fires.shape)
        long = np.where(self.inside, more[-1], 0.0)
        for k in reversed(range(len(more))):
            ends = self.jumps @ ends + exactly[k] * fires
            if self.exits.nnz:
                ends = ends + more[k] * exits
            long = self.jumps @ long
            if ends.size > MAX_ENTRIES:
                raise Inapplicable("a general clock spans too many states")
        return Kernel(len(more), sparse.coo_matrix(ends), long)

    def totals(self, starts: Floats, kernel_terms: int) -> Totals:
        """The whole series, for `starts` periods that begin in each state.

        The terms after the first `kernel_terms` belong to the long periods, and give `long_ends`.
        """
        n = len(starts)
        forward = self.jumps.T.tocsr()
        current = np.where(self.inside, starts, 0.0)  # starts P^k
        # Each has two rows: the sum of a_k `current`, which counts firings, and of T_k `current`, events.
        in_kernel, in_long = np.zeros((2, n)), np.zeros((2, n))
        k = 0
        for chunk in self._chunks():
            at_chunk_start = current
            for chances in np.transpose(chunk):
                if chances[0] or chances[1]:  # a_k and T_k
                    sums = in_kernel if k < kernel_terms else in_long
                    sums += chances[:, None] * current
                    current = forward @ current
                k += 1
            # The remaining terms will be added as if `current` stayed as it is. That errs by as much as it
            # may still change, which is unknown until there have been enough steps to reach every state.
            firings_left = chunk.more[-1]
            events_left = events.expected_beyond(self.time, self.rate, k) if firings_left else 0.0
            change = np.abs(current - at_chunk_start) if k >= n else np.full(n, current.max())
            _, events_so_far = in_kernel + in_long
            accurate = events_left * change <= RTOL * events_so_far + ATOL
            settled = accurate[self.inside].all()
            work_after_next_chunk = 2 * k * (forward.nnz + STEP_OVERHEAD)
            if k >= kernel_terms and (settled or work_after_next_chunk > MAX_WORK):
                break

        in_long += np.outer([firings_left, events_left], current)
        firings, all_events = in_kernel + in_long
        long_firings, long_events = in_long
        return Totals(
            times=all_events / self.rate,
            firings=firings,
            long_ends=self.fires.T @ long_firings + self.exits.T @ long_events,
            unplaced=0.0 if settled else events_left * current.sum() / self.rate,
        )

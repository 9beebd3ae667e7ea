"""The long run when one general clock runs at a time, over many states, by uniformisation.

This is the technique of `embedding`, and of the chapter "Repairs with a memory": solve x = x K for the number
of periods x that begin in each state, and add up what those periods do. But the *kernel* K and the times are
sparse series in powers of the subordinated chain, which `subordinated` sums.

The kernel takes only the first terms. Periods with more events are *long*. They are rare, but still matter to
the least likely states, so they all go through one extra state, whose exits are found from the answer until
that no longer changes.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reliabkit._values import Floats, Indices
from reliabkit.model._chain import Chain
from reliabkit.solvers import graph
from reliabkit.solvers.markov import balance
from reliabkit.solvers.regenerative.periods import Structure
from reliabkit.solvers.regenerative.subordinated import Kernel, SubordinatedChain, Totals
from reliabkit.solvers.solution import Answer, Inapplicable

METHOD = "regeneration, by uniformisation"
#: The fewest states in one period for which this beats collocation. The benchmark `many-states` compares
#: them.
MANY = 32
#: The relative error that is stated for every measure.
BOUND = 1e-9
#: The long periods' exits have settled once they move each state's inflow by a hundredth of the bound, or by
#: a number near to underflow. They get this many rounds.
RTOL = 1e-11
ATOL = 1e-270
MAX_ROUNDS = 12
#: An edge with a smaller weight than this is too near to underflow, and is dropped.
LEAST_WEIGHT = 1e-290
#: A state that `Totals.unplaced` might have reached may be wrong by that time, and by the time to come back.
#: The *doubt* allows for both: this many times the unplaced time, for each state of the chain. The way
#: back may pass every state, and has no general bound, so this is a margin: a stay in each may be a thousand
#: times as long. Where `test_many_states.py` cuts the series short, a factor of 1 already covers the error.
DOUBT_PER_STATE = 1e3
#: With more doubt than this, probabilities of 1e-4 would already miss the bound, so collocation is tried.
MAX_DOUBT = 1e-13


class _Edges(NamedTuple):
    """Some edges of the embedded chain."""

    source: Indices
    target: Indices
    weight: Floats


def suits(structure: Structure) -> bool:
    """Whether one general clock runs at a time, and some period spans many states."""
    if len(structure.running) < MANY or any(len(clocks) > 1 for clocks in structure.running.values()):
        return False
    return bool(np.bincount(structure.families()).max() >= MANY)


def long_run(structure: Structure) -> Answer:
    """The long run of a chain at one point."""
    chain = structure.chain
    n = len(chain.states)
    subchains = [SubordinatedChain(structure, clock) for clock in set().union(*structure.running.values())]
    kernels = [subchain.kernel() for subchain in subchains]

    # States with no general clock keep their rates, so that their weights are times.
    markovian = ~np.any([subchain.inside for subchain in subchains], axis=0)
    outside = chain.keep(markovian[chain.source])
    edges = [_Edges(outside.source, outside.target, np.array(outside.weight, dtype=float))]
    edges += [_Edges(kernel.ends.row, kernel.ends.col, kernel.ends.data) for kernel in kernels]
    visits, totals = _with_long_periods(chain, edges, subchains, kernels)

    times = totals.times + np.where(markovian, visits, 0.0)
    scale = 1 / times.sum()
    doubt = DOUBT_PER_STATE * n * totals.unplaced * scale
    if doubt > MAX_DOUBT:
        raise Inapplicable("a general clock has too heavy a tail")
    answer = Answer(times * scale, _edge_counts(chain, totals.firings * scale), METHOD)
    if doubt:
        least_time = doubt / BOUND
        least_counts = dict.fromkeys(answer.fired, least_time * subchains[0].rate)
        answer.least = [Answer(np.full(n, least_time), least_counts)]
    return answer


def _with_long_periods(
    chain: Chain, edges: list[_Edges], subchains: list[SubordinatedChain], kernels: list[Kernel]
) -> tuple[Floats, Totals]:
    """The embedded chain's weights and their periods' totals, once the long periods' exits have settled."""
    n = len(chain.states)
    states, extra_state = np.arange(n), np.full(n, n)
    long = np.sum([kernel.long for kernel in kernels], axis=0)
    visits = _visits(chain, edges)
    assumed_ends = np.zeros(n)
    for _ in range(MAX_ROUNDS):
        totals = Totals(np.zeros(n), np.zeros(n), np.zeros(n), 0.0)
        for subchain, kernel in zip(subchains, kernels, strict=True):
            totals += subchain.totals(visits, kernel.terms)
        ends = totals.long_ends
        inflow = sum(np.bincount(part.target, visits[part.source] * part.weight, n) for part in edges)
        if np.all(np.abs(ends - assumed_ends) <= RTOL * (inflow + ends) + ATOL):
            return visits, totals
        shares = ends / ends.sum()
        detour = [_Edges(states, extra_state, long), _Edges(extra_state, states, shares)]
        visits = _visits(chain, edges + detour)
        assumed_ends = shares * (visits @ long)
    raise Inapplicable("the long periods did not settle")


def _visits(chain: Chain, edges: list[_Edges]) -> Floats:
    """The stationary weights of the states, in a chain of these edges that may have one state more."""
    n = len(chain.states)
    source, target, weight = (np.concatenate(column) for column in zip(*edges, strict=True))
    kept = weight > LEAST_WEIGHT
    embedded = chain.with_edges(source[kept], target[kept], weight[kept].tolist())
    embedded = replace(embedded, states=range(n + 1))
    _, closed_classes = graph.classes(embedded)
    if len(closed_classes) > 1:
        raise Inapplicable("the chain may end in several classes")
    return balance.long_run(embedded)[:n]


def _edge_counts(chain: Chain, firings: Floats) -> dict[int, float]:
    """The count along each general edge, by its number: the firings in its source, times its probability."""
    general = np.flatnonzero(chain.is_general)
    counts = firings[chain.source[general]] * np.array(chain.weight)[general]
    return dict(zip(chain.number[general].tolist(), counts, strict=True))

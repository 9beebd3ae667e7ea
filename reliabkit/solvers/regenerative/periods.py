"""Finds the regeneration states of a model, or the reason why it has too few.

A transition is a regeneration if no general clock keeps its age across it. Between two regenerations, every
running general clock must have started at the first of them. So a transition that keeps one clock's age and
starts another is beyond this family of solvers, as is a clock that pauses or changes speed.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from graphlib import TopologicalSorter

import numpy as np

from reliabkit._values import Indices
from reliabkit.model._chain import NO_CLOCKS, Chain
from reliabkit.solvers import graph
from reliabkit.solvers.solution import Inapplicable
from reliabkit.solvers.ties import Dispute


@dataclass
class Structure:
    """How a chain's time divides into periods, each of which runs from one regeneration to the next."""

    #: The chain, without the edges that can't be reached.
    chain: Chain
    #: The general clocks of each state that has any.
    running: dict[int, frozenset[int]]
    #: The edges out of each of those states.
    edges: dict[int, list[int]]
    #: The edges across which the period goes on.
    continuing: set[int]
    #: The states with general clocks in which a period can begin.
    starts: list[int]
    #: The estimated error allowed on one panel, relative to each integral. The true error is usually far
    #: smaller.
    tolerance: float = 1e-10
    #: Those of the ties that solving the periods has met.
    disputes: list[Dispute] = field(default_factory=list)

    def blocks(self) -> list[list[int]]:
        """The states that can reach each other within a period, each block after those that lead to it."""
        chain, inner = self.chain, np.array(sorted(self.continuing), dtype=np.intp)
        label = graph.components(len(chain.states), chain.source[inner], chain.target[inner])
        members: dict[int, list[int]] = {}
        for state in self.running:
            members.setdefault(label[state], []).append(state)
        order: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(members, ()))
        for before, after in zip(label[chain.source[inner]], label[chain.target[inner]], strict=True):
            if before != after:
                order.add(after, before)
        return [members[block] for block in order.static_order()]

    def families(self) -> Indices:
        """A label for each state, shared by the states between which a period can pass."""
        chain, inner = self.chain, np.array(sorted(self.continuing), dtype=np.intp)
        ends = np.concatenate([chain.source[inner], chain.target[inner]])
        return graph.components(len(chain.states), ends, np.roll(ends, len(inner)))

    def groups(self) -> dict[frozenset[int], list[list[int]]]:
        """The blocks, grouped so that no period crosses groups, by the clocks that their periods use."""
        label = self.families()
        clocks: dict[int, frozenset[int]] = {}
        for state, running in self.running.items():
            clocks[label[state]] = clocks.get(label[state], running) | running
        groups: dict[frozenset[int], list[list[int]]] = {}
        for block in self.blocks():
            groups.setdefault(clocks[label[block[0]]], []).append(block)
        return groups

    def names(self, clocks: frozenset[int]) -> str:
        """Clocks' names, for a message."""
        return " and ".join(repr(self.chain.clock_names[clock]) for clock in sorted(clocks))


def analyse(chain: Chain) -> Structure:
    """The periods of a chain whose weights are all positive."""
    chain = graph.trimmed(chain)
    source, target = chain.source.tolist(), chain.target.tolist()
    running, starts = chain.running, set(chain.initial)
    found = Structure(chain, running, {}, set(), [])
    left = set(source)
    for state, uneven in chain.speed:
        if state in running:
            name = chain.clock_names[uneven]
            raise Inapplicable(f"clock {name!r} has a speed of its own in state {chain.states[state]!r}")
    for edge, kept in enumerate(chain.kept):
        before, after = running.get(source[edge], NO_CLOCKS), running.get(target[edge], NO_CLOCKS)
        kept = kept & before if target[edge] in left else NO_CLOCKS
        if before:
            found.edges.setdefault(source[edge], []).append(edge)
        if not kept:
            starts.add(target[edge])
        elif kept == after:
            found.continuing.add(edge)
        else:
            where = f"in state {chain.states[target[edge]]!r}, entered from {chain.states[source[edge]]!r},"
            raise Inapplicable(
                f"{where} {found.names(kept - after)} is paused"
                if kept - after
                else f"{where} the non-exponential clocks have different ages "
                f"({found.names(kept)} already running, {found.names(after - kept)} starting afresh)"
            )
    found.starts = sorted(starts & running.keys())
    return found

"""Finds the regeneration states of a model, or the reason why it has too few.

A transition is a regeneration if no general clock keeps its age across it. Between two regenerations, every
running general clock must have started at the first of them. So a transition that keeps one clock's age and
starts another is beyond this family of solvers, as is a clock that pauses or changes speed. See "What only
looks regenerative", in the chapter "Repairs with a memory".
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cache, partial
from graphlib import TopologicalSorter

import numpy as np

from reliabkit._values import Indices, Value
from reliabkit.model._chain import NO_CLOCKS, Chain
from reliabkit.solvers import graph
from reliabkit.solvers.regenerative.speeds import without_speeds
from reliabkit.solvers.solution import Inapplicable
from reliabkit.solvers.ties import Dispute


@dataclass
class Period:
    """The expected time in each state, and firings of each (state, clock), until the next regeneration."""

    times: dict[int, Value] = field(default_factory=dict)
    firings: dict[tuple[int, int], Value] = field(default_factory=dict)

    def set(self, state: int, clock: int | None, value: Value) -> None:
        """Record a clock's firings in a state, or with no clock, the time there."""
        if clock is None:
            self.times[state] = value
        else:
            self.firings[state, clock] = value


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

    def at(self, points: slice | Indices) -> Structure:
        """The same periods at some points of the sweep. It shares the list of disputes."""
        return replace(self, chain=self.chain.at(points))

    def _continuing_ends(self) -> tuple[Indices, Indices]:
        """The sources and the targets of the edges across which a period goes on."""
        edges = np.array(sorted(self.continuing), dtype=np.intp)
        return self.chain.source[edges], self.chain.target[edges]

    def blocks(self) -> list[list[int]]:
        """The states that can reach each other within a period, each block after those that lead to it."""
        source, target = self._continuing_ends()
        label = graph.components(len(self.chain.states), source, target)
        members: dict[int, list[int]] = {}
        for state in self.running:
            members.setdefault(label[state], []).append(state)
        order: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(members, ()))
        for before, after in zip(label[source], label[target], strict=True):
            if before != after:
                order.add(after, before)
        return [members[block] for block in order.static_order()]

    def families(self) -> Indices:
        """A label for each state, shared by the states between which a period can pass, either way."""
        source, target = self._continuing_ends()
        return graph.components(len(self.chain.states), np.append(source, target), np.append(target, source))

    def groups(self) -> dict[frozenset[int], list[list[int]]]:
        """The blocks, grouped so that no period crosses groups, by the clocks that their periods use."""
        family = self.families()
        clocks: dict[int, frozenset[int]] = {}
        for state, running in self.running.items():
            clocks[family[state]] = clocks.get(family[state], running) | running
        groups: dict[frozenset[int], list[list[int]]] = {}
        for block in self.blocks():
            used = clocks[family[block[0]]]
            groups.setdefault(used, []).append(block)
        return groups

    def names(self, clocks: frozenset[int]) -> str:
        """Clocks' names, for a message."""
        return " and ".join(repr(self.chain.clock_names[clock]) for clock in sorted(clocks))


def analyse(chain: Chain) -> Structure:
    """The periods of a chain whose weights are all positive."""
    chain = without_speeds(graph.trimmed(chain))
    running = chain.running
    structure = Structure(chain, running, edges={}, continuing=set(), starts=[])
    sources, targets = chain.source.tolist(), chain.target.tolist()
    has_exit = set(sources)
    regenerations = set(chain.initial)
    resuming = cache(partial(_resuming, chain))
    for edge, (source, target) in enumerate(zip(sources, targets, strict=True)):
        before = running.get(source, NO_CLOCKS)
        after = running.get(target, NO_CLOCKS)
        if before:
            structure.edges.setdefault(source, []).append(edge)
        # No age matters in a state that is never left.
        kept = chain.kept[edge] & before if target in has_exit else NO_CLOCKS
        # Nor does that of a paused clock which will start afresh.
        kept -= {clock for clock in kept - after if target not in resuming(clock)}
        if not kept:
            regenerations.add(target)
        elif kept == after:
            structure.continuing.add(edge)
        else:
            where = f"in state {chain.states[target]!r}, entered from {chain.states[source]!r},"
            raise Inapplicable(f"{where} {_obstacle(structure, kept, after)}")
    structure.starts = sorted(regenerations & running.keys())
    return structure


def _resuming(chain: Chain, clock: int) -> set[int]:
    """The states in which a clock runs, or from which it can come to run without losing its age."""
    sources: dict[int, list[int]] = {}
    for source, target, kept in zip(chain.source.tolist(), chain.target.tolist(), chain.kept, strict=True):
        if clock in kept:
            sources.setdefault(target, []).append(source)
    waiting = [state for state, running in chain.running.items() if clock in running]
    found = set()
    while waiting:
        state = waiting.pop()
        found.add(state)
        waiting += sources.pop(state, [])
    return found


def _obstacle(structure: Structure, kept: frozenset[int], running: frozenset[int]) -> str:
    """Why a period can't go on into a state, where the clocks that run are not those that kept their ages."""
    paused = kept - running
    if paused:
        return f"{structure.names(paused)} is paused"
    return (
        "the non-exponential clocks have different ages "
        f"({structure.names(kept)} already running, {structure.names(running - kept)} starting afresh)"
    )

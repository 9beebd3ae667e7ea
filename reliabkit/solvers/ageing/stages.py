"""Replaces clocks by their exponential stages, which leaves a bigger chain with fewer general clocks.

This is "The method of stages" in the chapter "When units age". A state of the new chain is a node of the old
one, together with a stage for each replaced clock. The rates between two nodes are a Kronecker product, with
one factor for each clock. For phase-type clocks this is exact.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reliabkit._values import Floats, Indices
from reliabkit.distributions._inside import stages_of
from reliabkit.model._chain import Chain
from reliabkit.solvers import graph
from reliabkit.solvers.ageing.nodes import Move, Node, unfold
from reliabkit.solvers.ageing.rational import Stages
from reliabkit.solvers.expansion import Expansion
from reliabkit.solvers.solution import Inapplicable

#: The most states of an expansion: if it is a Markov chain, and if it keeps general clocks, which cost more.
MAX_MARKOV_STATES, MAX_GENERAL_STATES = 300_000, 1500
#: In place of an edge of the original chain, for a change of stage; and in place of a clock, for a bare rate.
NO_EDGE = NO_CLOCK = -1


class _Entries(NamedTuple):
    """The entries of a matrix that are not 0."""

    rows: Indices
    columns: Indices
    values: Floats


class _Edges(NamedTuple):
    """Edges of the bigger chain."""

    source: Indices
    target: Indices
    weight: Floats
    #: The edge of the original chain that each one stands for.
    origin: Indices


def exact_stages(chain: Chain) -> Expansion:
    """The chain at one point with its phase-type clocks replaced, if it has any, and they are few enough."""
    chain = graph.trimmed(chain)
    stages = {}
    for clock in chain.used:
        found = stages_of(chain.general[clock])
        if found is not None:
            stages[clock] = Stages(*found)
    if not stages:
        raise Inapplicable("no clock is phase-type")
    is_markov = len(stages) == len(chain.used)
    return expand(chain, stages, MAX_MARKOV_STATES if is_markov else MAX_GENERAL_STATES)


def expand(chain: Chain, stages: Mapping[int, Stages], max_states: int) -> Expansion:
    """The chain at one point with these clocks replaced, if it has no more than `max_states`."""
    nodes = unfold(chain, frozenset(stages))
    sizes = [math.prod(len(stages[clock].initial) for clock in node.clocks) for node in nodes]
    if sum(sizes) > max_states:
        raise Inapplicable(f"the stages make {sum(sizes):,} states")
    first_states = np.cumsum([0, *sizes])
    owner = np.repeat([node.state for node in nodes], sizes)  # the old state of each new one

    blocks = _edges(chain, nodes, stages, first_states)
    edges = _Edges(*(np.concatenate(column) for column in zip(*blocks, strict=True)))
    bigger = replace(
        chain.with_edges(edges.source, edges.target, edges.weight.tolist()),
        states=[chain.states[state] for state in owner.tolist()],
        initial=_initial(chain, nodes, stages, first_states),
        down=chain.down[owner],
    )
    remaining = [clock for clock in chain.general if clock not in stages]
    if remaining:
        bigger = _with_clocks(bigger, chain, remaining, owner, edges.origin)
        if chain.likeness is not None:
            bigger = replace(bigger, likeness=_likeness(chain.likeness, nodes, sizes))

    # The edges that pass the same one of the original share a dict.
    once = [{number: 1.0} for number in chain.number.tolist()]
    passes = {new: once[old] for new, old in enumerate(edges.origin.tolist()) if old != NO_EDGE}
    return Expansion(bigger, chain, owner, passes)


def _edges(
    chain: Chain, nodes: list[Node], stages: Mapping[int, Stages], first_states: Indices
) -> Iterator[_Edges]:
    """The edges of the bigger chain, in a block for each clock of a node and for each of its moves."""
    for k, node in enumerate(nodes):
        first = first_states[k]
        for clock in node.clocks:
            rows, columns, rates = _kronecker(_change_of_stage(node, clock, stages))
            yield _Edges(first + rows, first + columns, rates, np.full(len(rows), NO_EDGE))
        for move in node.moves:
            rows, columns, rates = _kronecker(_transition(node, move, nodes[move.target], stages))
            targets = first_states[move.target] + columns
            weights = rates * chain.weight[move.edge]
            yield _Edges(first + rows, targets, weights, np.full(len(rows), move.edge))


def _change_of_stage(node: Node, changing: int, stages: Mapping[int, Stages]) -> list[Floats]:
    """The factors for one clock passing to another stage, while the others keep theirs."""
    factors = []
    for clock, speed in node.speeds.items():
        initial, rates = stages[clock]
        factors.append(speed * rates[:, :-1] if clock == changing else np.eye(len(initial)))
    return factors


def _transition(source: Node, move: Move, target: Node, stages: Mapping[int, Stages]) -> list[Floats]:
    """The factors for a move. A clock keeps its stage, or else it may end, and may start afresh."""
    factors = []
    for clock in sorted({*source.clocks, *target.clocks}):
        initial, rates = stages[clock]
        if clock in move.kept:
            factors.append(np.eye(len(initial)))
            continue
        if clock == move.fired:
            ending = rates[:, -1] * source.speeds[clock]
        elif clock in source.clocks:  # It is stopped, in whichever stage.
            ending = np.ones(len(initial))
        else:
            ending = np.ones(1)
        starting = initial if clock in target.clocks else np.ones(1)
        factors.append(np.outer(ending, starting))
    return factors


def _kronecker(factors: list[Floats]) -> _Entries:
    """The Kronecker product of matrices."""
    rows = np.zeros(1, np.intp)
    columns = np.zeros(1, np.intp)
    values = np.ones(1)
    for factor in factors:
        height, width = factor.shape
        i, j = np.nonzero(factor)
        rows = (rows[:, None] * height + i).ravel()
        columns = (columns[:, None] * width + j).ravel()
        values = np.outer(values, factor[i, j]).ravel()
    return _Entries(rows, columns, values)


def _initial(
    chain: Chain, nodes: list[Node], stages: Mapping[int, Stages], first_states: Indices
) -> dict[int, float]:
    """The chance of starting in each state of the bigger chain."""
    initial: dict[int, float] = {}
    for k, chance in enumerate(chain.initial.values()):
        starts = _kronecker([stages[clock].initial[None] for clock in nodes[k].clocks])
        states = first_states[k] + starts.columns
        chances = chance * starts.values
        initial.update(zip(states.tolist(), chances.tolist(), strict=True))
    return initial


def _with_clocks(bigger: Chain, chain: Chain, clocks: list[int], owner: Indices, origin: Indices) -> Chain:
    """The bigger chain with these general clocks of the original, which restart, pause and run as before."""
    restart = {}
    numbers = chain.number.tolist()
    for new, old in enumerate(origin.tolist()):
        if old != NO_EDGE and numbers[old] in chain.restart:
            restart[new] = chain.restart[numbers[old]]
    paused, speed = {}, {}
    for new, old in enumerate(owner.tolist()):
        if old in chain.paused:
            paused[new] = chain.paused[old]
        for clock in clocks:
            if (old, clock) in chain.speed:
                speed[new, clock] = chain.speed[old, clock]
    return replace(
        bigger,
        general={clock: chain.general[clock] for clock in clocks},
        clock=np.where(origin != NO_EDGE, chain.clock[origin], NO_CLOCK),
        restart=restart,
        paused=paused,
        speed=speed,
    )


def _likeness(of_states: Sequence[Hashable], nodes: list[Node], sizes: list[int]) -> list[Hashable]:
    """Two new states are alike if their old ones are, and their clocks are in the same stages."""
    likeness: list[Hashable] = []
    for node, size in zip(nodes, sizes, strict=True):
        likeness += [(of_states[node.state], place) for place in range(size)]
    return likeness

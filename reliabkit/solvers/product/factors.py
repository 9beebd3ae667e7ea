"""Finds the independent chains, the *factors*, of which a chain is the product.

The names of the states are not read. Events of different factors can happen in either order, and lead to the
same state: they make a square in the diagram. So the edges are first sorted into groups by their squares.
That is only a guess, and each group is then checked to behave alike whatever the others do.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from reliabkit._values import Floats, Indices
from reliabkit.model._chain import NO_CLOCKS, Chain
from reliabkit.solvers import graph
from reliabkit.solvers.solution import BY_PARTS, Answer, Inapplicable, methods

#: A chain with more edges is not searched, so that its refusal stays quick. Nine units have 4,608.
MAX_EDGES = 5000


@dataclass
class Factor:
    """One of the independent chains."""

    chain: Chain
    #: For each state of the whole, this factor's state.
    state: Indices
    #: For each of this factor's edges in the whole: the number of the edge in `chain` that stands for it.
    stands_for: dict[int, int]


def factors_of(chain: Chain) -> list[Factor]:
    """The factors of a trimmed chain at one point, if it has several."""
    if len(chain.initial) > 1 or len(chain.source) > MAX_EDGES:
        raise Inapplicable("the chain is too large, or starts at random")
    one, other = np.array(list(_links(chain))).T
    group = graph.islands(len(chain.source), one, other)
    if group.max() == 0:
        raise Inapplicable("the chain is all of one piece")
    factors = [_factor(chain, group == label) for label in range(group.max() + 1)]

    reached = np.flatnonzero(graph.reached(chain))
    combinations = {tuple(factor.state[state] for factor in factors) for state in reached}
    if len(combinations) < len(reached):
        raise Inapplicable("a state says more than the states of the factors do")
    return factors


def share_of_others(shares: list[Floats], place: int) -> Floats:
    """The product of all the factors' shares of time, but for that of the one at `place`."""
    return np.prod(shares[:place] + shares[place + 1 :], axis=0)


def method_of(answers: Sequence[Answer]) -> str:
    """The name of the method of the whole, from the factors' answers."""
    return methods([BY_PARTS, *(answer.method for answer in answers)])


def _links(chain: Chain) -> Iterator[tuple[int, int]]:
    """Pairs of edges that must belong to one factor."""
    first_edge_of: dict[int, int] = {}
    for edge in np.flatnonzero(chain.is_general).tolist():
        yield edge, first_edge_of.setdefault(int(chain.clock[edge]), edge)

    squares = _Squares(chain)
    for edge, (source, target) in enumerate(zip(chain.source.tolist(), chain.target.tolist(), strict=True)):
        opened = set(chain.edges_from.get(target, ()))  # What remains of these is possible only after `edge`.
        for rival in chain.edges_from[source]:
            opposites = [] if rival == edge else squares.opposites(rival, across=edge)
            opened.difference_update(opposites)
            if not opposites:
                yield rival, edge
            elif len(opposites) == 1:  # With equal rates there may be several, and then nothing is known.
                yield rival, opposites[0]
        for follower in opened:
            yield follower, edge


class _Squares:
    """Finds where two events lead to the same state in either order."""

    def __init__(self, chain: Chain) -> None:
        self.target: list[int] = chain.target.tolist()
        self.event = list(zip(chain.clock.tolist(), chain.weight, strict=True))
        #: By a state and an event: the edge to each target.
        self.edges: dict[tuple[int, Hashable], dict[int, int]] = {}
        for edge, source in enumerate(chain.source.tolist()):
            self.edges.setdefault((source, self.event[edge]), {})[self.target[edge]] = edge

    def opposites(self, edge: int, across: int) -> list[int]:
        """The edges that may do what `edge` does, once `across` has happened."""
        afterwards = self.edges.get((self.target[across], self.event[edge]), {})
        other_order = self.edges.get((self.target[edge], self.event[across]), {})
        return [later for corner, later in afterwards.items() if corner in other_order]


def _factor(chain: Chain, is_own: NDArray[np.bool_]) -> Factor:
    """The chain of a group of edges. Its states are the sets of states that the other edges join."""
    own_state = graph.islands(len(chain.states), chain.source[~is_own], chain.target[~is_own])
    clocks = chain.used.intersection(chain.clock[is_own].tolist())
    for edge in np.flatnonzero(~is_own).tolist():
        held_before = chain.held.get(int(chain.source[edge]), NO_CLOCKS) & clocks
        if held_before - chain.kept[edge]:
            raise Inapplicable("an event of one group restarts a clock of another")

    def move(edge: int) -> tuple[int, int, float, list[int]]:
        kept = sorted(chain.kept[edge] & clocks)
        return own_state[chain.target[edge]], chain.clock[edge], chain.weight[edge], kept

    def own_edges(state: int) -> list[int]:
        return sorted((edge for edge in chain.edges_from.get(state, ()) if is_own[edge]), key=move)

    def behaviour(state: int) -> tuple[object, ...]:
        moves = [move(edge) for edge in own_edges(state)]
        speeds = {clock: chain.speed.get((state, clock), 1) for clock in clocks}
        return moves, speeds, chain.paused.get(state, NO_CLOCKS) & clocks

    examples: dict[int, int] = {}
    stands_for: dict[int, int] = {}
    for state in np.flatnonzero(graph.reached(chain)).tolist():
        example = examples.setdefault(int(own_state[state]), state)
        if behaviour(state) != behaviour(example):
            raise Inapplicable("the events of one group depend on the state of another")
        for edge, like in zip(own_edges(state), own_edges(example), strict=True):
            stands_for[edge] = int(chain.number[like])

    is_example = np.isin(chain.source, list(examples.values()))
    small = _renumbered(chain.keep(is_own & is_example), own_state, examples, clocks)
    return Factor(small, own_state, stands_for)


def _renumbered(chain: Chain, own_state: Indices, examples: dict[int, int], clocks: frozenset[int]) -> Chain:
    """The edges of some example states, as a chain on the factor's own states. None of those is down."""
    size = own_state.max() + 1
    paused = {new: chain.paused.get(old, NO_CLOCKS) & clocks for new, old in examples.items()}
    speed = {
        (int(own_state[state]), clock): pace
        for (state, clock), pace in chain.speed.items()
        if clock in clocks and state in examples.values()
    }
    return replace(
        chain,
        states=range(size),
        initial={int(own_state[state]): chance for state, chance in chain.initial.items()},
        down=np.full(size, False),
        source=own_state[chain.source],
        target=own_state[chain.target],
        general={clock: chain.general[clock] for clock in clocks},
        paused={state: held for state, held in paused.items() if held},
        speed=speed,
        likeness=None,
    )

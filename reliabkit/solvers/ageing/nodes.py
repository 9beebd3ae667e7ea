"""Which clocks have an age in each state, and what each transition does to them.

A paused clock has an age only if it has run before, so one state may come with different sets of ages. We
call a state together with such a set a *node*.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from reliabkit.model._chain import NO_CLOCKS, Chain


class Entrance(NamedTuple):
    """A way into a node: its number, and the clocks that arrive with their ages. Its other clocks are new."""

    node: int
    kept: tuple[int, ...]


class Move(NamedTuple):
    """An edge of the chain, taken from one node to another."""

    edge: int
    target: int
    #: The clock that fires, if it is one of those followed, and those that keep their ages.
    fired: int | None
    kept: tuple[int, ...]

    @property
    def entrance(self) -> Entrance:
        """How it enters its target."""
        return Entrance(self.target, self.kept)


@dataclass
class Node:
    """A state, with the followed clocks that run there, or are paused there and have an age."""

    state: int
    #: The speed of each clock, in the order of their numbers. It is 0 if the clock is paused.
    speeds: dict[int, float]
    moves: list[Move] = field(default_factory=list)

    @cached_property
    def clocks(self) -> tuple[int, ...]:
        """The clocks that have an age."""
        return tuple(self.speeds)

    @property
    def running(self) -> list[int]:
        """The clocks that are not paused."""
        return [clock for clock, speed in self.speeds.items() if speed]


def unfold(chain: Chain, followed: frozenset[int]) -> list[Node]:
    """The nodes that can be reached, for the ages of the `followed` clocks. The initial ones come first."""
    nodes: list[Node] = []
    numbers: dict[tuple[int, frozenset[int]], int] = {}

    def number(state: int, kept: frozenset[int]) -> int:
        """Of the node that is entered with these clocks. A new one is added to the list."""
        running = chain.running.get(state, NO_CLOCKS) & followed
        clocks = running | kept
        if (state, clocks) not in numbers:
            numbers[state, clocks] = len(nodes)
            speeds = dict.fromkeys(sorted(clocks), 0.0)
            for clock in running:
                speeds[clock] = chain.speed.get((state, clock), 1.0)
            nodes.append(Node(state, speeds))
        return numbers[state, clocks]

    for state in chain.initial:
        number(state, NO_CLOCKS)
    for node in nodes:  # grows as new ones are met
        for edge in chain.edges_from.get(node.state, ()):
            target = int(chain.target[edge])
            is_absorbing = target not in chain.edges_from
            kept = NO_CLOCKS if is_absorbing else chain.kept[edge].intersection(node.clocks)
            clock = int(chain.clock[edge])
            fired = clock if clock in followed else None
            node.moves.append(Move(edge, number(target, kept), fired, tuple(sorted(kept))))
    return nodes


def entrances(chain: Chain, nodes: list[Node]) -> set[Entrance]:
    """Each way into a node, by a move or at the start."""
    by_moves = {move.entrance for node in nodes for move in node.moves}
    at_start = {Entrance(k, ()) for k in range(len(chain.initial))}
    return by_moves | at_start

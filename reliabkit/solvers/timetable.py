"""Fixed clocks that no random event starts, such as periodic tests.

They can only fire at instants that are known beforehand. Between two of those the model is a Markov chain,
whose nodes are a state together with the time left on its clocks, and at each instant one matrix moves the
nodes that are due. The timetable usually repeats, and then powers of one cycle's matrix reach any time at
once. Nothing is subtracted, so small probabilities keep their digits.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np

from reliabkit._flow import binary, flow, repeat
from reliabkit._values import Floats
from reliabkit.distributions import Deterministic
from reliabkit.model._chain import NO_CLOCKS, Chain
from reliabkit.solvers import graph
from reliabkit.solvers.lockstep import in_ticks
from reliabkit.solvers.markov import balance
from reliabkit.solvers.solution import Answer, Inapplicable
from reliabkit.solvers.ties import Ties

METHOD = "a timetable of fixed clocks"
#: The most nodes in a stretch, the most stretches, and the most that their sizes cubed may add up to.
NODES, STRETCHES, WORK = 1500, 3000, 1e10

#: A state, and each of its clocks with the ticks that it has left.
Node = tuple[int, tuple[tuple[int, int], ...]]


@dataclass
class Stretch:
    """The time from one instant of the timetable to the next."""

    ticks: int
    rates: Floats
    #: Which state each node is in.
    states: Floats
    #: At the end: where each node goes, and its count along each general edge.
    jump: Floats
    counts: Floats


class Timetable:
    """The stretches of a chain at one point, until they repeat or pass the time `until`."""

    def __init__(self, chain: Chain, until: float = math.inf) -> None:
        self.chain = chain = graph.trimmed(chain)
        used = set().union(*chain.running.values())
        if not all(isinstance(chain.general[clock], Deterministic) for clock in used):
            raise Inapplicable("not every general clock is fixed")
        if any(c in used for _, c in chain.speed) or any(used & clocks for clocks in chain.paused.values()):
            raise Inapplicable("a fixed clock pauses or changes speed")
        for edge in np.flatnonzero(~chain.is_general).tolist():
            if not chain.running.get(int(chain.target[edge]), NO_CLOCKS) <= chain.kept[edge]:
                raise Inapplicable("a random event starts a fixed clock")
        self.tick, self._lengths = in_ticks(chain, used)
        self._ties = Ties(chain)
        self.numbers: list[int] = chain.number[chain.is_general].tolist()
        self._column = {number: column for column, number in enumerate(self.numbers)}

        first = {self._node(state, {}, NO_CLOCKS): chance for state, chance in chain.initial.items()}
        nodes, work, now = self._closed(set(first)), 0.0, 0
        self.start = np.array([first.get(node, 0.0) for node in nodes])
        self.stretches: list[Stretch] = []
        seen: dict[tuple[Node, ...], int] = {}
        while nodes not in seen and now * self.tick <= until * (1 + 1e-11):
            seen[nodes], work = len(seen), work + len(nodes) ** 3
            if len(seen) > STRETCHES or work > WORK:
                raise Inapplicable("the timetable of the fixed clocks is too long")
            stretch, nodes = self._stretch(nodes)
            self.stretches.append(stretch)
            now += stretch.ticks
        #: The stretches before this one come only once.
        self.lead = seen.get(nodes, len(seen))

    def _node(self, state: int, left: dict[int, int], kept: frozenset[int]) -> Node:
        clocks = sorted(self.chain.running.get(state, ()))
        return state, tuple((c, left[c] if c in kept else self._lengths[c]) for c in clocks)

    def _moves(self, node: Node) -> Iterator[tuple[Node, float]]:
        """Where the exponential clocks lead from a node, and at what rates."""
        chain, left = self.chain, dict(node[1])
        for edge in chain.edges_from.get(node[0], ()):
            if not chain.is_general[edge]:
                yield self._node(int(chain.target[edge]), left, chain.kept[edge]), chain.weight[edge]

    def _closed(self, nodes: set[Node]) -> tuple[Node, ...]:
        """These nodes, and all to which exponential clocks lead from them."""
        queue = list(nodes)
        for node in queue:
            new = {target for target, _ in self._moves(node)} - nodes
            nodes |= new
            queue += new
            if len(nodes) > NODES:
                raise Inapplicable("the timetable of the fixed clocks has too many states")
        return tuple(sorted(nodes))

    def _stretch(self, nodes: tuple[Node, ...]) -> tuple[Stretch, tuple[Node, ...]]:
        n, place = len(nodes), {node: k for k, node in enumerate(nodes)}
        ticks = min((left for _, clocks in nodes for _, left in clocks), default=max(self._lengths.values()))
        rates, counts = np.zeros((n, n)), np.zeros((n, len(self.numbers)))
        moves: list[tuple[int, Node, float]] = []
        for k, node in enumerate(nodes):
            for target, rate in self._moves(node):
                rates[k, place[target]] += rate * (target != node)
            later = {clock: left - ticks for clock, left in node[1]}
            due = [clock for clock, left in later.items() if left == 0]
            resolution = self._ties.resolve(node[0], due)
            for outcome, chance in resolution.chances.items():
                moves.append((k, self._node(outcome.state, later, outcome.aged), chance))
            for number, count in resolution.counts.items():
                counts[k, self._column[number]] = count
        following = self._closed({target for _, target, _ in moves})
        jump, place = np.zeros((n, len(following))), {node: k for k, node in enumerate(following)}
        for k, target, chance in moves:
            jump[k, place[target]] += chance
        states = 1.0 * (np.array([state for state, _ in nodes])[:, None] == np.arange(len(self.chain.states)))
        return Stretch(ticks, rates, states, jump, counts), following

    def across(self, stretches: list[Stretch], at: Floats) -> tuple[Floats, Floats]:
        """Where each row of `at` is after these stretches, and its times in states followed by its counts."""
        gain = np.zeros((len(at), len(self.chain.states) + len(self.numbers)))
        for stretch in stretches:
            at, times = flow(stretch.rates, at, np.full(len(at), float(stretch.ticks * self.tick)))
            at, gain = at @ stretch.jump, gain + np.hstack([times @ stretch.states, at @ stretch.counts])
        return at, gain

    def cycle(self) -> tuple[Floats, Floats]:
        """The matrix of one cycle, and what each node gains in it."""
        return self.across(self.stretches[self.lead :], np.eye(len(self.stretches[self.lead].rates)))

    def answer(self, gains: Floats) -> Answer:
        """Times and counts, taken apart."""
        n = len(self.chain.states)
        return Answer(
            gains[:n], dict(zip(self.numbers, gains[n:], strict=True)), METHOD, disputes=self._ties.disputes
        )


def over_time(chain: Chain, times: Floats) -> Answer:
    """At an instant of the timetable, the value is the one just after the clocks have fired."""
    table = Timetable(chain, float(times.max()))
    stretches, lead = table.stretches, table.lead
    ends = [0, *accumulate(stretch.ticks for stretch in stretches)]
    shortest = float(min(stretch.ticks for stretch in stretches) * table.tick)
    cycles, places, offsets = [], np.empty(len(times), dtype=np.intp), np.empty(len(times))
    for k, time in enumerate(times.tolist()):
        slack = Fraction(min(1e-12 * time, max(1e-6 * shortest, 4e-16 * time), shortest / 4))
        ticks = (Fraction(time) + slack) / table.tick
        count = int((ticks - ends[lead]) // (ends[-1] - ends[lead])) if ticks >= ends[-1] else 0
        ticks -= count * (ends[-1] - ends[lead])
        places[k] = bisect_right(ends, ticks) - 1
        offset = (ticks - ends[places[k]]) * table.tick - slack
        offsets[k] = offset if offset > min(slack, Fraction(4e-16 * time)) else 0
        cycles.append(count)

    n = len(chain.states)
    found, gains = np.empty((len(times), n)), np.zeros((len(times), n + len(table.numbers)))
    waiting, at = np.arange(len(times)), np.tile(table.start, (len(times), 1))
    for place, stretch in enumerate(stretches):
        if place == lead and any(cycles):
            digits = binary([cycles[k] for k in waiting])
            at, gains[waiting] = repeat(*table.cycle(), at, gains[waiting], digits)
        here = places[waiting] == place
        if here.any():
            now, over = flow(stretch.rates, at[here], offsets[waiting[here]])
            found[waiting[here]] = now @ stretch.states
            gains[waiting[here], :n] += over @ stretch.states
        waiting = waiting[~here]
        if not len(waiting):
            break
        at, gain = table.across([stretch], at[~here])
        gains[waiting] += gain
    return replace(table.answer(gains.T), at=found.T)


def _embedded(table: Timetable) -> tuple[Chain, Floats, Floats]:
    """The chain from cycle to cycle, each node's gains in a cycle, and the gains before the first."""
    start, before = table.across(table.stretches[: table.lead], table.start[None])
    step, gain = table.cycle()
    source, target = np.nonzero(step)
    nodes = table.stretches[table.lead].states.argmax(axis=1)
    chain = replace(
        table.chain.with_edges(source, target, step[source, target].tolist()),
        states=nodes.tolist(),
        initial={k: chance for k, chance in enumerate(start[0].tolist()) if chance},
        down=table.chain.down[nodes],
    )
    return chain, gain, before[0]


def _dense(chain: Chain) -> Any:
    """For weights of either sign, which elimination doesn't take: the generator as a matrix."""
    matrix = np.zeros((len(chain.states),) * 2)
    matrix[chain.source, chain.target] = np.where(chain.source != chain.target, chain.weight, 0)
    return matrix - np.diag(matrix.sum(axis=1))


def long_run(chain: Chain) -> Answer:
    """The averages over a cycle, in the long run."""
    table = Timetable(chain)
    embedded, gain, _ = _embedded(table)
    if min(chain.weight) >= 0:
        visits = balance.long_run(embedded)
    else:
        n = len(gain)
        visits = np.linalg.lstsq(np.vstack([_dense(embedded).T, np.ones(n)]), np.eye(1, n + 1, n)[0], None)[0]
    gains = visits @ gain
    return table.answer(gains / gains[: len(chain.states)].sum())


def time_to_failure(chain: Chain) -> float:
    """The mean time until a down state, for a chain that stops there."""
    embedded, gain, before = _embedded(Timetable(chain))
    up = np.flatnonzero(~chain.down)
    hold = gain[:, up].sum(axis=1)
    if min(chain.weight) >= 0:
        return before[up].sum() + balance.time_to_failure(replace(embedded, hold=hold.tolist()).until_down())
    alive = ~embedded.down
    later = np.linalg.solve(-_dense(embedded)[np.ix_(alive, alive)], hold[alive])
    return before[up].sum() + embedded.start[alive] @ later

"""Fixed clocks that run in lockstep, replaced by one timer.

Two fixed clocks that start together stay a known time apart, and so does any that starts when one of them
fires. Such a group needs only one clock, its *timer*, which runs until the first member is due. The times
that the others will then have left become part of the state. So clocks of 8 and 10 hours that start together
are a timer of 8 hours, followed by one of 2.

This is exact. It leaves fewer clocks that run at once, and it finds every tie within a group.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import count
from typing import NamedTuple

import numpy as np

from reliabkit.distributions import Deterministic
from reliabkit.model._chain import NO_CLOCKS, Chain
from reliabkit.solvers import graph
from reliabkit.solvers.expansion import Expansion
from reliabkit.solvers.solution import Inapplicable
from reliabkit.solvers.ties import Ties

#: The most states. That is enough for a daily and a yearly test of a system that has eight.
MAX_STATES = 3000
#: A ratio of two times is taken for a fraction if that has no greater denominator, and fits to the rounding
#: of a few multiplications. By chance, fewer than one ratio in 500 does.
MAX_DENOMINATOR = 10**6
LAST_DIGITS = 1e-15


def in_ticks(chain: Chain, clocks: Iterable[int]) -> tuple[Fraction, dict[int, int]]:
    """A short time, the *tick*, and each of these fixed clocks as a whole number of ticks."""
    exact: dict[int, Fraction] = {}
    for clock in sorted(clocks, key=lambda clock: chain.general[clock].mean):
        exact[clock] = as_fraction(chain.general[clock].mean, units=[*exact.values(), Fraction(1)])
    tick = Fraction(1, math.lcm(*(time.denominator for time in exact.values())))
    return tick, {clock: int(time / tick) for clock, time in exact.items()}


def as_fraction(time: float, units: list[Fraction]) -> Fraction:
    """The number that a float stands for, so that three times 0.1 is 0.3, in any unit of time."""
    for unit in units:
        simple = (Fraction(time) / unit).limit_denominator(MAX_DENOMINATOR) * unit
        if abs(simple - Fraction(time)) <= LAST_DIGITS * time:
            return simple
    decimal = Fraction(f"{time:.15g}")
    return decimal if abs(decimal - Fraction(time)) <= LAST_DIGITS * time else Fraction(time)


class Timer(NamedTuple):
    """The one clock of a group."""

    #: Its number among the new chain's clocks.
    clock: int
    #: Each member of the group, with the ticks that it will have left when the timer fires.
    members: tuple[tuple[int, int], ...]


class Node(NamedTuple):
    """A state of the new chain."""

    state: int
    timers: frozenset[Timer]


class Step(NamedTuple):
    """An edge of the new chain."""

    target: Node
    clock: int
    weight: float
    #: The general clocks that keep their ages, timers among them.
    kept: frozenset[int]
    #: How often it passes each edge of the original.
    passes: Mapping[int, float]


def merge(chain: Chain) -> Expansion:
    """The chain at one point, with a timer for each group of fixed clocks."""
    return _Merger(graph.trimmed(chain)).expansion()


class _Merger:
    """Explores the new chain, from the initial states."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.ties = Ties(chain)
        self.fixed = frozenset(c for c in chain.used if isinstance(chain.general[c], Deterministic))
        if all(len(held & self.fixed) < 2 for held in chain.held.values()):
            raise Inapplicable("no two fixed clocks run at once")
        self.tick, self.lengths = in_ticks(chain, self.fixed)
        #: Each timer's number, by the member that it waits for, its ticks, and its place among alike timers.
        self.timers: dict[tuple[int, int, int], int] = {}

    def expansion(self) -> Expansion:
        """The new chain, and the way back."""
        nodes = [self._node(state, [], {}) for state in self.chain.initial]
        numbers = {node: number for number, node in enumerate(nodes)}
        steps: list[tuple[int, int, Step]] = []
        for source, node in enumerate(nodes):  # The list grows as new nodes are met.
            for step in self._steps(node):
                if step.target not in numbers:
                    numbers[step.target] = len(nodes)
                    nodes.append(step.target)
                steps.append((source, numbers[step.target], step))
            if len(nodes) > MAX_STATES:
                raise Inapplicable("the fixed clocks can be out of step in too many ways")
        if all(len(timer.members) == 1 for node in nodes for timer in node.timers):
            raise Inapplicable("no two fixed clocks are in step")
        owner = np.array([node.state for node in nodes])
        passes = {number: step.passes for number, (_, _, step) in enumerate(steps)}
        merged = self._new_chain(nodes, steps)
        return Expansion(merged, self.chain, owner, passes, self.ties.disputes, self.ties.any_met)

    def _steps(self, node: Node) -> Iterator[Step]:
        chain = self.chain
        for edge in chain.edges_from.get(node.state, ()):
            clock = int(chain.clock[edge])
            if clock not in self.fixed:
                target, kept = self._arrive(int(chain.target[edge]), chain.kept[edge], node.timers, {})
                yield Step(target, clock, chain.weight[edge], kept, {int(chain.number[edge]): 1.0})
        for timer in sorted(node.timers):
            if self._timer_speed(node.state, timer):
                yield from self._firing(node, timer)

    def _firing(self, node: Node, timer: Timer) -> Iterator[Step]:
        """The steps when a timer fires. No member is due then if the one that it waited for has stopped."""
        due = [clock for clock, left in timer.members if left == 0]
        resolution = self.ties.resolve(node.state, due)
        for outcome, chance in resolution.chances.items():
            ticks_left = {clock: left for clock, left in timer.members if clock in outcome.aged}
            target, kept = self._arrive(outcome.state, outcome.aged, node.timers - {timer}, ticks_left)
            yield Step(target, timer.clock, chance, kept, resolution.counts)

    def _arrive(
        self, state: int, aged: frozenset[int], timers: frozenset[Timer], ticks_left: dict[int, int]
    ) -> tuple[Node, frozenset[int]]:
        """The node that is reached if only the clocks in `aged` go on, and the new chain's clocks that do."""
        if state not in self.chain.edges_from:
            return Node(state, frozenset()), NO_CLOCKS
        going_on = []
        for timer in timers:
            members = tuple((clock, left) for clock, left in timer.members if clock in aged)
            if members:
                going_on.append(Timer(timer.clock, members))
        kept = (aged - self.fixed) | {timer.clock for timer in going_on}
        return self._node(state, going_on, ticks_left), kept

    def _node(self, state: int, going_on: list[Timer], ticks_left: dict[int, int]) -> Node:
        """Give new timers to the clocks in `ticks_left`, and to the fixed clocks that start in `state`."""
        has_timer = {clock for timer in going_on for clock, _ in timer.members}
        starting = (self.chain.running.get(state, NO_CLOCKS) & self.fixed) - has_timer
        ticks_left = {clock: self.lengths[clock] for clock in starting} | ticks_left
        by_speed: dict[float, dict[int, int]] = defaultdict(dict)
        for clock in sorted(ticks_left):
            by_speed[self._speed(state, clock)][clock] = ticks_left[clock]
        timers = list(going_on)
        for group in by_speed.values():
            timers.append(self._new_timer(group, in_use={timer.clock for timer in timers}))
        return Node(state, frozenset(timers))

    def _new_timer(self, ticks_left: dict[int, int], in_use: set[int]) -> Timer:
        soonest = min(ticks_left, key=ticks_left.__getitem__)
        ticks = ticks_left[soonest]
        if ticks == 0:
            raise Inapplicable("a fixed clock is paused at the instant when it is due")
        members = tuple((clock, left - ticks) for clock, left in ticks_left.items())
        for place in count():
            next_free = len(self.chain.clock_names) + len(self.timers)
            number = self.timers.setdefault((soonest, ticks, place), next_free)
            if number not in in_use:
                break
        return Timer(number, members)

    def _speed(self, state: int, clock: int) -> float:
        """How fast a clock ages in a state, which is 0 if it is paused."""
        if clock not in self.chain.running.get(state, NO_CLOCKS):
            return 0.0
        return self.chain.speed.get((state, clock), 1.0)

    def _timer_speed(self, state: int, timer: Timer) -> float:
        speeds = {self._speed(state, clock) for clock, _ in timer.members}
        if len(speeds) > 1:
            raise Inapplicable("a pause or a change of speed takes fixed clocks out of step")
        return speeds.pop()

    def _new_chain(self, nodes: list[Node], steps: list[tuple[int, int, Step]]) -> Chain:
        chain = self.chain
        general = {clock: time for clock, time in chain.general.items() if clock not in self.fixed}
        for (_, ticks, _), number in self.timers.items():
            general[number] = Deterministic(value=float(ticks * self.tick))
        held: list[frozenset[int]] = []
        paused: dict[int, frozenset[int]] = {}
        speed: dict[tuple[int, int], float] = {}
        for number, node in enumerate(nodes):
            others = chain.held.get(node.state, NO_CLOCKS) - self.fixed
            speeds = {clock: self._speed(node.state, clock) for clock in others}
            speeds |= {timer.clock: self._timer_speed(node.state, timer) for timer in node.timers}
            held.append(frozenset(speeds))
            paused[number] = frozenset(clock for clock in speeds if speeds[clock] == 0)
            speed |= {(number, clock): factor for clock, factor in speeds.items() if factor not in (0, 1)}
        sources = [source for source, _, _ in steps]
        targets = [target for _, target, _ in steps]
        return replace(
            chain.with_edges(sources, targets, [step.weight for _, _, step in steps]),
            states=[chain.states[node.state] for node in nodes],
            initial=dict(enumerate(chain.initial.values())),
            down=chain.down[[node.state for node in nodes]],
            clock=np.array([step.clock for _, _, step in steps], dtype=np.intp),
            clock_names=[*chain.clock_names, *(chain.clock_names[soonest] for soonest, _, _ in self.timers)],
            general=general,
            restart={number: held[target] - step.kept for number, (_, target, step) in enumerate(steps)},
            paused={number: clocks for number, clocks in paused.items() if clocks},
            speed=speed,
        )

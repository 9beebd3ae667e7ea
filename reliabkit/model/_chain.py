"""A model in the form that solvers read: numbered states, and one edge for each branch of each transition."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from reliabkit._values import Floats, Indices, Value, pick
from reliabkit.distributions import Distribution
from reliabkit.distributions._inside import breaks_of, with_parameters

MAX_TERMS = 2000
NO_CLOCKS = frozenset[int]()


@dataclass(frozen=True, eq=False)
class Chain:
    """Edges as parallel arrays. A sweep is flat here: each swept value is an array of `size` points."""

    states: Sequence[Hashable]
    #: The probability of each state in which the chain may start.
    initial: dict[int, Value]
    down: NDArray[np.bool_]
    source: Indices
    target: Indices
    #: The rate times the branch probability; on a general clock's edge, the probability alone.
    weight: list[Value]
    #: The edge's place in `clock_names`, or -1 for a bare rate.
    clock: Indices
    #: The edge's number in the whole model, which it keeps when others are dropped.
    number: Indices
    arithmetic: Literal["float", "fraction", "formula"] = "float"
    #: Whether formulas are only the means to a float, as with float rates and an `Arbitrary` clock.
    inexact: bool = False
    #: The limit on the size of a solution in fractions or formulas.
    max_terms: int = MAX_TERMS
    #: The number of points in the sweep, or None if there is no sweep.
    size: int | None = None
    clock_names: Sequence[str] = ()
    #: The clocks that are not exponential.
    general: dict[int, Distribution] = field(default_factory=dict)
    #: The clocks that an edge restarts, by the edge's number.
    restart: dict[int, frozenset[int]] = field(default_factory=dict)
    #: The clocks that are paused in a state, and the speed of a general clock in a state where it is not 1.
    paused: dict[int, frozenset[int]] = field(default_factory=dict)
    speed: dict[tuple[int, int], Value] = field(default_factory=dict)
    #: In an embedded chain, whose weights are probabilities: the mean time that each state is held.
    hold: list[Value] | None = None
    #: The order in which fixed clocks fire if they are due together.
    precedence: tuple[int, ...] = ()
    #: A label for each state, shared by states that differ only in how alike units are numbered.
    likeness: Sequence[Hashable] | None = None
    #: Whether only the time of the first failure is asked for, so that all down states are as one.
    stops_at_failure: bool = False

    @cached_property
    def is_general(self) -> NDArray[np.bool_]:
        """Which edges are on a general clock."""
        general = np.zeros(len(self.clock_names) + 1, dtype=bool)
        general[list(self.general)] = True
        return general[self.clock]

    @property
    def has_bounded_clock(self) -> bool:
        """Whether some clock has a least or a greatest time, so that an edge may never win its race."""
        return any(
            np.any(breaks_of(time)[0]) or np.any(breaks_of(time)[-1]) for time in self.general.values()
        )

    @property
    def points(self) -> tuple[int, ...]:
        """The shape of one value."""
        return () if self.size is None else (self.size,)

    @property
    def start(self) -> Floats:
        """The initial probabilities, as a vector."""
        vector = np.zeros(len(self.states))
        vector[list(self.initial)] = list(self.initial.values())
        return vector

    @cached_property
    def running(self) -> dict[int, frozenset[int]]:
        """The general clocks that run in each state that has any."""
        found: dict[int, frozenset[int]] = {}
        general = self.is_general
        for state, clock in zip(self.source[general].tolist(), self.clock[general].tolist(), strict=True):
            found[state] = found.get(state, NO_CLOCKS) | {clock}
        return found

    @cached_property
    def used(self) -> frozenset[int]:
        """The general clocks that run in some state."""
        return NO_CLOCKS.union(*self.running.values())

    @cached_property
    def held(self) -> dict[int, frozenset[int]]:
        """The general clocks that run or are paused in each state that has any."""
        held = dict(self.running)
        for state, clocks in self.paused.items():
            held[state] = held.get(state, NO_CLOCKS).union(clocks & self.general.keys())
        return held

    @cached_property
    def edges_from(self) -> dict[int, list[int]]:
        """The edges out of each state that has any."""
        edges: dict[int, list[int]] = {}
        for edge, state in enumerate(self.source.tolist()):
            edges.setdefault(state, []).append(edge)
        return edges

    @cached_property
    def kept(self) -> list[frozenset[int]]:
        """For each edge, the general clocks that run or are paused on both sides, and keep their ages."""
        held = self.held
        edges = zip(*(a.tolist() for a in (self.source, self.target, self.clock, self.number)), strict=True)
        return [
            (held.get(source, NO_CLOCKS) & held.get(target, NO_CLOCKS)).difference(
                (clock,), self.restart.get(number, ())
            )
            for source, target, clock, number in edges
        ]

    def has_strays(self) -> bool:
        """Whether an up state has no way out and another no way in, as when rates were taken for states."""
        n = len(self.states)
        if (self.clock >= 0).any() or ((np.bincount(self.source, minlength=n) > 0) | self.down).all():
            return False
        chain = self if self.size == 0 else self.without_zeros()
        return len({*chain.target[chain.target != chain.source].tolist(), *self.initial}) < n

    def keep(self, edges: NDArray[np.bool_]) -> Chain:
        """The chain with only these edges."""
        if edges.all():
            return self
        kept = np.flatnonzero(edges)
        return replace(
            self,
            source=self.source[kept],
            target=self.target[kept],
            weight=[self.weight[edge] for edge in kept.tolist()],
            clock=self.clock[kept],
            number=self.number[kept],
        )

    def with_edges(self, source: Any, target: Any, weight: list[Value]) -> Chain:
        """A chain with these exponential edges in place of its own."""
        return replace(
            self,
            source=np.asarray(source, dtype=np.intp),
            target=np.asarray(target, dtype=np.intp),
            weight=weight,
            clock=np.full(len(weight), -1, dtype=np.intp),
            number=np.arange(len(weight)),
            general={},
            restart={},
            paused={},
            speed={},
            likeness=None,
        )

    def restarted(self, rate: float) -> Chain:
        """The chain that stops at its first down state, and starts again from there at `rate`."""
        chain, stops = self.until_down(), np.flatnonzero(self.down)
        count, starts = len(stops) * len(self.initial), np.array(list(self.initial), dtype=np.intp)
        return replace(
            chain,
            source=np.append(chain.source, stops.repeat(len(starts))),
            target=np.append(chain.target, np.tile(starts, len(stops))),
            weight=chain.weight + [rate * chance for chance in self.initial.values()] * len(stops),
            clock=np.append(chain.clock, np.full(count, -1, dtype=np.intp)),
            number=np.append(chain.number, -1 - np.arange(count)),
            paused={state: clocks for state, clocks in self.paused.items() if not self.down[state]},
        )

    def until_down(self) -> Chain:
        """The chain that stops at its first down state."""
        return replace(self.keep(~self.down[self.source]), stops_at_failure=True)

    def at(self, points: int | slice | Indices) -> Chain:
        """The chain at one point of its sweep, or at some."""
        assert self.size is not None
        if isinstance(points, slice):
            size: int | None = len(range(self.size)[points])
        else:
            size = None if isinstance(points, int) else len(points)
        return replace(
            self,
            size=size,
            weight=[pick(weight, points) for weight in self.weight],
            general={c: with_parameters(time, lambda v: pick(v, points)) for c, time in self.general.items()},
            speed={place: pick(factor, points) for place, factor in self.speed.items()},
            hold=self.hold and [pick(time, points) for time in self.hold],
        )

    def pieces(self, most: int) -> Iterator[tuple[Any, Chain]]:
        """Split the sweep into pieces of at most `most` points, and drop the edges of zero weight from each.

        Points fall into different pieces if different weights are zero, so solvers see positive ones only.
        Yields the index of the piece's points (an ellipsis if there is no sweep) and its chain.
        """
        if self.size is None:
            yield ..., self.without_zeros()
            return
        stride = math.ceil(self.size / math.ceil(self.size / most)) if self.size else 1
        for start in range(0, self.size, stride):
            block = slice(start, start + stride)
            chain = self if stride == self.size else self.at(block)
            swept = {id(w): w for w in chain.weight if isinstance(w, np.ndarray)}
            zeros = [w == 0 for w in swept.values() if w.min() == 0]
            if not zeros:
                yield block, chain.without_zeros()
                continue
            pattern = np.unique(np.packbits(zeros, axis=0), axis=1, return_inverse=True)[1].ravel()
            for label in range(pattern.max() + 1):
                points = np.flatnonzero(pattern == label)
                yield start + points, chain.at(points).without_zeros()

    def without_zeros(self) -> Chain:
        """The chain without the edges whose weight is zero, at the first point if this is a sweep."""
        if self.size is None and self.arithmetic == "float":
            return self.keep(np.array(self.weight, dtype=float) != 0)
        first = (w[0] if isinstance(w, np.ndarray) else w for w in self.weight)
        return self.keep(np.array([bool(w) for w in first], dtype=bool))

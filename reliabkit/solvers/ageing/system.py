"""A model whose general clocks have been fitted, as one linear system that is never written out.

Each node holds the tensor product of its clocks' states. While the system stays there, that moves by the
Kronecker sum of their matrices, each times its speed. A transition contracts the clocks that end, and appends
those that start. What passes between nodes, the flows, therefore involves only the clocks that keep their
ages, and is far smaller than the whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from reliabkit.model._chain import Chain
from reliabkit.solvers.ageing.nodes import Node
from reliabkit.solvers.ageing.rational import Fit

#: Starting on one level of a back-substitution takes as long as passing over this many numbers.
LEVEL_COST = 130


def outer(vectors: Sequence[Any]) -> Any:
    """The tensor product of vectors, flat."""
    return reduce(lambda left, right: np.multiply.outer(left, right).ravel(), vectors, np.ones(1))


def size(nodes: list[Node], fits: Mapping[int, Fit]) -> int:
    """How many numbers the whole system holds."""
    return sum(math.prod(len(fits[clock].poles) for clock in node.clocks) for node in nodes)


class System:
    """The state vector is sorted by the sum of each entry's indices, so that a back-substitution can take
    all entries with the same sum at once."""

    def __init__(self, chain: Chain, nodes: list[Node], fits: Mapping[int, Fit]) -> None:
        self.nodes, self.fits = nodes, fits
        self._shapes = [tuple(len(fits[clock].poles) for clock in node.clocks) for node in nodes]
        self._first = np.cumsum([0, *map(math.prod, self._shapes)])
        self.size = int(self._first[-1])
        self._lay_out(chain)
        #: How many numbers have been passed over so far, as a measure of time that is the same on any
        #: machine.
        self.work = 0.0

        #: Where each flow begins in the vector of flows, by its target and the clocks that it keeps.
        self.slots: dict[tuple[int, tuple[int, ...]], int] = {}
        #: The row of `measures` for the firings of each node's clock. The first rows are the nodes' masses.
        self.firings: dict[tuple[int, int], int] = {}
        self.flows, leave, enter, measures = 0, [], [], []
        for k, node in enumerate(nodes):
            measures.append(self._entries(k, k, (), self._ends(node, None)))
            for clock in (c for c, speed in zip(node.clocks, node.speeds, strict=True) if speed):
                row = self.firings[k, clock] = len(nodes) + len(self.firings)
                measures.append(self._entries(k, row, (), self._ends(node, clock)))
            for move in node.moves:
                if move.target == k and move.kept == node.clocks:
                    continue
                if (slot := (move.target, move.kept)) not in self.slots:
                    self.slots[slot] = self.flows
                    starts = [fits[clock].start for clock in nodes[move.target].clocks]
                    enter.append(self._entries(move.target, self.flows, move.kept, starts))
                    self.flows += math.prod(len(fits[clock].poles) for clock in move.kept)
                ends = self._ends(node, move.fired)
                leave.append(self._entries(k, self.slots[slot], move.kept, ends, chain.weight[move.edge]))
        #: From a state vector to the flows out of it; from flows to what they add; and to masses and firings.
        self.leave, self.enter = self._matrix(leave, self.flows), self._matrix(enter, self.flows).T
        self.measures = self._matrix(measures, len(nodes) + len(self.firings))
        self.start = np.zeros(self.size, dtype=complex)
        for k, chance in enumerate(chain.initial.values()):
            self.start[self._places(k)] = chance * outer([fits[clock].start for clock in nodes[k].clocks])

    def _places(self, k: int) -> Any:
        return self._place[self._first[k] : self._first[k + 1]]

    def _lay_out(self, chain: Chain) -> None:
        depth, n = max(1, *map(len, self._shapes)), self.size
        indices = {
            shape: np.indices(shape, np.int32).reshape(len(shape), math.prod(shape))
            for shape in set(self._shapes)
        }
        level = np.concatenate([indices[shape].sum(axis=0, dtype=np.int16) for shape in self._shapes])
        order = np.argsort(level, kind="stable")
        self._place = np.empty(n, dtype=np.int32)
        self._place[order] = np.arange(n)
        # For each axis: where the entry before this one along the axis keeps its running sum, and b there.
        before, start = np.full((depth, n), n, dtype=np.intp), np.zeros((depth, n))
        self._decay = np.empty(n, dtype=complex)
        for k, (node, shape) in enumerate(zip(self.nodes, self._shapes, strict=True)):
            places = self._places(k)
            moving = (m for m in node.moves if m.fired is None and (m.target, m.kept) != (k, node.clocks))
            decay = np.full(len(places), sum(chain.weight[move.edge] for move in moving), dtype=complex)
            for axis, (clock, speed) in enumerate(zip(node.clocks, node.speeds, strict=True)):
                index = indices[shape][axis]
                before[axis, places] = np.where(index, np.roll(places, math.prod(shape[axis + 1 :])), n)
                start[axis, places] = (speed**0.5 * self.fits[clock].start)[index]
                decay -= (speed * self.fits[clock].poles)[index]
            self._decay[places] = decay
        before += (n + 1) * np.arange(depth)[:, None]
        ends = np.cumsum(np.bincount(level)).tolist()
        parts = map(slice, [0, *ends], ends)
        self._levels = [(part, before[:, part].copy(), start[:, part].astype(complex)) for part in parts]

    def _ends(self, node: Node, fired: int | None) -> list[Any]:
        """What each of a node's clocks is contracted with, if it ends."""
        return [
            self.fits[clock].firing * speed if clock == fired else self.fits[clock].survival
            for clock, speed in zip(node.clocks, node.speeds, strict=True)
        ]

    def _entries(self, k: int, row: int, kept: tuple[int, ...], vectors: list[Any], weight: float = 1) -> Any:
        """The matrix, from `row` on, that contracts node k's clocks with vectors, but for the kept."""
        rows: Any = np.zeros(1, dtype=np.int32)
        factors = [np.full(1, weight)]
        for clock, vector in zip(self.nodes[k].clocks, vectors, strict=True):
            n = len(vector)
            rows = (
                (rows[:, None] * n + np.arange(n, dtype=np.int32)).ravel()
                if clock in kept
                else rows.repeat(n)
            )
            factors.append(np.ones(n) if clock in kept else vector)
        return rows + row, self._places(k), outer(factors)

    def _matrix(self, parts: list[Any], height: int) -> Any:
        rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        return sparse.coo_matrix((values, (rows, columns)), shape=(height, self.size), dtype=complex)

    def resolvent(self, shift: float) -> Callable[[Any], Any]:
        """The function from what enters the nodes to what they hold, discounted at the rate `shift`."""
        inverse = 1 / (self._decay + shift)
        sums = np.zeros((len(self._levels[0][1]), self.size + 1), dtype=complex)
        levels = [(part, before, start, inverse[part], sums[:, part]) for part, before, start in self._levels]

        def stay(vector: Any) -> Any:
            self.work += self.size + LEVEL_COST * len(levels)
            for part, before, start, factor, out in levels:
                earlier, here = sums.take(before), vector[part]
                here -= (earlier * start).sum(axis=0)
                here *= factor
                np.add(earlier, here * start, out=out)
            return vector

        return stay

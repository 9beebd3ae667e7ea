"""A model whose general clocks have been fitted, as one linear system dx/dt = xA that is never written out.

The chapter "When units age" builds A in full, under "Join the clocks". Each node holds the tensor product of
its clocks' states. While the system stays there, that moves by the Kronecker sum of their matrices T, each
times its speed. A transition contracts the clocks that end, and appends those that start. So

    A = K + leave enter,

where K is triangular, and holds what happens during the stays. `leave` takes x to the *flows*, which are what
passes between nodes, and `enter` puts them in. A flow involves only the clocks that keep their ages, so the
flows are far fewer than the entries of x. The code stores every matrix transposed, to act on columns.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from reliabkit._values import Floats, Indices
from reliabkit.model._chain import Chain
from reliabkit.solvers.ageing.nodes import Entrance, Move, Node
from reliabkit.solvers.ageing.rational import Complexes, Fit
from reliabkit.solvers.solution import Answer

#: Starting on one layer of a substitution takes as long as passing over this many numbers.
LAYER_COST = 130


def outer(vectors: Iterable[Floats | Complexes]) -> Complexes:
    """The tensor product of vectors, flat. It is real if they all are."""
    product: NDArray = np.ones(1)
    for vector in vectors:
        product = np.multiply.outer(product, vector).ravel()
    return product


def size(nodes: list[Node], fits: Mapping[int, Fit]) -> int:
    """How many numbers the whole system holds."""
    return sum(math.prod(_shape(node.clocks, fits)) for node in nodes)


def _shape(clocks: tuple[int, ...], fits: Mapping[int, Fit]) -> tuple[int, ...]:
    """The number of stages of each clock."""
    return tuple(len(fits[clock].poles) for clock in clocks)


class _Block(NamedTuple):
    """Some entries of a sparse matrix."""

    rows: NDArray[np.integer]
    columns: NDArray[np.int32]
    values: Complexes


class _Layer(NamedTuple):
    """The entries of x whose stages have the same sum. Each depends only on the layer before."""

    part: slice
    #: With a row for each axis: where the running sum of the stage before is kept, and b for this stage.
    before: Indices
    b: Complexes


class System:
    """The linear system of a chain's nodes, for one fit of each clock.

    x is sorted by layers, and not by nodes, so that a substitution can take a whole layer at once.
    """

    def __init__(self, chain: Chain, nodes: list[Node], fits: Mapping[int, Fit]) -> None:
        self.chain, self.nodes, self.fits = chain, nodes, fits
        self.size = size(nodes, fits)
        #: How many numbers have been passed over so far: a measure of time that is the same on any machine.
        self.work = 0.0

        stages = self._stages()
        layer_of = np.concatenate([each.sum(axis=0, dtype=np.int16) for each in stages])
        #: For each node, where its entries are in x.
        self._places = self._sorted_places(layer_of, stages)
        self._layers = self._make_layers(layer_of, stages)
        #: Minus the diagonal of K.
        self._decay = self._decay_rates(stages)

        #: Where each entrance's flows begin in the vector of flows, and the length of that vector.
        self.entrances: dict[Entrance, int] = {}
        self.flows = 0
        for _, move in self._moves():
            if move.entrance not in self.entrances:
                self.entrances[move.entrance] = self.flows
                self.flows += math.prod(_shape(move.kept, fits))
        self.leave = self._leave()
        self.enter = self._enter()

        #: The row of `measures` for each running clock, by its node and its number.
        self.firings: dict[tuple[int, int], int] = {}
        for k, node in enumerate(nodes):
            for clock in node.running:
                self.firings[k, clock] = len(nodes) + len(self.firings)
        #: Takes x to the probability of each node, followed by the rates of the `firings`.
        self.measures = self._measures()

        #: x at time 0.
        self.start = np.zeros(self.size, dtype=complex)
        for k, chance in enumerate(chain.initial.values()):
            self.start[self._places[k]] = chance * outer(self._new_clocks(k))

    # ---- The stays

    def resolvent(self, shift: float) -> Callable[[Complexes], Complexes]:
        """The function that overwrites v with x = v (shift - K)^-1, and returns it.

        If v enters the nodes, x is what they hold until it leaves again, discounted at the rate `shift`. For
        one clock, the form of T (see `rational`) gives x stage by stage, with a running sum c:

            x_j = (v_j - b_j c_(j-1)) / (shift + decay_j),    c_j = c_(j-1) + b_j x_j.

        With several clocks, there is one running sum along the axis of each. An entry needs only the sums at
        the entries that are one stage earlier on one axis, so a whole `_Layer` is found at once.
        """
        inverse = 1 / (self._decay + shift)
        axes = len(self._layers[0].before)
        sums = np.zeros((axes, self.size + 1), dtype=complex)
        steps = [(layer, inverse[layer.part], sums[:, layer.part]) for layer in self._layers]

        def stay(vector: Complexes) -> Complexes:
            self.work += self.size + LAYER_COST * len(steps)
            for (part, before, b), own_inverse, own_sums in steps:
                sums_before = sums.take(before)
                x = vector[part]
                x -= (sums_before * b).sum(axis=0)
                x *= own_inverse
                np.add(sums_before, x * b, out=own_sums)
            return vector

        return stay

    def _stages(self) -> list[NDArray[np.int32]]:
        """For each node, the stage of each clock (a row) in each of its entries (a column)."""
        shapes = [_shape(node.clocks, self.fits) for node in self.nodes]
        by_shape = {
            shape: np.indices(shape, np.int32).reshape(len(shape), math.prod(shape)) for shape in set(shapes)
        }
        return [by_shape[shape] for shape in shapes]

    def _sorted_places(
        self, layer_of: NDArray[np.int16], stages: list[NDArray[np.int32]]
    ) -> list[NDArray[np.int32]]:
        places = np.empty(self.size, dtype=np.int32)
        places[np.argsort(layer_of, kind="stable")] = np.arange(self.size)
        node_ends = np.cumsum([each.shape[1] for each in stages])
        return np.split(places, node_ends[:-1])

    def _make_layers(self, layer_of: NDArray[np.int16], stages: list[NDArray[np.int32]]) -> list[_Layer]:
        axes = max(1, *(len(node.clocks) for node in self.nodes))
        # A first stage has no stage before. It points past the end of x, to a running sum that stays 0.
        nowhere = self.size
        before = np.full((axes, self.size), nowhere, dtype=np.intp)
        b = np.zeros((axes, self.size))
        for node, places, node_stages in zip(self.nodes, self._places, stages, strict=True):
            shape = _shape(node.clocks, self.fits)
            for axis, (clock, speed) in enumerate(node.speeds.items()):
                stage = node_stages[axis]
                stride = math.prod(shape[axis + 1 :])
                before[axis, places] = np.where(stage > 0, np.roll(places, stride), nowhere)
                # T holds products of two b's, so each takes the root of the speed.
                b[axis, places] = (speed**0.5 * self.fits[clock].start)[stage]
        before += (self.size + 1) * np.arange(axes)[:, None]  # The sums of all axes are indexed as one row.

        ends = np.cumsum(np.bincount(layer_of)).tolist()
        parts = map(slice, [0, *ends], ends)
        return [_Layer(part, before[:, part].copy(), b[:, part].astype(complex)) for part in parts]

    def _decay_rates(self, stages: list[NDArray[np.int32]]) -> Complexes:
        """For each entry, the rate of its node's exponential exits, less the pole of each clock's stage."""
        exit_rates = [0.0] * len(self.nodes)
        for k, move in self._moves():
            if move.fired is None:
                exit_rates[k] += self.chain.weight[move.edge]
        decay = np.empty(self.size, dtype=complex)
        for k, node in enumerate(self.nodes):
            rates = np.full(len(self._places[k]), exit_rates[k], dtype=complex)
            for stage, (clock, speed) in zip(stages[k], node.speeds.items(), strict=True):
                rates -= (speed * self.fits[clock].poles)[stage]
            decay[self._places[k]] = rates
        return decay

    # ---- The transitions

    def _moves(self) -> Iterable[tuple[int, Move]]:
        """Each move with the node that it leaves, except those that change nothing."""
        for k, node in enumerate(self.nodes):
            for move in node.moves:
                if move.target != k or move.kept != node.clocks:
                    yield k, move

    def _leave(self) -> sparse.coo_matrix:
        blocks = []
        for k, move in self._moves():
            row = self.entrances[move.entrance]
            endings = self._endings(k, move.fired)
            blocks.append(self._contraction(k, endings, row, move.kept, self.chain.weight[move.edge]))
        return self._matrix(blocks, self.flows)

    def _enter(self) -> sparse.coo_matrix:
        """Appending a new clock is the transpose of contracting with its b."""
        blocks = [
            self._contraction(k, self._new_clocks(k), row, kept) for (k, kept), row in self.entrances.items()
        ]
        return self._matrix(blocks, self.flows).T

    def _measures(self) -> sparse.coo_matrix:
        blocks = [self._contraction(k, self._endings(k, None), k) for k in range(len(self.nodes))]
        for (k, clock), row in self.firings.items():
            blocks.append(self._contraction(k, self._endings(k, clock), row))
        return self._matrix(blocks, len(self.nodes) + len(self.firings))

    def _new_clocks(self, k: int) -> list[Floats]:
        """The state of each of node k's clocks, if it has just started."""
        return [self.fits[clock].start for clock in self.nodes[k].clocks]

    def _endings(self, k: int, fired: int | None) -> list[Complexes]:
        """What each of node k's clocks is contracted with, if it ends: one fires, and the others have not."""
        return [
            self.fits[clock].firing * speed if clock == fired else self.fits[clock].survival
            for clock, speed in self.nodes[k].speeds.items()
        ]

    def _contraction(
        self,
        k: int,
        vectors: Sequence[Floats | Complexes],
        first_row: int,
        kept: tuple[int, ...] = (),
        weight: float = 1,
    ) -> _Block:
        """The block that contracts each of node k's clocks with its vector, unless the clock is `kept`.

        It has a row for each combination of the kept clocks' stages.
        """
        rows: NDArray[np.integer] = np.zeros(1, dtype=np.int32)
        factors: list[Floats | Complexes] = [np.full(1, weight)]
        for clock, vector in zip(self.nodes[k].clocks, vectors, strict=True):
            count = len(vector)
            if clock in kept:
                rows = (rows[:, None] * count + np.arange(count, dtype=np.int32)).ravel()
                factors.append(np.ones(count))
            else:
                rows = rows.repeat(count)
                factors.append(vector)
        return _Block(rows + first_row, self._places[k], outer(factors))

    def _matrix(self, blocks: list[_Block], height: int) -> sparse.coo_matrix:
        rows = np.concatenate([block.rows for block in blocks])
        columns = np.concatenate([block.columns for block in blocks])
        values = np.concatenate([block.values for block in blocks])
        return sparse.coo_matrix((values, (rows, columns)), shape=(height, self.size), dtype=complex)

    def tally(self, measures: Floats) -> Answer:
        """Times in states and counts along general edges, from values for the rows of `self.measures`."""
        chain = self.chain
        times = np.zeros((len(chain.states), *measures.shape[1:]))
        fired = {number: np.zeros(measures.shape[1:]) for number in chain.number[chain.is_general].tolist()}
        for k, node in enumerate(self.nodes):
            times[node.state] += measures[k]
            for move in node.moves:
                if move.fired is not None:
                    number = int(chain.number[move.edge])
                    count = measures[self.firings[k, move.fired]] * chain.weight[move.edge]
                    fired[number] = fired[number] + count
        return Answer(times, fired)

"""What a chain's edges alone decide: which states are reached, and which of them are never left."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_matrix

from reliabkit._values import Indices
from reliabkit.model._chain import Chain

#: With fewer edges than this, plain Python finds a chain irreducible sooner than SciPy can start. That makes
#: a small model three times as quick to solve, and the bench row "numpy" needs it.
FEW_EDGES = 200


def _adjacency(n: int, source: Indices, target: Indices) -> csr_matrix:
    return csr_matrix((np.ones(len(source)), (source, target)), shape=(n, n))


def components(n: int, source: Indices, target: Indices) -> Indices:
    """A label for each state, shared by the states that can reach each other."""
    _, labels = csgraph.connected_components(_adjacency(n, source, target), connection="strong")
    return labels


def islands(n: int, one: Indices, other: Indices) -> Indices:
    """A label for each of `n` things, shared by those that the pairs of `one` and `other` join either way."""
    _, labels = csgraph.connected_components(_adjacency(n, one, other), directed=False)
    return labels


def reached(chain: Chain) -> NDArray[np.bool_]:
    """Which states can be reached from the start."""
    n = len(chain.states)
    graph = _adjacency(n, chain.source, chain.target)
    found = np.zeros(n, dtype=bool)
    for start in chain.initial:
        if not found[start]:
            found[csgraph.breadth_first_order(graph, start, return_predecessors=False)] = True
    return found


def width(n: int, source: Indices, target: Indices) -> int:
    """The most states at one distance from the first. LU's largest dense block is of about this size."""
    distance = csgraph.dijkstra(_adjacency(n, source, target), directed=False, indices=0, unweighted=True)
    return int(np.bincount(distance.astype(np.intp)).max())


def core_size(n: int, source: Indices, target: Indices) -> int:
    """At most how many states of a connected chain are left, once its trees and plain paths are eliminated.

    Eliminating a state with one or two neighbours fills nothing in. Each state that is left has three or
    more, and a graph like that has fewer than two states for each of its independent loops.
    """
    one_way = _adjacency(n, source, target)
    neighbours = np.diff((one_way + one_way.T).indptr)
    junctions = np.count_nonzero(neighbours > 2)
    loops = neighbours.sum() // 2 - (n - 1)
    return int(min(junctions, 2 * loops))


def trimmed(chain: Chain) -> Chain:
    """The chain without the edges that can't be reached."""
    return chain.keep(reached(chain)[chain.source])


def classes(chain: Chain) -> tuple[Indices, list[Indices]]:
    """Of the states that can be reached: the transient ones, and each closed class."""
    n = len(chain.states)
    if len(chain.source) < FEW_EDGES and _is_irreducible(chain):
        return np.arange(0), [np.arange(n)]

    label = components(n, chain.source, chain.target)
    crosses = label[chain.source] != label[chain.target]
    has_exit = np.zeros(n, dtype=bool)  # by label
    has_exit[label[chain.source[crosses]]] = True
    found = reached(chain)
    transient = np.flatnonzero(found & has_exit[label])
    recurrent = np.flatnonzero(found & ~has_exit[label])

    by_class = recurrent[np.argsort(label[recurrent], kind="stable")]
    class_starts = np.flatnonzero(np.diff(label[by_class])) + 1
    return transient, np.split(by_class, class_starts)


def _is_irreducible(chain: Chain) -> bool:
    """Whether the first state leads to all the others, and they all lead to it."""
    n = len(chain.states)
    source, target = chain.source.tolist(), chain.target.tolist()
    return _first_reaches_all(n, source, target) and _first_reaches_all(n, target, source)


def _first_reaches_all(n: int, source: list[int], target: list[int]) -> bool:
    found = {0}
    while len(found) < n:
        before = len(found)
        for i, j in zip(source, target, strict=True):
            if i in found:
                found.add(j)
        if len(found) == before:
            return False
    return True


def safe(chain: Chain) -> NDArray[np.bool_]:
    """The states from which no down state can be reached."""
    n = len(chain.states)
    if not chain.down.any():
        return np.ones(n, dtype=bool)
    backwards = _adjacency(n, chain.target, chain.source)
    steps_to_failure = csgraph.dijkstra(backwards, indices=np.flatnonzero(chain.down), min_only=True)
    return np.isinf(steps_to_failure)

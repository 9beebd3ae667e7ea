"""Where the states of a diagram go: on a grid, by simulated annealing.

A *cell* is a point of the grid, a *link* is a pair of states with an arrow between them, and a *layout* gives
each state its cell. The random numbers come from a generator whose stream NumPy never changes, so a model
gets the same layout every time.
"""

import functools
import math
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import shortest_path

__all__ = ["place"]

#: The layouts that are annealed side by side.
_CHAINS = 24
#: The steps after which the worst of them gives way to the best.
_STEPS_BETWEEN_CULLS = 100
#: The rounds of stress majorisation that give them their starts.
_UNTANGLING_ROUNDS = 80
_CELLS_PER_STATE = 1.7

# Costs are whole numbers, so that they compare alike on every platform. A link of unit length costs about
# 100.
_CROSSING = 260
_THROUGH_A_STATE = 420
_NARROW_ANGLE = 110
#: The temperature starts at this cost, and falls to a tenth of it.
_FIRST_TEMPERATURE = 150


class _Costs:
    """The cost of layouts. A *segment* from cell a to cell b has the number ``a * len(cells) + b``."""

    def __init__(
        self, links: np.ndarray, hops_from_initial: np.ndarray, initial: int, cells: np.ndarray
    ) -> None:
        self.links = links
        self.size = len(cells)
        self.disjoint_links = _disjoint_pairs(links)
        self.forks = _forks(links)
        self.drift = _drift(hops_from_initial, initial, cells)

        # By cells a and b. Long links cost more than in proportion, and level ones a little less.
        step = cells[None, :] - cells[:, None]
        dx, dy = step[..., 0], step[..., 1]
        squared = dx**2 + dy**2
        self.length = np.rint(100 * np.sqrt(squared) + 12 * squared + np.where(dy, 12, 0)).astype(np.int32)

        # By cells a, b and c: the cross product and the dot product of ab and ac.
        cross = dx[:, :, None] * dy[:, None, :] - dy[:, :, None] * dx[:, None, :]
        dot = dx[:, :, None] * dx[:, None, :] + dy[:, :, None] * dy[:, None, :]
        between = (dot > 0) & (dot < squared[:, :, None])
        near_the_line = 8 * cross**2 < squared[:, :, None]  # within about a third of a cell
        self.blocks = (between & near_the_line).reshape(-1, self.size)
        # Two links that leave a state less than about 28 degrees apart have no room for labels.
        self.narrow = (15 * np.abs(cross) < 8 * dot).ravel()

        # By segments ab and cd. They cross if each has the other's ends on opposite sides.
        side = np.sign(cross).astype(np.int8)
        separates = (side[:, :, :, None] * side[:, :, None, :] < 0).reshape(squared.size, squared.size)
        self.crosses = (separates & separates.T).ravel()

    def __call__(self, layouts: np.ndarray) -> np.ndarray:
        """The cost of each row, which gives the cell of every state."""
        size = self.size
        layouts = layouts.astype(np.intp)  # `take` needs that on a 32-bit machine
        segments = layouts[:, self.links[:, 0]] * size + layouts[:, self.links[:, 1]]
        occupied = np.zeros((len(layouts), 1, size), dtype=bool)
        occupied[np.arange(len(layouts))[:, None], 0, layouts] = True
        first, second = self.disjoint_links

        length = self.length.take(segments).sum(axis=1)
        blocked = (self.blocks[segments] & occupied).sum(axis=(1, 2))
        crossings = self.crosses.take(segments[:, first] * size**2 + segments[:, second]).sum(axis=1)
        narrow = self.narrow[layouts[:, self.forks] @ [size**2, size, 1]].sum(axis=1)
        drift = self.drift[np.arange(layouts.shape[1]), layouts].sum(axis=1)
        return length + _THROUGH_A_STATE * blocked + _CROSSING * crossings + _NARROW_ANGLE * narrow + drift


def _disjoint_pairs(links: np.ndarray) -> np.ndarray:
    """The pairs of links that share no state, and so may cross, as two rows."""
    ends = [set(link) for link in links.tolist()]
    pairs = [(i, j) for i, j in combinations(range(len(links)), 2) if ends[i].isdisjoint(ends[j])]
    return np.array(pairs, dtype=int).reshape(-1, 2).T


def _forks(links: np.ndarray) -> np.ndarray:
    """A row for each state and each two of its neighbours."""
    both_ways = np.unique(np.vstack([links, links[:, ::-1]]), axis=0).tolist()
    forks = [(a, b, d) for (a, b), (c, d) in combinations(both_ways, 2) if a == c]
    return np.array(forks, dtype=int).reshape(-1, 3)


def _drift(hops_from_initial: np.ndarray, initial: int, cells: np.ndarray) -> np.ndarray:
    """By state and cell: a cost that makes a diagram read from the initial state rightwards and downwards."""
    count = len(hops_from_initial)
    column, row = cells.T
    beyond_average = count * hops_from_initial - hops_from_initial.sum()  # times `count`, to keep it whole
    drift = -np.outer(beyond_average, 4 * column + 3 * row) // count
    drift[initial] += 40 * column + 12 * row
    return drift


def _hops(count: int, links: np.ndarray) -> np.ndarray:
    """The fewest links between each two states. Those that no path joins count as 2 apart."""
    adjacent = np.zeros((count, count))
    adjacent[links[:, 0], links[:, 1]] = 1
    hops = shortest_path(adjacent, directed=False, unweighted=True)
    return np.where(np.isfinite(hops), hops, 2).astype(int)


def _untangled(hops: np.ndarray, random: np.random.RandomState) -> np.ndarray:
    """For each chain, an (x, y) for each state, about as far apart as their hops: by stress majorisation."""
    shape = (_CHAINS, len(hops))
    points = random.uniform(size=shape) + 1j * random.uniform(size=shape)
    weights = np.where(hops > 0, 1 / np.maximum(hops, 1) ** 2, 0)
    total_weight = np.maximum(weights.sum(axis=1), 1e-9)
    for _ in range(_UNTANGLING_ROUNDS):
        apart = points[:, :, None] - points[:, None, :]
        # Where each other state would have this one: in the same direction, at the right distance.
        wanted = points[:, None, :] + hops * apart / np.maximum(np.abs(apart), 1e-9)
        points = (points + (weights * wanted).sum(axis=2) / total_weight) / 2
    return np.stack([points.real, points.imag], axis=-1)


def _snapped(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A permutation of the cells: first a nearby one for each point, then those that stay empty."""
    scale = np.minimum(1.3, cells.max(axis=0) / (np.ptp(points, axis=0) + 1e-9))
    fitted = (points - points.min(axis=0)) * scale
    squared_distance = ((fitted[:, None] - cells) ** 2).sum(axis=-1)
    _, taken = linear_sum_assignment(np.rint(100 * squared_distance))
    empty = np.setdiff1d(np.arange(len(cells)), taken)
    return np.concatenate([taken, empty])


def _anneal(cost: _Costs, current: np.ndarray, count: int, random: np.random.RandomState) -> np.ndarray:
    """The best layout met. Each row of `current` permutes the cells; the states have the first `count`."""
    chains = np.arange(_CHAINS)
    energy = cost(current[:, :count])
    best = current[energy.argmin()].copy()
    lowest = energy.min()
    steps = min(100 + 11 * count**2, 5000)
    for step in range(steps):
        # A state swaps cells with another state, or moves to an empty one.
        state = random.randint(count, size=_CHAINS)
        other = random.randint(cost.size, size=_CHAINS)
        trial = current.copy()
        trial[chains, state] = current[chains, other]
        trial[chains, other] = current[chains, state]

        # Metropolis's rule: a rise is accepted with probability exp(-rise / temperature).
        temperature = _FIRST_TEMPERATURE * 0.1 ** (step / steps)
        trial_energy = cost(trial[:, :count])
        accept = trial_energy - energy <= temperature * random.standard_exponential(_CHAINS)
        current[accept] = trial[accept]
        energy[accept] = trial_energy[accept]

        leader = energy.argmin()
        if energy[leader] < lowest:
            best = current[leader].copy()
            lowest = energy[leader]
        if (step + 1) % _STEPS_BETWEEN_CULLS == 0:
            worst = energy.argmax()
            current[worst] = current[leader]
            energy[worst] = energy[leader]
    return best[:count]


@functools.lru_cache(maxsize=32)  # A chain of 25 states is drawn again in 1 s, not 2.4 s.
def place(
    count: int, links: tuple[tuple[int, int], ...], initial: int, max_columns: int
) -> tuple[tuple[int, int], ...]:
    """Give each state a (column, row), so that links are short, cross seldom and miss other states."""
    columns = min(max_columns, count)
    rows = max(math.ceil(_CELLS_PER_STATE * count / columns), min(count, 3))
    cells = np.array([(column, row) for row in range(rows) for column in range(columns)])
    pairs = np.array(links, dtype=int).reshape(-1, 2)
    hops = _hops(count, pairs)
    cost = _Costs(pairs, hops[initial], initial, cells)

    random = np.random.RandomState(0)
    starts = np.array([_snapped(points, cells) for points in _untangled(hops, random)])
    chosen = cells[_anneal(cost, starts, count, random)]

    mirror = np.where(chosen[initial] > chosen.mean(axis=0), -1, 1)  # Start at the upper left.
    ranks = [
        np.unique(axis, return_inverse=True)[1].tolist() for axis in (chosen * mirror).T
    ]  # No empty lines.
    return tuple(zip(*ranks, strict=True))

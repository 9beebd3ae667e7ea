"""The jumps in the measures over time, which a series can't follow, and so are treated apart.

A probability jumps only along a path from time 0 on which every period has been ended by a fixed clock. After
any random time, the later firings are spread out.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from reliabkit._values import Floats
from reliabkit.distributions import Deterministic
from reliabkit.solvers.regenerative.legendre import Complexes
from reliabkit.solvers.regenerative.periods import Period, Structure
from reliabkit.solvers.regenerative.transforms import DAMPED_OUT

#: Times beyond this many jumps are given up.
MAX_JUMPS = 5000
#: Jumps are followed to this multiple of the last time, since the series also feels those shortly after it.
LOOK_AHEAD = 1.5
#: A smaller jump is left in the series, where it is far below the stated bound.
LEAST_JUMP = 1e-13
#: A jump that is later than a time by only this share has been moved there by rounding.
SAME_INSTANT = 1e-12


@dataclass
class Jumps:
    """Steps in the probability of each state, and in the count along each general edge."""

    instants: Floats
    #: A row for each state and then for each edge, and a column for each instant.
    sizes: Floats
    states: int
    #: The last time for which all the jumps that matter are known.
    horizon: float

    def transform(self, z: Complexes) -> Complexes:
        """The Laplace transform of each row's steps."""
        near = self.instants * z.real.min() < DAMPED_OUT
        return self.sizes[:, near] @ np.exp(-self.instants[near, None] * z) / z

    def up_to(self, times: Floats) -> Floats:
        """What the jumps up to and including each time add to the probabilities, times and counts."""
        since = times - self.instants[:, None]
        has_happened = np.where(since >= -SAME_INSTANT * times, 1.0, 0.0)
        steps = self.sizes @ has_happened
        time_spent = self.sizes[: self.states] @ np.maximum(since, 0)
        return np.vstack([steps[: self.states], time_spent, steps[self.states :]])


class _Firing(NamedTuple):
    """A fixed clock's transition in a period. Its age is a fraction, so that long sums don't drift."""

    age: Fraction
    edge: int
    chance: float


def find(structure: Structure, periods: dict[int, Period], horizon: float) -> Jumps:
    """Follow the paths of fixed periods in order of time. `periods` are the transforms at z = 0 alone."""
    chain = structure.chain
    n = len(chain.states)
    general_edges = np.flatnonzero(chain.is_general).tolist()
    count_row = {edge: n + k for k, edge in enumerate(general_edges)}
    rows = n + len(general_edges)
    firings = {start: _fixed_firings(structure, period) for start, period in periods.items()}

    jumps: dict[Fraction, Floats] = {}
    # The chance that a period begins at exactly this instant, in this state.
    waiting = {(Fraction(0), state): chance for state, chance in chain.initial.items()}
    queue = sorted(waiting)
    while queue:
        now, start = heapq.heappop(queue)
        chance = waiting.pop((now, start))
        for firing in firings.get(start, []):
            then = now + firing.age
            size = chance * firing.chance
            if then > LOOK_AHEAD * horizon or size < LEAST_JUMP:
                continue
            target = int(chain.target[firing.edge])
            jump = jumps.setdefault(then, np.zeros(rows))
            jump[chain.source[firing.edge]] -= size
            jump[target] += size
            jump[count_row[firing.edge]] += size
            if firing.edge not in structure.continuing:
                if (then, target) not in waiting:
                    heapq.heappush(queue, (then, target))
                waiting[then, target] = waiting.get((then, target), 0) + size
        if len(jumps) > MAX_JUMPS:
            horizon = min(horizon, float(now) / LOOK_AHEAD)
            break
    sizes = np.array(list(jumps.values())).reshape(-1, rows).T
    return Jumps(np.array(list(jumps), dtype=float), sizes, n, horizon)


def _fixed_firings(structure: Structure, period: Period) -> list[_Firing]:
    chain = structure.chain
    firings = []
    for (state, clock), transform in period.firings.items():
        time = chain.general[clock]
        if not isinstance(time, Deterministic):
            continue
        for edge in structure.edges[state]:
            if chain.clock[edge] == clock:
                firings.append(_Firing(Fraction(time.mean), edge, transform[0].real * chain.weight[edge]))
    return firings

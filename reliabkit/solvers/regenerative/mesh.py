"""The time axis of a period, cut into panels, and the general clocks sampled on it.

The axis is first cut at each clock's breaks: a fixed time, or the ends of a bounded support. The last segment
is open-ended, and measured in units of the longest mean. Panels are fractions of their segments, so one mesh
serves all points of a sweep. Arrays have the axes (node, panel, point).
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from reliabkit._values import Floats
from reliabkit.distributions import Deterministic, Distribution
from reliabkit.distributions._inside import breaks_of, support_of
from reliabkit.errors import ConvergenceError
from reliabkit.solvers.regenerative import legendre
from reliabkit.solvers.ties import ROUNDING

#: A mesh lists the ends of the panels of each segment, from 0 up.
Mesh = list[Floats]


@dataclass
class Weight:
    """What a state's probability is integrated against: a density or 1, times survival functions."""

    #: At the nodes, times the panel's width.
    values: Floats
    #: The integral against each polynomial.
    moments: Floats
    #: What fires at the very end of each panel, on a fixed clock.
    atoms: Floats | None
    #: The error on each panel, per unit of probability, and per unit of its variation across the panel.
    rough: Floats
    misplaced: Floats
    #: The whole weight from the start of each panel on.
    remaining: Floats
    #: The panels on which the weight is positive, although it may have underflowed.
    possible: Any


class Axis:
    """The segments of the time axis at each point of a sweep."""

    def __init__(self, clocks: dict[int, Distribution], size: int, fastest: Any) -> None:
        self.clocks, self.size = clocks, size
        breaks = [
            (c, np.broadcast_to(t, size)) for c, time in clocks.items() for t in breaks_of(time) if np.any(t)
        ]
        ends = np.array([t for _, t in breaks]).reshape(-1, size)
        for earlier, later in combinations(ends, 2):  # Tied clocks must be in the order of `clocks`.
            np.copyto(later, earlier, where=np.abs(later - earlier) <= ROUNDING * earlier)
        order = np.argsort(ends, axis=0, kind="stable")
        #: The segment at whose end each fixed clock is due.
        self.due = {
            clock: rank
            for (clock, _), rank in zip(breaks, np.argsort(order, axis=0), strict=True)
            if isinstance(clocks[clock], Deterministic)
        }
        means = np.array([np.broadcast_to(time.mean, size) for time in clocks.values()])
        self.origin = np.vstack([np.zeros(size), np.sort(ends, axis=0)])
        self.length = np.vstack([np.diff(self.origin, axis=0), means.max(axis=0)])
        #: The reciprocal of the shortest time on which anything is known to change.
        self.fastest = np.maximum(fastest, 1 / means.min(axis=0))

    def first_mesh(self) -> Mesh:
        """Panels that double in width, from the shortest time scale out to where every clock has fired."""
        reach = 2.0 ** np.arange(64)[:, None]
        left = [time.sf(self.origin[-1] + reach * self.length[-1]) * reach for time in self.clocks.values()]
        beyond = np.flatnonzero(np.max(left, axis=(0, 2)) < 1e-25)
        octaves = [0] * (len(self.length) - 1) + [beyond[0] if len(beyond) else 64]
        depths = np.ceil(np.log2(np.clip((self.length * self.fastest).max(axis=1) / 4, 1, 1e280)))
        return [np.append(0, 2.0 ** np.arange(-d, top + 1)) for d, top in zip(depths, octaves, strict=True)]


def refined(mesh: Mesh, excess: Floats, extend: bool) -> Mesh:
    """Split each panel whose error is `excess` times too large, and lengthen the axis if asked."""
    result, excesses = [], iter(excess.tolist())
    for ends in mesh:
        extra: list[float] = []
        for (low, high), over in zip(pairwise(ends.tolist()), excesses, strict=False):
            if over > 1 and low == 0:  # a density may be singular here, which takes many halvings
                extra.extend(high / 2.0 ** np.arange(1, 2 + np.log2(min(over, 1e20)) // 2))
            elif over > 1:
                extra.extend(np.linspace(low, high, 5 if over > 1e5 else 3)[1:-1])
        result.append(np.union1d(ends, extra))
    if extend:
        top = np.log2(result[-1][-1])
        result[-1] = np.append(result[-1], 2.0 ** np.arange(top + 1, min(1.5 * top + 2, 900)))
    return result


class Panels:
    """The clocks of an axis, sampled on a mesh."""

    def __init__(self, axis: Axis, mesh: Mesh) -> None:
        self.axis = axis
        segment = np.concatenate([np.full(len(ends) - 1, k) for k, ends in enumerate(mesh)])
        low = np.concatenate([ends[:-1] for ends in mesh])[:, None]
        high = np.concatenate([ends[1:] for ends in mesh])[:, None]
        self.start = axis.origin[segment] + low * axis.length[segment]
        self.width = (high - low) * axis.length[segment]
        self.edges = np.vstack([self.start, self.start[-1] + self.width[-1]])
        nodes = self.start + legendre.NODES[:, None, None] * self.width
        self._survival: dict[int, Floats] = {}
        self._at_start: dict[int, Floats] = {}
        self._at_end: dict[int, Floats] = {}
        #: For each clock that is not fixed: the error in its mean survival over a panel that no node shows.
        self._unseen: dict[int, Floats] = {}
        self._density: dict[int, tuple[Floats, Floats]] = {}
        self._due: dict[int, Floats] = {}
        self._weights: dict[tuple[frozenset[int], int | None], Weight] = {}
        for clock, time in axis.clocks.items():
            if clock in axis.due:
                self._at_end[clock] = (segment[:, None] <= axis.due[clock]).astype(float)
                self._at_start[clock] = self._at_end[clock]
                self._survival[clock] = self._at_end[clock][None]
                self._due[clock] = (segment[:, None] == axis.due[clock]) * (high == 1.0) * 1.0
            else:
                self._sample(clock, time, nodes)

    def _sample(self, clock: int, time: Distribution, nodes: Floats) -> None:
        before, after = time.cdf(self.edges), time.sf(self.edges)
        self._survival[clock], self._at_end[clock] = time.sf(nodes), after[1:]
        self._at_start[clock] = after[:-1]
        self._unseen[clock] = legendre.unseen(self._survival[clock], after[:-1], after[1:])
        mass = np.maximum(np.where(before[1:] < 0.5, np.diff(before, axis=0), -np.diff(after, axis=0)), 0)
        if np.isnan(mass).any() or np.isnan(self._survival[clock]).any():
            raise ConvergenceError(f"The distribution function of {time!r} gives NaN.")
        with np.errstate(invalid="ignore"):
            density = time.pdf(nodes) * self.width
        density[~np.isfinite(density)] = 0
        found = legendre.mean(density)
        # Each panel gets its exact mass. What the nodes miss, at a singularity or a narrow peak, is then
        # not lost but only misplaced within the panel.
        noise = 4e-15 * np.minimum(before[1:], after[:-1])
        misplaced = np.maximum(np.abs(found - mass) - noise, 0) + legendre.tail(
            legendre.coefficients(density)
        )
        seen = found > 1e-6 * mass
        density *= np.divide(mass, found, out=np.zeros_like(mass), where=seen)
        self._density[clock] = density + mass * ~seen, misplaced

    def left(self, clocks: frozenset[int]) -> Floats:
        """The chance that all these clocks outlast the mesh."""
        return np.prod([self._at_end[clock][-1] for clock in clocks], axis=0)

    def weight(self, surviving: frozenset[int], firing: int | None = None) -> Weight:
        """The weight of `firing` going off, or of time passing, while the clocks in `surviving` do not."""
        if (surviving, firing) not in self._weights:
            self._weights[surviving, firing] = self._weight(surviving, firing)
        return self._weights[surviving, firing]

    def _all_survive(self, clocks: frozenset[int], survival: dict[int, Floats]) -> Floats:
        """The product of these clocks' survival functions, at the panels' starts or at their ends."""
        product = np.ones_like(self.width)
        for clock in clocks:
            product = product * survival[clock]
        return product

    def _unseen_survival(self, clocks: frozenset[int]) -> Floats:
        """The error in the chance that all these clocks survive, from a steep fall beside a panel's end."""
        error = np.zeros_like(self.width)
        for clock in clocks & self._unseen.keys():
            error += self._unseen[clock] * self._all_survive(clocks - {clock}, self._at_start)
        return error

    def _weight(self, surviving: frozenset[int], firing: int | None) -> Weight:
        zero, atoms = np.zeros_like(self.width), None
        possible = self._due[firing] > 0 if firing in self._due else self.width > 0
        instant = self.edges[1:] if firing in self._due else self.start + self.width / 2
        for clock in (clock for clock in self._density if clock in surviving or clock == firing):
            least, greatest = support_of(self.axis.clocks[clock])
            possible = possible & (instant < greatest) & ((clock != firing) | (instant > least))
        for clock in surviving & self._due.keys():
            possible = possible & (self._at_end[clock] > 0)
        survival = np.ones((legendre.ORDER, *zero.shape))
        for clock in surviving:
            survival *= self._survival[clock]
        if firing in self._due:
            atoms = self._due[firing] * np.prod([self._at_end[clock] for clock in surviving], axis=0)
            values, rough, misplaced = 0 * survival, zero, zero
        elif firing is None:
            values, misplaced = survival * self.width, zero
            rough = legendre.tail(legendre.coefficients(values))
            rough += self._unseen_survival(surviving) * self.width
        else:
            density, misplaced = self._density[firing]
            values = survival * density
            # A narrow rival may fire before the first node, so its survival is taken at the very ends.
            at_start = self._all_survive(surviving, self._at_start)
            at_end = self._all_survive(surviving, self._at_end)
            rough = misplaced * np.minimum(1, self.width * self.axis.fastest) * at_start
            if surviving:
                rough += misplaced * (at_start - at_end)
                rough += legendre.tail(legendre.coefficients(survival)) * legendre.mean(density)
                rough += self._unseen_survival(surviving) * density.max(axis=0)
            misplaced = misplaced * at_start
        series = legendre.coefficients(values)
        masses = series[0] if atoms is None else atoms
        return Weight(
            values=values,
            moments=series * legendre.NORMS[:, None, None],
            atoms=atoms,
            rough=rough,
            misplaced=misplaced,
            possible=possible,
            remaining=np.cumsum(masses[::-1], axis=0)[::-1],
        )

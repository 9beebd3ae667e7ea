"""The general clocks sampled on a mesh, as the weights that a state's probability is integrated against.

The weight of the time in a state is the product of its clocks' survival functions. For the firings of a
clock, its density replaces its survival function. A fixed clock has no density, but an *atom*: all its
probability lies at the end of one panel. Arrays have the axes (node, panel, point), or the last two of them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reliabkit._values import Floats
from reliabkit.distributions import Distribution
from reliabkit.distributions._inside import support_of
from reliabkit.errors import ConvergenceError
from reliabkit.solvers.regenerative import legendre
from reliabkit.solvers.regenerative.mesh import Axis, Mesh

#: The relative rounding error allowed for in a distribution function. No refinement can remove it.
CDF_NOISE = 4e-15
#: If the nodes find less than this share of a panel's probability, they say nothing about its shape.
LEAST_SEEN = 1e-6


@dataclass
class Weight:
    """A density or 1, times survival functions."""

    #: At the nodes, times the panel's width.
    values: Floats
    #: The integral against each polynomial.
    moments: Floats
    #: What fires at the very end of each panel, on a fixed clock.
    atoms: Floats | None
    #: The error on each panel, per unit of probability, and per unit of its variation across the panel.
    error: Floats
    misplaced: Floats
    #: The whole weight from the start of each panel on.
    remaining: Floats
    #: The panels on which the weight is positive, although it may have underflowed.
    possible: NDArray[np.bool_]


@dataclass
class _Density:
    """A clock's density at the nodes, times the width, and the probability that it misplaces."""

    values: Floats
    misplaced: Floats


class Panels:
    """The clocks of an axis, sampled on a mesh."""

    def __init__(self, axis: Axis, mesh: Mesh) -> None:
        self.axis = axis
        segment = np.concatenate([np.full(len(ends) - 1, k) for k, ends in enumerate(mesh)])
        low = np.concatenate([ends[:-1] for ends in mesh])[:, None]
        high = np.concatenate([ends[1:] for ends in mesh])[:, None]
        self.start = axis.origin[segment] + low * axis.length[segment]
        self.width = (high - low) * axis.length[segment]
        self.ends = np.vstack([self.start, self.start[-1] + self.width[-1]])

        # Each clock's survival function: at the nodes, and at both ends of each panel.
        self._survival: dict[int, Floats] = {}
        self._at_start: dict[int, Floats] = {}
        self._at_end: dict[int, Floats] = {}
        # For a clock that is not fixed: its density, and the error in its mean survival that no node shows.
        self._density: dict[int, _Density] = {}
        self._unseen: dict[int, Floats] = {}
        # For a fixed clock: the panel at whose end it fires.
        self._due: dict[int, NDArray[np.bool_]] = {}
        self._weights: dict[tuple[frozenset[int], int | None], Weight] = {}

        nodes = self.start + legendre.NODES[:, None, None] * self.width
        for clock, time in axis.clocks.items():
            if clock in axis.due:
                survives = np.where(segment[:, None] <= axis.due[clock], 1.0, 0.0)
                self._at_start[clock] = self._at_end[clock] = survives
                self._survival[clock] = survives[None]
                self._due[clock] = (segment[:, None] == axis.due[clock]) & (high == 1.0)
            else:
                self._sample(clock, time, nodes)

    def _sample(self, clock: int, time: Distribution, nodes: Floats) -> None:
        """Record a clock that is not fixed."""
        cdf, sf = time.cdf(self.ends), time.sf(self.ends)
        survival = time.sf(nodes)
        self._survival[clock] = survival
        self._at_start[clock], self._at_end[clock] = sf[:-1], sf[1:]
        self._unseen[clock] = legendre.unseen(survival, sf[:-1], sf[1:])

        # The difference of the smaller tail keeps its digits.
        mass = np.where(cdf[1:] < 0.5, np.diff(cdf, axis=0), -np.diff(sf, axis=0))
        mass = np.maximum(mass, 0)
        if np.isnan(mass).any() or np.isnan(survival).any():
            raise ConvergenceError(f"The distribution function of {time!r} gives NaN.")
        with np.errstate(invalid="ignore"):
            density = time.pdf(nodes) * self.width
        density[~np.isfinite(density)] = 0
        noise = CDF_NOISE * np.minimum(cdf[1:], sf[:-1])
        self._density[clock] = _with_exact_mass(density, mass, noise)

    def outlasting(self, clocks: frozenset[int]) -> Floats:
        """The chance that all these clocks outlast the mesh."""
        return np.prod([self._at_end[clock][-1] for clock in clocks], axis=0)

    def weight(self, surviving: frozenset[int], firing: int | None = None) -> Weight:
        """The weight of `firing` going off, or of time passing, while the clocks in `surviving` do not."""
        if (surviving, firing) not in self._weights:
            self._weights[surviving, firing] = self._weight(surviving, firing)
        return self._weights[surviving, firing]

    def _weight(self, surviving: frozenset[int], firing: int | None) -> Weight:
        survival = np.ones((legendre.ORDER, *self.width.shape))
        for clock in surviving:
            survival *= self._survival[clock]

        atoms = None
        error = misplaced = np.zeros_like(self.width)
        if firing is None:
            values = survival * self.width
            error = legendre.tail(legendre.coefficients(values))
            error += self._unseen_survival(surviving) * self.width
        elif firing in self._due:
            values = np.zeros_like(survival)
            atoms = np.where(self._due[firing], self._all_survive(surviving, self._at_end), 0.0)
        else:
            density = self._density[firing]
            values = survival * density.values
            at_start = self._all_survive(surviving, self._at_start)
            error = self._firing_error(density, surviving, survival, at_start)
            misplaced = density.misplaced * at_start

        series = legendre.coefficients(values)
        masses = series[0] if atoms is None else atoms
        return Weight(
            values=values,
            moments=series * legendre.NORMS[:, None, None],
            atoms=atoms,
            error=error,
            misplaced=misplaced,
            possible=self._possible(surviving, firing),
            remaining=np.cumsum(masses[::-1], axis=0)[::-1],
        )

    def _firing_error(
        self, density: _Density, rivals: frozenset[int], survival: Floats, at_start: Floats
    ) -> Floats:
        """The error in a density times its rivals' survival, which is given at the nodes and the starts."""
        # Misplaced probability matters only as far as other things change across the panel.
        change = np.minimum(1, self.width * self.axis.fastest)
        error = density.misplaced * change * at_start
        if rivals:
            # A narrow rival may fire before the first node, so its survival is taken at the very ends.
            at_end = self._all_survive(rivals, self._at_end)
            error += density.misplaced * (at_start - at_end)
            error += legendre.tail(legendre.coefficients(survival)) * legendre.mean(density.values)
            error += self._unseen_survival(rivals) * density.values.max(axis=0)
        return error

    def _possible(self, surviving: frozenset[int], firing: int | None) -> NDArray[np.bool_]:
        """The panels on which a weight is positive, judged by the clocks' supports and not by its values."""
        if firing in self._due:
            possible = self._due[firing]
            instant = self.ends[1:]
        else:
            possible = self.width > 0
            instant = self.start + self.width / 2
        for clock in surviving:
            if clock in self._due:
                possible = possible & (self._at_end[clock] > 0)
            else:
                _, greatest = support_of(self.axis.clocks[clock])
                possible = possible & (instant < greatest)
        if firing in self._density:
            least, greatest = support_of(self.axis.clocks[firing])
            possible = possible & (least < instant) & (instant < greatest)
        return possible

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


def _with_exact_mass(density: Floats, mass: Floats, noise: Floats) -> _Density:
    """Scale a sampled density so that each panel has its exact probability, `mass`.

    What the nodes miss, at a singularity or a narrow peak, is then not lost but only misplaced in the panel.
    """
    found = legendre.mean(density)
    missed = np.maximum(np.abs(found - mass) - noise, 0)
    misplaced = missed + legendre.tail(legendre.coefficients(density))
    seen = found > LEAST_SEEN * mass
    scale = np.divide(mass, found, out=np.zeros_like(mass), where=seen)
    spread_evenly = np.where(seen, 0.0, mass)
    return _Density(density * scale + spread_evenly, misplaced)

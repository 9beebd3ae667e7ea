"""The equations of `collocation`, solved on one mesh, with the error of each panel.

A *block* is a set of states that can reach each other within a period. Blocks are solved in order, and each
hands its outflow to the later ones. On a panel, with time in units of its width, the block's equation is

    u(x) - (the integral of u from 0 to x) Q = u(0) + the integral of the inflow from 0 to x,

where Q holds the block's exponential rates. It is solved for each *start*, a state in which the period can
have begun. Arrays have the axes (degree, panel, start, point, state), or some of them in that order.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from reliabkit._values import Floats
from reliabkit.solvers.regenerative import legendre
from reliabkit.solvers.regenerative.periods import Structure
from reliabkit.solvers.regenerative.weights import Panels
from reliabkit.solvers.ties import ROUNDING, Ties

#: The value given to an integral that is positive but underflows.
TINY = 1e-300
#: An error in u is ignored if, relative to u itself, it is this many times below the tolerance.
HARMLESS_MARGIN = 10
#: A period that outlasts the mesh is taken to last this many times the mesh's length, to allow a heavy tail.
TAIL_LENGTHS = 100


@dataclass
class Integral:
    """The time in one state, or a clock's firings there, for each state that the period can begin in."""

    starts: list[int]
    state: int
    clock: int | None
    total: Floats
    #: If kept: the integrand's coefficients, and its atoms at the panels' ends.
    series: Floats | None = None
    atoms: Floats | None = None


@dataclass
class _Inflow:
    """What enters a state along one edge: a rate per panel as coefficients, or atoms at the panels' ends."""

    starts: list[int]
    series: Floats | None = None
    atoms: Floats | None = None


@dataclass
class _Arrivals:
    """All that enters a block."""

    starts: list[int]
    #: The coefficients of the rate of inflow, or None if no other block leads here.
    rate: Floats | None
    #: The probability that arrives at the very beginning of each panel.
    atoms: Floats


def moves(structure: Structure, edge: int) -> bool:
    """Whether an edge is exponential, and either changes the state or ends the period."""
    chain = structure.chain
    idle = edge in structure.continuing and chain.source[edge] == chain.target[edge]
    return not (chain.is_general[edge] or idle)


class Integrator:
    """One solution on one mesh, block by block, which notes where the mesh falls short."""

    def __init__(self, structure: Structure, panels: Panels, keep_integrands: bool) -> None:
        self.structure = structure
        self.panels = panels
        self.keep_integrands = keep_integrands
        #: Each panel's error over the error allowed, for the worst integral so far.
        self.excess = np.zeros(len(panels.width))
        #: Whether too much of some integral lies beyond the last panel.
        self.too_short = False
        self._starts = set(structure.starts)
        self._inflows: dict[int, list[_Inflow]] = {}

    def solve(self, blocks: list[list[int]]) -> list[Integral]:
        """The integrals of all the states, for blocks that each come after those that lead to it."""
        integrals: list[Integral] = []
        for block in blocks:
            arrivals = self._arrivals(block)
            u = self._propagate(block, arrivals)
            for k, state in enumerate(block):
                integrals.extend(self._integrate(state, arrivals.starts, u[..., k]))
                self._pass_on(state, block, arrivals.starts, u[..., k])
        return integrals

    def _arrivals(self, block: list[int]) -> _Arrivals:
        """Collect the periods that begin in a block, and the inflows that earlier blocks have left for it."""
        inflows: list[tuple[int, _Inflow]] = []
        reaching = self._starts.intersection(block)
        for k, state in enumerate(block):
            for inflow in self._inflows.pop(state, []):
                inflows.append((k, inflow))
                reaching.update(inflow.starts)
        starts = sorted(reaching)
        row = {start: place for place, start in enumerate(starts)}

        panel_count, points = self.panels.width.shape
        atoms = np.zeros((panel_count, len(starts), points, len(block)))
        for k, state in enumerate(block):
            if state in self._starts:
                atoms[0, row[state], :, k] = 1
        if not inflows:
            return _Arrivals(starts, None, atoms)

        rate = np.zeros((legendre.ORDER, *atoms.shape))
        for k, inflow in inflows:
            for place, start in enumerate(inflow.starts):
                if inflow.atoms is not None:
                    atoms[1:, row[start], :, k] += inflow.atoms[:-1, place]
                if inflow.series is not None:
                    rate[:, :, row[start], :, k] += inflow.series[:, :, place]
        return _Arrivals(starts, rate, atoms)

    def _propagate(self, block: list[int], arrivals: _Arrivals) -> Floats:
        """The coefficients of u. The equation is linear, so panels are solved apart and then joined."""
        states = len(block)
        solved = self._solve_panels(block, arrivals.rate)
        at_ends = solved.sum(axis=0)  # Every Legendre polynomial is 1 at the end of its panel.
        from_units, from_inflow = solved[:, :, :states], solved[:, :, states:]
        if arrivals.rate is None:
            return _join(arrivals.atoms, from_units, at_ends)
        arrivals.atoms[1:] += at_ends[:-1, states:]
        u = _join(arrivals.atoms, from_units, at_ends[:, :states])
        u += from_inflow
        return u

    def _solve_panels(self, block: list[int], inflow: Floats | None) -> Floats:
        """Solve every panel on its own, for several cases, which take the place of the axis of starts.

        The first cases begin with u = 1 in one state each. The rest begin empty, and take one start's inflow.
        """
        width = self.panels.width
        panel_count, points = width.shape
        states = len(block)
        cases = states if inflow is None else states + inflow.shape[2]
        known = np.zeros((legendre.ORDER, panel_count, cases, points, states))
        known[0, :, :states] = np.eye(states)[:, None]
        if inflow is not None:
            known[:, :, states:] = legendre.integral(inflow)

        within, leaving = self._rates(block)
        leaving = width[..., None] * leaving
        if states == 1:  # This halves the time of a sweep of a cold standby.
            return legendre.decay(leaving[:, None], known)
        within = width[..., None, None] * within
        return legendre.exchange(within, leaving, known.swapaxes(2, 3)).swapaxes(2, 3)

    def _rates(self, block: list[int]) -> tuple[Floats, Floats]:
        """At each point: the exponential rates within a block, and those that leave it or end the period."""
        structure, chain = self.structure, self.structure.chain
        place = {state: k for k, state in enumerate(block)}
        within = np.zeros((self.panels.axis.size, len(block), len(block)))
        leaving = np.zeros((self.panels.axis.size, len(block)))
        for state, k in place.items():
            for edge in structure.edges[state]:
                if not moves(structure, edge):
                    continue
                if edge in structure.continuing and chain.target[edge] in place:
                    within[:, k, place[chain.target[edge]]] += chain.weight[edge]
                else:
                    leaving[:, k] += chain.weight[edge]
        return within, leaving

    def _integrate(self, state: int, starts: list[int], u: Floats) -> Iterator[Integral]:
        """The time in a state, and the firings of each of its clocks. Their errors go into `excess`."""
        running = self.structure.running[state]
        tolerance = self.structure.tolerance
        at_end = u.sum(axis=0)
        variation = np.abs(u[1:]).sum(axis=0)
        largest = np.abs(u[0]) + variation
        u_error = legendre.tail(u)
        # An error that is small beside u itself is harmless, even where u has all but died away.
        u_error[u_error <= tolerance / HARMLESS_MARGIN * np.abs(at_end)] = 0
        reached = np.logical_or.accumulate(largest > 0, axis=0)
        self._check_ties(state, reached)

        for clock in (None, *sorted(running)):
            weight = self.panels.weight(running - {clock}, clock)
            if weight.atoms is None:
                atoms = None
                total = np.einsum("nksp,nkp->sp", u, weight.moments)
            else:
                atoms = at_end * weight.atoms[:, None]
                total = atoms.sum(axis=0)

            # An error in u is carried into all later panels. An error in the weight stays in its own.
            error = u_error * weight.remaining[:, None] + largest * weight.error[:, None]
            error += variation * weight.misplaced[:, None]
            allowed = tolerance * np.abs(total) + TINY
            self.excess = np.maximum(self.excess, (error / allowed).max(axis=(1, 2)))
            if (self._beyond_mesh(running, clock) > allowed).any():
                self.too_short = True

            possible = (reached & weight.possible[:, None]).any(axis=0)
            least = np.where(possible, TINY, 0.0)
            integral = Integral(starts, state, clock, np.maximum(total, least))
            if self.keep_integrands:
                integral.series = legendre.coefficients(legendre.values(u) * weight.values[:, :, None])
                integral.atoms = atoms
            yield integral

    def _beyond_mesh(self, running: frozenset[int], clock: int | None) -> Floats:
        """How much of a clock's firings, or with no clock of the time, may lie beyond the last panel."""
        chance = self.panels.outlasting(running)
        if clock is None:
            return chance * (TAIL_LENGTHS * self.panels.ends[-1])
        return chance

    def _check_ties(self, state: int, reached: NDArray[np.bool_]) -> None:
        """The axis puts tied clocks in one order, which is right if `Ties` finds nothing to decide."""
        chain = self.structure.chain
        running = self.structure.running[state]
        fixed = sorted(running & self.panels.axis.due.keys())
        if len(fixed) < 2:
            return
        lengths = np.array([np.broadcast_to(chain.general[c].mean, self.panels.axis.size) for c in fixed])
        for clock, length in zip(fixed, lengths, strict=True):
            possible = self.panels.weight(running - {clock}, clock).possible
            fires = (reached & possible[:, None]).any(axis=(0, 1))
            together = np.isclose(lengths, length, rtol=ROUNDING, atol=0)
            tied = together.sum(axis=0) > 1
            for point in np.flatnonzero(fires & tied).tolist():
                ties = Ties(chain.at(point) if chain.size else chain)
                ties.resolve(state, compress(fixed, together[:, point]))
                self.structure.disputes += ties.disputes

    def _pass_on(self, state: int, block: list[int], starts: list[int], u: Floats) -> None:
        """Leave a state's outflow for the later blocks of the same period."""
        for edge in self.structure.edges[state]:
            target = int(self.structure.chain.target[edge])
            if edge in self.structure.continuing and target not in block:
                stopping = self.structure.running[state] - self.structure.running[target]
                self._inflows.setdefault(target, []).append(self._flow(edge, stopping, starts, u))

    def _flow(self, edge: int, stopping: frozenset[int], starts: list[int], u: Floats) -> _Inflow:
        """The flow on an edge: u times its rate or density, and the survival of the clocks that stop."""
        chain = self.structure.chain
        factor = chain.weight[edge]  # a rate, or on a general clock a branch's probability
        if not stopping:
            return _Inflow(starts, series=u * (self.panels.width * factor)[:, None])
        clock = int(chain.clock[edge]) if chain.is_general[edge] else None
        weight = self.panels.weight(stopping - {clock}, clock)
        if weight.atoms is not None:
            return _Inflow(starts, atoms=u.sum(axis=0) * (weight.atoms * factor)[:, None])
        at_nodes = legendre.values(u) * (weight.values * factor)[:, :, None]
        return _Inflow(starts, series=legendre.coefficients(at_nodes))


def _join(initial: Floats, from_units: Floats, across: Floats) -> Floats:
    """Carry each panel's end into the `initial` values of the next, and combine the unit solutions by them.

    `across` is the value of each unit solution at the end of its panel.
    """
    if initial.shape[-1] == 1:  # With one state, the matrix products are plain ones.
        for panel in range(1, len(initial)):
            initial[panel] += initial[panel - 1] * across[panel - 1]
        return initial * from_units
    for panel in range(1, len(initial)):
        initial[panel] += np.einsum("spi,ipj->spj", initial[panel - 1], across[panel - 1])
    by_point = initial.swapaxes(1, 2) @ from_units.swapaxes(2, 3)
    return by_point.swapaxes(2, 3)

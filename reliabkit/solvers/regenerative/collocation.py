"""What happens between two regenerations, by collocation on an adaptive mesh.

All running general clocks have the same age t. Write the probability of being in state s at that age as
u_s(t) times the survival functions of the clocks of s. The hazards then drop out, and what is left is linear
with constant coefficients:

    du_s/dt = -q_s u_s + the sum over edges r -> s of u_r(t) w(t),

where q_s is the total exponential rate of s, and w is the edge's rate, or its clock's density, times the
survival functions of the clocks that stop there. The time in s is the integral of u_s against the survival
functions, and the firings of a clock are the integral against its density and the others' survival functions.

On each panel u is a polynomial. A panel is split until its error is negligible against every such integral
separately, which keeps small probabilities accurate. No step divides by a difference of rates.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import compress
from operator import or_

import numpy as np
from numpy.typing import NDArray

from reliabkit._values import Floats, Value
from reliabkit.errors import ConvergenceError
from reliabkit.solvers.regenerative import legendre
from reliabkit.solvers.regenerative.mesh import Axis, Mesh, Panels, refined
from reliabkit.solvers.regenerative.periods import Structure
from reliabkit.solvers.ties import ROUNDING, Ties

#: The value given to an integral that is positive but underflows.
TINY = 1e-300
MAX_PANELS, MAX_NUMBERS, MAX_PAIRS = 4000, 3e8, 600_000
#: The points of a sweep that are solved at once.
BATCH = 64


@dataclass
class Period:
    """The expected time in each state, and firings of each (state, clock), until the next regeneration."""

    times: dict[int, Value] = field(default_factory=dict)
    firings: dict[tuple[int, int], Value] = field(default_factory=dict)

    def set(self, state: int, clock: int | None, value: Value) -> None:
        """Record the time in a state, or a clock's firings there."""
        if clock is None:
            self.times[state] = value
        else:
            self.firings[state, clock] = value


@dataclass
class Output:
    """The integral of one state's u against one weight, for each state that the period can begin in."""

    starts: list[int]
    state: int
    clock: int | None
    total: Floats
    #: If kept: the integrand's coefficients (degree, panel, start, point), and its atoms at panels' ends.
    series: Floats | None = None
    atoms: Floats | None = None


def periods(structure: Structure) -> dict[int, Period]:
    """The period that begins in each regeneration state that has general clocks."""
    size = structure.chain.size
    found = {start: Period() for start in structure.starts}
    for clocks, blocks in structure.groups().items():
        mesh, batches = None, []
        if size and size > BATCH:  # a few points find most of the mesh, at little cost
            pilot = np.linspace(0, size - 1, 8).astype(np.intp)
            mesh = converge(replace(structure, chain=structure.chain.at(pilot)), clocks, blocks).mesh
        for first in range(0, size or 1, BATCH):
            chain = structure.chain.at(slice(first, first + BATCH)) if size else structure.chain
            result = converge(replace(structure, chain=chain), clocks, blocks, mesh)
            mesh = result.mesh
            batches.append(result.outputs)
        for same in zip(*batches, strict=True):
            totals = np.concatenate([output.total for output in same], axis=1)
            for start, total in zip(same[0].starts, totals, strict=True):
                found[start].set(same[0].state, same[0].clock, total if size else float(total[0]))
    return found


@dataclass
class Result:
    """The integrals of a group of states, with the mesh on which they converged."""

    mesh: Mesh
    start: Floats
    width: Floats
    outputs: list[Output]


def converge(
    structure: Structure,
    clocks: frozenset[int],
    blocks: list[list[int]],
    mesh: Mesh | None = None,
    frequency: float = 0.0,
) -> Result:
    """Refine the mesh until it will do. With a `frequency`, resolve that too, and keep the integrands."""
    chain = structure.chain
    size = chain.size or 1
    leaving = {
        state: sum((chain.weight[e] for e in structure.edges[state] if _moves(structure, e)), np.zeros(size))
        for block in blocks
        for state in block
    }
    fastest = np.maximum(np.max(list(leaving.values()), axis=0), frequency)
    in_order = [clock for clock in (*chain.precedence, *sorted(clocks)) if clock in clocks]
    axis = Axis({clock: chain.general[clock] for clock in in_order}, size, fastest)
    mesh = mesh or axis.first_mesh()
    if (pairs := _pairs(structure, blocks)) > MAX_PAIRS:
        raise ConvergenceError(
            f"While {structure.names(clocks)} runs, {pairs:,} pairs of states lead one to the other, which "
            "is too many to follow. Merge states, or use simulate."
        )
    for _ in range(100):
        count = sum(len(ends) - 1 for ends in mesh)
        if count > MAX_PANELS:
            break
        if size > 1 and count * size * max(map(len, blocks)) ** 2 > 200_000:
            return _by_halves(structure, clocks, blocks)
        if 8 * legendre.ORDER * count * max(map(len, blocks)) ** 2 > MAX_NUMBERS:
            raise ConvergenceError(
                f"While {structure.names(clocks)} runs, {max(map(len, blocks)):,} states can all reach each "
                "other, which is too many for the exact solver. Merge states, or use simulate."
            )
        sweep = _Pass(structure, Panels(axis, mesh), keep=frequency > 0)
        with np.errstate(under="ignore", over="ignore"):
            outputs = [output for block in blocks for output in sweep.solve(block)]
        if np.isnan(sweep.excess).any():
            break
        if sweep.excess.max() <= 1 and not sweep.too_short:
            return Result(mesh, sweep.panels.start, sweep.panels.width, outputs)
        mesh = refined(mesh, sweep.excess, sweep.too_short)
        if sum(len(ends) - 1 for ends in mesh) == count:
            break
    raise ConvergenceError(
        f"The integrals over {structure.names(clocks)} did not converge: a distribution is too irregular, or "
        "its tail too heavy, for the stated accuracy. Use simulate."
    )


def _pairs(structure: Structure, blocks: list[list[int]]) -> int:
    """How many (start, state) there are, with the state reached in a period from that start."""
    if len(structure.running) ** 2 <= MAX_PAIRS:
        return 0
    sources = {state: 1 << k for k, state in enumerate(structure.starts)}  # sets, as bits
    pairs = 0
    for block in blocks:
        starts = reduce(or_, (sources.pop(state, 0) for state in block))
        pairs += starts.bit_count() * len(block)
        for edge in (e for state in block for e in structure.edges[state] if e in structure.continuing):
            target = int(structure.chain.target[edge])
            sources[target] = sources.get(target, 0) | starts
    return pairs


def _by_halves(structure: Structure, clocks: frozenset[int], blocks: list[list[int]]) -> Result:
    """Solve a sweep in two parts, each on a mesh of its own, where one mesh for both has grown too big."""
    chain = structure.chain
    middle = (chain.size or 1) // 2
    first, second = (
        converge(replace(structure, chain=chain.at(half)), clocks, blocks)
        for half in (slice(middle), slice(middle, None))
    )
    for output, rest in zip(first.outputs, second.outputs, strict=True):
        output.total = np.concatenate([output.total, rest.total], axis=1)
    return first


def _moves(structure: Structure, edge: int) -> bool:
    """Whether an edge is exponential, and either changes the state or ends the period."""
    chain = structure.chain
    idle = edge in structure.continuing and chain.source[edge] == chain.target[edge]
    return not (chain.is_general[edge] or idle)


@dataclass
class _Inflow:
    """What enters a state along one edge: a rate per panel as coefficients, or lumps at the panels' ends."""

    starts: list[int]
    series: Floats | None
    lumps: Floats | None = None


class _Pass:
    """One solution on one mesh, block by block, which notes where the mesh falls short."""

    def __init__(self, structure: Structure, panels: Panels, keep: bool) -> None:
        self.structure, self.panels, self.keep = structure, panels, keep
        self.excess = np.zeros(len(panels.width))
        self.too_short, self._starts = False, set(structure.starts)
        self._inflows: dict[int, list[_Inflow]] = {}

    def solve(self, block: list[int]) -> Iterator[Output]:
        """The outputs of a block whose predecessors are done."""
        count, size = self.panels.width.shape
        inflows = [(k, flow) for k, state in enumerate(block) for flow in self._inflows.pop(state, [])]
        own = [state for state in block if state in self._starts]
        starts = sorted({*own, *(start for _, flow in inflows for start in flow.starts)})
        row = {start: k for k, start in enumerate(starts)}
        # Axes: (degree, panel, start, point, state). A lump arrives at the beginning of a panel.
        forcing = np.zeros((legendre.ORDER, count, len(starts), size, len(block))) if inflows else None
        lumps = np.zeros((count, len(starts), size, len(block)))
        for state in own:
            lumps[0, row[state], :, block.index(state)] = 1
        for k, flow in inflows:
            for place, start in enumerate(flow.starts):
                if flow.lumps is not None:
                    lumps[1:, row[start], :, k] += flow.lumps[:-1, place]
                elif flow.series is not None and forcing is not None:
                    forcing[:, :, row[start], :, k] += flow.series[:, :, place]
        u = self._propagate(block, forcing, lumps)
        for k, state in enumerate(block):
            yield from self._measure(state, starts, u[..., k])
            self._pass_on(state, block, starts, u[..., k])

    def _propagate(self, block: list[int], forcing: Floats | None, lumps: Floats) -> Floats:
        """Solve all panels at once, from a unit start and from the inflow, then join them end to start."""
        chain, width, m = self.structure.chain, self.panels.width, len(block)
        place = {state: k for k, state in enumerate(block)}
        rates, leaving = np.zeros((width.shape[1], m, m)), np.zeros((width.shape[1], m))
        for state, k in place.items():
            for edge in self.structure.edges[state]:
                if _moves(self.structure, edge):
                    if edge in self.structure.continuing and chain.target[edge] in place:
                        rates[:, k, place[chain.target[edge]]] += chain.weight[edge]
                    else:
                        leaving[:, k] += chain.weight[edge]
        rows = 0 if forcing is None else lumps.shape[1]
        known = np.zeros((legendre.ORDER, len(width), m + rows, width.shape[1], m))
        known[0, :, :m] = np.eye(m)[:, None]
        if forcing is not None:
            known[:, :, m:] = legendre.integral(forcing)
        if m == 1:
            solved = legendre.decay((width[..., None] * leaving)[:, None], known)
        else:
            scaled = width[..., None, None] * rates, width[..., None] * leaving
            solved = legendre.exchange(*scaled, known.swapaxes(2, 3)).swapaxes(2, 3)
        ends = solved.sum(axis=0)
        if forcing is not None:
            lumps[1:] += ends[:-1, m:]
        if m == 1:
            for panel in range(1, len(width)):
                lumps[panel] += lumps[panel - 1] * ends[panel - 1, :1]
            u = lumps * solved[:, :, :1]
        else:
            for panel in range(1, len(width)):
                lumps[panel] += np.einsum("spi,ipj->spj", lumps[panel - 1], ends[panel - 1, :m])
            u = (lumps.swapaxes(1, 2) @ solved[:, :, :m].swapaxes(2, 3)).swapaxes(2, 3)
        if forcing is not None:
            u += solved[:, :, m:]
        return u

    def _measure(self, state: int, starts: list[int], u: Floats) -> Iterator[Output]:
        running, panels = self.structure.running[state], self.panels
        end, error = u.sum(axis=0), legendre.tail(u)
        variation = np.abs(u[1:]).sum(axis=0)
        size = np.abs(u[0]) + variation
        # An error that is small beside u itself is harmless, even where u has all but died away.
        error[error <= self.structure.tolerance / 10 * np.abs(end)] = 0
        occupied = np.logical_or.accumulate(size > 0, axis=0)
        self._check_ties(state, occupied)
        for clock in (None, *sorted(running)):
            weight = panels.weight(running - {clock}, clock)
            atoms = None if weight.atoms is None else end * weight.atoms[:, None]
            total = np.einsum("nksp,nkp->sp", u, weight.moments) if atoms is None else atoms.sum(axis=0)
            allowed = self.structure.tolerance * np.abs(total) + TINY
            wrong = error * weight.remaining[:, None] + size * weight.rough[:, None]
            wrong += variation * weight.misplaced[:, None]
            self.excess = np.maximum(self.excess, (wrong / allowed).max(axis=(1, 2)))
            beyond = panels.left(running) * (100 * panels.edges[-1] if clock is None else 1)
            self.too_short |= bool((beyond > allowed).any())
            possible = (occupied & weight.possible[:, None]).any(axis=0)
            output = Output(starts, state, clock, np.maximum(total, TINY * possible))
            if self.keep:
                output.series = legendre.coefficients(legendre.values(u) * weight.values[:, :, None])
                output.atoms = atoms
            yield output

    def _check_ties(self, state: int, occupied: NDArray[np.bool_]) -> None:
        """The axis puts tied clocks in one order, which is right if `Ties` finds nothing to decide."""
        chain, running = self.structure.chain, self.structure.running[state]
        fixed = sorted(running & self.panels.axis.due.keys())
        if len(fixed) < 2:
            return
        lengths = np.array([np.broadcast_to(chain.general[c].mean, self.panels.axis.size) for c in fixed])
        for clock, length in zip(fixed, lengths, strict=True):
            possible = self.panels.weight(running - {clock}, clock).possible
            fires = (occupied & possible[:, None]).any(axis=(0, 1))
            together = np.isclose(lengths, length, rtol=ROUNDING, atol=0)
            for point in np.flatnonzero(fires & (together.sum(axis=0) > 1)).tolist():
                ties = Ties(chain.at(point) if chain.size else chain)
                ties.resolve(state, compress(fixed, together[:, point]))
                self.structure.disputes += ties.disputes

    def _pass_on(self, state: int, block: list[int], starts: list[int], u: Floats) -> None:
        structure, chain = self.structure, self.structure.chain
        for edge in structure.edges[state]:
            target = int(chain.target[edge])
            if edge not in structure.continuing or target in block:
                continue
            clock = int(chain.clock[edge]) if chain.is_general[edge] else None
            stopping = structure.running[state] - structure.running[target]
            if not stopping:
                flow = _Inflow(starts, u * (self.panels.width * chain.weight[edge])[:, None])
            elif (weight := self.panels.weight(stopping - {clock}, clock)).atoms is not None:
                flow = _Inflow(starts, None, u.sum(axis=0) * (weight.atoms * chain.weight[edge])[:, None])
            else:
                at_nodes = legendre.values(u) * (weight.values * chain.weight[edge])[:, :, None]
                flow = _Inflow(starts, legendre.coefficients(at_nodes))
            self._inflows.setdefault(target, []).append(flow)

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

The chapter "Repairs with a memory" derives the integrals. This module drives the refinement of the mesh, and
`integrals` solves the equation on one mesh.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from reliabkit._values import Floats
from reliabkit.errors import ConvergenceError
from reliabkit.solvers.regenerative import legendre
from reliabkit.solvers.regenerative.integrals import Integral, Integrator, moves
from reliabkit.solvers.regenerative.mesh import Axis, Mesh, panel_count, refined
from reliabkit.solvers.regenerative.periods import Period, Structure
from reliabkit.solvers.regenerative.weights import Panels

#: A mesh that needs more panels, or more rounds of refinement, is taken not to converge.
MAX_PANELS = 4000
MAX_ROUNDS = 100
#: Limits on memory: the numbers held for one block, and the pairs (start, state) that each have an integral.
MAX_NUMBERS = 3e8
MAX_PAIRS = 600_000
#: The numbers that solving a block is taken to hold, for each panel and pair of its states.
NUMBERS_PER_ENTRY = 8 * legendre.ORDER
#: The points of a sweep that are solved at once.
BATCH = 64
#: A batch is halved if panels * points * states^2 exceeds this. That bounds its memory to about 130 MB.
MAX_BATCH_ENTRIES = 200_000


@dataclass
class Result:
    """The integrals of a group of states, with the mesh on which they converged."""

    mesh: Mesh
    #: Where each panel starts, and its width, at each point.
    start: Floats
    width: Floats
    integrals: list[Integral]


def periods(structure: Structure) -> dict[int, Period]:
    """The period that begins in each regeneration state that has general clocks."""
    found = {start: Period() for start in structure.starts}
    for clocks, blocks in structure.groups().items():
        mesh = None  # Each batch begins with the mesh of the one before.
        batches = []
        for batch in _batches(structure):
            result = converge(batch, clocks, blocks, mesh)
            mesh = result.mesh
            batches.append(result.integrals)
        for integral in _joined(batches):
            for start, total in zip(integral.starts, integral.total, strict=True):
                value = total if structure.chain.size else float(total[0])
                found[start].set(integral.state, integral.clock, value)
    return found


def _batches(structure: Structure) -> Iterator[Structure]:
    size = structure.chain.size
    if not size:
        yield structure
        return
    for first in range(0, size, BATCH):
        yield structure.at(slice(first, first + BATCH))


def _joined(batches: list[list[Integral]]) -> list[Integral]:
    """The integrals over a whole sweep, from those over its consecutive parts."""
    joined = []
    for parts in zip(*batches, strict=True):
        first = parts[0]
        total = np.concatenate([part.total for part in parts], axis=1)
        joined.append(Integral(first.starts, first.state, first.clock, total))
    return joined


def converge(
    structure: Structure,
    clocks: frozenset[int],
    blocks: list[list[int]],
    mesh: Mesh | None = None,
    frequency: float = 0.0,
) -> Result:
    """Refine the mesh until it will do. With a `frequency`, resolve that too, and keep the integrands."""
    axis = _axis(structure, clocks, blocks, frequency)
    mesh = mesh or axis.first_mesh()
    _refuse_many_pairs(structure, clocks, blocks)
    largest_block = max(len(block) for block in blocks)
    for _ in range(MAX_ROUNDS):
        count = panel_count(mesh)
        if count > MAX_PANELS:
            break
        entries = count * largest_block**2
        if axis.size > 1 and entries * axis.size > MAX_BATCH_ENTRIES:
            return _by_halves(structure, clocks, blocks)
        if entries * NUMBERS_PER_ENTRY > MAX_NUMBERS:
            raise ConvergenceError(
                f"While {structure.names(clocks)} runs, {largest_block:,} states can all reach each "
                "other, which is too many for the exact solver. Merge states, or use simulate."
            )
        panels = Panels(axis, mesh)
        integrator = Integrator(structure, panels, keep_integrands=frequency > 0)
        with np.errstate(under="ignore", over="ignore"):
            integrals = integrator.solve(blocks)
        if np.isnan(integrator.excess).any():
            break
        if integrator.excess.max() <= 1 and not integrator.too_short:
            return Result(mesh, panels.start, panels.width, integrals)
        mesh = refined(mesh, integrator.excess, integrator.too_short)
        if panel_count(mesh) == count:  # Floating point allows no finer or longer mesh.
            break
    raise ConvergenceError(
        f"The integrals over {structure.names(clocks)} did not converge: a distribution is too irregular, or "
        "its tail too heavy, for the stated accuracy. Use simulate."
    )


def _axis(structure: Structure, clocks: frozenset[int], blocks: list[list[int]], frequency: float) -> Axis:
    """The time axis of a group, which must resolve `frequency` and the fastest exit from any state."""
    chain = structure.chain
    size = chain.size or 1
    fastest = np.full(size, frequency)
    for block in blocks:
        for state in block:
            rates = [chain.weight[edge] for edge in structure.edges[state] if moves(structure, edge)]
            fastest = np.maximum(fastest, sum(rates))
    in_order = [clock for clock in (*chain.precedence, *sorted(clocks)) if clock in clocks]
    return Axis({clock: chain.general[clock] for clock in in_order}, size, fastest)


def _refuse_many_pairs(structure: Structure, clocks: frozenset[int], blocks: list[list[int]]) -> None:
    if len(structure.running) ** 2 <= MAX_PAIRS:
        return
    pairs = _count_pairs(structure, blocks)
    if pairs > MAX_PAIRS:
        raise ConvergenceError(
            f"While {structure.names(clocks)} runs, {pairs:,} pairs of states lead one to the other, which "
            "is too many to follow. Merge states, or use simulate."
        )


def _count_pairs(structure: Structure, blocks: list[list[int]]) -> int:
    """How many (start, state) there are, with the state reached in a period from that start."""
    # The starts that lead to each state, as the bits of an integer: sets would fill the memory being guarded.
    reaching = {state: 1 << k for k, state in enumerate(structure.starts)}
    pairs = 0
    for block in blocks:
        starts = 0
        for state in block:
            starts |= reaching.pop(state, 0)
        pairs += starts.bit_count() * len(block)
        for state in block:
            for edge in structure.continuing.intersection(structure.edges[state]):
                target = int(structure.chain.target[edge])
                reaching[target] = reaching.get(target, 0) | starts
    return pairs


def _by_halves(structure: Structure, clocks: frozenset[int], blocks: list[list[int]]) -> Result:
    """Solve a sweep in two parts, each on a mesh of its own, where one mesh for both has grown too big."""
    assert structure.chain.size
    middle = structure.chain.size // 2
    first = converge(structure.at(slice(middle)), clocks, blocks)
    second = converge(structure.at(slice(middle, None)), clocks, blocks)
    return replace(first, integrals=_joined([first.integrals, second.integrals]))

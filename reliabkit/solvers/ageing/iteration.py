"""Solves linear equations whose matrix is known only by its action, with restarted GMRES and a budget."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from reliabkit.solvers.ageing.rational import Complexes

#: The most numbers that GMRES may store, and the most that one solution may pass over.
MEMORY, WORK = 1e7, 3e8
#: What a step costs besides, in numbers passed over; and the most steps, however cheap they are.
STEP_COST, MAX_STEPS = 20_000, 1500
#: The steps between restarts: so many are allowed whatever the memory, and so many at most.
SHORT_CYCLE, LONG_CYCLE = 20, 600
#: It gives up when a cycle leaves more than this share of the least residual so far.
STAGNANT = 0.3
#: Rounding may keep the residual above the tolerance. Within SLACK times that, or below ROUNDING, it is not
#: worth another cycle. If it can't be lowered, it is still accepted below ACCEPTABLE.
SLACK, ROUNDING, ACCEPTABLE = 30, 1e-14, 1e-9


class Stalled(Exception):
    """An iteration did not converge within its limits."""


def iterate(
    apply: Callable[[Complexes], Complexes],
    right: Complexes,
    tolerance: float,
    cost: int,
    guess: Complexes | None = None,
) -> Complexes:
    """Solve apply(x) = right, to a relative residual of `tolerance`. `apply` passes over `cost` numbers."""
    count = len(right)
    steps = int(min(WORK / (cost + STEP_COST), MAX_STEPS))
    storable = max(MEMORY / count, SHORT_CYCLE)
    cycle = int(min(count, storable, steps, LONG_CYCLE))
    operator = LinearOperator((count, count), apply, dtype=complex)
    least_residual = np.inf
    for _ in range(max(steps // cycle, 1)):
        solution, failed = gmres(operator, right, guess, rtol=tolerance, restart=cycle, maxiter=1)
        if not failed:
            return solution
        residual = float(np.linalg.norm(apply(solution) - right) / np.linalg.norm(right))
        if residual < max(SLACK * tolerance, ROUNDING) or residual > STAGNANT * least_residual:
            break
        least_residual = residual
        guess = solution
    if not residual < max(SLACK * tolerance, ACCEPTABLE):
        raise Stalled
    return solution

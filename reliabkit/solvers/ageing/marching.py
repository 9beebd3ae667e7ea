"""A fitted system over time, by the shift-and-invert Krylov method.

Over a stretch of time, the state vector x stays close to the span of x, Zx, Z^2 x, ..., where Z is the
resolvent at a shift near the stretch's reciprocal. In that span the system is a small matrix, whose
exponential is cheap. Stretches grow geometrically, and each is checked along its whole length, so that no
oscillation can be stepped over.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from reliabkit._values import Floats
from reliabkit.solvers.ageing.balance import Stalled, iterate
from reliabkit.solvers.ageing.system import System

#: How much longer each stretch is than the last; the most vectors in a span, and the most numbers in them.
GROWTH, VECTORS, MEMORY = 8, 120, 2.5e7


def march(system: System, times: Floats, first: float, tolerance: float) -> tuple[Floats, Floats]:
    """The system's measures at each of the sorted `times`, and their integrals. `first` is a short time."""
    at, over = np.zeros((2, system.measures.shape[0], len(times)))
    state, total, now, length, setbacks = system.start, np.zeros(len(at)), 0.0, first, 0
    at[:] = (system.measures @ state).real[:, None]
    while now < times[-1]:
        last = now + 1.5 * length >= times[-1]
        length = times[-1] - now if last else length
        inside = np.flatnonzero((times > now) & ((times <= now + length) | last))
        # A span can drop an oscillation that is far faster than the stretch, and that shows only at its
        # start.
        early = np.geomspace(first / 8, length / 40, 6) if length > 40 * first else np.empty(0)
        elapsed = np.concatenate([times[inside] - now, early, np.geomspace(length / 40, length, 14)])
        found = _stretch(system, state, elapsed, tolerance)
        if found is None:
            if (setbacks := setbacks + 1) > 8:
                raise Stalled
            length /= 4
            continue
        state, values, integrals = found
        at[:, inside], over[:, inside] = (
            values[:, : len(inside)],
            total[:, None] + integrals[:, : len(inside)],
        )
        total, now = total + integrals[:, -1], times[-1] if last else now + length
        length *= 2 if setbacks else GROWTH
    return at, over


def _inverse(system: System, shift: float, tolerance: float) -> Callable[[Any], Any]:
    """The function that takes x to x (shift - A)^-1, for the whole system A."""
    stay = system.resolvent(shift)

    def balance(flows: Any) -> Any:
        return flows - system.leave @ stay(system.enter @ flows)

    # There are dozens of right-hand sides, so a small matrix is worth writing out.
    small = 0 < system.flows <= 300
    factors = small and linalg.lu_factor(
        np.transpose([balance(e) for e in np.eye(system.flows, dtype=complex)])
    )

    def solve(vector: Any) -> Any:
        right = system.leave @ stay(vector.copy())
        if not right.any():
            return stay(vector.copy())
        flows = linalg.lu_solve(factors, right) if small else iterate(balance, right, tolerance, system.size)
        return stay(vector + system.enter @ flows)

    return solve


def _stretch(
    system: System, state: Any, elapsed: Floats, tolerance: float
) -> tuple[Any, Floats, Floats] | None:
    """The state at the last of `elapsed`, and the measures and their integrals at all, if they converge."""
    length, size, masses = elapsed[-1], float(np.linalg.norm(state)), len(system.nodes)
    shift, most = 15 / length, int(min(VECTORS, MEMORY / system.size, system.size))
    solve = _inverse(system, shift, tolerance / 100)
    basis, hessenberg = (
        np.empty((most + 1, system.size), dtype=complex),
        np.zeros((most + 1, most), dtype=complex),
    )
    basis[0], measured, earlier = state / size, [], None
    next_check = 3
    for m in range(1, most + 1):
        measured.append(system.measures @ basis[m - 1])
        vector = shift * solve(basis[m - 1])
        for _ in range(2):
            overlap = (basis[:m] @ vector.conj()).conj()
            vector -= overlap @ basis[:m]
            hessenberg[:m, m - 1] += overlap
        hessenberg[m, m - 1] = rest = np.linalg.norm(vector)
        closed = rest < 1e-12 or m == system.size
        if closed or m >= next_check:
            next_check = m + max(3, m // 6)
            system.work += m**3 / 3
            ritz, vectors = np.linalg.eig(hessenberg[:m, :m])
            exponents = np.outer(shift * (1 - 1 / ritz), elapsed)
            # The projection can make up a mode that explodes. The system has none, and its weight is tiny.
            weights = np.linalg.solve(vectors, np.eye(m)[0] * size) * (exponents[:, -1].real < 3)
            exponents = np.where(weights[:, None] != 0, exponents, 0) + 1e-100
            now = vectors @ (weights[:, None] * np.exp(exponents))
            mean = vectors @ (weights[:, None] * np.expm1(exponents) / exponents)
            values, means = ((np.transpose(measured) @ x).real for x in (now, mean))
            end = now[:, -1] @ basis[:m]
            if earlier is not None and not closed:
                change = np.abs(values - earlier[0])[:masses].sum(axis=0).max()
                drift = np.abs(means - earlier[1]) / np.maximum(np.abs(means), 1 / length if masses else 1)
                closed = (
                    max(change, drift[masses:].max(initial=0), np.linalg.norm(end - earlier[2]) / size / 10)
                    < tolerance
                )
            if closed:
                return end, values, means * elapsed
            earlier = values, means, end
        basis[m] = vector / rest
    return None

"""Functions on a panel [0, 1], held as their first ORDER Legendre coefficients, on the first axis."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, special

from reliabkit._values import Floats

ORDER = 16
_x, _w = legendre.leggauss(ORDER)
#: Gauss's nodes and weights.
NODES, WEIGHTS = (_x + 1) / 2, _w / 2
_DEGREES = np.arange(ORDER)
_TO_VALUES = legendre.legvander(_x, ORDER - 1)
#: The integral of the square of each polynomial.
NORMS = 1 / (2 * _DEGREES + 1)
_TO_COEFFICIENTS = _TO_VALUES.T * WEIGHTS / NORMS[:, None]

_WITH_ENDS = np.append([1e-6, 1 - 1e-6], NODES)
_TO_ENDS = legendre.legvander(2 * _WITH_ENDS[:2] - 1, ORDER - 1) @ _TO_COEFFICIENTS
_TO_EDGES = legendre.legvander([-1, 1], ORDER - 1) @ _TO_COEFFICIENTS

# Integration from 0 is tridiagonal in this basis. The degree that it adds is folded into the last one, which
# keeps the value at 1 exact and makes the method that of Radau: stable however fast the rates are.
_INTEGRAL = np.diag(NORMS[:-1] / 2, -1) - np.diag(NORMS[1:] / 2, 1)
_INTEGRAL[0, 0], _INTEGRAL[-1, -1] = 0.5, NORMS[-1] / 2
_TRIANGLE, _ROTATION = linalg.schur(_INTEGRAL, output="complex")


def _times(matrix: Any, array: Any) -> Any:
    return (matrix @ array.reshape(len(array), -1)).reshape(*matrix.shape[:-1], *array.shape[1:])


def coefficients(values: Floats) -> Floats:
    """Coefficients from the values at the nodes."""
    return _times(_TO_COEFFICIENTS, values)


def values(series: Floats) -> Floats:
    """Values at the nodes from coefficients."""
    return _times(_TO_VALUES, series)


def mean(at_nodes: Floats) -> Floats:
    """The integral over the panel, from the values at the nodes."""
    return _times(WEIGHTS, at_nodes)


def integral(series: Floats) -> Floats:
    """The coefficients of the integral from 0."""
    return _times(_INTEGRAL, series)


def tail(series: Floats) -> Floats:
    """The size of the last two coefficients: an estimate of the error of the series."""
    return np.abs(series[-1]) + np.abs(series[-2])


def unseen(at_nodes: Floats, at_start: Floats, at_end: Floats) -> Floats:
    """The most of a monotone function's integral that hides between the outermost nodes and the ends."""
    expected_start, expected_end = _times(_TO_EDGES, at_nodes)
    surprise = np.abs(at_start - expected_start) + np.abs(at_end - expected_end)
    return surprise * NODES[0]


def sample(function: Any, ends: Floats) -> tuple[Floats, Floats]:
    """A function at the nodes of the panels between `ends`, and the error of its polynomial on each.

    A corner between the last node and a panel's end leaves the nodes unaware, so the ends are tried too.
    """
    found = function(ends[:-1] + _WITH_ENDS[:, None] * np.diff(ends))
    missed = np.abs(_times(_TO_ENDS, found[2:]) - found[:2]).max(axis=0)
    return found[2:], tail(coefficients(found[2:])) + missed / 100


def decay(rate: Floats, known: Floats) -> Floats:
    """Solve u + rate * integral(u) = known, in place. The pivots of this tridiagonal system are positive."""
    above, below = np.diag(_INTEGRAL, 1), np.diag(_INTEGRAL, -1)
    ratios = []
    pivot = 1 + rate * _INTEGRAL[-1, -1]
    for n in range(ORDER - 1, 0, -1):
        known[n] /= pivot
        ratios.append(below[n - 1] * rate / pivot)
        known[n - 1] -= above[n - 1] * rate * known[n]
        pivot = 1 - above[n - 1] * rate * ratios[-1]
    known[0] /= pivot + rate * _INTEGRAL[0, 0]
    for n, ratio in enumerate(reversed(ratios), 1):
        known[n] -= ratio * known[n - 1]
    return known


def exchange(rates: Floats, leaving: Floats, known: Floats) -> Floats:
    """Solve u - integral(u) Q = known, for states that exchange probability.

    Q has the off-diagonal `rates` (..., m, m), and its rows sum to minus `leaving` (..., m). `known` has the
    axes (ORDER, ..., rows, m). Schur's form of the integration matrix leaves one m by m system per degree.
    """
    u = _times(_ROTATION.conj().T, known)
    for n in reversed(range(ORDER)):
        diagonal = _TRIANGLE[n, n]
        earlier = _times(_TRIANGLE[n, n + 1 :], u[n + 1 :]) / diagonal if n + 1 < ORDER else 0
        # Solving for u_n + earlier spares a product with Q, which would cancel when Q is large.
        u[n] = _resolve(rates, leaving + 1 / diagonal, (u[n] + earlier) / diagonal) - earlier
    return _times(_ROTATION, u).real


def _resolve(rates: Floats, leaving: Any, known: Any) -> Any:
    """Solve -x Q = known by elimination, with each pivot found as a sum of rates, never as a difference."""
    m, rates, leaving = rates.shape[-1], rates.astype(complex), leaving.copy()
    pivots = np.empty_like(leaving)
    for k in reversed(range(m)):
        pivots[..., k] = leaving[..., k] + rates[..., k, :k].sum(axis=-1)
        onward = rates[..., [k], :k] / pivots[..., k, None, None]
        feeding = np.flatnonzero(rates[..., :k, k].any(axis=tuple(range(rates.ndim - 2))))
        rates[..., feeding, :k] += rates[..., feeding, k : k + 1] * onward
        leaving[..., :k] += rates[..., :k, k] * (leaving[..., k] / pivots[..., k])[..., None]
        known[..., :k] += known[..., [k]] * onward
    for k in range(m):
        known[..., k] += (known[..., :k] @ rates[..., :k, [k]])[..., 0]
        known[..., k] /= pivots[..., [k]]
    return known


_TERMS = np.arange(34)
# The integral of x^k / k! times each polynomial over [-1, 1], halved. Gauss's rule of this order is exact.
_x, _w = legendre.leggauss(32)
_MOMENTS = (
    (_x ** _TERMS[:, None] * _w / 2) @ legendre.legvander(_x, ORDER - 1) / special.factorial(_TERMS)[:, None]
)


def transforms(z: Any) -> Any:
    """The integral of exp(-z x) times each polynomial, on a new last axis, for Re z >= 0."""
    half = z.ravel() / 2
    result = np.empty((len(half), ORDER), dtype=complex)
    small = np.abs(half) < 4
    result[small] = (
        np.vander(-half[small], len(_TERMS), increasing=True) @ _MOMENTS * np.exp(-half[small, None])
    )
    # These are spherical Bessel functions, whose recurrence is stable enough for a large argument.
    inverse, far = 1 / half[~small], np.exp(-2 * half[~small])
    rows = [(1 - far) * inverse / 2]
    rows.append((rows[0] - (1 + far) / 2) * inverse)
    for n in range(1, ORDER - 1):
        rows.append(rows[-2] + (2 * n + 1) * inverse * rows[-1])
    result[~small] = np.transpose(rows)
    return result.reshape(*z.shape, ORDER)

"""Finds a small linear system whose Laplace transform is close to given samples.

A time made of stages has the survival function S(t) = b exp(Tt) u, whose transform b (s - T)^-1 u is a ratio
of polynomials. Its poles p_i, the eigenvalues of T, may be complex here. The fit takes two steps.

1. The AAA algorithm finds the poles: Nakatsukasa, Sète and Trefethen, "The AAA algorithm for rational
   approximation", SIAM Journal on Scientific Computing 40 (2018). They fix b and T, which we write in an
   orthonormal basis, so that nothing cancels badly: b_i = sqrt(-2 Re p_i), and T is triangular, with the
   poles on its diagonal and -b_i b_j above it.
2. Least squares gives u, with S(0) = 1 and the mean held exact. The mean is the unit of time.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from reliabkit._values import Floats

Complexes: TypeAlias = NDArray[np.complexfloating]

# A *misfit* is the greatest error at any sample, over the error that is allowed there. These limits on it
# come from experiment, and `python run.py bench random-models sharp-times` holds them.
#: Least squares does not minimise the greatest error, so its misfit may be this large.
ACCEPTED_MISFIT = 4
#: Poles that are to be polished are taken from AAA as soon as its misfit is this small, and moved this often.
MISFIT_TO_POLISH, POLISH_STEPS = 1e3, 2
#: A fit that is so much closer than was asked may have poles to spare.
NEEDLESSLY_CLOSE = 0.01
#: The samples can't place a pole that is this many times slower than their lowest frequency.
TOO_SLOW = 100
#: So that every stage dies away, its rate of decay is at least this share of its frequency, plus this rate.
LEAST_DAMPING, LEAST_DECAY = 1e-4, 1e-30


class Samples(NamedTuple):
    """A transform's values at the points `s`, each of which is to be fitted to about 1 / its weight.

    The points on the imaginary axis come first, in rising order. Any others are real.
    """

    s: Complexes
    values: Complexes
    weights: Floats


class Stages(NamedTuple):
    """A time as exponential stages. In a fitted one, a chance or a rate may be negative."""

    #: The chance of starting in each stage.
    initial: Floats
    #: The rates from each stage to the others and, in a last column, to the end.
    rates: Floats


@dataclass(frozen=True)
class Fit:
    """A clock's linear system."""

    #: From the slowest to the fastest. Complex ones come in conjugate pairs, one after the other.
    poles: Complexes
    #: u, which turns a state into the chance of not having fired.
    survival: Complexes

    @cached_property
    def start(self) -> Floats:
        """b, the state of a new clock."""
        return _start(self.poles)

    @cached_property
    def firing(self) -> Complexes:
        """-T u, which turns a state into the rate of firing."""
        return -_generator(self.poles) @ self.survival

    @cached_property
    def typical(self) -> Complexes:
        """The state of the clock at a random moment of its life, which is in proportion to b (-T)^-1."""
        state = _basis(self.poles, np.zeros(1))[0]
        return state / (state @ self.survival)

    def stretched(self, factor: float) -> Fit:
        """The fit of a time that is `factor` times as long."""
        return Fit(self.poles / factor, self.survival * factor**0.5)

    def stages(self) -> Stages:
        """The same system in real numbers, and in a basis where u is all ones, as it is for true stages."""
        count = len(self.poles)
        to_real = _to_real(self.poles)
        survival = (to_real.conj().T @ self.survival).real
        # A Householder reflection takes u to a vector of equal entries. Their sign avoids cancellation.
        entry = np.linalg.norm(survival) / count**0.5
        if survival.sum() > 0:
            entry = -entry
        normal = survival - entry
        reflection = np.eye(count) - 2 * np.outer(normal, normal) / (normal @ normal)
        change = to_real @ reflection
        generator = (change.conj().T @ _generator(self.poles) @ change).real
        between_stages = generator - np.diag(np.diag(generator))
        to_end = -generator.sum(axis=1)
        initial = (self.start @ change).real * entry
        return Stages(initial, np.c_[between_stages, to_end])


def approximate(samples: Samples, max_poles: int, polish: bool) -> Fit | None:
    """The smallest system found that fits the samples, if there is one with up to `max_poles`.

    AAA interpolates the samples at a few *support points*. Each round adds the worst fitted point to them,
    and with it two poles. Near the noise of the samples it loses digits, and would go on to add poles that
    fit nothing. With `polish`, the poles that it already has are moved to better places instead.
    """
    frequencies = samples.s.imag[samples.s.real == 0]
    close_enough = MISFIT_TO_POLISH if polish else 1
    support: list[int] = []
    errors = np.abs(samples.values) * samples.weights
    while 2 * len(support) < max_poles:
        worst = errors[: len(frequencies)].argmax()
        support.append(int(worst))
        errors, denominator = _barycentric(samples, support)
        if not errors.max() <= close_enough or denominator[0] == 0:
            continue
        poles = _zeros(denominator, frequencies[support])
        if polish:
            for _ in range(POLISH_STEPS):
                poles = _relocated(poles, samples)
        lowest = frequencies[0]
        poles = np.where(np.abs(poles) < lowest / TOO_SLOW, 1j * poles.imag - lowest, poles)
        fit, misfit = least_squares(poles, samples)
        if misfit <= ACCEPTED_MISFIT:
            return _pruned(fit, samples) if polish or misfit < NEEDLESSLY_CLOSE else fit
    return None


def _barycentric(samples: Samples, support: list[int]) -> tuple[Floats, Floats]:
    """One round of AAA: the weighted error at each sample, and the coefficients of the denominator D.

    With the support points z_k and their values f_k, the fit is N / D, where

        D(s) = c + sum of w_k / (s - z_k),    N(s) = sum of w_k f_k / (s - z_k).

    The sums also take in the conjugate of each point, with the conjugate w and f, which makes the system
    real. The constant c makes the fit vanish at infinity. The coefficients are c, the real parts of the w_k,
    and their imaginary parts. They minimise the weighted sum of |f D - N|^2 over the other samples,
    among those of unit length once each column is scaled. Dividing by D turns f D - N into the fit's error.
    """
    s, values, weights = samples
    others = np.ones(len(s), dtype=bool)
    others[support] = False
    points = s[others, None]
    direct = 1 / (points - s[support])
    mirrored = 1 / (points + s[support])  # A support point is imaginary, so its conjugate is -z.

    def terms(constant: float, direct: Complexes, mirrored: Complexes) -> Complexes:
        return np.hstack([np.full_like(points, constant), direct + mirrored, 1j * (direct - mirrored)])

    denominator = terms(1, direct, mirrored)
    numerator = terms(0, direct * values[support], mirrored * values[support].conj())
    residual = (values[others, None] * denominator - numerator) * weights[others, None]

    # The best coefficients are the last right singular vector, once the columns are scaled alike.
    equations = _real_rows(residual)
    norms = np.linalg.norm(equations, axis=0)
    _, _, singular_vectors = np.linalg.svd(_triangle(equations / norms))
    coefficients = singular_vectors[-1] / norms

    errors = np.zeros(len(s))
    errors[others] = np.abs(residual @ coefficients / (denominator @ coefficients))
    return errors, coefficients


def _zeros(denominator: Floats, frequencies: Floats) -> Complexes:
    """The zeros of AAA's denominator, whose support points have these frequencies: the fit's poles."""
    count = len(frequencies)
    # This matrix has the support points as its eigenvalues, and a change of rank one moves them to the zeros.
    matrix = np.diag(frequencies, count) - np.diag(frequencies, -count)
    matrix[:count] -= 2 * denominator[1:] / denominator[0]
    return _stable_eigenvalues(matrix)


def _relocated(poles: Complexes, samples: Samples) -> Complexes:
    """Better poles, by one step of vector fitting.

    Least squares finds N and D in the basis of the old poles, such that N = f (1 + D) at the samples. The new
    poles are the zeros of 1 + D.
    """
    s, values, weights = samples
    count = len(poles)
    to_real = _to_real(poles)
    basis = _basis(poles, s) @ to_real
    equations = np.c_[basis, -values[:, None] * basis, values] * weights[:, None]
    triangle = _triangle(_real_rows(equations))
    # Its lower rows no longer involve N.
    norms = np.linalg.norm(triangle[:, count:-1], axis=0)
    left = triangle[count:, count:-1] / norms
    right = triangle[count:, -1]
    denominator = np.linalg.lstsq(left, right, rcond=1e-15)[0] / norms

    generator = (to_real.conj().T @ _generator(poles) @ to_real).real
    start = (_start(poles) @ to_real).real
    return _stable_eigenvalues(generator - np.outer(denominator, start))


def _pruned(fit: Fit, samples: Samples) -> Fit:
    """The fit without its slowest or its fastest poles, if they are idle.

    AAA has poles to spare for a time that needs only a few stages. They make the system ill-conditioned, and
    several times slower to follow over time.
    """
    poles = fit.poles
    without_slowest = poles[2:] if poles[0].imag else poles[1:]
    without_fastest = poles[:-2] if poles[-1].imag else poles[:-1]
    for fewer in without_slowest, without_fastest:
        if len(fewer) >= 2:  # It takes two to hold S(0) and the mean.
            smaller, misfit = least_squares(fewer, samples)
            if misfit <= 1:
                return _pruned(smaller, samples)
    return fit


def least_squares(poles: Complexes, samples: Samples) -> tuple[Fit, float]:
    """The best system with these poles whose survival function starts at 1 and has the integral 1.

    Its misfit comes with it.
    """
    s, values, weights = samples
    to_real = _to_real(poles)
    basis = _basis(poles, np.append(0, s)) @ to_real
    at_zero, at_samples = basis[0], basis[1:]

    # Meet the two constraints: S(0) is b u, and the integral is the transform at 0.
    constraints = np.array([_start(poles) @ to_real, at_zero]).real
    q, r = np.linalg.qr(constraints.T, mode="complete")
    survival = q[:, :2] @ np.linalg.solve(r[:2].T, np.ones(2))

    # Fit what remains, in the directions that leave the constraints alone.
    free = q[:, 2:]
    if free.size:
        remainder = values - at_samples @ survival
        equations = np.c_[at_samples @ free, remainder] * weights[:, None]
        triangle = _triangle(_real_rows(equations))
        survival += free @ linalg.solve_triangular(triangle[:-1, :-1], triangle[:-1, -1], check_finite=False)

    errors = np.abs(at_samples @ survival - values) * weights
    return Fit(poles, to_real @ survival), float(errors.max())


def _stable_eigenvalues(matrix: Floats) -> Complexes:
    """The eigenvalues of a real matrix, moved into the left half-plane, in the order of `Fit.poles`."""
    eigenvalues = np.linalg.eigvals(matrix).astype(complex)
    upper = eigenvalues[eigenvalues.imag >= 0]
    decay = np.maximum(np.abs(upper.real), LEAST_DAMPING * upper.imag + LEAST_DECAY)
    poles = []
    for pole in sorted(-decay + 1j * upper.imag, key=abs):
        poles.append(pole)
        if pole.imag:
            poles.append(pole.conjugate())
    return np.array(poles)


def _start(poles: Complexes) -> Floats:
    """b."""
    return np.sqrt(-2 * poles.real)


def _generator(poles: Complexes) -> Complexes:
    """T."""
    start = _start(poles)
    return np.diag(poles) - np.triu(np.outer(start, start), 1)


def _basis(poles: Complexes, s: Complexes | Floats) -> Complexes:
    """b (s - T)^-1, with a row for each s: the orthonormal functions of Takenaka and Malmquist.

    The k-th is b_k / (s - p_k), times the product of (s + conj(p_j)) / (s - p_j) over the earlier poles.
    """
    fractions = 1 / (s[:, None] - poles)
    products = np.cumprod((s[:, None] + poles.conj()) * fractions, axis=1)
    fractions[:, 1:] *= products[:, :-1]
    return fractions * _start(poles)


def _to_real(poles: Complexes) -> Complexes:
    """The unitary matrix that mixes the functions of each conjugate pair into two real ones."""
    mix = np.eye(len(poles), dtype=complex)
    for k in np.flatnonzero(poles.imag > 0):
        phase = poles[k] / abs(poles[k])
        mix[k : k + 2, k : k + 2] = np.array([[1, -phase], [1, phase]]) / 2**0.5
    return mix


def _real_rows(equations: Complexes) -> Floats:
    """Complex equations in real unknowns, as twice as many real ones."""
    return np.vstack([equations.real, equations.imag])


def _triangle(equations: Floats) -> Floats:
    """R of the QR factorisation, which poses the same least-squares problem in far fewer rows."""
    return np.asarray(np.linalg.qr(equations, mode="r"))

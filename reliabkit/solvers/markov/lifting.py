"""The stationary distribution of a well-connected chain in exact fractions, by p-adic lifting.

Elimination would reduce ever longer fractions at every step. Here the rates are made whole and the last
weight is set to 1, so that the others solve A x = b in integers. A is inverted once, modulo a prime p. Then,
from r = b, each round of

    d = (inverse of A) r  modulo p,    r <- (r - A d) / p

gives one more digit d of x in base p. With enough digits there is only one fraction that they can stand for.

Source: Dixon, "Exact solution of linear equations using p-adic expansions", Numerische Mathematik 40 (1982),
137-141.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reliabkit._values import Floats, Indices
from reliabkit.errors import ConvergenceError

#: Primes just under 2^20, so that a sum of thousands of products of two digits is exact in floats. The next
#: is tried if one divides a pivot.
PRIMES = (1_048_573, 1_048_571, 1_048_559, 1_048_549, 1_048_517, 1_048_507)
#: Each of them exceeds 2^19, so a digit holds at least this many bits.
DIGIT_BITS = 19

#: Python's integers, which can't overflow.
Integers: TypeAlias = NDArray[np.object_]


class _WholeChain(NamedTuple):
    """A chain whose rates are whole numbers."""

    n: int
    source: Indices
    target: Indices
    rates: Integers

    def net_outflow(self, weights: Integers) -> Integers:
        """Outflow minus inflow, in every state but the last."""
        flow = weights[self.source] * self.rates
        net = np.zeros(self.n, dtype=object)
        np.add.at(net, self.source, flow)
        np.subtract.at(net, self.target, flow)
        return net[:-1]

    def solution_bits(self) -> int:
        """Hadamard's bound on the bits in the numerator or the denominator of a weight."""
        leaving = np.zeros(self.n, dtype=object)
        np.add.at(leaving, self.source, self.rates)
        return sum(rate.bit_length() + 1 for rate in leaving)


def stationary_weights(n: int, source: Indices, target: Indices, rates: Sequence[Fraction]) -> list[Fraction]:
    """A positive solution of the balance equations of an irreducible chain with no self-loops.

    >>> stationary_weights(2, np.array([0, 1]), np.array([1, 0]), [Fraction(1, 10), Fraction(2)])
    [Fraction(20, 1), Fraction(1, 1)]
    """
    # Each state's rates are multiplied by a scale that makes them whole, which divides its weight by that.
    edges = list(zip(source.tolist(), rates, strict=True))
    scales = [1] * n
    for state, rate in edges:
        scales[state] = math.lcm(scales[state], rate.denominator)
    whole_rates = np.array([int(rate * scales[state]) for state, rate in edges], dtype=object)
    chain = _WholeChain(n, source, target, whole_rates)

    prime, inverse = _prime_and_inverse(chain)
    bits = chain.solution_bits()
    count = 2 * bits // DIGIT_BITS + 2  # enough for a numerator and a denominator
    residues = _from_digits(_digits(chain, prime, inverse, count), prime)
    weights = _whole_weights([*residues, 1], modulus=prime**count, bound=1 << bits)
    return [Fraction(weight * scale) for weight, scale in zip(weights, scales, strict=True)]


def _prime_and_inverse(chain: _WholeChain) -> tuple[int, Floats]:
    """A prime, and the inverse of A modulo that prime."""
    for prime in PRIMES:
        rates = (chain.rates % prime).astype(np.int64)
        matrix = np.zeros((chain.n, chain.n), dtype=np.int64)
        np.add.at(matrix, (chain.source, chain.source), rates)
        np.subtract.at(matrix, (chain.target, chain.source), rates)
        inverse = _inverse(matrix[:-1, :-1], prime)
        if inverse is not None:
            return prime, inverse.astype(float)  # NumPy multiplies matrices of floats much faster.
    raise ConvergenceError("These fractions defeat the exact solver. Give the rates as floats.")


def _inverse(matrix: NDArray[np.int64], prime: int) -> NDArray[np.int64] | None:
    """The inverse modulo `prime` by Gauss-Jordan elimination, or None if a pivot is zero."""
    matrix = matrix.copy()
    for k in range(len(matrix)):
        column = matrix[:, k] % prime
        pivot = int(column[k])
        if pivot == 0:
            return None
        # Column k is finished with, so its place is given to the inverse's, which starts as the identity's.
        matrix[:, k] = 0
        matrix[k, k] = 1
        row = (matrix[k] % prime) * pow(pivot, -1, prime) % prime
        matrix -= np.outer(column, row)  # Entries stay below n p^2, so they need no reducing yet.
        matrix[k] = row
    return matrix % prime


def _digits(chain: _WholeChain, prime: int, inverse: Floats, count: int) -> list[Integers]:
    """The first `count` digits of x in base `prime`, the lowest first."""
    last_only = np.zeros(chain.n, dtype=object)
    last_only[-1] = 1
    residual = -chain.net_outflow(last_only)
    digits = []
    for _ in range(count):
        product = inverse @ (residual % prime).astype(float)
        digit = (product % prime).astype(np.int64).astype(object)
        residual = (residual - chain.net_outflow(np.append(digit, 0))) // prime
        digits.append(digit)
    return digits


def _from_digits(digits: list[Integers], base: int) -> Integers:
    """The numbers that have these digits. They are joined in pairs, so that few products are long."""
    while len(digits) > 1:
        if len(digits) % 2 == 1:
            digits = [*digits, np.zeros_like(digits[0])]
        digits = [low + base * high for low, high in zip(digits[::2], digits[1::2], strict=True)]
        base *= base
    return digits[0]


def _whole_weights(residues: list[int], modulus: int, bound: int) -> list[int]:
    """The fractions that these residues stand for, each multiplied by their common denominator."""
    fractions = []
    common = 1
    for residue in residues:
        # Times the common denominator so far, most weights are whole, and Euclid has nothing to do.
        numerator, denominator = _fraction(residue * common % modulus, modulus, bound)
        common *= denominator
        fractions.append((numerator, common))
    return [numerator * (common // denominator) for numerator, denominator in fractions]


def _fraction(residue: int, modulus: int, bound: int) -> tuple[int, int]:
    """The terms, below `bound`, of the positive fraction that equals `residue` modulo `modulus`.

    This is Euclid's algorithm, stopped half-way. At each step, numerator = denominator * residue (modulo).
    """
    old_numerator, numerator = modulus, residue
    old_denominator, denominator = 0, 1
    while numerator >= bound:
        quotient = old_numerator // numerator
        old_numerator, numerator = numerator, old_numerator - quotient * numerator
        old_denominator, denominator = denominator, old_denominator - quotient * denominator
    return numerator, denominator

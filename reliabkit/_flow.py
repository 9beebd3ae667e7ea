"""Vectors times exp(Qt), and their integrals over (0, t), for a dense generator Q and many times at once.

With L the largest total rate, P = I + Q / L is a stochastic matrix, and

    exp(Qh) = sum over k of Poisson(k; L h) P^k.

That series is taken for one short step h, a power of two, which is then squared again and again. With G(h)
for the integral of exp(Qt) over (0, h),

    exp(2Qh) = exp(Qh) exp(Qh),    G(2h) = G(h) + exp(Qh) G(h).

Each vector is multiplied by the squares that the binary digits of its time call for. Only non-negative
numbers are added and multiplied, so small probabilities keep their digits. The chapter "Markov availability
models" derives exp(Qt).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import special

from reliabkit._values import Floats, Indices
from reliabkit.errors import ConvergenceError

#: A step has a mean of at most half a jump. The chance of TERMS jumps or more is then below 1e-24.
STEP_JUMPS = 0.5
TERMS = 20
#: The range of floating point: the shortest step, and the greatest power of two.
SHORTEST_STEP = 1e-305
TOP_POWER = 1023
#: log k! - (k log k - k + log(2 pi k) / 2) is this polynomial in 1 / k^2, over k. From the given k on, the
#: next term of Stirling's series is below 1e-16.
STIRLING = (-1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
STIRLING_FROM = 30
#: Below this mean, exp(-mean) is 1 to the last digit.
TINY_MEAN = 1e-17


def poisson(k: float | Floats | Indices, mean: float | Floats) -> Floats:
    """Poisson probabilities. For large k, Stirling's series replaces logarithms that would cancel."""
    with np.errstate(all="ignore"):
        direct = special.xlogy(k, mean) - mean - special.gammaln(k + 1)
        if np.max(k) < STIRLING_FROM:
            return np.exp(direct)
        correction = np.polyval(STIRLING, 1.0 / (k * k)) / k
        log_ratio = np.where(mean < k / 2, np.log(mean / k), np.log1p((mean - k) / k))
        by_stirling = k * log_ratio + (k - mean) - correction - np.log(2 * np.pi * k) / 2
        return np.exp(np.where(k < STIRLING_FROM, direct, by_stirling))


def poisson_mean(k: float | Floats, mean: Floats) -> Floats:
    """The average of the Poisson probability of k, as its mean runs from 0 to `mean`."""
    tiny = mean < TINY_MEAN
    divisor = np.where(tiny, 1.0, mean)
    return np.where(tiny, poisson(k, mean) / (k + 1), special.gammainc(k + 1, mean) / divisor)


def refuse_overflow(jumps: float) -> None:
    """Refuse a mean number of jumps that is at the end of floating point."""
    if not math.isfinite(2 * jumps):
        raise ConvergenceError("The largest time, multiplied by the largest rate, overflows floating point.")


def flow(rates: Floats, start: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Where each row of `start` (..., k, n) has got to after its own one of k `times`, and its integral.

    `rates` (..., n, n) has the rates between states; its diagonal is ignored.
    """
    n = rates.shape[-1]
    jump_rate = float(np.abs(rates).sum(axis=-1).max()) or 1.0
    longest = float(times.max(initial=0))
    refuse_overflow(jump_rate * longest)
    jump = rates / jump_rate
    diagonal = np.arange(n)
    jump[..., diagonal, diagonal] += 1 - jump.sum(axis=-1)

    # Each time is cut into n steps or more, so that TERMS terms cover the longest path, however unlikely.
    shortest = float(times[times > 0].min(initial=np.inf))
    longest_step = min(STEP_JUMPS / jump_rate, shortest / n)
    power = _leading_power(max(longest_step, SHORTEST_STEP))
    step_time = math.ldexp(1, power)

    remainders = np.fmod(times, step_time)
    at, over = _series(jump, jump_rate, start, remainders[:, None])
    identity = np.broadcast_to(np.eye(n), jump.shape)
    step, gain = _series(jump, jump_rate, identity, np.asarray(step_time))
    powers = range(power, min(_leading_power(longest) + 1, TOP_POWER))
    return repeat(step, gain, at, over, _binary_digits(times, powers))


def _leading_power(number: float) -> int:
    """The exponent of the greatest power of two that does not exceed `number`."""
    _, exponent = math.frexp(number)
    return exponent - 1


def _series(jump: Floats, jump_rate: float, rows: Floats, time: Floats) -> tuple[Floats, Floats]:
    """`rows` times exp(Q time), and the integral of that, for a time no longer than a step."""
    mean = jump_rate * time
    at = average = np.zeros(1)
    for k in range(TERMS):
        at = at + poisson(k, mean) * rows
        average = average + poisson_mean(k, mean) * rows
        rows = rows @ jump
    return at, average * time


def _binary_digits(times: Floats, powers: range) -> Iterator[NDArray[np.bool_]]:
    """For each of these powers of two: which times have a 1 in that place."""
    for power in powers:
        place = math.ldexp(1, power)
        yield np.fmod(times, 2 * place) >= place


def repeat(
    step: Floats, gain: Floats, at: Floats, over: Floats, digits: Iterable[NDArray[np.bool_]]
) -> tuple[Floats, Floats]:
    """Take a stochastic `step` many times from each row of `at`, adding what each step gains to `over`.

    `digits` yields the binary digits of the rows' numbers of steps, the lowest first. Works in place.
    """
    for place, rows in enumerate(digits):
        if place > 0:
            gain = gain + step @ gain
            step = step @ step
            step /= step.sum(axis=-1, keepdims=True)  # or the rows' rounding errors would double each time
        if rows.any():
            over[..., rows, :] += at[..., rows, :] @ gain
            at[..., rows, :] = at[..., rows, :] @ step
    return at, over


def binary(counts: list[int]) -> Iterator[NDArray[np.bool_]]:
    """The digits of whole numbers, as `repeat` takes them."""
    for place in range(max(counts, default=0).bit_length()):
        yield np.array([(count >> place) & 1 for count in counts], dtype=bool)

"""State probabilities p(t) = p(0) exp(Qt) of a Markov chain, and their integrals over (0, t).

Let L be at least the largest total rate. Then P = I + Q / L is a stochastic matrix, and the chain jumps by P
at the events of a Poisson process of rate L:

    p(t) = sum over k of Poisson(k; L t) p(0) P^k.

A big chain adds up this series a step at a time (uniformisation), and stops early once it has reached its
limit. A small chain takes it for a short time, and squares that up to t, however large: see `_flow`. Either
way, small probabilities keep their digits. The chapter "Markov availability models" derives p(t).
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from reliabkit._flow import TERMS, flow, poisson, poisson_mean, refuse_overflow
from reliabkit._values import Floats
from reliabkit.errors import ConvergenceError
from reliabkit.model._chain import Chain
from reliabkit.solvers.markov import balance
from reliabkit.solvers.markov.refinement import Flows

#: Dense matrices are always squared up to the first of these numbers of states, and never beyond the second.
TINY = 40
DENSE = 1500
#: The points of a sweep are squared together, in arrays of up to about this many entries.
BATCH_ENTRIES = 500_000
#: The most work for uniformisation, in matrix entries multiplied: about a minute.
WORK = 3e10
#: Rough costs in the same unit, which choose between squaring and steps. A dense product does DENSE_SPEEDUP
#: multiplications to the unit, and costs as if it had PRODUCT_OVERHEAD more rows. The series takes about
#: EXTRA_STEPS beyond the mean number of jumps.
DENSE_SPEEDUP, PRODUCT_OVERHEAD, EXTRA_STEPS = 20, 600, 200
#: Beside its edges, a step costs STATE_COST for each state, one more for each state and TIMES_PER_UNIT times,
#: and STEP_OVERHEAD in Python. These also decide how many steps WORK allows.
STATE_COST, TIMES_PER_UNIT, STEP_OVERHEAD = 2, 5, 10_000
#: Steps are taken this many at a time, so that one matrix product adds them all to the series.
BLOCK = 32

#: L is this multiple of the largest total rate. Each state then has a self-loop, so P's powers can't cycle.
RATE_MARGIN = 1.02
#: The series ends when the chance of more jumps is below the first of these, since a rare state may not have
#: been reached yet, and below the second times the least probability found.
UNSEEN_TAIL = 1e-150
RELATIVE_TAIL = 1e-14
#: Beyond this many steps it pays to find the limit, in the hope of reaching it early.
SEEK_LIMIT = 2000
#: The limit is reached within this relative distance: three times the error of the limit itself.
AT_LIMIT = 3e-13
#: Numbers below these are near underflow: a chance of more jumps, a distance from the limit, and a
#: probability whose rounding error is kept.
NO_TAIL = 1e-300
NO_DISTANCE = 1e-290
LEAST_COMPENSATED = 1e-250

#: Rounding errors add up from step to step, to 5e-13 in the 140,000 steps of test_routes.py's ladders. From
#: this many steps on, they are compensated.
MANY = 1000
#: A probability is *slow* if its least value in a block is above this share of its greatest.
SLOW = 0.8
#: If a slow one then falls below this share of its base, base + change has lost digits to cancellation.
FALLEN = 0.25


def solve(chain: Chain, times: Floats) -> tuple[Floats, Floats]:
    """Probabilities and expected times, each of shape (states, points, times)."""
    n = len(chain.states)
    points = chain.size or 1
    chain = chain.keep(chain.source != chain.target)
    rates = _rates(chain)
    leaving = np.zeros((n, points))
    np.add.at(leaving, chain.source, rates)
    steps = float(leaving.max()) * float(times.max(initial=0))
    refuse_overflow(steps)

    at, over = np.empty((2, n, points, len(times)))
    if _squaring_is_quicker(chain, times, steps):
        stride = max(1, BATCH_ENTRIES // (n * (n + len(times))))
        for first in range(0, points, stride):
            batch = slice(first, first + stride)
            at[:, batch], over[:, batch] = _by_squaring(chain, rates[:, batch], times)
    else:
        for point in range(points):
            at_point = chain.at(point) if chain.size else chain
            at[:, point], over[:, point] = _by_steps(at_point, rates[:, point], times)
    return at, over


def _rates(chain: Chain) -> Floats:
    """The rates, of shape (edges, points)."""
    if not chain.size:
        return np.array(chain.weight).reshape(-1, 1)
    rows = [np.broadcast_to(weight, chain.size) for weight in chain.weight]
    return np.array(rows).reshape(-1, chain.size)


def _squaring_is_quicker(chain: Chain, times: Floats, steps: float) -> bool:
    """A rough comparison of costs, in the unit of WORK. `steps` is the mean number of jumps to the end."""
    n = len(chain.states)
    if n > DENSE:
        return False
    if n <= TINY:
        return True
    doublings = math.log2(times.max()) - math.log2(times[times > 0].min()) if times.any() else 0
    squarings = max(math.log2(2 + steps), doublings + math.log2(n))
    products = TERMS + 2 * squarings
    squaring_cost = products * n**2 * (n + len(times) + PRODUCT_OVERHEAD) / DENSE_SPEEDUP
    stepping_cost = (steps + EXTRA_STEPS) * _step_cost(chain, len(times))
    return squaring_cost < stepping_cost


def _step_cost(chain: Chain, time_count: int) -> float:
    """The product with P, the additions to the series at each time, and Python's overhead."""
    return len(chain.weight) + len(chain.states) * (STATE_COST + time_count / TIMES_PER_UNIT) + STEP_OVERHEAD


def _by_squaring(chain: Chain, rates: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Probabilities and expected times at some points of a sweep, each of shape (states, points, times)."""
    n = len(chain.states)
    points = rates.shape[1]
    matrices = np.zeros((points, n, n))
    np.add.at(np.moveaxis(matrices, 0, -1), (chain.source, chain.target), rates)
    start = np.broadcast_to(chain.start, (points, len(times), n))
    at, over = flow(matrices, start, times)
    return np.moveaxis(at, -1, 0), np.moveaxis(over, -1, 0)


def _by_steps(chain: Chain, rates: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Probabilities and expected times at one point, each of shape (states, times)."""
    flows = Flows(len(chain.states), chain.source, chain.target, rates)
    fastest = flows.leaving.max()
    jump_rate = RATE_MARGIN * fastest if fastest else 1.0  # If nothing moves, any L will do.
    steps = jump_rate * times  # the mean number of jumps by each time
    most_steps = steps.max(initial=0)
    limit = balance.long_run(chain) if most_steps > SEEK_LIMIT else None
    blocks = _powers(flows, jump_rate, chain.start, compensate=most_steps > MANY)
    most_blocks = int(WORK / _step_cost(chain, len(times))) // BLOCK + 1

    series = _Series(flows.n, steps)
    for _ in range(most_blocks):
        powers = next(blocks)
        series.add(powers)
        if series.tail_is_negligible():
            return series.result(times)
        # No later step can take the chain relatively further from its limit than it is now.
        if limit is not None and np.all(np.abs(powers[-1] - limit) <= AT_LIMIT * limit + NO_DISTANCE):
            series.add_tail(limit)
            return series.result(times)
    raise ConvergenceError(
        f"The chain of {flows.n:,} states needs about {most_steps:.3g} steps to reach the last time, and "
        "has not settled within the work limit. Ask for earlier times, or use steady_state or mtsf."
    )


class _Series:
    """Two Poisson mixtures of the vectors p(0) P^k: first p(t), and second its average over (0, t)."""

    def __init__(self, n: int, steps: Floats) -> None:
        self.steps = steps
        self.terms = 0
        self.sums = np.zeros((2, n, len(steps)))
        #: The sum of the coefficients. Dividing by it cancels the rounding error that they share.
        self.mass = np.zeros((2, 1, len(steps)))

    def add(self, powers: Floats) -> None:
        """Add the next terms, whose vectors are the rows of `powers`."""
        jumps = np.arange(self.terms, self.terms + len(powers), dtype=float)[:, None]
        coefficients = np.array([poisson(jumps, self.steps), poisson_mean(jumps, self.steps)])
        if coefficients.any():
            self.sums += powers.T @ coefficients
            self.mass += coefficients.sum(axis=1, keepdims=True)
        self.terms += len(powers)

    def _tail(self) -> Floats:
        """The chance of `terms` jumps or more."""
        return special.gammainc(self.terms, self.steps)

    def tail_is_negligible(self) -> bool:
        tail = self._tail()
        if tail.max(initial=0) >= UNSEEN_TAIL:
            return False
        probabilities = self.sums[0]
        least = probabilities[probabilities > 0].min(initial=1)
        return bool(np.all(tail <= RELATIVE_TAIL * least + NO_TAIL))

    def add_tail(self, limit: Floats) -> None:
        """Add all the remaining terms, each of which has the vector `limit`."""
        tail = self._tail()
        # The average's coefficients that remain add up to E[max(jumps - terms, 0)] / steps.
        beyond = special.gammainc(self.terms + 1, self.steps)
        average_tail = tail - self.terms * beyond / np.maximum(self.steps, NO_TAIL)
        rest = np.array([tail, np.maximum(average_tail, 0)])[:, None]
        self.sums += limit[:, None] * rest
        self.mass += rest

    def result(self, times: Floats) -> tuple[Floats, Floats]:
        """p(t), and its integral."""
        at, average = self.sums / self.mass
        return at, average * times


def _powers(flows: Flows, jump_rate: float, start: Floats, compensate: bool) -> Iterator[Floats]:
    """The vectors p(0) P^k for k = 0, 1, ..., as the rows of one block after another.

    A probability that changes by less than its last digit in a step would stand still, or drift. So, within a
    block, a slow one is held as a fixed base plus a change, and only the change is stepped:

        change <- change P + drive,    where drive = base (P - I) is found precisely, once.

    The other probabilities have a base of zero, and so do all unless we `compensate`.
    """
    n = flows.n
    step = sparse.csr_matrix((flows.rates / jump_rate, (flows.target, flows.source)), shape=(n, n))
    step += sparse.diags(1 - flows.leaving / jump_rate)
    slow = np.zeros(n, dtype=bool)
    lost = np.zeros(n)  # what rounding has dropped from `start`
    changes = np.empty((BLOCK + 1, n))
    while True:
        base = np.where(slow, start, 0)
        drive = flows.imbalance(base) / jump_rate if slow.any() else np.zeros(n)
        changes[0] = (start - base) + lost
        for k in range(BLOCK):
            np.add(step @ changes[k], drive, out=changes[k + 1])
        powers = changes + base
        if compensate:
            lowest = powers.min(axis=0)
            fallen = lowest < FALLEN * base
            if fallen.any():  # Take this block again, with no base for them.
                slow &= ~fallen
                continue
            slow = (lowest > SLOW * powers.max(axis=0)) & (lowest > LEAST_COMPENSATED)
        start = powers[-1]
        lost = changes[-1] - (start - base)
        yield powers[:-1]

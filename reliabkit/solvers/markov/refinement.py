"""Turns a rough solver of the balance equations into an answer whose error is proved small.

A small residual says little about a chain whose parts hardly communicate: their shares can be far out while
every state is in balance to sixteen digits. So the weights x are held to twice that precision, and improved
by iterative refinement: find the residual b - A x precisely, solve roughly for a correction, and add it.

The proof. With one state's weight fixed, the others solve A x = b, where no entry of the inverse of A is
negative. Let v be the flow out of each state, and let z be any vector with A z >= v / 2. Then

    |b - A x| <= r v    implies    |error of x| <= r (inverse of A) v <= 2 r z.

So z, the *sensitivity*, says how small the relative residual r must be. The rough solver proposes z too.
The chapter "Markov availability models" has the balance equations.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from reliabkit._values import Floats, Indices

#: The relative error that is proved for each weight: a tenth of what `steady_state` promises.
TOLERANCE = 1e-13
#: Probabilities below this are near underflow, and are right in absolute terms only.
FLOOR = 1e-280
#: A refinement that has not finished in this many rounds is given up.
ROUNDS = 30
#: Below this relative residual the flows v have settled, and z is worth finding.
SETTLED = 1e-3
#: One correction is asked to shrink the residual by no more than this, since it is found in plain floats.
BEST_GAIN = 1e-9
#: What `Flows.imbalance` may itself have missed, relative to the flows.
IMBALANCE_ERROR = 1e-30
#: A z >= v / 2 is tested with this factor in place of 1/2, which leaves room for the test's own rounding.
PROOF_FACTOR = 0.6
#: Keeps the size of a state's flows clear of zero, which has no exponent.
LEAST_SIZE = 1e-305


def _halves(values: Floats) -> tuple[Floats, Floats]:
    """Each number's leading 26 bits, and the rest. A product of two leading halves is not rounded."""
    without_last_27_bits = -(1 << 27)
    leading = (values.view(np.int64) & without_last_27_bits).view(np.float64)
    return leading, values - leading


class Flows:
    """The edges of a chain, with a precise balance of the flows along them."""

    def __init__(self, n: int, source: Indices, target: Indices, rates: Floats) -> None:
        self.n = n
        self.source = source
        self.target = target
        self.rates = rates

    @cached_property
    def leaving(self) -> Floats:
        """Each state's total rate."""
        return self._by_state(self.source, self.rates)

    def imbalance(self, weights: Floats, small: Floats | None = None) -> Floats:
        """Inflow minus outflow at the weights ``weights + small``, with an error near 1e-31 of the flows."""
        flow, lost = self._products(weights)
        if small is not None:
            lost += small[self.source] * self.rates
        size = self._by_state(self.target, np.abs(flow)) + np.abs(weights) * self.leaving
        _, exponent = np.frexp(size + LEAST_SIZE)
        big = np.ldexp(4.0, exponent)  # a power of two, well above all the flows of a state together
        coarse_in, fine_in = self._split_sums(self.target, flow, lost, big)
        coarse_out, fine_out = self._split_sums(self.source, flow, lost, big)
        return (coarse_in - coarse_out) + (fine_in - fine_out)

    @cached_property
    def _rate_halves(self) -> tuple[Floats, Floats]:
        return _halves(self.rates)

    def _products(self, weights: Floats) -> tuple[Floats, Floats]:
        """The flow along each edge, weight times rate, and what the rounding of that product has lost."""
        weight_high, weight_low = (half[self.source] for half in _halves(weights))
        rate_high, rate_low = self._rate_halves
        flow = (weight_high + weight_low) * self.rates
        lost = weight_high * rate_high - flow
        lost += weight_high * rate_low
        lost += weight_low * rate_high
        lost += weight_low * rate_low
        return flow, lost

    def _split_sums(self, ends: Indices, flow: Floats, lost: Floats, big: Floats) -> tuple[Floats, Floats]:
        """Each state's sum of ``flow + lost``, as an exact coarse part and a tiny fine part."""
        # Adding a big number and taking it off again rounds a state's flows so that they add exactly.
        shift = big[ends]
        coarse = (flow + shift) - shift
        fine = (flow - coarse) + lost
        return self._by_state(ends, coarse), self._by_state(ends, fine)

    def _by_state(self, ends: Indices, values: Floats) -> Floats:
        """The sum of `values` over the edges that have each state as their entry in `ends`."""
        return np.bincount(ends, values, self.n).astype(float, copy=False)


#: The rough solver. It is given a flow from outside into each state, which sums to zero, and the residual
#: allowed in each state. It returns weights that carry that flow away, or None if it fails.
Solve = Callable[[Floats, Floats], Floats | None]


class _Estimate:
    """Weights held as ``weights + small``. That of the likeliest state, the mode, is fixed at 1."""

    def __init__(self, flows: Flows, weights: Floats, solve: Solve) -> None:
        self.flows = flows
        self.solve = solve
        self.mode = int(weights.argmax())
        self.others = np.arange(flows.n) != self.mode
        self.weights = weights / weights[self.mode]
        self.small = np.zeros(flows.n)

    def rough_solution(self, inflow: Floats, allowed: Floats) -> Floats | None:
        """A rough y with A y = inflow. Both arguments are overwritten at the mode, which has no equation."""
        inflow[self.mode] = 0
        inflow[self.mode] = -inflow.sum()
        allowed[self.mode] = np.inf
        found = self.solve(inflow, allowed)
        if found is None:
            return None
        # Any multiple of the weights may be added. This one leaves the mode's weight as it is.
        return found - found[self.mode] * self.weights

    def sensitivity(self, outflow: Floats) -> Floats | None:
        """A z for which A z >= v / 2 has been checked, where v is `outflow`; or None."""
        proposed = self.rough_solution(outflow.copy(), allowed=outflow / 4)
        if proposed is None:
            return None
        net_outflow = -self.flows.imbalance(proposed)
        holds = net_outflow >= PROOF_FACTOR * outflow
        return proposed if holds[self.others].all() else None

    def add(self, correction: Floats) -> None:
        """Add to the weights, and keep in `small` what the rounding of that sum drops."""
        correction = correction + self.small
        rounded = self.weights + correction
        self.small = correction - (rounded - self.weights)
        self.weights = rounded


def certified(flows: Flows, weights: Floats, solve: Solve) -> Floats | None:
    """Rough `weights`, refined until each is within TOLERANCE, or None if that can't be proved.

    They are scaled so that the greatest of the rough ones is 1.
    """
    estimate = _Estimate(flows, weights, solve)
    sensitivity = None
    worst_before = np.inf
    for _ in range(ROUNDS):
        residual = flows.imbalance(estimate.weights, estimate.small)
        if sensitivity is None:  # Once z is found, v must stay the one for which it was checked.
            outflow = np.abs(estimate.weights) * flows.leaving + FLOOR
        worst = float(np.abs(residual / outflow)[estimate.others].max()) + IMBALANCE_ERROR  # r in the proof

        if sensitivity is None and worst < SETTLED:
            sensitivity = estimate.sensitivity(outflow)
            if sensitivity is None:
                return None

        needed = BEST_GAIN  # The r to aim for. Only z can say what the proof needs.
        if sensitivity is not None:
            magnification = np.max(sensitivity / (np.abs(estimate.weights) + FLOOR))
            needed = TOLERANCE / 2 / magnification
            if worst <= needed:
                return np.maximum(estimate.weights + estimate.small, 0)
            if not worst < worst_before:  # It has stalled, or is NaN.
                return None

        aim = max(needed / 4, BEST_GAIN * worst)
        correction = estimate.rough_solution(residual, allowed=outflow * aim)
        if correction is None:
            return None
        estimate.add(correction)
        worst_before = worst
    return None

"""The stationary distribution of a large chain with many dimensions, by Gauss-Seidel sweeps.

LU factors of such a chain would be nearly dense, but it usually mixes in a few steps. A sweep goes through
the states in order, and puts each in balance with the newest weights of the others:

    x_j <- (b_j + sum over i of x_i q_ij) / (sum over i of q_ji).

Here b is a flow from outside, which is zero for the weights themselves. A slow iteration can look settled
when it is not, so the sweeps only propose, and `refinement` decides. The chapter "Markov availability
models" has the balance equations.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from reliabkit._values import Floats
from reliabkit.solvers.markov.refinement import FLOOR, Flows, certified

#: The most work for one solution, in matrix entries multiplied: about half a minute.
WORK = 5e9
#: What a sweep costs for each state, apart from its edges, in the same unit.
STATE_COST = 10
#: A test of the residual costs about as much as a sweep, so it comes once a round of this many.
SWEEPS = 8
#: The shares of the new and of the old weights in a step. Plain sweeps can cycle for ever.
NEW_SHARE = 0.9
OLD_SHARE = 0.1
#: The relative residual of the weights that are proposed to `refinement`.
FIRST_RESIDUAL = 1e-12
#: The rounds that pass before the rate of progress is judged.
TRIAL_ROUNDS = 64


def stationary_weights(flows: Flows) -> Floats | None:
    """The weights of an irreducible chain with no self-loops, or None if they can't be confirmed."""
    sweeper = _Sweeper(flows)
    weights = sweeper.solve(np.zeros(flows.n), allowed=None)
    if weights is None:
        return None
    return certified(flows, weights, sweeper.solve)


class _Sweeper:
    """Gauss-Seidel sweeps over one chain."""

    def __init__(self, flows: Flows) -> None:
        self.flows = flows
        self.into = sparse.csr_matrix((flows.rates, (flows.target, flows.source)), shape=(flows.n, flows.n))
        self.from_later = sparse.triu(self.into, format="csr")
        # A sweep solves a triangular system. With no reordering, SuperLU does just that, in compiled code.
        triangle = (sparse.diags(flows.leaving) - sparse.tril(self.into)).tocsc()
        self.triangle = splu(triangle, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
        sweep_cost = len(flows.rates) + STATE_COST * flows.n
        self.rounds = int(WORK / sweep_cost / SWEEPS)

    def solve(self, inflow: Floats, allowed: Floats | None) -> Floats | None:
        """A `refinement.Solve`. If `allowed` is None, it finds the weights themselves, to FIRST_RESIDUAL."""
        weights = np.ones(self.flows.n) if allowed is None else np.zeros(self.flows.n)
        distances: list[float] = []  # after each round: the mean logarithm of the excess
        for _ in range(self.rounds):
            for _ in range(SWEEPS):
                swept = self.triangle.solve(self.from_later @ weights + inflow)
                weights = NEW_SHARE * swept + OLD_SHARE * weights
            excess = self._excess(weights, inflow, allowed)
            if excess.max() <= 1:
                return weights
            distances.append(np.log(np.maximum(excess, 1)).mean())
            if not self._may_finish(distances):
                break
        return None

    def _excess(self, weights: Floats, inflow: Floats, allowed: Floats | None) -> Floats:
        """Each state's residual, as a multiple of what is allowed."""
        outflow = weights * self.flows.leaving
        if allowed is None:
            allowed = FIRST_RESIDUAL * outflow + FLOOR * outflow.max()
        return np.abs(inflow + self.into @ weights - outflow) / allowed

    def _may_finish(self, distances: list[float]) -> bool:
        """Whether all the rounds would cover the distance left, at the pace of the latter half so far."""
        done = len(distances) - 1
        if done < TRIAL_ROUNDS:
            return True
        gain = distances[done // 2] - distances[-1]
        return gain * 2 * self.rounds / done > distances[-1]

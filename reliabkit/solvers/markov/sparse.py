"""The stationary distribution of a large chain, by sparse LU.

The balance equations are Q' x = 0, where Q' is the transposed generator. That is singular, so what is
factorised is

    M = -Q' + SHIFT * diag(each state's total rate).

M is an M-matrix, whose factors need no pivoting and give no negative probability. The solution of M x = b is
nearly a multiple of the weights for any b >= 0: this is inverse iteration. `refinement` then removes both the
shift and the rounding error. The chapter "Markov availability models" has the balance equations.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from reliabkit._values import Floats
from reliabkit.solvers.markov.refinement import Flows, certified

#: About 50 units in the last place: enough that rounding leaves the pivots positive.
SHIFT = 1e-14


def stationary_weights(flows: Flows) -> Floats | None:
    """The weights of an irreducible chain with no self-loops, or None if they can't be confirmed."""
    try:
        # With pivots on the diagonal, the states are ordered as for a symmetric matrix. The sizes of
        # SuperLU's blocks change only the speed, which the bench row "storm-chain" holds.
        factors = splu(
            _shifted_matrix(flows),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=4,
            panel_size=4,
            options={"SymmetricMode": True},
        )
    except (RuntimeError, MemoryError):
        return None
    # A flow into every state finds the likeliest one, but swamps the rare ones. A flow into it alone doesn't.
    mode = factors.solve(np.ones(flows.n)).argmax()
    into_mode = np.zeros(flows.n)
    into_mode[mode] = 1
    return certified(flows, factors.solve(into_mode), lambda inflow, _allowed: factors.solve(inflow))


def _shifted_matrix(flows: Flows) -> sparse.csc_matrix:
    diagonal = np.arange(flows.n)
    entries = np.concatenate([-flows.rates, (1 + SHIFT) * flows.leaving])
    rows = np.concatenate([flows.target, diagonal])
    columns = np.concatenate([flows.source, diagonal])
    return sparse.csc_matrix((entries, (rows, columns)), shape=(flows.n, flows.n))

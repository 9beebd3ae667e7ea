"""Times that are made of exponential stages."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph, csr_array, issparse, sparray

from reliabkit._flow import flow
from reliabkit._values import Floats, Size, checked
from reliabkit.distributions._base import Distribution
from reliabkit.errors import ModelError

#: The initial probabilities may miss a sum of 1 by this much, for rounding.
INITIAL_ROUNDING = 1e-9
#: A row of the generator whose sum is within this share of its entries' size has no exit, only rounding.
ROW_ROUNDING = 1e-14
#: Times shorter or longer than these multiples of the mean are as good as 0 and infinity.
SHORTEST, LONGEST = 1e-100, 1e100


class PhaseType(Distribution):
    """The time that a Markov chain takes to leave its stages: P(X > t) = initial @ exp(generator * t) @ 1.

    `initial` is the chance of beginning in each stage. `generator` has the rates between the stages, and on
    its diagonal minus each stage's total rate, so what a row lacks to sum to 0 is the rate of finishing
    there.

    >>> round(PhaseType(initial=[1, 0], generator=[[-2, 2], [0, -1]]).mean, 9)
    1.5
    """

    def __init__(self, *, initial: ArrayLike, generator: ArrayLike | sparray) -> None:
        start = np.asarray(checked(initial, "The initial probability of PhaseType"), dtype=float)
        if issparse(generator):
            generator = csr_array(generator).toarray()
        matrix = np.asarray(checked(generator, "The generator of PhaseType", "real"), dtype=float)
        if start.ndim != 1 or matrix.shape != (len(start), len(start)):
            raise ModelError(
                "PhaseType needs n initial probabilities and an n by n generator, and has the shapes "
                f"{start.shape} and {matrix.shape}."
            )
        if abs(start.sum() - 1) > INITIAL_ROUNDING:
            raise ModelError(f"The initial probabilities of PhaseType must sum to 1, not {start.sum():.12g}.")
        self._rates = _rates_with_end(matrix)
        self.initial = checked(start / start.sum(), "initial")
        self.generator = matrix
        mean_from_each_stage = np.linalg.solve(-matrix, np.ones(len(start)))
        self.mean = float(self.initial @ mean_from_each_stage)
        self._parameters = {}
        self._shape = ()

    def _stages(self) -> tuple[Floats, Floats]:
        return self.initial, self._rates[:-1]

    def _chances(self, t: Floats) -> Floats:
        """The probability of each stage, and last of having finished, along a new last axis."""
        times = np.clip(np.nan_to_num(t.ravel()), 0, LONGEST * self.mean)
        times[times < SHORTEST * self.mean] = 0
        start = np.tile(np.append(self.initial, 0), (len(times), 1))
        chances = flow(self._rates, start, times)[0].reshape(*t.shape, -1)
        return np.where(np.isnan(t)[..., None], np.nan, chances)

    def _pdf(self, t: Floats) -> Floats:
        return self._chances(t) @ self._rates[:, -1]

    def _cdf(self, t: Floats) -> Floats:
        return self._chances(t)[..., -1]

    def _sf(self, t: Floats) -> Floats:
        return self._chances(t)[..., :-1].sum(axis=-1)

    def _sample(self, rng: np.random.Generator, size: Size) -> Floats:
        """Walk all the draws through the chain together, a stage at a time."""
        end = len(self.initial)
        cumulative_rates = np.cumsum(self._rates[:-1], axis=1)
        times = np.zeros(size)
        unfinished = np.arange(times.size)
        stage = rng.choice(end, times.size, p=self.initial)
        while len(unfinished):
            total_rate = cumulative_rates[stage, -1]
            times.flat[unfinished] += rng.standard_exponential(len(unfinished)) / total_rate
            # The next stage is the first whose cumulative rate exceeds a uniform share of the total.
            share = rng.random(len(unfinished)) * total_rate
            stage = np.count_nonzero(cumulative_rates[stage] <= share[:, None], axis=1)
            goes_on = stage < end
            unfinished = unfinished[goes_on]
            stage = stage[goes_on]
        return times

    def __repr__(self) -> str:
        return f"PhaseType(<{len(self.initial)} stages, mean {self.mean:.6g}>)"


def _rates_with_end(generator: Floats) -> Floats:
    """The checked rates of the whole chain, whose last state is the end."""
    between = checked(generator - np.diag(np.diag(generator)), "A rate between two stages of PhaseType")
    exits = -generator.sum(axis=1)
    exits[np.abs(exits) <= ROW_ROUNDING * np.abs(generator).sum(axis=1)] = 0
    if (exits < 0).any():
        raise ModelError(
            f"Row {exits.argmin()} of the generator of PhaseType sums to {-exits.min():g}: no row may "
            "sum to more than 0. Its diagonal entry is minus the stage's total rate."
        )
    end = len(generator)
    rates = np.block([[between, exits[:, None]], [np.zeros((1, end + 1))]])
    leading_to_end = csgraph.breadth_first_order(rates.T > 0, end, return_predecessors=False)
    if len(leading_to_end) < len(rates):
        raise ModelError("Some stage of PhaseType never leads to the end. Leave out the absorbing state.")
    return rates

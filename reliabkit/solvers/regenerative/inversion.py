"""Measures over time with general clocks, by inverting their Laplace transforms.

The transform of a period is its integrals with a factor exp(-zt), which is exact for the polynomials that
collocation finds. That factor is the chance of outliving an extra exponential clock of rate z. So the renewal
equations are the balance equations of the embedded chain with one more state, entered when that clock fires,
and the same elimination solves them.

`series` inverts the result. Jumps, which a run of fixed clocks from time 0 can cause, are taken out
beforehand and added back exactly, so at a jump the value is the one just after it.
"""

from __future__ import annotations

import heapq
import warnings
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from reliabkit._values import Floats
from reliabkit.distributions import Deterministic
from reliabkit.errors import ConvergenceError
from reliabkit.solvers import graph
from reliabkit.solvers.markov import balance, elimination
from reliabkit.solvers.regenerative import crowded, series, transforms
from reliabkit.solvers.regenerative.embedding import Embedding, from_periods, spread
from reliabkit.solvers.regenerative.periods import Structure
from reliabkit.solvers.solution import Answer, Inapplicable

#: The change between two sums that will do near a corner, without a fixed clock and with one.
SMOOTH, FIXED = 3e-7, 3e-5
MAX_JUMPS = 5000
#: A time with several narrow modes damps most oscillations, but lets through those that fit all its modes.
#: Such a resonance is a peak of an edge's gain that reaches this share of the edge's probability ...
RESONANT = 0.8
#: ... after a dip of at least this share.
REBOUND = 0.01
#: The most peaks that are followed, and how often the probes around each are made four times denser. Five
#: times leaves an error near 1e-8 in the gain at a cycle's first harmonics.
PEAKS, ZOOMS = 32, 5


def solve(structure: Structure, times: Floats) -> Answer:
    """The measures at each time. One time of several at which they can't be had gets NaN, with a warning."""
    n = len(structure.chain.states)
    wanted, back = np.unique(times, return_inverse=True)
    positive = wanted[wanted > 0]
    if len(positive) and not 1e-100 < positive[0] <= positive[-1] < 1e100:
        raise ConvergenceError("With general clocks, a time must be 0, or between 1e-100 and 1e100.")
    system = _System(structure, positive)
    found = np.zeros((system.rows, len(wanted)))
    found[:n] = structure.chain.start[:, None]
    within = positive[positive <= system.horizon]
    found[:, wanted > 0] = np.nan
    found[:, np.isin(wanted, within)] = series.invert(system, within) + system.jumps_by(within)
    if len(lost := wanted[np.isnan(found[0])]):
        message = (
            f"The solution at time {lost[0]:g}{f' and {len(lost) - 1} later ones' * (len(lost) > 1)} did not "
            "converge: it changes too sharply there, or still jumps or oscillates after thousands of cycles. "
            f"{system.time_scales()} Use simulate, or steady_state for the average."
        )
        if len(lost) == len(positive):
            raise ConvergenceError(message)
        warnings.warn(f"{message} The values there are NaN.", RuntimeWarning, stacklevel=5)
    found = np.maximum(found, 0)[:, back]
    at, over = found[:n], found[n : 2 * n]
    fired = dict(zip(system.numbers, found[2 * n :], strict=True))
    return Answer(over * times / np.maximum(over.sum(axis=0), 1e-300), fired, at=at / at.sum(axis=0))


def _around_resonances(frequencies: Floats, gains: Floats) -> Floats:
    """More frequencies on both sides of each resonance, whose top may lie between those already probed."""
    probability = gains[:, :1]  # the gain at frequency 0
    below, here, above = gains[:, :-2], gains[:, 1:-1], gains[:, 2:]
    deepest_dip = np.minimum.accumulate(below, axis=1)
    is_peak = (here > below) & (here >= above)
    is_high = here > RESONANT * probability
    has_rebounded = here - deepest_dip > REBOUND * probability
    peaks = 1 + np.flatnonzero((is_peak & is_high & has_rebounded).any(axis=0))[:PEAKS]
    gaps = np.union1d(peaks - 1, peaks)
    quarters = np.linspace(frequencies[gaps], frequencies[gaps + 1], 5)
    return quarters[1:-1].ravel()


class _System:
    """The transforms of the probabilities, the times and the counts, stacked in that order."""

    def __init__(self, structure: Structure, times: Floats) -> None:
        self.structure, chain = structure, structure.chain
        self.numbers: list[int] = chain.number[chain.is_general].tolist()
        self.states, self.rows = len(chain.states), 2 * len(chain.states) + len(self.numbers)
        fixed = any(isinstance(chain.general[c], Deterministic) for c in chain.clock[chain.is_general])
        self.enough = FIXED if fixed else SMOOTH
        frequency, self.horizon = 1000 / times.min(initial=1e100), times.max(initial=0)
        periods: Callable[[Any], Any] | None = None
        with suppress(Inapplicable):
            if crowded.suits(structure):
                periods = transforms.by_uniformisation(structure, frequency, 3 * self.horizon)
        self._periods = periods or transforms.by_collocation(structure, frequency)
        whole = self._embedding(np.zeros(1, dtype=complex))
        self._batch = int(
            np.clip(500_000 / sum(len(period.times) for period in whole.periods.values()), 16, 4096)
        )
        self._instants, self._jumps = self._find_jumps(whole)
        self._probe(whole)

    def _embedding(self, z: Any) -> Embedding:
        return from_periods(self.structure, self._periods(z))

    def transform(self, z: Any) -> Any:
        """The transforms at each z, less those of the jumps."""
        return np.hstack([self._transform(z[k : k + self._batch]) for k in range(0, len(z), self._batch)])

    def _transform(self, z: Any) -> Any:
        embedding = self._embedding(z)
        chain = embedding.chain.keep(embedding.chain.source != embedding.chain.target)
        assert chain.hold is not None
        states = np.flatnonzero(graph.reached(chain)).tolist()
        place, m = {state: k for k, state in enumerate(states)}, len(states)
        rates = [*chain.weight, *(z * chain.hold[state] for state in states), *chain.initial.values()]
        source = [*(place[state] for state in chain.source), *range(m), *[m] * len(chain.initial)]
        target = [
            *(place[state] for state in chain.target),
            *[m] * m,
            *(place[state] for state in chain.initial),
        ]
        # The extra state is kept to the end, so that the weights are per visit to it.
        weights = elimination.stationary_weights(m + 1, source, target, rates, 1.0, balance.PATIENT, last=m)
        visits = np.zeros((len(chain.states), len(z)), dtype=complex)
        for state, weight in zip(states, weights, strict=False):
            visits[state] = weight
        at, fired = spread(embedding, visits)
        near = self._instants * z.real.min() < 60
        steps = self._jumps[:, near] @ np.exp(-self._instants[near, None] * z) / z
        at -= steps[: len(at)]
        return np.vstack([at, at / z, [fired[number] / z for number in self.numbers] - steps[len(at) :]])

    def jumps_by(self, times: Floats) -> Floats:
        """What the jumps up to and including each time add to the probabilities, times and counts."""
        n, since = len(self.structure.chain.states), times - self._instants[:, None]
        steps = self._jumps @ (since >= -1e-12 * times)
        return np.vstack([steps[:n], self._jumps[:n] @ np.maximum(since, 0), steps[n:]])

    def _find_jumps(self, whole: Embedding) -> tuple[Floats, Floats]:
        """Follow the paths on which every period so far has been ended by a fixed clock."""
        structure, chain = self.structure, self.structure.chain
        n, row = len(chain.states), {number: k for k, number in enumerate(self.numbers)}
        atoms: dict[int, list[tuple[Fraction, int, float]]] = {}
        for start, period in whole.periods.items():
            for (state, clock), mass in period.firings.items():
                if isinstance(chain.general[clock], Deterministic):
                    due = Fraction(chain.general[clock].mean)  # long sums must not drift
                    edges = [edge for edge in structure.edges[state] if chain.clock[edge] == clock]
                    atoms.setdefault(start, []).extend(
                        (due, e, mass[0].real * chain.weight[e]) for e in edges
                    )
        jumps: dict[Fraction, Floats] = {}
        waiting = {(Fraction(0), state): chance for state, chance in chain.initial.items()}
        queue = sorted(waiting)
        while queue:
            now, start = key = heapq.heappop(queue)
            chance = waiting.pop(key)
            for due, edge, mass in atoms.get(start, []):
                then, size, target = now + due, chance * mass, int(chain.target[edge])
                if then > 1.5 * self.horizon or size < 1e-13:
                    continue
                jump = jumps.setdefault(then, np.zeros(n + len(row)))
                jump[chain.source[edge]] -= size
                jump[target] += size
                jump[n + row[chain.number[edge]]] += size
                if edge not in structure.continuing:
                    if (then, target) not in waiting:
                        heapq.heappush(queue, (then, target))
                    waiting[then, target] = waiting.get((then, target), 0) + size
            if len(jumps) > MAX_JUMPS:
                self.horizon = min(self.horizon, float(now) / 1.5)  # Later times are given up.
                break
        return np.array(list(jumps), dtype=float), np.array(list(jumps.values())).reshape(-1, n + len(row)).T

    def _probe(self, whole: Embedding) -> None:
        """Measure how much of an oscillation at each frequency survives each period."""
        chain = whole.chain
        assert chain.hold is not None
        n, starts = len(chain.states), self.structure.starts
        leaving = np.bincount(chain.source, [np.real(np.sum(w)) for w in chain.weight], n)
        self._means = np.divide(1, leaving, out=np.full(n, np.inf), where=leaving > 0)
        self._means[starts] = [chain.hold[start][0].real for start in starts]
        shortest, longest = self._means[starts].min(), self._means[starts].max()
        self._probed, self._leaving = chain, leaving
        of_cycles = np.geomspace(1 / (n * longest), 20 / shortest, 80)
        of_close_modes = np.geomspace(22 / shortest, 2000 / shortest, 40)
        self._frequencies = np.concatenate([[0], of_cycles, of_close_modes])
        self._gains = self._gains_at(self._frequencies)
        for _ in range(ZOOMS):
            extra = _around_resonances(self._frequencies, self._gains)
            if not len(extra):
                break
            frequencies = np.append(self._frequencies, extra)
            gains = np.hstack([self._gains, self._gains_at(extra)])
            order = np.argsort(frequencies)
            self._frequencies, self._gains = frequencies[order], gains[:, order]

    def _gains_at(self, frequencies: Floats) -> Floats:
        """For each edge of the embedded chain, the share of an oscillation that passes along it."""
        chain = self._embedding(1j * frequencies).chain
        gains = np.abs([np.broadcast_to(weight, len(frequencies)) for weight in chain.weight])
        exponential = ~np.isin(chain.source, self.structure.starts)
        gains[exponential] /= np.abs(self._leaving[chain.source[exponential], None] + 1j * frequencies)
        return gains

    def time_scales(self) -> str:
        """A sentence for a refusal, which names the model's longest clock and its shortest stay."""
        chain = self.structure.chain
        longest = max(chain.general, key=lambda clock: chain.general[clock].mean)
        briefest = int(self._means.argmin())
        return (
            f"On average, clock {chain.clock_names[longest]!r} takes {chain.general[longest].mean:g}, and "
            f"a stay that begins in state {chain.states[briefest]!r} takes {self._means[briefest]:g}."
        )

    def is_quiet(self, time: float, count: int) -> bool:
        """Whether every oscillation that is too fast for `count` terms has died away by `time`.

        A nearly regular cycle leaves no trace in the earlier terms, so the series would seem to have settled.
        """
        chain, fast = self._probed, self._means < 4 * time / count
        edges = np.flatnonzero(fast[chain.source] & fast[chain.target])
        lowest = max(np.pi / self._means[fast].sum() if len(edges) else np.inf, count * np.pi / (2 * time))
        probes = self._frequencies >= lowest
        if not probes.any():
            return True
        growth = np.exp(20 * self._means[chain.source[edges]] / time)
        gain = self._gains[edges][:, probes].max(axis=1) * growth
        vector: Any = np.ones(len(fast))
        for _ in range(200):  # the largest eigenvalue is below 1 if some power shrinks this vector
            vector = np.bincount(chain.source[edges], gain * vector[chain.target[edges]], len(fast))
            if not 1 - 1e-12 <= vector.max() < 1e100:
                break
        return bool(vector.max() < 1 - 1e-12)

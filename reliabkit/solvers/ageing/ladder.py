"""A chain's clocks, fitted more and more closely.

We call one fit for each clock a *rung*, and the rungs from the roughest to the closest a *ladder*.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import islice, permutations
from typing import TypeVar

import numpy as np

from reliabkit.errors import ConvergenceError
from reliabkit.model._chain import Chain
from reliabkit.solvers import graph
from reliabkit.solvers.ageing import fitting, traits
from reliabkit.solvers.ageing.nodes import entrances, unfold
from reliabkit.solvers.ageing.rational import Fit
from reliabkit.solvers.ageing.system import size

Fits = Mapping[int, Fit]
Result = TypeVar("Result")

#: With more clocks at once than this, each stage costs dearly. So the ladder starts one level of fit lower,
#: as it does for an error that is this many times as large.
FEW_CLOCKS, ONE_LEVEL = 3, 18
#: This much work takes a second or two.
COSTLY = 1.5e7


class Ladder:
    """The fits of a chain's general clocks, or of those in `followed`.

    With `blur_narrow`, a smooth time that is very narrow is fitted as a fixed one is.
    """

    def __init__(
        self, chain: Chain, followed: frozenset[int] | None = None, blur_narrow: bool = False
    ) -> None:
        chain = graph.trimmed(chain)
        self.chain = chain
        followed = chain.used if followed is None else followed
        self.nodes = unfold(chain, followed)
        self.times = {clock: chain.general[clock] for clock in followed}
        #: The clocks that are fitted only over a band of frequencies.
        self.banded = frozenset(
            clock
            for clock, time in self.times.items()
            if traits.has_corner(time) or (blur_narrow and traits.is_narrow(time))
        )
        #: Whether the model is held to the wider bounds, which are for fixed, bounded and very narrow times.
        self.has_corners = bool(self.banded) or any(traits.has_corner(chain.general[c]) for c in chain.used)
        self.clocks_at_once = max(len(node.clocks) for node in self.nodes)
        #: The sum of `System.work` over the rungs that have been solved.
        self.work = 0.0

    def rungs(self, error: float, max_size: int, earliest: float = np.inf) -> Iterator[Fits]:
        """From the first rung that might be within `error` at times from `earliest` on.

        They end before the system has more than `max_size` numbers. If the second already has, that is an
        error.
        """
        if self.clocks_at_once > FEW_CLOCKS:
            error *= ONE_LEVEL
        fastest = self._fastest_rivals()
        onsets = self._rivals_onsets()
        by_clock = []
        for clock, time in self.times.items():
            rate = max(fastest[clock], 1 / earliest)  # An early time asks as much of a fit as a fast rival.
            by_clock.append(fitting.closer_fits(time, rate, onsets[clock], error, clock in self.banded))
        rungs = (dict(zip(self.times, fits, strict=True)) for fits in zip(*by_clock, strict=False))
        first_two = list(islice(rungs, 2))
        needed = size(self.nodes, first_two[-1]) if first_two else 0
        if needed > max_size:
            raise ConvergenceError(
                f"With up to {self.clocks_at_once} general clocks at once, the model needs {needed:,} "
                f"numbers, and the limit is {max_size:,}. Use simulate, or make some clocks exponential."
            )
        yield from first_two
        for fits in rungs:
            if size(self.nodes, fits) > max_size:
                return
            yield fits

    @property
    def is_costly(self) -> bool:
        """Whether it has blurred clocks, and has taken some seconds to climb so far."""
        return bool(self.banded) and self.work > COSTLY

    def _fastest_rivals(self) -> dict[int, float]:
        """The greatest rate against which each clock races, per unit of its age."""
        chain = self.chain
        fastest = dict.fromkeys(self.times, 0.0)
        for node in self.nodes:
            rates = [speed / self.times[clock].mean for clock, speed in node.speeds.items()]
            rates += [mean_rate(chain, move.edge) for move in node.moves if move.fired is None]
            for clock in node.running:
                fastest[clock] = max(fastest[clock], max(rates) / node.speeds[clock])
        return fastest

    def _rivals_onsets(self) -> dict[int, float]:
        """For each clock, the least onset among those that start together with it."""
        own = {clock: traits.onset(time) for clock, time in self.times.items()}
        least = dict.fromkeys(self.times, traits.LATE_ONSET)
        for place, kept in entrances(self.chain, self.nodes):
            starting = set(self.nodes[place].clocks).difference(kept)
            for clock, rival in permutations(starting, 2):
                least[clock] = min(least[clock], own[rival])
        return least


def mean_rate(chain: Chain, edge: int) -> float:
    """An edge's rate, if its clock were exponential and ran at its normal speed."""
    if chain.is_general[edge]:
        return chain.weight[edge] / chain.general[chain.clock[edge]].mean
    return chain.weight[edge]


def climb(chain: Chain, solve: Callable[[Ladder], Result], followed: frozenset[int] | None = None) -> Result:
    """Solve on the chain's ladder. If that fails with a very narrow time, try again with it blurred."""
    ladder = Ladder(chain, followed)
    with np.errstate(all="ignore"):
        try:
            return solve(ladder)
        except ConvergenceError:
            blurred = Ladder(chain, followed, blur_narrow=True)
            if blurred.banded == ladder.banded:
                raise
        return solve(blurred)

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
from reliabkit.solvers.ageing import fitting
from reliabkit.solvers.ageing.nodes import entries, unfold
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
        self.chain = chain = graph.trimmed(chain)
        followed = chain.used if followed is None else followed
        self.nodes = unfold(chain, followed)
        self.times = {clock: chain.general[clock] for clock in followed}
        #: The clocks that are fitted only over a band of frequencies.
        self.banded = frozenset(
            clock
            for clock, time in self.times.items()
            if fitting.has_corner(time) or (blur_narrow and fitting.is_narrow(time))
        )
        #: Whether the model is held to the wider bounds, which are for fixed, bounded and very narrow times.
        self.has_corners = bool(self.banded) or any(fitting.has_corner(chain.general[c]) for c in chain.used)
        self.clocks_at_once = max(len(node.clocks) for node in self.nodes)
        #: The sum of `System.work` over the rungs that have been solved.
        self.work = 0.0

    def rungs(self, error: float, most: int, earliest: float = np.inf) -> Iterator[Fits]:
        """From the first rung that might be within `error` at times from `earliest` on.

        They end before the system has more than `most` numbers. If the second already has, that is an error.
        """
        if self.clocks_at_once > FEW_CLOCKS:
            error *= ONE_LEVEL
        fastest, onsets = self._fastest_rivals(), self._rivals_onsets()
        ladders = [
            fitting.ladder(
                time, max(fastest[clock], 1 / earliest), onsets[clock], error, clock in self.banded
            )
            for clock, time in self.times.items()
        ]
        rungs = (dict(zip(self.times, fits, strict=True)) for fits in zip(*ladders, strict=False))
        first_two = list(islice(rungs, 2))
        needed = size(self.nodes, first_two[-1]) if first_two else 0
        if needed > most:
            raise ConvergenceError(
                f"With up to {self.clocks_at_once} general clocks at once, the model needs {needed:,} "
                f"numbers, and the limit is {most:,}. Use simulate, or make some clocks exponential."
            )
        yield from first_two
        for fits in rungs:
            if size(self.nodes, fits) > most:
                return
            yield fits

    @property
    def is_costly(self) -> bool:
        """Whether it has blurred clocks, and has taken some seconds to climb so far."""
        return bool(self.banded) and self.work > COSTLY

    def _fastest_rivals(self) -> dict[int, float]:
        """The greatest rate against which each clock races, per unit of its age."""
        chain, fastest = self.chain, dict.fromkeys(self.times, 0.0)
        for node in self.nodes:
            speeds = dict(zip(node.clocks, node.speeds, strict=True))
            rates = [speed / self.times[clock].mean for clock, speed in speeds.items()]
            for move in node.moves:
                if move.fired is None:
                    mean = chain.general[chain.clock[move.edge]].mean if chain.is_general[move.edge] else 1
                    rates.append(chain.weight[move.edge] / mean)
            for clock, speed in speeds.items():
                if speed:
                    fastest[clock] = max(fastest[clock], max(rates) / speed)
        return fastest

    def _rivals_onsets(self) -> dict[int, float]:
        """For each clock, the least onset among those that start together with it."""
        own = {clock: fitting.onset(time) for clock, time in self.times.items()}
        least = dict.fromkeys(self.times, fitting.LATE_ONSET)
        for place, kept in entries(self.chain, self.nodes):
            starting = set(self.nodes[place].clocks).difference(kept)
            for clock, rival in permutations(starting, 2):
                least[clock] = min(least[clock], own[rival])
        return least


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

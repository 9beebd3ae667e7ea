"""Ageing clocks beside fixed ones that keep a timetable, as when a unit that wears out is tested each month.

Only the ageing clocks are fitted. Their stages make a chain that `timetable` solves, with no blur in the
tests.
"""

from __future__ import annotations

from reliabkit._values import Floats
from reliabkit.distributions import Deterministic
from reliabkit.model._chain import NO_CLOCKS, Chain
from reliabkit.solvers import graph, timetable
from reliabkit.solvers.ageing import stages
from reliabkit.solvers.ageing.accuracy import converge, settle
from reliabkit.solvers.ageing.curves import TotalsUnconfirmed, agree
from reliabkit.solvers.ageing.ladder import Fits, Ladder, climb
from reliabkit.solvers.expansion import Expansion
from reliabkit.solvers.solution import Answer, Inapplicable

#: The relative error that rounding adds, where the stages have weights of either sign.
NOISE = 1e-11


def long_run(chain: Chain, rtol: float | None) -> Answer:
    """The long run of a chain at one point."""

    def on(ladder: Ladder) -> Answer:
        def solve(fits: Fits, _tolerance: float) -> Answer:
            expansion = _staged(ladder, fits)
            return expansion.collapse(timetable.long_run(expansion.chain))

        return converge(ladder, solve, rtol, NOISE)

    return climb(chain, on, _ageing_clocks(chain))


def time_to_failure(chain: Chain, rtol: float | None) -> float:
    """The mean time until a down state, for a chain at one point that stops there."""
    ageing = _ageing_clocks(chain)
    if (graph.safe(chain) & graph.reached(chain)).any():
        raise Inapplicable("the system may never fail")

    def on(ladder: Ladder) -> float:
        return settle(ladder, lambda fits: timetable.time_to_failure(_staged(ladder, fits).chain), rtol)

    return climb(chain, on, ageing)


def over_time(chain: Chain, times: Floats) -> Answer:
    """The measures at any times."""
    return _over_time(chain, times, _ageing_clocks(chain))


def over_time_with_fixed_fits(chain: Chain, times: Floats) -> Answer:
    """The same, if the timetable leaves out some fixed clocks that chance starts. They are fitted too."""
    off_timetable = _started_by_chance(chain)
    if not off_timetable:
        raise Inapplicable("chance alone starts no fixed clock")
    return _over_time(chain, times, _ageing_clocks(chain, off_timetable))


def _over_time(chain: Chain, times: Floats, fitted: frozenset[int]) -> Answer:
    def on(ladder: Ladder) -> Answer:
        def solve(fits: Fits, times: Floats, _tolerance: float) -> Answer:
            expansion = _staged(ladder, fits)
            return expansion.collapse(timetable.over_time(expansion.chain, times))

        return agree(ladder, solve, times, on_timetable=True)

    try:
        return climb(chain, on, fitted)
    except TotalsUnconfirmed as partial:
        return partial.answer


def scheduled(chain: Chain) -> frozenset[int]:
    """The fixed clocks that only such clocks start, so that no chance enters their timing."""
    found = _fixed_clocks(chain) - _uneven_clocks(chain)
    while True:
        started_by_others: set[int] = set()
        for target, clock, kept in zip(chain.target.tolist(), chain.clock.tolist(), chain.kept, strict=True):
            if clock not in found:
                started_by_others |= chain.running.get(target, NO_CLOCKS) - kept
        if found.isdisjoint(started_by_others):
            return found
        found -= started_by_others


def _fixed_clocks(chain: Chain) -> frozenset[int]:
    return frozenset(clock for clock in chain.used if isinstance(chain.general[clock], Deterministic))


def _started_by_chance(chain: Chain) -> frozenset[int]:
    """The fixed clocks that only random events start, one at a time, so that they can be in no tie."""
    fixed = _fixed_clocks(chain)
    found = fixed.difference(*(chain.held.get(state, NO_CLOCKS) for state in chain.initial))
    for target, clock, kept in zip(chain.target.tolist(), chain.clock.tolist(), chain.kept, strict=True):
        started = (chain.held.get(target, NO_CLOCKS) & fixed) - kept
        if clock in fixed or len(started) > 1:
            found -= started
    return found - _uneven_clocks(chain)


def _uneven_clocks(chain: Chain) -> set[int]:
    """The clocks that pause or change speed."""
    return {clock for _, clock in chain.speed}.union(*chain.paused.values())


def _ageing_clocks(chain: Chain, off_timetable: frozenset[int] = NO_CLOCKS) -> frozenset[int]:
    """The clocks to fit, if there are some, and the other fixed ones keep a timetable."""
    chain = graph.trimmed(chain)
    fixed = _fixed_clocks(chain) - off_timetable
    if not fixed or fixed == chain.used or scheduled(chain) != fixed:
        raise Inapplicable("the fixed clocks keep no timetable")
    return chain.used - fixed


def _staged(ladder: Ladder, fits: Fits) -> Expansion:
    stages_of = {clock: fit.stages() for clock, fit in fits.items()}
    return stages.expand(ladder.chain, stages_of, timetable.MAX_NODES)

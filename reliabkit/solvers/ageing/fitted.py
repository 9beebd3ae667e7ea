"""Chooses how a chain with fitted clocks is solved, and refuses what fitting would get wrong."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from reliabkit._values import Floats, Indices
from reliabkit.distributions import Deterministic
from reliabkit.errors import ConvergenceError
from reliabkit.model._chain import Chain
from reliabkit.solvers import graph, markov
from reliabkit.solvers.ageing.accuracy import METHOD, bound_for, converge
from reliabkit.solvers.ageing.balance import Balance, tally
from reliabkit.solvers.ageing.curves import agree
from reliabkit.solvers.ageing.ladder import Fits, Ladder, climb
from reliabkit.solvers.ageing.marching import march
from reliabkit.solvers.ageing.nodes import entries
from reliabkit.solvers.ageing.system import System
from reliabkit.solvers.ageing.timetabled import scheduled
from reliabkit.solvers.solution import Answer, by_restarts, mix
from reliabkit.solvers.ties import ROUNDING, Dispute, Ties


def long_run(chain: Chain, rtol: float | None) -> Answer:
    """The long run of a chain at one point."""
    _refuse_locked_phases(graph.trimmed(chain))
    closed = graph.classes(chain)[1]
    if len(closed) == 1:
        return _one_class(chain, closed[0], rtol)
    # Starting again from each class that it ends in, the chain visits them in proportion to their chances.
    ends = replace(chain, down=np.isin(np.arange(len(chain.states)), np.concatenate(closed)))
    rtol = bound_for(Ladder(chain), rtol) / 2
    visits = _balanced(replace(ends.restarted(1.0), stops_at_failure=False), rtol)
    shares = np.array([visits.times[members].sum() for members in closed])
    if visits.least and np.any(shares < [abs(visits.least.times[members].sum()) for members in closed]):
        raise ConvergenceError(
            "The chance of ending in one class of states is too small to confirm. Use simulate."
        )
    return mix([_one_class(chain, members, rtol) for members in closed], shares / shares.sum())


def time_to_failure(chain: Chain, rtol: float | None) -> float:
    """The mean time until a down state, for a chain at one point that stops there."""
    return by_restarts(chain, partial(_balanced, rtol=rtol))


def _one_class(chain: Chain, members: Indices, rtol: float | None) -> Answer:
    inside = graph.trimmed(replace(chain, initial={int(members[0]): 1.0}))
    if inside.is_general.any():
        return _balanced(inside, rtol)
    return Answer(markov.long_run(inside), {}, METHOD)


def _balanced(chain: Chain, rtol: float | None) -> Answer:
    def on(ladder: Ladder) -> Answer:
        disputes = _ties_at_starts(ladder)
        balance = Balance(ladder.chain, ladder.nodes)

        def solve(fits: Fits, tolerance: float) -> Answer:
            system = System(ladder.chain, ladder.nodes, fits)
            answer = balance.solve(system, tolerance)
            ladder.work += system.work
            return answer

        return replace(converge(ladder, solve, rtol, 1e-15 * balance.stiffness + 1e-13), disputes=disputes)

    return climb(chain, on)


def over_time(chain: Chain, times: Floats) -> Answer:
    """The measures at any times."""

    def on(ladder: Ladder) -> Answer:
        disputes = _ties_at_starts(ladder)
        return replace(agree(ladder, partial(_marched, ladder), times), disputes=disputes)

    return climb(chain, on)


def _marched(ladder: Ladder, fits: Fits, times: Floats, tolerance: float) -> Answer:
    system = System(ladder.chain, ladder.nodes, fits)
    wanted, back = np.unique(times, return_inverse=True)
    shortest = min(time.mean for time in ladder.times.values())
    first = min(4 * shortest, 40 * wanted[wanted > 0].min(initial=np.inf))
    at, over = march(system, wanted, first, tolerance)
    ladder.work += system.work
    totals = tally(ladder.chain, system, over[:, back])
    return replace(totals, at=tally(ladder.chain, system, at[:, back]).times)


def _refuse_locked_phases(chain: Chain) -> None:
    """A fitted clock drifts a little, which in the long run forgets how two were staggered."""
    on_timetable = scheduled(chain)
    for clocks in chain.running.values():
        if len(locked := sorted(clocks & on_timetable)) > 1:
            raise ConvergenceError(
                f"The fixed clocks {chain.clock_names[locked[0]]!r} and {chain.clock_names[locked[1]]!r} "
                "keep in step for ever, and the rest of the model is too much to follow beside them. Use "
                "simulate."
            )


def _ties_at_starts(ladder: Ladder) -> list[Dispute]:
    """Fitted clocks fire in either order by chance, so a tie of two that start together mustn't matter."""
    chain = ladder.chain
    ties = Ties(replace(chain, precedence=()))
    for place, kept in entries(chain, ladder.nodes):
        node = ladder.nodes[place]
        due_at = {
            clock: chain.general[clock].mean / speed
            for clock, speed in zip(node.clocks, node.speeds, strict=True)
            if clock not in kept and isinstance(chain.general[clock], Deterministic)
        }
        for instant in due_at.values():
            due = [clock for clock, other in due_at.items() if abs(other - instant) <= ROUNDING * instant]
            if len(due) > 1 and set(due).intersection(chain.precedence):
                raise ConvergenceError(
                    f"The fixed clocks {chain.clock_names[due[0]]!r} and {chain.clock_names[due[1]]!r} are "
                    "due together, and the rest of the model is too much to follow beside them. Use simulate."
                )
            if len(due) > 1:
                ties.resolve(node.state, due)
    return ties.disputes

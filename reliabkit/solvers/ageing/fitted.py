"""Solves a chain with every general clock fitted by stages, and refuses what fitting would get wrong.

Each survival function becomes S(t) = b exp(Tt) u, and the whole model a linear system dx/dt = xA. That is
solved for closer and closer fits, until the answers agree. See "How the solver works", in the chapter "When
units age".
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from reliabkit._values import Floats, Indices
from reliabkit.distributions import Deterministic
from reliabkit.errors import ConvergenceError
from reliabkit.model._chain import Chain
from reliabkit.solvers import graph, markov
from reliabkit.solvers.ageing.accuracy import METHOD, bound_for, converge
from reliabkit.solvers.ageing.balance import Balance
from reliabkit.solvers.ageing.curves import agree
from reliabkit.solvers.ageing.ladder import Fits, Ladder, climb
from reliabkit.solvers.ageing.marching import march
from reliabkit.solvers.ageing.nodes import Node, entrances
from reliabkit.solvers.ageing.system import System
from reliabkit.solvers.ageing.timetabled import scheduled
from reliabkit.solvers.solution import Answer, by_restarts, mix
from reliabkit.solvers.ties import ROUNDING, Dispute, Ties


def long_run(chain: Chain, rtol: float | None) -> Answer:
    """The long run of a chain at one point."""
    _refuse_locked_phases(graph.trimmed(chain))
    _, closed = graph.classes(chain)
    if len(closed) == 1:
        return _one_class(chain, closed[0], rtol)
    # The chances of the classes, and the answers within them, each get half of the error.
    rtol = bound_for(Ladder(chain), rtol) / 2
    chances = _chances_of_classes(chain, closed, rtol)
    return mix([_one_class(chain, members, rtol) for members in closed], chances)


def _chances_of_classes(chain: Chain, closed: list[Indices], rtol: float) -> Floats:
    """The chance of ending in each closed class.

    If the chain starts again from each class that it ends in, it visits them in proportion to their chances.
    """
    is_end = np.isin(np.arange(len(chain.states)), np.concatenate(closed))
    restarting = replace(chain, down=is_end).restarted(1.0)
    visits = _balanced(replace(restarting, stops_at_failure=False), rtol)
    shares = np.array([visits.times[members].sum() for members in closed])
    for least in visits.least:
        least_confirmed = [abs(least.times[members].sum()) for members in closed]
        if np.any(shares < least_confirmed):
            raise ConvergenceError(
                "The chance of ending in one class of states is too small to confirm. Use simulate."
            )
    return shares / shares.sum()


def time_to_failure(chain: Chain, rtol: float | None) -> float:
    """The mean time until a down state, for a chain at one point that stops there."""
    return by_restarts(chain, partial(_balanced, rtol=rtol))


def _one_class(chain: Chain, members: Indices, rtol: float | None) -> Answer:
    """The long run within one closed class."""
    inside = graph.trimmed(replace(chain, initial={int(members[0]): 1.0}))
    if inside.is_general.any():
        return _balanced(inside, rtol)
    return Answer(markov.long_run(inside), {}, METHOD)


def _balanced(chain: Chain, rtol: float | None) -> Answer:
    """The long run of a chain that has general clocks, and is one closed class."""

    def on(ladder: Ladder) -> Answer:
        disputes = _ties_at_starts(ladder)
        balance = Balance(ladder.chain, ladder.nodes)

        def solve(fits: Fits, tolerance: float) -> Answer:
            system = System(ladder.chain, ladder.nodes, fits)
            answer = balance.solve(system, tolerance)
            ladder.work += system.work
            return answer

        answer = converge(ladder, solve, rtol, balance.noise)
        return replace(answer, disputes=disputes)

    return climb(chain, on)


def over_time(chain: Chain, times: Floats) -> Answer:
    """The measures at any times."""

    def on(ladder: Ladder) -> Answer:
        disputes = _ties_at_starts(ladder)
        answer = agree(ladder, partial(_marched, ladder), times)
        return replace(answer, disputes=disputes)

    return climb(chain, on)


def _marched(ladder: Ladder, fits: Fits, times: Floats, tolerance: float) -> Answer:
    """The measures at any times, for one set of fits."""
    system = System(ladder.chain, ladder.nodes, fits)
    sorted_times, places = np.unique(times, return_inverse=True)
    shortest_mean = min(time.mean for time in ladder.times.values())
    values, integrals = march(system, sorted_times, shortest_mean, tolerance)
    ladder.work += system.work
    totals = system.tally(integrals[:, places])
    probabilities = system.tally(values[:, places]).times
    return replace(totals, at=probabilities)


def _refuse_locked_phases(chain: Chain) -> None:
    """A fitted clock drifts a little, which in the long run forgets how two were staggered."""
    on_timetable = scheduled(chain)
    for clocks in chain.running.values():
        locked = sorted(clocks & on_timetable)
        if len(locked) > 1:
            raise _fixed_pair_error(chain, locked, "keep in step for ever")


def _ties_at_starts(ladder: Ladder) -> list[Dispute]:
    """Fitted clocks fire in either order by chance, so a tie of two that start together mustn't matter.

    Returns the counts of events that do hang on the order.
    """
    chain = ladder.chain
    ties = Ties(replace(chain, precedence=()))
    for entrance in entrances(chain, ladder.nodes):
        node = ladder.nodes[entrance.node]
        for due in _due_together(chain, node, entrance.kept):
            if set(due).intersection(chain.precedence):
                raise _fixed_pair_error(chain, due, "are due together")
            ties.resolve(node.state, due)
    return ties.disputes


def _due_together(chain: Chain, node: Node, kept: tuple[int, ...]) -> Iterator[list[int]]:
    """The groups of fixed clocks that start on entering a node, and would end at one instant."""
    due_at = {
        clock: chain.general[clock].mean / speed
        for clock, speed in node.speeds.items()
        if clock not in kept and isinstance(chain.general[clock], Deterministic)
    }
    for instant in due_at.values():
        due = [clock for clock, other in due_at.items() if abs(other - instant) <= ROUNDING * instant]
        if len(due) > 1:
            yield due


def _fixed_pair_error(chain: Chain, clocks: list[int], trouble: str) -> ConvergenceError:
    first, second = (chain.clock_names[clock] for clock in clocks[:2])
    return ConvergenceError(
        f"The fixed clocks {first!r} and {second!r} {trouble}, and the rest of the model is too much to "
        "follow beside them. Use simulate."
    )

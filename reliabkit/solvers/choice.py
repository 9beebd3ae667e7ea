"""The one place that chooses a solver. Each is tried in turn, and raises `Inapplicable` if it isn't the one.

A chain here is one piece of a sweep, so all its weights are positive. Markov chains and collocation take the
whole piece at once, and the others a point at a time.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from reliabkit._values import Floats
from reliabkit.errors import ConvergenceError, ModelError
from reliabkit.model._chain import Chain
from reliabkit.solvers import ageing, graph, lockstep, markov, regenerative, timetable
from reliabkit.solvers.ageing import timetabled
from reliabkit.solvers.markov import uniformisation
from reliabkit.solvers.regenerative import crowded, inversion
from reliabkit.solvers.regenerative.periods import Structure, analyse
from reliabkit.solvers.solution import Answer, Inapplicable, by_restarts, stack

Solver = Callable[[Chain], Answer]

MARKOV, REGENERATIVE = "Markov chain", "regeneration"
#: The relative errors of those two, unless a smaller one is asked for. Floating point allows none below the
#: first.
ROUNDING, QUADRATURE = 1e-12, 1e-9


def long_run(chain: Chain, rtol: float | None) -> Answer:
    """The share of time in each state, and the count per unit time along each general clock's edge."""
    return _solve(chain, rtol, failure=False)


def time_to_failure(chain: Chain, rtol: float | None) -> Any:
    """The mean time until a down state, for a chain that stops there."""
    return _solve(chain, rtol, failure=True).times


def embedding(chain: Chain, need: str) -> tuple[Chain, regenerative.Embedding]:
    """A chain and its embedded chain, for what no other family can give."""
    try:
        if chain.arithmetic != "formula":
            return chain, regenerative.embed(analyse(chain))
        from reliabkit.solvers import symbolic

        return symbolic.embed(chain)
    except Inapplicable as reason:
        raise ModelError(
            f"{need} needs regenerations, and {reason}. With numbers, steady_state, mtsf and simulate take "
            "this model. If the system really renews the older clock there, name it in `restart`."
        ) from None


def _solve(chain: Chain, rtol: float | None, failure: bool, fitted: bool = True) -> Answer:
    if rtol and rtol < ROUNDING and chain.arithmetic == "float":
        raise ConvergenceError(
            f"Floating point reaches a relative accuracy of {ROUNDING:g} here, and rtol is {rtol:g}. "
            "With exponential clocks, give the rates as Fractions."
        )
    if not chain.is_general.any():
        return Answer((markov.time_to_failure if failure else markov.long_run)(chain), {}, MARKOV)
    with suppress(Inapplicable):
        return _regenerative(analyse(chain), rtol, failure)
    if chain.size:
        return _each(chain, partial(_solve, rtol=rtol, failure=failure))
    with suppress(Inapplicable):
        if failure:
            return Answer(timetable.time_to_failure(chain))
        return timetable.long_run(chain)
    with suppress(Inapplicable):
        expansion = ageing.exact_stages(chain)
        answer = _solve(expansion.chain.without_zeros(), rtol, failure, fitted=False)
        return _staged(expansion.collapse(answer))
    if not fitted:
        raise Inapplicable("clocks of different ages remain")
    again = partial(_solve, rtol=rtol, failure=failure)
    if failure:
        return _with_fits(
            chain,
            again,
            on_timetable=lambda chain: Answer(timetabled.time_to_failure(chain, rtol)),
            all_fitted=lambda chain: Answer(ageing.time_to_failure(chain, rtol)),
        )
    return _with_fits(
        chain, again, partial(timetabled.long_run, rtol=rtol), partial(ageing.long_run, rtol=rtol)
    )


def _with_fits(
    chain: Chain, again: Callable[..., Answer], on_timetable: Solver, all_fitted: Solver
) -> Answer:
    """For a chain that no exact method takes as it is. `again` goes through all the methods for another."""
    with suppress(Inapplicable):
        return on_timetable(chain)
    try:
        merged = lockstep.merge(chain)
    except Inapplicable:
        return all_fitted(chain)
    with suppress(Inapplicable, ConvergenceError):
        return merged.collapse(again(merged.chain, fitted=False))
    if merged.has_ties and chain.precedence:  # Only the timers keep to it.
        return merged.collapse(again(merged.chain))
    if merged.has_ties:
        with suppress(ConvergenceError):
            return merged.collapse(again(merged.chain))
        return replace(all_fitted(chain), disputes=merged.disputes)
    try:  # The chain as it is has fewer states, and its clocks are the user's own.
        return all_fitted(chain)
    except ConvergenceError:
        with suppress(ConvergenceError):
            return merged.collapse(again(merged.chain))
        raise


def _regenerative(structure: Structure, rtol: float | None, failure: bool) -> Answer:
    chain = structure.chain
    if rtol and rtol < QUADRATURE:
        structure = replace(structure, tolerance=rtol / 10)
    elif crowded.suits(structure):
        if chain.size:
            return _each(chain, lambda point: _regenerative(replace(structure, chain=point), rtol, failure))
        with suppress(Inapplicable):
            if failure:
                return Answer(by_restarts(chain, lambda cycle: crowded.long_run(analyse(cycle))))
            return crowded.long_run(structure)
    embedded = regenerative.embed(structure)
    if failure:
        return Answer(regenerative.time_to_failure(embedded))
    method = REGENERATIVE if structure.running else MARKOV
    return Answer(*regenerative.long_run(embedded), method, disputes=structure.disputes)


def over_time(chain: Chain, times: Floats, fitted: bool = True) -> Answer:
    """Probabilities at each of `times`, and the expected times and counts up to each."""
    chain = graph.trimmed(chain)
    if not chain.is_general.any():
        at, over = (found if chain.size else found[:, 0] for found in uniformisation.solve(chain, times))
        return Answer(over, {}, MARKOV, at)
    if chain.size:
        return _each(chain, partial(over_time, times=times))
    with suppress(Inapplicable):
        return timetable.over_time(chain, times)
    structure = None
    with suppress(Inapplicable):
        structure = analyse(chain)
    with suppress(Inapplicable):
        expansion = ageing.exact_stages(chain)
        bigger = expansion.chain.without_zeros()
        if structure is None:
            return _staged(expansion.collapse(over_time(bigger, times, fitted=False)))
        if bigger.general:  # Inversion would do, but a timetable keeps the digits of small probabilities.
            return _staged(expansion.collapse(timetable.over_time(bigger, times)))
    if structure is not None:
        answer = inversion.solve(structure, times)
        return replace(answer, method=f"{REGENERATIVE}, by Laplace inversion", disputes=structure.disputes)
    if not fitted:
        raise Inapplicable("clocks of different ages remain")
    solvers = (partial(solve, times=times) for solve in (over_time, timetabled.over_time, ageing.over_time))
    return _with_fits(chain, *solvers)


def _staged(answer: Answer) -> Answer:
    return replace(answer, method="exact stages" + (answer.method != MARKOV) * f" and {answer.method}")


def _each(chain: Chain, solve: Callable[[Chain], Answer]) -> Answer:
    return stack([solve(chain.at(point)) for point in range(chain.size or 0)])

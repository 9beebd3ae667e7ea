"""The one place that chooses a solver. Each is tried in turn, and raises `Inapplicable` if it isn't the one.

A *general* clock is one that is not exponential. The first row that fits the model takes it:

    the general clocks                           steady_state and mtsf    transient and reliability
    ------------------------------------------   ----------------------   -------------------------
    there are none                               markov.balance           markov.uniformisation
    those that run together started together     regenerative             the next two rows if they fit,
                                                                          else regenerative.inversion
    all fixed, and no random event starts one    timetable                timetable
    some are made of exponential stages          their exact stages, and then the rows above
    ------------------------------------------   --------------------------------------------------
    the fixed ones keep a timetable              ageing.timetabled, which fits stages to the others
    some fixed ones run in step                  lockstep, and then the rows above
    any others                                   ageing, which fits stages to them all

Only the last three rows can involve a fit. If they refuse, `product` may split the chain into independent
ones, and over time `_with_less_blur` has two more ways to fit fewer clocks. A model with symbols must be in
one of the first two rows: see `embedding`.

A chain here is one piece of a sweep, so all its weights are positive. Markov chains and collocation take the
whole piece at once, and the others a point at a time.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from reliabkit._values import Floats, Value
from reliabkit.errors import ConvergenceError, ModelError
from reliabkit.model._chain import Chain
from reliabkit.solvers import ageing, graph, horizon, lockstep, markov, product, regenerative, timetable
from reliabkit.solvers.ageing import timetabled
from reliabkit.solvers.markov import uniformisation
from reliabkit.solvers.regenerative import inversion, many_states
from reliabkit.solvers.regenerative.periods import Structure, analyse
from reliabkit.solvers.regenerative.speeds import speeds_in
from reliabkit.solvers.solution import Answer, Inapplicable, by_restarts, stack

Solver = Callable[[Chain], Answer]

MARKOV = "Markov chain"
REGENERATIVE = "regeneration"
#: The relative error of a Markov chain's answer. Floating point allows no method a smaller one.
ROUNDING = 1e-12
#: The relative error of an answer by regeneration, unless a smaller one is asked for.
QUADRATURE = 1e-9
#: Then each panel of the integrals is held to an error this many times smaller, as it is by default.
PANEL_MARGIN = 10
#: The factors of a product share the error, and `product` finds no more than about this many.
MOST_FACTORS = 10


class _Solvers(NamedTuple):
    """Each family's solver for one question: the long run, or the time to failure."""

    markov: Solver
    embedded: Callable[[Structure], Answer]
    many_states: Callable[[Structure], Answer]
    timetable: Solver
    fitted_on_timetable: Solver
    all_fitted: Solver


def long_run(chain: Chain, rtol: float | None) -> Answer:
    """The share of time in each state, and the count per unit time along each general clock's edge."""

    def fitted_or_split(chain: Chain, fitted: Callable[[Chain, float | None], Answer]) -> Answer:
        try:
            return fitted(chain, rtol)
        except ConvergenceError:
            closer = rtol / MOST_FACTORS if rtol else None
            with suppress(ModelError):
                return product.long_run(chain, partial(_solve, solvers=solvers, rtol=closer, may_fit=False))
            raise

    solvers = _Solvers(
        markov=lambda chain: Answer(markov.long_run(chain), method=MARKOV),
        embedded=_embedded_long_run,
        many_states=many_states.long_run,
        timetable=timetable.long_run,
        fitted_on_timetable=partial(fitted_or_split, fitted=timetabled.long_run),
        all_fitted=partial(fitted_or_split, fitted=ageing.long_run),
    )
    return _solve(chain, solvers, rtol)


def time_to_failure(chain: Chain, rtol: float | None) -> Value:
    """The mean time until a down state, for a chain that stops there."""
    solvers = _Solvers(
        markov=lambda chain: Answer(markov.time_to_failure(chain)),
        embedded=lambda structure: Answer(regenerative.time_to_failure(regenerative.embed(structure))),
        many_states=_many_states_time_to_failure,
        timetable=lambda chain: Answer(timetable.time_to_failure(chain)),
        fitted_on_timetable=lambda chain: Answer(timetabled.time_to_failure(chain, rtol)),
        all_fitted=lambda chain: Answer(ageing.time_to_failure(chain, rtol)),
    )
    return _solve(chain, solvers, rtol).times


def _solve(chain: Chain, solvers: _Solvers, rtol: float | None, may_fit: bool = True) -> Answer:
    """The table's middle column, from the top."""
    if rtol and rtol < ROUNDING and chain.arithmetic == "float":
        raise ConvergenceError(
            f"Floating point reaches a relative accuracy of {ROUNDING:g} here, and rtol is {rtol:g}. "
            "With exponential clocks, give the rates as Fractions."
        )
    again = partial(_solve, solvers=solvers, rtol=rtol)

    if not chain.is_general.any():
        return solvers.markov(chain)

    with suppress(Inapplicable):
        return _by_regeneration(analyse(chain), solvers, rtol)

    if chain.size:
        return _point_by_point(chain, again)

    with suppress(Inapplicable):
        return solvers.timetable(chain)

    with suppress(Inapplicable):
        return _by_exact_stages(chain, again)

    if not may_fit:
        raise Inapplicable("clocks of different ages remain")
    return _with_fits(chain, again, solvers.fitted_on_timetable, solvers.all_fitted)


def over_time(chain: Chain, times: Floats, may_fit: bool = True) -> Answer:
    """Probabilities at each of `times`, and the expected times and counts up to each: the last column."""
    chain = graph.trimmed(chain)
    again = partial(over_time, times=times)

    if not chain.is_general.any():
        return _markov_over_time(chain, times)

    if chain.size:
        return _point_by_point(chain, again)

    with suppress(Inapplicable):
        return timetable.over_time(chain, times)

    structure = None
    with suppress(Inapplicable):
        structure = analyse(chain)
    if structure is not None and not speeds_in(chain):  # With speeds, stages reach further than inversion.
        return _regenerative_over_time(chain, structure, times)

    with suppress(Inapplicable):
        return _by_exact_stages(chain, again)

    if not may_fit:
        raise Inapplicable("clocks of different ages remain")
    on_timetable = partial(timetabled.over_time, times=times)
    all_fitted = partial(ageing.over_time, times=times)
    try:
        answer = _with_fits(chain, again, on_timetable, all_fitted)
    except ConvergenceError:
        with suppress(Inapplicable):
            return _with_less_blur(chain, times)
        raise
    if answer.is_partial and chain.has_bounded_clock:
        with suppress(Inapplicable):
            other = _with_less_blur(chain, times)
            return answer if other.is_partial else other
    return answer


def _with_less_blur(chain: Chain, times: Floats) -> Answer:
    """Three ways to keep a sharp clock out of the fits, where those have failed in whole or in part."""
    with suppress(ModelError):
        return product.over_time(chain, times, partial(_at_every_time, may_fit=False))
    with suppress(ModelError):
        return _at_every_time(horizon.without_late_clocks(chain, times.max()), times)
    with suppress(ModelError):
        return timetabled.over_time_with_fixed_fits(chain, times)
    raise Inapplicable("no sharp clock can be kept out of the fits")


def _at_every_time(chain: Chain, times: Floats, may_fit: bool = True) -> Answer:
    """As `over_time`, but with no NaN for a time that the inversion can't reach."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        answer = over_time(chain, times, may_fit)
    if np.isnan(answer.at).any():
        raise Inapplicable("some times are out of reach")
    return answer


def _with_fits(
    chain: Chain, again: Callable[..., Answer], on_timetable: Solver, all_fitted: Solver
) -> Answer:
    """The table's last three rows. `again` takes another chain through the table from the top."""
    with suppress(Inapplicable):
        return on_timetable(chain)

    try:
        merged = lockstep.merge(chain)
    except Inapplicable:
        return all_fitted(chain)

    def by_timers(may_fit: bool) -> Answer:
        return merged.collapse(again(merged.chain, may_fit=may_fit))

    with suppress(Inapplicable, ConvergenceError):
        return by_timers(may_fit=False)

    # Stages must be fitted, to the merged chain or to the original. A fit can't see a tie, and timers can.
    if merged.has_ties and chain.precedence:  # The order matters, and only the timers keep to it.
        return by_timers(may_fit=True)
    if merged.has_ties:  # The order changes no probability, so the original will do if the timers fail.
        with suppress(ConvergenceError):
            return by_timers(may_fit=True)
        return replace(all_fitted(chain), disputes=merged.disputes)
    try:  # The original has fewer states, and its error message names the user's own clocks.
        return all_fitted(chain)
    except ConvergenceError:
        with suppress(ConvergenceError):
            return by_timers(may_fit=True)
        raise


def embedding(chain: Chain, need: str) -> tuple[Chain, regenerative.Embedding]:
    """A chain and its embedded chain, for what no other family can give. `need` names that in a refusal."""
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


def _by_regeneration(structure: Structure, solvers: _Solvers, rtol: float | None) -> Answer:
    """By the embedded chain, unless `many_states` suits the model and is accurate enough."""
    if rtol and rtol < QUADRATURE:
        return solvers.embedded(replace(structure, tolerance=rtol / PANEL_MARGIN))
    if not many_states.suits(structure):
        return solvers.embedded(structure)

    def at_point(point: Chain) -> Answer:
        return _by_regeneration(replace(structure, chain=point), solvers, rtol)

    if structure.chain.size:
        return _point_by_point(structure.chain, at_point)
    with suppress(Inapplicable):
        return solvers.many_states(structure)
    return solvers.embedded(structure)


def _embedded_long_run(structure: Structure) -> Answer:
    times, fired = regenerative.long_run(regenerative.embed(structure))
    method = REGENERATIVE if structure.running else MARKOV
    return Answer(times, fired, method, disputes=structure.disputes)


def _many_states_time_to_failure(structure: Structure) -> Answer:
    return Answer(by_restarts(structure.chain, lambda restarted: many_states.long_run(analyse(restarted))))


def _markov_over_time(chain: Chain, times: Floats) -> Answer:
    at, over = uniformisation.solve(chain, times)
    if chain.size:
        return Answer(over, method=MARKOV, at=at)
    return Answer(over[:, 0], method=MARKOV, at=at[:, 0])


def _regenerative_over_time(chain: Chain, structure: Structure, times: Floats) -> Answer:
    # Inversion would do, but a timetable keeps the digits of small probabilities.
    with suppress(Inapplicable):
        stages = ageing.exact_stages(chain)
        staged = stages.chain.without_zeros()
        if graph.trimmed(staged).used:
            return _named_for_stages(stages.collapse(timetable.over_time(staged, times)))
    answer = inversion.solve(structure, times)
    return replace(answer, method=f"{REGENERATIVE}, by Laplace inversion", disputes=structure.disputes)


def _by_exact_stages(chain: Chain, again: Callable[..., Answer]) -> Answer:
    stages = ageing.exact_stages(chain)
    answer = again(stages.chain.without_zeros(), may_fit=False)
    return _named_for_stages(stages.collapse(answer))


def _named_for_stages(answer: Answer) -> Answer:
    if answer.method == MARKOV:
        return replace(answer, method="exact stages")
    return replace(answer, method=f"exact stages and {answer.method}")


def _point_by_point(chain: Chain, solve: Solver) -> Answer:
    return stack([solve(chain.at(point)) for point in range(chain.size or 0)])

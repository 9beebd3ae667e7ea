"""The measures of a model, computed without simulation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from reliabkit._by_parts import ByParts, Methods
from reliabkit._values import Floats, Value, checked, is_symbolic, needs_numbers, plain, whole
from reliabkit.distributions._inside import with_parameters
from reliabkit.embedded import EmbeddedChain
from reliabkit.errors import ModelError
from reliabkit.model import Block, Model
from reliabkit.model._chain import MAX_TERMS, Chain, Points
from reliabkit.model._inside import as_model, chain_of
from reliabkit.results import SteadyState, Transient
from reliabkit.solvers import choice, markov, regenerative
from reliabkit.solvers.solution import Answer, Solution, aligned_least, first_refusal, methods, to_exact

if TYPE_CHECKING:
    import pandas

__all__ = ["embedded_chain", "importance", "mtsf", "reliability", "steady_state", "transient"]


def steady_state(
    model: Model | Block, *, max_terms: int = MAX_TERMS, rtol: float | None = None
) -> SteadyState:
    """The long-run fraction of time in each state, starting from `initial`, and all that follows from it.

    The relative error is below 1e-12 with exponential clocks, and 1e-9 if the general clocks that run
    together started together. If they have different ages it is 1e-10 for phase-type clocks, 1e-6 for smooth
    ones, and 1e-4 with a fixed or bounded time. The result's `method` says which solver gave it.

    Parameters
    ----------
    max_terms
        A formula is refused if it grows beyond this many terms, and fractions beyond half as many
        well-connected states.
    rtol
        A relative error to keep within, in place of those above. It is met, or refused with a
        `ConvergenceError` that gives the accuracy reached.

    Examples
    --------
    >>> from fractions import Fraction
    >>> rows = [("up", Fraction(1, 10), "down"), ("down", 2, "up")]
    >>> unit = Model(rows, initial="up", down={"down"})
    >>> steady_state(unit).availability
    Fraction(20, 21)
    """
    return _by_parts(model, max_terms, rtol).steady_state()


def _listed_steady_state(model: Model, max_terms: int, rtol: float | None) -> SteadyState:
    return SteadyState(model, *long_run_of(limited(model, max_terms), model.shape, rtol))


def long_run_of(chain: Chain, shape: tuple[int, ...], rtol: float | None) -> tuple[Solution, str]:
    """A chain's long run, for a sweep of this shape, and the name of the method."""
    if chain.arithmetic == "formula":
        chain, kernel = choice.embedding(chain, "A formula")
        times, fired = regenerative.long_run(kernel)
        method = choice.REGENERATIVE if kernel.periods else choice.MARKOV
        return Solution(chain, times, fired), method

    answer = _solve_sweep(chain, partial(choice.long_run, rtol=rtol), chain.points)
    solution = Solution(chain, answer.times, answer.fired, shape, disputes=answer.disputes)
    solution.least = [Solution(chain, least.times, least.fired, shape) for least in answer.least]
    return solution, answer.method


def mtsf(model: Model | Block, *, max_terms: int = MAX_TERMS, rtol: float | None = None) -> Value:
    """The mean time to system failure (MTSF, or the system's MTTF): from `initial` to the first down state.

    It is ``inf`` if the system may never fail. Only the clocks of up states matter here. The accuracy and
    the arguments are as for `steady_state`.

    >>> pair = Model([(2, 0.1, 1), (1, 0.1, 0), (1, 1.0, 2)], initial=2, down={0})
    >>> round(mtsf(pair), 9)
    120.0
    """
    return _by_parts(model, max_terms, rtol).mtsf()


def _listed_mtsf(model: Model, max_terms: int, rtol: float | None) -> Value:
    return time_to_failure_of(limited(model, max_terms).until_down(), model.shape, rtol)


def time_to_failure_of(chain: Chain, shape: tuple[int, ...], rtol: float | None) -> Value:
    """The mean time to failure of a chain that stops there, for a sweep of this shape."""
    if chain.arithmetic == "formula":
        _, kernel = choice.embedding(chain, "A formula")
        return to_exact(regenerative.time_to_failure(kernel), chain)
    if chain.arithmetic == "fraction":
        return to_exact(choice.time_to_failure(chain.without_zeros(), rtol), chain)
    result = np.empty(chain.points)
    for points, piece in chain.pieces(markov.piece_size(chain)):
        result[points] = choice.time_to_failure(piece, rtol)
    return plain(result.reshape(shape))


def transient(model: Model | Block, times: Value) -> Transient:
    """State probabilities at each of `times`, and expected totals up to each.

    `times` is a number or an array, in any order. At an instant when a fixed clock fires, the value is the
    one just after it. With exponential clocks, and with fixed ones that no random event starts (periodic
    tests), even tiny probabilities keep their digits. Otherwise the error in a probability is below 1e-6,
    or 1e-4 if a clock is fixed, and ten times that if the clocks have different ages. The error in a total
    time is that fraction of t, or 1e-3 of t where a table had to be split into independent parts.

    With a SymPy symbol for `times`, each measure is a formula, for the models that `reliability` describes.

    >>> unit = Model([("up", 0.1, "down"), ("down", 2, "up")], initial="up", down={"down"})
    >>> transient(unit, [0, 1, 100]).availability.round(4)
    array([1.    , 0.9582, 0.9524])
    """
    if _is_symbol(times):
        from reliabkit import _time_formulas

        return _time_formulas.transient(as_model(model), times)
    instants = checked_times(times)
    return _by_parts(model).transient(instants)


def _listed_transient(model: Model, instants: Floats) -> Transient:
    chain = numeric(chain_of(model), "transient")
    return _over_time(model, chain, instants)


def reliability(model: Model | Block, times: Value) -> Value:
    """R(t): the probability of no system failure up to each of `times`. The accuracy is as for `transient`.

    With a SymPy symbol for `times` it is a formula, if each clock is exponential or is made of exponential
    stages. Rates that are symbols or fractions give an exact formula, if the denominator of the transform has
    only linear and quadratic factors. Other fractions, and floats, give one with numerical roots. A block's
    units may also have Weibull, gamma or lognormal lives, if they are independent and never repaired. For
    any other model, use `laplace`.

    >>> unit = Model([("up", 0.1, "down"), ("down", 2, "up")], initial="up", down={"down"})
    >>> round(reliability(unit, 10), 6)
    0.367879
    >>> import sympy
    >>> rate, t = sympy.symbols("lambda t", positive=True)
    >>> reliability(Model([(2, rate, 1), (1, rate, 0)], initial=2, down={0}), t)
    lambda*t*exp(-lambda*t) + exp(-lambda*t)
    """
    if _is_symbol(times):
        from reliabkit import _time_formulas

        return _time_formulas.reliability(as_model(model), times)
    instants = checked_times(times)
    return _by_parts(model).reliability(instants)


def _listed_reliability(model: Model, instants: Floats) -> Value:
    chain = numeric(chain_of(model), "reliability").until_down()
    return _over_time(model, chain, instants).availability


def importance(system: Model | Block, time: float | None = None) -> pandas.DataFrame:
    """How much each unit matters to a system's unavailability U: in the long run, or at `time`.

    A row is for one of a unit's `count`. Units that depend on each other, through a crew, a common cause or a
    standby block, share a row, for which "good" and "failed" mean all of them. The columns are:

    ``birnbaum``
        The chance that the unit is critical: U if it is failed, less U if it is good.
    ``criticality``
        The share of U that would go if it never failed.
    ``risk achievement worth``
        U if it is failed, over U.
    ``risk reduction worth``
        U, over U if it is good.

    >>> from reliabkit import Unit, parallel, series
    >>> pumps = Unit("pump", failure_probability=0.1, count=2)
    >>> table = importance(series(Unit("valve", failure_probability=0.01), parallel(pumps)))
    >>> table["birnbaum"].round(3).to_dict()
    {'valve': 0.99, 'pump': 0.099}
    """
    instant = None if time is None else checked_times(time)
    if instant is not None and instant.ndim:
        raise ModelError("importance takes one time, or None for the long run.")
    return _by_parts(system).importance(None if instant is None else float(instant))


def embedded_chain(model: Model, *, max_terms: int = MAX_TERMS) -> EmbeddedChain:
    """The regeneration states, the transition probabilities between them, and the mean sojourn times.

    >>> from reliabkit import Deterministic
    >>> pair = Model(
    ...     [(2, "life", 1), (1, "life", 0), (1, "repair", 2), (0, "repair", 1)],
    ...     initial=2, down={0}, clocks={"life": 0.1, "repair": Deterministic(value=3)},
    ... )
    >>> chain = embedded_chain(pair)
    >>> chain.states, round(chain.probability(1, 2), 6)
    ((2, 1), 0.740818)
    """
    return EmbeddedChain(model, limited(model, max_terms).max_terms)


def _by_parts(model: Model | Block, max_terms: int = MAX_TERMS, rtol: float | None = None) -> ByParts:
    """What solves a model: by its parts if it has any, and otherwise by the methods for listed states."""
    model = as_model(model)
    max_terms = checked_max_terms(max_terms)
    rtol = checked_rtol(rtol)
    methods = Methods(
        steady_state=partial(_listed_steady_state, max_terms=max_terms, rtol=rtol),
        mtsf=partial(_listed_mtsf, max_terms=max_terms, rtol=rtol),
        transient=_listed_transient,
        reliability=_listed_reliability,
        rtol=rtol,
    )
    return ByParts(model, methods)


def numeric(chain: Chain, caller: str) -> Chain:
    """The chain in floats, for the methods that can't work with fractions or symbols."""
    if chain.arithmetic == "float":
        return chain
    try:
        weight = [float(value) for value in chain.weight]
        general = {clock: with_parameters(time, float) for clock, time in chain.general.items()}
        speed = {place: float(factor) for place, factor in chain.speed.items()}
        initial = {state: float(chance) for state, chance in chain.initial.items()}
    except TypeError:
        raise needs_numbers(caller) from None
    return replace(chain, weight=weight, general=general, speed=speed, initial=initial, arithmetic="float")


def _is_symbol(times: Value) -> bool:
    """Whether a time is an expression that has a symbol in it."""
    return is_symbolic(times) and not checked(times, "A time").is_number


def checked_times(times: Value) -> Floats:
    """`times` as an array of finite floats, none of them negative."""
    instants = checked(times, "A time")
    if is_symbolic(instants) and not instants.is_number:
        raise ModelError(f"A time is {instants}: it must be a number.")
    return np.asarray(instants, dtype=float)


def limited(model: Model, max_terms: int) -> Chain:
    """The model's chain, with this limit on the size of a formula."""
    chain = chain_of(model)
    if max_terms is MAX_TERMS:  # A copy would lose what the chain has cached.
        return chain
    return replace(chain, max_terms=whole(max_terms, "max_terms", 1))


def checked_max_terms(max_terms: int) -> int:
    """`max_terms` as a whole number. The default stays the very same object, as `limited` expects."""
    return max_terms if max_terms is MAX_TERMS else whole(max_terms, "max_terms", 1)


def checked_rtol(rtol: object) -> float | None:
    """`rtol` as a float between 0 and 1, or None."""
    if rtol is None:
        return None
    number = checked(rtol, "rtol", "positive")
    if not isinstance(number, float) or number >= 1:
        raise ModelError(f"rtol is {rtol!r}: it must be one float between 0 and 1, such as 1e-8.")
    return number


def _solve_sweep(chain: Chain, solve: Callable[[Chain], Answer], shape: tuple[int, ...]) -> Answer:
    """Solve a sweep piece by piece. Each time or count of the whole has this shape."""
    if 0 in shape:
        return _join(chain, [], shape)
    pieces = [(points, solve(piece)) for points, piece in chain.pieces(markov.piece_size(chain))]
    if len(pieces) == 1:
        _, answer = pieces[0]
        return answer

    answer = _join(chain, pieces, shape)
    places, parts = zip(*pieces, strict=True)
    answer.disputes = [dispute for part in parts for dispute in part.disputes]
    answer.refusal_of_totals = first_refusal(parts)
    answer.least = [
        _join(chain, list(zip(places, estimates, strict=True)), shape) for estimates in aligned_least(parts)
    ]
    return answer


def _join(chain: Chain, pieces: Sequence[tuple[Points, Answer]], shape: tuple[int, ...]) -> Answer:
    """The answers at some points of a sweep, each in its place. The other points have zeros."""
    times = np.zeros((len(chain.states), *shape))
    at = np.zeros(times.shape)
    fired = {edge: np.zeros(shape) for edge in chain.number[chain.is_general].tolist()}
    for points, part in pieces:
        times[:, points] = part.times
        if part.at is not None:
            at[:, points] = part.at
        for edge, count in part.fired.items():
            fired[edge][points] = count
    return Answer(times, fired, methods(part.method for _, part in pieces), at)


def _over_time(model: Model, chain: Chain, instants: Floats) -> Transient:
    solve = partial(choice.over_time, times=instants.ravel())
    answer = _solve_sweep(chain, solve, (*chain.points, instants.size))

    solution = partial(Solution, chain, shape=model.shape, instants=instants.shape)
    probabilities = solution(answer.at, is_absolute=True)
    totals = solution(answer.times, answer.fired, disputes=answer.disputes, refusal=answer.refusal_of_totals)
    probabilities.least = [solution(least.at) for least in answer.least]
    totals.least = [solution(least.times, least.fired) for least in answer.least]
    return Transient(model, instants, probabilities, totals, answer.method)

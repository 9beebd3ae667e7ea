"""Closed forms of a way's integrals: with no general clock, with one, and with Weibull clocks of one shape.

Let one general time X run along the whole way, and let exponential clocks end its stays at the rates
a_0, ..., a_n. The chance that X ends in the last stay is E f(X), times the rates of the moves, where f has
the Laplace transform

    1 / ((s + a_0) ... (s + a_n)).

The mean time in that stay is the same with one more factor, 1 / s. Partial fractions make f a sum of terms
t^k exp(-at), and the mean of each is g*(a) or one of its derivatives.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache, reduce

import sympy
from sympy import Expr

from reliabkit.derivation._shapes import ONE, ZERO, product, quotient, total
from reliabkit.derivation._system import Move, System
from reliabkit.derivation._times import HurriedTime, Time, weibull_shape
from reliabkit.derivation._ways import Way, racing


def closed_form(system: System, way: Way, move: Move | None) -> Expr | None:
    """The chance of a move, or with no move, the mean time. None if there is no easy form."""
    times = racing(system, way.state)
    rates = [leg.rate for leg in way.legs]
    factor = move.factor if move else ONE
    if not times:
        if move and move.rate == rates[0]:  # No other clock competes.
            return move.chance
        return quotient(factor, rates[0])
    if None in rates:
        return None
    if all(rate == 0 for rate in rates) and _are_weibull_of_one_shape(racing(system, way.legs[0].state)):
        return _weibull_race(system, way, move)
    if len(times) > 1 or any(racing(system, leg.state) != times for leg in way.legs):
        return None
    if move is None or move.time is None:  # An exponential move's chance is its rate times the mean time.
        rates.append(ZERO)
    arrivals = [leg.arrival.factor for leg in way.legs if leg.arrival]
    return _expectation(times[0], sympy.Mul(factor, *arrivals).doit(), _merged(system, rates))


def _merged(system: System, rates: Sequence[Expr]) -> list[Expr]:
    """The rates, with one formula for all that are equal. Partial fractions divide by their differences."""
    first: dict[Expr, Expr] = {}
    merged = []
    for rate in rates:
        value = _lowest_terms(rate.xreplace(system.symbols.values))
        merged.append(first.setdefault(value, rate))
        if merged[-1] != rate:
            system.equal_rates[rate] = merged[-1]
    if len(set(merged) - {ZERO}) > 1:
        system.divides_by_differences = True
    return merged


@lru_cache(maxsize=4096)
def _lowest_terms(rate: Expr) -> Expr:
    """One form for equal rates, however they were written."""
    return sympy.cancel(rate)


def _are_weibull_of_one_shape(times: Sequence[Time]) -> bool:
    shapes = {weibull_shape(time) for time in times}
    return len(times) > 1 and len(shapes) == 1 and None not in shapes


def _weibull_rates(system: System, times: Sequence[Time]) -> tuple[Expr, dict[Time, Expr]]:
    """The k, and each θ, of the survival functions exp(-θ t^k). A speed c multiplies θ by c^k."""
    usual = {time: time.usual if isinstance(time, HurriedTime) else time for time in times}
    shape, usual_rates = system.symbols.weibull(list(usual.values()))
    rates = {time: usual_rates[usual[time]] for time in times}
    for time in times:
        if isinstance(time, HurriedTime):
            rates[time] = product(time.speed**shape, rates[time])
    return shape, rates


def _weibull_race(system: System, way: Way, move: Move | None) -> Expr:
    """Times whose survival functions are exp(-θ t^k) are exponential on the scale x = t^k, with rates θ."""
    times = racing(system, way.legs[0].state)
    shape, rate_of = _weibull_rates(system, times)
    totals = [total(rate_of[time] for time in racing(system, leg.state)) for leg in way.legs]
    arrivals = [leg.arrival for leg in way.legs if leg.arrival]
    above = product(*(product(each.factor, rate_of[each.time]) for each in arrivals if each.time))
    if move and move.time:
        if len(racing(system, way.state)) == 1:  # The last clock has no rival, so its θ cancels.
            return reduce(quotient, totals[:-1], product(move.factor, above))
        return reduce(quotient, totals, product(move.factor, above, rate_of[move.time]))

    # The chance of being in the last stay is a sum of terms exp(-a x), and each has a known integral over t.
    counts = Counter(totals)
    terms = []
    for rate in reversed(totals):
        (coefficient,) = _coefficients(rate, counts)
        terms.append(quotient(above * coefficient, sympy.Pow(rate, 1 / shape, evaluate=False)))
    return product(sympy.gamma(1 + 1 / shape), total(terms))


def _expectation(time: Time, factor: Expr, rates: Sequence[Expr]) -> Expr:
    """`factor` times E f(X), where f has the transform 1 / Π (s + rate)."""
    counts = Counter(rates)
    terms = []
    for rate in sorted(counts, key=lambda rate: rate != 0):  # The constant term comes first.
        for power, coefficient in enumerate(_coefficients(rate, counts)):
            if coefficient != 0:
                terms.append((factor * coefficient, time.moment(power, rate)))

    # Take out a factor that all the terms share, as in (1 − g*(a)) / a.
    shared = terms[0][0]
    ratios = [coefficient / shared for coefficient, _ in terms]
    if all(ratio.is_Rational for ratio in ratios):
        return product(
            shared, total(product(ratio, term[1]) for ratio, term in zip(ratios, terms, strict=True))
        )
    return total(product(coefficient, moment) for coefficient, moment in terms)


def _coefficients(rate: Expr, counts: Counter[Expr]) -> list[Expr]:
    """The coefficients of exp(-rate t), t exp(-rate t) and so on, in the inverse of 1 / Π (s + a)^count.

    They come from the Taylor series at s = -rate of the other factors' product, P. Since P' / P is a sum of
    simple fractions, each term of that series follows from those before it.
    """
    gaps = {_difference(other, rate): count for other, count in counts.items() if other != rate}
    leading = sympy.Mul(*[gap**-count for gap, count in gaps.items()])
    series = [ONE]
    for order in range(1, counts[rate]):
        sums = [
            sum(count * (-1 / gap) ** step for gap, count in gaps.items()) for step in range(1, order + 1)
        ]
        series.append(sum(one * other for one, other in zip(sums, reversed(series), strict=True)) / order)
    return [leading * term / sympy.factorial(power) for power, term in enumerate(reversed(series))]


@lru_cache(maxsize=4096)
def _difference(one: Expr, other: Expr) -> Expr:
    """A difference with its sign and its number in front, so that a − b and 2b − 2a share a factor."""
    number, rest = sympy.expand(one - other).as_content_primitive()
    if rest.could_extract_minus_sign():
        number, rest = -number, -rest
    return product(number, rest)

"""Yue, Yue and Qi: Tables 1 to 3, the trends claimed from them, and the printed formulas.

The cost and the availability in each column are recomputed at the threshold printed above them. The trends
are tested on the correct model, over the paper's own parameter values.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any

import reliabkit as rk
from reliabkit.papers import yue
from reliabkit.papers.replays import yue as printed

__all__ = ["CLAIMS", "recompute", "replay"]

_Outcome = tuple[bool | str, str]

_MEASURES = {"F(N*)": "cost", "A(N*)": "availability"}
_BASE = dict(failure_rate=1.0, spare_failure_rate=2.0, first_repair=6.0, second_repair=12.0, vacation=4.0)
_RANGES: dict[str, tuple[str, Sequence[float]]] = {
    "failure_rate": ("λ", (0.4, 0.6, 0.8, 1)),
    "spare_failure_rate": ("α", (2, 3, 4, 5)),
    "first_repair": ("μ₁", (4, 6, 8, 10)),
    "second_repair": ("μ₂", (10, 12, 14)),
    "vacation": ("θ", (2, 3, 4, 5, 6, 7, 8)),
}
_CASES: list[dict[str, Any]] = [_BASE] + [
    {**_BASE, name: value} for name, (_, span) in _RANGES.items() for value in span if value != _BASE[name]
]
_LIMIT, _SPARES = 10, 6
_THRESHOLDS = range(1, _LIMIT + 1)
_ROUNDING = 1e-12


def recompute(quantity: str, inputs: Mapping[str, Any]) -> float:
    """Return ``N*``, ``F(N*)`` or ``A(N*)`` from the solver."""
    if quantity == "N*":
        return _best(**inputs)
    return _measures(**inputs)[_MEASURES[quantity]]


def replay(quantity: str, inputs: Mapping[str, Any], errata: frozenset[str]) -> float:
    """Return the same from the paper's recursion, with the slips named."""
    if quantity == "N*":
        return printed.best_threshold(slips=errata, **inputs)
    return printed.measures(slips=errata, **inputs)[_MEASURES[quantity]]


@cache
def _solved(parameters: frozenset[tuple[str, Any]]) -> tuple[Any, dict[str, float]]:
    steady = rk.steady_state(yue.system(**dict(parameters)))
    return steady, yue.measures(steady)


def _steady(**parameters: Any) -> Any:
    return _solved(frozenset({**_BASE, **parameters}.items()))[0]


def _measures(**parameters: Any) -> dict[str, float]:
    return _solved(frozenset({**_BASE, **parameters}.items()))[1]


def _allowed(**rates: Any) -> dict[int, float]:
    """Return the cost of each threshold that meets the availability limit."""
    found = {n: _measures(threshold=n, **rates) for n in _THRESHOLDS}
    return {n: at["cost"] for n, at in found.items() if at["availability"] >= 0.8}


def _best(**rates: Any) -> int:
    costs = _allowed(**rates)
    return min(costs, key=costs.__getitem__)


def _moves(series: Sequence[float], sign: int) -> bool:
    """Say whether a series moves one way only, and does move; or, for a sign of 0, stays put."""
    if sign == 0:
        return len(set(series)) == 1
    return all(sign * (b - a) >= 0 for a, b in pairwise(series)) and series[0] != series[-1]


def _listed(series: Iterable[float], form: str = "g") -> str:
    return ", ".join(format(value, form) for value in series)


def _cost_trend(name: str, sign: int) -> _Outcome:
    symbol, span = _RANGES[name]
    costs = [min(_allowed(**{name: value}).values()) for value in span]
    return _moves(costs, sign), (
        f"The least cost goes from {costs[0]:.2f} at {symbol} = {span[0]} to {costs[-1]:.2f} at "
        f"{symbol} = {span[-1]}, a change of {costs[-1] / costs[0] - 1:+.1%}."
    )


def _threshold_trend(name: str, sign: int, skip: int = 0) -> _Outcome:
    symbol, span = _RANGES[name]
    best = [_best(**{name: value}) for value in span[skip:]]
    return _moves(best, sign), f"N* is {_listed(best)} at {symbol} = {_listed(span[skip:])}."


def _reason(name: str, measure: str, sign: int) -> _Outcome:
    """Test a trend that the paper offers as a reason, both at each fixed threshold and at the best one.

    It holds partly if it does so at some fixed threshold, or at the best one between the ends of the range.
    """
    symbol, span = _RANGES[name]

    def series(thresholds: Iterable[int]) -> list[float]:
        found = [_measures(threshold=n, **{name: v}) for n, v in zip(thresholds, span, strict=True)]
        return [70 * (1 - at["second busy"]) if measure == "reward" else at[measure] for at in found]

    fixed = sum(_moves(series([n] * len(span)), sign) for n in _THRESHOLDS)
    at_best = series(_best(**{name: value}) for value in span)
    always = fixed == len(_THRESHOLDS) and _moves(at_best, sign)
    end_to_end = _moves([at_best[0], at_best[-1]], sign)
    verdict = "holds" if always else "partly" if fixed or end_to_end else "fails"
    return verdict, (
        f"With N fixed, it does so for {fixed} of the {len(_THRESHOLDS)} thresholds. "
        f"At N* it is {_listed(at_best, '.2f')} for {symbol} = {_listed(span)}."
    )


def _operating_units_matter_more() -> _Outcome:
    best = _best()
    slopes = rk.sensitivities(
        lambda **rates: yue.measures(rk.steady_state(yue.system(threshold=best, **rates)))["cost"],
        {name: _BASE[name] for name in ("failure_rate", "spare_failure_rate")},
        relative=True,
    )
    operating, spare = slopes["failure_rate"], slopes["spare_failure_rate"]
    return operating > spare, (
        f"At the base case's optimum, 1% more λ adds {operating:.2f}% to the cost, "
        f"and 1% more α adds {spare:.2f}%."
    )


def _local_minimum() -> _Outcome:
    found = ends = 0
    for case in _CASES:
        cost = {n: _measures(threshold=n, **case)["cost"] for n in _THRESHOLDS}
        dips = [n for n in _allowed(**case) if 1 < n < _LIMIT and cost[n - 1] > cost[n] < cost[n + 1]]
        found += dips == [_best(**case)]
        ends += _best(**case) in (1, _LIMIT)
    verdict = "holds" if found == len(_CASES) else "partly" if found else "fails"
    return verdict, (
        f"That finds N* in {found} of the {len(_CASES)} distinct cases. In {ends}, N* is 1 or {_LIMIT}, "
        "and has only one neighbour."
    )


def _availability_is_kept() -> _Outcome:
    least = min(
        _measures(threshold=printed.best_threshold(**case), **case)["availability"] for case in _CASES
    )
    return least >= 0.8, f"The least availability at any of the paper's thresholds is {least:.3f}."


def _more_than_k() -> _Outcome:
    strict, tabled = (_measures(threshold=8, required=k)["availability"] for k in (8, 7))
    return abs(strict - printed.measures()["availability"]) < 0.01, (
        f"In the base case with N = 8, 'more than k' gives an availability of {strict:.3f}. "
        f"The equations and the tables use 'at least k', which gives {tabled:.3f}."
    )


def _first_always_repairs() -> _Outcome:
    steady, at = _steady(threshold=8), _measures(threshold=8)
    failures = steady.event_rate([f"failure {n}" for n in range(_LIMIT)])
    repairs = _BASE["first_repair"] * at["first busy"] + _BASE["second_repair"] * at["second busy"]
    return abs(repairs - failures) < _ROUNDING * failures, (
        f"If he did, the base case with N = 8 would complete {repairs:.2f} repairs per unit time, "
        f"against {failures:.2f} failures."
    )


def _balance_equations() -> _Outcome:
    """Put the solver's probabilities into equations (1) to (9), where those are all defined."""
    worst = 0.0
    for case, N in ((case, N) for case in _CASES for N in range(2, _LIMIT)):
        P, rate, L = _steady(threshold=N, **case).probabilities, printed.theorem(**case).rates, _LIMIT
        mu1, mu2, theta = case["first_repair"], case["second_repair"], case["vacation"]
        residuals = [
            -rate[0] * P[0, 0] + mu1 * P[1, 0],
            rate[L - 1] * P[L - 1, 0] - (mu1 + theta) * P[L, 0],
            theta * P[N, 0] - (rate[N] + mu2) * P[N, 1] + mu2 * P[N + 1, 1],
            theta * P[L, 0] + rate[L - 1] * P[L - 1, 1] - mu2 * P[L, 1],
            sum(P.values()) - 1,
        ]
        for n in range(1, L):
            away = rate[n - 1] * P[n - 1, 0] - (rate[n] + mu1) * P[n, 0] + mu1 * P[n + 1, 0]
            residuals.append(away + mu2 * P[N, 1] * (n == N - 1) - theta * P[n, 0] * (n >= N))
            if n > N:
                inflow = theta * P[n, 0] + rate[n - 1] * P[n - 1, 1] + mu2 * P[n + 1, 1]
                residuals.append(inflow - (rate[n] + mu2) * P[n, 1])
        worst = max(worst, *map(abs, residuals))
    if worst >= _ROUNDING:
        return False, f"The solver's probabilities leave a residual of {worst:.2g}."
    return True, "The solver's probabilities satisfy them for N = 2 to 9. At N = 1 and 10 they overlap."


def _agreement(pair: Callable[..., tuple[float, float]], name: str, thresholds: Sequence[int]) -> _Outcome:
    """Hold a formula against the solver, in every case and at every threshold that it is meant for."""
    pairs = [pair(threshold=n, **case) for case in _CASES for n in thresholds]
    agreeing = sum(abs(value - exact) <= _ROUNDING * abs(exact) for value, exact in pairs)
    count = f"Equals the solver at {agreeing} of {len(pairs)} points."
    if agreeing == len(pairs):
        return True, count
    shown = min(8, thresholds[-1])
    value, exact = pair(threshold=shown, **_BASE)
    example = f"In the base case with N = {shown} it gives {value:.3f} for {name}, not {exact:.3f}."
    return False, f"{count} {example}"


def _probabilities(weights: str, present: int) -> _Outcome:
    """Test equation (13) or (14) with the weights named, at the state where it is furthest out."""

    def pair(**parameters: Any) -> tuple[float, float]:
        solved, exact = printed.theorem(**parameters), _steady(**parameters).probabilities
        scale = solved.empty * (solved.ratio if present else 1)
        pairs = [(getattr(solved, weights)[n] * scale, p) for (n, j), p in exact.items() if j == present]
        return max(pairs, key=lambda both: abs(both[0] / both[1] - 1))

    return _agreement(pair, "the worst state", _THRESHOLDS)


def _corollary(measure: str, name: str, *slips: str, thresholds: Sequence[int] = _THRESHOLDS) -> _Outcome:
    def pair(**parameters: Any) -> tuple[float, float]:
        return printed.measures(slips=slips, **parameters)[measure], _measures(**parameters)[measure]

    return _agreement(pair, name, thresholds)


def _first_busy() -> _Outcome:
    any_failed, _ = _corollary("first busy", "$P_b^1$")
    formula = printed.measures()["first busy"]
    working = _steady(threshold=8).event_rate("first repair") / _BASE["first_repair"]
    verdict = "fails" if not any_failed else "holds" if abs(formula - working) < _ROUNDING else "partly"
    return verdict, (
        f"It {'is' if any_failed else 'is not'} the probability that any unit is failed: {formula:.4f} in "
        f"the base case with N = 8. Under equations (1) to (9) he repairs for {working:.4f} of the time."
    )


CLAIMS: dict[str, Callable[[], _Outcome]] = {
    "more-than-k": _more_than_k,
    "first-always-repairs": _first_always_repairs,
    "local-minimum": _local_minimum,
    "availability-kept": _availability_is_kept,
    "cost-lambda": partial(_cost_trend, "failure_rate", +1),
    "threshold-lambda": partial(_threshold_trend, "failure_rate", -1),
    "cost-alpha": partial(_cost_trend, "spare_failure_rate", +1),
    "threshold-alpha": partial(_threshold_trend, "spare_failure_rate", 0),
    "operating-units-matter-more": _operating_units_matter_more,
    "cost-mu1": partial(_cost_trend, "first_repair", -1),
    "threshold-mu1": partial(_threshold_trend, "first_repair", +1),
    "failed-mu1": partial(_reason, "first_repair", "failed units", -1),
    "cost-mu2": partial(_cost_trend, "second_repair", +1),
    "threshold-mu2": partial(_threshold_trend, "second_repair", -1),
    "reward-mu2": partial(_reason, "second_repair", "reward", -1),
    "cost-theta": partial(_cost_trend, "vacation", -1),
    "threshold-theta": partial(_threshold_trend, "vacation", 0, skip=2),
    "reward-theta": partial(_reason, "vacation", "reward", +1),
    "balance": _balance_equations,
    "away-probabilities": partial(_probabilities, "phi", 0),
    "back-probabilities": partial(_probabilities, "phi", 1),
    "psi": partial(_probabilities, "psi", 1),
    "failed-units": partial(_corollary, "failed units", "$L_f$", "Y1"),
    "spares-low": partial(_corollary, "spare units", "$L_s$", "Y3", thresholds=range(1, _SPARES)),
    "spares-high": partial(_corollary, "spare units", "$L_s$", thresholds=_THRESHOLDS[_SPARES:]),
    "first-busy": _first_busy,
    "second-busy": partial(_corollary, "second busy", "$P_b^2$"),
    "availability": partial(_corollary, "availability", "$A$"),
    "failure-frequency": partial(_corollary, "failure frequency", "$M$"),
}

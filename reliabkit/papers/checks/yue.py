"""Yue, Yue and Qi: Tables 1 to 3, the trends claimed from them, and the printed formulas.

The cost and the availability in each column are recomputed at the threshold printed above them. The trends
are tested on the correct model, over the paper's own parameter values: each step from one value of a
parameter to the next is a case.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

import reliabkit as rk
from reliabkit.papers import yue
from reliabkit.papers.checks._rule import Outcome, verdict
from reliabkit.papers.replays import yue as printed

__all__ = ["CLAIMS", "recompute", "replay"]


class _Range(NamedTuple):
    """A parameter's symbol in the paper, and the values that its tables give it."""

    symbol: str
    span: Sequence[float]


class _Solution(NamedTuple):
    steady: rk.SteadyState
    measures: dict[str, float]


_MEASURES = {"F(N*)": "cost", "A(N*)": "availability"}
_BASE = dict(failure_rate=1.0, spare_failure_rate=2.0, first_repair=6.0, second_repair=12.0, vacation=4.0)
_RANGES = {
    "failure_rate": _Range("λ", (0.4, 0.6, 0.8, 1)),
    "spare_failure_rate": _Range("α", (2, 3, 4, 5)),
    "first_repair": _Range("μ₁", (4, 6, 8, 10)),
    "second_repair": _Range("μ₂", (10, 12, 14)),
    "vacation": _Range("θ", (2, 3, 4, 5, 6, 7, 8)),
}


def _distinct_cases() -> list[dict[str, Any]]:
    """List the base case, and each case that differs from it in one rate."""
    cases = [_BASE]
    for name, (_, span) in _RANGES.items():
        cases += [{**_BASE, name: value} for value in span if value != _BASE[name]]
    return cases


_CASES = _distinct_cases()
# The thresholds that the paper recommends, for each value in _RANGES. They are part of the claim that they
# keep the availability up, and of no other check.
_RECOMMENDED = {
    "failure_rate": (9, 8, 8, 8),
    "spare_failure_rate": (8, 8, 8, 8),
    "first_repair": (7, 8, 8, 9),
    "second_repair": (8, 8, 7),
    "vacation": (6, 7, 8, 8, 8, 8, 8),
}
# The paper's L, s, k, A₀ and C_V.
_LIMIT = 10
_SPARES = 6
_REQUIRED = 7
_MIN_AVAILABILITY = 0.8
_VACATION_REWARD = 70
_THRESHOLDS = range(1, _LIMIT + 1)
# Both sides of each comparison are exact but for rounding, so a greater difference is a real one.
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


@cache  # The claims ask 3,128 times for 198 solutions.
def _solved(parameters: frozenset[tuple[str, Any]]) -> _Solution:
    steady = rk.steady_state(yue.system(**dict(parameters)))
    return _Solution(steady, yue.measures(steady))


def _steady(**parameters: float) -> rk.SteadyState:
    return _solved(frozenset((_BASE | parameters).items())).steady


def _measures(**parameters: float) -> dict[str, float]:
    return _solved(frozenset((_BASE | parameters).items())).measures


def _unit_failure_rate(**parameters: float) -> float:
    """Give the long-run number of failures per unit time, of operating units and spares together."""
    return _steady(**parameters).event_rate([f"failure {n}" for n in range(_LIMIT)])


def _allowed(**rates: float) -> dict[int, float]:
    """Return the cost of each threshold that meets the availability limit."""
    found = {n: _measures(threshold=n, **rates) for n in _THRESHOLDS}
    return {n: at["cost"] for n, at in found.items() if at["availability"] >= _MIN_AVAILABILITY}


def _best(**rates: float) -> int:
    costs = _allowed(**rates)
    return min(costs, key=lambda threshold: costs[threshold])


def _steps(series: Iterable[float], sign: int) -> list[bool]:
    """Say of each step in a series whether it goes up (+1), goes down (-1) or stays put (0), as claimed."""
    return [bool(np.sign(after - before) == sign) for before, after in pairwise(series)]


def _tally(steps: Sequence[bool]) -> str:
    return f"{sum(steps)} of {len(steps)} steps"


def _listed(series: Iterable[float], form: str = "g") -> str:
    return ", ".join(format(value, form) for value in series)


def _cost_trend(name: str, sign: int) -> Outcome:
    symbol, span = _RANGES[name]
    costs = [min(_allowed(**{name: value}).values()) for value in span]
    steps = _steps(costs, sign)
    return verdict(steps), (
        f"True in {_tally(steps)}. The least cost goes from {costs[0]:.2f} at {symbol} = {span[0]} to "
        f"{costs[-1]:.2f} at {symbol} = {span[-1]}, a change of {costs[-1] / costs[0] - 1:+.1%}."
    )


def _threshold_trend(name: str, sign: int, skip: int = 0) -> Outcome:
    symbol, span = _RANGES[name]
    best = [_best(**{name: value}) for value in span[skip:]]
    steps = _steps(best, sign)
    return verdict(steps), (
        f"True in {_tally(steps)}. N* is {_listed(best)} at {symbol} = {_listed(span[skip:])}."
    )


def _reason(name: str, measure: str, sign: int) -> Outcome:
    """Test a trend that the paper offers as the reason for a trend in the least cost.

    The paper does not say whether the threshold is held fixed or follows N*, so the better reading counts.
    """
    symbol, span = _RANGES[name]

    def measured(threshold: int, value: float) -> float:
        found = _measures(threshold=threshold, **{name: value})
        if measure == "reward":
            return _VACATION_REWARD * (1 - found["second busy"])
        return found[measure]

    at_best = [measured(_best(**{name: value}), value) for value in span]
    following = _steps(at_best, sign)
    fixed = []
    for threshold in _THRESHOLDS:
        series = [measured(threshold, value) for value in span]
        fixed += _steps(series, sign)
    best_first = ("holds", "partly", "fails")
    better = min(verdict(fixed), verdict(following), key=best_first.index)
    return better, (
        f"With N fixed at each of 1 to {_LIMIT}, true in {_tally(fixed)}. At N*, true in "
        f"{_tally(following)}: it is {_listed(at_best, '.2f')} for {symbol} = {_listed(span)}. "
        "The more favourable reading counts."
    )


def _operating_units_matter_more() -> Outcome:
    """Every failed unit costs the same, so the cost divides as the failures do."""
    symbol, span = _RANGES["spare_failure_rate"]
    shares = []
    for rate in span:
        case = {"spare_failure_rate": rate, "threshold": _best(spare_failure_rate=rate)}
        spare_failures = rate * _measures(**case)["spare units"]
        shares.append(1 - spare_failures / _unit_failure_rate(**case))
    return verdict(share > 0.5 for share in shares), (
        f"At N*, operating units account for {_listed(shares, '.0%')} of the failures at "
        f"{symbol} = {_listed(span)}, and every failed unit costs the same."
    )


def _dips(case: Mapping[str, float]) -> list[int]:
    """List the allowed thresholds that cost less than their neighbours."""
    cost = {n: _measures(threshold=n, **case)["cost"] for n in _THRESHOLDS}
    dips = []
    for n in _allowed(**case):
        neighbours = [k for k in (n - 1, n + 1) if k in cost]
        if all(cost[n] < cost[k] for k in neighbours):
            dips.append(n)
    return dips


def _local_minimum() -> Outcome:
    """Read the inequalities favourably: a threshold at an end need only beat the one neighbour it has."""
    alone = []
    among = []
    others = ""
    for case in _CASES:
        dips = _dips(case)
        best = _best(**case)
        alone.append(dips == [best])
        among.append(best in dips)
        if len(dips) > 1:
            changed = [f"{_RANGES[name].symbol} = {case[name]}" for name in case if case[name] != _BASE[name]]
            setting = ", ".join(changed) or "the base rates"
            others += f" With {setting}, each of N = {_listed(dips)} passes."
    return verdict(alone), (
        f"N* passes the test in {sum(among)} of the {len(_CASES)} distinct cases, and is the only threshold "
        f"to pass in {sum(alone)}.{others} At N = 1 and {_LIMIT}, only the one neighbour is compared."
    )


def _availability_is_kept() -> Outcome:
    found = []
    for name, thresholds in _RECOMMENDED.items():
        for value, threshold in zip(_RANGES[name].span, thresholds, strict=True):
            found.append(_measures(threshold=threshold, **{name: value})["availability"])
    return verdict(availability >= _MIN_AVAILABILITY for availability in found), (
        f"The least availability at any of the printed thresholds is {min(found):.3f}."
    )


def _more_than_k() -> Outcome:
    """Hold a plant that needs k + 1 units against the paper's own, which is down at L failed units."""
    strict = [_measures(threshold=8, required=_REQUIRED + 1, **case)["availability"] for case in _CASES]
    tabled = [printed.measures(threshold=8, **case)["availability"] for case in _CASES]
    same = [abs(a - b) < _ROUNDING for a, b in zip(strict, tabled, strict=True)]
    return verdict(same), (
        f"With N = 8, the two have the same availability in {sum(same)} of {len(same)} cases. In the base "
        f"case 'more than k' gives {strict[0]:.3f}. The equations and the tables use 'at least k', which "
        f"gives {tabled[0]:.3f}."
    )


def _first_always_repairs(**variant: bool) -> Outcome:
    """In the long run repairs equal failures, if each repairer works whenever he is counted as busy."""

    def flows(**case: float) -> tuple[float, float]:
        at = _measures(**case)
        repairs = case["first_repair"] * at["first busy"] + case["second_repair"] * at["second busy"]
        return repairs, _unit_failure_rate(**case)

    found = [flows(threshold=8, **case, **variant) for case in _CASES]
    balanced = [abs(repairs - failures) < _ROUNDING * failures for repairs, failures in found]
    base_repairs, base_failures = found[0]
    return verdict(balanced), (
        f"If he worked all that time, repairs would balance failures in {sum(balanced)} of {len(found)} "
        f"cases with N = 8. The base case would complete {base_repairs:.2f} repairs per unit time, against "
        f"{base_failures:.2f} failures."
    )


def _residuals(N: int, case: Mapping[str, Any]) -> dict[int, list[float]]:
    """Put the solver's probabilities into each of equations (1) to (9), for every n that it covers."""
    P = _steady(threshold=N, **case).probabilities
    rate = printed.theorem(**case).rates
    L = _LIMIT
    mu1 = case["first_repair"]
    mu2 = case["second_repair"]
    theta = case["vacation"]

    def row(n: int, j: int, repair: float) -> float:
        """The net flow into state (n, j) by failures and repairs."""
        return float(rate[n - 1] * P[n - 1, j] - (rate[n] + repair) * P[n, j] + repair * P[n + 1, j])

    return {
        1: [-rate[0] * P[0, 0] + mu1 * P[1, 0]],
        2: [row(n, 0, mu1) for n in range(1, N - 1)],
        3: [row(N - 1, 0, mu1) + mu2 * P[N, 1]],
        4: [row(n, 0, mu1) - theta * P[n, 0] for n in range(N, L)],
        5: [rate[L - 1] * P[L - 1, 0] - (mu1 + theta) * P[L, 0]],
        6: [theta * P[N, 0] - (rate[N] + mu2) * P[N, 1] + mu2 * P[N + 1, 1]],
        7: [row(n, 1, mu2) + theta * P[n, 0] for n in range(N + 1, L)],
        8: [theta * P[L, 0] + rate[L - 1] * P[L - 1, 1] - mu2 * P[L, 1]],
        9: [sum(P[n, 0] for n in range(L + 1)) + sum(P[n, 1] for n in range(N, L + 1)) - 1],
    }


def _balance_equations() -> Outcome:
    """Test each equation as a case, at the thresholds for which all nine are defined."""
    satisfied = dict.fromkeys(range(1, 10), True)
    for case, N in product(_CASES, range(2, _LIMIT)):
        for number, residuals in _residuals(N, case).items():
            if not all(abs(residual) < _ROUNDING for residual in residuals):
                satisfied[number] = False
    right = list(satisfied.values())
    return verdict(right), (
        f"The solver's probabilities satisfy {sum(right)} of the {len(right)} for N = 2 to 9. "
        "At N = 1 and 10, some of them refer to states that do not exist."
    )


def _agreement(pair: Callable[..., tuple[float, float]], name: str, thresholds: Sequence[int]) -> Outcome:
    """Hold a formula against the solver, in every case and at every threshold that it is meant for."""
    pairs = [pair(threshold=n, **case) for case, n in product(_CASES, thresholds)]
    agreeing = sum(abs(value - exact) <= _ROUNDING * abs(exact) for value, exact in pairs)
    count = f"Equals the solver at {agreeing} of {len(pairs)} points."
    if agreeing == len(pairs):
        return True, count
    shown = min(8, thresholds[-1])
    value, exact = pair(threshold=shown, **_BASE)
    example = f"In the base case with N = {shown} it gives {value:.3f} for {name}, not {exact:.3f}."
    return False, f"{count} {example}"


def _probabilities(weights: str, present: int) -> Outcome:
    """Test equation (13) or (14) with the weights named, at the state where it is furthest out."""

    def relative_error(both: tuple[float, float]) -> float:
        value, exact = both
        return abs(value / exact - 1)

    def pair(**parameters: Any) -> tuple[float, float]:
        solved = printed.theorem(**parameters)
        weight = getattr(solved, weights)
        scale = solved.empty * solved.ratio if present else solved.empty
        exact = _steady(**parameters).probabilities
        failed = [n for n in range(_LIMIT + 1) if (n, present) in exact]
        pairs = [(weight[n] * scale, exact[n, present]) for n in failed]
        return max(pairs, key=relative_error)

    return _agreement(pair, "the state with the largest relative error", _THRESHOLDS)


def _corollary(measure: str, name: str, *slips: str, thresholds: Sequence[int] = _THRESHOLDS) -> Outcome:
    def pair(**parameters: Any) -> tuple[float, float]:
        return printed.measures(slips=slips, **parameters)[measure], _measures(**parameters)[measure]

    return _agreement(pair, name, thresholds)


def _failed_units() -> Outcome:
    """Read the undefined index as n, which is more favourable than the L that gives the tables."""

    def pair(**parameters: Any) -> tuple[float, float]:
        solved = printed.theorem(**parameters)
        away = sum(n * solved.phi[n] for n in range(1, parameters["threshold"]))
        back = solved.ratio * sum(n * weight for n, weight in solved.psi.items())
        return (away + back) * solved.empty, _measures(**parameters)["failed units"]

    right, evidence = _agreement(pair, "$L_f$", _THRESHOLDS)
    tabled = printed.measures(slips=["Y1"])["failed units"]
    return right, f"{evidence} With $i = L$, which reproduces the tables, it gives {tabled:.3f}."


def _first_busy() -> Outcome:
    """That he stands aside for the second repairer is counted once, in `_first_always_repairs`."""
    right, evidence = _corollary("first busy", "$P_b^1$")
    working = _steady(threshold=8).event_rate("first repair") / _BASE["first_repair"]
    return right, (
        f"{evidence} It is {printed.measures()['first busy']:.4f} in the base case with N = 8, though under "
        f"equations (1) to (9) he repairs for {working:.4f} of the time. That gap is counted as a claim."
    )


CLAIMS: dict[str, Callable[[], Outcome]] = {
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
    "failed-units": _failed_units,
    "spares-low": partial(_corollary, "spare units", "$L_s$", "Y3", thresholds=range(1, _SPARES)),
    "spares-high": partial(_corollary, "spare units", "$L_s$", thresholds=_THRESHOLDS[_SPARES:]),
    "first-busy": _first_busy,
    "second-busy": partial(_corollary, "second busy", "$P_b^2$"),
    "availability": partial(_corollary, "availability", "$A$"),
    "failure-frequency": partial(_corollary, "failure frequency", "$M$"),
}

"""What the ledger calls for Gupta and Bhardwaj: the break-even rates, the claims and the formulas."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

import reliabkit as rk
from reliabkit.papers import gupta
from reliabkit.papers.replays import gupta as printed

__all__ = ["CLAIMS", "recompute", "replay"]

Verdict = tuple[bool | str, str]

_SLIP_OF = {"G1": "skilled-busy", "G3": "waits", "G4": "p64-for-p68", "G5": "sign", "G6": "swap"}
_FORMULAS = {"I": printed.case_i, "II": printed.case_ii}
_THETAS = {"I": (5.0, 8.0), "II": (0.075, 0.125)}
_ARRIVAL_RATES = {"I": (0.02, 0.04, 0.06), "II": (0.1, 0.2, 0.3)}
_PRICES = {"I": {"revenue": 300, "regular_cost": 200}, "II": {"revenue": 400, "regular_cost": 150}}
_EXACT = 1e-8
_POINT = "In case I (α = 0.1, λ = 0.02, θ = 5)"


def _repair(case: str, theta: Any) -> Any:
    return rk.InverseGaussian(mean=theta, shape=1.0) if case == "I" else rk.Exponential(rate=theta)


def _require_known(quantity: str) -> None:
    if quantity != "break-even failure rate":
        raise rk.ModelError(f"unknown quantity {quantity!r}: the paper prints only 'break-even failure rate'")


def _split(inputs: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Pick out of a row's inputs the system's parameters and the prices."""
    rates = {name: inputs[name] for name in ("success_probability", "arrival_rate", "skilled_repair_rate")}
    prices = {name: inputs[name] for name in ("revenue", "regular_cost", "skilled_cost")}
    return rates, prices


@cache
def _break_even(case: str, theta: float, **inputs: float) -> float:
    """The root of the solver's profit; the closed form is kept as a check on it."""
    rates, prices = _split(inputs)

    def profit(failure_rate: float) -> float:
        model = gupta.system(failure_rate=failure_rate, regular_repair=_repair(case, theta), **rates)
        return gupta.profit(rk.steady_state(model), **prices)

    return float(brentq(profit, 0.1, 0.5, xtol=1e-11))


def recompute(quantity: str, inputs: Mapping[str, Any]) -> float:
    """Return the failure rate at which the system's profit is zero."""
    _require_known(quantity)
    rates, prices = _split(inputs)
    return _break_even(inputs["repair_case"], inputs["theta"], **rates, **prices)


def replay(quantity: str, inputs: Mapping[str, Any], errata: frozenset[str]) -> float:
    """Return the failure rate at which the paper's profit, with the slips in `errata`, is zero."""
    _require_known(quantity)
    rates, prices = _split(inputs)
    slips = [slip for erratum, slip in _SLIP_OF.items() if erratum in errata]
    formulas = _FORMULAS[inputs["repair_case"]](inputs["theta"], slips=slips, **rates)
    return formulas.break_even_failure_rate(**prices)


@cache
def _mtsf_grid(case: str) -> Any:
    """The MTSF over (p, θ, λ, α). The text gives no p and no range for α."""
    axes = (0.1, 0.4, 0.9), _THETAS[case], _ARRIVAL_RATES[case], np.linspace(0.05, 0.35, 7)
    p, theta, lam, alpha = np.meshgrid(*axes, indexing="ij", sparse=True)
    repair = _repair(case, theta)
    return rk.mtsf(
        gupta.system(failure_rate=alpha, regular_repair=repair, success_probability=p, arrival_rate=lam)
    )


def _mtsf_trend(case: str, symbol: str, sign: int) -> Verdict:
    right = np.sign(np.diff(_mtsf_grid(case), axis="pθλα".index(symbol))) == sign
    return bool(right.all()), (
        f"True at {right.sum()} of {right.size} steps in {symbol}, for α from 0.05 to 0.35 "
        "and p = 0.1, 0.4 and 0.9."
    )


def _limit(case: str, theta: float, arrival_rate: float) -> float:
    rates = {"success_probability": 0.4, "arrival_rate": arrival_rate, "skilled_repair_rate": 5}
    return _break_even(case, theta, **rates, **_PRICES[case], skilled_cost=300)


def _limit_rises_with_arrival_rate() -> Verdict:
    limits = [_limit("I", 5.0, lam) for lam in _ARRIVAL_RATES["I"]]
    shown = ", ".join(f"{limit:.4f}" for limit in limits)
    return bool(np.all(np.diff(limits) > _EXACT)), f"For θ = 5 in case I the three rates are {shown}."


def _limit_rises_with_faster_repair() -> Verdict:
    fast_i, slow_i = (_limit("I", theta, 0.02) for theta in _THETAS["I"])
    slow_ii, fast_ii = (_limit("II", theta, 0.1) for theta in _THETAS["II"])
    return fast_i > slow_i and fast_ii > slow_ii, (
        f"It rises from {slow_i:.3f} to {fast_i:.3f} in case I, and from {slow_ii:.3f} to {fast_ii:.3f} "
        "in case II."
    )


def _no_profit_above_the_limit() -> Verdict:
    profit = gupta.profit(rk.steady_state(gupta.system(failure_rate=0.26)))
    return bool(profit <= 0), f"At α = 0.26, θ = 5 and λ = 0.02 in case I the profit is still {profit:.2f}."


def _is_markov() -> Verdict:
    gaps = {}
    for case, theta in (("I", 5.0), ("II", 0.125)):
        repair = _repair(case, theta)
        gaps[case] = abs(repair.sf(10.0) / repair.sf(5.0) - repair.sf(5.0))
    memoryless = [gap < _EXACT for gap in gaps.values()]
    return _combined(memoryless), (
        f"A repair's chance of lasting 5 more time units changes by {gaps['I']:.3f} between ages 0 and 5 "
        f"in case I, and by {gaps['II']:.3f} in case II."
    )


def _regenerative_states() -> Verdict:
    states = sorted(rk.embedded_chain(gupta.system()).states, key=str)
    return states == [0, 1, 2, 4, 5, 6, 7, 8], f"The solver finds {', '.join(map(str, states))}."


def _failed_states() -> Verdict:
    model = gupta.system()
    listed, right = rk.mtsf(model.replace(down={5, 6, 7, 8})), rk.mtsf(model)
    return _close(
        listed, right
    ), f"{_POINT}, leaving out state 3 gives an MTSF of {listed:.2f}, not {right:.2f}."


def _close(value: Any, right: Any, rtol: float = _EXACT) -> bool:
    return bool(np.allclose(value, right, rtol=rtol, atol=0))


def _combined(results: list[bool]) -> bool | str:
    return all(results) or ("partly" if any(results) else False)


def _against(value: float, right: float) -> Verdict:
    return _close(value, right), f"{_POINT} it gives {value:.5g}; the solver gives {right:.5g}."


def _probabilities(case: str, theta: float, slips: tuple[str, ...]) -> Verdict:
    # With an exponential clock every transition regenerates. Written as a gamma time, case II's repair is
    # followed from start to end, as in the paper.
    repair = _repair(case, theta) if case == "I" else rk.Gamma(shape=1.0, scale=1 / theta)
    chain = rk.embedded_chain(gupta.system(regular_repair=repair))
    formulas = _FORMULAS[case](theta, slips=slips).embedded_chain()
    right = {pair: _close(value, chain.probability(*pair)) for pair, value in formulas.items()}
    wrong = " and ".join(f"$p_{{{i}{j}}}$" for (i, j), agrees in right.items() if not agrees)
    evidence = f"{sum(right.values())} of the matrix's {len(right)} non-zero entries equal the solver's"
    return _combined(list(right.values())), evidence + (f"; {wrong} do not." if wrong else ".")


def _row_sums() -> Verdict:
    chain = printed.case_i(5.0, slips=()).embedded_chain()
    sums = [sum(p for (i, _), p in chain.items() if i == state) for state in {i for i, _ in chain}]
    return _close(sums, 1), f"{sum(_close(total, 1) for total in sums)} of {len(sums)} rows do."


def _sojourn_times() -> Verdict:
    chain = rk.embedded_chain(gupta.system())
    right = [_close(psi, chain.time_in(i, [i])) for i, psi in printed.case_i(5.0).sojourn_times().items()]
    return _combined(right), f"{sum(right)} of {len(right)} equal the solver's."


def _reliability_transform() -> Verdict:
    # R*(s) is the MTSF of a system that is also stopped by an independent shock of rate s.
    model, s = gupta.system(), 0.05
    shocks = [(state, s, "stopped") for state in model.up]
    stopped = rk.Model(
        [*model.transitions, *shocks], initial=0, down={*model.down, "stopped"}, clocks=model.clocks
    )
    value, right = printed.case_i(5.0).reliability_transform(s), rk.mtsf(stopped)
    return _close(
        value, right
    ), f"{_POINT}, with s = {s}, it gives {value:.5g}; the solver gives {right:.5g}."


def _final_formula(name: str) -> Verdict:
    model = gupta.system()
    steady = rk.steady_state(model)
    right = {
        "mtsf": rk.mtsf(model),
        "availability": steady.availability,
        "cycle_time": 1 / steady.entry_rate([0]),
        "regular_busy": steady.probability(gupta.REGULAR_BUSY),
        "skilled_busy": steady.probability(gupta.SKILLED_BUSY),
        "profit": gupta.profit(steady),
    }
    return _against(getattr(printed.case_i(5.0), name)(), right[name])


def _accumulated(up: float, regular: float, skilled: float) -> Verdict:
    """Integrate a mix of the three pointwise probabilities, and compare with the solver's total."""
    model, horizon = gupta.system(regular_repair=0.125, arrival_rate=0.2), 10.0
    nodes, weights = np.polynomial.legendre.leggauss(40)
    pointwise, total = rk.transient(model, horizon * (nodes + 1) / 2), rk.transient(model, horizon)
    parts = [(up, model.up), (regular, gupta.REGULAR_BUSY), (skilled, gupta.SKILLED_BUSY)]
    value = horizon / 2 * weights @ sum(worth * pointwise.probability(states) for worth, states in parts)
    right = gupta.profit(total, revenue=up, regular_cost=-regular, skilled_cost=-skilled)
    return _close(value, right, 1e-6), (
        f"In case II (α = 0.1, λ = 0.2, θ = 0.125, t = 10) the integral is {value:.5g}; "
        f"the solver gives {right:.5g}."
    )


def _density() -> Verdict:
    mass = quad(printed.printed_density, 5.0, np.inf, args=(5.0,))[0]
    tail = _repair("I", 5.0).sf(5.0)
    return _close(mass, 1, 1e-6), (
        f"For θ = 5 it integrates to {mass:.3f}; with the usual root, to {tail:.3f} over the printed range."
    )


def _transform(case: str, theta: float) -> Verdict:
    formulas, repair = _FORMULAS[case](theta), _repair(case, theta)
    value = [formulas.transform(0.1), formulas.mean_regular_repair]
    right = [quad(lambda t: np.exp(-0.1 * t) * repair.pdf(t), 0, np.inf)[0], quad(repair.sf, 0, np.inf)[0]]
    return _close(value, right, 1e-6), (
        f"For θ = {theta:g} and s = 0.1 they give {value[0]:.5f} and {value[1]:.4g}; "
        f"quadrature gives {right[0]:.5f} and {right[1]:.4g}."
    )


CLAIMS: dict[str, Callable[[], Verdict]] = {
    "regenerative-states": _regenerative_states,
    "markov-chain": _is_markov,
    "failed-states": _failed_states,
    "mtsf-alpha-i": partial(_mtsf_trend, "I", "α", -1),
    "mtsf-lambda-i": partial(_mtsf_trend, "I", "λ", 1),
    "mtsf-theta-i": partial(_mtsf_trend, "I", "θ", -1),
    "mtsf-alpha-ii": partial(_mtsf_trend, "II", "α", -1),
    "mtsf-lambda-ii": partial(_mtsf_trend, "II", "λ", 1),
    "mtsf-theta-ii": partial(_mtsf_trend, "II", "θ", 1),
    "no-profit-above": _no_profit_above_the_limit,
    "limit-lambda": _limit_rises_with_arrival_rate,
    "limit-theta": _limit_rises_with_faster_repair,
    "probabilities": partial(_probabilities, "I", 5.0, ()),
    "row-sums": _row_sums,
    "sojourn-times": _sojourn_times,
    "reliability": _reliability_transform,
    "mtsf": partial(_final_formula, "mtsf"),
    "availability": partial(_final_formula, "availability"),
    "cycle-time": partial(_final_formula, "cycle_time"),
    "up-time": partial(_accumulated, 1, 0, 0),
    "regular-busy": partial(_final_formula, "regular_busy"),
    "skilled-busy": partial(_final_formula, "skilled_busy"),
    "regular-time": partial(_accumulated, 0, 1, 0),
    "skilled-time": partial(_accumulated, 0, 0, 1),
    "total-profit": partial(_accumulated, 400, -150, -300),
    "profit": partial(_final_formula, "profit"),
    "density-i": _density,
    "transform-i": partial(_transform, "I", 5.0),
    "probabilities-i": partial(_probabilities, "I", 5.0, ("swap",)),
    "transform-ii": partial(_transform, "II", 0.125),
    "probabilities-ii": partial(_probabilities, "II", 0.125, ("swap",)),
}

"""What the ledger calls for Gupta and Bhardwaj: the break-even rates, the claims and the formulas."""

from collections.abc import Callable, Collection, Mapping
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad
from scipy.optimize import brentq

import reliabkit as rk
from reliabkit._values import Floats
from reliabkit.papers import gupta
from reliabkit.papers.checks._rule import Outcome, verdict
from reliabkit.papers.replays import gupta as printed

__all__ = ["CLAIMS", "recompute", "replay"]

Verdict = Outcome


class _Setting(NamedTuple):
    """The paper's case (I or II), the θ of its regular repair, and λ."""

    case: str
    theta: float
    lam: float


_SLIP_OF = {"G1": "skilled-busy", "G3": "waits", "G4": "p64-for-p68", "G5": "sign", "G6": "swap"}
_FORMULAS = {"I": printed.case_i, "II": printed.case_ii}
_THETAS = {"I": (5.0, 8.0), "II": (0.075, 0.125)}
_ARRIVAL_RATES = {"I": (0.02, 0.04, 0.06), "II": (0.1, 0.2, 0.3)}
_PRICES = {"I": {"revenue": 300, "regular_cost": 200}, "II": {"revenue": 400, "regular_cost": 150}}
_SKILLED_COST = 300
_SKILLED_RATE = 5
_EXACT = 1e-8  # A formula is right if its relative difference from the solver is within this.
_QUADRATURE = 1e-6  # The same, where one side is a numerical integral.
_BRACKET = (0.1, 0.5)  # The break-even rates of all twelve settings lie between these.
_ROOT_TOLERANCE = 1e-11  # Well within _EXACT, by which two such rates are told apart.
_S = 0.05  # Where the transform of R(t) is tested.
_CHANCES = (0.1, 0.4, 0.9)  # The text gives no p.
_POINT = "In case I (α = 0.1, λ = 0.02, θ = 5, p = 0.4)"
#: The paper's twelve settings of the case, θ and λ.
_SETTINGS = [_Setting(case, *at) for case in _THETAS for at in product(_THETAS[case], _ARRIVAL_RATES[case])]
_FIRST = _SETTINGS[0]  # The one that the evidence quotes, as `_POINT`.
#: The failure rate below which section 9 says that each setting is profitable.
_STATED_LIMITS = (0.235, 0.242, 0.255, 0.14, 0.145, 0.15, 0.12, 0.122, 0.13, 0.205, 0.21, 0.23)
_ALPHAS = {"I": 0.1, "II": 0.15}  # Where the formulas are tested. They need α to differ from λ.


def _repair(case: str, theta: float | Floats) -> rk.Distribution:
    return rk.InverseGaussian(mean=theta, shape=1.0) if case == "I" else rk.Exponential(rate=theta)


def _require_known(quantity: str) -> None:
    if quantity != "break-even failure rate":
        raise rk.ModelError(f"unknown quantity {quantity!r}: the paper prints only 'break-even failure rate'")


def _split(inputs: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, float]]:
    """Pick out of a row's inputs the system's parameters and the prices."""
    rates = {name: inputs[name] for name in ("success_probability", "arrival_rate", "skilled_repair_rate")}
    prices = {name: inputs[name] for name in ("revenue", "regular_cost", "skilled_cost")}
    return rates, prices


@cache  # Saves a sixth of the time of the claims.
def _break_even(case: str, theta: float, **inputs: float) -> float:
    """The root of the solver's profit; the closed form is kept as a check on it."""
    rates, prices = _split(inputs)

    def profit(failure_rate: float) -> float:
        model = gupta.system(failure_rate=failure_rate, regular_repair=_repair(case, theta), **rates)
        return gupta.profit(rk.steady_state(model), **prices)

    return float(brentq(profit, *_BRACKET, xtol=_ROOT_TOLERANCE))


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


def _mtsf_grid(case: str) -> Floats:
    """The MTSF over (p, θ, λ, α). The text gives no p and no range for α."""
    axes = _CHANCES, _THETAS[case], _ARRIVAL_RATES[case], np.linspace(0.05, 0.35, 7)
    p, theta, lam, alpha = np.meshgrid(*axes, indexing="ij", sparse=True)
    repair = _repair(case, theta)
    model = gupta.system(failure_rate=alpha, regular_repair=repair, success_probability=p, arrival_rate=lam)
    return rk.mtsf(model)


def _mtsf_trend(case: str, symbol: str, sign: int) -> Verdict:
    changes = np.diff(_mtsf_grid(case), axis="pθλα".index(symbol))
    right = np.sign(changes) == sign
    return verdict(right.flat), (
        f"True at {right.sum()} of {right.size} steps in {symbol}, for α from 0.05 to 0.35 "
        "and p = 0.1, 0.4 and 0.9."
    )


def _limit(case: str, theta: float, arrival_rate: float) -> float:
    rates = {"success_probability": 0.4, "arrival_rate": arrival_rate, "skilled_repair_rate": _SKILLED_RATE}
    return _break_even(case, theta, **rates, **_PRICES[case], skilled_cost=_SKILLED_COST)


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
    """Look for a profit just above each stated rate, beyond the error of reading it off a graph."""
    profits = []
    for (case, theta, lam), limit in zip(_SETTINGS, _STATED_LIMITS, strict=True):
        model = gupta.system(
            failure_rate=limit + 0.005,
            regular_repair=_repair(case, theta),
            success_probability=np.array(_CHANCES),
            arrival_rate=lam,
        )
        profits.append(gupta.profit(rk.steady_state(model), **_PRICES[case]).min())
    return verdict(profit <= 0 for profit in profits), (
        f"In {sum(profit > 0 for profit in profits)} of the {len(profits)} settings there is still a profit "
        "0.005 above the printed rate, for each of p = 0.1, 0.4 and 0.9."
    )


def _is_markov() -> Verdict:
    gaps = {}
    for case, theta in (("I", 5.0), ("II", 0.125)):
        repair = _repair(case, theta)
        from_age_5 = repair.sf(10.0) / repair.sf(5.0)
        gaps[case] = abs(from_age_5 - repair.sf(5.0))
    memoryless = [gap < _EXACT for gap in gaps.values()]
    return verdict(memoryless), (
        f"A repair's chance of lasting 5 more time units changes by {gaps['I']:.3f} between ages 0 and 5 "
        f"in case I, and by {gaps['II']:.3f} in case II."
    )


def _regenerative_states() -> Verdict:
    states = sorted(rk.embedded_chain(gupta.system()).states, key=str)
    return states == [0, 1, 2, 4, 5, 6, 7, 8], f"The solver finds {', '.join(map(str, states))}."


def _failed_states() -> Verdict:
    """Section 6 works on the regenerative states, so its list is held against those."""
    model = gupta.system()
    failed = sorted(set(rk.embedded_chain(model).states) & model.down, key=str)
    return failed == [5, 6, 7, 8], (
        f"The regenerative states with no unit operating are {', '.join(map(str, failed))}. "
        "State 3 is down too, and (40) and (41) treat it so."
    )


def _close(value: ArrayLike, right: ArrayLike, rtol: float = _EXACT) -> bool:
    return bool(np.allclose(value, right, rtol=rtol, atol=0))


def _paper(at: _Setting, slips: Collection[str] = ()) -> printed.Formulas:
    return _FORMULAS[at.case](at.theta, failure_rate=_ALPHAS[at.case], arrival_rate=at.lam, slips=slips)


def _system(at: _Setting) -> rk.Model:
    # With an exponential clock every transition regenerates. Written as a gamma time, case II's repair is
    # followed from start to end, as in the paper.
    repair = _repair("I", at.theta) if at.case == "I" else rk.Gamma(shape=1.0, scale=1 / at.theta)
    return gupta.system(failure_rate=_ALPHAS[at.case], regular_repair=repair, arrival_rate=at.lam)


@cache  # The claims ask 918 times for 12 chains.
def _chain(at: _Setting) -> rk.EmbeddedChain:
    return rk.embedded_chain(_system(at))


def _probabilities(cases: Collection[str], slips: Collection[str]) -> Verdict:
    settings = [at for at in _SETTINGS if at.case in cases]
    chains = {at: _paper(at, slips).embedded_chain() for at in settings}
    right = {}
    for pair in chains[settings[0]]:
        right[pair] = all(_close(chains[at][pair], _chain(at).probability(*pair)) for at in settings)
    wrong = " and ".join(f"$p_{{{i}{j}}}$" for (i, j), agrees in right.items() if not agrees)
    ending = f"; {wrong} do not." if wrong else "."
    return verdict(right.values()), (
        f"{sum(right.values())} of the matrix's {len(right)} non-zero entries equal the solver's in all "
        f"{len(settings)} settings{ending}"
    )


def _row_sums() -> Verdict:
    def row_sum(chain: dict[tuple[int, int], float], state: int) -> float:
        return sum(chance for (source, _), chance in chain.items() if source == state)

    chains = [_paper(at).embedded_chain() for at in _SETTINGS]
    right = []
    for state in {source for source, _ in chains[0]}:
        right.append(all(_close(row_sum(chain, state), 1) for chain in chains))
    return verdict(right), f"{sum(right)} of {len(right)} rows do, in all {len(chains)} settings."


def _sojourn_times() -> Verdict:
    stays = {at: _paper(at).sojourn_times() for at in _SETTINGS}
    right = []
    for state in stays[_FIRST]:
        right.append(all(_close(stays[at][state], _chain(at).time_in(state, [state])) for at in _SETTINGS))
    return verdict(right), f"{sum(right)} of {len(right)} equal the solver's in all {len(stays)} settings."


@cache  # The claims ask 117 times for 12 solutions.
def _solved(at: _Setting) -> dict[str, float]:
    """The system's own value of each thing for which the paper has a formula."""
    model = _system(at)
    steady = rk.steady_state(model)
    # R*(s) is the MTSF of a system that is also stopped by an independent shock of rate s.
    shocks = [(state, _S, "stopped") for state in model.up]
    stopped = rk.Model(
        [*model.transitions, *shocks], initial=0, down={*model.down, "stopped"}, clocks=model.clocks
    )
    # The pay is counted job by job, so that the test of (53) does not use (53).
    per_regular = _PRICES[at.case]["regular_cost"] * _repair(at.case, at.theta).mean
    per_skilled = _SKILLED_COST / _SKILLED_RATE
    pay = per_regular * steady.event_rate("regular repair") + per_skilled * steady.event_rate(
        "skilled repair"
    )
    return {
        "reliability_transform": rk.mtsf(stopped),
        "mtsf": rk.mtsf(model),
        "availability": steady.availability,
        "cycle_time": 1 / steady.entry_rate([0]),
        "regular_busy": steady.probability(gupta.REGULAR_BUSY),
        "skilled_busy": steady.probability(gupta.SKILLED_BUSY),
        "profit": _PRICES[at.case]["revenue"] * steady.availability - pay,
    }


def _evaluate(name: str, at: _Setting, slips: Collection[str]) -> float:
    """Evaluate the method of `printed.Formulas` that has this name."""
    paper = _paper(at, slips)
    if name == "reliability_transform":
        return paper.reliability_transform(s=_S)
    if name == "profit":
        return paper.profit(**_PRICES[at.case])
    return getattr(paper, name)()


def _on_its_own(name: str, at: _Setting, slips: Collection[str]) -> float:
    """Evaluate a formula with the slips that are made in it, and the right values of all that it takes."""
    value = _evaluate(name, at, slips)
    if name in ("availability", "regular_busy", "skilled_busy"):
        value *= _paper(at, slips).cycle_time() / _paper(at).cycle_time()  # Divide by the right D₂.
    return value


def _agreements(name: str, slips: Collection[str]) -> list[bool]:
    """Say of each setting whether a formula, on its own, equals the solver."""
    return [_close(_on_its_own(name, at, slips), _solved(at)[name]) for at in _SETTINGS]


def _formula(name: str, slips: Collection[str] = ()) -> Verdict:
    right = _agreements(name, slips)
    value = _on_its_own(name, _FIRST, slips)
    point = f"{_POINT}, with s = {_S}," if name == "reliability_transform" else _POINT
    evidence = (
        f"Right in {sum(right)} of {len(right)} settings. {point} it gives {value:.5g}; "
        f"the solver gives {_solved(_FIRST)[name]:.5g}."
    )
    as_printed = _evaluate(name, _FIRST, printed.SLIPS)
    if not _close(as_printed, value):
        evidence += f" With the slips that are counted in other rows it gives {as_printed:.5g}."
    return all(right), evidence


def _numerators() -> Verdict:
    """N₂ and N₃ repeat one slip, so they share a row."""
    n2_right = _agreements("availability", ["sign"])
    n3_right = _agreements("regular_busy", ["sign"])
    names = ("availability", "regular_busy")
    alone = " and ".join(f"{_on_its_own(name, _FIRST, ['sign']):.5g}" for name in names)
    solver = " and ".join(f"{_solved(_FIRST)[name]:.5g}" for name in names)
    inherited = " and ".join(f"{_evaluate(name, _FIRST, printed.SLIPS):.5g}" for name in names)
    return verdict([all(n2_right), all(n3_right)]), (
        f"(42) is exact in {sum(n2_right)} of {len(_SETTINGS)} settings, and (46) in {sum(n3_right)}. "
        f"{_POINT} they give {alone}; the solver gives {solver}. With the printed D₂ they give {inherited}."
    )


def _accumulated(up: float, regular: float, skilled: float) -> Verdict:
    """Integrate a mix of the three pointwise probabilities, and compare with the solver's total."""
    model = gupta.system(regular_repair=0.125, arrival_rate=0.2)
    horizon = 10.0
    nodes, weights = np.polynomial.legendre.leggauss(40)
    pointwise = rk.transient(model, horizon * (nodes + 1) / 2)
    parts = [(up, model.up), (regular, gupta.REGULAR_BUSY), (skilled, gupta.SKILLED_BUSY)]
    integrand = sum(worth * pointwise.probability(states) for worth, states in parts)
    value = horizon / 2 * weights @ integrand
    right = gupta.profit(
        rk.transient(model, horizon), revenue=up, regular_cost=-regular, skilled_cost=-skilled
    )
    return _close(value, right, _QUADRATURE), (
        f"In case II (α = 0.1, λ = 0.2, θ = 0.125, t = 10) the integral is {value:.5g}; "
        f"the solver gives {right:.5g}."
    )


def _density() -> Verdict:
    mass, _ = quad(printed.printed_density, 5.0, np.inf, args=(5.0,))
    tail = _repair("I", 5.0).sf(5.0)
    return _close(mass, 1, _QUADRATURE) or _close(tail, 1, _QUADRATURE), (
        f"For θ = 5 it integrates to {mass:.3f}; with the usual root, to {tail:.3f} over the printed range."
    )


def _transform(case: str) -> Verdict:
    """Hold a case's printed transform, at s = 0.1, and its mean against integrals of the distribution."""

    def claimed(theta: float) -> tuple[float, float]:
        formulas = _FORMULAS[case](theta)
        return formulas.transform(0.1), formulas.mean_regular_repair

    def integrated(theta: float) -> tuple[float, float]:
        repair = _repair(case, theta)
        transform, _ = quad(lambda t: np.exp(-0.1 * t) * repair.pdf(t), 0, np.inf)
        mean, _ = quad(repair.sf, 0, np.inf)
        return transform, mean

    pairs = [(claimed(theta), integrated(theta)) for theta in _THETAS[case]]
    agrees = [_close(*pair, _QUADRATURE) for pair in pairs]
    value, right = pairs[0]
    return all(agrees), (
        f"Right for {sum(agrees)} of {len(agrees)} values of θ. For θ = {_THETAS[case][0]:g} and s = 0.1 "
        f"they give {value[0]:.5f} and {value[1]:.4g}; quadrature gives {right[0]:.5f} and {right[1]:.4g}."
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
    "probabilities": partial(_probabilities, ["I", "II"], []),
    "row-sums": _row_sums,
    "sojourn-times": _sojourn_times,
    "reliability": partial(_formula, "reliability_transform"),
    "mtsf": partial(_formula, "mtsf"),
    "numerators": _numerators,
    "cycle-time": partial(_formula, "cycle_time", ["waits", "p64-for-p68"]),
    "skilled-busy": partial(_formula, "skilled_busy", ["skilled-busy"]),
    "profit": partial(_formula, "profit"),
    "density-i": _density,
    "transform-i": partial(_transform, "I"),
    "transform-ii": partial(_transform, "II"),
    "probabilities-cases": partial(_probabilities, ["I", "II"], ["swap"]),
    # The rest have no row in claims.csv, and serve copies of the ledger that have one.
    # Our own questions:
    "limit-lambda": _limit_rises_with_arrival_rate,
    "limit-theta": _limit_rises_with_faster_repair,
    # Definitions, of which a test can show only that the solver obeys them:
    "up-time": partial(_accumulated, 1, 0, 0),
    "regular-time": partial(_accumulated, 0, 1, 0),
    "skilled-time": partial(_accumulated, 0, 0, 1),
    "total-profit": partial(_accumulated, 400, -150, -300),
    # The halves of the two shared rows:
    "availability": partial(_formula, "availability", ["sign"]),
    "regular-busy": partial(_formula, "regular_busy", ["sign"]),
    "probabilities-i": partial(_probabilities, ["I"], ["swap"]),
    "probabilities-ii": partial(_probabilities, ["II"], ["swap"]),
}

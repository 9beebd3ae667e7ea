"""What the ledger computes for Andalib and Sarkar: values, replays, claims and formulas.

A claim in words is checked on the correct model, over the paper's range: Table 1's setting and the
six of Table 2. A printed formula is evaluated at both tables' rates, with the right values of what
it takes from other formulas, and is one case for each policy that it is offered for.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from itertools import product
from math import isclose
from typing import Any, NamedTuple

import numpy as np

from reliabkit._values import Floats
from reliabkit.distributions import Deterministic
from reliabkit.measures import embedded_chain, mtsf, steady_state
from reliabkit.model import Model
from reliabkit.papers import andalib
from reliabkit.papers.andalib import Costs
from reliabkit.papers.checks._rule import Outcome, verdict
from reliabkit.papers.replays import andalib as printed

__all__ = ["CLAIMS", "recompute", "replay"]


class _Size(NamedTuple):
    spares: int
    facilities: int


class _Setting(NamedTuple):
    """The table whose rates are used, and the repairers' pay C_r and C_e."""

    table: int
    regular_cost: int
    expert_cost: int


# A formula's (printed, correct) values, and a function that gives them from a model and its rates.
_Pairs = Iterable[tuple[float, float]]
_Formula = Callable[[Model, dict[str, float]], _Pairs]

# A formula is right if its relative error is no more than rounding: the "twelve digits" of the evidence.
_ROUNDING = 1e-12

_POLICIES = ("MRE", "SRE")
_ONE_SPARE = _Size(spares=1, facilities=1)
_TWO_SPARES = _Size(spares=2, facilities=1)
_TWO_FACILITIES = _Size(spares=2, facilities=2)
_SIZES = (_ONE_SPARE, _TWO_SPARES, _TWO_FACILITIES)
_RATES: dict[int, dict[str, Any]] = {
    1: {"life": 0.5, "patience": 0.3, "regular_repair": 0.35, "expert_repair": 0.75},
    2: {"life": 0.5, "patience": 0.3, "regular_repair": 0.4, "expert_repair": 0.8},
}
_TABLE_1 = _Setting(1, 1, 5)
_TABLE_2 = [_Setting(2, *pay) for pay in [(2, 5), (2, 6), (3, 6), (3, 7), (3, 8), (4, 8)]]
_SETTINGS = [_TABLE_1, *_TABLE_2]


def _split(inputs: Mapping[str, Any]) -> tuple[dict[str, Any], Costs]:
    """Divide a row's inputs into the arguments of `andalib.system` and the costs."""
    charges = {name: value for name, value in inputs.items() if name in Costs.__dataclass_fields__}
    parameters = {name: value for name, value in inputs.items() if name not in charges}
    return parameters, Costs(**charges)


def recompute(quantity: str, inputs: Mapping[str, Any]) -> float:
    """Give a printed quantity from the correct model.

    Examples
    --------
    >>> print(f"{recompute('cost', {'policy': 'SRE'}):.3f}")
    2.727
    """
    parameters, costs = _split(inputs)
    if quantity == "cut-off":
        return float(andalib.cut_off(costs, **parameters))
    values = andalib.measures(andalib.system(**parameters), costs)
    values["cost"] = costs.revenue * values["availability"] - values["profit"]
    return float(values[quantity])


def replay(quantity: str, inputs: Mapping[str, Any], errata: frozenset[str]) -> float:
    """Give a printed quantity as the paper's slips make it.

    Errata A3 and A4 put a correct calculation under the wrong label, so they act through `inputs`.

    Examples
    --------
    >>> print(f"{replay('profit', {'policy': 'SRE'}, frozenset({'A1', 'A2'})):.3f}")
    15.143
    """
    if "A1" not in errata or quantity not in ("profit", "cost", "cut-off"):
        return recompute(quantity, inputs)
    parameters, costs = _split(inputs)
    if quantity == "cut-off":
        return printed.cut_off(costs, as_printed="A2" in errata, **parameters)
    profit = printed.profit(andalib.system(**parameters), costs, as_printed="A2" in errata)
    if quantity == "profit":
        return profit
    return costs.revenue * recompute("availability", inputs) - profit


# Claims in words


@cache  # Halves the time of the claims.
def _value(quantity: str, policy: str, size: _Size, setting: _Setting = _TABLE_1) -> float:
    design = {"policy": policy, "spares": size.spares, "facilities": size.facilities}
    pay = {"regular_cost": setting.regular_cost, "expert_cost": setting.expert_cost}
    return recompute(quantity, design | _RATES[setting.table] | pay)


def _gain(quantity: str, policy: str, old: _Size, new: _Size, setting: _Setting) -> float:
    return _value(quantity, policy, new, setting) - _value(quantity, policy, old, setting)


def _both_rise(availability: list[float], profit: list[float]) -> Outcome:
    return verdict(gain > 0 for gain in availability + profit), (
        f"Over {len(profit)} cases the least gain is {min(availability):.3f} in availability "
        f"and {min(profit):.3f} in profit."
    )


def _step_pays(old: _Size, new: _Size) -> Outcome:
    def gains(quantity: str) -> list[float]:
        cases = product(_POLICIES, _SETTINGS)
        return [_gain(quantity, policy, old, new, setting) for policy, setting in cases]

    return _both_rise(gains("availability"), gains("profit"))


def _mre_ahead() -> Outcome:
    def leads(quantity: str) -> list[float]:
        cases = product(_SIZES, _SETTINGS)
        return [_value(quantity, "MRE", *case) - _value(quantity, "SRE", *case) for case in cases]

    return _both_rise(leads("availability"), leads("profit"))


def _eighty_per_cent() -> Outcome:
    one_spare = [_value("availability", policy, _ONE_SPARE) for policy in _POLICIES]
    larger = product(_POLICIES, (_TWO_SPARES, _TWO_FACILITIES))
    two_spares = [_value("availability", policy, size) for policy, size in larger]
    cases = [value < 0.8 for value in one_spare] + [value > 0.8 for value in two_spares]
    return verdict(cases), f"It is at most {max(one_spare):.4f}, and then at least {min(two_spares):.4f}."


def _almost_ninety() -> Outcome:
    availability = _value("availability", "MRE", _TWO_FACILITIES)
    return 0.89 < availability < 0.9, f"It is {availability:.4f}."


def _regular_busier(size: _Size) -> Outcome:
    cases = []
    phrases = []
    for policy in _POLICIES:
        regular = _value("regular busy", policy, size)
        expert = _value("expert busy", policy, size)
        cases.append(regular > expert)
        phrases.append(f"{regular:.3f} against {expert:.3f} under {policy}")
    return verdict(cases), f"He is busy {', and '.join(phrases)}."


def _facility_cuts_cost() -> Outcome:
    def change(policy: str, setting: _Setting) -> float:
        return _gain("cost", policy, _TWO_SPARES, _TWO_FACILITIES, setting)

    mre = change("MRE", _TABLE_1)
    sre = change("SRE", _TABLE_1)
    rises = [change(policy, setting) > 0 for policy, setting in product(_POLICIES, _TABLE_2)]
    return verdict([mre < 0, sre < 0]), (
        f"It changes by {mre:+.3f} under MRE and {sre:+.3f} under SRE. At Table 2's charges it "
        f"rises, in {sum(rises)} of {len(rises)} cases."
    )


def _mre_always() -> Outcome:
    levels = np.geomspace(0.1, 10, 9)
    patience, repair, speed = np.meshgrid(levels, levels, [1.1, 2, 10])
    rates = {"patience": patience, "regular_repair": repair, "expert_repair": speed * repair}

    def unavailability(policy: str, size: _Size) -> Floats:
        model = andalib.system(policy=policy, **size._asdict(), **rates)
        return steady_state(model).unavailability

    ahead = np.array([unavailability("MRE", size) < unavailability("SRE", size) for size in _SIZES])
    return verdict(ahead.flat), (
        f"MRE is ahead in {ahead.sum()} of {ahead.size} cases, with α and β from 0.1 to 10 "
        "and γ from 1.1β to 10β."
    )


def _cut_off_exists() -> Outcome:
    def mre_lead(pay: float) -> float:
        mre = recompute("profit", {"policy": "MRE", "expert_cost": pay})
        sre = recompute("profit", {"policy": "SRE", "expert_cost": pay})
        return mre - sre

    cut = andalib.cut_off()
    lead_changes_hands = mre_lead(cut - 1) > 0 > mre_lead(cut + 1)
    return cut > 0 and lead_changes_hands, f"It exists, and is {cut:.3f}. Its printed value is judged apart."


def _percentages(old: _Size, new: _Size, stated: dict[str, str]) -> Outcome:
    """Check section 6's rises. Like the paper, take them between values rounded to three decimals."""
    rises = {}
    for quantity, text in stated.items():
        before = round(_value(quantity, "MRE", old, _TABLE_2[0]), 3)
        after = round(_value(quantity, "MRE", new, _TABLE_2[0]), 3)
        percentage = 100 * (after / before - 1)
        decimals = len(text.partition(".")[2])
        rises[quantity] = f"{percentage:.{decimals}f}"
    found = ", ".join(f"{quantity} by {rise}%" for quantity, rise in rises.items())
    return verdict(rises[quantity] == stated[quantity] for quantity in stated), f"The model raises {found}."


def _similar_elsewhere() -> Outcome:
    steps = [(_ONE_SPARE, _TWO_SPARES), (_TWO_SPARES, _TWO_FACILITIES)]
    rises = []
    for (old, new), policy, setting in product(steps, _POLICIES, _TABLE_2):
        gains = [_gain(name, policy, old, new, setting) for name in ("cost", "availability", "profit")]
        rises.append(all(gain > 0 for gain in gains))
    return verdict(rises), f"All three rise in {sum(rises)} of the {len(rises)} steps in Table 2."


def _one_visit_a_cycle() -> Outcome:
    visits = {}
    for policy in _POLICIES:
        cycle = printed.cycle_length(andalib.system(policy=policy), as_printed=False)
        visits[policy] = _value("visits", policy, _TWO_FACILITIES) * cycle
    return verdict(isclose(count, 1) for count in visits.values()), (
        f"A cycle holds {visits['MRE']:.3f} visits on average under MRE, and {visits['SRE']:.3f} under SRE."
    )


def _fixed_patience() -> Outcome:
    model = andalib.system(patience=Deterministic(value=1 / 0.3))
    regenerative = embedded_chain(model).states
    others = sorted(str(state) for state in model.states if state not in regenerative)
    availability = steady_state(model).availability
    return bool(others), (
        f"States {', '.join(others)} are entered only with part of the patience time used. The regenerative "
        f"method still applies, and gives an availability of {availability:.4f} at T = 1/α."
    )


# Printed formulas


def _error(formula: _Formula, policy: str) -> float:
    """Give a formula's largest relative error under one policy, at the rates of both tables."""
    errors = []
    for rates in _RATES.values():
        model = andalib.system(policy=policy, **rates)
        errors += [abs(given / right - 1) for given, right in formula(model, rates)]
    return float(np.max(errors))


def _compare(formula: _Formula, *policies: str, remark: str = "") -> Outcome:
    """Judge a formula: it is right for a policy only if it is right at every point tried."""
    errors = {policy: _error(formula, policy) for policy in policies}
    right = [policy for policy in policies if errors[policy] <= _ROUNDING]
    sentences = []
    if right:
        sentences.append(f"Under {' and '.join(right)} it agrees with the solver to twelve digits.")
    for policy in policies:
        if policy not in right:
            sentences.append(f"Under {policy} it differs by up to {errors[policy]:.1%}.")
    if remark:
        sentences.append(remark)
    return verdict(policy in right for policy in policies), " ".join(sentences)


def _jumps(model: Model) -> dict[int, float]:
    """Give the stationary weights of the jump chain, with 1 for state 5, from the rates of entry."""
    result = steady_state(model)
    return {state: result.entry_rate([state]) / result.entry_rate([5]) for state in range(1, 10)}


def _equation_2(model: Model, rates: dict[str, float]) -> _Pairs:
    yield printed.profit(model, as_printed=False), andalib.measures(model)["profit"]


def _equation_4(model: Model, rates: dict[str, float]) -> _Pairs:
    result = steady_state(model)
    for state, mu in printed.equation_4(**rates).items():
        yield mu, result.probability([state]) / result.entry_rate([state])


def _equation_5(model: Model, rates: dict[str, float]) -> _Pairs:
    p, _ = printed.jump_chain(model)
    # With the chances P_ij as its rates, a chain has the jump chain's stationary weights.
    jump_rows = [(i, chance, j) for (i, j), chance in p.items() if chance]
    jumps = steady_state(Model(jump_rows, initial=1))
    pi = {state: jumps.probability([state]) for state in range(1, 10)}
    theta = printed.equation_5(pi, printed.equation_4(**rates))
    result = steady_state(model)
    for state in theta:
        yield theta[state], result.probability([state])
    yield printed.equation_1(theta), result.availability


def _equation_7(model: Model, rates: dict[str, float]) -> _Pairs:
    given = printed.equation_7(**rates)
    right = _jumps(model)
    # The weights are given only up to a factor, so compare them as probabilities.
    return [(given[state] / sum(given.values()), right[state] / sum(right.values())) for state in right]


def _equation_8(model: Model, rates: dict[str, float], *, inherit: bool = False) -> _Pairs:
    pi = printed.equation_7(**rates) if inherit else _jumps(model)
    result = steady_state(model)
    for state, weight in printed.equation_8(pi[2], pi[9], **rates).items():
        yield weight, result.probability([state]) / result.entry_rate([5])


def _down_weights() -> Outcome:
    inherited = _error(partial(_equation_8, inherit=True), "MRE")
    remark = f"With ξ₃ and ξ₄ as (7) prints them, it inherits an error of up to {inherited:.1%}."
    return _compare(_equation_8, "MRE", remark=remark)


def _equation_11(model: Model, rates: dict[str, float]) -> _Pairs:
    time_from_5_to_2 = mtsf(model.replace(initial=5, down={2}))
    yield printed.equation_11(*printed.jump_chain(model)), time_from_5_to_2


def _equation_14(model: Model, rates: dict[str, float]) -> _Pairs:
    yield printed.equation_14(*printed.jump_chain(model)), 1 / andalib.measures(model)["visits"]


def _equation_17(model: Model, rates: dict[str, float]) -> _Pairs:
    defined = printed.cycle_length(model, as_printed=False)
    yield printed.cycle_length(model), defined  # The solution of (16).
    yield printed.equation_17(*printed.jump_chain(model)), defined


CLAIMS: dict[str, Callable[[], Outcome]] = {
    "second-spare-pays": lambda: _step_pays(_ONE_SPARE, _TWO_SPARES),
    "second-facility-pays": lambda: _step_pays(_TWO_SPARES, _TWO_FACILITIES),
    # The premise of equation (2), whose row counts the slip. A copy of the ledger may still list it.
    "one-visit-a-cycle": _one_visit_a_cycle,
    "mre-ahead": _mre_ahead,
    "eighty-per-cent": _eighty_per_cent,
    "spare-makes-regular-busier": lambda: _regular_busier(_TWO_SPARES),
    "facility-makes-regular-busier": lambda: _regular_busier(_TWO_FACILITIES),
    "facility-cuts-cost": _facility_cuts_cost,
    "almost-ninety-per-cent": _almost_ninety,
    "mre-always-more-available": _mre_always,
    "cut-off-exists": _cut_off_exists,
    "spare-percentages": lambda: _percentages(
        _ONE_SPARE, _TWO_SPARES, {"cost": "4.4", "availability": "7.75", "profit": "12.058"}
    ),
    "facility-percentages": lambda: _percentages(
        _TWO_SPARES, _TWO_FACILITIES, {"cost": "5.2", "availability": "5.8", "profit": "5.903"}
    ),
    "similar-elsewhere": _similar_elsewhere,
    "fixed-patience-not-semi-markov": _fixed_patience,
    "equation-2": lambda: _compare(_equation_2, *_POLICIES, remark=_one_visit_a_cycle()[1]),
    "equation-4": lambda: _compare(_equation_4, *_POLICIES),
    "equation-5": lambda: _compare(_equation_5, *_POLICIES),
    "equation-6": lambda: (
        "undecided",
        "Our copy has lost a row of each matrix, and entries of other rows, so neither can be tested.",
    ),
    "equation-7": lambda: _compare(_equation_7, "MRE"),
    "equation-8": _down_weights,
    "equation-11": lambda: _compare(_equation_11, "MRE"),
    "equation-14": lambda: _compare(_equation_14, "MRE"),
    "equation-17": lambda: _compare(_equation_17, "SRE"),
}

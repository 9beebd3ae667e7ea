"""Rani and Preeti's formulas as printed, slips included, for exponential times.

These reproduce the paper's tables. They do not describe its system: for that, use
`reliabkit.papers.rani`. Each function takes the rates of `rani.system`, and `repairable`.

The text has lost the bars over survival functions and some subscripts. We read each p_ij as the
chance that its clock wins the race in state i, and each μ_i as the mean length of that race. Eight
columns of Tables 1 and 2 bear this reading out to every digit.
"""

from __future__ import annotations

from collections.abc import Mapping

import reliabkit as rk
from reliabkit._values import Value
from reliabkit.papers import rani

__all__ = [
    "busy_terms",
    "ingredients",
    "measures",
    "mtsf",
    "numerators",
    "profit",
    "profit_from",
    "weibull_sojourn",
]


def _rates(parameters: dict[str, Value]) -> dict[str, Value]:
    """Fill in the defaults, and refuse what the printed formulas can't take."""
    defaults = rani.RATES | {"repairable": 0.6}
    for name, value in parameters.items():
        if name not in defaults:
            raise rk.ModelError(f"unknown parameter {name!r}: choose from {', '.join(defaults)}")
        if hasattr(value, "sf"):
            raise rk.ModelError(f"{name} must be a rate: the paper evaluates only the exponential case")
    rani.system(**parameters)  # Built only to check the values.
    return defaults | parameters


def ingredients(**parameters: Value) -> tuple[dict[tuple[int, int], Value], dict[int, Value]]:
    """Return section 4's transition probabilities p[i, j] and mean sojourn times μ[i].

    Examples
    --------
    >>> p, mu = ingredients(new_life=0.04)
    >>> print(f"{p[3, 4]:.2f}, {mu[3]:.1f}")
    0.84, 4.0
    """
    given = _rates(parameters)
    new = given["new_life"]
    degraded = given["degraded_life"]
    repair = given["repairable"] * given["inspection"]
    replace = (1 - given["repairable"]) * given["inspection"]
    # From each state, the rate of the move to each next state.
    races = {
        0: {1: given["maintenance_due"], 3: new},
        1: {0: given["maintenance"], 2: new},
        3: {4: given["new_repair"], 5: new},
        4: {6: new},
        6: {7: given["new_repair"], 8: degraded},
        7: {9: degraded},
        9: {10: repair, 4: replace, 12: degraded},
        10: {7: given["degraded_repair"], 11: degraded},
        12: {13: repair, 14: replace},
        14: {17: repair, 0: replace, 15: new},
        17: {4: given["degraded_repair"], 18: new},
    }
    p = {}
    mu = {}
    for i, exits in races.items():
        mu[i] = 1 / sum(exits.values())
        for j, rate in exits.items():
            p[i, j] = rate * mu[i]
    return p, mu


def _one_minus_loops(p: dict[tuple[int, int], Value]) -> Value:
    """Return the paper's 1 − L₁, with p₄₆ = p₇₉ = 1."""
    return 1 - p[6, 7] * p[9, 4] - p[9, 10] * p[10, 7]


def mtsf(**parameters: Value) -> Value:
    """Return N/D of equation (3), whose numerator gives μ₃, μ₄ and μ₆ too much weight (erratum R1).

    Examples
    --------
    >>> print(f"{mtsf(repairable=0.4):.7f}")  # Table 1, column 5
    159.5809581
    """
    p, mu = ingredients(**parameters)
    escape = _one_minus_loops(p)
    numerator = (
        (mu[0] + p[0, 1] * mu[1]) * escape
        + p[0, 3] * mu[3]
        + p[0, 3] * p[3, 4] * (mu[4] + mu[6] + p[6, 7] * mu[7])
        + p[0, 3] * p[3, 4] * p[6, 7] * (mu[9] + p[9, 10] * mu[10])
    )
    denominator = (1 - p[0, 1] * p[1, 0]) * escape
    return numerator / denominator


def busy_terms(**parameters: Value) -> dict[int, Value]:
    """Return w_i, the integral of section 7's W_i(t): the time on jobs from state i to the next regeneration.

    W₆ and W₁₀ are bracketed as W₃ and W₁₇ are. W₁ leaves out state 2 (erratum R3).

    Examples
    --------
    >>> print(f"{busy_terms()[1]:.4f}")  # maintenance takes 0.4 on average
    0.3984
    """
    given = _rates(parameters)
    p, mu = ingredients(**parameters)
    new_repair_time = 1 / given["new_repair"]
    degraded_repair_time = 1 / given["degraded_repair"]
    inspection_time = 1 / given["inspection"]
    return {
        1: mu[1],
        3: new_repair_time,
        6: new_repair_time,
        9: inspection_time + p[9, 12] * p[12, 13] * degraded_repair_time,
        10: degraded_repair_time,
        14: inspection_time + p[14, 15] * given["repairable"] * degraded_repair_time,
        17: degraded_repair_time,
    }


def numerators(terms: Mapping[int, Value], **parameters: Value) -> dict[str, Value]:
    """Return N₁ to N₉, which sections 6 to 8 divide by D₁, given the busy terms w_i.

    The expert's two busy periods are garbled in our copy. In that for repair, we read p₀₃p₃₄p₆₇ as a
    factor of both terms.

    Examples
    --------
    >>> print(f"{numerators(busy_terms())['visits: maintenance']:.3f}")
    0.999
    """
    p, mu = ingredients(**parameters)
    escape = _one_minus_loops(p)
    to_4 = p[0, 3] * p[3, 4]
    to_9 = to_4 * p[6, 7]
    on_to_17 = p[9, 12] * p[12, 14] * p[14, 17]

    time_before_4 = mu[0] + p[0, 1] * mu[1] + p[0, 3] * mu[3]
    time_in_loops = to_4 * (mu[4] + mu[6]) + to_9 * (mu[7] + mu[9] + p[9, 10] * mu[10])
    n1 = time_before_4 + time_in_loops / escape
    return {
        "availability": n1,
        "busy: new repair": p[0, 3] * terms[3] + to_4 * terms[6] / escape,
        "busy: maintenance": p[0, 1] * terms[1],
        "busy: degraded repair": to_9 * (p[9, 10] * terms[10] + on_to_17 * terms[17]) / escape,
        "busy: inspection": to_9 * (terms[9] + on_to_17 * terms[17]) / escape,
        "visits: new repair": p[0, 3] + to_4 / escape,
        "visits: maintenance": p[0, 1],
        "visits: degraded repair": to_9 * (p[9, 10] + on_to_17),
        "visits: inspection": to_9,
    }


def measures(**parameters: Value) -> dict[str, Value]:
    """Return the printed availability, busy periods and visit rates: equations (5) to (17).

    Each is one of the `numerators` over D₁, which holds no down time (erratum R2).

    Returns
    -------
    dict
        With the keys of `rani.measures`, but for ``"profit"``: the paper gives no costs.

    Examples
    --------
    >>> print(f"{measures()['availability']:.9f}")  # Table 2, column 1
    0.999988113
    """
    p, mu = ingredients(**parameters)
    terms = busy_terms(**parameters)
    by_measure = numerators(terms, **parameters)
    n1 = by_measure["availability"]
    to_14 = p[0, 3] * p[3, 4] * p[6, 7] * p[9, 12] * p[12, 14]
    time_from_14 = mu[14] + p[14, 17] * mu[17]
    d1 = n1 + to_14 * time_from_14 / _one_minus_loops(p)
    return {name: numerator / d1 for name, numerator in by_measure.items()}


def profit_from(costs: rani.Costs, values: Mapping[str, Value]) -> Value:
    """Return equation (18), for measures with the keys of `rani.measures`.

    Examples
    --------
    >>> print(f"{profit_from(rani.Costs(), rani.measures(rk.steady_state(rani.system()))):.0f}")
    3846
    """
    return (
        costs.revenue * values["availability"]
        - costs.ordinary_time * (values["busy: new repair"] + values["busy: maintenance"])
        - costs.expert_time * (values["busy: inspection"] + values["busy: degraded repair"])
        - costs.ordinary_visit * (values["visits: new repair"] + values["visits: maintenance"])
        - costs.expert_visit * (values["visits: degraded repair"] + values["visits: inspection"])
    )


def profit(costs: rani.Costs, **parameters: Value) -> Value:
    """Return equation (18), with the printed availability, busy periods and visit rates in it.

    Examples
    --------
    >>> print(f"{profit(rani.Costs()):.0f}")
    3830
    """
    return profit_from(costs, measures(**parameters))


def weibull_sojourn(shape: Value, first_rate: Value, second_rate: Value) -> Value:
    """Return section 4's mean of a race of two Weibull times, 1/(aᵏ + bᵏ), right only at k = 1 (R6).

    Examples
    --------
    >>> weibull_sojourn(2, 3, 4)
    0.04
    """
    return 1 / (first_rate**shape + second_rate**shape)

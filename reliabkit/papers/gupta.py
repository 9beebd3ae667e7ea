"""Gupta and Bhardwaj (2013): a cold standby pair, a regular repairer and a skilled one on call.

The regular repairer tries every failed unit first. If the attempt fails the skilled repairer is
called, takes time to arrive, and stays until no unit is waiting for them. The states keep the
paper's numbers, and `STATES` describes them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import reliabkit as rk
from reliabkit._values import Value
from reliabkit.results import Measures

__all__ = ["REGULAR_BUSY", "SKILLED_BUSY", "STATES", "break_even_failure_rate", "profit", "system"]

#: What the two units are doing in each state.
STATES = {
    0: ("operating", "on standby"),
    1: ("operating", "regular repair"),
    2: ("operating", "awaits skilled"),
    3: ("regular repair", "awaits regular"),
    4: ("operating", "skilled repair"),
    5: ("regular repair", "awaits skilled"),
    6: ("regular repair", "skilled repair"),
    7: ("awaits skilled", "awaits skilled"),
    8: ("skilled repair", "awaits skilled"),
}
#: The states in which the regular repairer is at work.
REGULAR_BUSY = frozenset(state for state, units in STATES.items() if "regular repair" in units)
#: The states in which the skilled repairer is at work.
SKILLED_BUSY = frozenset(state for state, units in STATES.items() if "skilled repair" in units)

_CASE_I_REPAIR = rk.InverseGaussian(mean=5.0, shape=1.0)


def system(
    *,
    failure_rate: Value | rk.Distribution = 0.1,
    regular_repair: Value | rk.Distribution = _CASE_I_REPAIR,
    success_probability: Value = 0.4,
    arrival_rate: Value | rk.Distribution = 0.02,
    skilled_repair_rate: Value | rk.Distribution = 5.0,
) -> rk.Model:
    """Build the paper's nine-state system.

    The defaults are a point of the paper's case I. Each rate may be a number, an array, a fraction,
    a symbol or a distribution.

    Parameters
    ----------
    failure_rate
        Of the operating unit (α).
    regular_repair
        The length of the regular repairer's attempt (G): a distribution, or a rate.
    success_probability
        The chance that the attempt succeeds (p). The text never gives its value; 0.4 is inferred
        from its break-even rates.
    arrival_rate
        Of the skilled repairer, once called (λ).
    skilled_repair_rate
        Of the skilled repairer, once there (β).

    Returns
    -------
    Model
        With the clocks ``"failure"``, ``"regular repair"``, ``"arrival"`` and ``"skilled repair"``.

    Examples
    --------
    >>> print(f"{rk.steady_state(system()).availability:.5f}")
    0.38733
    """
    p = success_probability
    q = 1 - p
    return rk.Model(
        [
            (0, "failure", 1),
            (1, "failure", 3),
            (1, "regular repair", {0: p, 2: q}),
            (2, "failure", 5),
            (2, "arrival", 4),
            (3, "regular repair", {1: p, 5: q}),
            (4, "failure", 6),
            (4, "skilled repair", 0),
            (5, "arrival", 6),
            (5, "regular repair", {2: p, 7: q}),
            (6, "skilled repair", 1),
            (6, "regular repair", {4: p, 8: q}),
            (7, "arrival", 8),
            (8, "skilled repair", 4),
        ],
        initial=0,
        down={state for state, units in STATES.items() if "operating" not in units},
        clocks={
            "failure": failure_rate,
            "regular repair": regular_repair,
            "arrival": arrival_rate,
            "skilled repair": skilled_repair_rate,
        },
    )


def profit(
    result: Measures, *, revenue: Value = 300, regular_cost: Value = 200, skilled_cost: Value = 300
) -> Value:
    """Return the revenue less both repairers' pay: equations (52) and (53).

    Parameters
    ----------
    result
        From `steady_state` or `simulate`, for the profit per unit time, or from `transient`, for the
        profit over (0, t).
    revenue
        Per unit of up time (K₀).
    regular_cost, skilled_cost
        Per unit of time that each repairer works (K₁ and K₂). The defaults are those of case I.

    Examples
    --------
    >>> print(f"{profit(rk.steady_state(system())):.2f}")
    76.07
    """
    return result.profit(
        revenue=revenue, time_costs=[(REGULAR_BUSY, regular_cost), (SKILLED_BUSY, skilled_cost)]
    )


def break_even_failure_rate(
    *,
    mean_regular_repair: Value = 5.0,
    success_probability: Value = 0.4,
    skilled_repair_rate: Value = 5.0,
    revenue: Value = 300,
    regular_cost: Value = 200,
    skilled_cost: Value = 300,
) -> Value:
    """Return the failure rate at which the long-run profit is zero, K₀ / (K₁n + K₂q/β).

    Units fail at the rate αA. Each failure costs the regular repairer a mean time n, and the skilled
    one a mean time q/β, so the profit is A (K₀ − α (K₁n + K₂q/β)). Its sign depends neither on the
    arrival rate nor on the shape of the repair time.

    Parameters
    ----------
    mean_regular_repair
        The mean length of the regular repairer's attempt (n).
    success_probability, skilled_repair_rate
        As in `system`.
    revenue, regular_cost, skilled_cost
        As in `profit`.

    Raises
    ------
    ModelError
        If a number is out of range, or repairs cost nothing, so that no rate breaks even.

    Examples
    --------
    >>> print(f"{break_even_failure_rate():.6f}")
    0.289575
    """
    _require(mean_regular_repair > 0, "mean_regular_repair must be positive")
    _require(skilled_repair_rate > 0, "skilled_repair_rate must be positive")
    _require((success_probability >= 0) & (success_probability <= 1), "success_probability must be in [0, 1]")
    _require(
        (revenue >= 0) & (regular_cost >= 0) & (skilled_cost >= 0), "revenue and costs can't be negative"
    )
    regular_pay = regular_cost * mean_regular_repair
    skilled_pay = skilled_cost * (1 - success_probability) / skilled_repair_rate
    cost_per_failure = regular_pay + skilled_pay
    _require(cost_per_failure > 0, "repairs cost nothing, so no failure rate breaks even")
    return revenue / cost_per_failure


def _require(condition: Any, message: str) -> None:
    """Refuse a condition that fails anywhere; one on symbols that can't be decided passes."""
    if getattr(condition, "free_symbols", None):
        return
    if not np.all(condition):
        raise rk.ModelError(message)

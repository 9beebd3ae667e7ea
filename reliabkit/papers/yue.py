"""Yue, Yue and Qi: machines with warm spares, and a second repairer who takes N-policy vacations.

A plant runs ``operating`` units and keeps ``spares`` warm ones, which can fail while they wait. It is up
while at least ``required`` units work. The first repairer never leaves. The second takes one vacation after
another, until he ends one and finds ``threshold`` or more failed units. He then repairs until there are
fewer than that.

A state is ``(failed, present)``: the number of failed units, and 1 if the second repairer is back, else 0.
"""

from dataclasses import dataclass
from functools import cache
from math import inf
from numbers import Integral
from typing import Any

import reliabkit as rk
from reliabkit._values import Value
from reliabkit.results import LongRun

__all__ = ["Costs", "best_threshold", "measures", "system"]

_State = tuple[int, int]
_Row = tuple[_State, str, _State]

# The second item of a state: where the second repairer is.
_AWAY = 0
_BACK = 1


@dataclass(frozen=True, kw_only=True)
class Costs:
    """Costs per unit time. The defaults are those of the paper's example.

    Attributes
    ----------
    failed_unit, spare_unit : float
        For each failed unit (:math:`C_f`), and for each unit that waits as a spare (:math:`C_s`).
    first_busy, first_idle : float
        For the first repairer, while any unit is failed (:math:`C_b^1`) and while none is (:math:`C_I`).
    second_busy : float
        For the second repairer, while he is back (:math:`C_b^2`).
    vacation_reward : float
        What he earns elsewhere while he is away (:math:`C_V`).
    """

    failed_unit: float = 80
    spare_unit: float = 50
    first_busy: float = 70
    first_idle: float = 40
    second_busy: float = 60
    vacation_reward: float = 70


_PAPER_COSTS = Costs()


def system(
    *,
    threshold: int = 8,
    failure_rate: Value = 1.0,
    spare_failure_rate: Value = 2.0,
    first_repair: Value | rk.Distribution = 6.0,
    second_repair: Value | rk.Distribution = 12.0,
    vacation: Value | rk.Distribution = 4.0,
    operating: int = 10,
    spares: int = 6,
    required: int = 7,
    both_repair: bool = False,
) -> rk.Model:
    r"""Return the system of the paper's equations (1) to (9). The defaults are its base case.

    Parameters
    ----------
    threshold : int
        The number of failed units that brings the second repairer back (:math:`N`).
    failure_rate, spare_failure_rate : rate
        Of one operating unit (:math:`\lambda`), and of one warm spare (:math:`\alpha`).
    first_repair, second_repair : rate or distribution
        The two repairers' repair times (:math:`\mu_1`, :math:`\mu_2`).
    vacation : rate or distribution
        The length of one vacation (:math:`\theta`).
    operating, spares, required : int
        The units in full operation (:math:`m`), the spares (:math:`s`), and the fewest working units
        that keep the plant up (:math:`k`). It is down when :math:`L = m + s - k + 1` have failed.
    both_repair : bool
        In the paper's equations the first repairer stops while the second is back. In its prose he carries
        on: set this for that reading. He then keeps a lone failed unit to himself.

    Returns
    -------
    reliabkit.Model
        Its clocks are ``"first repair"``, ``"second repair"``, ``"vacation"``, and ``"failure 0"``,
        ``"failure 1"`` and so on, for the next failure when that many units have failed.

    Examples
    --------
    >>> round(rk.steady_state(system()).availability, 4)
    0.8591
    """
    limit = _limit(operating, spares, required)
    _require_count("threshold", threshold, 1, limit)
    clocks = {"first repair": first_repair, "second repair": second_repair, "vacation": vacation}
    for n in range(limit):
        running = min(operating, operating + spares - n)
        waiting = max(spares - n, 0)
        clocks[f"failure {n}"] = running * failure_rate + waiting * spare_failure_rate
    # The sums above would hide a small negative rate.
    _require_rate("failure_rate", failure_rate)
    _require_rate("spare_failure_rate", spare_failure_rate)

    transitions = _transitions(threshold, limit, both_repair)
    if hasattr(vacation, "cdf"):
        # A vacation that ends too soon is followed by another. An exponential one has no age to reset.
        transitions += [((n, _AWAY), "vacation", (n, _AWAY)) for n in range(threshold)]
    return rk.Model(transitions, initial=(0, _AWAY), down={(limit, _AWAY), (limit, _BACK)}, clocks=clocks)


def _transitions(threshold: int, limit: int, both_repair: bool) -> list[_Row]:
    """List the moves of equations (1) to (8), where n is the number of failed units."""
    rows = [((n, _AWAY), f"failure {n}", (n + 1, _AWAY)) for n in range(limit)]
    rows += [((n, _AWAY), "first repair", (n - 1, _AWAY)) for n in range(1, limit + 1)]
    for n in range(threshold, limit + 1):
        # The second repairer leaves when a repair takes the count below the threshold.
        repaired = (n - 1, _BACK if n > threshold else _AWAY)
        rows.append(((n, _AWAY), "vacation", (n, _BACK)))
        if n < limit:
            rows.append(((n, _BACK), f"failure {n}", (n + 1, _BACK)))
        if both_repair:
            rows.append(((n, _BACK), "first repair", repaired))
        if n > 1 or not both_repair:
            rows.append(((n, _BACK), "second repair", repaired))
    return rows


def measures(result: LongRun, *, spares: int = 6, costs: Costs = _PAPER_COSTS) -> dict[str, Value]:
    """Return the measures of the paper's Corollary 1, and its cost per unit time.

    Parameters
    ----------
    result
        What :func:`reliabkit.steady_state` or :func:`reliabkit.simulate` gives for :func:`system`.
    spares : int
        The number of spares that the system was built with.
    costs : Costs

    Returns
    -------
    dict
        ``"failed units"`` (:math:`L_f`), ``"spare units"`` (:math:`L_s`), ``"first busy"`` (:math:`P_b^1`,
        the probability that any unit is failed), ``"second busy"`` (:math:`P_b^2`), ``"availability"``
        (:math:`A`), ``"failure frequency"`` (:math:`M`) and ``"cost"`` (:math:`F`, equation (32)).

    Examples
    --------
    >>> round(measures(rk.steady_state(system()))["cost"], 2)
    655.55
    """

    def failed_units(state: _State) -> int:
        return state[0]

    def spare_units(state: _State) -> int:
        return max(spares - failed_units(state), 0)

    def first_busy(state: _State) -> bool:
        return failed_units(state) > 0

    def second_busy(state: _State) -> bool:
        return state[1] == _BACK

    def cost(state: _State) -> float:
        units = costs.failed_unit * failed_units(state) + costs.spare_unit * spare_units(state)
        first = costs.first_busy if first_busy(state) else costs.first_idle
        second = costs.second_busy if second_busy(state) else -costs.vacation_reward
        return units + first + second

    return {
        "failed units": result.reward(failed_units),
        "spare units": result.reward(spare_units),
        "first busy": result.probability(first_busy),
        "second busy": result.probability(second_busy),
        "availability": result.availability,
        "failure frequency": result.failure_frequency,
        "cost": result.reward(cost),
    }


def best_threshold(
    *,
    min_availability: float = 0.8,
    costs: Costs = _PAPER_COSTS,
    operating: int = 10,
    spares: int = 6,
    required: int = 7,
    **parameters: Any,
) -> rk.Design[int]:
    """Solve the paper's problem (33): find the cheapest threshold that keeps the availability up.

    Parameters
    ----------
    min_availability : float
        The least availability allowed (:math:`A_0`).
    costs : Costs
    operating, spares, required, **parameters
        Passed to :func:`system`. Every threshold from 1 to :math:`L` is tried.

    Returns
    -------
    reliabkit.Design
        Its ``choice`` is :math:`N^*`, and its ``value`` is :math:`F(N^*)`.

    Examples
    --------
    >>> best = best_threshold()
    >>> best.choice, round(best.value, 2)
    (2, 619.88)
    """

    @cache  # The cost and the constraint share a solution, which nearly halves the time.
    def measures_at(threshold: int) -> dict[str, Value]:
        model = system(
            threshold=threshold, operating=operating, spares=spares, required=required, **parameters
        )
        return measures(rk.steady_state(model), spares=spares, costs=costs)

    return rk.best_design(
        lambda threshold: measures_at(threshold)["cost"],
        range(1, _limit(operating, spares, required) + 1),
        constraint=lambda threshold: measures_at(threshold)["availability"] >= min_availability,
    )


def _limit(operating: int, spares: int, required: int) -> int:
    """Give L, the number of failed units at which the plant is down."""
    _require_count("operating", operating, 1)
    _require_count("spares", spares, 0)
    _require_count("required", required, 1, operating)
    return operating + spares - required + 1


def _require_count(name: str, value: object, low: int, high: int | None = None) -> None:
    ceiling = inf if high is None else high
    if isinstance(value, Integral) and low <= int(value) <= ceiling:
        return
    span = f"{low} or more" if high is None else f"from {low} to {high}"
    raise rk.ModelError(f"{name} must be a whole number, {span}; got {value!r}")


def _require_rate(name: str, rate: Value) -> None:
    """Refuse what a model would refuse as a clock, in the same words."""
    rk.Model([(0, name, 1)], initial=0, clocks={name: rate})

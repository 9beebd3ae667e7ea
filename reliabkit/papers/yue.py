"""Yue, Yue and Qi: machines with warm spares, and a second repairer who takes N-policy vacations.

A plant runs ``operating`` units and keeps ``spares`` warm ones, which can fail while they wait. It is up
while at least ``required`` units work. The first repairer never leaves. The second takes one vacation after
another, until he ends one and finds ``threshold`` or more failed units. He then repairs until there are
fewer than that.

A state is ``(failed, present)``: the number of failed units, and 1 if the second repairer is back, else 0.
"""

from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import Any

import reliabkit as rk

__all__ = ["Costs", "best_threshold", "measures", "system"]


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
    failure_rate: Any = 1.0,
    spare_failure_rate: Any = 2.0,
    first_repair: Any = 6.0,
    second_repair: Any = 12.0,
    vacation: Any = 4.0,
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
    _count("threshold", threshold, 1, limit)
    clocks = {"first repair": first_repair, "second repair": second_repair, "vacation": vacation}
    for n in range(limit):
        running, waiting = min(operating, operating + spares - n), max(spares - n, 0)
        clocks[f"failure {n}"] = running * failure_rate + waiting * spare_failure_rate
    for name, rate in (("failure_rate", failure_rate), ("spare_failure_rate", spare_failure_rate)):
        # The sums above would hide a small negative rate.
        rk.Model([(0, name, 1)], initial=0, clocks={name: rate})

    transitions = [((n, 0), f"failure {n}", (n + 1, 0)) for n in range(limit)]
    transitions += [((n, 0), "first repair", (n - 1, 0)) for n in range(1, limit + 1)]
    for n in range(threshold, limit + 1):
        repaired = (n - 1, int(n > threshold))
        transitions.append(((n, 0), "vacation", (n, 1)))
        if n < limit:
            transitions.append(((n, 1), f"failure {n}", (n + 1, 1)))
        if both_repair:
            transitions.append(((n, 1), "first repair", repaired))
        if n > 1 or not both_repair:
            transitions.append(((n, 1), "second repair", repaired))
    if hasattr(vacation, "cdf"):
        # A vacation that ends too soon is followed by another. An exponential one has no age to reset.
        transitions += [((n, 0), "vacation", (n, 0)) for n in range(threshold)]
    return rk.Model(transitions, initial=(0, 0), down={(limit, 0), (limit, 1)}, clocks=clocks)


def measures(result: Any, *, spares: int = 6, costs: Costs = _PAPER_COSTS) -> dict[str, Any]:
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

    def cost(state: tuple[int, int]) -> float:
        failed, present = state
        return (
            costs.failed_unit * failed
            + costs.spare_unit * max(spares - failed, 0)
            + (costs.first_busy if failed else costs.first_idle)
            + (costs.second_busy if present else -costs.vacation_reward)
        )

    return {
        "failed units": result.reward(lambda state: state[0]),
        "spare units": result.reward(lambda state: max(spares - state[0], 0)),
        "first busy": result.probability(lambda state: state[0] > 0),
        "second busy": result.probability(lambda state: state[1] == 1),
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

    @cache
    def at(threshold: int) -> dict[str, Any]:
        model = system(
            threshold=threshold, operating=operating, spares=spares, required=required, **parameters
        )
        return measures(rk.steady_state(model), spares=spares, costs=costs)

    return rk.best_design(
        lambda threshold: at(threshold)["cost"],
        range(1, _limit(operating, spares, required) + 1),
        constraint=lambda threshold: at(threshold)["availability"] >= min_availability,
    )


def _limit(operating: int, spares: int, required: int) -> int:
    _count("operating", operating, 1)
    _count("spares", spares, 0)
    _count("required", required, 1, operating)
    return operating + spares - required + 1


def _count(name: str, value: Any, low: int, high: int | None = None) -> None:
    if not isinstance(value, Integral) or int(value) < low or (high is not None and int(value) > high):
        span = f"{low} or more" if high is None else f"from {low} to {high}"
        raise rk.ModelError(f"{name} must be a whole number, {span}; got {value!r}")

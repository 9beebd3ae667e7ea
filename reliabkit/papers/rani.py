"""Rani and Preeti: a cold standby pair with degradation, inspection and preventive maintenance.

A repaired unit comes back degraded. A failed degraded unit is inspected, and then repaired or replaced
by a new one. While both units are new they take turns at preventive maintenance. An ordinary server
maintains and repairs new units, an expert inspects and repairs degraded ones, and one job is done at
a time. The states keep the paper's numbers, and `STATES` describes them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

import reliabkit as rk
from reliabkit._values import Value
from reliabkit.results import LongRun, Measures

__all__ = ["BUSY", "RATES", "STATES", "Costs", "measures", "profit", "system", "weibull_system"]

#: What the two units are doing in each state.
STATES = {
    0: ("new, operating", "new, on standby"),
    1: ("new, operating", "maintenance"),
    2: ("new, waiting", "maintenance"),
    3: ("new, operating", "new repair"),
    4: ("new, operating", "degraded, on standby"),
    5: ("new, waiting", "new repair"),
    6: ("degraded, operating", "new repair"),
    7: ("degraded, operating", "degraded, on standby"),
    8: ("degraded, waiting", "new repair"),
    9: ("degraded, operating", "inspection"),
    10: ("degraded, operating", "degraded repair"),
    11: ("degraded, waiting", "degraded repair"),
    12: ("degraded, waiting", "inspection"),
    13: ("degraded, waiting", "degraded repair"),
    14: ("new, operating", "inspection"),
    15: ("new, waiting", "inspection"),
    16: ("new, waiting", "degraded repair"),
    17: ("new, operating", "degraded repair"),
    18: ("new, waiting", "degraded repair"),
}


def _states_with(job: str) -> frozenset[int]:
    return frozenset(state for state, units in STATES.items() if job in units)


#: The states in which each job is being done: the ordinary server's two, then the expert's two.
BUSY = {job: _states_with(job) for job in ("new repair", "maintenance", "degraded repair", "inspection")}
#: The rates of the first row and column of the paper's tables, by the keywords of `system`.
RATES = {
    "new_life": 0.01,
    "degraded_life": 0.13,
    "new_repair": 0.21,
    "degraded_repair": 0.27,
    "maintenance": 2.5,
    "maintenance_due": 10.0,
    "inspection": 20.0,
}


@dataclass(frozen=True, kw_only=True)
class Costs:
    """The five prices of equation (18). The paper gives no values: the defaults are this book's own.

    Attributes
    ----------
    revenue
        Per unit of up time (C₁).
    ordinary_time, expert_time
        Per unit of time that each server is busy (C₂ and C₃).
    ordinary_visit, expert_visit
        Per visit for each of that server's two jobs, as `measures` counts them (C₄ and C₅).

    Examples
    --------
    >>> Costs(expert_visit=150).by_job()["inspection"]
    (500, 150)
    """

    revenue: Value = 4000
    ordinary_time: Value = 200
    expert_time: Value = 500
    ordinary_visit: Value = 50
    expert_visit: Value = 100

    def by_job(self) -> dict[str, tuple[Value, Value]]:
        """Return each job's cost per unit of time and per visit."""
        ordinary = (self.ordinary_time, self.ordinary_visit)
        expert = (self.expert_time, self.expert_visit)
        return {
            "new repair": ordinary,
            "maintenance": ordinary,
            "degraded repair": expert,
            "inspection": expert,
        }


_OUR_COSTS = Costs()


def system(
    *,
    new_life: Value | rk.Distribution = RATES["new_life"],
    degraded_life: Value | rk.Distribution = RATES["degraded_life"],
    new_repair: Value | rk.Distribution = RATES["new_repair"],
    degraded_repair: Value | rk.Distribution = RATES["degraded_repair"],
    maintenance: Value | rk.Distribution = RATES["maintenance"],
    maintenance_due: Value | rk.Distribution = RATES["maintenance_due"],
    inspection: Value | rk.Distribution = RATES["inspection"],
    repairable: Value = 0.6,
    keep_age: bool = False,
    priority: bool = True,
) -> rk.Model:
    """Build the paper's 19-state system.

    Each of the seven times is a distribution, or a rate: a number, an array, a fraction or a symbol.

    Parameters
    ----------
    new_life, degraded_life
        The time for which a new or a degraded unit operates before it fails (λ and λ₁).
    new_repair, degraded_repair
        The time to repair a unit that was new or degraded when it failed (r and r₁).
    maintenance
        The time that preventive maintenance takes (r₂). It leaves the unit as good as new.
    maintenance_due
        The time until maintenance falls due, counted while both units are new and ready (w).
    inspection
        The time to inspect a failed degraded unit (θ).
    repairable
        The chance that the inspection leads to a repair and not to a replacement (p).
    keep_age
        The paper's method starts the operating unit's life afresh whenever a job on the other unit
        ends, and so does the default. With True a unit keeps its age until it fails or is maintained.
        It doesn't age on standby, so a degraded unit that gives way to a replacement (9 → 4) has its
        life paused in state 4, and resumes it in state 6. Nothing else is paused: jobs are never
        interrupted, and the time until maintenance starts afresh in state 0, as in the paper.
    priority
        Whether a replacement takes over at once from a degraded unit, as in the paper. If not, it
        stands by in a twentieth state, 19, until the degraded unit fails.

    Returns
    -------
    Model
        With a clock for each time, named as its keyword is, with a space for the underscore.

    Examples
    --------
    >>> print(f"{rk.steady_state(system()).availability:.6f}, {rk.mtsf(system()):.3f}")
    0.970345, 137.471
    >>> dict(system(keep_age=True).paused)
    {'degraded life': frozenset({4})}
    """
    p = repairable
    q = 1 - p
    lives = ("new life", "degraded life")
    afresh = () if keep_age else lives
    after_replacement = 4 if priority else 19
    out_of_19 = [] if priority else [(19, "degraded life", 14)]
    return rk.Model(
        [
            (0, "maintenance due", 1, lives),  # the standby unit takes over
            (0, "new life", 3),
            (1, "maintenance", 0, afresh),
            (1, "new life", 2),
            (2, "maintenance", 3),
            (3, "new repair", 4, afresh),
            (3, "new life", 5),
            (4, "new life", 6),
            (5, "new repair", 6),
            (6, "new repair", 7, afresh),
            (6, "degraded life", 8),
            (7, "degraded life", 9),
            (8, "new repair", 9),
            (9, "inspection", {10: p, after_replacement: q}, afresh),
            (9, "degraded life", 12),
            (10, "degraded repair", 7, afresh),
            (10, "degraded life", 11),
            (11, "degraded repair", 9),
            (12, "inspection", {13: p, 14: q}),
            (13, "degraded repair", 9),
            (14, "inspection", {17: p, 0: q}, afresh),
            (14, "new life", 15),
            (15, "inspection", {16: p, 3: q}),
            (16, "degraded repair", 6),
            (17, "degraded repair", 4, afresh),
            (17, "new life", 18),
            (18, "degraded repair", 6),
            *out_of_19,
        ],
        initial=0,
        down={state for state, (first, _) in STATES.items() if first.endswith("waiting")},
        clocks={
            "new life": new_life,
            "degraded life": degraded_life,
            "new repair": new_repair,
            "degraded repair": degraded_repair,
            "maintenance": maintenance,
            "maintenance due": maintenance_due,
            "inspection": inspection,
        },
        # State 4 is the only one in which a unit that has operated stands by.
        paused={"degraded life": {4}} if keep_age else None,
    )


def weibull_system(
    shape: Value, *, repairable: Value = 0.6, keep_age: bool = False, **rates: Value
) -> rk.Model:
    """Build the system of the paper's section 10, in which all seven times are Weibull with one shape.

    A time with rate parameter λ survives to t with probability exp(−(λt)ᵏ), so its scale is 1/λ.

    Parameters
    ----------
    shape
        The common shape (k): 1 gives exponential times and 2 gives Rayleigh times.
    repairable, keep_age
        As in `system`. With `keep_age`, clocks of different ages race, and the solvers fit stages to them.
        At a shape as small as 0.5 they may need a looser tolerance, such as ``rtol=1e-5``.
    **rates
        Rate parameters to use in place of those in `RATES`.

    Raises
    ------
    ModelError
        If a rate is not one of the seven, or is not positive.

    Examples
    --------
    >>> print(f"{rk.steady_state(weibull_system(2)).availability:.4f}")
    0.9900
    >>> print(f"{rk.steady_state(weibull_system(2, keep_age=True)).availability:.4f}")
    0.9893
    """
    for name, rate in rates.items():
        if name not in RATES:
            raise rk.ModelError(f"unknown rate {name!r}: choose from {', '.join(RATES)}")
        if not np.all(np.greater(rate, 0)):
            raise rk.ModelError(f"{name} must be positive, as the Weibull scale is its reciprocal")
    rates = RATES | rates
    times: dict[str, Any] = {name: rk.Weibull(shape=shape, scale=1 / rate) for name, rate in rates.items()}
    return system(**times, repairable=repairable, keep_age=keep_age)


def measures(result: LongRun, costs: Costs = _OUR_COSTS) -> dict[str, Value]:
    """Return the long-run measures of the paper's sections 6 to 9.

    A busy period is the share of time spent on a job. A visit for a job begins when the system enters
    that job's states from outside them, so jobs of one kind done back to back make one visit.

    Parameters
    ----------
    result
        From `steady_state` or `simulate`.
    costs
        As in `profit`.

    Returns
    -------
    dict
        ``"availability"``, then ``"busy: <job>"`` and ``"visits: <job>"`` for each job in `BUSY`,
        then ``"profit"``.

    Examples
    --------
    >>> print(f"{measures(rk.steady_state(system()))['busy: new repair']:.4f}")
    0.0388
    """
    return {
        "availability": result.availability,
        **{f"busy: {job}": result.probability(states) for job, states in BUSY.items()},
        **{f"visits: {job}": result.entry_rate(states) for job, states in BUSY.items()},
        "profit": profit(result, costs),
    }


def profit(result: Measures, costs: Costs = _OUR_COSTS) -> Value:
    """Return the revenue less the cost of both servers' time and visits: equation (18).

    Parameters
    ----------
    result
        From `steady_state` or `simulate`, for the profit per unit time, or from `transient`, for the
        profit over (0, t).
    costs
        The paper gives none, so the default is this book's own.

    Examples
    --------
    >>> print(f"{profit(rk.steady_state(system())):.0f}")
    3846
    """
    prices = costs.by_job()
    return result.profit(
        revenue=costs.revenue,
        time_costs=[(BUSY[job], per_time) for job, (per_time, _) in prices.items()],
        entry_costs=[(BUSY[job], per_visit) for job, (_, per_visit) in prices.items()],
    )

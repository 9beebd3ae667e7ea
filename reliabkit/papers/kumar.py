"""Kumar, Malik and Nandal: two unlike units, and a repairer who can fail.

A main unit works while a duplicate waits in cold standby. Once the duplicate has taken over it runs
until it fails, and it is always repaired first. The one repairer can fail, but only while mending
the main unit, and then needs treatment.

The paper does not say in words what becomes of an interrupted repair. In its equations the repair
starts again with a newly drawn time, and so it does here by default. A repair that resumes
(``resume=True``) is this package's own variant.

The paper's text gives no parameter values and no costs. The defaults here are this package's own.
"""

from __future__ import annotations

from dataclasses import dataclass

from reliabkit._values import Value
from reliabkit.distributions import Distribution
from reliabkit.model import Model
from reliabkit.results import LongRun, Measures

__all__ = [
    "DOWN",
    "DUPLICATE_BUSY",
    "INTERRUPTED",
    "MAIN_BUSY",
    "STATES",
    "Costs",
    "measures",
    "profit",
    "system",
]

#: What the main unit, the duplicate and the repairer are doing in each of the paper's states.
STATES = {
    0: ("working", "standby", "idle"),
    1: ("in repair", "working", "repairing"),
    2: ("standby", "working", "idle"),
    3: ("working", "in repair", "repairing"),
    4: ("waiting", "working", "in treatment"),
    5: ("waiting", "in repair", "repairing"),
    6: ("waiting", "repair continues", "repairing"),
    7: ("waiting", "in repair", "repairing"),
    8: ("waiting", "waiting", "treatment continues"),
}
#: The states in which neither unit works.
DOWN = frozenset({5, 6, 7, 8})
#: The states in which the main unit is being repaired.
MAIN_BUSY = frozenset({1})
#: The states in which the duplicate is being repaired.
DUPLICATE_BUSY = frozenset({3, 5, 6, 7})
#: The states in which the main unit waits with its repair part done. In state 6 it has not begun.
INTERRUPTED = frozenset({4, 5, 7, 8})


@dataclass(frozen=True, kw_only=True)
class Costs:
    """The prices in the paper's equation (7). It states none, so the defaults are illustrative.

    Parameters
    ----------
    revenue
        Earned per unit of up time (K₀).
    main_repair_time, duplicate_repair_time
        Paid per unit of time spent repairing each unit (K₁, K₂).
    main_repair, duplicate_repair
        Paid for each completed repair (K₃, K₄).
    treatment
        Paid for each treatment of the repairer (K₅).

    Examples
    --------
    >>> Costs(main_repair=1000).revenue
    100
    """

    revenue: Value = 100
    main_repair_time: Value = 40
    duplicate_repair_time: Value = 20
    main_repair: Value = 150
    duplicate_repair: Value = 60
    treatment: Value = 200


def system(
    *,
    main_failure_rate: Value = 0.05,
    duplicate_failure_rate: Value = 0.1,
    repairer_failure_rate: Value = 0.2,
    main_repair: Value | Distribution = 1.0,
    duplicate_repair: Value | Distribution = 2.0,
    treatment: Value | Distribution = 0.5,
    resume: bool = False,
) -> Model:
    """Build the nine-state model, with the states numbered as in the paper.

    Parameters
    ----------
    main_failure_rate, duplicate_failure_rate
        Failure rates of the two units while they work (r₁, r₂).
    repairer_failure_rate
        Failure rate of the repairer while repairing the main unit (λ).
    main_repair, duplicate_repair, treatment
        Each a distribution (the densities g, h, a) or a rate (α, β, γ).
    resume
        Whether an interrupted repair of the main unit carries on where it stopped, its clock being
        paused in the states `INTERRUPTED`. If not, it starts again with a newly drawn time, as in
        the paper's equations. The two are the same for an exponential repair. With constant failure
        rates, the long-run measures of a resumed repair depend only on its mean, but the MTSF
        depends on its shape too.

    Returns
    -------
    Model
        Its clocks are ``"main fails"``, ``"duplicate fails"``, ``"repairer fails"``,
        ``"main repair"``, ``"duplicate repair"`` and ``"treatment"``.

    Examples
    --------
    >>> import reliabkit as rk
    >>> print(f"{rk.mtsf(system()):.2f}")
    218.66

    A repair of fixed length loses work at each interruption, unless it resumes:

    >>> for resume in (False, True):
    ...     model = system(main_repair=rk.Deterministic(value=1), resume=resume)
    ...     print(f"{rk.mtsf(model):.1f} {rk.steady_state(model).unavailability:.5f}")
    195.4 0.00529
    208.2 0.00462
    """
    return Model(
        [
            (0, "main fails", 1),
            (1, "main repair", 2),
            (1, "repairer fails", 4),
            (1, "duplicate fails", 5),
            (2, "duplicate fails", 3),
            (3, "duplicate repair", 0),
            (3, "main fails", 6),
            (4, "treatment", 1),
            (4, "duplicate fails", 8),
            (5, "duplicate repair", 1),
            (6, "duplicate repair", 1),
            (7, "duplicate repair", 1),
            (8, "treatment", 7),
        ],
        initial=0,
        down=DOWN,
        clocks={
            "main fails": main_failure_rate,
            "duplicate fails": duplicate_failure_rate,
            "repairer fails": repairer_failure_rate,
            "main repair": main_repair,
            "duplicate repair": duplicate_repair,
            "treatment": treatment,
        },
        paused={"main repair": INTERRUPTED} if resume else None,
    )


def profit(result: Measures, costs: Costs | None = None) -> Value:
    """Give the profit of equation (7): revenue, less the costs of repair time, repairs and treatments.

    Parameters
    ----------
    result
        What ``steady_state`` or ``simulate`` returns for `system`, for the profit per unit time; or
        what ``transient`` returns, for the profit over (0, t).
    costs
        The prices; ``Costs()`` if left out.

    Examples
    --------
    >>> import reliabkit as rk
    >>> print(f"{profit(rk.steady_state(system())):.2f}")
    89.71
    """
    costs = costs or Costs()
    return result.profit(
        revenue=costs.revenue,
        time_costs=[(MAIN_BUSY, costs.main_repair_time), (DUPLICATE_BUSY, costs.duplicate_repair_time)],
        event_costs={
            "main repair": costs.main_repair,
            "duplicate repair": costs.duplicate_repair,
            "treatment": costs.treatment,
        },
    )


def measures(result: LongRun, costs: Costs | None = None) -> dict[str, Value]:
    """Collect the paper's seven long-run measures.

    Parameters
    ----------
    result
        What ``steady_state`` or ``simulate`` returns for `system`.
    costs
        The prices for the profit; ``Costs()`` if left out.

    Returns
    -------
    dict
        ``availability`` (A₀); ``main_busy`` and ``duplicate_busy``, the shares of time spent repairing
        each unit (B₀ᴹ, B₀ᴰ); ``main_repairs``, ``duplicate_repairs`` and ``treatments``, completed per
        unit time (R₀ᴹ, R₀ᴰ, T₀ᴿ); and ``profit`` (P).

    Examples
    --------
    >>> import reliabkit as rk
    >>> print(f"{measures(rk.steady_state(system()))['duplicate_repairs']:.4f}")
    0.0360
    """
    return {
        "availability": result.availability,
        "main_busy": result.probability(MAIN_BUSY),
        "duplicate_busy": result.probability(DUPLICATE_BUSY),
        "main_repairs": result.event_rate("main repair"),
        "duplicate_repairs": result.event_rate("duplicate repair"),
        "treatments": result.event_rate("treatment"),
        "profit": profit(result, costs),
    }

"""Andalib and Sarkar (2022): cold spares, a regular repairer and a visiting expert.

One unit operates and the spares wait on cold standby. A failed unit goes to the regular repairer.
The expert is called when his patience time runs out or the system goes down. She then repairs a
single unit (policy ``"SRE"``), or stays while any unit waits (``"MRE"``).

The paper's tables cover six systems: both policies, with one spare and one repair facility, two
spares and one facility, or two spares and two facilities.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from reliabkit._values import Value
from reliabkit.distributions import Distribution
from reliabkit.errors import ModelError
from reliabkit.measures import steady_state
from reliabkit.model import Model
from reliabkit.results import LongRun

__all__ = ["UNITS", "Costs", "busy_states", "cut_off", "measures", "system"]

#: What the units are doing in each state, by ``(spares, facilities)``: operating (p), on standby
#: (s), with the regular repairer (r), with him past his patience time (R), with the expert (e), or
#: waiting (w). The nine states of ``(2, 2)`` are numbered as in the paper.
UNITS = {
    (1, 1): {1: "ps", 2: "rp", 3: "ep", 4: "ew"},
    (2, 1): {1: "pss", 2: "rps", 3: "eps", 4: "rwp", 5: "ewp", 6: "eww"},
    (2, 2): {1: "pss", 2: "rps", 3: "eps", 4: "rwp", 5: "erp", 6: "eRp", 7: "erw", 8: "erw", 9: "eRw"},
}

_LIFE = "life"
_PATIENCE = "patience"
_REGULAR = "regular repair"
_EXPERT = "expert repair"

# A transition: its source, its clock, its target, and any clocks that it restarts.
_Row = tuple[int, str, int] | tuple[int, str, int, tuple[str, ...]]

# The clocks that restart when the regular repairer goes straight on to another unit.
_NEXT_UNIT = (_PATIENCE, _REGULAR)

_FIRST_FAILURE: list[_Row] = [
    (1, _LIFE, 2),
    (2, _REGULAR, 1),
    (2, _PATIENCE, 3),
    (2, _LIFE, 4),
    (3, _EXPERT, 1),
]

_EITHER_POLICY: dict[tuple[int, int], list[_Row]] = {
    (1, 1): [*_FIRST_FAILURE, (3, _LIFE, 4)],
    (2, 1): [
        *_FIRST_FAILURE,
        (3, _LIFE, 5),
        (4, _REGULAR, 2, _NEXT_UNIT),
        (4, _PATIENCE, 5),
        (4, _LIFE, 6),
        (5, _LIFE, 6),
    ],
    (2, 2): [
        *_FIRST_FAILURE,
        (3, _LIFE, 5),
        (4, _REGULAR, 2, _NEXT_UNIT),
        (4, _PATIENCE, 5, _NEXT_UNIT),
        (4, _LIFE, 7),
        (5, _EXPERT, 2),
        (5, _REGULAR, 3),
        (5, _PATIENCE, 6),
        (5, _LIFE, 8),
        (6, _EXPERT, 3),
        (6, _REGULAR, 3),
        (6, _LIFE, 9),
        (7, _REGULAR, 5, _NEXT_UNIT),
        (7, _PATIENCE, 9),
        (8, _REGULAR, 5, _NEXT_UNIT),
        (8, _PATIENCE, 9),
        (9, _EXPERT, 5, _NEXT_UNIT),
        (9, _REGULAR, 5, _NEXT_UNIT),
    ],
}

# The policies differ only when the expert finishes while a unit waits: she stays, or she leaves.
_BY_POLICY: dict[tuple[int, int], dict[str, list[_Row]]] = {
    (1, 1): {"MRE": [(4, _EXPERT, 3)], "SRE": [(4, _EXPERT, 2)]},
    (2, 1): {"MRE": [(5, _EXPERT, 3), (6, _EXPERT, 5)], "SRE": [(5, _EXPERT, 2), (6, _EXPERT, 4)]},
    (2, 2): {"MRE": [(7, _EXPERT, 5), (8, _EXPERT, 5)], "SRE": [(7, _EXPERT, 4), (8, _EXPERT, 4)]},
}


@dataclass(frozen=True, kw_only=True)
class Costs:
    """Income and charges. The defaults are those of the paper's Table 1.

    Parameters
    ----------
    revenue
        Revenue less operating cost, per unit of up time (R_p - C_p).
    regular_cost, expert_cost
        Each repairer's pay per unit of time at work (C_r and C_e).
    visit_cost
        The charge for each arrival of the expert (C_l).

    Examples
    --------
    >>> Costs(expert_cost=8)
    Costs(revenue=20, regular_cost=1, expert_cost=8, visit_cost=3)
    """

    revenue: Value = 20
    regular_cost: Value = 1
    expert_cost: Value = 5
    visit_cost: Value = 3


def system(
    *,
    policy: str = "MRE",
    spares: int = 2,
    facilities: int = 2,
    life: Value | Distribution = 0.5,
    patience: Value | Distribution = 0.3,
    regular_repair: Value | Distribution = 0.35,
    expert_repair: Value | Distribution = 0.75,
) -> Model:
    """Build one of the paper's six systems. The defaults are those of its Table 1.

    Parameters
    ----------
    policy
        ``"MRE"`` (multiple repair by the expert) or ``"SRE"`` (single repair).
    spares, facilities
        S and RF: 1 and 1, 2 and 1, or 2 and 2.
    life, patience, regular_repair, expert_repair
        Each is a **rate** (λ, α, β and γ) or a distribution (of X, T, Y and Z). The patience time
        starts afresh whenever the regular repairer takes a unit.

    Returns
    -------
    Model
        Its states are the integers of `UNITS`, and it starts in state 1, with every unit good.

    Examples
    --------
    >>> import reliabkit as rk
    >>> print(f"{rk.steady_state(system()).availability:.4f}")
    0.8964
    """
    if policy not in ("MRE", "SRE"):
        raise ModelError(f"policy must be 'MRE' or 'SRE', not {policy!r}.")
    size = (spares, facilities)
    if size not in list(UNITS):
        raise ModelError(
            f"The paper has no system with spares={spares!r} and facilities={facilities!r}. Choose "
            "1 and 1, 2 and 1, or 2 and 2, or use reliabkit.papers.andalib_extended.system."
        )
    return Model(
        _EITHER_POLICY[size] + _BY_POLICY[size][policy],
        initial=1,
        down={state for state, units in UNITS[size].items() if "p" not in units},
        clocks={_LIFE: life, _PATIENCE: patience, _REGULAR: regular_repair, _EXPERT: expert_repair},
    )


def busy_states(model: Model, repairer: str) -> set[Hashable]:
    """Find the states in which the ``"regular"`` or the ``"expert"`` repairer is at work.

    Examples
    --------
    >>> sorted(busy_states(system(), "expert"))
    [3, 5, 6, 7, 8, 9]
    """
    if repairer not in ("regular", "expert"):
        raise ModelError(f"repairer must be 'regular' or 'expert', not {repairer!r}.")
    clocks = [name for name in model.clocks if name.startswith(f"{repairer} repair")]
    return {move.source for move in model.transitions if move.event in clocks}


def measures(model: Model, costs: Costs | None = None, *, result: LongRun | None = None) -> dict[str, Value]:
    """Give the long-run measures of a system.

    Profit per unit time is ω = A (R_p - C_p) - Θ_r C_r - Θ_e C_e - ν C_l. Here ν counts every
    arrival of the expert: each move from a state without her to a state with her.

    Parameters
    ----------
    model
        A model from `system`, or from `reliabkit.papers.andalib_extended.system`.
    costs
        Table 1's by default.
    result
        A simulation of `model`, to get estimates. By default the model is solved without simulation.

    Returns
    -------
    dict
        ``"availability"`` (A), ``"regular busy"`` (Θ_r), ``"expert busy"`` (Θ_e), ``"visits"`` (ν)
        and ``"profit"`` (ω).

    Examples
    --------
    >>> print(f"{measures(system(policy='SRE'))['profit']:.3f}")
    14.950
    """
    costs = Costs() if costs is None else costs
    result = steady_state(model) if result is None else result
    regular = busy_states(model, "regular")
    expert = busy_states(model, "expert")
    return {
        "availability": result.availability,
        "regular busy": result.probability(regular),
        "expert busy": result.probability(expert),
        "visits": result.entry_rate(expert),
        "profit": result.profit(
            revenue=costs.revenue,
            time_costs=[(regular, costs.regular_cost), (expert, costs.expert_cost)],
            entry_costs=[(expert, costs.visit_cost)],
        ),
    }


def cut_off(costs: Costs | None = None, **parameters: Any) -> Value:
    """Find the expert's pay C_e at which the two policies earn the same.

    Each policy's profit is a straight line in C_e with slope -Θ_e, so no search is needed.

    Parameters
    ----------
    costs
        Table 1's by default. The answer does not depend on their `expert_cost`.
    **parameters
        Arguments of `system`, other than `policy`.

    Examples
    --------
    >>> print(f"{cut_off():.3f}")
    17.021
    """
    costs = Costs() if costs is None else costs
    mre = measures(system(policy="MRE", **parameters), costs)
    sre = measures(system(policy="SRE", **parameters), costs)
    extra_profit = mre["profit"] - sre["profit"]
    extra_expert_time = mre["expert busy"] - sre["expert busy"]
    return costs.expert_cost + extra_profit / extra_expert_time

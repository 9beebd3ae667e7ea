"""Andalib and Sarkar's own calculation, slips included. Not for use as a model.

The paper charges the expert's visits at the rate 1/τ, where τ is the mean length of a cycle from
state 2 back to state 2 by way of a visit. Under SRE a cycle can hold several visits (erratum A1),
and the recursions (16) give a longer time than that cycle's (A2).

The printed formulas take the paper's P_ij as ``p[i, j]`` and its μ_i as ``mu[i]``, numbers or
symbols, as `jump_chain` gives them.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from reliabkit._values import Value
from reliabkit.model import Model
from reliabkit.papers import andalib

__all__ = [
    "cut_off",
    "cycle_length",
    "equation_1",
    "equation_4",
    "equation_5",
    "equation_7",
    "equation_8",
    "equation_11",
    "equation_14",
    "equation_17",
    "jump_chain",
    "profit",
]

# P_ij by the pair (i, j), and any quantity that has a value for each state.
_Jumps = Mapping[tuple[int, int], Value]
_ByState = Mapping[int, Value]


def jump_chain(model: Model) -> tuple[dict[Any, Value], dict[Any, Value]]:
    """Give the jump probabilities P_ij and the mean sojourn times μ_i of an exponential model.

    Examples
    --------
    >>> p, mu = jump_chain(andalib.system())
    >>> print(f"{p[3, 1]:.1f} {mu[3]:.1f}")
    0.6 0.8
    """
    rates = model.generator()
    place = {state: k for k, state in enumerate(model.states)}
    mu = {i: -1 / rates[k, k] for i, k in place.items()}
    p = {}
    for i, j in product(place, repeat=2):
        p[i, j] = 0 if i == j else rates[place[i], place[j]] * mu[i]
    return p, mu


def cycle_length(model: Model, *, as_printed: bool = True) -> float:
    """Solve the paper's recursions for the mean cycle length τ, in any of its six systems.

    For two facilities these are (9), (10), (12) and (13) under MRE, and (16) under SRE. The paper
    gives none for one facility, so the same scheme is applied to those states.

    Parameters
    ----------
    model
        A model from `reliabkit.papers.andalib.system`, with numbers for rates.
    as_printed
        As printed, the move from state 4 to state 2 always starts the cycle again (erratum A2).
        With ``False`` it ends a cycle in which the expert has already come, as the paper's
        definition of τ requires.

    Examples
    --------
    >>> sre = andalib.system(policy="SRE")
    >>> print(f"{cycle_length(sre):.3f} {cycle_length(sre, as_printed=False):.3f}")
    7.602 6.618
    """
    p, mu = jump_chain(model)
    expert = andalib.busy_states(model, "expert")
    # One unknown, the time left in the cycle, for each state before a visit and each after one.
    # Each is the stay μ_i, plus P_ij times the time left from every state j that does not end the cycle.
    unknowns = [(state, False) for state in model.states] + [(state, True) for state in model.states]
    matrix = np.eye(len(unknowns))
    for row, (source, visited) in enumerate(unknowns):
        for target in model.states:
            visited_after = visited or target in expert
            if as_printed and target == 4 and target not in expert:
                visited_after = False  # Erratum A2: state 4 forgets the visit.
            ends_cycle = visited_after and target == 2
            if not ends_cycle:
                column = unknowns.index((target, visited_after))
                matrix[row, column] -= p[source, target]
    stays = [mu[state] for state, _ in unknowns]
    time_left = np.linalg.solve(matrix, stays)
    start = unknowns.index((2, False))
    return float(time_left[start])


def profit(model: Model, costs: andalib.Costs | None = None, *, as_printed: bool = True) -> float:
    """Evaluate equation (2), which charges one visit for each cycle of `cycle_length`.

    Examples
    --------
    >>> print(f"{profit(andalib.system(policy='SRE')):.3f}")
    15.143
    """
    costs = andalib.Costs() if costs is None else costs
    values = andalib.measures(model)
    return float(
        values["availability"] * costs.revenue
        - values["regular busy"] * costs.regular_cost
        - values["expert busy"] * costs.expert_cost
        - costs.visit_cost / cycle_length(model, as_printed=as_printed)
    )


def cut_off(costs: andalib.Costs | None = None, *, as_printed: bool = True, **parameters: Any) -> float:
    """Find the expert's pay C_e at which equation (2) gives the two policies the same profit.

    Examples
    --------
    >>> print(f"{cut_off():.3f}")
    8.898
    """
    costs = andalib.Costs() if costs is None else costs
    mre = andalib.system(policy="MRE", **parameters)
    sre = andalib.system(policy="SRE", **parameters)
    extra_profit = profit(mre, costs, as_printed=as_printed) - profit(sre, costs, as_printed=as_printed)
    extra_expert_time = andalib.measures(mre)["expert busy"] - andalib.measures(sre)["expert busy"]
    return float(costs.expert_cost + extra_profit / extra_expert_time)


def equation_1(theta: _ByState) -> Value:
    """Give the printed availability, from the fractions of time θ_k.

    Examples
    --------
    >>> equation_1({7: 0.125, 8: 0.0625, 9: 0.0625})
    0.75
    """
    return 1 - theta[7] - theta[8] - theta[9]


def equation_4(
    *, life: Value, patience: Value, regular_repair: Value, expert_repair: Value
) -> dict[int, Value]:
    """Give the printed mean sojourn times of the nine states, from the rates λ, α, β and γ.

    Examples
    --------
    >>> equation_4(life=1, patience=1, regular_repair=1, expert_repair=1)[5]
    0.25
    """
    lam, alpha, beta, gamma = life, patience, regular_repair, expert_repair
    return {
        1: 1 / lam,
        2: 1 / (alpha + lam + beta),
        3: 1 / (lam + gamma),
        4: 1 / (alpha + lam + beta),
        5: 1 / (alpha + lam + beta + gamma),
        6: 1 / (lam + beta + gamma),
        7: 1 / (alpha + beta + gamma),
        8: 1 / (alpha + beta + gamma),
        9: 1 / (beta + gamma),
    }


def equation_5(pi: _ByState, mu: _ByState) -> dict[int, Value]:
    """Give the printed fractions of time θ_k, from the jump chain's weights π_k and the mean stays μ_k.

    Examples
    --------
    >>> equation_5({1: 0.5, 2: 0.5}, {1: 3, 2: 1})
    {1: 0.75, 2: 0.25}
    """
    total = sum(pi[j] * mu[j] for j in pi)
    return {k: pi[k] * mu[k] / total for k in pi}


def equation_7(
    *, life: Value, patience: Value, regular_repair: Value, expert_repair: Value
) -> dict[int, Value]:
    """Give the printed stationary weights π of the jump chain under MRE, with π_5 = 1 (erratum A5).

    The seventh entry is garbled in the text that was transcribed, and is taken from equation (8).

    Examples
    --------
    >>> print(f"{equation_7(life=0.5, patience=0.3, regular_repair=0.35, expert_repair=0.75)[3]:.3f}")
    0.582
    """
    lam, alpha, beta, gamma = life, patience, regular_repair, expert_repair
    # The total rates out of states 2, 5, 6 and 7.
    q2 = alpha + lam + beta
    q5 = alpha + lam + beta + gamma
    q6 = lam + beta + gamma
    q7 = alpha + beta + gamma

    xi1 = 1 - beta / q2 - lam * beta / q2**2
    xi2_numerator = alpha * gamma * q6 + beta * xi1 * q2 * q6 + alpha * xi1 * (beta + gamma) * q2
    xi2_denominator = q6 * (xi1 * q2 * q5 - alpha * gamma)
    xi2 = xi2_numerator / xi2_denominator
    xi3 = q2 / alpha * (xi2 - beta / q5 - alpha * (beta + gamma) / (q6 * q5))
    xi4 = alpha * lam / (q6 * q5) + xi3 * alpha * lam**2 / (q6 * q7**2) + alpha * lam / (q7 * q5)
    return {
        1: beta * xi1 / q2 + gamma * xi2 / (lam + gamma),
        2: xi3,
        3: xi2,
        4: lam * xi3 / q2,
        5: 1,
        6: alpha / q5,
        7: (lam / q2) ** 2 * xi3,
        8: lam / q5,
        9: xi4,
    }


def equation_8(
    xi3: Value, xi4: Value, *, life: Value, patience: Value, regular_repair: Value, expert_repair: Value
) -> dict[int, Value]:
    """Give the printed weights μ_k π_k of the down states, from ξ_3 = π_2 and ξ_4 = π_9.

    Examples
    --------
    >>> equation_8(1, 1, life=1, patience=1, regular_repair=1, expert_repair=1)[9]
    0.5
    """
    lam, alpha, beta, gamma = life, patience, regular_repair, expert_repair
    return {
        7: xi3 * lam**2 / ((alpha + lam + beta) ** 2 * (alpha + beta + gamma)),
        8: lam / ((alpha + beta + gamma) * (alpha + lam + beta + gamma)),
        9: xi4 / (beta + gamma),
    }


def _from_state_5(p: _Jumps, mu: _ByState) -> tuple[Value, Value]:
    """Give the numerator and the denominator of (11), with which ξ_6 and ξ_5 of (17) also begin."""
    via_3 = mu[3] + p[3, 1] * mu[1]
    via_6 = mu[6] + p[6, 3] * via_3 + p[6, 9] * mu[9]
    via_8 = mu[8] + p[8, 9] * mu[9]
    time = mu[5] + p[5, 3] * via_3 + p[5, 6] * via_6 + p[5, 8] * via_8

    # The chances of coming back to state 5.
    back_from_6 = p[6, 3] * p[3, 5] + p[6, 9]
    back_from_8 = p[8, 5] + p[8, 9]
    back = p[5, 3] * p[3, 5] + p[5, 6] * back_from_6 + p[5, 8] * back_from_8
    return time, 1 - back


def equation_11(p: _Jumps, mu: _ByState) -> Value:
    """Give the printed mean time σ_52 from state 5 to state 2 under MRE.

    Examples
    --------
    >>> print(f"{equation_11(*jump_chain(andalib.system())):.3f}")
    2.620
    """
    time, escape = _from_state_5(p, mu)
    return time / escape


def equation_14(p: _Jumps, mu: _ByState) -> Value:
    """Give the printed mean cycle length τ under MRE, with σ_32 from (10) and σ_72 from (12).

    Examples
    --------
    >>> print(f"{equation_14(*jump_chain(andalib.system())):.3f}")
    6.419
    """
    sigma5 = equation_11(p, mu)
    sigma3 = mu[3] + p[3, 1] * mu[1] + p[3, 5] * sigma5
    sigma7 = mu[7] + p[7, 5] * sigma5 + p[7, 9] * (mu[9] + sigma5)
    via_4 = mu[4] + p[4, 5] * sigma5 + p[4, 7] * sigma7
    numerator = mu[2] + p[2, 1] * mu[1] + p[2, 3] * sigma3 + p[2, 4] * via_4
    denominator = 1 - p[2, 1] - p[2, 4] * p[4, 2]
    return numerator / denominator


def equation_17(p: _Jumps, mu: _ByState) -> Value:
    """Give the printed mean cycle length τ under SRE (erratum A2).

    Examples
    --------
    >>> print(f"{equation_17(*jump_chain(andalib.system(policy='SRE'))):.3f}")
    7.602
    """
    # Under SRE the system can go round 4 → 7 → 4. These sum over the number of rounds.
    leaves_loop = 1 - p[4, 7] * p[7, 4]
    via_7 = mu[7] + p[7, 9] * mu[9]
    time_in_loop = (mu[4] + p[4, 7] * via_7) / leaves_loop
    loop_to_5 = (p[4, 5] + p[4, 7] * (p[7, 5] + p[7, 9])) / leaves_loop

    time, escape = _from_state_5(p, mu)
    xi5 = escape - p[5, 8] * p[8, 4] * loop_to_5
    xi6 = time + p[5, 8] * p[8, 4] * time_in_loop
    xi7 = p[2, 3] * p[3, 5] + p[2, 4] * loop_to_5

    via_3 = mu[3] + p[3, 1] * mu[1]
    numerator = mu[2] + p[2, 1] * mu[1] + p[2, 3] * via_3 + p[2, 4] * time_in_loop + xi6 * xi7 / xi5
    # The chances of starting the cycle again by the move 4 → 2, before and after a stay in state 5.
    restart_before_5 = p[2, 4] * p[4, 2] / leaves_loop
    restart_after_5 = xi7 * p[5, 8] * p[8, 4] * p[4, 2] / (xi5 * leaves_loop)
    denominator = 1 - p[2, 1] - restart_before_5 - restart_after_5
    return numerator / denominator

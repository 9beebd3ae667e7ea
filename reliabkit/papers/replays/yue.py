"""Yue, Yue and Qi's own calculation: the recursion of Theorem 1, and Corollary 1 with its slips.

Nothing here uses reliabkit's solvers, so with no slips it is also an independent check on them.

Y1
    The first sum of equation (26) takes the weight of the down state for every term.
Y2
    Equation (27) is evaluated without its term for no failed units.
Y3
    Equation (27) starts at N when N < s, and that branch is used at N = s as well.
"""

from collections.abc import Collection
from dataclasses import dataclass

from reliabkit._values import Value

__all__ = ["SLIPS", "Theorem", "best_threshold", "measures", "theorem"]

SLIPS = frozenset({"Y1", "Y2", "Y3"})

# The paper's example.
_M = 10  # operating units
_S = 6  # spares
_L = 10  # failed units at which the plant is down
_A0 = 0.8  # the least availability allowed

# Its costs per unit time, for equation (32).
_C_F = 80  # a failed unit
_C_S = 50  # a waiting spare
_C_B1 = 70  # the first repairer, busy
_C_B2 = 60  # the second repairer, busy
_C_I = 40  # the first repairer, idle
_C_V = 70  # earned by the second repairer on vacation


@dataclass(frozen=True)
class Theorem:
    r"""The quantities of Theorem 1, each keyed by the number of failed units.

    Attributes
    ----------
    rates, phi, psi : dict
        :math:`\lambda_n`, :math:`\varphi_n` (with :math:`\varphi_0 = 1`) and :math:`\psi_n`.
    ratio, empty : number
        :math:`\theta / \mu_2` and :math:`P_{0,0}`.
    """

    rates: dict[int, Value]
    phi: dict[int, Value]
    psi: dict[int, Value]
    ratio: Value
    empty: Value


def theorem(
    *,
    threshold: int = 8,
    failure_rate: Value = 1.0,
    spare_failure_rate: Value = 2.0,
    first_repair: Value = 6.0,
    second_repair: Value = 12.0,
    vacation: Value = 4.0,
) -> Theorem:
    """Run equations (10) to (12) and (15) to (17) for the paper's plant of ten units and six spares.

    The parameters are those of :func:`reliabkit.papers.yue.system`, and must be rates.

    Examples
    --------
    >>> round(theorem().phi[1], 4)
    3.6667
    """
    if threshold not in range(1, _L + 1):
        raise ValueError(f"threshold must be a whole number from 1 to {_L}; got {threshold!r}")

    # λ_n: the spares run out first, and then fewer units operate.
    rates = {}
    for n in range(_L):
        if n <= _S:
            rates[n] = _M * failure_rate + (_S - n) * spare_failure_rate
        else:
            rates[n] = (_M + _S - n) * failure_rate

    # β_n, from the top down.
    beta = {}
    tail = 0  # The sum of products in (12).
    for n in range(_L, threshold - 1, -1):
        beta[n] = rates[n - 1] / (first_repair + vacation * (1 + tail))
        tail = beta[n] * (1 + tail)

    # φ_n, the weights of the states with the second repairer away.
    phi: dict[int, Value] = {0: 1}
    for n in range(1, _L + 1):
        step = beta[n] if n >= threshold else rates[n - 1] / first_repair
        phi[n] = phi[n - 1] * step

    # ψ_n, which θ/μ₂ turns into the weights of the states with him back.
    psi: dict[int, Value] = {}
    for n in range(threshold, _L + 1):
        from_below = rates[n - 1] / second_repair * psi.get(n - 1, 0)
        from_vacation = sum(phi[i] for i in range(n, _L + 1))
        psi[n] = from_below + from_vacation

    ratio = vacation / second_repair
    total_weight = sum(phi.values()) + ratio * sum(psi.values())
    return Theorem(rates, phi, psi, ratio, empty=1 / total_weight)


def measures(*, threshold: int = 8, slips: Collection[str] = SLIPS, **rates: Value) -> dict[str, Value]:
    """Evaluate Corollary 1 and the cost (32) as the paper's tables do.

    Parameters
    ----------
    threshold, **rates
        Passed to :func:`theorem`.
    slips : collection of str
        The slips to make. With none, every measure is right.

    Returns
    -------
    dict
        With the keys of :func:`reliabkit.papers.yue.measures`.

    Examples
    --------
    >>> round(measures()["cost"], 2), round(measures(slips=())["cost"], 2)
    (378.23, 655.55)
    """
    unknown = set(slips) - SLIPS
    if unknown:
        raise ValueError(f"unknown slips {sorted(unknown)}; give a list of some of {sorted(SLIPS)}")
    solved = theorem(threshold=threshold, **rates)
    # The probabilities of n failed units, with the second repairer away and back.
    away = {n: weight * solved.empty for n, weight in solved.phi.items()}
    back = {n: solved.ratio * solved.psi.get(n, 0) * solved.empty for n in away}

    if "Y1" in slips:
        failed = sum(n * away[_L] for n in range(1, threshold))
    else:
        failed = sum(n * away[n] for n in away)
    failed += sum(n * back[n] for n in back)

    if "Y3" in slips and threshold <= _S:
        start = threshold
    elif "Y2" in slips:
        start = 1
    else:
        start = 0
    spare = sum((_S - n) * (away[n] + back[n]) for n in range(start, _S))

    first = 1 - solved.empty
    second = sum(back.values())
    paid = _C_F * failed + _C_S * spare + _C_B1 * first + _C_B2 * second + _C_I * solved.empty
    earned = _C_V * (1 - second)
    return {
        "failed units": failed,
        "spare units": spare,
        "first busy": first,
        "second busy": second,
        "availability": 1 - away[_L] - back[_L],
        "failure frequency": solved.rates[_L - 1] * (away[_L - 1] + back[_L - 1]),
        "cost": paid - earned,
    }


def best_threshold(*, slips: Collection[str] = SLIPS, **rates: Value) -> int:
    """Return the threshold that minimises the cost of :func:`measures`, with availability at least 0.8.

    Examples
    --------
    >>> best_threshold(), best_threshold(slips=())
    (8, 2)
    """
    found = {n: measures(threshold=n, slips=slips, **rates) for n in range(1, _L + 1)}
    allowed = [n for n in found if found[n]["availability"] >= _A0]
    if not allowed:
        raise ValueError(f"no threshold keeps the availability at {_A0} or more")
    return min(allowed, key=lambda n: found[n]["cost"])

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
from typing import Any

__all__ = ["SLIPS", "Theorem", "best_threshold", "measures", "theorem"]

SLIPS = frozenset({"Y1", "Y2", "Y3"})

# The paper's example: m operating units, s spares, down at L failed units, and the least availability.
_M, _S, _L, _A0 = 10, 6, 10, 0.8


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

    rates: dict[int, Any]
    phi: dict[int, Any]
    psi: dict[int, Any]
    ratio: Any
    empty: Any


def theorem(
    *,
    threshold: int = 8,
    failure_rate: Any = 1.0,
    spare_failure_rate: Any = 2.0,
    first_repair: Any = 6.0,
    second_repair: Any = 12.0,
    vacation: Any = 4.0,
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
    rates = {
        n: _M * failure_rate + (_S - n) * spare_failure_rate if n <= _S else (_M + _S - n) * failure_rate
        for n in range(_L)
    }
    beta, tail = {}, 0  # tail is the sum of products in (12), built from the top down.
    for n in range(_L, threshold - 1, -1):
        beta[n] = rates[n - 1] / (first_repair + vacation * (1 + tail))
        tail = beta[n] * (1 + tail)
    phi: dict[int, Any] = {0: 1}
    for n in range(1, _L + 1):
        phi[n] = phi[n - 1] * (beta[n] if n >= threshold else rates[n - 1] / first_repair)
    psi: dict[int, Any] = {}
    for n in range(threshold, _L + 1):
        psi[n] = rates[n - 1] / second_repair * psi.get(n - 1, 0) + sum(phi[i] for i in range(n, _L + 1))
    ratio = vacation / second_repair
    return Theorem(rates, phi, psi, ratio, 1 / (sum(phi.values()) + ratio * sum(psi.values())))


def measures(*, threshold: int = 8, slips: Collection[str] = SLIPS, **rates: Any) -> dict[str, Any]:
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
    if unknown := set(slips) - SLIPS:
        raise ValueError(f"unknown slips {sorted(unknown)}; give a list of some of {sorted(SLIPS)}")
    solved = theorem(threshold=threshold, **rates)
    away = {n: weight * solved.empty for n, weight in solved.phi.items()}
    back = {n: solved.ratio * solved.psi.get(n, 0) * solved.empty for n in away}

    if "Y1" in slips:
        failed = sum(n * away[_L] for n in range(1, threshold))
    else:
        failed = sum(n * away[n] for n in away)
    failed += sum(n * back[n] for n in back)
    start = threshold if "Y3" in slips and threshold <= _S else int("Y2" in slips)
    spare = sum((_S - n) * (away[n] + back[n]) for n in range(start, _S))
    first, second = 1 - solved.empty, sum(back.values())
    return {
        "failed units": failed,
        "spare units": spare,
        "first busy": first,
        "second busy": second,
        "availability": 1 - away[_L] - back[_L],
        "failure frequency": solved.rates[_L - 1] * (away[_L - 1] + back[_L - 1]),
        "cost": 80 * failed + 50 * spare + 70 * first + 60 * second + 40 * solved.empty - 70 * (1 - second),
    }


def best_threshold(*, slips: Collection[str] = SLIPS, **rates: Any) -> int:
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

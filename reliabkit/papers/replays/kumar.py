"""The formulas of Kumar, Malik and Nandal as they are printed, slips included.

Use `reliabkit.papers.kumar` for right answers. The terms and measures here take the keyword arguments
of its ``system``, as numbers, arrays or symbols, and call no solver.
"""

from __future__ import annotations

from typing import Any

from reliabkit._values import Value
from reliabkit.distributions import Distribution
from reliabkit.errors import ModelError
from reliabkit.papers.kumar import Costs, system

__all__ = ["exponential_measures", "exponential_terms", "general_measures", "general_terms", "profit"]


def _transform(time: Value | Distribution, s: Value) -> Value:
    """Give the Laplace transform at `s` of a distribution, or of the exponential time with that rate."""
    return time.laplace(s) if isinstance(time, Distribution) else time / (time + s)


def _mean(time: Value | Distribution) -> Value:
    """Give the mean of a distribution, or of the exponential time with that rate."""
    return time.mean if isinstance(time, Distribution) else 1 / time


def _symbols(parameters: dict[str, Any]) -> list[Any]:
    """Give r₁, r₂, λ and the three times, with the defaults filled in and the values checked."""
    if parameters.get("resume"):
        raise ModelError(
            "The paper's equations restart an interrupted repair, so they can't take resume=True."
        )
    clocks = system(**parameters).clocks
    failures = ["main fails", "duplicate fails", "repairer fails"]
    times = ["main repair", "duplicate repair", "treatment"]
    return [clocks[name] for name in failures + times]


def general_terms(**parameters: Any) -> dict[str, Value]:
    """Evaluate section III, for any repair and treatment times.

    Returns
    -------
    dict
        The probabilities ``p12`` to ``p48``, the mean times ``mu0`` to ``mu5``, ``mu3'`` and ``mu4'``,
        and ``N1``, ``D1``, ``N2``, ``D2``, ``N3``, ``N3D``, ``N4``, ``N5`` and ``N6``. The slips are
        in ``N2``, ``N3D`` and ``N5``.

    Examples
    --------
    >>> terms = general_terms()
    >>> print(f"{terms['N1'] / terms['D1']:.2f}")
    218.66
    """
    r1, r2, lam, g, h, a = _symbols(parameters)
    p12 = _transform(g, r2 + lam)
    p30 = _transform(h, r1)
    p41 = _transform(a, r2)
    p36 = 1 - p30
    p48 = 1 - p41

    mu0 = 1 / r1
    mu1 = (1 - p12) / (r2 + lam)
    mu2 = 1 / r2
    mu3 = p36 / r1
    mu4 = p48 / r2
    mu5 = _mean(h)
    mu3_prime = _mean(h)
    mu4_prime = _mean(a) + p48 * _mean(h)

    p14 = lam * mu1
    p15 = r2 * mu1
    return {
        "p12": p12,
        "p14": p14,
        "p15": p15,
        "p30": p30,
        "p36": p36,
        "p41": p41,
        "p48": p48,
        "mu0": mu0,
        "mu1": mu1,
        "mu2": mu2,
        "mu3": mu3,
        "mu4": mu4,
        "mu5": mu5,
        "mu3'": mu3_prime,
        "mu4'": mu4_prime,
        "N1": mu0 * (p12 + p15 + p14 * p48) + mu1 + mu2 * p12 + mu3 * p12 + mu4 * p14,
        "D1": 1 - p12 * p30 - p14 * p41,
        "N2": mu0 - mu0 * p12 * p36 - mu0 * p14 - mu0 * p15 + mu1 + mu2 * p12 + mu3 * p12 - mu4 * p14,
        "D2": mu0 * p12 * p30 + mu1 + mu2 * p12 + mu3_prime * p12 + mu4_prime * p14 + mu5 * p15,
        "N3": mu1,
        # W₃*(0) is the mean repair time, once the exponent in W₃ is read with a minus sign.
        "N3D": _mean(h) * p12,
        "N4": p12,
        "N5": p12,
        "N6": p14,
    }


def exponential_terms(**parameters: Any) -> dict[str, Value]:
    """Evaluate section V, where the three times are given by their rates α, β and γ.

    Section V's ``D1`` is missing from the text, and only the start of its ``N2`` is legible. That
    start agrees with section III, down to the minus sign and μ₃ = 1/(β + r₁), so both are taken from
    there. ``N1`` is as it stands in the text, which may have lost symbols. ``mu4'`` is the form
    inside ``D2``.

    Returns
    -------
    dict
        The same names as `general_terms`.

    Examples
    --------
    >>> print(f"{exponential_terms()['D2']:.3f} for {general_terms()['D2']:.3f}")
    23.583 for 24.215
    """
    rates = _symbols(parameters)
    if any(isinstance(rate, Distribution) for rate in rates):
        raise ValueError("Section V is the exponential case: give rates, or use general_terms.")
    r1, r2, lam, alpha, beta, gamma = rates
    general = general_terms(**parameters)

    out_of_1 = alpha + lam + r2
    p12 = alpha / out_of_1
    p14 = lam / out_of_1
    p15 = r2 / out_of_1
    p30 = beta / (beta + r1)
    p36 = r1 / (beta + r1)
    p41 = gamma / (gamma + r2)
    p48 = r2 / (gamma + r2)

    mu0 = 1 / r1
    mu1 = 1 / out_of_1
    mu2 = 1 / r2
    mu3 = 1 / (beta + r2)
    mu4 = 1 / (gamma + r2)
    mu5 = 1 / beta
    mu3_prime = p36 / beta
    mu4_prime = p48 * (1 / gamma + 1 / beta)
    return {
        "p12": p12,
        "p14": p14,
        "p15": p15,
        "p30": p30,
        "p36": p36,
        "p41": p41,
        "p48": p48,
        "mu0": mu0,
        "mu1": mu1,
        "mu2": mu2,
        "mu3": mu3,
        "mu4": mu4,
        "mu5": mu5,
        "mu3'": mu3_prime,
        "mu4'": mu4_prime,
        "N1": (p12 + p15 + p14 * mu4) / r1 + mu1 + p12 / r2 + mu3 * p12 * mu4,
        "D1": general["D1"],
        "N2": general["N2"],
        "D2": mu1 + p12 * p30 / r1 + p12 / r2 + mu3_prime * p12 + mu4_prime * p14 + p15 / beta,
        "N3": mu1,
        "N3D": p12,
        "N4": p12,
        "N5": p12,
        "N6": p14,
    }


def profit(measures: dict[str, Value], costs: Costs | None = None) -> Value:
    """Evaluate equation (7) on six measures, named as in `reliabkit.papers.kumar.measures`.

    Examples
    --------
    >>> print(f"{profit(general_measures()):.2f}")
    87.89
    """
    costs = costs or Costs()
    return (
        costs.revenue * measures["availability"]
        - costs.main_repair_time * measures["main_busy"]
        - costs.duplicate_repair_time * measures["duplicate_busy"]
        - costs.main_repair * measures["main_repairs"]
        - costs.duplicate_repair * measures["duplicate_repairs"]
        - costs.treatment * measures["treatments"]
    )


def _ratios(terms: dict[str, Value], costs: Costs | None) -> dict[str, Value]:
    """Form the final ratios, and equation (7) from them."""
    numerators = {
        "availability": "N2",
        "main_busy": "N3",
        "duplicate_busy": "N3D",
        "main_repairs": "N4",
        "duplicate_repairs": "N5",
        "treatments": "N6",
    }
    ratios = {name: terms[numerator] / terms["D2"] for name, numerator in numerators.items()}
    return {"mtsf": terms["N1"] / terms["D1"], **ratios, "profit": profit(ratios, costs)}


def general_measures(costs: Costs | None = None, **parameters: Any) -> dict[str, Value]:
    """Give ``mtsf`` and the measures named in `reliabkit.papers.kumar.measures`, by section III.

    Examples
    --------
    >>> print(f"{general_measures()['availability']:.4f}")
    0.9742
    """
    return _ratios(general_terms(**parameters), costs)


def exponential_measures(costs: Costs | None = None, **parameters: Any) -> dict[str, Value]:
    """Give ``mtsf`` and the measures named in `reliabkit.papers.kumar.measures`, by section V.

    Section V exchanges the names N₄ and N₅, which changes nothing because it prints them equal.

    Examples
    --------
    >>> print(f"{exponential_measures()['availability']:.4f}")
    1.0003
    """
    return _ratios(exponential_terms(**parameters), costs)

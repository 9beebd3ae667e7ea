"""Gupta and Bhardwaj's own formulas, with each slip on a switch.

For the right values use `reliabkit.papers.gupta`. Nothing here calls a solver, so with every slip
switched off these formulas are an independent check on it. They use only arithmetic, and take
numbers, arrays, fractions or symbols. Like the paper's, they need α, β and λ to differ.

The brackets of N₂ and D₂ don't balance in the text available to us, and D₂ lacks a plus sign at a
line break. Both are read so that the weight of each state is grouped as it is in N₃. The option
`early_bracket` gives a second reading of N₂.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq

from reliabkit._values import Floats, Value
from reliabkit.errors import ModelError

__all__ = ["SLIPS", "Formulas", "case_i", "case_ii", "printed_density"]

#: Each slip in the formulas, and what it is.
SLIPS = {
    "skilled-busy": "N₄ counts time spent on regular repair",
    "waits": "D₂ takes n for the mean stays in states 7 and 8",
    "p64-for-p68": "D₂ has p₆₄ for p₆₈",
    "sign": "p₁₅p₆₂ is added to the weight of state 5 in N₂, D₂ and N₃",
    "swap": "section 8 exchanges p₆₄ and p₆₈",
}

# On a break-even rate: far finer than the three decimals that the paper prints.
_ROOT_TOLERANCE = 1e-13


@dataclass(frozen=True, kw_only=True)
class Formulas:
    """Equations (1) to (53) at one set of parameters.

    Parameters
    ----------
    transform, mean_regular_repair
        The regular repair time's Laplace-Stieltjes transform (G̃) and its mean (n).
    failure_rate, success_probability, arrival_rate, skilled_repair_rate
        The paper's α, p, λ and β.
    slips
        The keys of `SLIPS` to keep. The default is all of them, which is the paper as printed.
    early_bracket
        Read the weight of state 5 in N₂ as (y − z) y + ..., with a bracket closed where our copy closes
        it, and not as y − z y + ..., which N₃ has. Here y = p₁₅ + p₁₂p₂₅ and z = p₄₆(p₆₄ + p₆₈).

    Examples
    --------
    >>> print(f"{case_i(5).availability():.4f} {case_i(5, slips=()).availability():.4f}")
    0.6281 0.3873
    """

    transform: Callable[[Value], Value]
    mean_regular_repair: Value
    failure_rate: Value = 0.1
    success_probability: Value = 0.4
    arrival_rate: Value = 0.02
    skilled_repair_rate: Value = 5.0
    slips: Collection[str] = tuple(SLIPS)
    early_bracket: bool = False

    def __post_init__(self) -> None:
        unknown = [slip for slip in self.slips if slip not in SLIPS]
        if unknown:
            raise ModelError(f"unknown slips {unknown}: give a list chosen from {list(SLIPS)}")

    @cached_property  # Halves the time of `availability`.
    def _rates(self) -> tuple[Value, Value, Value]:
        """α, β and λ, checked to differ."""
        alpha = self.failure_rate
        beta = self.skilled_repair_rate
        lam = self.arrival_rate
        if np.any(alpha == beta) or np.any(alpha == lam) or np.any(beta == lam):
            raise ModelError(
                "the paper's formulas divide by the differences of the failure, arrival and skilled "
                "repair rates, and two are equal: solve reliabkit.papers.gupta.system() instead"
            )
        return alpha, beta, lam

    def transition_probabilities(self) -> dict[str, Value]:
        """Equations (1) to (25). The key ``"50(6,1)"`` means from 5 to 0, by way of 6 and 1."""
        alpha, beta, lam = self._rates
        p = self.success_probability
        q = 1 - p
        ga = self.transform(alpha)
        gb = self.transform(beta)
        gl = self.transform(lam)

        # The chance that a regular repair which begins in one state ends in another.
        from_5_ends_in_6 = lam / (lam - beta) * (gb - gl)
        from_5_ends_in_1 = self._from_5_to_1(ga, gb, gl)
        from_5_ends_in_3 = (
            lam * beta / ((lam - alpha) * (beta - alpha)) * (1 - ga)
            - lam * alpha / ((lam - beta) * (beta - alpha)) * (1 - gb)
            + alpha * beta / ((lam - alpha) * (lam - beta)) * (1 - gl)
        )
        from_6_ends_in_1 = beta / (beta - alpha) * (ga - gb)
        from_6_ends_in_3 = (beta * (1 - ga) - alpha * (1 - gb)) / (beta - alpha)

        probabilities = {
            "01": 1,
            "24": lam / (lam + alpha),
            "25": alpha / (lam + alpha),
            "40": beta / (alpha + beta),
            "46": alpha / (alpha + beta),
            "78": 1,
            "84": 1,
        }
        # Each way for a regular repair to end: the move if it succeeds, the move if it fails, and its chance.
        endings = [
            ("10", "12", ga),
            ("11(3)", "15(3)", 1 - ga),
            ("52", "57", gl),
            ("54(6)", "58(6)", from_5_ends_in_6),
            ("50(6,1)", "52(6,1)", from_5_ends_in_1),
            ("51(6,1,3)", "55(6,1,3)", from_5_ends_in_3),
            ("68", "64", gb) if "swap" in self.slips else ("64", "68", gb),
            ("60(1)", "62(1)", from_6_ends_in_1),
            ("61(1,3)", "65(1,3)", from_6_ends_in_3),
        ]
        for success, failure, chance in endings:
            probabilities[success] = p * chance
            probabilities[failure] = q * chance
        return probabilities

    def _from_5_to_1(self, at_alpha: Value, at_beta: Value, at_lam: Value) -> Value:
        """Combine a transform's values at the three rates, for the path from 5 through 6 to 1."""
        alpha, beta, lam = self._rates
        terms = (lam - beta) * at_alpha - (lam - alpha) * at_beta + (beta - alpha) * at_lam
        return lam * beta * terms / ((lam - alpha) * (lam - beta) * (beta - alpha))

    def embedded_chain(self) -> dict[tuple[int, int], Value]:
        """The matrix of section 4: (1) to (25), added up over the ways from one state to another."""
        chain: dict[tuple[int, int], Value] = {}
        for key, probability in self.transition_probabilities().items():
            source = int(key[0])
            target = int(key[1])
            chain[source, target] = chain.get((source, target), 0) + probability
        return chain

    def sojourn_times(self) -> dict[int, Value]:
        """Equations (32) to (39): the mean stay ψ in each regenerative state."""
        alpha, beta, lam = self._rates
        return {
            0: 1 / alpha,
            1: (1 - self.transform(alpha)) / alpha,
            2: 1 / (alpha + lam),
            4: 1 / (alpha + beta),
            5: (1 - self.transform(lam)) / lam,
            6: (1 - self.transform(beta)) / beta,
            7: 1 / lam,
            8: 1 / beta,
        }

    def reliability_transform(self, s: Value) -> Value:
        """Equation (40): the Laplace transform of R(t)."""
        alpha, beta, lam = self._rates
        p = self.success_probability
        g = self.transform(s + alpha)

        # The transforms of Z_i, the chance of being still in state i.
        z0 = 1 / (s + alpha)
        z1 = (1 - g) / (s + alpha)
        z2 = 1 / (s + alpha + lam)
        z4 = 1 / (s + alpha + beta)

        # The transforms of q_ij, the density of the move from i to j.
        q01 = alpha * z0
        q10 = p * g
        q12 = (1 - p) * g
        q24 = lam * z2
        q40 = beta * z4

        n1 = z0 + q01 * z1 + q01 * q12 * z2 + q01 * q12 * q24 * z4
        d1 = 1 - q01 * q10 - q01 * q12 * q24 * q40
        return n1 / d1

    def mtsf(self) -> Value:
        """Equation (41)."""
        p = self.embedded_chain()
        psi = self.sojourn_times()
        n1 = psi[0] + psi[1] + p[1, 2] * psi[2] + p[1, 2] * p[2, 4] * psi[4]
        d1 = 1 - p[1, 0] - p[1, 2] * p[2, 4] * p[4, 0]
        return n1 / d1

    def weights(self) -> dict[int, Value]:
        """The long brackets of N₂, D₂ and N₃: how often each state is a regeneration, up to a factor."""
        p = self.embedded_chain()

        # The factors that recur in the brackets.
        from_5_to_4 = p[5, 7] + p[5, 4] + p[5, 8]
        leaves_4 = 1 - p[4, 6] * (p[6, 4] + p[6, 8])
        from_1_to_5 = p[1, 2] * p[2, 5] + p[1, 5]
        from_1_to_2 = p[1, 2] * (1 - p[5, 5]) + p[1, 5] * p[5, 2]
        from_2_to_6 = p[2, 4] * p[4, 6]
        crossed = p[1, 2] * p[6, 5] - p[1, 5] * p[6, 2]

        u1 = (
            (1 - p[5, 5]) * (leaves_4 - from_2_to_6 * p[6, 2])
            - p[5, 2] * (from_2_to_6 * p[6, 5] + p[2, 5] * leaves_4)
            - p[4, 6] * from_5_to_4 * (p[6, 5] + p[6, 2] * p[2, 5])
        )
        u0 = (
            (1 - p[1, 1]) * u1
            - from_1_to_5 * (p[4, 6] * p[6, 1] * from_5_to_4 + p[5, 1] * leaves_4)
            - from_2_to_6 * (p[5, 1] * crossed + p[6, 1] * from_1_to_2)
        )
        u2 = leaves_4 * from_1_to_2 - p[4, 6] * from_5_to_4 * crossed
        u4 = p[2, 4] * from_1_to_2 + from_5_to_4 * from_1_to_5
        if "sign" in self.slips:
            crossed = p[1, 2] * p[6, 5] + p[1, 5] * p[6, 2]
        u5 = from_1_to_5 * leaves_4 + from_2_to_6 * crossed
        u6 = p[4, 6] * u4
        return {0: u0, 1: u1, 2: u2, 4: u4, 5: u5, 6: u6}

    def _d2(self) -> Value:
        """Equation (43): the weighted mean time between regenerations."""
        _, beta, lam = self._rates
        p = self.embedded_chain()
        psi = self.sojourn_times()
        u = self.weights()
        n = self.mean_regular_repair
        in_7 = n if "waits" in self.slips else 1 / lam
        in_8 = n if "waits" in self.slips else 1 / beta
        from_6_to_8 = p[6, 4] if "p64-for-p68" in self.slips else p[6, 8]

        # States 7 and 8 have no weight of their own: their time is charged to the state that leads to them.
        time_from_5 = n + p[5, 7] * (in_7 + in_8) + p[5, 8] * in_8
        time_from_6 = n + from_6_to_8 * in_8
        without_regular_repair = sum(u[state] * psi[state] for state in (0, 2, 4))
        return without_regular_repair + u[1] * n + u[5] * time_from_5 + u[6] * time_from_6

    def cycle_time(self) -> Value:
        """The mean time between entries to state 0 that D₂ implies."""
        return self._d2() / self.weights()[0]

    def availability(self) -> Value:
        """Equation (42): N₂ / D₂."""
        alpha, beta, _ = self._rates
        psi = self.sojourn_times()
        u = self.weights()
        if self.early_bracket:
            p = self.embedded_chain()
            from_1_to_5 = p[1, 2] * p[2, 5] + p[1, 5]
            u[5] = u[5] - from_1_to_5 + from_1_to_5**2
        from_up_states = sum(u[state] * psi[state] for state in (0, 1, 2, 4))
        # A regular repair that begins in a down state may go on into state 1, which is up.
        from_5 = u[5] * self._from_5_to_1(psi[1], psi[6], psi[5])
        from_6 = u[6] * beta / (beta - alpha) * (psi[1] - psi[6])
        n2 = from_up_states + from_5 + from_6
        return n2 / self._d2()

    def regular_busy(self) -> Value:
        """Equation (46): N₃ / D₂."""
        u = self.weights()
        n3 = self.mean_regular_repair * (u[1] + u[5] + u[6])
        return n3 / self._d2()

    def skilled_busy(self) -> Value:
        """Equation (47): N₄ / D₂."""
        _, beta, lam = self._rates
        p = self.embedded_chain()
        psi = self.sojourn_times()
        n = self.mean_regular_repair
        # N₄ is printed with the right sign in the weight of state 5.
        other_slips = [slip for slip in self.slips if slip != "sign"]
        u = replace(self, slips=other_slips).weights()
        if "skilled-busy" in self.slips:
            n4 = u[5] * (n - psi[5]) + u[6] * (n - psi[6])
        else:
            from_5 = lam / (lam - beta) * (psi[6] - psi[5]) + (p[5, 7] + p[5, 8]) * psi[8]
            from_6 = psi[6] + p[6, 8] * psi[8]
            n4 = u[4] * psi[4] + u[5] * from_5 + u[6] * from_6
        return n4 / self._d2()

    def profit(self, *, revenue: Value = 300, regular_cost: Value = 200, skilled_cost: Value = 300) -> Value:
        """Equation (53), with K₀, K₁ and K₂."""
        pay = regular_cost * self.regular_busy() + skilled_cost * self.skilled_busy()
        return revenue * self.availability() - pay

    def break_even_failure_rate(self, low: float = 0.07, high: float = 0.7, **prices: float) -> float:
        """The failure rate between `low` and `high` at which `profit`, at these prices, is zero."""

        def profit(failure_rate: float) -> float:
            return replace(self, failure_rate=failure_rate).profit(**prices)

        if not profit(low) * profit(high) <= 0:
            raise ModelError(f"the profit does not change sign between failure rates {low} and {high}")
        return float(brentq(profit, low, high, xtol=_ROOT_TOLERANCE))


def case_i(theta: Value, **parameters: Any) -> Formulas:
    """The formulas for inverse Gaussian repair with mean θ, from the transform printed in section 8.

    Examples
    --------
    >>> print(f"{case_i(5, arrival_rate=0.04).break_even_failure_rate():.3f}")
    0.241
    """
    return Formulas(
        transform=lambda s: np.exp((1 - np.sqrt(1 + 2 * s * theta**2)) / theta),
        mean_regular_repair=theta,
        **parameters,
    )


def case_ii(theta: Value, **parameters: Any) -> Formulas:
    """The formulas for exponential repair with rate θ.

    Examples
    --------
    >>> print(f"{case_ii(0.125, arrival_rate=0.2).mtsf():.3f}")
    27.860
    """
    return Formulas(transform=lambda s: theta / (s + theta), mean_regular_repair=1 / theta, **parameters)


def printed_density(t: float | Floats, theta: float) -> float | Floats:
    """Case I's density as printed, with t^(3/2) under the root and nothing below θ. For t > 0.

    Examples
    --------
    >>> print(f"{printed_density(1.0, theta=5):.4f} {printed_density(5.0, theta=5):.4f}")
    0.0000 0.1193
    """
    exponent = -((t - theta) ** 2) / (2 * theta**2 * t)
    root = np.sqrt(2 * np.pi * t**1.5)
    step_at_theta = np.heaviside(t - theta, 1)
    return np.exp(exponent) / root * step_at_theta

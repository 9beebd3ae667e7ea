"""What the ledger checks in Kumar, Malik and Nandal: trends and formulas, as no value is printed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cache, partial
from typing import Any

import numpy as np

import reliabkit as rk
from reliabkit.papers import kumar
from reliabkit.papers.replays import kumar as printed

__all__ = ["CLAIMS"]

_Verdict = tuple[bool | str, str]

# The paper's range for r₁; a quarter of, once and four times the base case for each other rate.
_GRID = {
    "main_failure_rate": [0.01, 0.04, 0.07, 0.1],
    "duplicate_failure_rate": [0.025, 0.1, 0.4],
    "repairer_failure_rate": [0.05, 0.2, 0.8],
    "main_repair": [0.25, 1.0, 4.0],
    "duplicate_repair": [0.5, 2.0, 8.0],
    "treatment": [0.125, 0.5, 2.0],
}
_TIMES = ("main_repair", "duplicate_repair", "treatment")
# Each family turns a rate into a time with mean 1/rate, so a change of rate only rescales the time.
_FAMILIES: dict[str, Callable[[Any], Any]] = {
    "exponential": lambda rate: rate,
    "Weibull (shape 0.5)": lambda rate: rk.Weibull.with_mean(1 / rate, shape=0.5),
    "Weibull (shape 2)": lambda rate: rk.Weibull.with_mean(1 / rate, shape=2),
    "inverse Gaussian": lambda rate: rk.InverseGaussian(mean=1 / rate, shape=1 / rate),
}


def _price_lists() -> list[kumar.Costs]:
    """Give the default prices, and each cost in turn at ten and a hundred times its default."""
    base = kumar.Costs()
    names = [field.name for field in fields(base) if field.name != "revenue"]
    return [base] + [replace(base, **{n: getattr(base, n) * k}) for n in names for k in (10, 100)]


@cache
def _surfaces(family: str) -> dict[str, Any]:
    """Solve the whole grid. Profit has a last axis of price lists, and is NaN where it is a loss."""
    rates = dict(zip(_GRID, np.meshgrid(*_GRID.values(), indexing="ij", sparse=True), strict=True))
    model = kumar.system(**{n: _FAMILIES[family](r) if n in _TIMES else r for n, r in rates.items()})
    steady = rk.steady_state(model)
    profit = np.stack([kumar.profit(steady, costs) for costs in _price_lists()], axis=-1)
    return {
        "MTSF": rk.mtsf(model),
        "availability": steady.availability,
        "profit": np.where(profit > 0, profit, np.nan),
    }


def _trend(measure: str, parameter: str) -> _Verdict:
    """Count the steps along one axis of the grid on which a measure moves as the paper says."""
    sign, verb = (1, "rises") if parameter in _TIMES else (-1, "falls")
    axis, right, total, against = list(_GRID).index(parameter), 0, 0, []
    for family in _FAMILIES:
        steps = sign * np.diff(_surfaces(family)[measure], axis=axis)
        steps = steps[~np.isnan(steps)]
        right, total = right + int(np.sum(steps > 0)), total + steps.size
        if np.any(steps <= 0):
            against.append(family)
    grid = "profitable cases" if measure == "profit" else "rates and distributions"
    evidence = f"It {verb} on {right:,} of {total:,} steps across a grid of {grid}"
    if 0 < len(against) < len(_FAMILIES):
        evidence += f"; the exceptions all have {' or '.join(against)} times"
    return (right == total if right in (0, total) else "partly"), evidence + "."


def _cases(section: str) -> list[dict[str, Any]]:
    """Give the points at which a formula is tried. The first is the base case, for the evidence."""
    other = {"main_failure_rate": 0.01, "duplicate_failure_rate": 0.3, "repairer_failure_rate": 0.7}
    if section == "V":
        return [{}, {**other, "main_repair": 0.4, "duplicate_repair": 0.9, "treatment": 1.7}]
    times = {
        "main_repair": rk.Weibull(shape=2, scale=3),
        "duplicate_repair": rk.InverseGaussian(mean=1.5, shape=0.8),
        "treatment": rk.Weibull(shape=0.7, scale=0.6),
    }
    return [*_cases("V"), {**other, **times}]


def _solved(case: dict[str, Any]) -> dict[str, float]:
    """Read every quantity that the paper names from the solver, using none of its final formulas."""
    model = kumar.system(**case)
    steady = rk.steady_state(model)
    visits = {i: steady.entry_rate({i}) for i in range(6)}
    values = {"mtsf": rk.mtsf(model), **kumar.measures(steady), "D2": 1 / visits[1]}
    for i, j in [(1, 2), (1, 4), (1, 5), (3, 0), (3, 6), (4, 1), (4, 8)]:
        values[f"p{i}{j}"] = steady.transition_rate({i}, {j}) / visits[i]
    values |= {f"mu{i}": steady.probability({i}) / visits[i] for i in visits}
    values["mu3'"] = steady.probability({3, 6}) / visits[3]
    values["mu4'"] = steady.probability({4, 7, 8}) / visits[4]
    # A numerator is its measure's total from one entry into state 1 to the next.
    tops = {"N3": "main_busy", "N3D": "duplicate_busy", "N4": "main_repairs", "N5": "duplicate_repairs"}
    return values | {top: values[name] / visits[1] for top, name in (tops | {"N6": "treatments"}).items()}


@cache
def _pairs(section: str) -> list[tuple[dict[str, float], dict[str, float]]]:
    """Give the printed and the solved quantities at each trial point."""
    terms, ratios = {
        "III": (printed.general_terms, printed.general_measures),
        "V": (printed.exponential_terms, printed.exponential_measures),
    }[section]
    return [(terms(**case) | ratios(**case), _solved(case)) for case in _cases(section)]


def _formula(section: str, *names: str) -> _Verdict:
    """Hold printed formulas against the solver, to a relative error of 1e-8 at every trial point."""
    pairs = _pairs(section)
    holds = all(np.isclose(p[n], s[n], rtol=1e-8, atol=0) for p, s in pairs for n in names)
    if len(names) > 1:
        return holds, f"{'All' if holds else 'Not all'} {len(names)} equal the solver's values."
    theirs, ours = (side[names[0]] for side in pairs[0])
    return holds, f"It gives {theirs:#.5g}; the solver gives {ours:#.5g}."


def _damaged_mtsf() -> _Verdict:
    """Evaluate section V's MTSF; a mismatch may be the fault of the text, so it decides nothing."""
    holds, evidence = _formula("V", "mtsf")
    return holds or "undecided", f"{evidence} The text of this formula may have lost symbols."


def _rapid_fall() -> _Verdict:
    """Measure the fall in availability over the paper's range, at each setting of the other rates."""
    fall = _surfaces("exponential")["availability"][0] - _surfaces("exponential")["availability"][-1]
    evidence = f"It falls by {fall.min():.6f} to {fall.max():.2f}, depending on rates that aren't stated."
    return "undecided" if fall.min() > 0 else False, evidence


def _slug(name: str) -> str:
    return name.lower().replace("_", "-").replace("'", "-prime")


_PROBABILITIES = ("p12", "p14", "p15", "p30", "p36", "p41", "p48")
_FINAL = ("availability", "main_busy", "duplicate_busy", "main_repairs", "duplicate_repairs", "treatments")

CLAIMS: dict[str, Callable[[], _Verdict]] = {
    **{
        _slug(f"{measure}-{parameter}"): partial(_trend, measure, parameter)
        for measure in ("MTSF", "availability", "profit")
        for parameter in _GRID
    },
    "availability-falls-rapidly": _rapid_fall,
    "general-probabilities": partial(_formula, "III", *_PROBABILITIES),
    **{_slug(f"general-{n}"): partial(_formula, "III", n) for n in ("mtsf", "D2", *_FINAL, "profit")},
    "exponential-probabilities": partial(_formula, "V", *_PROBABILITIES),
    "exponential-sojourns": partial(_formula, "V", "mu0", "mu1", "mu2", "mu4", "mu5"),
    "exponential-numerators": partial(_formula, "V", "N3", "N4", "N6"),
    "exponential-mtsf": _damaged_mtsf,
    **{
        _slug(f"exponential-{n}"): partial(_formula, "V", n)
        for n in ("mu3", "mu3'", "mu4'", "D2", "N3D", "N5", *_FINAL, "profit")
    },
}

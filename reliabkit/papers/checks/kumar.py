"""What the ledger checks in Kumar, Malik and Nandal: trends and formulas, as no value is printed."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

import reliabkit as rk
from reliabkit._values import Floats
from reliabkit.papers import kumar
from reliabkit.papers.checks._rule import Outcome, verdict
from reliabkit.papers.replays import kumar as printed

__all__ = ["CLAIMS"]


# A formula is right if its relative difference from the solver is within this.
_RTOL = 1e-8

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
_FAMILIES: dict[str, Callable[[Floats], Floats | rk.Distribution]] = {
    "exponential": lambda rate: rate,
    "Weibull (shape 0.5)": lambda rate: rk.Weibull.with_mean(1 / rate, shape=0.5),
    "Weibull (shape 2)": lambda rate: rk.Weibull.with_mean(1 / rate, shape=2),
    "inverse Gaussian": lambda rate: rk.InverseGaussian(mean=1 / rate, shape=1 / rate),
}


# Trends


def _price_lists() -> list[kumar.Costs]:
    """Give the default prices, and each cost in turn at ten and a hundred times its default."""
    base = kumar.Costs()
    names = [field.name for field in fields(base) if field.name != "revenue"]
    price_lists = [base]
    for name, factor in product(names, (10, 100)):
        raised = getattr(base, name) * factor
        price_lists.append(replace(base, **{name: raised}))
    return price_lists


@cache  # The claims ask 105 times for 4 grids, of 0.4 s each.
def _surfaces(family: str) -> dict[str, Floats]:
    """Solve the whole grid. Profit has a last axis of price lists, and is NaN where it is a loss."""
    axes = np.meshgrid(*_GRID.values(), indexing="ij", sparse=True)
    parameters: dict[str, Any] = dict(zip(_GRID, axes, strict=True))
    for name in _TIMES:
        parameters[name] = _FAMILIES[family](parameters[name])
    model = kumar.system(**parameters)
    steady = rk.steady_state(model)
    profit = np.stack([kumar.profit(steady, costs) for costs in _price_lists()], axis=-1)
    return {
        "MTSF": rk.mtsf(model),
        "availability": steady.availability,
        "profit": np.where(profit > 0, profit, np.nan),
    }


def _changes(surface: Floats, parameter: str) -> Floats:
    """Give the change in a measure at each step along one parameter's axis of the grid."""
    return np.diff(surface, axis=list(_GRID).index(parameter)).ravel()


def _steps(measure: str, parameter: str, *families: str) -> NDArray[np.bool_]:
    """Say, for each step, whether a measure rises with a rate of repair or falls with a rate of failure."""
    changes = np.concatenate([_changes(_surfaces(family)[measure], parameter) for family in families])
    changes = changes[~np.isnan(changes)]
    return changes > 0 if parameter in _TIMES else changes < 0


def _share(steps: NDArray[np.bool_]) -> str:
    return f"{steps.sum():,} of {steps.size:,}"


def _stated_trend(measure: str, parameter: str) -> Outcome:
    """Judge a trend that the paper reports, on the exponential times of its particular case.

    The figures' other rates and prices are not in the text. So a trend that depends on them is
    undecided: an exception at values of our choosing says nothing about the paper's.
    """
    steps = _steps(measure, parameter, "exponential")
    other_families = [family for family in _FAMILIES if family != "exponential"]
    others = _steps(measure, parameter, *other_families)
    verb = "rises" if parameter in _TIMES else "falls"
    grid = "rates and prices that make a profit" if measure == "profit" else "rates"
    evidence = f"It {verb} in {_share(steps)} comparisons across our grid of {grid}"
    evidence += f" (and in {_share(others)} with times that aren't exponential)."
    found = verdict(steps)
    if found == "partly":
        return "undecided", f"{evidence} The figure's own values are not in our copy."
    return found, evidence


def _wider_trend(measure: str, parameter: str) -> Outcome:
    """Answer a question of our own: does a measure fall as r₂ or λ rises, for every family of times?"""
    steps = _steps(measure, parameter, *_FAMILIES)
    against = [family for family in _FAMILIES if not _steps(measure, parameter, family).all()]
    grid = "profitable cases" if measure == "profit" else "rates and distributions"
    evidence = f"It falls in {_share(steps)} comparisons across a grid of {grid}"
    if 0 < len(against) < len(_FAMILIES):
        evidence += f"; the exceptions all have {' or '.join(against)} times"
    if measure == "profit" and against:
        at_base = np.stack([_surfaces(family)["profit"][..., 0] for family in _FAMILIES], axis=-1)
        rises = np.sum(_changes(at_base, parameter) >= 0)
        how_many = f"{rises:,} are" if rises else "none is"
        evidence += f". Of the exceptions, {how_many} at the base prices"
    return verdict(steps), evidence + "."


# Printed formulas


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
    for i in visits:
        values[f"mu{i}"] = steady.probability({i}) / visits[i]
    values["mu3'"] = steady.probability({3, 6}) / visits[3]
    values["mu4'"] = steady.probability({4, 7, 8}) / visits[4]
    # A numerator is its measure's total from one entry into state 1 to the next.
    numerators = {
        "N3": "main_busy",
        "N3D": "duplicate_busy",
        "N4": "main_repairs",
        "N5": "duplicate_repairs",
        "N6": "treatments",
    }
    for numerator, measure in numerators.items():
        values[numerator] = values[measure] / visits[1]
    return values


def _as_printed(section: str, case: dict[str, Any]) -> dict[str, float]:
    if section == "III":
        return printed.general_terms(**case) | printed.general_measures(**case)
    return printed.exponential_terms(**case) | printed.exponential_measures(**case)


@cache  # The claims ask 77 times for 2 sections.
def _pairs(section: str) -> list[tuple[dict[str, float], dict[str, float]]]:
    """Give the printed and the solved quantities at each trial point."""
    return [(_as_printed(section, case), _solved(case)) for case in _cases(section)]


def _printed_at_base(section: str, name: str) -> float:
    theirs, _ = _pairs(section)[0]
    return theirs[name]


def _right(pairs: Iterable[tuple[float, float]]) -> bool:
    """Say whether a formula matches the solver at every trial point."""
    return all(np.isclose(theirs, ours, rtol=_RTOL, atol=0) for theirs, ours in pairs)


def _matches(section: str, name: str) -> bool:
    return _right((theirs[name], ours[name]) for theirs, ours in _pairs(section))


def _gives(theirs: float, ours: float) -> str:
    return f"gives {theirs:#.5g}; the solver gives {ours:#.5g}."


def _formula(section: str, *names: str) -> Outcome:
    """Hold formulas, as they are printed, against the solver. Each is one case."""
    cases = [_matches(section, name) for name in names]
    if len(names) > 1:
        return verdict(cases), f"{sum(cases)} of {len(names)} equal the solver's values."
    theirs, ours = _pairs(section)[0]
    return verdict(cases), f"It {_gives(theirs[names[0]], ours[names[0]])}"


def _duplicate_repairs() -> Outcome:
    """Judge N₅ in the two sections that print it."""
    cases = [_matches(section, "N5") for section in ("III", "V")]
    _, evidence = _formula("III", "duplicate_repairs")
    return verdict(cases), evidence


def _profit_equation() -> Outcome:
    """Put the right measures into equation (7), and say what it gives with the printed ones."""
    pairs = [(printed.profit(ours), ours["profit"]) for _, ours in _pairs("III")]
    general = _printed_at_base("III", "profit")
    special = _printed_at_base("V", "profit")
    return verdict([_right(pairs)]), (
        f"With the right measures it {_gives(*pairs[0])} With section III's it inherits K1 to K3 and "
        f"gives {general:#.5g}; with section V's it inherits K5 and K6 too, and gives {special:#.5g}."
    )


def _cycle() -> Outcome:
    """Judge section V's two mean steps, together with the denominator that writes them out again."""
    names = {"mu3'": r"\mu_3'", "mu4'": r"\mu_4'", "D2": "D_2'"}
    theirs, ours = _pairs("V")[0]
    values = " ".join(f"${tex}$ {_gives(theirs[name], ours[name])}" for name, tex in names.items())
    found, _ = _formula("V", *names)
    return found, f"{values} Every long-run measure of section V inherits this."


def _busy_numerator() -> Outcome:
    """Judge section V's N₃D with the right count of repairs in place of the p₁₂ that it takes over."""
    pairs = [(theirs["N3D"] / theirs["p12"] * ours["N5"], ours["N3D"]) for theirs, ours in _pairs("V")]
    return verdict([_right(pairs)]), (
        f"With the right count of repairs it {_gives(*pairs[0])} "
        f"As printed it inherits K2, and gives {_printed_at_base('V', 'N3D'):#.5g}."
    )


def _damaged_mtsf() -> Outcome:
    """Evaluate section V's MTSF with the right μ₃. A mismatch may be the text's, so it decides nothing."""
    pairs = []
    for theirs, ours in _pairs("V"):
        correction = (ours["mu3"] - theirs["mu3"]) * theirs["p12"] * theirs["mu4"]
        mtsf = (theirs["N1"] + correction) / theirs["D1"]
        pairs.append((mtsf, ours["mtsf"]))
    found = "holds" if _right(pairs) else "undecided"
    return found, (
        rf"With the right $\mu_3$ it {_gives(*pairs[0])} As printed it inherits K4, and gives "
        f"{_printed_at_base('V', 'mtsf'):#.5g}. The text of this formula may have lost symbols."
    )


def _rapid_fall() -> Outcome:
    """Measure the fall in availability over the paper's range, at each setting of the other rates."""
    availability = _surfaces("exponential")["availability"]
    fall = availability[0] - availability[-1]
    found = "undecided" if fall.max() > 0 else "fails"
    return found, (
        f"Over the paper's range of $r_1$ the fall can be as little as {fall.min():.6f} or as much as "
        f"{fall.max():.2f}, depending on rates that are not in our copy."
    )


# The claims by id


def _slug(name: str) -> str:
    return name.lower().replace("_", "-").replace("'", "-prime")


def _trend_rows(judge: Callable[[str, str], Outcome], *parameters: str) -> dict[str, Callable[[], Outcome]]:
    """Give a check of each measure against each parameter, with ids such as ``mtsf-main-repair``."""
    rows: dict[str, Callable[[], Outcome]] = {}
    for measure, parameter in product(("MTSF", "availability", "profit"), parameters):
        rows[_slug(f"{measure}-{parameter}")] = partial(judge, measure, parameter)
    return rows


def _formula_rows(section: str, *names: str) -> dict[str, Callable[[], Outcome]]:
    """Give a check of each formula of a section, with ids such as ``general-main-busy``."""
    prefix = "general" if section == "III" else "exponential"
    return {_slug(f"{prefix}-{name}"): partial(_formula, section, name) for name in names}


_PROBABILITIES = ("p12", "p14", "p15", "p30", "p36", "p41", "p48")
_FINAL = ("availability", "main_busy", "duplicate_busy", "main_repairs", "duplicate_repairs", "treatments")

# These have no row in data/kumar, but a copy of an earlier ledger may ask for them. The trends are
# questions that the authors do not raise. The formulas inherit or repeat a slip that another row counts.
_UNCOUNTED: dict[str, Callable[[], Outcome]] = {
    **_trend_rows(_wider_trend, "duplicate_failure_rate", "repairer_failure_rate"),
    **_formula_rows("III", "profit"),
    **_formula_rows("V", "mu3'", "mu4'", "D2", "N5", *_FINAL, "profit"),
}

CLAIMS: dict[str, Callable[[], Outcome]] = {
    **_trend_rows(_stated_trend, "main_failure_rate", *_TIMES),
    "availability-falls-rapidly": _rapid_fall,
    "general-probabilities": partial(_formula, "III", *_PROBABILITIES),
    **_formula_rows("III", "mtsf", "D2", "availability"),
    **_formula_rows("III", "main_busy", "duplicate_busy", "main_repairs", "treatments"),
    "general-duplicate-repairs": _duplicate_repairs,
    "profit-equation": _profit_equation,
    "exponential-probabilities": partial(_formula, "V", *_PROBABILITIES),
    "exponential-sojourns": partial(_formula, "V", "mu0", "mu1", "mu2", "mu4", "mu5"),
    "exponential-mu3": partial(_formula, "V", "mu3"),
    "exponential-cycle": _cycle,
    "exponential-numerators": partial(_formula, "V", "N3", "N4", "N6"),
    "exponential-n3d": _busy_numerator,
    "exponential-mtsf": _damaged_mtsf,
    **_UNCOUNTED,
}

"""What the ledger checks in Rani and Preeti: Tables 1 and 2, the conclusions and the formulas."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

import reliabkit as rk
from reliabkit.papers import rani
from reliabkit.papers.replays import rani as printed

__all__ = ["CLAIMS", "recompute", "replay"]

_Verdict = tuple[bool | str, str]

# Every value that the tables give to each parameter. The checks cover all 288 combinations.
_TABULATED: dict[str, Any] = {
    "new_life": np.arange(1, 10) / 100,
    "degraded_life": [0.13, 0.17],
    "new_repair": [0.21, 0.33],
    "degraded_repair": [0.27, 0.36],
    "maintenance": [2.5, 2.7],
    "repairable": [0.6, 0.4],  # in order of rising replacement
}
_GRID: dict[str, Any] = dict(zip(_TABULATED, np.meshgrid(*_TABULATED.values(), indexing="ij"), strict=True))
_BASE_CASE = (0,) * len(_GRID)
_HEADLINES = ("MTSF", "availability", "profit")
_same = partial(np.isclose, rtol=1e-8, atol=0.0)


def _parameters(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the column number, which only says where a value stands in its table."""
    return {name: value for name, value in inputs.items() if name != "column"}


def recompute(quantity: str, inputs: Mapping[str, Any]) -> float:
    """Return the MTSF, or a measure named in `rani.measures`, of the system that the paper describes."""
    model = rani.system(**_parameters(inputs))
    return float(rk.mtsf(model) if quantity == "MTSF" else rani.measures(rk.steady_state(model))[quantity])


def replay(quantity: str, inputs: Mapping[str, Any], errata: frozenset[str]) -> float:
    """Return the printed formula's value if its erratum is among `errata`, and the model's if not."""
    if quantity == "MTSF" and "R1" in errata:
        return float(printed.mtsf(**_parameters(inputs)))
    if quantity == "availability" and "R2" in errata:
        return float(printed.measures(**_parameters(inputs))[quantity])
    return recompute(quantity, inputs)


@cache
def _solved(**changes: Any) -> dict[str, Any]:
    """Give every measure of the model over the grid."""
    model = rani.system(**_GRID, **changes)
    return {"MTSF": rk.mtsf(model), **rani.measures(rk.steady_state(model))}


@cache
def _as_printed() -> dict[str, Any]:
    """Give every printed formula over the grid, with this book's costs in equation (18)."""
    profit = printed.profit(rani.Costs(), **_GRID)
    return {"MTSF": printed.mtsf(**_GRID), **printed.measures(**_GRID), "profit": profit}


def _verdict(agrees: Any) -> bool | str:
    return "partly" if np.any(agrees) and not np.all(agrees) else bool(np.all(agrees))


def _tally(changes: dict[str, Any], verb: str) -> _Verdict:
    """Judge a claim that each of these changes is positive."""
    counts = [f"{name} in {np.sum(change > 0)}" for name, change in changes.items()]
    total = next(iter(changes.values())).size
    verdict = _verdict([change > 0 for change in changes.values()])
    return verdict, f"Of {total} comparisons, {verb}: {', '.join(counts)} (at our costs)."


def _trend(parameter: str, sign: int, names: tuple[str, ...] = _HEADLINES) -> _Verdict:
    axis = list(_GRID).index(parameter)
    steps = {name: sign * np.diff(_solved()[name], axis=axis) for name in names}
    return _tally(steps, "a rise" if sign > 0 else "a fall")


def _policy(**without: Any) -> _Verdict:
    """Judge a claim that a policy raises availability and profit, against the system without it."""
    kept, dropped = _solved(), _solved(**without)
    verdict, tally = _tally({name: kept[name] - dropped[name] for name in _HEADLINES[1:]}, "a gain")
    with_it, without_it = (values["availability"][_BASE_CASE] for values in (kept, dropped))
    return verdict, f"{tally} Base availability is {with_it:.6f} with it and {without_it:.6f} without."


def _formula(name: str) -> _Verdict:
    claimed, right = _as_printed()[name], _solved()[name]
    agrees = _same(claimed, right)
    digits = 6 if name == "availability" else 4
    return _verdict(agrees), (
        f"Gives {claimed[_BASE_CASE]:.{digits}g} for {right[_BASE_CASE]:.{digits}g} in the base case"
        f"{' at our costs' if name == 'profit' else ''}; right at {agrees.sum()} of {agrees.size} points."
    )


def _sojourn() -> _Verdict:
    shapes = np.array([0.5, 1, 2, 3])
    right = rk.embedded_chain(rani.weibull_system(shapes)).time_in(3, [3])
    claimed = printed.weibull_sojourn(shapes, rani.RATES["new_repair"], rani.RATES["new_life"])
    agrees = _same(claimed, right)
    listed = ", ".join(f"{shape:g}" for shape in shapes[agrees]) or "none of them"
    return _verdict(agrees), (
        f"Of k = 0.5, 1, 2 and 3, right for k = {listed}. "
        f"At k = 2 it gives μ₃ = {claimed[2]:.2f} for {right[2]:.2f}."
    )


def _regenerative() -> _Verdict:
    listed = {0, 1, 3, 4, 6, 7, 9, 10, 14, 17}
    worn = rani.weibull_system(2, keep_age=True)
    memoryless = worn.replace(clocks={**worn.clocks, "new life": 0.01, "degraded life": 0.13})
    found = {}
    for lives, model in (("exponential", memoryless), ("Rayleigh", worn)):
        try:
            found[lives] = listed <= set(rk.embedded_chain(model).states)
        except rk.ModelError:
            found[lives] = False
    said = [f"{'true' if holds else 'false'} with {lives} lives" for lives, holds in found.items()]
    return _verdict(list(found.values())), f"If units keep their age, it is {' and '.join(said)}."


CLAIMS: dict[str, Callable[[], _Verdict]] = {
    "new-failure": partial(_trend, "new_life", -1),
    "degraded-failure": partial(_trend, "degraded_life", -1),
    "new-repair": partial(_trend, "new_repair", 1),
    "degraded-repair": partial(_trend, "degraded_repair", 1),
    "maintenance-rate": partial(_trend, "maintenance", 1),
    "replacement": partial(_trend, "repairable", 1, _HEADLINES[1:]),
    "maintenance-pays": partial(_policy, maintenance_due=0.0),
    "priority-pays": partial(_policy, priority=False),
    "regenerative-states": _regenerative,
    "sojourn-times": _sojourn,
    "mtsf": partial(_formula, "MTSF"),
    "availability": partial(_formula, "availability"),
    **{
        f"{kind}-{job.replace(' ', '-')}": partial(_formula, f"{kind}: {job}")
        for kind in ("busy", "visits")
        for job in rani.BUSY
    },
    "profit": partial(_formula, "profit"),
}

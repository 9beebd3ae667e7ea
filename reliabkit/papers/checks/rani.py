"""What the ledger checks in Rani and Preeti: Tables 1 and 2, the conclusions and the formulas."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

import reliabkit as rk
from reliabkit._values import Floats
from reliabkit.papers import rani
from reliabkit.papers.checks._rule import Outcome, verdict
from reliabkit.papers.replays import rani as printed

__all__ = ["CLAIMS", "recompute", "replay"]


# Every value that the tables give to each parameter. The checks cover all 288 combinations.
_TABULATED: dict[str, Floats | list[float]] = {
    "new_life": np.arange(1, 10) / 100,
    "degraded_life": [0.13, 0.17],
    "new_repair": [0.21, 0.33],
    "degraded_repair": [0.27, 0.36],
    "maintenance": [2.5, 2.7],
    "repairable": [0.6, 0.4],  # in order of rising replacement
}
_GRID: dict[str, Any] = dict(zip(_TABULATED, np.meshgrid(*_TABULATED.values(), indexing="ij"), strict=True))
_BASE_CASE = (0,) * len(_GRID)
# Section 10 makes all seven times Weibull, of any shape. These give a falling, constant and rising hazard.
_SHAPES = (0.5, 1, 2, 3)
# The Weibull model is slower to solve, so it is tested on Table 3's six columns, in its first and last rows.
_COLUMNS: dict[str, Floats] = {
    "new_life": np.array([[0.01], [0.09]]),
    "degraded_life": np.array([0.13, 0.17, 0.13, 0.13, 0.13, 0.17]),
    "new_repair": np.array([0.21, 0.21, 0.33, 0.21, 0.21, 0.21]),
    "degraded_repair": np.array([0.27, 0.27, 0.27, 0.36, 0.27, 0.27]),
    "maintenance": np.array([2.5, 2.5, 2.5, 2.5, 2.5, 2.7]),
}
_REPAIRABLE = np.array([0.6, 0.4, 0.4, 0.4, 0.4, 0.4])
# A formula is right if its relative difference from the solver is within this.
_RTOL = 1e-8
_same = partial(np.isclose, rtol=_RTOL, atol=0.0)


def _parameters(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the column number, which only says where a value stands in its table."""
    return {name: value for name, value in inputs.items() if name != "column"}


def recompute(quantity: str, inputs: Mapping[str, Any]) -> float:
    """Return the MTSF, or a measure named in `rani.measures`, of the system that the paper describes."""
    model = rani.system(**_parameters(inputs))
    if quantity == "MTSF":
        return float(rk.mtsf(model))
    measures = rani.measures(rk.steady_state(model))
    return float(measures[quantity])


def replay(quantity: str, inputs: Mapping[str, Any], errata: frozenset[str]) -> float:
    """Return the printed formula's value if its erratum is among `errata`, and the model's if not."""
    if quantity == "MTSF" and "R1" in errata:
        return float(printed.mtsf(**_parameters(inputs)))
    if quantity == "availability" and "R2" in errata:
        return float(printed.measures(**_parameters(inputs))[quantity])
    return recompute(quantity, inputs)


def _solved() -> dict[str, Floats]:
    """Give every measure of the model over the grid."""
    model = rani.system(**_GRID)
    return {"MTSF": rk.mtsf(model), **rani.measures(rk.steady_state(model))}


def _as_printed() -> dict[str, Floats]:
    """Give every printed formula over the grid, with all that it inherits, and our costs in equation (18)."""
    profit = printed.profit(rani.Costs(), **_GRID)
    return {"MTSF": printed.mtsf(**_GRID), **printed.measures(**_GRID), "profit": profit}


# Claims in words


def _trend(parameter: str, sign: int, names: tuple[str, ...] = ("MTSF", "availability")) -> Outcome:
    """Judge a trend that the paper draws from its tables, which have exponential times.

    The paper gives no costs, so profit is reported at ours and has no part in the verdict.
    """
    axis = list(_GRID).index(parameter)
    agrees = {name: sign * np.diff(_solved()[name], axis=axis) > 0 for name in (*names, "profit")}
    cases = np.all([agrees[name] for name in names], axis=0)
    return verdict(cases.flat), (
        f"True of {' and '.join(names)} in {cases.sum()} of {cases.size} comparisons. "
        f"At our costs it is true of profit in {agrees['profit'].sum()}, which the verdict leaves out."
    )


@cache  # Saves a fifth of the time of the claims.
def _long_run(shape: float, **changes: Any) -> rk.SteadyState:
    """Solve the system with times of this Weibull shape, which restart as in the paper's method."""
    if shape == 1:
        return rk.steady_state(rani.system(**_GRID, **changes))
    rates = rani.RATES | _COLUMNS
    times: dict[str, Any] = {name: rk.Weibull(shape=shape, scale=1 / rate) for name, rate in rates.items()}
    model = rani.system(**times | changes, repairable=_REPAIRABLE)
    return rk.steady_state(model)


def _policy(**without: float | bool) -> Outcome:
    """Judge a claim that a policy raises availability, against the system without it."""
    more_available: list[bool] = []
    richer: list[bool] = []
    counts = []
    for shape in _SHAPES:
        kept = _long_run(shape)
        dropped = _long_run(shape, **without)
        gains = np.ravel(kept.unavailability < dropped.unavailability)
        more_available.extend(gains)
        richer.extend(np.ravel(rani.profit(kept) > rani.profit(dropped)))
        counts.append(f"{gains.sum()} of {gains.size} at k = {shape}")
    return verdict(more_available), (
        f"With Weibull times, restarted as in the paper, availability rises in {'; '.join(counts)}. "
        f"At our costs profit rises in {sum(richer)} of {len(richer)}, which the verdict leaves out."
    )


# Printed formulas


def _base(name: str) -> str:
    """Say what a formula gives in the base case, with all that it inherits."""
    digits = 6 if name == "availability" else 4
    claimed = _as_printed()[name][_BASE_CASE]
    right = _solved()[name][_BASE_CASE]
    return f"{claimed:.{digits}g} instead of {right:.{digits}g}"


def _formula(name: str) -> Outcome:
    agrees = _same(_as_printed()[name], _solved()[name])
    evidence = f"Gives {_base(name)} in the base case; right at {agrees.sum()} of {agrees.size} points."
    return verdict([agrees.all()]), evidence


def _right_terms() -> dict[int, Floats]:
    """Give the mean time for which a server works, from entering each up state until the next is entered."""
    model = rani.system(**_GRID)
    generator = model.generator()  # The last two axes are the states, and the others are the grid.
    index = {state: i for i, state in enumerate(model.states)}
    down = [index[state] for state in model.down]
    # Entry (i, j) is the mean time in down state j, from down state i until the system is up again.
    among_down = generator[..., down, :][..., down]
    time_down = np.linalg.inv(-among_down)

    ordinary = rani.BUSY["new repair"] | rani.BUSY["maintenance"]
    expert = rani.BUSY["degraded repair"] | rani.BUSY["inspection"]
    terms = {}
    for busy in (ordinary, expert):
        at_work = [state in busy for state in model.down]
        work_while_down = time_down[..., at_work].sum(axis=-1)
        for state in sorted(busy - model.down):
            rates = generator[..., index[state], :]
            exit_rate = -rates[..., index[state]]
            # The stay lasts 1 / exit_rate, and leads to down state j with the chance rates[j] / exit_rate.
            later_work = np.sum(rates[..., down] * work_while_down, axis=-1)
            terms[state] = (1 + later_work) / exit_rate
    return terms


def _busy_terms() -> Outcome:
    claimed = printed.busy_terms(**_GRID)
    right = _right_terms()
    agrees = {state: _same(term, right[state]).all() for state, term in claimed.items()}
    listed = ", ".join(str(state) for state in agrees if agrees[state]) or "none"
    return verdict(agrees.values()), (
        f"Right for states {listed}, taking the expert's two jobs together. "
        f"State 1's gives {claimed[1][_BASE_CASE]:.4f}, not {right[1][_BASE_CASE]:.4f}, in the base case."
    )


def _on_its_own(name: str) -> bool:
    """Test a formula of sections 7 and 8 with the right busy terms and the right D₁.

    The printed D₁ gives state 0 the weight 1, so its right value is the mean time between entries to state 0.
    """
    numerator = printed.numerators(_right_terms(), **_GRID)[name]
    claimed = numerator * _long_run(1).entry_rate({0})
    return bool(_same(claimed, _solved()[name]).all())


def _numerator(name: str) -> Outcome:
    right = _on_its_own(name)
    finding = "Right at every point" if right else "Wrong"
    return verdict([right]), (
        f"{finding}, given the right D₁ and busy terms. "
        f"With the printed ones it gives {_base(name)} in the base case."
    )


def _weights() -> Outcome:
    """Judge together the formulas that weight the states as equation (5) does."""
    names = ("busy: new repair", "visits: new repair", "visits: degraded repair", "visits: inspection")
    others = [_on_its_own(name) for name in names]
    availability = _same(_as_printed()["availability"], _solved()["availability"]).all()
    return verdict([availability, *others]), (
        f"Availability is {_base('availability')} in the base case. "
        f"Given the right D₁ and busy terms, {sum(others)} of the other {len(others)} are right."
    )


def _garbled(name: str) -> Outcome:
    return "undecided", (
        "Our copy has lost brackets and subscripts here, and no printed number tests the formula. "
        f"As we read it, with the printed D₁, it gives {_base(name)} in the base case."
    )


def _profit() -> Outcome:
    agrees = _same(printed.profit_from(rani.Costs(), _solved()), _solved()["profit"])
    return verdict([agrees.all()]), (
        f"Given the right measures, it is right at {agrees.sum()} of {agrees.size} points. "
        f"With the printed ones it gives {_base('profit')} in the base case, at our costs."
    )


def _sojourn() -> Outcome:
    shapes = np.array(_SHAPES)
    rayleigh = _SHAPES.index(2)
    right = rk.embedded_chain(rani.weibull_system(shapes)).time_in(3, [3])
    claimed = printed.weibull_sojourn(shapes, rani.RATES["new_repair"], rani.RATES["new_life"])
    listed = ", ".join(f"{shape:g}" for shape in shapes[_same(claimed, right)]) or "none of them"
    return "undecided", (
        f"Our copy is garbled here. Of k = 0.5, 1, 2 and 3, what it shows is right for k = {listed}. "
        f"At k = 2 it gives μ₃ = {claimed[rayleigh]:.2f} instead of {right[rayleigh]:.2f}."
    )


def _entered_with_age(model: rk.Model) -> set[Hashable]:
    """Give the states that a clock that is not exponential can enter with an age, running or paused."""
    ageing = {name for name, clock in model.clocks.items() if getattr(clock, "shape", 1) != 1}
    # The clocks that have an age in each state.
    held: dict[Hashable, set[str]] = {state: set() for state in model.states}
    for move in model.transitions:
        held[move.source].add(move.event)
    for clock, states in model.paused.items():
        for state in states:
            held[state].add(clock)

    entered = set()
    for move in model.transitions:
        targets = move.target if isinstance(move.target, Mapping) else [move.target]
        carried = held[move.source] - {move.event, *move.restart}
        for target in targets:
            if ageing & carried & held[target]:
                entered.add(target)
    return entered


def _regenerative() -> Outcome:
    """Judge the list by the definition of a regeneration, and not by what a solver accepts."""
    listed = {0, 1, 3, 4, 6, 7, 9, 10, 14, 17}
    worn = rani.weibull_system(2, keep_age=True)
    memoryless = worn.replace(clocks={**worn.clocks, "new life": 0.01, "degraded life": 0.13})
    if_memoryless = listed - _entered_with_age(memoryless)
    if_worn = listed - _entered_with_age(worn)
    return verdict([if_memoryless == listed, if_worn == listed]), (
        f"If units keep their age, it is true of {len(if_memoryless)} of the 10 states with exponential "
        f"lives, and of {len(if_worn)} with Rayleigh lives. The other times are Rayleigh in both."
    )


CLAIMS: dict[str, Callable[[], Outcome]] = {
    "new-failure": partial(_trend, "new_life", -1),
    "degraded-failure": partial(_trend, "degraded_life", -1),
    "new-repair": partial(_trend, "new_repair", 1),
    "degraded-repair": partial(_trend, "degraded_repair", 1),
    "maintenance-rate": partial(_trend, "maintenance", 1),
    "replacement": partial(_trend, "repairable", 1, ("availability",)),
    "maintenance-pays": partial(_policy, maintenance_due=0.0),
    "priority-pays": partial(_policy, priority=False),
    "regenerative-states": _regenerative,
    "sojourn-times": _sojourn,
    "mtsf": partial(_formula, "MTSF"),
    "long-run-weights": _weights,
    "busy-terms": _busy_terms,
    "busy-maintenance": partial(_numerator, "busy: maintenance"),
    "busy-degraded-repair": partial(_garbled, "busy: degraded repair"),
    "busy-inspection": partial(_garbled, "busy: inspection"),
    "visits-maintenance": partial(_numerator, "visits: maintenance"),
    "profit": _profit,
    # The parts of "long-run-weights", for copies of the ledger that give each a row.
    "availability": partial(_formula, "availability"),
    "busy-new-repair": partial(_numerator, "busy: new repair"),
    "visits-new-repair": partial(_numerator, "visits: new repair"),
    "visits-degraded-repair": partial(_numerator, "visits: degraded repair"),
    "visits-inspection": partial(_numerator, "visits: inspection"),
}

"""How many units of a system are failed and in repair, in all.

The parts are independent, so the distribution of a total is the convolution of theirs.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from reliabkit._values import Floats, Value
from reliabkit.solvers.parts.part import Copies, Part
from reliabkit.solvers.parts.whole import Whole

#: A convolution takes a step for each pair of totals. So many take about a second.
MAX_STEPS = 1_000_000


class Totals(NamedTuple):
    """Numbers of units."""

    failed: int
    in_repair: int


def distribution(whole: Whole, times: Floats | None) -> dict[Totals, Value] | None:
    """The chance of each total, at some times or in the long run; or None if there are too many totals."""
    chances: dict[Totals, Value] = {Totals(0, 0): 1}
    steps = 0
    for part in whole.parts:
        own = _of_one_copy(part, times)
        for _ in range(part.copies):
            steps += len(chances) * len(own)
            if steps > MAX_STEPS:
                return None
            chances = _convolved(chances, own)
    return chances


def _of_one_copy(part: Part, times: Floats | None) -> dict[Totals, Value]:
    if isinstance(part, Copies):
        up, down = part.one(times)
        return {Totals(0, 0): up, Totals(1, 0 if part.unit.repair is None else 1): down}
    states: dict[Totals, list[Hashable]] = {}
    for state in part.model.states:
        states.setdefault(Totals(state.failed(), state.in_repair()), []).append(state)  # type: ignore[attr-defined]
    return {totals: part.solver.probability(part.model, members, times) for totals, members in states.items()}


def _convolved(one: dict[Totals, Value], other: dict[Totals, Value]) -> dict[Totals, Value]:
    sums: dict[Totals, Value] = {}
    for first, first_chance in one.items():
        for second, second_chance in other.items():
            both = Totals(first.failed + second.failed, first.in_repair + second.in_repair)
            sums[both] = sums.get(both, 0) + first_chance * second_chance
    return sums

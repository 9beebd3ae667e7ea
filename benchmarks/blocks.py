"""Large diagrams of independent units, beside RePyability. Each side's time includes building the diagram."""

import gc
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import reliabkit as rk

from .timing import Row, agreement, best, versus

UNITS, TIMES = 200, np.linspace(1, 2000, 100)
TARGET = 2
SIZES, ROUNDS = (100, 1000, 10_000), 7


def mean_life(k: int) -> float:
    return 1000.0 + 10 * k


def mean_repair(k: int) -> float:
    return 5.0 + k % 7


def shape(k: int) -> float:
    return 1.2 + k % 5 / 4


def pairs_in_series(count: int, unit: Callable[[int], rk.Unit]) -> rk.Block:
    return rk.series(*(rk.parallel(unit(k), unit(k + 1)) for k in range(0, count, 2)))


def repairable(k: int) -> rk.Unit:
    return rk.Unit(f"u{k}", mttf=mean_life(k), mttr=mean_repair(k))


def wearing(k: int) -> rk.Unit:
    return rk.Unit(f"u{k}", life=rk.Weibull(shape=shape(k), scale=10 * mean_life(k)))


OURS = {
    "Availability": lambda count: rk.steady_state(pairs_in_series(count, repairable)).availability,
    "R(t) at 100 times": lambda count: rk.reliability(pairs_in_series(count, wearing), TIMES),
    "Importance": lambda count: rk.importance(pairs_in_series(count, repairable))["birnbaum"].to_numpy(),
}


def edges(count: int) -> list[tuple[Any, Any]]:
    """The same diagram as a graph: each unit leads to both of the next pair."""
    layers = [["in"], *([k, k + 1] for k in range(0, count, 2)), ["out"]]
    return [(a, b) for first, second in zip(layers, layers[1:], strict=False) for a in first for b in second]


def against_repyability() -> Iterator[Row]:
    import repyability
    import surpyval

    def their_repairable() -> Any:
        exponential = surpyval.Exponential.from_params
        parts = {
            k: {
                "reliability": exponential([1 / mean_life(k)]),
                "repairability": exponential([1 / mean_repair(k)]),
            }
            for k in range(UNITS)
        }
        return repyability.RepairableRBD(edges(UNITS), parts)

    def their_reliability() -> Any:
        lives = {k: surpyval.Weibull.from_params([10 * mean_life(k), shape(k)]) for k in range(UNITS)}
        return repyability.NonRepairableRBD(edges(UNITS), lives).sf(TIMES)

    def their_importance() -> Any:
        found = their_repairable().birnbaum_importance()
        return np.ravel([found[k] for k in range(UNITS)])

    theirs = [lambda: their_repairable().mean_availability(), their_reliability, their_importance]
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for (work, ours), peer in zip(OURS.items(), theirs, strict=True):
            our_time, found = best(lambda ours=ours: ours(UNITS), 15)
            their_time, expected = best(peer, 15)
            note = f"they differ by {agreement(found, expected, 1e-8):.0e}"
            rows.append(
                versus(
                    f"{work}, {UNITS} unlike units, against RePyability", TARGET, our_time, their_time, note
                )
            )
    return iter(rows)


def _seconds(job: Callable[[int], object], count: int) -> float:
    """The mean time of enough runs to make up the largest size, so that all sizes meet the same noise."""
    runs = SIZES[-1] // count
    gc.collect()  # They pay for collecting their own garbage, and not that of the runs before.
    start = time.perf_counter()
    for _ in range(runs):
        job(count)
    return (time.perf_counter() - start) / runs


def scaling() -> Iterator[Row]:
    for work, ours in OURS.items():
        rounds = [[_seconds(ours, count) for count in SIZES] for _ in range(ROUNDS)]
        times = np.median(rounds, axis=0)
        worst = max(times[1] / times[0], times[2] / times[1])
        detail = ", ".join(f"{seconds:.3g} s" for seconds in times) + " for 100, 1,000 and 10,000 units"
        yield Row(f"{work}: ten times the units costs", worst, 15, detail, at_most=True)

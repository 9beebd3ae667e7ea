"""Timing, and the result of one comparison."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Row:
    """One line of the report. `ratio` must reach `target`, or stay under it if `at_most`."""

    work: str
    ratio: float
    target: float
    detail: str
    at_most: bool = False

    @property
    def met(self) -> bool:
        return self.ratio <= self.target if self.at_most else self.ratio >= self.target


def best(job: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The shortest of several timings of `job`, and its result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


def agreement(found: Any, expected: Any, tolerance: float) -> float:
    """The largest relative difference. If it is too large the run stops: a wrong answer's time is no use."""
    difference = float(np.max(np.abs(np.asarray(found) / np.asarray(expected) - 1)))
    if not difference <= tolerance:
        raise SystemExit(f"The answers differ by {difference:.1e}, and {tolerance:.0e} is allowed.")
    return difference


def versus(work: str, target: float, ours: float, theirs: float, note: str) -> Row:
    """A row for two timings of the same work."""
    return Row(work, theirs / ours, target, f"{ours:.3g} s against {theirs:.3g} s; {note}")

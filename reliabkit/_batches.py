"""Runs a simulation's batches of replications, here or on an executor, and shows their progress."""

from __future__ import annotations

import math
import os
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TypeVar

import numpy as np

Totals = TypeVar("Totals")

#: The seconds before progress is shown unasked.
QUIET_SECONDS = 3


def batch_sizes(replications: int, largest: int) -> list[int]:
    """The fewest batches that will do, as equal in size as they can be."""
    batches = np.array_split(np.arange(replications), math.ceil(replications / largest))
    return [len(batch) for batch in batches]


def run_batches(
    jobs: Sequence[Callable[..., Totals]], executor: Executor | None, progress: bool | None
) -> list[Totals]:
    """Run the jobs, here or on the executor, and show their progress."""
    futures = [executor.submit(job) for job in jobs] if executor else []
    meter = _Meter(len(jobs), progress)
    batches = []
    try:
        for number, job in enumerate(jobs):
            if futures:
                batches.append(futures[number].result())
            else:
                batches.append(job(report=partial(meter.show, number)))
            meter.show(number, 1)
    finally:
        meter.close()
        for future in futures:
            future.cancel()
    return batches


class _Meter:
    """A percentage on standard error, rewritten in place."""

    def __init__(self, batches: int, wanted: bool | None) -> None:
        if wanted:
            delay = 0.0
        elif wanted is False or (wanted is None and os.environ.get("RELIABKIT_PROGRESS") == "0"):
            delay = math.inf
        else:
            delay = QUIET_SECONDS
        self._start = time.monotonic() + delay
        self._batches = batches
        self._shown = -1

    def show(self, batch: int, fraction: float) -> None:
        percent = int(100 * (batch + fraction) / self._batches)
        if time.monotonic() >= self._start and percent > self._shown:
            print(f"\rsimulating: {percent}%", end="", file=sys.stderr, flush=True)
            self._shown = percent

    def close(self) -> None:
        if self._shown >= 0:
            print(file=sys.stderr)

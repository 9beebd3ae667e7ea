"""How time and memory grow with the size of the work."""

import multiprocessing
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import reliabkit as rk

from .sweeps import andalib_points, andalib_sweep
from .timing import Row, agreement, best


def birth_death(states: int) -> None:
    """A queue in heavy traffic, whose chance of being full is known."""
    load = 1 - 10 / states

    def rule(n: int) -> Iterator[tuple[float, int]]:
        if n < states - 1:
            yield load, n + 1
        if n:
            yield 1.0, n - 1

    result = rk.steady_state(rk.explore(rule, initial=0, down={states - 1}, max_states=states))
    agreement(result.unavailability, (1 - load) * load ** (states - 1) / (1 - load**states), 1e-10)


def sweep(points: int) -> None:
    andalib_sweep(andalib_points(points))


def _peak_gigabytes(job: Callable[[int], None]) -> float:
    import resource

    job(1_000_000)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def rows() -> Iterator[Row]:
    for name, job in ("birth-death states", birth_death), ("sweep points", sweep):
        times = [best(partial(job, size), 3)[0] for size in (10_000, 100_000, 1_000_000)]
        detail = "{:.3g} s, {:.3g} s and {:.3g} s for 10,000, 100,000 and a million".format(*times)
        yield Row(
            f"Time for ten times the {name}", max(times[1] / times[0], times[2] / times[1]), 15, detail, True
        )
        if sys.platform != "win32":
            with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
                peak = fresh.submit(_peak_gigabytes, job).result()
            yield Row(f"GB for a million {name}", peak, 4, "the peak of a fresh process", True)

"""Periodic tests, one general clock over many states, and units that age."""

import tracemalloc
from collections.abc import Iterator
from unittest import mock

import numpy as np
from scipy import linalg

import reliabkit as rk
from reliabkit.papers import rani
from reliabkit.solvers.ageing import fitting
from reliabkit.solvers.regenerative import many_states as uniformised

from .timing import Row, agreement, best, versus


def periodic_tests() -> Row:
    rate, repair, interval, times = 1e-6, 1 / 8, 8760.0, np.linspace(100, 175_100, 500)

    def ours() -> np.ndarray:
        rows = [(0, rate, 1), (2, repair, 0), (0, "test", 0), (1, "test", 2), (2, "test", 2)]
        model = rk.Model(rows, initial=0, down={1, 2}, clocks={"test": rk.Deterministic(value=interval)})
        return rk.transient(model, times).unavailability

    def loop() -> list[float]:
        generator = np.array([[-rate, rate, 0], [0, 0, 0], [repair, 0, -repair]])
        step, states = linalg.expm(generator * interval) @ np.eye(3)[[0, 2, 2]], [np.eye(3)[0]]
        for _ in range(20):
            states.append(states[-1] @ step)
        return [
            (states[int(t // interval)] @ linalg.expm(generator * (t % interval)))[1:].sum() for t in times
        ]

    (time, found), (plain, expected) = best(ours, 10), best(loop, 10)
    detail = f"{time:.3g} s against {plain:.3g} s; they differ by {agreement(found, expected, 1e-9):.0e}"
    return Row("Periodic tests at 500 times, in loops of expm", time / plain, 20, detail, True)


def machines(n: int) -> rk.Model:
    rows = [row for k in range(n) for row in ((k, (n - k) * 0.8 / n, k + 1), (k + 1, "repair", k))]
    return rk.Model(rows, initial=0, down={n}, clocks={"repair": rk.Weibull(shape=1.5, scale=1)})


def many_states() -> Iterator[Row]:
    def solve(n: int) -> list[float]:
        result = rk.steady_state(machines(n))
        return [result.probability([0]), result.unavailability]

    ours, found = best(lambda: solve(200), 10)
    with mock.patch.object(uniformised, "MANY", np.inf):
        theirs, expected = best(lambda: solve(200), 1)
    note = f"they differ by {agreement(found, expected, 1e-9):.0e}, at an unavailability of {found[1]:.0e}"
    yield versus("200 machines, Weibull repair / collocation", 50, ours, theirs, note)
    times = [ours, *(best(lambda n=n: solve(n), 3)[0] for n in (2000, 20_000))]
    detail = "{:.3g} s, {:.3g} s and {:.3g} s for 200, 2,000 and 20,000".format(*times)
    yield Row(
        "Time for ten times the machines", max(times[1] / times[0], times[2] / times[1]), 30, detail, True
    )
    tracemalloc.start()
    rk.transient(machines(200), np.linspace(0, 100, 11))
    yield Row(
        "MB for a transient of 200 machines", tracemalloc.get_traced_memory()[1] / 1e6, 300, "the peak", True
    )
    tracemalloc.stop()


def pumps(needed: int, count: int) -> rk.Model:
    pump = rk.Unit(
        "pump", life=rk.Weibull(shape=2, scale=10), repair=rk.Lognormal(mu=0, sigma=0.5), count=count
    )
    return rk.assemble(rk.k_of_n(needed, pump), crews=1)


def ageing_units() -> Iterator[Row]:
    """The simulator runs for a few seconds, and its time is scaled to a 95% interval of 0.1% either way."""
    # At the paper's own rates a simulation takes 100,000 units of time just to warm up.
    brisk = dict(zip(rani.RATES, [0.7, 1.1, 1.3, 0.9, 1.7, 0.8, 1.9], strict=True))
    systems = {
        "Two ageing pumps": (lambda: pumps(1, 2), 2e4),
        "Two out of three": (lambda: pumps(2, 3), 1e4),
        "Rani's ageing system": (lambda: rani.weibull_system(2, keep_age=True, **brisk), 2e3),
    }
    for name, (build, horizon) in systems.items():

        def solve(build=build) -> float:
            fitting._sampled.cache_clear()
            return rk.steady_state(build()).unavailability

        ours, found = best(solve, 7)
        options = {
            "horizon": horizon,
            "warmup": horizon / 50,
            "replications": 2000,
            "seed": 1,
            "progress": False,
        }
        spent, estimate = best(lambda b=build, o=options: rk.simulate(b(), **o).unavailability, 1)
        if not estimate.covers(found, 0.999):
            raise SystemExit(f"{name}: the simulator gives {estimate}, and the solver {found}.")
        width = (estimate.high - estimate.mean) / estimate.mean
        note = f"the simulator took {spent:.3g} s for ±{100 * width:.2f}%"
        yield versus(f"{name} / our simulator to ±0.1%", 10, ours, spent * (width / 1e-3) ** 2, note)

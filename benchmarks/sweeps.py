"""Sweeps of two papers' models, beside NumPy and SciPy."""

import math
from typing import Any

import numpy as np
from scipy.integrate import quad_vec
from scipy.linalg import expm

import reliabkit as rk
from reliabkit.papers import andalib, gupta

from .timing import Row, agreement, best, versus

RATES = ("life", "patience", "regular_repair", "expert_repair")


def andalib_points(count: int) -> dict[str, Any]:
    """All four rates vary from point to point."""
    return dict(zip(RATES, np.random.default_rng(0).uniform(0.1, 1, (4, count)), strict=True))


def andalib_sweep(points: dict[str, Any]) -> Any:
    return rk.steady_state(andalib.system(**points)).unavailability


def against_numpy() -> Row:
    points, model = andalib_points(10_000), andalib.system()
    # The transposed generator is linear in the rates, so one product assembles all 10,000 of them.
    parts = np.array([andalib.system(**{r: float(r == rate) for r in RATES}).generator().T for rate in RATES])
    down, last = [state in model.down for state in model.states], np.eye(9)[None, :, -1:]

    def batched() -> Any:
        matrices = (np.transpose(list(points.values())) @ parts.reshape(4, -1)).reshape(-1, 9, 9)
        matrices[:, -1] = 1
        return np.linalg.solve(matrices, last)[:, down, 0].sum(axis=1)

    # Both take milliseconds, so they take turns: a busy moment on the machine then can't decide the ratio.
    turns = [(best(lambda: andalib_sweep(points), 10), best(batched, 10)) for _ in range(20)]
    (ours, found), (theirs, expected) = (
        min(runs, key=lambda run: run[0]) for runs in zip(*turns, strict=True)
    )
    note = f"they agree to {agreement(found, expected, 1e-10):.0e}"
    return versus("Andalib at 10,000 points / numpy.linalg.solve", 10, ours, theirs, note)


def gupta_by_quadrature(failure_rate: float, shape: float, scale: float) -> float:
    """The usual way: integrate the exponential of the chain that runs during a regular repair."""
    arrival, skilled, p, q = 0.02, 5.0, 0.4, 0.6
    during = [1, 3, 5, 6]
    inner = np.array(
        [
            [-failure_rate, failure_rate, 0, 0],
            [0, 0, 0, 0],
            [0, 0, -arrival, arrival],
            [skilled, 0, 0, -skilled],
        ]
    )

    def integrand(t: float) -> Any:
        survival = math.exp(-((t / scale) ** shape))
        return np.multiply.outer([shape / scale * (t / scale) ** (shape - 1), 1], survival * expm(inner * t))

    ended, spent = quad_vec(integrand, 0, scale * 36 ** (1 / shape), epsabs=0, epsrel=1e-9)[0]
    step, times = np.zeros((9, 9)), np.zeros((9, 9))
    for column, (success, failure) in enumerate([(0, 2), (1, 5), (2, 7), (4, 8)]):
        step[during, success] += p * ended[:, column]
        step[during, failure] += q * ended[:, column]
    times[np.ix_(during, during)] = spent
    exits = {0: {1: failure_rate}, 2: {5: failure_rate, 4: arrival}, 4: {6: failure_rate, 0: skilled}}
    for state, rates in (exits | {7: {8: arrival}, 8: {4: skilled}}).items():
        times[state, state] = 1 / sum(rates.values())
        step[state, list(rates)] = np.array(list(rates.values())) * times[state, state]
    balance = step.T - np.eye(9)
    balance[0] = times.sum(axis=1)
    return float((np.linalg.solve(balance, np.eye(9)[0]) @ times)[[3, 5, 6, 7, 8]].sum())


def against_quadrature() -> Row:
    failure_rate, shape, scale = np.random.default_rng(0).uniform([0.05, 1.2, 2], [0.5, 3, 6], (1000, 3)).T

    def sweep() -> Any:
        repair = rk.Weibull(shape=shape, scale=scale)
        return rk.steady_state(gupta.system(failure_rate=failure_rate, regular_repair=repair)).unavailability

    ours, found = best(sweep, 10)
    theirs, expected = best(
        lambda: list(map(gupta_by_quadrature, *np.array([failure_rate, shape, scale]).tolist())), 1
    )
    note = f"they agree to {agreement(found, expected, 1e-9):.0e}"
    return versus("Gupta, Weibull repair, 1,000 points / quad_vec over expm", 100, ours, theirs, note)

"""The error of A(t) with a fixed repair time, where the curve has corners."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import poisson

import reliabkit as rk

from .timing import Row


def fixed_times() -> Iterator[Row]:
    """One unit, repaired in a time of 1. It is up at t after n repairs if t - n of work saw n failures."""
    offsets = np.geomspace(1e-6, 1e-2, 13)
    grids = {
        "within 1% of the corner": (1 + np.concatenate([-offsets, [0], offsets]), 1e-4),
        "elsewhere": (np.append(np.linspace(0.05, 9.95, 100), [2, 3, 30, 1000]), 1e-6),
    }
    rates, repairs = np.array([0.01, 0.3, 1, 5]), np.arange(1001)[:, None, None]
    clocks = {"life": rates, "repair": rk.Deterministic(value=1)}
    unit = rk.Model([(1, "life", 0), (0, "repair", 1)], initial=1, down={0}, clocks=clocks)
    for where, (times, bound) in grids.items():
        worked = times - repairs
        exact = np.sum((worked >= 0) * poisson.pmf(repairs, rates[:, None] * np.abs(worked)), axis=0)
        error = float(np.abs(rk.transient(unit, times).availability - exact).max())
        yield Row(f"Error of A(t), fixed repair, {where}", error, bound, "failure rates 0.01 to 5", True)

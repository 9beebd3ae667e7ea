"""Simulation of the cold standby with Weibull repair, beside SimPy."""

import random
from collections.abc import Iterator
from typing import Any

import numpy as np
import simpy

import reliabkit as rk

from .timing import Row, best

REPLICATIONS, HORIZON = 2000, 5000.0


def cold_standby() -> rk.Model:
    rows = [(2, "life", 1), (1, "repair", 2), (1, "life", 0), (0, "repair", 1)]
    return rk.Model(rows, initial=2, down={0}, clocks={"life": 0.1, "repair": rk.Weibull(shape=2, scale=3)})


def with_simpy(rng: random.Random) -> tuple[float, int]:
    """One replication: the fraction of time down, and the number of failures and repairs."""
    world = simpy.Environment()
    good, failed = simpy.Store(world), simpy.Store(world)
    good.items += ["first", "second"]
    uptime, events = 0.0, 0

    def operate() -> Iterator[Any]:
        nonlocal uptime, events
        while True:
            unit, life = (yield good.get()), rng.expovariate(0.1)
            uptime += min(life, HORIZON - world.now)
            yield world.timeout(life)
            events += 1
            failed.put(unit)

    def repair() -> Iterator[Any]:
        nonlocal events
        while True:
            unit = yield failed.get()
            yield world.timeout(rng.weibullvariate(3, 2))
            events += 1
            good.put(unit)

    world.process(operate())
    world.process(repair())
    world.run(until=HORIZON)
    return 1 - uptime / HORIZON, events


def against_simpy() -> Row:
    rng = random.Random(0)
    ours, result = best(
        lambda: rk.simulate(cold_standby(), horizon=HORIZON, replications=REPLICATIONS, seed=0), 10
    )
    theirs, runs = best(lambda: np.array([with_simpy(rng) for _ in range(REPLICATIONS)]), 1)
    exact, down = rk.transient(cold_standby(), HORIZON).downtime / HORIZON, runs[:, 0]
    if (
        not result.unavailability.covers(exact, 0.999)
        or abs(down.mean() - exact) > 3.3 * down.std() / REPLICATIONS**0.5
    ):
        raise SystemExit("A simulator's 99.9% interval misses the exact down time.")
    speeds = result.events / ours, runs[:, 1].sum() / theirs
    detail = f"{speeds[0]:,.0f} against {speeds[1]:,.0f} events a second; both cover the exact value"
    return Row("Cold standby, 2,000 replications / SimPy", speeds[0] / speeds[1], 30, detail)

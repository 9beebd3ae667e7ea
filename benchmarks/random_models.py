"""The true error of the solver for clocks of different ages, on seeded random models.

Each model is solved at the default accuracy, and held against something better: exact stages where its clocks
are phase-type, and otherwise a run to a tighter tolerance.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import stats

import reliabkit as rk
from reliabkit.solvers import ageing

from .timing import Row

#: For each kind of clock: the bound in the long run, the tolerance of the reference, and the bound over time.
KINDS = {"phase-type": (1e-6, 1e-12, 1e-5), "smooth": (1e-6, 2e-8, None), "bounded": (1e-4, 1e-5, None)}


def random_time(rng: np.random.Generator, kind: str, mean: float) -> Any:
    u = rng.random()
    if kind == "phase-type":
        slow = rk.PhaseType(initial=[u, 1 - u], generator=np.array([[-3, 1], [0, -0.4]]) / mean)
        return slow if rng.random() < 0.3 else rk.Gamma.with_mean(mean, shape=int(rng.integers(2, 7)))
    if kind == "bounded":
        return (
            rk.Deterministic(value=mean)
            if rng.random() < 0.5
            else rk.Uniform(low=u * mean, high=(2 - u) * mean)
        )
    return [
        lambda: rk.Weibull.with_mean(mean, shape=0.5 * 16**u),
        lambda: rk.Weibull.with_mean(mean, shape=0.5 * 16**u),
        lambda: rk.Lognormal.with_mean(mean, sigma=0.2 + u),
        lambda: rk.Gamma.with_mean(mean, shape=0.6 + 5 * u),
        lambda: rk.InverseGaussian(mean=mean, shape=mean * 0.5 * 20**u),
        lambda: stats.gompertz(0.1 + u, scale=mean),
    ][rng.integers(6)]()


def random_model(seed: int, kind: str) -> rk.Model:
    """Two or three units in any arrangement, whose lives last from 2 to 10,000 repairs."""
    rng = np.random.default_rng(seed)
    count, ratio = int(rng.choice([2, 2, 3])), 10 ** rng.uniform(0.3, 4)
    lives = [
        random_time(rng, kind.replace("bounded", "smooth"), ratio * rng.uniform(0.5, 2)) for _ in range(count)
    ]
    units = [
        rk.Unit(
            name,
            life=life,
            repair=random_time(rng, kind, rng.uniform(0.5, 2)),
            standby_rate=rng.random() / ratio,
        )
        for name, life in zip("abc", lives, strict=False)
    ]
    needed = int(rng.integers(count - 1, count + 1))
    spares = count == 3 and needed == 2 and rng.random() < 0.4
    if not spares:  # The rates were drawn all the same, so that a seed keeps its other draws.
        units = [rk.Unit(unit.name, life=unit.life, repair=unit.repair) for unit in units]
    model = rk.assemble(
        rk.standby(*units, needed=2) if spares else rk.k_of_n(needed, *units),
        crews=int(rng.choice([1, 1, 2])),
        priority=["a"] * (rng.random() < 0.4),
        common_cause={("a", "b"): 0.01 / ratio} if rng.random() < 0.2 else None,
        stops_when_down=rng.random() < 0.3,
    )
    load = rng.uniform(1, 3) if rng.random() < 0.3 else 1
    return model.replace(speeds={"a life": lambda state: load if state.failed() else 1})


def errors(seed: int, kind: str) -> list[float | None]:
    """The errors of the unavailability, the MTSF and A(t), over their bounds. None is for no reference.

    A refusal at the default accuracy is raised.
    """
    model, (bound, tight, over_time) = random_model(seed, kind), KINDS[kind]
    chain, stopped = model._chain.without_zeros(), model._chain.without_zeros().until_down()
    found = [ageing.long_run(chain, None).times[chain.down].sum(), ageing.time_to_failure(stopped, None)]
    exact = (lambda: rk.steady_state(model, rtol=tight).unavailability, lambda: rk.mtsf(model, rtol=tight))
    ratios: list[float | None] = [None] * 3
    for k in range(2):
        with suppress(rk.ConvergenceError):
            ratios[k] = abs(found[k] / exact[k]() - 1) / bound
    if over_time:
        t = model.clocks["a life"].mean * np.array([0.02, 0.5, 1.5, 6])
        curve = ageing.over_time(chain, t).at[chain.down].sum(axis=0)
        ratios[2] = np.abs(curve - rk.transient(model, t).unavailability).max() / over_time
    return ratios


def rows(models: int = 100) -> Iterator[Row]:
    for kind in KINDS:
        found, refused = [], []
        for seed in range(models):
            try:
                found += errors(seed, kind)[: 2 + (kind == "phase-type")]
            except rk.ConvergenceError:
                refused.append(seed)
        known = [ratio for ratio in found if ratio is not None]
        detail = f"{models} models; refused: {refused}; {len(known)} of {len(found)} values have a reference"
        yield Row(f"Worst error over its bound, {kind} clocks", max(known), 1, detail, True)

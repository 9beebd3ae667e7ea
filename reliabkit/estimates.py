"""Simulated measures, each with its confidence interval."""

from __future__ import annotations

import math
import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse, special

from reliabkit._values import Floats, Indices, Value, checked, is_symbolic, plain, shape_of, whole
from reliabkit.errors import ModelError
from reliabkit.measures import chain_of, checked_times, numeric
from reliabkit.model import Model, States
from reliabkit.model._inside import chain_of
from reliabkit.results import LongRun
from reliabkit.solvers import graph, simulation
from reliabkit.solvers.solution import Tally
from reliabkit.solvers.ties import refuse_disputed

if TYPE_CHECKING:
    import pandas

__all__ = ["Estimate", "Simulation", "simulate"]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A simulated value: `mean`, and the 95% confidence interval from `low` to `high`.

    The interval is Student's, over independent replications. For the probability of an event that either
    happens or not it is Clopper and Pearson's. If all replications gave the same fraction of time, or no
    event at all, the interval still allows for a replication that differs. It says nothing of the bias from
    too short a warm-up, and is too narrow if only a handful of replications saw a rare event.

    A few very long times can make a mean time's interval too narrow. If the sample shows that, `warning`
    says so, and it is also raised as a ``RuntimeWarning``.
    """

    mean: Value
    standard_error: Value
    _interval: Callable[[float], tuple[Value, Value]] = field(repr=False)
    warning: str | None = None

    @property
    def low(self) -> Value:
        """The lower end of the 95% interval."""
        return self.interval()[0]

    @property
    def high(self) -> Value:
        """The upper end of the 95% interval."""
        return self.interval()[1]

    def interval(self, level: float = 0.95) -> tuple[Value, Value]:
        """The confidence interval at this level."""
        if not 0 < level < 1:
            raise ModelError(f"The confidence level is {level}: it must be between 0 and 1.")
        low, high = self._interval((1 - level) / 2)
        return plain(low), plain(high)

    def covers(self, value: Value, level: float = 0.95) -> bool:
        """Whether the interval holds `value`; for an estimate at several times, whether all do."""
        low, high = self.interval(level)
        value = np.asarray(value, dtype=float)
        return bool(np.all((low <= value) & (value <= high)))

    def __repr__(self) -> str:
        if shape_of(self.mean):
            return f"<Estimate at {self.mean.size} times>"
        return f"{self.mean:.6g} (95%: {self.low:.6g} to {self.high:.6g})"


def _student(
    mean: Value, error: Value, count: int, least: float, most: float, tail: float
) -> tuple[Value, Value]:
    half = -special.stdtrit(count - 1, tail) * error + 1e-12 * np.abs(np.where(np.isinf(mean), 0, mean))
    return np.maximum(mean - half, least), np.minimum(mean + half, most)


def _unvaried(mean: float, most: float, count: int, tail: float) -> tuple[Value, Value]:
    unseen = 1 - tail ** (1 / count)  # the largest share of replications that could all have been missed
    return mean * (1 - unseen), mean + unseen * (most - mean)


def _binomial(hits: Any, count: int, tail: float) -> tuple[Value, Value]:
    low = np.where(hits > 0, special.betaincinv(np.maximum(hits, 1), count - hits + 1, tail), 0)
    return low, np.where(hits < count, special.betaincinv(hits + 1, np.maximum(count - hits, 1), 1 - tail), 1)


def _from_sample(sample: Floats, least: float = -math.inf, most: float = math.inf) -> Estimate:
    count = sample.shape[-1]
    mean, error = plain(sample.mean(axis=-1)), plain(sample.std(axis=-1, ddof=1) / math.sqrt(count))
    return Estimate(mean, error, partial(_student, mean, error, count, least, most))


def _from_lengths(sample: Floats, what: str) -> Estimate:
    """A mean time. Student's interval needs far more values than the square of their skewness."""
    estimate, spread = _from_sample(sample, least=0), (sample - sample.mean()) / (sample.std() or 1)
    skewness = float(np.mean(spread**3))
    if skewness < 4.5 or 20 * skewness**2 < len(sample):
        return estimate
    message = (
        f"The simulated {what} has a heavy tail (skewness {skewness:.0f} in {len(sample):,} replications): a "
        "few long times carry the mean, so it is probably too low and its interval too narrow. Use many more "
        "replications, or compute it without simulation."
    )
    warnings.warn(message, RuntimeWarning, stacklevel=4)
    return replace(estimate, warning=message)


def _from_hits(hits: Any, count: int) -> Estimate:
    share = np.asarray(hits) / count
    return Estimate(
        plain(share), plain(np.sqrt(share * (1 - share) / count)), partial(_binomial, hits, count)
    )


class _Samples(Tally):
    """Sums over states and edges, per unit time, with one value for each replication."""

    def __init__(self, batches: list[simulation.Totals], window: float) -> None:
        self.window = window
        self._times = sparse.vstack([batch.times for batch in batches], format="csc")
        self._counts = sparse.vstack([batch.counts for batch in batches], format="csc")
        self._disputes = [dispute for batch in batches for dispute in batch.disputes]

    def time(self, states: Indices) -> Floats:
        return np.asarray(self._times[:, states].sum(axis=1)).ravel() / self.window

    def count(self, edges: Indices) -> Floats:
        refuse_disputed(self._disputes, edges)
        return np.asarray(self._counts[:, edges].sum(axis=1)).ravel() / self.window

    def multiplier(self, price: Value) -> Value:
        if is_symbolic(price) and not price.is_number:
            raise ModelError(f"A simulated profit needs numbers, and {price} is a symbol.")
        return np.asarray(price, dtype=float)[..., None]


class Simulation(LongRun):
    """The result of `simulate`: the measures of `SteadyState` under the same names, each an `Estimate`."""

    def __init__(
        self, model: Model, samples: _Samples, batches: list[simulation.Totals], lifetimes: Any
    ) -> None:
        super().__init__(model, samples, "simulation")
        self._window, self._lifetimes = samples.window, lifetimes
        self._final = np.concatenate([batch.final for batch in batches])
        self._events_taken = sum(batch.events for batch in batches)

    @property
    def events(self) -> int:
        """The transitions simulated in all replications, warm-up included."""
        return self._events_taken

    def probability_at_horizon(self, states: States) -> Estimate:
        """The probability of being in `states` at the horizon, to compare with `transient`."""
        return _from_hits(self._mask(states)[self._final].sum(), len(self._final))

    @cached_property
    def mtsf(self) -> Estimate:
        """The mean time to the first failure. It has runs of its own, which go on until they fail."""
        chain = chain_of(self._model).until_down().without_zeros()
        # Where every edge can win its race, the graph alone says whether the system may never fail.
        if chain.has_bounded_clock or not (graph.safe(chain) & graph.reached(chain)).any():
            sample = self._lifetimes(math.inf)
            if np.isfinite(sample).all():
                return _from_lengths(sample, "time to failure")
        return Estimate(math.inf, 0.0, partial(_student, math.inf, 0.0, 2, 0, math.inf))

    def reliability(self, times: Any) -> Estimate:
        """R(t) at each of `times`, from runs of its own."""
        instants = checked_times(times)
        failures = np.sort(self._lifetimes(float(instants.max(initial=0))))
        return _from_hits(len(failures) - np.searchsorted(failures, instants, side="right"), len(failures))

    def table(self) -> pandas.DataFrame:
        """The main measures, with their 95% intervals."""
        import pandas

        rows = {name: (value.mean, value.low, value.high) for name, value in self._headlines().items()}
        return pandas.DataFrame.from_dict(rows, orient="index", columns=["mean", "low", "high"])

    def _report(self, value: Floats) -> Estimate:
        return _from_sample(value)

    def _share(self, time: Floats) -> Estimate:
        if np.ptp(time) > 1e-12 * time.max():
            return _from_sample(time, 0, 1)
        mean = min(1.0, round(float(time.mean()), 12))
        return Estimate(mean, 0.0, partial(_unvaried, mean, 1.0, len(time)))

    def _rate(self, count: Floats) -> Estimate:
        if count.any():
            return _from_sample(count, least=0)
        return Estimate(0.0, 0.0, partial(_unvaried, 0.0, 1 / self._window, len(count)))

    def _ratio(self, time: Floats, count: Floats) -> Estimate:
        if not count.any():
            raise ModelError("No replication failed, so spells can't be measured. Lengthen the horizon.")
        ratio = float(time.sum() / count.sum())
        return _from_lengths(ratio + (time - ratio * count) / count.mean(), "spell")  # the delta method


def simulate(
    model: Model,
    *,
    horizon: float,
    replications: int = 100,
    seed: int | None = None,
    warmup: float = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
    max_events: int = 200_000,
) -> Simulation:
    """Estimate the measures of any model, whatever its clocks, from independent replications.

    Replications advance together, so many short ones cost far less per event than a few long ones.

    Parameters
    ----------
    horizon, warmup
        Each replication runs from 0 to `horizon`, and is measured from `warmup` on.
    replications
        At least 2.
    seed
        The same seed gives the same result, with or without an executor.
    executor
        A ``concurrent.futures.Executor`` to spread batches of up to 1,000 replications over.
    progress
        Whether to show progress on standard error. By default it appears after three seconds, unless the
        environment has ``RELIABKIT_PROGRESS=0``.
    max_events
        The most events in one of the runs behind `Simulation.mtsf` and `Simulation.reliability`.

    Examples
    --------
    >>> unit = Model([("up", 0.1, "down"), ("down", 2, "up")], initial="up", down={"down"})
    >>> result = simulate(unit, horizon=1000, replications=200, seed=1, warmup=10)
    >>> result.availability.covers(20 / 21, level=0.999)
    True
    """
    chain = numeric(chain_of(model), "simulate")
    if model.shape:
        raise ModelError(f"simulate takes one point at a time, and this model is a sweep of {model.shape}.")
    horizon, warmup = _duration(horizon, "The horizon"), _duration(warmup, "The warm-up")
    if warmup >= horizon:
        raise ModelError(f"The horizon ({horizon:g}) must be later than the end of the warm-up ({warmup:g}).")
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError(f"The executor is {executor!r}: it must be a concurrent.futures.Executor.")
    count, steps = whole(replications, "replications", 2), whole(max_events, "max_events", 1)
    rules = simulation.Rules(chain.without_zeros(), len(chain.weight))
    long_run, lifetimes = np.random.SeedSequence(None if seed is None else whole(seed, "The seed", 0)).spawn(
        2
    )

    most = max(1, min(1000, 20_000_000 // (len(chain.states) + len(chain.weight))))
    sizes = [len(part) for part in np.array_split(np.arange(count), math.ceil(count / most))]
    jobs = [
        (rules, size, child, warmup, horizon)
        for size, child in zip(sizes, long_run.spawn(len(sizes)), strict=True)
    ]
    futures = [executor.submit(simulation.run, *job) for job in jobs] if executor else []
    batches, meter = [], _Meter(len(jobs), progress)
    try:
        for k, job in enumerate(jobs):
            batches.append(futures[k].result() if futures else simulation.run(*job, partial(meter.show, k)))
            meter.show(k, 1)
    finally:
        meter.close()
        for future in futures:
            future.cancel()
    failures = partial(simulation.failure_times, rules, count, lifetimes, steps=steps)
    return Simulation(model, _Samples(batches, horizon - warmup), batches, failures)


def _duration(value: object, what: str) -> float:
    instant = checked(value, what)
    if shape_of(instant) or (is_symbolic(instant) and not instant.is_number):
        raise ModelError(f"{what} must be a single number.")
    return float(instant)


class _Meter:
    """A percentage on standard error, rewritten in place."""

    def __init__(self, batches: int, wanted: bool | None) -> None:
        quiet = wanted is False or (wanted is None and os.environ.get("RELIABKIT_PROGRESS") == "0")
        self._next = math.inf if quiet else time.monotonic() + (0 if wanted else 3)
        self._batches, self._shown = batches, -1

    def show(self, batch: int, fraction: float) -> None:
        percent = int(100 * (batch + fraction) / self._batches)
        if time.monotonic() >= self._next and percent > self._shown:
            print(f"\rsimulating: {percent}%", end="", file=sys.stderr, flush=True)
            self._shown = percent

    def close(self) -> None:
        if self._shown >= 0:
            print(file=sys.stderr)

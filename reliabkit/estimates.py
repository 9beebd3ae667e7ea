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
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse, special

from reliabkit._sums import ChainSums
from reliabkit._values import Floats, Indices, Value, checked, is_symbolic, plain, shape_of, whole
from reliabkit.errors import ModelError
from reliabkit.measures import checked_times, numeric
from reliabkit.model import Block, Model, States
from reliabkit.model._inside import as_model, chain_of
from reliabkit.results import LongRun
from reliabkit.solvers import graph, simulation
from reliabkit.solvers.solution import Tally
from reliabkit.solvers.ties import refuse_disputed

if TYPE_CHECKING:
    import pandas

__all__ = ["Estimate", "Simulation", "simulate"]

#: Replications that differ by less than this fraction differ only by rounding. Intervals are widened by it.
ROUNDING = 1e-12
#: A sample has a heavy tail if its skewness is at least the first, and it has no more values than the second
#: times the square of its skewness. `test_a_heavy_tail_gets_a_warning_and_a_light_one_none` holds both.
HEAVY_SKEWNESS = 4.5
VALUES_PER_SQUARED_SKEWNESS = 20
#: The most replications in a batch, and the most totals (8 bytes each) that a batch may keep. Each batch has
#: its own stream of random numbers, so a change to either changes what a seed gives.
BATCH_REPLICATIONS = 1000
BATCH_TOTALS = 20_000_000
#: The seconds before progress is shown unasked.
QUIET_SECONDS = 3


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


# Each of these intervals leaves out the probability `tail` at either end.


def _student(
    mean: Value, error: Value, count: int, least: float, most: float, tail: float
) -> tuple[Value, Value]:
    """Student's interval for the mean of `count` values, cut to the range from `least` to `most`."""
    quantile = -special.stdtrit(count - 1, tail)
    rounding = ROUNDING * np.abs(np.where(np.isinf(mean), 0, mean))
    half_width = quantile * error + rounding
    return np.maximum(mean - half_width, least), np.minimum(mean + half_width, most)


def _unvaried(mean: float, most: float, count: int, tail: float) -> tuple[Value, Value]:
    """The interval when all replications gave `mean`, though others might give anything from 0 to `most`."""
    unseen = 1 - tail ** (1 / count)  # the largest share of replications that could all have been missed
    return mean * (1 - unseen), mean + unseen * (most - mean)


def _clopper_pearson(hits: int | Indices, count: int, tail: float) -> tuple[Value, Value]:
    """The exact interval for a binomial probability, from quantiles of beta distributions."""
    misses = count - hits
    low = special.betaincinv(np.maximum(hits, 1), misses + 1, tail)
    high = special.betaincinv(hits + 1, np.maximum(misses, 1), 1 - tail)
    return np.where(hits > 0, low, 0), np.where(misses > 0, high, 1)


def _infinite(tail: float) -> tuple[Value, Value]:
    """The interval for a mean that is known to be infinite."""
    return math.inf, math.inf


def _from_sample(sample: Floats, least: float = -math.inf, most: float = math.inf) -> Estimate:
    """The mean over the replications, which are the last axis."""
    count = sample.shape[-1]
    mean = plain(sample.mean(axis=-1))
    error = plain(sample.std(axis=-1, ddof=1) / math.sqrt(count))
    return Estimate(mean, error, partial(_student, mean, error, count, least, most))


def _from_lengths(sample: Floats, what: str) -> Estimate:
    """A mean time. Student's interval needs far more values than the square of their skewness."""
    estimate = _from_sample(sample, least=0)
    standardised = (sample - sample.mean()) / (sample.std() or 1)
    skewness = float(np.mean(standardised**3))
    if skewness < HEAVY_SKEWNESS or VALUES_PER_SQUARED_SKEWNESS * skewness**2 < len(sample):
        return estimate
    message = (
        f"The simulated {what} has a heavy tail (skewness {skewness:.0f} in {len(sample):,} replications): a "
        "few long times carry the mean, so it is probably too low and its interval too narrow. Use many more "
        "replications, or compute it without simulation."
    )
    warnings.warn(message, RuntimeWarning, stacklevel=4)
    return replace(estimate, warning=message)


def _from_hits(hits: int | Indices, count: int) -> Estimate:
    """The probability of an event that happened in `hits` of `count` replications."""
    share = np.asarray(hits) / count
    error = np.sqrt(share * (1 - share) / count)
    return Estimate(plain(share), plain(error), partial(_clopper_pearson, hits, count))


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
        self,
        model: Model,
        samples: _Samples,
        batches: list[simulation.Totals],
        lifetimes: Callable[[float], Floats],
    ) -> None:
        self._chain_sums = ChainSums(model, samples)
        super().__init__(model, self._chain_sums, "simulation")
        self._window = samples.window
        #: Runs each replication until it fails, or up to a given time, and gives the times of failure.
        self._lifetimes = lifetimes
        self._final = np.concatenate([batch.final for batch in batches])
        self._events_taken = sum(batch.events for batch in batches)

    @property
    def events(self) -> int:
        """The transitions simulated in all replications, warm-up included."""
        return self._events_taken

    def probability_at_horizon(self, states: States) -> Estimate:
        """The probability of being in `states` at the horizon, to compare with `transient`."""
        ends_inside = self._chain_sums.mask(states)[self._final]
        return _from_hits(int(ends_inside.sum()), len(ends_inside))

    @cached_property
    def mtsf(self) -> Estimate:
        """The mean time to the first failure. It has runs of its own, which go on until they fail."""
        chain = chain_of(self._model).until_down().without_zeros()
        # Where every edge can win its race, the graph alone says whether the system may never fail.
        may_never_fail = not chain.has_bounded_clock and (graph.safe(chain) & graph.reached(chain)).any()
        if not may_never_fail:
            sample = self._lifetimes(math.inf)
            if np.isfinite(sample).all():
                return _from_lengths(sample, "time to failure")
        return Estimate(math.inf, 0.0, _infinite)

    def reliability(self, times: Value) -> Estimate:
        """R(t) at each of `times`, from runs of its own."""
        instants = checked_times(times)
        failures = np.sort(self._lifetimes(float(instants.max(initial=0))))
        survivors = len(failures) - np.searchsorted(failures, instants, side="right")
        return _from_hits(survivors, len(failures))

    def table(self) -> pandas.DataFrame:
        """The main measures, with their 95% intervals."""
        import pandas

        rows = {name: (value.mean, value.low, value.high) for name, value in self._headlines().items()}
        return pandas.DataFrame.from_dict(rows, orient="index", columns=["mean", "low", "high"])

    def _report(self, value: Floats) -> Estimate:
        return _from_sample(value)

    def _share(self, time: Floats) -> Estimate:
        if np.ptp(time) > ROUNDING * time.max():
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
        # The delta method: to first order, the ratio of the means varies as the mean of these values does.
        linearised = ratio + (time - ratio * count) / count.mean()
        return _from_lengths(linearised, "spell")


def simulate(
    model: Model | Block,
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
    model = as_model(model)
    chain = numeric(chain_of(model), "simulate")
    if model.shape:
        raise ModelError(f"simulate takes one point at a time, and this model is a sweep of {model.shape}.")
    horizon = _duration(horizon, "The horizon")
    warmup = _duration(warmup, "The warm-up")
    if warmup >= horizon:
        raise ModelError(f"The horizon ({horizon:g}) must be later than the end of the warm-up ({warmup:g}).")
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError(f"The executor is {executor!r}: it must be a concurrent.futures.Executor.")
    replications = whole(replications, "replications", 2)
    max_events = whole(max_events, "max_events", 1)
    rules = simulation.Rules(chain.without_zeros(), len(chain.weight))
    if seed is not None:
        seed = whole(seed, "The seed", 0)
    long_run_seed, lifetime_seed = np.random.SeedSequence(seed).spawn(2)

    sizes = _batch_sizes(replications, totals_each=len(chain.states) + len(chain.weight))
    jobs = [
        partial(simulation.run, rules, size, batch_seed, warmup, horizon)
        for size, batch_seed in zip(sizes, long_run_seed.spawn(len(sizes)), strict=True)
    ]
    batches = _run_batches(jobs, executor, progress)
    lifetimes = partial(simulation.failure_times, rules, replications, lifetime_seed, steps=max_events)
    return Simulation(model, _Samples(batches, horizon - warmup), batches, lifetimes)


def _batch_sizes(replications: int, totals_each: int) -> list[int]:
    """The fewest batches that will do, as equal in size as they can be."""
    largest = max(1, min(BATCH_REPLICATIONS, BATCH_TOTALS // totals_each))
    batches = np.array_split(np.arange(replications), math.ceil(replications / largest))
    return [len(batch) for batch in batches]


def _run_batches(
    jobs: list[partial[simulation.Totals]], executor: Executor | None, progress: bool | None
) -> list[simulation.Totals]:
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


def _duration(value: object, what: str) -> float:
    instant = checked(value, what)
    if shape_of(instant) or (is_symbolic(instant) and not instant.is_number):
        raise ModelError(f"{what} must be a single number.")
    return float(instant)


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

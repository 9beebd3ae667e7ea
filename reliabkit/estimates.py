"""Simulated measures, each with its confidence interval."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from reliabkit._runs import Request, Runs, runs_of
from reliabkit._sums import Sums
from reliabkit._values import Floats, Indices, Value, checked, is_symbolic, plain, shape_of, whole
from reliabkit.errors import ModelError
from reliabkit.measures import checked_times
from reliabkit.model import Block, Model, States
from reliabkit.model._inside import as_model
from reliabkit.results import LongRun

if TYPE_CHECKING:
    import pandas

__all__ = ["Estimate", "Simulation", "simulate"]

#: Replications that differ by less than this fraction differ only by rounding. Intervals are widened by it.
ROUNDING = 1e-12
#: A sample has a heavy tail if its skewness is at least the first, and it has no more values than the second
#: times the square of its skewness. `test_a_heavy_tail_gets_a_warning_and_a_light_one_none` holds both.
HEAVY_SKEWNESS = 4.5
VALUES_PER_SQUARED_SKEWNESS = 20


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


class Simulation(LongRun):
    """The result of `simulate`: the measures of `SteadyState` under the same names, each an `Estimate`."""

    def __init__(
        self, model: Model, samples: Sums, batches: Runs, lifetimes: Callable[[float], Floats]
    ) -> None:
        super().__init__(model, samples, "simulation")
        self._runs = batches
        #: Runs each replication until it fails, or up to a given time, and gives the times of failure.
        self._lifetimes = lifetimes

    @property
    def events(self) -> int:
        """The transitions simulated in all replications, warm-up included."""
        return self._runs.events

    def probability_at_horizon(self, states: States) -> Estimate:
        """The probability of being in `states` at the horizon, to compare with `transient`."""
        ends_inside = self._runs.ends_in(states)
        return _from_hits(int(ends_inside.sum()), len(ends_inside))

    @cached_property
    def mtsf(self) -> Estimate:
        """The mean time to the first failure. It has runs of its own, which go on until they fail."""
        if not self._runs.may_never_fail():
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
        return Estimate(0.0, 0.0, partial(_unvaried, 0.0, 1 / self._runs.window, len(count)))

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

    Replications advance together, so many short ones cost far less per event than a few long ones. A system
    of blocks with more than 1,500 states is simulated unit by unit instead, and may be of any size. Each
    function of the state that is then asked about runs its replications again. Only what needs the text of a
    state, such as `probabilities`, lists them.

    Parameters
    ----------
    horizon, warmup
        Each replication runs from 0 to `horizon`, and is measured from `warmup` on.
    replications
        At least 2.
    seed
        The same seed gives the same result, with or without an executor.
    executor
        A ``concurrent.futures.Executor`` to spread batches of replications over.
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
    if seed is not None:
        seed = whole(seed, "The seed", 0)
    entropy = np.random.SeedSequence(seed).entropy
    request = Request(horizon, warmup, replications, entropy, executor, progress, max_events)
    runs = runs_of(model, request)
    return Simulation(model, runs.sums, runs, runs.lifetimes)


def _duration(value: object, what: str) -> float:
    instant = checked(value, what)
    if shape_of(instant) or (is_symbolic(instant) and not instant.is_number):
        raise ModelError(f"{what} must be a single number.")
    return float(instant)

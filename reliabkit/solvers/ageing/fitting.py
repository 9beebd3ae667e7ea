"""A general clock as a small linear system: stages, but with weights that may be negative or complex.

The transform of the clock's survival function is sampled on the imaginary axis, and `rational` fits it.
Fits come in levels, each closer than the last. A fixed or bounded time has corners that no rational function
follows, so there each level takes in a wider band of frequencies instead.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from reliabkit._values import Floats
from reliabkit.distributions import (
    Deterministic,
    Distribution,
    Gamma,
    InverseGaussian,
    Lognormal,
    Uniform,
    Weibull,
)
from reliabkit.distributions._inside import breaks_of
from reliabkit.solvers.ageing.rational import Fit, approximate, least_squares
from reliabkit.solvers.regenerative import legendre

#: The error of a sampled transform, and the most stages in a fit.
NOISE, STAGES = 5e-13, 80
LEVELS = 9


#: A time is narrow if its spread is less than this share of its mean. Below about 0.03, no fit with STAGES
#: stages follows it at every frequency.
NARROW = 0.06
#: The onset of a time that is no likelier to be very short than an exponential one.
LATE_ONSET = 1.5


def has_corner(time: Distribution) -> bool:
    """Whether a time is fixed, or has a least or a greatest value that is not 0."""
    return any(t > 0 for t in breaks_of(time))


def last_corner(time: Distribution) -> float:
    """The greatest value at which a time has a corner. A narrow time has none, and its mean stands in."""
    return float(max(breaks_of(time))) or time.mean


def spread(time: Distribution) -> float:
    """About the standard deviation: how far from its mean a time falls once in three."""
    distances = time.mean * np.append(0, np.geomspace(1e-9, 2, 100))
    outside = time.cdf(time.mean - distances - 1e-12 * time.mean) + time.sf(time.mean + distances)
    return float(distances[np.argmax(outside <= 1 / 3)])


def is_narrow(time: Distribution) -> bool:
    """Whether a time is so nearly fixed that it may have to be fitted as one."""
    return spread(time) < NARROW * time.mean


def onset(time: Distribution) -> float:
    """A little over the power of t with which the chance of a very short time grows, up to 1.5."""
    early, later = time.cdf(time.mean * np.array([1e-8, 1e-4]))
    power = np.log10(later / early) / 4 if early > 0 else np.inf
    return LATE_ONSET if power > 0.95 else round(4 * power) / 4 + 0.25


def ladder(time: Distribution, fastest: float, onset: float, error: float, banded: bool) -> Iterator[Fit]:
    """A clock's systems, each with more stages than the last, from the first that might be within `error`.

    `fastest` is the greatest rate against which the clock races, per unit of its age. The sooner
    its rivals can fire, the smaller is `onset`, and the more its own first instants matter. They end where no
    closer one can be had. After one that is as close as the samples allow come copies shaken by the samples'
    noise, so that an answer which hangs on that noise is seen to change.
    """
    reach = 4.0 ** np.clip(np.ceil(np.log(max(fastest * time.mean, 1)) / np.log(4)), 0, 20)
    transform, stages = _sampled(_shape(time), reach, onset, banded), 0
    first = int(np.clip(round(-0.8 * np.log10(error) - 0.8), 1, 6))
    for level in range(first, LEVELS + 2 * transform.rough):
        if (found := transform.fit(level)) is None:
            return
        if len(found.poles) > stages:
            stages = len(found.poles)
            yield Fit(found.poles / time.mean, found.survival * time.mean**0.5)
        closest = found
    for sign in () if transform.rough else (1, -1) * LEVELS:
        found = transform.shaken(closest, sign)
        yield Fit(found.poles / time.mean, found.survival * time.mean**0.5)


def _shape(time: Any) -> Any:
    """What a fit depends on: a family and its shape parameters, or else the distribution itself."""
    shapes = {
        Weibull: lambda: {"shape": time.shape, "scale": 1},
        Gamma: lambda: {"shape": time.shape, "scale": 1},
        Lognormal: lambda: {"mu": 0, "sigma": time.sigma},
        InverseGaussian: lambda: {"mean": 1, "shape": time.shape / time.mean},
        Uniform: lambda: {"low": time.low / time.high, "high": 1},
        Deterministic: lambda: {"value": 1},
    }
    return (type(time), *shapes[type(time)]().items()) if type(time) in shapes else time


@lru_cache(maxsize=256)
def _sampled(shape: Any, reach: float, onset: float, banded: bool) -> _Transform:
    time = shape if isinstance(shape, Distribution) else shape[0](**dict(shape[1:]))
    return _Transform(time, reach, onset, banded)


class _Transform:
    """The transform G of a survival function, with the mean as the unit of time, and the fits to it."""

    def __init__(self, time: Distribution, reach: float, onset: float, banded: bool) -> None:
        self.reach, self.rough, top = reach, banded, reach * 10 ** min(7.5 / onset, 20)
        self.onset = onset
        breaks = np.array([t / time.mean for t in breaks_of(time) if t > 0])
        far = 2.0 ** np.arange(200)
        far = far[: np.argmax(np.append(far * time.sf(far * time.mean) < 1e-17, True)) + 1]
        ends = np.unique(np.concatenate([[0], 0.5 ** np.arange(1, 8), far, breaks]))
        for _ in range(60):
            width = np.diff(ends)
            values, error = legendre.sample(lambda t: time.sf(t * time.mean), ends)
            # An error of high degree is seen only by the frequencies that resolve its panel.
            split = error * np.minimum(1, width * top) > 2e-13 / np.maximum(ends[1:], 1)
            split &= width > 1e-9 * ends[1:]
            if not split.any() or len(ends) > 2000:
                break
            ends = np.union1d(
                ends, np.append(ends[:-1][split] + width[split] / 2, ends[1] * split[0] / [4, 8, 16])
            )
        series = legendre.coefficients(values)
        width, series = width[series[0] > 0], series[:, series[0] > 0]
        start = ends[: len(width)]
        moment = float(width @ (series[0] * (start + width / 2) + series[1] * width / 6))
        #: The frequency at which a corner has made one radian, and the last at which a narrow peak shows.
        self.unit = time.mean / last_corner(time) if self.rough else 1.0
        peaked = 300 * self.unit if self.rough else min(10 / max(2 * moment - 1, 1e-9) ** 0.5, 300)
        low = 0.05 / start[np.cumsum((width * series[0])[::-1])[::-1] > 1e-9].max(initial=1)
        logs = 10 ** np.arange(np.log10(low), np.log10(top), 1 / 12)
        evenly = np.arange(5 * self.unit, peaked, self.unit)
        # With few digits in a frequency, its products with the panels' ends are exact.
        omega = np.append(logs[(logs < 4.6 * self.unit) | (logs > peaked)], evenly)
        self.omega = np.unique(omega.astype(np.float32)).astype(float)
        # On the real axis the transform is the chance of beating an exponential clock. A band alone would
        # leave that loose for a fast one.
        self.s = np.append(1j * self.omega, 2.0 ** np.arange(1, np.log2(reach) + 2) if self.rough else [])
        s = self.s[:, None]
        self.values = (
            np.einsum("wpn,np->wp", legendre.transforms(s * width), series) * np.exp(-s * start)
        ) @ width
        self._fits: dict[int, Fit | None] = {}

    def fit(self, level: int) -> Fit | None:
        if level not in self._fits:
            values, weights = self._target(level)
            polish = bool(np.any(weights * 100 * NOISE > np.maximum(np.abs(self.s), 1)))
            polish |= self.rough and self.reach > 4
            self._fits[level] = approximate(self.s, values, weights, STAGES, polish)
        return self._fits[level]

    def shaken(self, fit: Fit, sign: int) -> Fit:
        """The closest fit again, with the chance of a short time changed by the noise in the samples."""
        s, (values, weights) = 1j * self.omega, self._target(LEVELS - 1)
        change = sign * NOISE / 4 * (1 / (1 + s / (4 * self.reach)) - 1 / (1 + s)) / s
        return least_squares(fit.poles, self.s, values + change, weights)[0]

    def _target(self, level: int) -> tuple[Any, Floats]:
        omega, values = self.omega, self.values[: len(self.omega)]
        # The error allowed in the density's transform, 1 - sG. Where that is small it stands for the chance
        # of a very short time, on which rare failures hang, so it is fitted in proportion.
        size = np.maximum.accumulate(np.abs(1 - 1j * omega * values)[::-1])[::-1]
        size = np.maximum(size, max(np.interp(self.reach, omega, size), 1e-5))
        allowed = 10 ** (-1 - 1.25 * level) * size * (1 + omega / self.reach) ** self.onset
        if self.rough:
            band = 4 * 1.5**level * self.unit
            allowed = 10 ** (-1.0 - level) * size + (omega / band) ** 8
            values = np.where(omega > band, 1 / (1j * omega), values)
            values = np.append(values, self.values[len(omega) :])
            allowed = np.append(allowed, np.full(len(values) - len(omega), max(10 ** (-1.0 - level), 1e-8)))
        return values, np.maximum(np.abs(self.s), 1) / np.clip(allowed, NOISE, 1.5 if self.rough else 0.1)

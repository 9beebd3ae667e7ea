"""The time that a clock takes when it runs at some speed other than 1."""

from __future__ import annotations

import numpy as np

from reliabkit._values import Floats, Size, Value
from reliabkit.distributions._base import Distribution
from reliabkit.distributions._families import Deterministic


def hurried(time: Distribution, speed: float) -> Distribution:
    """A fixed time stays one, since the solvers know it by its class."""
    if isinstance(time, Deterministic):
        return Deterministic(value=float(time.value) / speed)
    return _Hurried(time, speed)


class _Hurried(Distribution):
    def __init__(self, time: Distribution, speed: float) -> None:
        self._time, self._speed = time, speed
        self._parameters = {}
        self._shape = ()
        self.mean = float(time.mean) / speed

    def _pdf(self, t: Floats) -> Floats:
        return self._speed * np.asarray(self._time.pdf(self._speed * t))

    def _cdf(self, t: Floats) -> Floats:
        return np.asarray(self._time.cdf(self._speed * t))

    def _sf(self, t: Floats) -> Floats:
        return np.asarray(self._time.sf(self._speed * t))

    def _sample(self, rng: np.random.Generator, size: Size) -> Floats:
        return self._time.sample(rng, size) / self._speed

    def _support(self) -> list[Value]:
        return [float(end) / self._speed for end in self._time._support()]

    def _breaks(self) -> list[Value]:
        return [float(end) / self._speed for end in self._time._breaks()]

    def __repr__(self) -> str:
        return f"{self._time!r} at the speed {self._speed:g}"

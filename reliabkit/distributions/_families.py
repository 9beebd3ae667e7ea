"""The named families of distributions."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, NoReturn, Self

import numpy as np
from scipy import special

from reliabkit._values import (
    Floats,
    Sign,
    Size,
    Value,
    alike,
    checked,
    common_shape,
    is_symbolic,
    plain,
    shape_of,
)
from reliabkit.distributions._base import Distribution
from reliabkit.errors import ModelError

if TYPE_CHECKING:
    import sympy

#: The longest Erlang time that is offered as stages, whose rates are a dense matrix.
MOST_STAGES = 1000
IN_FLOATS: dict[str, np.ufunc] = {"exp": np.exp, "log": np.log, "gamma": special.gamma}


class Family(Distribution):
    """A distribution that is given by its name and its parameters."""

    #: The range of each parameter that need not be positive.
    _signs: ClassVar[dict[str, Sign]] = {}

    def _set(self, **parameters: Value) -> list[Value]:
        """Check and keep the parameters, and return them in a form in which they can be combined."""
        family = type(self).__name__
        self._parameters = {
            name: checked(value, f"The {name} of {family}", self._signs.get(name, "positive"))
            for name, value in parameters.items()
        }
        if np.ndarray not in map(type, self._parameters.values()):
            self._shape = ()
            return list(self._parameters.values())
        shapes = [(f"the {name} of {family}", shape_of(value)) for name, value in self._parameters.items()]
        self._shape = common_shape(shapes)
        return alike(self._parameters.values())

    def _map(self, change: Callable[[Value], Value]) -> Self:
        return type(self)(**{name: change(value) for name, value in self._parameters.items()})

    def _identity(self) -> str:
        # The parameters say all, unless a user's subclass has changed something else.
        return repr(self) if type(self).__module__ == __name__ else super()._identity()


class Weibull(Family):
    """P(X > t) = exp(-(t / scale) ** shape). A shape above 1 is wear; below 1, a long tail."""

    def __init__(self, *, shape: Value, scale: Value) -> None:
        self.shape, self.scale = self._set(shape=shape, scale=scale)
        self.mean = self.scale * _apply("gamma", 1 + 1 / self.shape)

    @classmethod
    def with_mean(cls, mean: Value, *, shape: Value) -> Self:
        """The Weibull distribution of this mean and shape."""
        return cls(shape=shape, scale=_scale_for(mean, cls(shape=shape, scale=1)))

    def _stages(self) -> tuple[Floats, Floats] | None:
        return Gamma(shape=1, scale=self.scale)._stages() if self.shape == 1 else None

    def _pdf(self, t: Floats, shape: Value, scale: Value) -> Floats:
        # At both ends `power` may be infinite, and must not meet a zero.
        ratio = t / scale
        power = ratio ** (shape - 1)
        survival = np.exp(-np.where(ratio == 0, 0.0, power * ratio))
        return np.where(survival == 0, 0.0, shape / scale * power * survival)

    def _cdf(self, t: Floats, shape: Value, scale: Value) -> Floats:
        return -np.expm1(-((t / scale) ** shape))

    def _sf(self, t: Floats, shape: Value, scale: Value) -> Floats:
        return np.exp(-((t / scale) ** shape))

    def _sample(self, rng: np.random.Generator, size: Size, shape: Value, scale: Value) -> Floats:
        return scale * rng.standard_exponential(size) ** (1 / shape)


class Gamma(Family):
    """Density proportional to t ** (shape - 1) * exp(-t / scale). A whole shape gives Erlang's."""

    def __init__(self, *, shape: Value, scale: Value) -> None:
        self.shape, self.scale = self._set(shape=shape, scale=scale)
        self.mean = self.shape * self.scale

    @classmethod
    def with_mean(cls, mean: Value, *, shape: Value) -> Self:
        """The gamma distribution of this mean and shape."""
        return cls(shape=shape, scale=_scale_for(mean, cls(shape=shape, scale=1)))

    def _stages(self) -> tuple[Floats, Floats] | None:
        n = int(self.shape)
        if n != self.shape or n > MOST_STAGES:
            return None
        first_stage = np.eye(1, n)[0]
        to_next_stage = np.eye(n, n + 1, 1) / self.scale
        return first_stage, to_next_stage

    def _transform(self, s: Value) -> Value:
        return (1 + s * self.scale) ** -self.shape

    def _pdf(self, t: Floats, shape: Value, scale: Value) -> Floats:
        ratio = t / scale
        log_density = special.xlogy(shape - 1, ratio) - ratio - special.gammaln(shape)
        return np.exp(log_density) / scale

    def _cdf(self, t: Floats, shape: Value, scale: Value) -> Floats:
        return special.gammainc(shape, t / scale)

    def _sf(self, t: Floats, shape: Value, scale: Value) -> Floats:
        return special.gammaincc(shape, t / scale)

    def _sample(self, rng: np.random.Generator, size: Size, shape: Value, scale: Value) -> Floats:
        return rng.gamma(shape, scale, size)


class Exponential(Family):
    """P(X > t) = exp(-rate * t). As a clock, it is the same as its bare rate."""

    _signs = {"rate": "zero or positive"}

    def __init__(self, *, rate: Value) -> None:
        (self.rate,) = self._set(rate=rate)
        never_fires = not shape_of(self.rate) and self.rate == 0
        with np.errstate(divide="ignore"):
            self.mean = np.inf if never_fires else 1 / self.rate

    @classmethod
    def with_mean(cls, mean: Value) -> Self:
        """The exponential distribution of this mean."""
        return cls(rate=1 / checked(mean, "The mean", "positive"))

    def _transform(self, s: Value) -> Value:
        return self.rate / (self.rate + s)

    def _pdf(self, t: Floats, rate: Value) -> Floats:
        return rate * np.exp(-rate * t)

    def _cdf(self, t: Floats, rate: Value) -> Floats:
        return -np.expm1(-rate * t)

    def _sf(self, t: Floats, rate: Value) -> Floats:
        return np.exp(-rate * t)

    def _sample(self, rng: np.random.Generator, size: Size, rate: Value) -> Floats:
        return rng.standard_exponential(size) * np.asarray(self.mean, dtype=float)


class InverseGaussian(Family):
    """Density sqrt(shape / (2 pi t^3)) * exp(-shape (t - mean)^2 / (2 mean^2 t))."""

    def __init__(self, *, mean: Value, shape: Value) -> None:
        self.mean, self.shape = self._set(mean=mean, shape=shape)

    def _transform(self, s: Value) -> Value:
        # The formula below, rearranged to avoid 1 - root, which loses digits at small s.
        root = np.sqrt(1 + 2 * s * self.mean**2 / self.shape)
        return np.exp(-2 * s * self.mean / (1 + root))

    def _transform_formula(self, s: sympy.Expr) -> sympy.Expr:
        import sympy

        root = sympy.sqrt(1 + 2 * s * self.mean**2 / self.shape)
        return sympy.exp(self.shape * (1 - root) / self.mean)

    def _pdf(self, t: Floats, mean: Value, shape: Value) -> Floats:
        exponent = -0.5 * (np.sqrt(shape / t) * (t / mean - 1)) ** 2 - 1.5 * np.log(t)
        return np.where(t == 0, 0.0, np.sqrt(shape / (2 * np.pi)) * np.exp(exponent))

    def _tails(self, t: Floats, mean: Value, shape: Value) -> tuple[Floats, Floats]:
        """The cdf and the survival function. The one on t's side of the mean is computed directly."""
        # The textbook form multiplies exp(2 shape / mean) by a tiny normal tail; erfcx joins the two.
        root = np.sqrt(shape / (2 * t))
        near = root * (t / mean - 1)
        far = root * (t / mean + 1)
        bell = 0.5 * np.exp(-(near**2))
        near_term = special.erfcx(np.abs(near))
        far_term = special.erfcx(far)
        below = bell * (near_term + far_term)
        above = bell * np.maximum(near_term - far_term, 0)
        before_mean = near < 0
        return np.where(before_mean, below, 1 - above), np.where(before_mean, 1 - below, above)

    def _cdf(self, t: Floats, mean: Value, shape: Value) -> Floats:
        return self._tails(t, mean, shape)[0]

    def _sf(self, t: Floats, mean: Value, shape: Value) -> Floats:
        return self._tails(t, mean, shape)[1]

    def _sample(self, rng: np.random.Generator, size: Size, mean: Value, shape: Value) -> Floats:
        return rng.wald(mean, shape, size)


class Lognormal(Family):
    """log X is normal, with mean `mu` and standard deviation `sigma`."""

    _signs = {"mu": "real"}

    def __init__(self, *, mu: Value, sigma: Value) -> None:
        self.mu, self.sigma = self._set(mu=mu, sigma=sigma)
        self.mean = _apply("exp", self.mu + self.sigma**2 / 2)

    @classmethod
    def with_mean(cls, mean: Value, *, sigma: Value) -> Self:
        """The lognormal distribution of this mean and `sigma`."""
        ratio = _scale_for(mean, cls(mu=0, sigma=sigma))
        return cls(mu=_apply("log", ratio), sigma=sigma)

    def _pdf(self, t: Floats, mu: Value, sigma: Value) -> Floats:
        log = np.log(t)
        density = np.exp(-0.5 * ((log - mu) / sigma) ** 2 - log) / (sigma * np.sqrt(2 * np.pi))
        return np.where(t == 0, 0.0, density)

    def _cdf(self, t: Floats, mu: Value, sigma: Value) -> Floats:
        return special.ndtr((np.log(t) - mu) / sigma)

    def _sf(self, t: Floats, mu: Value, sigma: Value) -> Floats:
        return special.ndtr((mu - np.log(t)) / sigma)

    def _sample(self, rng: np.random.Generator, size: Size, mu: Value, sigma: Value) -> Floats:
        return rng.lognormal(mu, sigma, size)


class Uniform(Family):
    """Equally likely anywhere between `low` and `high`."""

    _signs = {"low": "zero or positive"}

    def __init__(self, *, low: Value, high: Value) -> None:
        self.low, self.high = self._set(low=low, high=high)
        checked(self.high - self.low, "The width of Uniform, high - low,", "positive")
        self.mean = (self.low + self.high) / 2

    def _support(self) -> list[Value]:
        return self._numbers()

    def _transform(self, s: Value) -> Value:
        spread = s * (self.high - self.low)
        return np.exp(-s * self.low) * -np.expm1(-spread) / spread

    def _transform_formula(self, s: sympy.Expr) -> sympy.Expr:
        import sympy

        spread = s * (self.high - self.low)
        return sympy.exp(-s * self.low) * (1 - sympy.exp(-spread)) / spread

    def _pdf(self, t: Floats, low: Value, high: Value) -> Floats:
        return np.where((low <= t) & (t <= high), 1 / (high - low), 0.0)

    def _cdf(self, t: Floats, low: Value, high: Value) -> Floats:
        return np.clip((t - low) / (high - low), 0, 1)

    def _sf(self, t: Floats, low: Value, high: Value) -> Floats:
        return np.clip((high - t) / (high - low), 0, 1)

    def _sample(self, rng: np.random.Generator, size: Size, low: Value, high: Value) -> Floats:
        return rng.uniform(low, high, size)


class Deterministic(Family):
    """A fixed time. It has no density."""

    def __init__(self, *, value: Value) -> None:
        (self.value,) = self._set(value=value)
        self.mean = self.value

    def _breaks(self) -> list[Value]:
        return self._numbers()

    def _transform(self, s: Value) -> Value:
        return _apply("exp", -s * self.value)

    def _pdf(self, t: Floats, value: Value) -> Floats:
        raise ModelError("A fixed time has no density. Use cdf or sf.")

    def _cdf(self, t: Floats, value: Value) -> Floats:
        return np.asarray(t >= value, dtype=float)

    def _sf(self, t: Floats, value: Value) -> Floats:
        return np.asarray(t < value, dtype=float)

    def _sample(self, rng: np.random.Generator, size: Size, value: Value) -> Floats:
        return np.full(size, value)


class Arbitrary(Family):
    """A time of unstated distribution, known by its Laplace transform and its mean: for formulas only.

    >>> import sympy
    >>> repair = Arbitrary(transform=sympy.Function("g"), mean=sympy.Symbol("n"))
    >>> repair.laplace(sympy.Symbol("s"))
    g(s)
    """

    def __init__(self, *, transform: Callable[[Value], Value], mean: Value) -> None:
        import sympy

        if not callable(transform):
            raise ModelError(f"The transform of Arbitrary is {transform!r}: give sympy.Function('g').")
        self.transform = transform
        (mean,) = self._set(mean=mean)
        self.mean = sympy.sympify(mean)
        self._parameters = {"transform": transform, "mean": self.mean}

    def _refuse(self, *_: Value) -> NoReturn:
        raise ModelError(f"{self!r} gives formulas only. For numbers, choose a distribution.")

    _pdf = _cdf = _sf = _sample = _refuse

    def _as_number(self, parameter: Value) -> NoReturn:
        self._refuse()

    def _transform_formula(self, s: sympy.Expr) -> sympy.Expr:
        return self.transform(s)


def _apply(name: str, value: Value) -> Value:
    """exp, log or gamma of a number, an array or an expression."""
    if is_symbolic(value):
        import sympy

        return getattr(sympy, name)(value)
    if name == "gamma" and isinstance(value, float):  # It gives no warning, and np.errstate is slow.
        return float(special.gamma(value))
    with np.errstate(over="ignore"):
        return plain(IN_FLOATS[name](np.asarray(value, dtype=float)))


def _scale_for(mean: Value, unit: Distribution) -> Value:
    """The factor by which the time `unit` must be stretched to have this mean."""
    wanted, given = alike([checked(mean, "The mean", "positive"), unit.mean])
    common_shape([("the mean", shape_of(wanted)), ("the other parameter", unit._shape)])
    return wanted / given

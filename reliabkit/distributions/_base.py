"""What every distribution has, and how one that is known only by its density gets the rest."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import numpy as np

from reliabkit._values import Floats, Size, Value, checked, plain
from reliabkit.distributions._foreign import HOW, Function, call, own_function, own_value
from reliabkit.distributions._integrated import Integrated, positive_support
from reliabkit.distributions._laplace import laplace
from reliabkit.errors import ModelError

if TYPE_CHECKING:
    import sympy


class Distribution:
    """The base class of the distributions: a positive random time with a finite mean.

    For a distribution of your own, subclass it and write ``pdf(t)``. What else you write, of ``sf``, ``cdf``
    and ``mean``, is checked against the density, and what you leave out is computed from it.

    >>> class Lindley(Distribution):
    ...     def pdf(self, t):
    ...         return (1 + t) * np.exp(-t / 2) / 6
    >>> round(Lindley().mean, 9)
    3.333333333
    """

    mean: Value

    # The package's own subclasses set these two, and a user's subclass is known by lacking them.
    _parameters: dict[str, Value]
    #: The shape that the parameters broadcast to.
    _shape: tuple[int, ...]

    # They also write these four. Each takes the parameters, as floats, after the time or the size.
    _pdf: Callable[..., Floats]
    _cdf: Callable[..., Floats]
    _sf: Callable[..., Floats]
    _sample: Callable[..., Floats]

    def pdf(self, t: Value) -> Value:
        """The density at `t`."""
        time = self._completed()
        return time._evaluate(time._pdf, t, before_zero=0.0, at_zero=None, at_infinity=0.0)

    def cdf(self, t: Value) -> Value:
        """P(X <= t)."""
        time = self._completed()
        return time._evaluate(time._cdf, t, before_zero=0.0, at_zero=0.0, at_infinity=1.0)

    def sf(self, t: Value) -> Value:
        """P(X > t), at full relative precision in the tail."""
        time = self._completed()
        return time._evaluate(time._sf, t, before_zero=1.0, at_zero=1.0, at_infinity=0.0)

    def sample(self, rng: np.random.Generator, size: Size) -> Floats:
        """Independent draws."""
        time = self._completed()
        return time._sample(rng, size, *time._numbers())

    def laplace(self, s: Value) -> Value:
        """E[exp(-sX)], for s >= 0. For an expression `s` it is a formula."""
        return laplace(self._completed(), checked(s, "The argument of the Laplace transform"))

    def __getattr__(self, name: str) -> Value:
        if name == "mean" and "_parameters" not in vars(self):
            return self._completed().mean
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self) and name in vars(self).get("_parameters", ()):
            raise ModelError(f"The {name} of {self!r} can't be changed. Make a new distribution.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return described(type(self).__name__, vars(self).get("_parameters", {}))

    def _completed(self) -> Distribution:
        """This distribution; or for a user's subclass, one that has all that it leaves out."""
        return self if "_parameters" in vars(self) else Outside(self, "The distribution")

    def _evaluate(
        self,
        formula: Callable[..., Floats],
        t: Value,
        before_zero: float,
        at_zero: float | None,
        at_infinity: float,
    ) -> Value:
        """A formula for positive times, with these values elsewhere. None keeps the formula's own."""
        try:
            t = np.asarray(t, dtype=float)
        except (TypeError, ValueError):
            raise ModelError(f"A time is {t!r}: it must be a number.") from None
        with np.errstate(all="ignore"):
            values = formula(t, *self._numbers())
        if t.size and not (t.min() > 0 and t.max() < np.inf):
            limits: list[Value] = [before_zero, values if at_zero is None else at_zero, at_infinity]
            values = np.select([t < 0, t == 0, t == np.inf], limits, values)
        return plain(values)

    def _map(self, change: Callable[[Value], Value]) -> Self:
        """The same family, with `change` applied to each parameter."""
        return self

    def _numbers(self) -> list[Value]:
        """The parameters, in floats."""
        return [self._as_number(parameter) for parameter in self._parameters.values()]

    def _as_number(self, parameter: Value) -> float | Floats:
        try:
            return parameter if isinstance(parameter, np.ndarray) else float(parameter)
        except TypeError:
            raise ModelError(f"{self!r} has symbols for parameters, and this needs numbers.") from None

    def _support(self) -> list[Value]:
        """The least and the greatest time possible."""
        return [0.0, np.inf]

    def _breaks(self) -> list[Value]:
        """The ends of the support, at which the distribution is not smooth; 0 stands for an open end."""
        return [np.where(np.isfinite(end), end, 0.0) for end in self._support()]

    def _stages(self) -> tuple[Floats, Floats] | None:
        """If it is phase-type: each stage's initial probability, and its rates to the others and the end."""
        return None

    def _transform(self, s: Value) -> Value | None:
        """The Laplace transform in floats, if it has a closed form."""
        return None

    def _transform_formula(self, s: sympy.Expr) -> sympy.Expr | None:
        """The same in SymPy. A closed form that is only arithmetic serves for both."""
        return self._transform(s)

    def _identity(self) -> str:
        """What tells this distribution from others, in any process."""
        return vars(self).setdefault("_uuid", uuid.uuid4().hex)


class Outside(Distribution):
    """Any object with a density, behind the interface of reliabkit's own distributions."""

    def __init__(self, source: object, what: str) -> None:
        self._name = type(source).__name__
        self._parameters = {}
        self._shape = ()
        self._table = _integrated(source, f"{what} ({self!r})")
        self.mean = self._table.mean

    def _support(self) -> list[Value]:
        return [self._table.low, self._table.high]

    def _pdf(self, t: Floats) -> Floats:
        return self._table.density(t)

    def _cdf(self, t: Floats) -> Floats:
        return self._table.tail(t, upper=False)

    def _sf(self, t: Floats) -> Floats:
        return self._table.tail(t, upper=True)

    def _sample(self, rng: np.random.Generator, size: Size) -> Floats:
        return self._table.sample(rng, size)

    def __repr__(self) -> str:
        return f"<{self._name}>"


def described(family: str, parameters: dict[str, Value]) -> str:
    """A distribution as text, such as ``Weibull(shape=2, scale=<array (9,)>)``."""
    shown = [
        f"{name}=<array {value.shape}>" if isinstance(value, np.ndarray) else f"{name}={value}"
        for name, value in parameters.items()
    ]
    return f"{family}({', '.join(shown)})"


def _integrated(source: object, what: str) -> Integrated:
    """An object's density, integrated and checked against whatever else the object states."""
    pdf = own_function(source, "pdf", Distribution)
    cdf = own_function(source, "cdf", Distribution)
    sf = own_function(source, "sf", Distribution)
    if pdf is None:
        raise ModelError(f"{what} has no density. {HOW}")
    support: Value = own_value(source, "support", Distribution)
    mean: Value = own_value(source, "mean", Distribution)
    if np.size(mean) > 1 or np.size(support) > 2:
        raise ModelError(f"{what} is an array of distributions. For a sweep, use rk's or frozen SciPy ones.")
    try:
        for function in pdf, cdf, sf:
            if function:
                call(function, np.array([1.0, 2.0]))
    except Exception as error:
        raise ModelError(f"{what} can't be evaluated ({type(error).__name__}: {error}). {HOW}") from error

    low, high = support.ravel().tolist() if np.size(support) == 2 else (-np.inf, np.inf)
    before_zero = _mass_before_zero(cdf, sf) if low < 0 else 0.0
    stated_mean = None if mean is None or np.isnan(mean) else mean.item()
    if stated_mean == np.inf:
        raise ModelError(f"{what} has an infinite mean.")
    low = positive_support(low, before_zero, what)
    return Integrated(pdf, cdf, sf, (low, high), stated_mean, what)


def _mass_before_zero(cdf: Function | None, sf: Function | None) -> float:
    """P(X <= 0), as far as these show it. A NaN at 0 comes from a formula meant for positive times."""
    zero = np.zeros(1)
    if cdf:
        return float(np.nan_to_num(call(cdf, zero)[0], nan=0.0))
    if sf:
        return 1 - float(np.nan_to_num(call(sf, zero)[0], nan=1.0))
    return 0.0

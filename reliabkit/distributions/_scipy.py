"""Frozen ``scipy.stats`` distributions as clocks. Their parameters may be arrays.

``scipy.stats`` is slow to import, so it is looked up: it is loaded if a user has one of its distributions.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np

from reliabkit._values import Floats, Size, Value, checked, common_shape, plain, shape_of
from reliabkit.distributions._base import Distribution, described
from reliabkit.distributions._families import Exponential, Gamma, InverseGaussian, Lognormal, Weibull
from reliabkit.distributions._integrated import Integrated, positive_support
from reliabkit.errors import ModelError

if TYPE_CHECKING:
    from scipy.stats import rv_continuous

#: Several of SciPy's formulas overflow to NaN far out in the tail. Beyond this many means, a NaN is so taken.
FAR_OUT = 1e3


def from_scipy(value: Value, what: str) -> Distribution | None:
    """`value` as a distribution, or None if it is not an ``rv_continuous``."""
    stats = sys.modules.get("scipy.stats")
    if stats is None:
        return None
    if isinstance(value, stats.rv_continuous):
        is_built_in = value is getattr(stats, str(value.name), None)
        if value.shapes or is_built_in:
            raise ModelError(f"{what} is the family {value.name}. Give it its parameters: {value.name}(...).")
        value = value()
    family = getattr(value, "dist", value)
    if isinstance(family, stats.rv_discrete):
        raise ModelError(f"{what} is discrete. A clock must be continuous, or Deterministic.")
    if not (isinstance(family, stats.rv_continuous) and hasattr(value, "kwds")):
        return None
    shape_names = (family.shapes or "").replace(",", " ").split()
    given = dict(zip([*shape_names, "loc", "scale"], value.args, strict=False)) | value.kwds
    parameters = {name: _parameter(number, f"The {name} of {family.name}") for name, number in given.items()}
    return _own_family(family, parameters) or Frozen(family, parameters, what, tables={})


def _parameter(value: object, what: str) -> Value:
    """A parameter in floats. SciPy judges its range, which may include infinity, as a truncation's end."""
    try:
        return plain(np.array(value, dtype=float))
    except (TypeError, ValueError):
        raise ModelError(f"{what} is {value!r}: SciPy's distributions take numbers only.") from None


def _own_family(family: rv_continuous, parameters: dict[str, Value]) -> Distribution | None:
    """The same distribution as one of reliabkit's, if there is one.

    That needs no integration, and it lets the solvers see that a time is exponential or has stages.
    Without it, a sweep of 100 Weibull shapes takes 40 times as long.
    """
    with np.errstate(invalid="ignore"):
        low, _ = family.support(**parameters)
    loc = parameters.get("loc", 0)
    if np.isnan(low).any() or np.any(loc):
        return None
    scale = plain(parameters.get("scale", 1) + np.zeros(np.shape(loc)))  # An array of zeros is a sweep too.
    stats = sys.modules["scipy.stats"]
    kind = type(family)
    if kind is type(stats.expon):
        return Exponential(rate=1 / scale)
    if kind is type(stats.invgauss):
        return InverseGaussian(mean=parameters["mu"] * scale, shape=scale)
    if kind is type(stats.weibull_min):
        return Weibull(shape=parameters["c"], scale=scale)
    if kind in (type(stats.gamma), type(stats.erlang)):
        return Gamma(shape=parameters["a"], scale=scale)
    if kind is type(stats.lognorm):
        return Lognormal(mu=np.log(scale), sigma=parameters["s"])
    return None


class Frozen(Distribution):
    """A continuous SciPy distribution, behind the interface of reliabkit's own.

    Its density is integrated at each point of a sweep, into a table whose times are in units of the scale.
    `tables` keeps those by their other parameters, so that a sweep of the scale needs only one. SciPy's own
    functions are used if the tables bear them out, and otherwise the tables stand in for them.
    """

    def __init__(
        self,
        family: rv_continuous,
        parameters: dict[str, Value],
        what: str,
        tables: dict[tuple[float, ...], Integrated],
    ) -> None:
        self._family = family
        self._parameters = parameters
        self._tables = tables
        self._scale = parameters.get("scale", 1.0)
        shapes = [(f"the {name} of {family.name}", shape_of(value)) for name, value in parameters.items()]
        self._shape = common_shape(shapes)
        self._ends = self._checked_support(f"{what} is {self!r}, which")

        self._table_at = np.empty(self._shape, dtype=object)
        for point in np.ndindex(self._shape):
            unscaled = self._unscaled_parameters(point)
            key = tuple(unscaled.values())
            if key not in tables:
                tables[key] = self._integrate(unscaled, what)
            self._table_at[point] = tables[key]
        # Tables are 5 to 20 times slower, and lose the far tail: lomax(1.5).sf(1e150) is 1e-225, not 0.
        self._sound = all(table.sound for table in self._table_at.flat)
        unscaled_means = np.reshape([table.mean for table in self._table_at.flat], self._shape)
        self.mean = plain(unscaled_means * self._scale)

    def _has_own(self, *hooks: str) -> bool:
        """Whether the family has its own formula for any of these. SciPy's generic ones take minutes."""
        generic = sys.modules["scipy.stats"].rv_continuous
        return any(getattr(type(self._family), hook) is not getattr(generic, hook) for hook in hooks)

    def _checked_support(self, what: str) -> list[Value]:
        with np.errstate(invalid="ignore"):
            low, high = (np.asarray(end, dtype=float) for end in self._family.support(**self._parameters))
        if np.isnan(low).any():
            raise ModelError(f"{what} has parameters that SciPy rejects.")
        before_zero = 0.0
        if (low < 0).any() and self._has_own("_cdf", "_sf"):
            before_zero = np.max(self._family.cdf(0, **self._parameters))
        return [plain(positive_support(low, before_zero, what)), plain(high)]

    def _unscaled_parameters(self, point: tuple[int, ...]) -> dict[str, float]:
        """The parameters at one point of the sweep, for times in units of the scale."""
        found = {
            name: float(np.broadcast_to(value, self._shape)[point])
            for name, value in self._parameters.items()
        }
        scale = found.pop("scale", 1)
        found["loc"] = found.get("loc", 0) / scale
        return found

    def _integrate(self, parameters: dict[str, float], what: str) -> Integrated:
        family = self._family
        mean = None
        if self._has_own("_stats", "_munp"):
            with np.errstate(all="ignore"):
                mean = float(family.mean(**parameters))
            checked(mean, f"The mean of {what[0].lower()}{what[1:]}", "positive")
        low, high = map(float, family.support(**parameters))
        return Integrated(
            pdf=partial(family.pdf, **parameters),
            cdf=partial(family.cdf, **parameters) if self._has_own("_cdf") else None,
            sf=partial(family.sf, **parameters) if self._has_own("_sf") else None,
            support=(max(low, 0), high),
            mean=mean,
            what=f"{what} is {self!r}, which",
        )

    def _map(self, change: Callable[[Value], Value]) -> Self:
        parameters = {name: change(value) for name, value in self._parameters.items()}
        return type(self)(self._family, parameters, "A clock", self._tables)

    def _support(self) -> list[Value]:
        return self._ends

    def _from_tables(self, function: Callable[[Integrated, Floats], Floats], t: Floats) -> Floats:
        """`function` of each point's table, at that point's times in units of the scale."""
        unscaled = np.broadcast_to(t / self._scale, np.broadcast_shapes(t.shape, self._shape))
        values = np.empty(unscaled.shape)
        for table in dict.fromkeys(self._table_at.flat):
            uses_it = np.broadcast_to(self._table_at == table, unscaled.shape)
            values[uses_it] = function(table, unscaled[uses_it])
        return values

    def _from_scipy(self, function: Callable[..., Floats], t: Floats, limit: float) -> Floats:
        """One of SciPy's functions, with its known limit where it overflows."""
        values = function(t, **self._parameters)
        return np.where(np.isnan(values) & (t > FAR_OUT * self.mean), limit, values)

    def _pdf(self, t: Floats, *_: Value) -> Floats:
        if self._sound:
            return self._from_scipy(self._family.pdf, t, limit=0.0)
        return self._from_tables(Integrated.density, t) / self._scale

    def _cdf(self, t: Floats, *_: Value) -> Floats:
        if self._sound:
            return self._from_scipy(self._family.cdf, t, limit=1.0)
        return self._from_tables(partial(Integrated.tail, upper=False), t)

    def _sf(self, t: Floats, *_: Value) -> Floats:
        if self._sound:
            return self._from_scipy(self._family.sf, t, limit=0.0)
        return self._from_tables(partial(Integrated.tail, upper=True), t)

    def _sample(self, rng: np.random.Generator, size: Size, *_: Value) -> Floats:
        if self._has_own("_rvs", "_ppf"):
            return np.maximum(self._family.rvs(size=size, random_state=rng, **self._parameters), 0)
        unscaled = self._from_tables(lambda table, places: table.sample(rng, places.shape), np.zeros(size))
        return unscaled * self._scale

    def __repr__(self) -> str:
        return described(self._family.name, self._parameters)

"""Calling the functions of a distribution that was written elsewhere, whatever their names and habits."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from reliabkit._values import Floats, Value

#: A density, a distribution function or a survival function. It may take arrays, or only one time.
Function: TypeAlias = Callable[[Value], ArrayLike]

#: What SciPy and relife, surpyval, lifelines and reliability call each function.
NAMES = {
    "pdf": ("pdf", "df", "density_at_times", "PDF"),
    "cdf": ("cdf", "ff", "cumulative_density_at_times", "CDF"),
    "sf": ("sf", "ccdf", "survival_function_at_times", "SF"),
}
#: The advice that ends a refusal.
HOW = (
    "A clock needs the methods pdf(t), and sf(t) or cdf(t), of one continuous distribution. Fit a parametric "
    "family without covariates, or pass its parameters on, as in rk.Weibull(shape=..., scale=...)."
)


def own_function(source: object, kind: str, base: type) -> Function | None:
    """An object's "pdf", "cdf" or "sf", under any of its names, unless it only inherits that from `base`."""
    for name in NAMES[kind]:
        method = getattr(source, name, None)
        is_inherited = hasattr(base, name) and getattr(method, "__func__", None) is getattr(base, name)
        if callable(method) and not is_inherited:
            # The library `reliability` names its methods in capitals, and draws a plot unless told not to.
            return partial(method, show_plot=False) if name.isupper() else method
    return None


def own_value(source: object, name: str, base: type) -> Floats | None:
    """An object's attribute, or what its method returns, as floats; unless `base` would compute it."""
    if isinstance(source, base) and not (hasattr(type(source), name) or name in vars(source)):
        return None
    try:
        value = getattr(source, name)
        return np.asarray(value() if callable(value) else value, dtype=float)
    except (AttributeError, TypeError, ValueError, NotImplementedError):
        return None


def call(function: Function, t: Floats) -> Floats:
    """A function at an array of times, even if it takes only one at a time. Where it overflows it is NaN."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return np.array(function(t.ravel()), dtype=float).reshape(t.shape)
        except (TypeError, ValueError, ArithmeticError):
            return np.array([_at_one_time(function, time) for time in t.ravel().tolist()]).reshape(t.shape)


def _at_one_time(function: Function, time: float) -> float:
    try:
        return float(np.ravel(function(time))[0])
    except ArithmeticError:
        return np.nan

"""Other libraries' distributions, and users' own, as clocks."""

from __future__ import annotations

import numpy as np

from reliabkit.distributions._base import Distribution, Outside
from reliabkit.distributions._foreign import HOW, NAMES, own_function
from reliabkit.distributions._scipy import from_scipy
from reliabkit.errors import ModelError

FITTING_LIBRARIES = ("lifelines", "surpyval", "reliability", "relife")


def as_distribution(value: object, what: str) -> Distribution | None:
    """`value` as one of the distributions that solvers take, or None if it is no distribution at all."""
    if isinstance(value, Distribution):
        return value if hasattr(value, "_parameters") else Outside(value, what)
    if isinstance(value, int | float | np.ndarray | np.generic):
        return None
    frozen = from_scipy(value, what)
    if frozen is not None:
        return frozen
    # The result of a fit may hold its distribution under one of these names.
    for source in value, getattr(value, "distribution", None), getattr(value, "best_distribution", None):
        if any(own_function(source, kind, Distribution) for kind in NAMES):
            if isinstance(source, type):
                raise ModelError(f"{what} is the family {source.__name__}. Give it its parameters.")
            return Outside(source, what)
    library = type(value).__module__.partition(".")[0]
    if library in FITTING_LIBRARIES:
        raise ModelError(f"{what} is a {type(value).__name__}, which is not one distribution. {HOW}")
    return None

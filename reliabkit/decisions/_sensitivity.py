"""How a measure responds to each of its parameters."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral, Real

import numpy as np

from reliabkit._values import Value, one_number
from reliabkit.decisions._differences import derivative
from reliabkit.errors import ConvergenceError, ModelError


def sensitivities(
    measure: Callable[..., Value], parameters: Mapping[str, object], *, relative: bool = False
) -> dict[str, float]:
    """Differentiate a measure with respect to each of its parameters.

    At the edge of a parameter's range, such as a rate of 0 or a probability of 1, the
    derivative is taken from the side on which `measure` raises no error.

    Parameters
    ----------
    measure : callable
        Called as ``measure(**parameters)``; returns one number.
    parameters : dict
        The point at which to differentiate. Entries that are not finite numbers (text,
        flags, distributions, arrays), and integers that `measure` accepts only whole
        (a number of spares), are passed on unchanged and left out of the result.
    relative : bool
        Give elasticities, ``(x / f) df/dx``: the percentage change of the measure for
        each 1% change of the parameter. They can be compared across parameters.

    Returns
    -------
    dict
        A derivative for each parameter, with an estimated relative error below 1e-6.
        If rounding leaves fewer figures, only those are returned. A parameter that
        never moves the measure by more than 1e-11 of its value gets 0.

    Raises
    ------
    ConvergenceError
        At a corner, a jump or a fine ripple, or if fewer than three figures can be trusted.

    Examples
    --------
    >>> def unavailability(failure_rate, repair_rate):
    ...     return failure_rate / (failure_rate + repair_rate)
    >>> rates = {"failure_rate": 1, "repair_rate": 9}
    >>> found = sensitivities(unavailability, rates, relative=True)
    >>> {name: round(elasticity, 6) for name, elasticity in found.items()}
    {'failure_rate': 0.9, 'repair_rate': -0.9}
    """
    if not isinstance(parameters, Mapping):
        raise ModelError("parameters must be a dict from each parameter's name to its value")
    value = one_number(measure(**parameters), "the measure")
    if math.isinf(value):
        raise ModelError("the measure is infinite at these parameters, so it has no derivative")
    if relative and value == 0:
        raise ModelError("the measure is 0 at these parameters, so it has no elasticity; use relative=False")

    found = {}
    for name, x in parameters.items():
        if isinstance(x, bool) or not isinstance(x, Real) or not math.isfinite(x):
            continue
        try:
            slope = derivative(partial(_moved, measure, parameters, name), float(x), value)
        except ConvergenceError as error:
            raise ConvergenceError(
                f"no derivative with respect to {name!r} at {x}: {error}. "
                f"To hold {name!r} fixed, set it inside the measure and leave it out of the dict"
            ) from None
        if slope is None and isinstance(x, Integral):  # A count, such as the number of spares.
            continue
        if slope is None:
            raise ModelError(
                f"the measure fails on both sides of {name} = {x}, so {name!r} cannot vary alone. "
                "If it is one of several probabilities that sum to 1, compute one from the others"
            )
        if relative:
            elasticity = slope * float(x) / value
            found[name] = elasticity if elasticity else 0.0  # never -0.0
        else:
            found[name] = slope
    if not found:
        raise ModelError(f"none of the parameters {list(parameters)} is a number that can vary")
    return found


def _moved(measure: Callable[..., Value], parameters: Mapping[str, object], name: str, x: float) -> float:
    """The measure with one parameter moved, or NaN where it is not defined."""
    refusals: tuple[type[Exception], ...] = (ValueError, ArithmeticError)
    if isinstance(parameters[name], Integral):  # It may be used in a `range`, or as an index.
        refusals += (TypeError, LookupError)
    try:
        with np.errstate(all="ignore"):
            return one_number(measure(**{**parameters, name: x}), "the measure")
    except refusals:
        return math.nan

"""What the model and the solvers need to know about a distribution, beyond its public methods.

Other folders come in here, or by `_outside.as_distribution`. None of it is part of the public interface.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from reliabkit._values import Floats, Value
from reliabkit.distributions._base import Distribution
from reliabkit.distributions._families import Gamma, InverseGaussian, Lognormal, Uniform, Weibull
from reliabkit.distributions._hurried import hurried
from reliabkit.distributions._laplace import formula

STACKABLE = (Weibull, Gamma, Lognormal, InverseGaussian, Uniform)


def parameters_of(time: Distribution) -> Mapping[str, Value]:
    """Each parameter, by its name."""
    return time._parameters


def sweep_shape(time: Distribution) -> tuple[int, ...]:
    """The shape that the parameters broadcast to."""
    return time._shape


def with_parameters(time: Distribution, change: Callable[[Value], Value]) -> Distribution:
    """The same family, with `change` applied to each parameter."""
    return time._map(change)


def at_speed(time: Distribution, speed: float) -> Distribution:
    """The distribution of X / speed, for a time X whose parameters are numbers."""
    return hurried(time, speed)


def support_of(time: Distribution) -> list[Value]:
    """The least and the greatest time possible."""
    return time._support()


def breaks_of(time: Distribution) -> list[Value]:
    """The times at which the distribution is not smooth. A 0 stands for an open end."""
    return time._breaks()


def stages_of(time: Distribution) -> tuple[Floats, Floats] | None:
    """If it is phase-type: each stage's initial probability, and its rates to the others and to the end."""
    return time._stages()


def identity_of(time: Distribution) -> str:
    """What tells this distribution from others."""
    return time._identity()


def moment_formula(time: Distribution, s: Value, power: int, name: str) -> Value:
    """E[X^power exp(-sX)] in SymPy. Without a closed form it is a function `name`* that evaluates itself."""
    return formula(time, s, power, name)


def can_be_stacked(time: object) -> bool:
    """Whether this is of a named family, and no sweep, so that `stacked` takes it."""
    return isinstance(time, Distribution) and type(time) in STACKABLE and not time._shape


def stacked(times: Sequence[Distribution]) -> Distribution:
    """Distributions of one family as one sweep, which is evaluated far sooner than they are one by one."""
    names = times[0]._parameters
    return type(times[0])(**{name: np.array([t._parameters[name] for t in times], float) for name in names})

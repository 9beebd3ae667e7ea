"""The numbers in a model: each is checked, and together they decide the sweep and the arithmetic."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from fractions import Fraction

import numpy as np

from reliabkit._values import (
    Floats,
    Value,
    alike,
    checked,
    common_shape,
    is_symbolic,
    mixed_error,
    shape_of,
)
from reliabkit.distributions import Distribution, Exponential
from reliabkit.distributions._inside import parameters_of, sweep_shape
from reliabkit.distributions._outside import as_distribution
from reliabkit.errors import ModelError

#: Probabilities given as floats may miss 1 by this much, for rounding. They are then scaled to sum to 1.
ROUNDING = 1e-12
#: The same for float32, which holds about seven digits.
SINGLE_ROUNDING = 1e-6


class Parameters:
    """Checks the rates, times and probabilities of one model, and remembers which kinds it has seen.

    In each method, `what` is the subject of the error message, such as "The rate of clock 'repair'".
    """

    def __init__(self) -> None:
        self.has_fraction = False
        self.has_symbol = False
        #: The shape that all the arrays so far broadcast to.
        self.shape: tuple[int, ...] = ()
        self._named_shapes: list[tuple[str, tuple[int, ...]]] = []
        #: By the id of each array that was given: that array, which keeps the id in use, and its checked
        #: copy.
        self._copies: dict[int, tuple[Value, Floats]] = {}
        #: By the id of each checked array: its value at each point of the sweep.
        self._flattened: dict[int, Floats] = {}

    def number(self, given: Value, what: str) -> Value:
        """A checked rate, speed or probability."""
        if id(given) in self._copies:
            # A big sweep uses one array on many edges. They share a copy, unless it has been changed since.
            _, copy = self._copies[id(given)]
            if np.array_equal(given, copy):
                return copy
        number = checked(given, what)
        if isinstance(number, np.ndarray):
            self._copies[id(given)] = (given, number)
            self._note_shape(what[0].lower() + what[1:], number.shape)
        elif isinstance(number, Fraction):
            self.has_fraction = True
        elif is_symbolic(number):
            self.has_symbol = True
        return number

    def time(self, given: object, what: str, owner: str) -> Distribution | Value:
        """A general distribution, or the checked rate of an exponential one."""
        distribution = as_distribution(given, owner)
        if distribution is None:
            return self.number(given, what)
        if isinstance(distribution, Exponential):
            return self.number(distribution.rate, what)
        return distribution

    def clock(self, name: object, given: object) -> Distribution | Value:
        """A named clock's general distribution, or its rate."""
        if not isinstance(name, str):
            raise ModelError(f"A clock's name must be a string, and {name!r} is not.")
        time = self.time(given, f"The rate of clock {name!r}", f"Clock {name!r}")
        if isinstance(time, Distribution):
            checked(time.mean, f"The mean of clock {name!r}", "positive")
            self._note_shape(f"clock {name!r}", sweep_shape(time))
            if any(is_symbolic(parameter) for parameter in parameters_of(time).values()):
                self.has_symbol = True
        return time

    def probabilities(self, given: Mapping[Hashable, Value], one: str, every: str) -> dict[Hashable, Value]:
        """A checked probability for each state, with a sum of 1. Messages call them `one` and `every`."""
        numbers = [self.number(p, f"The probability of the {one} {state!r}") for state, p in given.items()]
        chances = dict(zip(given, alike(numbers), strict=True))
        total = sum(chances.values())
        if is_symbolic(total):
            if _simplifies_to_one(total):
                return chances
            hint = " Write the last one as 1 minus the others."
        else:
            gaps = np.abs(np.asarray(total - 1, dtype=float))
            if not gaps.any():
                return chances
            if np.all(gaps <= _rounding(given, total)):
                return {state: chance / total for state, chance in chances.items()}
            worst = gaps.argmax()
            hint = f" That is at point {worst} of the sweep." if gaps.ndim else ""
            total = f"{np.asarray(total, dtype=float).flat[worst]:.15g}"
        raise ModelError(f"The {every} {list(chances)!r:.200} must sum to 1, but they sum to {total}.{hint}")

    def flat(self, value: Value) -> float | Floats:
        """A checked value as a float, or as one for each point of the sweep, whose shape must be final."""
        if not shape_of(value):
            try:
                return float(value)
            except TypeError:
                raise mixed_error() from None
        if id(value) not in self._flattened:
            whole = value if value.shape == self.shape else np.broadcast_to(value, self.shape)
            self._flattened[id(value)] = whole.ravel()
        return self._flattened[id(value)]

    def _note_shape(self, what: str, shape: tuple[int, ...]) -> None:
        if shape and all(shape != other for _, other in self._named_shapes):
            self._named_shapes.append((what, shape))
            self.shape = common_shape(self._named_shapes)


def scaled_rate(rate: Value, factor: Value) -> Value:
    """A rate times a speed or a branch probability."""
    rate, factor = alike([rate, factor])
    with np.errstate(over="ignore"):
        product = rate * factor
    if isinstance(product, float | np.ndarray) and np.isinf(product).any():
        raise ModelError("A rate times its speed is too large for floating point.")
    return product


def _rounding(probabilities: Mapping[Hashable, Value], total: Value) -> float:
    """How far the sum of these probabilities may be from 1."""
    if any(getattr(chance, "dtype", None) == np.float32 for chance in probabilities.values()):
        return SINGLE_ROUNDING
    return 0 if isinstance(total, Fraction) else ROUNDING


def _simplifies_to_one(total: Value) -> bool:
    import sympy

    gap = sympy.simplify(total - 1)
    return bool(gap == 0 or (gap.is_Float and abs(gap) <= ROUNDING))

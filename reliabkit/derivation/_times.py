"""A general clock in symbols: its density g, its survival function Ḡ, its transform g* and its mean.

These are SymPy functions that can evaluate themselves. If the distribution has symbols for parameters, they
follow the time as further arguments, which are not printed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy
from sympy import Expr, Symbol
from sympy.core.function import UndefinedFunction
from sympy.printing.printer import Printer

from reliabkit._values import Value
from reliabkit.derivation._quadrature import Moment
from reliabkit.derivation._shapes import product
from reliabkit.distributions import Arbitrary, Deterministic, Distribution, Weibull
from reliabkit.distributions._inside import parameters_of, support_of, with_parameters
from reliabkit.errors import ModelError
from reliabkit.solvers.symbolic.formulas import exact


@lru_cache(maxsize=4096)  # The same function, asked for twice, must be equal to itself.
def function(label: str, evaluate: Callable[..., Value] | None = None) -> UndefinedFunction:
    """A function that is written as `label`, which is spelt like a symbol's name: ``Gbar`` or ``g^*``."""
    name = label.replace("^*", "_star")  # `lambdify` needs a name that Python would accept.
    name = "".join(character if character.isalnum() else "_" for character in name)

    def latex(self: Expr, printer: Printer, **options: object) -> object:
        return printer._print(sympy.Function(label)(self.args[0]), **options)

    if evaluate is None:
        return sympy.Function(name, label=label, _latex=latex)
    return sympy.Function(name, label=label, _latex=latex, _imp_=staticmethod(evaluate))


def marked(name: str, mark: str) -> str:
    """A name with a mark on its letter, such as ``Gbar_1`` from ``G_1``."""
    letter, underscore, subscript = name.partition("_")
    return letter + mark + underscore + subscript


@dataclass(eq=False)
class Time:
    """One general clock."""

    name: str
    #: The name of its density.
    letter: str
    distribution: Distribution
    #: The symbol of its mean, which for a fixed time is that time.
    mean: Expr
    #: Of fixed clocks that are due together, the one of the lowest rank fires first.
    rank: int

    @property
    def is_fixed(self) -> bool:
        """Whether the time is certain."""
        return isinstance(self.distribution, Deterministic)

    @property
    def least(self) -> Expr:
        """The least time possible."""
        return self._bounds[0]

    @property
    def greatest(self) -> Expr:
        """The greatest time possible."""
        return self._bounds[1]

    @cached_property
    def _bounds(self) -> tuple[Expr, Expr]:
        time = self.distribution
        if isinstance(time, Deterministic):
            return exact(time.value), exact(time.value)
        try:
            low, high = map(float, support_of(time))
        except ModelError:  # The ends are symbols, so we assume nothing of them.
            return sympy.S.Zero, sympy.oo
        return exact(low), exact(high)

    def density(self, t: Expr) -> Expr:
        """g(t)."""
        return self._functions["pdf"](t, *self._symbols)

    def cdf(self, t: Expr) -> Expr:
        """G(t)."""
        return self._functions["cdf"](t, *self._symbols)

    def survival(self, t: Expr) -> Expr:
        """Ḡ(t), which is 1 − G(t)."""
        return self._functions["sf"](t, *self._symbols)

    def moment(self, power: int, s: Expr) -> Expr:
        """E[X^power exp(-sX)], which is g*(s) or, but for the sign, one of its derivatives."""
        if s == 0 and power < 2:
            return self.mean**power
        if self.is_fixed:
            return self.mean**power * sympy.exp(-s * self.mean)
        order = "'" * power if power < 3 else f"({power})"
        derivative = function(f"{self.letter}^*{order}", Moment(self.distribution, power))
        return (-1) ** power * derivative(s)

    @cached_property
    def _symbols(self) -> list[Symbol]:
        if isinstance(self.distribution, Arbitrary):
            return []
        return symbols_in(list(parameters_of(self.distribution).values()))

    @cached_property
    def _functions(self) -> dict[str, UndefinedFunction]:
        capital = self.letter[0].upper() + self.letter[1:]
        labels = {"pdf": self.letter, "cdf": capital, "sf": marked(capital, "bar")}
        return {method: function(label, self._evaluator(method)) for method, label in labels.items()}

    def _evaluator(self, method: str) -> Callable[..., Value] | None:
        """One of the distribution's methods, as a function of the time and of its symbols' values."""
        if isinstance(self.distribution, Arbitrary):
            return None

        def evaluate(t: Value, *numbers: Value) -> Value:
            time = self.distribution
            if self._symbols:
                given = dict(zip(self._symbols, numbers, strict=True))
                time = with_parameters(time, lambda parameter: float(sympy.S(parameter).subs(given)))
            return getattr(time, method)(t)

        return evaluate


class HurriedTime(Time):
    """A general clock in the states where it runs at the speed c. If it usually takes X, it takes X / c."""

    def __init__(self, usual: Time, speed: Expr, value: Expr) -> None:
        """`speed` is c as it is written, and `value` is c as the model gives it."""
        super().__init__(usual.name, usual.letter, usual.distribution, usual.mean / speed, usual.rank)
        self.usual, self.speed, self.speed_value = usual, speed, value

    @cached_property
    def _bounds(self) -> tuple[Expr, Expr]:
        greatest = self.usual.greatest
        return (
            self.usual.least / self.speed_value,
            greatest if greatest == sympy.oo else greatest / self.speed_value,
        )

    def density(self, t: Expr) -> Expr:
        """c g(ct)."""
        return product(self.speed, self.usual.density(self.speed * t))

    def cdf(self, t: Expr) -> Expr:
        """G(ct)."""
        return self.usual.cdf(self.speed * t)

    def survival(self, t: Expr) -> Expr:
        """Ḡ(ct)."""
        return self.usual.survival(self.speed * t)

    def moment(self, power: int, s: Expr) -> Expr:
        """g*(s / c), or but for the sign, one of its derivatives."""
        return self.usual.moment(power, s / self.speed) / self.speed**power


def symbols_in(values: Sequence[object]) -> list[Symbol]:
    """The symbols in those of the values that are formulas, in the order of their names."""
    formulas = [value for value in values if isinstance(value, Expr)]
    return sorted(sympy.Tuple(*formulas).free_symbols, key=str)


def weibull_shape(time: Time) -> Expr | None:
    """The shape of a Weibull time."""
    distribution = time.distribution
    return exact(distribution.shape) if type(distribution) is Weibull else None

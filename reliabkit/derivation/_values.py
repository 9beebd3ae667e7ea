"""Evaluates a derivation's steps in order, for a model of numbers.

Formulas are worked in high precision. Integrals are taken in floats, on the grid of `_quadrature.py`.
"""

from __future__ import annotations

from functools import cached_property, reduce
from operator import add, mul

import mpmath
import numpy as np
import sympy
from sympy import Expr, Integral, Symbol
from sympy.core.function import AppliedUndef

from reliabkit._values import Floats
from reliabkit.derivation._quadrature import DIGITS, Grid, Moment, Passage
from reliabkit.derivation._shapes import parts_of
from reliabkit.derivation._system import System
from reliabkit.distributions._inside import at_speed
from reliabkit.errors import ConvergenceError

#: The probabilities of the ways out of a state must sum to 1 within this, or the integrals are not trusted.
ROW_SUM = 1e-9


def evaluate(system: System) -> dict[Symbol, float]:
    """The value of each input and each step."""
    with mpmath.workdps(DIGITS):
        calculator = _Calculator(system)
        steps = system.sheet.steps()
        definitions = {step.lhs: step.rhs for step in steps}
        for row in system.sheet.rows:
            calculator.settle({symbol: definitions[symbol] for symbol in row})
        for step in steps:
            if step.lhs not in calculator.known:
                calculator.known[step.lhs] = calculator.number(step.rhs)
        symbols = [*system.symbols.values, *definitions]
        return {symbol: float(calculator.known[symbol]) for symbol in symbols}


class _Calculator:
    def __init__(self, system: System) -> None:
        self._system = system
        #: The value of each symbol so far, and of each transform and integral.
        self.known: dict[Expr, mpmath.mpf] = {}
        for symbol, value in system.symbols.values.items():
            self.known[symbol] = -value.precisely(0) if isinstance(value, Moment) else self.number(value)

    def settle(self, row: dict[Symbol, Expr]) -> None:
        """Evaluate probabilities that must sum to 1, and scale away their rounding.

        Otherwise a denominator such as 1 − p would lose all its digits when failures are rare. Those that
        an earlier row has settled stay as they are.
        """
        left_over = 1 - mpmath.fsum(self.known[symbol] for symbol in row if symbol in self.known)
        found = {symbol: self.number(formula) for symbol, formula in row.items() if symbol not in self.known}
        together = mpmath.fsum(found.values())
        if not abs(together - left_over) <= ROW_SUM:
            names = ", ".join(symbol.name for symbol in row)
            raise ConvergenceError(f"The integrals for {names} could not be evaluated: they don't sum to 1.")
        for symbol, value in found.items():
            self.known[symbol] = value * left_over / together if together else value

    def number(self, formula: Expr) -> mpmath.mpf:
        """The value of a formula in which time doesn't appear."""
        if formula in self.known:
            return self.known[formula]
        if formula.is_Number:
            return mpmath.inf if formula == sympy.oo else mpmath.mpf(formula.evalf(DIGITS))
        if isinstance(formula, Integral):
            self.known[formula] = mpmath.mpf(self._definite(formula))
            return self.known[formula]
        arguments = [self.number(argument) for argument in formula.args]
        if isinstance(formula, AppliedUndef):
            evaluator = formula._imp_
            if isinstance(evaluator, Moment):
                self.known[formula] = evaluator.precisely(*arguments)
                return self.known[formula]
            return mpmath.mpf(float(evaluator(*map(float, arguments))))
        if formula.is_Add:
            return mpmath.fsum(arguments)
        if formula.is_Mul:
            return mpmath.fprod(arguments)
        operations = {
            sympy.Pow: mpmath.power,
            sympy.exp: mpmath.exp,
            sympy.gamma: mpmath.gamma,
            sympy.Min: min,
        }
        try:
            return operations[formula.func](*arguments)
        except ZeroDivisionError:
            raise ConvergenceError(
                f"The derivation divides by {formula.args[0]}, which is 0 to {DIGITS} digits. Some move that "
                "it allows for has next to no chance: leave that move out of the model."
            ) from None

    @cached_property
    def _grid(self) -> Grid:
        system = self._system
        fastest = max(float(self.number(system.leaving_rate(state))) for state in system.moves)
        times = [time.distribution for time in system.times.values()]
        times += [at_speed(time.distribution, float(time.speed_value)) for time in system.hurried.values()]
        return Grid(times, fastest)

    def _definite(self, integral: Integral) -> float:
        integrand, variable, low, high = parts_of(integral)
        return float(np.sum(self._between(integrand, variable, low, high) * self._grid.weights))

    def _between(self, formula: Expr, variable: Expr, low: Expr, high: Expr) -> Floats:
        """A formula at each node of the grid, with 0 outside these limits."""
        nodes = self._grid.nodes
        inside = (float(self.number(low)) < nodes) & (nodes < float(self.number(high)))
        with np.errstate(all="ignore"):
            return np.where(inside, self._curve(formula, variable), 0.0)

    def _curve(self, formula: Expr, variable: Expr) -> Floats | float:
        """A formula at each node of the grid."""
        if variable not in formula.free_symbols:
            return float(self.number(formula))
        if formula == variable:
            return self._grid.nodes
        if isinstance(formula, Integral):
            return self._convolution(formula, variable)
        if formula.is_Add and formula.args[0] == 1:
            # This is 1 − exp(x), which must keep its digits at small x.
            (power,) = formula.args[1].atoms(sympy.exp)
            return -np.expm1(self._curve(power.args[0], variable))
        arguments = [self._curve(argument, variable) for argument in formula.args]
        if isinstance(formula, AppliedUndef):
            return formula._imp_(*arguments)
        if isinstance(formula, sympy.exp):
            return np.exp(arguments[0])
        if isinstance(formula, sympy.Min):
            return reduce(np.minimum, arguments)
        return reduce(add if formula.is_Add else mul, arguments)

    def _convolution(self, integral: Integral, t: Expr) -> Floats:
        """An integral up to t, at each node. In the integrand, only the chance of staying depends on t."""
        integrand, u, low, high = parts_of(integral)
        factors = sympy.Mul.make_args(integrand)
        forcing = sympy.Mul(*[factor for factor in factors if t not in factor.free_symbols])
        staying = sympy.Mul(*[factor for factor in factors if t in factor.free_symbols])
        if isinstance(staying, AppliedUndef):
            passage: Passage = staying._imp_
            generator = passage.rates(*map(self.number, staying.args[1:]))
            column = passage.column
        else:
            slope = sympy.diff(staying, t).xreplace({t: u})
            generator = np.array([[float(self.number(slope))]])
            column = 0
        last = high.xreplace({t: sympy.oo})
        return self._grid.convolution(self._between(forcing, u, low, last), generator)[..., column]

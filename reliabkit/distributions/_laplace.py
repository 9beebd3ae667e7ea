"""The Laplace transform of a time X, f*(s) = E[exp(-sX)], as a number and as a formula.

The regenerative point technique also needs its derivatives, which are E[X^power exp(-sX)] but for the sign.
A family that has a closed form gives it. For the others a number comes from quadrature, and a formula holds
a SymPy function that does that quadrature when it is evaluated.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

import numpy as np

from reliabkit._values import Floats, Value, is_symbolic, plain, shape_of
from reliabkit.errors import ConvergenceError

if TYPE_CHECKING:
    import sympy
    from sympy.core.function import UndefinedFunction
    from sympy.printing.printer import Printer

GAUSS_POINTS = 16
#: The numbers of panels that are tried in turn.
PANEL_COUNTS = [2**doublings for doublings in range(6, 17)]
#: Before this share of the mean and of 1 / s, exp(-st) is 1 in floating point.
EARLY = 1e-17
#: exp(-st) underflows before st reaches this. Each power of t puts that off a little.
UNDERFLOW = 750
UNDERFLOW_PER_POWER = 10
#: Two panel counts must agree to `RTOL`. Both could miss a narrow peak, so the probability that the nodes
#: find must also be that of the cdf, to `MASS_ATOL`.
RTOL = 1e-12
MASS_ATOL = 1e-11


class Time(Protocol):
    """What this module needs of a `Distribution`, which is built on it and says what each member means."""

    mean: Value
    _parameters: dict[str, Value]
    _shape: tuple[int, ...]

    def pdf(self, t: Value) -> Value: ...
    def cdf(self, t: Value) -> Value: ...
    def _breaks(self) -> list[Value]: ...
    def _map(self, change: Callable[[Value], Value]) -> Self: ...
    def _as_number(self, parameter: Value) -> float | Floats: ...
    def _transform(self, s: Value) -> Value | None: ...
    def _transform_formula(self, s: sympy.Expr) -> sympy.Expr | None: ...
    def _identity(self) -> str: ...


def laplace(time: Time, s: Value) -> Value:
    """E[exp(-sX)]."""
    has_symbols = any(is_symbolic(parameter) for parameter in time._parameters.values())
    if is_symbolic(s) or (has_symbols and not shape_of(s)):
        return formula(time, s, 0, "f")
    s = np.asarray(s, dtype=float)
    time = time._map(time._as_number)
    with np.errstate(invalid="ignore"):
        closed_form = time._transform(s)
    if closed_form is not None:
        return plain(np.where(s == 0, 1.0, closed_form))  # At 0 a closed form may be 0 / 0.

    shape = np.broadcast_shapes(s.shape, time._shape)
    values = np.empty(shape)
    for point in np.ndindex(shape):
        at_point = partial(_element, shape=shape, point=point)
        values[point] = _by_quadrature(time._map(at_point), at_point(s), 0)
    return plain(values)


def _element(value: Value, shape: tuple[int, ...], point: tuple[int, ...]) -> float:
    return float(np.broadcast_to(value, shape)[point])


def _by_quadrature(time: Time, s: float, power: int) -> float:
    """E[X^power exp(-sX)] by Gauss's rule in log t, with more panels until it can be trusted."""
    if s == 0 and power < 2:
        return float(time.mean) if power == 1 else 1.0
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
    low = EARLY * min(time.mean, 1 / s)
    high = (UNDERFLOW + UNDERFLOW_PER_POWER * power) / s
    log_breaks = [np.log(t) for t in time._breaks() if low < t < high]
    before_low = time.cdf(low)
    before_high = time.cdf(high)

    previous = np.nan
    for count in PANEL_COUNTS:
        ends = np.union1d(np.linspace(np.log(low), np.log(high), count), log_breaks)
        half_width = np.diff(ends)[:, None] / 2
        t = np.exp(ends[:-1, None] + half_width * (nodes + 1))
        mass = time.pdf(t) * t * half_width * weights
        value = float(np.sum(mass * t**power * np.exp(-s * t)))
        if power == 0:
            value += before_low
        found_all = abs(mass.sum() + before_low - before_high) < MASS_ATOL
        if found_all and abs(value - previous) <= RTOL * value:
            return value
        previous = value
    raise ConvergenceError(f"The Laplace transform of {time!r} at {s:g} did not converge.")


def formula(time: Time, s: Value, power: int, name: str) -> sympy.Expr:
    """E[X^power exp(-sX)] in SymPy. Without a closed form it is a function `name`* that evaluates itself."""
    import sympy

    s = sympy.sympify(s)
    if s == 0 and power < 2:
        return sympy.sympify(time.mean) ** power
    variable = sympy.Dummy("s", positive=True)
    closed_form = time._transform_formula(variable)
    if closed_form is not None:
        return (-1) ** power * sympy.diff(closed_form, variable, power).subs(variable, s)
    symbols = sorted(sympy.Tuple(*time._parameters.values()).free_symbols, key=str)
    key = _Key(time._identity(), power, name, tuple(symbols))
    return _applied(time, key, (s, *symbols))


class _Key(NamedTuple):
    """Which SymPy function is meant. Its arguments are s and then `symbols`, the distribution's own."""

    identity: str
    power: int
    name: str
    symbols: tuple[sympy.Symbol, ...]


#: Every function made so far. `lambdify` tells functions apart by name, so no two may share one.
_FUNCTIONS: dict[_Key, UndefinedFunction] = {}


def _applied(time: Time, key: _Key, arguments: tuple[sympy.Expr, ...]) -> sympy.Expr:
    """The function, applied. Unpickling calls this too, so that a formula works in another process."""
    if key not in _FUNCTIONS:
        _FUNCTIONS.setdefault(key, _new_function(time, key))
    return _FUNCTIONS[key](*arguments)


def _new_function(time: Time, key: _Key) -> UndefinedFunction:
    """A SymPy function that can be evaluated, differentiated in s, printed and pickled."""
    import sympy
    from sympy.core.function import ArgumentIndexError, UndefinedFunction

    # It is printed as, say, repair_star. Its real name has a number too, if another is printed alike.
    shown = re.sub(r"\W|^(?=\d)", "_", f"{key.name}_star{key.power or ''}")
    namesakes = [function for function in _FUNCTIONS.values() if function.shown == shown]
    real_name = f"{shown}__{len(namesakes)}" if namesakes else shown

    def at_one_point(s: float, *numbers: float) -> float:
        given = dict(zip(key.symbols, numbers, strict=True))
        numeric = time._map(lambda parameter: float(sympy.S(parameter).subs(given)))
        return _by_quadrature(numeric, float(s), key.power)

    def evaluate(*arguments: Value) -> Value:
        return plain(np.vectorize(at_one_point)(*arguments))

    def derivative(self: sympy.Expr, argindex: int = 1) -> sympy.Expr:
        if argindex > 1:
            raise ArgumentIndexError(self, argindex)
        return -_applied(time, key._replace(power=key.power + 1), self.args)

    def printed(self: sympy.Expr, printer: Printer, **options: object) -> object:
        return printer._print(sympy.Function(shown)(*self.args), **options)

    def pickled(self: sympy.Expr, protocol: int) -> tuple[object, ...]:
        return _applied, (time, key, self.args)

    function = UndefinedFunction(real_name, _imp_=staticmethod(evaluate))
    function.shown = shown
    function.fdiff = derivative
    function._sympystr = function._latex = function._pretty = printed
    function.__reduce_ex__ = pickled
    return function

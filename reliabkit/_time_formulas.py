"""R(t) and the other measures over time, for a symbol t. Importing this imports SymPy.

A model whose states are listed goes to `solvers/symbolic/in_time.py`. A system of units is first split into
its independent parts, as it is for numbers, and the parts' formulas are multiplied.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache, partial
from typing import NoReturn

import sympy

from reliabkit._parts_sums import PartsSums, sums_at_instants, sums_of
from reliabkit._sums import Sums
from reliabkit._values import Indices, Value, mixed_error
from reliabkit.distributions import Distribution
from reliabkit.errors import ModelError
from reliabkit.model import Model
from reliabkit.model._inside import System, chain_of, least_states, system_of
from reliabkit.results import Transient
from reliabkit.solvers.parts.lifetime import Lifetime
from reliabkit.solvers.parts.part import Copies, Part, Solver, binomial
from reliabkit.solvers.parts.weighing import FormulaWeighing
from reliabkit.solvers.parts.whole import Whole
from reliabkit.solvers.solution import BY_PARTS
from reliabkit.solvers.symbolic import in_time
from reliabkit.solvers.symbolic.formulas import TooBig

#: The most symbols, numbers and operations in a formula that is made from the parts, written out in full.
MAX_SIZE = 20_000
#: The most levels of brackets and operations within each other. SymPy prints a formula by recursion.
MAX_DEPTH = 50
#: The most units in a system, counting the alike ones.
MAX_UNITS = 200
#: R(t) is multiplied out if that gives no more terms than this, and then is no longer.
MAX_EXPANDED_TERMS = 64
#: The up time of independent parts is a closed form if they have no more states than this, and otherwise an
#: integral.
FEW_STATES = 8


def reliability(model: Model, t: sympy.Expr) -> sympy.Expr:
    """R(t)."""
    if model.shape:
        raise mixed_error()
    system = system_of(model)
    with _pointing_to_laplace():
        if system is None:
            return in_time.reliability(chain_of(model), t)
        lifetime = Lifetime(system, _solver(system))
        factors = [reliability(part, t) ** count for part, count in lifetime.models.items()]
        if lifetime.unrepaired is not None:
            up = sympy.sympify(_weighing(lifetime.unrepaired, t).up)
            has_only_lone_units = all(part.has_closed_form for part in lifetime.unrepaired.parts)
            factors.append(_expanded_if_shorter(up) if has_only_lone_units else up)
        return sympy.Mul(*factors)


def transient(model: Model, t: sympy.Expr) -> Transient:
    """The measures at t, and up to t. If A(t) has no formula, the refusal comes now."""
    if model.shape:
        raise mixed_error()
    system = system_of(model)
    if system is None:
        result = _listed_transient(model, t)
    else:
        with _pointing_to_laplace():
            at = _PartsAt(model, system, Whole(system, _solver(system)), t)
        result = Transient(model, t, at, _PartsUpTo(at), BY_PARTS)
    sums_at_instants(result).time_up()
    return result


def _listed_transient(model: Model, t: sympy.Expr) -> Transient:
    with _pointing_to_laplace():
        system = system_of(model)
        if system is not None:
            _refuse_many_states(system, until_down=False)
        transforms = in_time.Transforms(chain_of(model))
    at = _Listed(transforms, t, totals=False)
    up_to = _Listed(transforms, t, totals=True)
    return Transient(model, t, at, up_to, in_time.METHOD)


class _NoFormula(ModelError):
    """A refusal that already says what to use instead."""


@contextmanager
def _pointing_to_laplace() -> Iterator[None]:
    """Turn a solver's refusal into one that says what can be had instead."""
    try:
        yield
    except _NoFormula:
        raise
    except ModelError as error:
        reason = "it would be too big" if isinstance(error, TooBig) else str(error).split(". ")[0].rstrip(".")
        raise _NoFormula(
            f"There is no formula in t for this model: {reason[0].lower()}{reason[1:]}. "
            "Use laplace(model, s) for the Laplace transform, or give numbers for the rates and the times."
        ) from None


class _Listed(in_time.InTime):
    """Its sums are found when they are asked for, so that a refusal can come then too."""

    def time(self, states: Indices) -> Value:
        with _pointing_to_laplace():
            return super().time(states)

    def count(self, edges: Indices) -> Value:
        with _pointing_to_laplace():
            return super().count(edges)


# A system of units.


class _Solver(Solver):
    """Solves the parts for a symbol t, which has no axes."""

    def own_model(self, system: System, until_down: bool = False) -> Model:
        _refuse_many_states(system, until_down)
        return super().own_model(system, until_down)

    def times_first(self, value: Value) -> Value:
        return value


def _solver(system: System) -> Solver:
    if sum(unit.count for unit in system.units.values()) > MAX_UNITS:
        raise TooBig(f"The system has more than {MAX_UNITS} units.")
    return _Solver(_unused, transient, reliability, _unused, system.arithmetic, shape=())


def _unused(model: Model) -> NoReturn:
    raise AssertionError("A formula in t needs no long run and no mean.")


def _refuse_many_states(system: System, until_down: bool) -> None:
    if least_states(system, until_down) > in_time.MAX_STATES:
        raise TooBig(f"The system has more than {in_time.MAX_STATES} states.")


class _Weighing(FormulaWeighing):
    """Refuses a formula as soon as it has grown too long."""

    @staticmethod
    def add(one: Value, other: Value) -> Value:  # type: ignore[override]
        both = sympy.Tuple(one, other)
        if _size(both) > MAX_SIZE or _depth(both) > MAX_DEPTH:
            raise TooBig("The formula is too long.")
        return FormulaWeighing.add(one, other)

    @property
    def up(self) -> Value:
        """The ways of being up; or if they are too many, as for many units in parallel, 1 less the others."""
        with suppress(TooBig):
            return super().up
        return 1 - super().down

    @property
    def down(self) -> Value:
        """Likewise, for many units in series."""
        with suppress(TooBig):
            return super().down
        return 1 - super().up


@lru_cache(maxsize=MAX_SIZE)
def _size(expression: sympy.Basic) -> int:
    return 1 + sum(map(_size, expression.args))


@lru_cache(maxsize=MAX_SIZE)
def _depth(expression: sympy.Basic) -> int:
    return 1 + max(map(_depth, expression.args), default=0)


def _weighing(whole: Whole, t: sympy.Expr) -> FormulaWeighing:
    asked = zip(whole.parts, whole.diagram.nodes_of, strict=True)
    return _Weighing(whole.diagram, [_chances(part, t) if nodes else [1] for part, nodes in asked])


def _chances(part: Part, t: sympy.Expr) -> list[Value]:
    """The chance of each of a part's conditions at t."""
    if not isinstance(part, Copies):
        return part.chances(t)
    unit = part.unit
    if unit.failure_probability is not None or not part.has_closed_form:
        up, down = part.one(t)
    elif isinstance(unit.life, Distribution):
        up = in_time.survival(unit.life, t, unit.name)
        down = 1 - up
    else:
        up, down = _exponential_unit(part, t)
    return part.by_condition(binomial(unit.count, sympy.sympify(up), sympy.sympify(down)))


def _exponential_unit(part: Copies, t: sympy.Expr) -> tuple[Value, Value]:
    """The chances that one unit is up at t, and that it is down."""
    failure_rate = part.solver.number(part.unit.life)
    if part.unit.repair is None:
        up = sympy.exp(-failure_rate * t)
        return up, 1 - up
    up_at_last, down_at_last = part.one(None)
    decay = sympy.exp(-(failure_rate + part.solver.number(part.unit.repair)) * t)
    return up_at_last + down_at_last * decay, down_at_last * (1 - decay)


def _expanded_if_shorter(formula: sympy.Expr) -> sympy.Expr:
    if _expanded_terms(formula) > MAX_EXPANDED_TERMS:
        return formula
    expanded = sympy.powsimp(sympy.expand(formula, power_base=False, power_exp=False), combine="exp")
    return min(expanded, formula, key=sympy.count_ops)


def _expanded_terms(formula: sympy.Expr) -> int:
    """The most terms that a formula can have once it is multiplied out."""
    if formula.is_Add:
        return sum(map(_expanded_terms, formula.args))
    if formula.is_Mul:
        return math.prod(map(_expanded_terms, formula.args))
    if formula.is_Pow and formula.exp.is_Integer:
        return _expanded_terms(formula.base) ** abs(int(formula.exp))
    return 1


class _PartsFormulas(PartsSums):
    """Sums that are formulas, whatever the arithmetic of the system."""

    def _filled(self, value: Value) -> Value:
        return sympy.sympify(value)

    def multiplier(self, price: Value) -> Value:
        return price


class _PartsAt(_PartsFormulas):
    """The chances at t."""

    def __init__(self, model: Model, system: System, whole: Whole, t: sympy.Expr) -> None:
        super().__init__(model, system, whole, partial(_listed_transient, model, t))
        self.t = t
        self._weighing = _weighing(whole, t)

    def _sums_of(self, model: Model) -> Sums:
        return sums_at_instants(self.solver.over_time(model, self.t))

    def _of_listed(self) -> Sums:
        return sums_at_instants(self.listed)

    def _join(self, names: set[str]) -> Model:
        with _pointing_to_laplace():
            return super()._join(names)

    @cached_property
    def _up(self) -> sympy.Expr:
        with _pointing_to_laplace():
            return self._filled(self._weighing.up)

    def time_up(self) -> Value:
        return self._up

    def time_down(self) -> Value:
        with _pointing_to_laplace():
            return self._filled(self._weighing.down)

    def failures(self) -> Value:
        raise ModelError("Failures are counted over a time, not at an instant.")


class _PartsUpTo(_PartsFormulas):
    """The totals from 0 to t."""

    def __init__(self, at: _PartsAt) -> None:
        super().__init__(at.model, at.system, at.whole, at.solve_listed)
        self.at = at

    def _sums_of(self, model: Model) -> Sums:
        return sums_of(self.solver.over_time(model, self.at.t))

    def _of_listed(self) -> Sums:
        return sums_of(self.at.listed)

    def _join(self, names: set[str]) -> Model:
        return self.at._join(names)

    def time_up(self) -> Value:
        return self._total("time_up")

    def time_down(self) -> Value:
        return self._total("time_down")

    def _total(self, measure: str) -> sympy.Expr:
        """From the list of states if that is short, and otherwise as an integral that is left standing."""
        is_one_part = len(self.whole.parts) == 1
        if is_one_part or least_states(self.system, until_down=False) <= FEW_STATES:
            with suppress(ModelError):
                return getattr(self._of_listed(), measure)()
        u = sympy.Dummy("u", positive=True)
        chance = getattr(_PartsAt(self.model, self.system, self.whole, u), measure)()
        return sympy.Integral(chance, (u, 0, self.at.t))

    def failures(self) -> Value:
        return self._of_listed().failures()

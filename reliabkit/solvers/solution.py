"""What a solver hands back: the time in each state, and the number of transitions along each edge."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from reliabkit._values import Indices, Value, is_symbolic, shape_of
from reliabkit.errors import ConvergenceError, ModelError
from reliabkit.model._chain import Chain
from reliabkit.solvers import graph
from reliabkit.solvers.ties import Dispute, refuse_disputed


class Inapplicable(ModelError):
    """A family of solvers does not take this chain. The message says why, as a clause."""


@dataclass
class Answer:
    """What a solver finds: in the long run, or with a last axis of instants."""

    #: The time in each state, and the count along each general clock's edge, by its number.
    times: Any
    fired: dict[int, Value] = field(default_factory=dict)
    method: str = ""
    #: Over time: the probabilities at each instant.
    at: Any = None
    #: If some terms miss the method's bound: their errors over that bound, which a sum must exceed in size.
    least: Answer | None = None
    #: The counts of events that hang on the order of a tie.
    disputes: Sequence[Dispute] = ()


def _combine(answers: Sequence[Answer], join: Callable[[list[Any]], Any]) -> Answer:
    def joined(parts: Sequence[Answer]) -> Answer:
        edges = {edge: 0 * count for answer in answers for edge, count in answer.fired.items()}
        fired = {edge: join([part.fired.get(edge, zero) for part in parts]) for edge, zero in edges.items()}
        at = None if answers[0].at is None else join([part.at for part in parts])
        return Answer(join([part.times for part in parts]), fired, methods(a.method for a in answers), at)

    found = joined(answers)
    found.disputes = [dispute for answer in answers for dispute in answer.disputes]
    if any(answer.least for answer in answers):
        found.least = joined([a.least or Answer(0 * a.times, at=0 * a.times) for a in answers])
    return found


def methods(names: Iterable[str]) -> str:
    """The methods that were used, each named once."""
    return "; ".join(dict.fromkeys(name for joined in names for name in joined.split("; ")))


def stack(answers: Sequence[Answer]) -> Answer:
    """The answers at the points of a sweep, as one."""
    timed = answers[0].at is not None
    return _combine(answers, lambda values: np.stack(values, axis=-2 if timed else -1))


def mix(answers: Sequence[Answer], shares: Any) -> Answer:
    """The mean of answers that have these probabilities."""
    return _combine(answers, lambda values: shares @ np.array(values))


def by_restarts(chain: Chain, long_run: Callable[[Chain], Answer]) -> float:
    """The mean time to failure of a chain at one point: the up time per failure, if each starts it again."""
    if chain.down[list(chain.initial)].all():
        return 0.0
    safe = graph.safe(chain) & graph.reached(chain)
    if safe.any() and not chain.has_bounded_clock:
        return np.inf
    rate = 1 / min(time.mean for time in chain.general.values())
    if safe.any():
        # A bounded clock may always win the race that leads there, and then they are never entered.
        with suppress(ConvergenceError):
            ends = replace(chain, down=chain.down | safe)
            if (
                safe[list(chain.initial)].any()
                or long_run(replace(ends.restarted(rate), down=safe)).times[safe].any()
            ):
                return np.inf
        raise ConvergenceError("The solver can't tell whether the system is sure to fail. Use simulate.")
    answer = long_run(chain.restarted(rate))
    down = answer.times[chain.down].sum()
    if down < 1e-250 or (answer.least and down < abs(answer.least.times[chain.down].sum())):
        raise ConvergenceError("The mean time to failure is finite, but too large for floating point.")
    return float(answer.times[~chain.down].sum() / (down * rate))


class Tally(Protocol):
    """Sums over states and over edges."""

    def time(self, states: Indices) -> Value:
        """The time in these states."""

    def count(self, edges: Indices) -> Value:
        """The number of transitions along these edges."""

    def multiplier(self, price: Value) -> Value:
        """`price` in a form that can multiply either sum."""

    def checked(self, measure: Callable[[Tally], Value]) -> Value:
        """A weighted sum of times, whose accuracy is judged as a whole."""
        return measure(self)


@dataclass
class Solution:
    """An exact solver's result. The axes of `times` are states, then the flat sweep, then instants."""

    chain: Chain
    times: Any
    #: The count along each general clock's edge, by its number. An exponential one's is time * rate.
    fired: dict[int, Value] = field(default_factory=dict)
    #: The shape of the sweep, and of the instants.
    shape: tuple[int, ...] = ()
    instants: tuple[int, ...] = ()
    #: The least that each sum must be, for its error to be within the bound.
    least: Solution | None = None
    #: What is added to a sum for that comparison, where the bound is absolute.
    slack: float = 0
    disputes: Sequence[Dispute] = ()

    def time(self, states: Indices) -> Value:
        return self._trusted(self._time(states), self.least and self.least.time(states))

    def count(self, edges: Indices) -> Value:
        refuse_disputed(self.disputes, edges)
        return self._trusted(self._count(edges), self.least and self.least.count(edges))

    def checked(self, measure: Callable[[Tally], Value]) -> Value:
        if self.least is None:
            return measure(self)
        return self._trusted(measure(replace(self, least=None)), measure(self.least))

    def _trusted(self, value: Value, least: Value) -> Value:
        if least is not None and np.any(np.abs(value) + self.slack < np.abs(least)):
            raise ConvergenceError(
                "The solver could not confirm the digits of this measure, since its states or "
                "events are rare or hard to tell apart. Take more states or events together, or ask for a "
                "larger rtol."
            )
        return value

    def _time(self, states: Indices) -> Value:
        if self.times.ndim > 1 and len(states) < 64:  # row by row, which spares a copy of a big sweep
            return self._shaped(sum((self.times[state] for state in states), self._zero()))
        return self._shaped(self.times[states].sum(axis=0))

    def _count(self, edges: Indices) -> Value:
        chain, total = self.chain, self._zero()
        for edge in edges.tolist():
            if chain.is_general[edge]:
                total = total + self.fired.get(edge, 0)
            else:
                total = total + self.times[chain.source[edge]] * self.multiplier(
                    chain.weight[edge], flat=True
                )
        return self._shaped(total)

    def multiplier(self, price: Value, flat: bool = False) -> Value:
        if shape_of(price):
            return price.reshape(price.shape + (1,) * (self.times.ndim - 2 if flat else len(self.instants)))
        constant = isinstance(price, Fraction) or (is_symbolic(price) and price.is_number)
        return float(price) if constant and self.times.dtype != object else price

    def _zero(self) -> Value:
        return 0 if self.times.dtype == object else np.zeros(self.times.shape[1:])

    def _shaped(self, value: Value) -> Value:
        if self.times.dtype != object:
            return np.reshape(value, self.shape + self.instants)
        return to_exact(value, self.chain)


def to_exact(value: Value, chain: Chain) -> Value:
    """A solver's value as a fraction or an expression, or as a float if floats were all that it had."""
    if chain.arithmetic == "fraction":
        return value if isinstance(value, float) else Fraction(value)
    import sympy

    found = value if is_symbolic(value) else value.expression() if hasattr(value, "ring") else sympy.S(value)
    return float(found.evalf(20, maxn=500)) if chain.inexact and found.is_number else found

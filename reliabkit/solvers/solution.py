"""What a solver hands back: the time in each state, and the number of transitions along each edge."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import zip_longest
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from reliabkit._values import Floats, Indices, Value, is_symbolic, shape_of
from reliabkit.errors import ConvergenceError, ModelError
from reliabkit.model._chain import Chain
from reliabkit.solvers import graph
from reliabkit.solvers.ties import Dispute, refuse_disputed

#: The method of an answer that is joined from those of independent parts.
BY_PARTS = "independent parts"
#: A smaller share of time than this is too near underflow to divide by.
LEAST_DOWN_SHARE = 1e-250
#: Fewer states than this are added row by row, which spares a copy of a big sweep's rows. The bench row
#: "numpy" gains a few per cent by it.
FEW_STATES = 64
#: A formula that stands for a float is evaluated to this many digits, with up to that many for cancellation.
DIGITS = 20
WORKING_DIGITS = 500


class Inapplicable(ModelError):
    """A family of solvers does not take this chain. The message says why, as a clause."""


@dataclass
class Answer:
    """What a solver finds: in the long run, or with a last axis of instants.

    A solver may confirm most of its terms, but not those of some rare states or events. These do no harm in
    a sum that is big enough: with an error of 1e-12 and a relative bound of 1e-6, the sum must be at least
    1e-6. `least` holds that size for each term, which is its estimated error divided by the bound, with its
    sign, and 0 for a confirmed term. A measure is refused if it is smaller than the same measure of `least`.
    There may be several such estimates, and a measure must pass them all.
    """

    #: An array of the time in each state; or, if that was the question, the mean time to failure.
    times: Any
    #: The count along each general clock's edge, by its number.
    fired: dict[int, Value] = field(default_factory=dict)
    method: str = ""
    #: Over time: an array of the probabilities at each instant. In the long run, None.
    at: Any = None
    #: See above. There are none if every term is confirmed.
    least: list[Answer] = field(default_factory=list)
    #: The counts of events that hang on the order of a tie.
    disputes: Sequence[Dispute] = ()
    #: Over time: why the times and counts can't be given, if only the probabilities can.
    refusal_of_totals: str = ""

    @property
    def is_partial(self) -> bool:
        """Whether some measure may be refused for want of accuracy."""
        return bool(self.least or self.refusal_of_totals)


#: Makes one array of a list of like ones.
Join = Callable[[list[Floats]], Floats]


def _combine(answers: Sequence[Answer], join: Join) -> Answer:
    combined = _join_terms(answers, join, like=answers)
    combined.disputes = [dispute for answer in answers for dispute in answer.disputes]
    combined.refusal_of_totals = first_refusal(answers)
    combined.least = [_join_terms(estimates, join, like=answers) for estimates in aligned_least(answers)]
    return combined


def aligned_least(answers: Sequence[Answer]) -> Iterator[list[Answer]]:
    """The first estimate in each answer's `least`, then the second, and so on. A missing one is 0."""
    for estimates in zip_longest(*(answer.least for answer in answers)):
        yield [own or _zeros_like(answer) for own, answer in zip(estimates, answers, strict=True)]


def first_refusal(answers: Iterable[Answer]) -> str:
    """Why the totals of these answers can't all be given, or "" if they can."""
    return next((answer.refusal_of_totals for answer in answers if answer.refusal_of_totals), "")


def _join_terms(answers: Sequence[Answer], join: Join, like: Sequence[Answer]) -> Answer:
    """Join the times, counts and probabilities. The result has the edges and methods of `like`."""
    zeros = {}  # for an edge that some answers never reach
    for answer in like:
        for edge, count in answer.fired.items():
            zeros[edge] = np.zeros_like(count)
    fired = {}
    for edge, zero in zeros.items():
        fired[edge] = join([answer.fired.get(edge, zero) for answer in answers])
    times = join([answer.times for answer in answers])
    at = None
    if like[0].at is not None:
        at = join([answer.at for answer in answers])
    return Answer(times, fired, methods(answer.method for answer in like), at)


def _zeros_like(answer: Answer) -> Answer:
    return Answer(np.zeros_like(answer.times), at=np.zeros_like(answer.times))


def methods(names: Iterable[str]) -> str:
    """The methods that were used, each named once."""
    singles = [name for joined in names for name in joined.split("; ")]
    return "; ".join(dict.fromkeys(singles))


def stack(answers: Sequence[Answer]) -> Answer:
    """The answers at the points of a sweep, as one. The points come last, or just before the instants."""
    axis = -1 if answers[0].at is None else -2
    return _combine(answers, lambda values: np.stack(values, axis=axis))


def mix(answers: Sequence[Answer], shares: Floats) -> Answer:
    """The mean of answers that have these probabilities."""
    return _combine(answers, lambda values: shares @ np.array(values))


def by_restarts(chain: Chain, long_run: Callable[[Chain], Answer]) -> float:
    """The mean time to failure of a chain at one point, by a solver of the long run.

    Let each failure be followed, at some rate, by a new start. The mean is then the up time per failure:
    P(up) / (P(down) * rate).
    """
    if chain.down[list(chain.initial)].all():
        return 0.0
    safe = graph.safe(chain) & graph.reached(chain)
    if safe.any() and not chain.has_bounded_clock:
        return np.inf
    rate = 1 / min(time.mean for time in chain.general.values())  # Any would do; this adds no stiffness.
    if safe.any():
        # A bounded clock may always win the race that leads there, and then they are never entered.
        with suppress(ConvergenceError):
            if _is_entered(chain, safe, rate, long_run):
                return np.inf
        raise ConvergenceError("The solver can't tell whether the system is sure to fail. Use simulate.")

    answer = long_run(chain.restarted(rate))
    up = answer.times[~chain.down].sum()
    down = answer.times[chain.down].sum()
    unconfirmed = any(down < abs(least.times[chain.down].sum()) for least in answer.least)
    if down < LEAST_DOWN_SHARE or unconfirmed:
        raise ConvergenceError("The mean time to failure is finite, but too large for floating point.")
    return float(up / (down * rate))


def _is_entered(
    chain: Chain, safe: NDArray[np.bool_], rate: float, long_run: Callable[[Chain], Answer]
) -> bool:
    """Whether any time is spent in the `safe` states, if they too are followed by a new start."""
    if safe[list(chain.initial)].any():
        return True
    restarted = replace(chain, down=chain.down | safe).restarted(rate)
    answer = long_run(replace(restarted, down=safe))
    return bool(answer.times[safe].any())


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
    times: np.ndarray
    #: The count along each general clock's edge, by its number. An exponential one's is time * rate.
    fired: dict[int, Value] = field(default_factory=dict)
    #: The shape of the sweep, and of the instants.
    shape: tuple[int, ...] = ()
    instants: tuple[int, ...] = ()
    #: The least that each sum must be, for its error to be within the bound: see `Answer`.
    least: Sequence[Solution] = ()
    #: Whether the bound is absolute, so that 1 takes the place of the sum in that comparison.
    is_absolute: bool = False
    disputes: Sequence[Dispute] = ()
    #: If there is one, no sum is given.
    refusal: str = ""

    def time(self, states: Indices) -> Value:
        if self.refusal:
            raise ConvergenceError(self.refusal)
        return self._trusted(self._time(states), [least.time(states) for least in self.least])

    def count(self, edges: Indices) -> Value:
        if self.refusal:
            raise ConvergenceError(self.refusal)
        refuse_disputed(self.disputes, edges)
        return self._trusted(self._count(edges), [least.count(edges) for least in self.least])

    def checked(self, measure: Callable[[Tally], Value]) -> Value:
        unchecked = replace(self, least=())
        return self._trusted(measure(unchecked), [measure(least) for least in self.least])

    def _trusted(self, value: Value, sizes: list[Value]) -> Value:
        judged = 1 if self.is_absolute else value
        if any(np.any(np.abs(judged) < np.abs(least)) for least in sizes):
            raise ConvergenceError(
                "The solver could not confirm the digits of this measure, since its states or "
                "events are rare or hard to tell apart. Take more states or events together, ask for a "
                "larger rtol, or use simulate."
            )
        return value

    @property
    def _is_exact(self) -> bool:
        """Whether the times are fractions or formulas."""
        return self.times.dtype == object

    def _time(self, states: Indices) -> Value:
        if self.times.ndim > 1 and len(states) < FEW_STATES:
            rows = (self.times[state] for state in states)
            return self._shaped(sum(rows, self._zero()))
        return self._shaped(self.times[states].sum(axis=0))

    def _count(self, edges: Indices) -> Value:
        chain = self.chain
        total = self._zero()
        for edge in edges.tolist():
            if chain.is_general[edge]:
                count = self.fired.get(edge, 0)
            else:
                rate = self._factor(chain.weight[edge], new_axes=self.times.ndim - 2)
                count = self.times[chain.source[edge]] * rate
            total = total + count
        return self._shaped(total)

    def multiplier(self, price: Value) -> Value:
        return self._factor(price, new_axes=len(self.instants))

    def _factor(self, value: Value, new_axes: int) -> Value:
        """An array with new last axes for the instants; an exact constant as a float, if the times are."""
        if shape_of(value):
            return value.reshape(value.shape + (1,) * new_axes)
        is_constant = isinstance(value, Fraction) or (is_symbolic(value) and value.is_number)
        if is_constant and not self._is_exact:
            return float(value)
        return value

    def _zero(self) -> Value:
        return 0 if self._is_exact else np.zeros(self.times.shape[1:])

    def _shaped(self, value: Value) -> Value:
        """A sum in the form in which the user gets it."""
        if self._is_exact:
            return to_exact(value, self.chain)
        return np.reshape(value, self.shape + self.instants)


def to_exact(value: Value, chain: Chain) -> Value:
    """A solver's value as a fraction or an expression, or as a float if floats were all that it had."""
    if chain.arithmetic == "fraction":
        return value if isinstance(value, float) else Fraction(value)  # An infinite time stays a float.
    import sympy

    from reliabkit.solvers.symbolic.formulas import Formula

    expression = value.expression() if isinstance(value, Formula) else sympy.S(value)
    if chain.inexact and expression.is_number:
        return float(expression.evalf(DIGITS, maxn=WORKING_DIGITS))
    return expression

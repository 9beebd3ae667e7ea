"""A system's availability, failure frequency and importance measures, from those of its parts."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reliabkit._values import Floats, Value
from reliabkit.errors import ConvergenceError
from reliabkit.model._inside import Reading, System, chain_of, diagram_of
from reliabkit.solvers.parts import calendars, splitting
from reliabkit.solvers.parts.integration import Curve, running_integral
from reliabkit.solvers.parts.part import Copies, Part, Solver, Tied, unrepaired_chances
from reliabkit.solvers.parts.weighing import Change, FormulaWeighing, Weighing
from reliabkit.solvers.solution import BY_PARTS

#: The relative error of each panel of an integral over time. The rule with fewer points is held to it, so the
#: true error is far smaller.
QUADRATURE = 1e-10
#: The absolute error in a chance over time that a part's method leaves, by a word in that method's name.
NOISE = {"inversion": 1e-6, "fitted": 1e-5}
#: A calendar's average is taken after the first of these numbers of periods that agrees with the one before.
SETTLING_PERIODS = (8, 64, 1024, 2**15, 2**18)
SETTLED = 1e-9
#: An integral from 0 starts with panels that grow by this factor, from this share of its end.
GROWTH, FIRST_PANEL = 4, 1e-6


class Importance(NamedTuple):
    """The chances from which one part's importance measures follow."""

    #: That it is critical, and that it is critical and has failed.
    birnbaum: Value
    to_blame: Value
    #: That the system is down, given that the part is good, and given that it has failed.
    down_if_good: Value
    down_if_failed: Value


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Python looks for garbage among all its objects whenever some 90,000 more have been made.

    Thousands of parts make that many, and no garbage. The bench row "block-scaling" shows the cost.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Whole:
    """A system as its independent parts, and the decision diagram that joins them."""

    @_collector_paused()
    def __init__(self, system: System, solver: Solver) -> None:
        self.solver, self._given = solver, system
        #: `stands_for` names the unit with a count that has taken the place of each of some alike units.
        self.system, self.stands_for = splitting.count_alike_units(system)
        self.parts: list[Part] = [
            Tied(part, solver) if isinstance(part, System) else Copies(part, solver)
            for part in splitting.independent_parts(self.system)
        ]
        place = {name: number for number, part in enumerate(self.parts) for name in part.names}

        def readings(name: str) -> list[Reading]:
            return [Reading(place[name], self.parts[place[name]].good(name))]

        outcomes = [len(part.good(part.names[0])) for part in self.parts]
        self.diagram, conditions = diagram_of(self.system.block, readings).simplified(outcomes)
        for part, condition_of in zip(self.parts, conditions, strict=True):
            part.condition_of = condition_of

    @property
    def method(self) -> str:
        """The name of this method, and those of the methods that have solved parts so far."""
        inner = dict.fromkeys(name for joined in self.solver.methods for name in joined.split("; "))
        return "; ".join(dict.fromkeys([BY_PARTS, *inner]))

    @cached_property
    def part_of(self) -> dict[str, Part]:
        """The part that holds each unit."""
        return {name: part for part in self.parts for name in part.names}

    def names_of(self, part: Part) -> list[str]:
        """The units that a part holds, by the names that the user gave them."""
        if len(part.names) == 1 and part.names[0] not in self.stands_for:
            return list(part.names)
        return [name for name in self._given.units if self.stands_for.get(name, name) in part.names]

    def weighing(self, times: Floats | None) -> Weighing:
        """The system at these times, or with None, in the long run if no two parts keep a calendar."""
        known = {} if times is None else unrepaired_chances(self.parts, times)
        return self._weighing(lambda part: known.get(part) or part.chances(times))

    def _weighing(self, chances_of: Callable[[Part], list[Value]]) -> Weighing:
        chances = [
            chances_of(part) if nodes else [1]
            for part, nodes in zip(self.parts, self.diagram.nodes_of, strict=True)
        ]
        kind = FormulaWeighing if self.solver.arithmetic == "formula" else Weighing
        return kind(self.diagram, chances)

    def filled(self, value: Value, times: Floats) -> Floats:
        """A value over time with all its axes, even if it is the same at each time or each point."""
        return np.broadcast_to(np.asarray(value, dtype=float), (len(times), *self.solver.shape))

    # The long run.

    @cached_property
    def _calendars(self) -> dict[Part, list[Value]]:
        """The parts that keep a calendar, each with its intervals."""
        found = {part: calendars.intervals_of(part) for part in self.parts}
        return {part: intervals for part, intervals in found.items() if intervals}

    @property
    def has_calendars(self) -> bool:
        """Whether several parts keep a calendar, so that they are not independent on average."""
        return sum(part.copies for part in self._calendars) > 1

    @cached_property
    def long_run(self) -> Weighing:
        """The system with each part in its long run."""
        return self.weighing(None)

    def average(
        self, measure: Callable[[Weighing, Callable[[Part], Floats | None]], list[Value]]
    ) -> list[Value]:
        """The long-run means of some values. `measure` finds them from a weighing, and each part's times."""
        if not self.has_calendars:
            return measure(self.long_run, lambda _: None)
        period, instants = calendars.common_period(
            [t for intervals in self._calendars.values() for t in intervals]
        )

        def curve(times: Floats) -> Floats:
            def times_of(part: Part) -> Floats | None:
                return times if part in self._calendars else None

            values = measure(self._weighing(lambda part: part.chances(times_of(part))), times_of)
            if any(self._noise(part, times) for part in self._calendars):
                raise ConvergenceError(
                    "Several parts keep a calendar, and some of those age too. Use simulate."
                )
            return np.stack([self.filled(value, times) for value in values], axis=1)

        before = None
        for periods in SETTLING_PERIODS:
            ends = period * np.linspace(periods, periods + 1, instants + 1)
            means = running_integral(curve, ends, QUADRATURE)[-1] / period
            if before is not None and np.allclose(means, before, rtol=SETTLED, atol=0):
                return list(means)
            before = means
        raise ConvergenceError(
            "The parts that keep a calendar take too long to settle into it. Use simulate."
        )

    def failure_frequency(self) -> Value:
        """The sum over the parts of each one's failures, times the chance that they are critical."""

        def measure(weighing: Weighing, times_of: Callable[[Part], Floats | None]) -> list[Value]:
            total: Value = 0
            for number, part in enumerate(self.parts):
                if self.diagram.nodes_of[number]:
                    times = times_of(part)
                    total = total + weighing.critical(
                        number, part.flows() if times is None else self._flows(part, times)
                    )
            return [total]

        return self.average(measure)[0]

    def _flows(self, part: Part, times: Floats) -> list[Change]:
        """The flows at some times, of a part that keeps a calendar and fails only on exponential clocks."""
        chain = chain_of(part.model)
        failing = np.flatnonzero(~chain.down[chain.source] & chain.down[chain.target]).tolist()
        if not isinstance(part, Copies) or chain.is_general[failing].any():
            raise ConvergenceError(
                "Several parts keep a calendar, and some fail at its instants, so the frequency of failures "
                "can't be had from the parts. Use simulate."
            )
        curve, rate = self.solver.over_time(part.model, times), np.zeros(1)
        for edge in failing:
            weight = np.reshape(
                chain.weight[edge], (*part.model.shape, 1) if np.ndim(chain.weight[edge]) else ()
            )
            rate = rate + curve.probability([chain.states[chain.source[edge]]]) * weight.astype(float)
        return part.scaled_losses(times, part.copies * self.solver.times_first(rate))

    def can_fail_again(self) -> Value:
        """Whether failures recur at all, however rarely."""
        possible = self.long_run.possible()
        total: Value = 0
        with np.errstate(over="ignore", invalid="ignore"):
            for number, part in enumerate(self.parts):
                if self.diagram.nodes_of[number]:
                    total = total + possible.critical(
                        number, [c._replace(weight=np.sign(c.weight)) for c in part.flows()]
                    )
        return total != 0

    def importance(self, time: float | None) -> tuple[Value, list[Importance]]:
        """The chance that the system is down, and each part's importance: at a time, or in the long run."""

        def measure(weighing: Weighing, times_of: Callable[[Part], Floats | None]) -> list[Value]:
            values = [weighing.down]
            for number, part in enumerate(self.parts):
                losses = part.losses(times_of(part))
                values += Importance(
                    birnbaum=weighing.critical(number, losses),
                    to_blame=weighing.critical(number, part.actual_losses(times_of(part))),
                    down_if_good=weighing.down_given(number, [(loss.before, loss.weight) for loss in losses]),
                    down_if_failed=weighing.down_given(
                        number, [(loss.after, loss.weight) for loss in losses]
                    ),
                )
            return values

        if time is None:
            down, *values = self.average(measure)
        else:
            times = np.array([time])
            down, *values = (
                float(np.ravel(value)[0]) for value in measure(self.weighing(times), lambda _: times)
            )
        size = len(Importance._fields)
        return down, [Importance(*values[first : first + size]) for first in range(0, len(values), size)]

    # Over time.

    def _noise(self, part: Part, times: Floats) -> float:
        """The absolute error in a part's chances over time. It is 0 if they are right in proportion."""
        if part.has_closed_form:
            return 0.0
        return noise_of(self.solver.over_time(part.model, times).method)

    def up_and_down_times(self, times: Floats) -> tuple[Floats, Floats]:
        """The expected times up and down, from 0 to each of some times."""
        last = times.max(initial=0)
        if last == 0:
            return self.filled(0, times), self.filled(0, times)
        jumps = calendars.likely_jumps([t for intervals in self._calendars.values() for t in intervals], last)
        growing = last / GROWTH ** np.arange(-np.log(FIRST_PANEL) / np.log(GROWTH))
        ends = np.unique(np.concatenate([[0], times, growing, jumps]))

        def curve(at: Floats) -> Floats:
            weighing = self.weighing(at)
            return np.stack([self.filled(weighing.up, at), self.filled(weighing.down, at)], axis=1)

        noisy = {part.model: noise for part in self.parts if (noise := self._noise(part, times))}

        def of_noisy_parts(name: str) -> Curve:
            def values(at: Floats) -> Floats:
                found = [getattr(self.solver.over_time(model, at), name) for model in noisy]
                return np.stack([self.filled(self.solver.times_first(value), at) for value in found], axis=1)

            return values

        witnesses = (of_noisy_parts("unavailability"), of_noisy_parts("downtime")) if noisy else None
        totals = running_integral(curve, ends, QUADRATURE, max(noisy.values(), default=0), witnesses)
        totals = totals[np.searchsorted(ends, times)]
        return totals[:, 0], totals[:, 1]


def noise_of(method: str) -> float:
    """The absolute error in a chance over time that a method leaves, or 0 if it is right in proportion."""
    return max((noise for word, noise in NOISE.items() if word in method), default=0.0)

"""Decides whether an answer over time, from fitted clocks, can be trusted.

As in `accuracy`, the change from one rung to the next estimates the error, and `blur` magnifies it where all
the rungs may be wrong alike. So does `kinks`, where they improve slowly. Here the error is absolute, and each
time is judged by itself.

The safety factors come from experiment, and `python run.py bench random-models sharp-times` holds them.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from reliabkit._values import Floats
from reliabkit.errors import ConvergenceError
from reliabkit.solvers.ageing import blur, instants, meetings, refusal
from reliabkit.solvers.ageing.accuracy import METHOD, TINY
from reliabkit.solvers.ageing.beats import Rhythm
from reliabkit.solvers.ageing.blur import Risk
from reliabkit.solvers.ageing.iteration import Stalled
from reliabkit.solvers.ageing.kinks import Kinks
from reliabkit.solvers.ageing.ladder import Fits, Ladder
from reliabkit.solvers.ageing.traits import last_corner
from reliabkit.solvers.solution import Answer

#: The bound on the absolute error, with smooth clocks, and with a fixed or bounded one.
SMOOTH_BOUND, CORNER_BOUND = 1e-5, 1e-3
#: The most numbers in a system. So many take a minute, or five with six clocks at once.
MAX_SIZE = 600_000
#: Once the availability is confirmed, this many more rungs are tried for the other measures.
SPARE_RUNGS = 2
#: At a jump every rung gives the midpoint, so they are also compared this share of the shortest corner away.
BESIDE = 0.02
#: That makes this many places: the time itself, and one on each side.
SIDES = 3
#: Over time the ladder starts this many times lower, and the equations are solved this many times more
#: closely, than the error that is aimed at. The fits must hold from this many times the earliest time on.
LOWER_START, CLOSER_SOLVE, EARLY = 10, 30, 4
#: With corners, the error is the greater of these multiples of the differences from the two rungs before.
LAST_WEIGHT, EARLIER_WEIGHT = 2, 1 / 1.5
#: The same, from the last difference alone, for a total that is judged only when it is asked for.
TOTALS_WEIGHT = 6
#: With corners, the three roughest rungs may ripple alike, and have understated an error almost this much.
FIRST_CAUTION = 5


class TotalsUnconfirmed(ConvergenceError):
    """The up time is not confirmed, but the availability is. `answer` gives the one and refuses the other."""

    answer: Answer


def agree(
    ladder: Ladder, solve: Callable[[Fits, Floats, float], Answer], times: Floats, on_timetable: bool = False
) -> Answer:
    """The measures at `times`, with the availability within the bound.

    `solve` takes a rung, the times and a tolerance. As in `converge`, other measures may be marked.
    `on_timetable` says that `solve` follows the fixed clocks exactly.
    """
    bound = CORNER_BOUND if ladder.has_corners else SMOOTH_BOUND
    aim = bound if ladder.banded else SMOOTH_BOUND
    curve = _Curve(ladder, times, bound, on_timetable)
    earliest = EARLY * times[times > 0].min(initial=np.inf)
    error_of_all = np.inf
    error_of_down = np.full(len(times), np.inf)
    confirmed = 0
    worst_errors: list[float] = []
    with suppress(Stalled):
        for fits in ladder.rungs(LOWER_START * aim, MAX_SIZE, earliest):
            curve.add(fits, solve(fits, curve.asked, aim / CLOSER_SOLVE))
            if not curve.can_be_judged:
                continue
            error_of_all = curve.errors().max()
            error_of_down = curve.errors(ladder.chain.down)
            if error_of_down.max() <= aim:
                confirmed += 1
            is_enough = error_of_all * curve.caution <= aim
            if is_enough or confirmed > SPARE_RUNGS or curve.is_hopeless(error_of_down):
                break
            worst_errors.append(error_of_down.max())
            is_magnified = curve.is_blurred[error_of_down.argmax()]
            if refusal.falls_too_slowly(ladder, worst_errors, bound, is_magnified):
                break
    if not error_of_down.max() <= bound:
        raise curve.refusal(error_of_down)
    answer = curve.answer()
    if not error_of_all <= bound:
        answer.least = curve.doubts()
    return answer


class _Curve:
    """The answers over time on the rungs so far."""

    def __init__(self, ladder: Ladder, times: Floats, bound: float, on_timetable: bool) -> None:
        self.ladder, self.times, self.bound = ladder, times, bound
        self.on_timetable = on_timetable
        self.rungs: list[Fits] = []
        self.answers: list[Answer] = []
        #: The times, followed by those beside them.
        self.asked = times
        self.beside = np.zeros(len(times))
        if ladder.banded:
            corner = min(last_corner(ladder.times[clock]) for clock in ladder.banded)
            self.beside = np.minimum(BESIDE * corner, times / 2)
            self.asked = np.concatenate([times, times - self.beside, times + self.beside])
        self.risks: list[list[Risk]] = [[] for _ in times]
        #: Found together with the risks, on the first rung that is judged.
        self.kinks: Kinks
        #: On each rung that has been judged: the differences in the down states, before they are magnified.
        self.differences: list[Floats] = []
        self.magnification = np.ones(len(times))
        #: For each time, whether the last rung blurs something that matters there.
        self.is_blurred = np.full(len(times), False)

    @property
    def can_be_judged(self) -> bool:
        """Whether there are enough rungs to compare."""
        return len(self.answers) >= (3 if self.ladder.banded else 2)

    @property
    def caution(self) -> float:
        """How many times smaller than its aim the error must seem, if no more rungs are to be tried."""
        return FIRST_CAUTION if len(self.differences) == 1 else 1

    def add(self, fits: Fits, answer: Answer) -> None:
        """Take the answer on one more rung."""
        self.rungs.append(fits)
        self.answers.append(answer)
        if not (self.ladder.banded and self.can_be_judged):
            return
        if not self.differences:
            self._find_risks(answer)
        self.differences.append(self._differences(self.ladder.chain.down))
        from_blur = [blur.magnification(self.ladder.chain, risks, fits) for risks in self.risks]
        from_kinks = self.kinks.error_per_change(self.rungs[-2], fits) / LAST_WEIGHT
        self.magnification = np.maximum(from_blur, from_kinks)
        self.is_blurred = np.greater(from_blur, 1)

    def _find_risks(self, answer: Answer) -> None:
        last = self.asked.argmax()
        totals = Answer(answer.times[:, last], {edge: counts[last] for edge, counts in answer.fired.items()})
        rhythm = Rhythm(self.ladder.chain, self.ladder.banded, totals, self.bound)
        between = meetings.risks_between_clocks(rhythm, until=self.times.max())
        features = instants.features_until(rhythm, self.times.max())
        self.kinks = Kinks(rhythm, (feature.beat for feature in features), self.times)
        near = instants.risks_at(rhythm, features, self.times, self.beside)
        self.risks = [
            own + [risk for risk in between if risk.since <= time]
            for time, own in zip(self.times, near, strict=True)
        ]

    def errors(self, states: NDArray[np.bool_] | None = None) -> Floats:
        """At each time, the absolute error of any measure, or only of the chance and the time in `states`."""
        return blur.magnified(self._differences(states), self.magnification)

    def is_hopeless(self, errors: Floats) -> bool:
        """Whether the time with the worst of these errors can't come within the bound on any rung."""
        if self.on_timetable:  # Its rungs are cheap, and the last may agree after the first have swung about.
            return False
        worst = errors.argmax()
        if not self.risks[worst] or errors[worst] <= self.bound:
            return False
        differences = [rung[worst] for rung in self.differences]
        return refusal.is_hopeless(self.ladder.chain, self.risks[worst], differences, self.bound)

    def _differences(self, states: NDArray[np.bool_] | None) -> Floats:
        last = self._difference_from(self.answers[-2], states)
        if not self.ladder.banded:
            return last
        earlier = self._difference_from(self.answers[-3], states)
        if self.on_timetable:
            # Rungs that agree as closely as those of smooth clocks must are judged as those are: by the last.
            earlier = np.where(last <= SMOOTH_BOUND, 0, earlier)
        return np.maximum(LAST_WEIGHT * last, EARLIER_WEIGHT * earlier)

    def _difference_from(self, old: Answer, states: NDArray[np.bool_] | None) -> Floats:
        """At each time, how far the last rung is from an older one: there, and if need be beside it."""
        by_side = _difference(self.answers[-1], old, self.asked, states).reshape(-1, len(self.times))
        return np.where(self._is_certain(states), by_side[0], by_side.max(axis=0))

    def _is_certain(self, states: NDArray[np.bool_] | None) -> NDArray[np.bool_]:
        """For each time, whether a timetable alone decides if the system is in `states`.

        It does during a fixed outage. No blurred jump can show there, so the times beside need not agree.
        """
        if states is None or not self.on_timetable:
            return np.full(len(self.times), False)
        is_possible = self.answers[-1].at[:, : len(self.times)] != 0
        may_be_inside = is_possible[states].any(axis=0)
        may_be_outside = is_possible[~states].any(axis=0)
        return may_be_inside != may_be_outside

    def refusal(self, errors: Floats) -> ConvergenceError:
        """The error for the time at which the rungs did worst."""
        worst = errors.argmax()
        cause = refusal.times_at_odds(self.ladder, self.risks[worst])
        shortfall = refusal.shortfall(errors[worst], self.bound, cause, self.times[worst])
        if not self.can_be_judged:
            return shortfall
        is_settled = (errors <= self.bound) | self._is_certain(self.ladder.chain.down)
        if not is_settled.all():
            return shortfall
        message = f"The availability is known, but not the totals over time. {shortfall}"
        partial = TotalsUnconfirmed(message)
        partial.answer = replace(self.answer(), least=self.doubts(), refusal_of_totals=message)
        return partial

    def answer(self) -> Answer:
        """The last answer, with no negative term, and with its probabilities and times adding up."""
        last = self.answers[-1]
        count = len(self.times)
        at = np.maximum(last.at[:, :count], 0)
        over = np.maximum(last.times[:, :count], 0)
        fired = {number: np.maximum(counts[:count], 0) for number, counts in last.fired.items()}
        over = over * self.times / np.maximum(over.sum(axis=0), TINY)
        return Answer(over, fired, METHOD, at / at.sum(axis=0), disputes=last.disputes)

    def doubts(self) -> list[Answer]:
        """Each term's error over the bound, by each comparison that the availability had to pass."""
        new, old = self.answers[-1], self.answers[-2]
        scale = self.magnification / self.bound

        def doubt(weight: float, change: Floats) -> Floats:
            return weight * scale * change[..., : len(self.times)]

        times = doubt(TOTALS_WEIGHT, new.times - old.times)
        counts = {edge: doubt(TOTALS_WEIGHT, new.fired[edge] - old.fired[edge]) for edge in new.fired}
        last = Answer(times, counts, at=doubt(LAST_WEIGHT, new.at - old.at))
        if not self.ladder.banded:
            return [last]

        # Two rungs can agree at one instant by chance. The totals are smoother, and need no more.
        _, *beside = np.hsplit(new.at - old.at, SIDES)
        earlier = np.hsplit(new.at - self.answers[-3].at, SIDES)
        others = [doubt(LAST_WEIGHT, change) for change in beside]
        others += [doubt(EARLIER_WEIGHT, change) for change in earlier]
        no_totals = np.zeros_like(times)
        return [last, *(Answer(no_totals, at=self._among_like_states(other)) for other in others)]

    def _among_like_states(self, change: Floats) -> Floats:
        """A change in the probabilities, less that of the availability, which has been judged already."""
        at = np.abs(self.answers[-1].at[:, : len(self.times)])
        rest = np.where(at > 0, change, 0)
        for states in self.ladder.chain.down, ~self.ladder.chain.down:
            shares = at[states] / np.maximum(at[states].sum(axis=0), TINY)
            rest[states] -= shares * rest[states].sum(axis=0)
        return rest


def _difference(new: Answer, old: Answer, times: Floats, states: NDArray[np.bool_] | None) -> Floats:
    """At each time, the most that a probability, a share of the time, or a count beside 1 has changed.

    Given `states`, only their probability and their time are looked at.
    """
    changes = [new.at - old.at, (new.times - old.times) / (times + TINY)]
    sizes = [np.abs(new.at.sum(axis=0) - 1)]
    if states is not None:
        sizes += [np.abs(change[states].sum(axis=0)) for change in changes]
    else:
        sizes += [np.abs(change).sum(axis=0) / 2 for change in changes]
        sizes += [np.abs(count - old.fired[edge]) / (1 + np.abs(count)) for edge, count in new.fired.items()]
    return np.max(sizes, axis=0)

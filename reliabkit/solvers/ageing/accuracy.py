"""Decides whether an answer for the long run, from fitted clocks, can be trusted.

The model is solved on each rung of a `Ladder`. The change from one rung to the next estimates the error, and
`blur` magnifies it where all the rungs may be wrong alike. The first answer whose estimate is within the
bound is returned.

The safety factors here come from experiment. `python run.py bench random-models sharp-times` holds them: it
measures the true errors on seeded random models.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from reliabkit._values import Floats
from reliabkit.errors import ConvergenceError
from reliabkit.model._chain import Chain
from reliabkit.solvers.ageing import blur, meetings, refusal
from reliabkit.solvers.ageing.beats import Rhythm
from reliabkit.solvers.ageing.blur import Risk
from reliabkit.solvers.ageing.iteration import Stalled
from reliabkit.solvers.ageing.ladder import Fits, Ladder
from reliabkit.solvers.solution import Answer

METHOD = "fitted stages"
#: The bound on the relative error in the long run, with smooth clocks, and with a fixed or bounded one.
SMOOTH_BOUND, CORNER_BOUND = 1e-6, 1e-4
#: The most numbers in a system. So many take up to a minute.
MAX_SIZE = 3_000_000
#: Keeps a division by a sum that is zero from giving NaN.
TINY = 1e-300

#: The error is taken to be this many times the change between two rungs.
SAFETY = 1.5
#: The linear equations are solved to this share of the bound, and this many times more closely on each rung.
SOLVER_SHARE, SOLVER_GAIN = 1e-3, 4
#: A change is really the error of the earlier rung. If it is less than FAST times the change before, the
#: later rung's error is taken as smaller, by at most BEST_GAIN. But a change that has fallen by more than
#: LUCKY may be small by chance.
FAST, BEST_GAIN, LUCKY = 1 / 2, 3, 30
#: A smaller measure than this is held to the bound times this: with smooth clocks, a probability, and with
#: corners, a share of the unavailability.
SMOOTH_FLOOR, CORNER_FLOOR = 1e-8, 1e-3
#: Once the main measures are confirmed, this many more rungs are tried for the others.
SPARE_RUNGS = 3
#: For one number: the error is these multiples of its differences from the two rungs before, and this
#: rounding.
OLDER_WEIGHT, NEWER_WEIGHT, NUMBER_NOISE = 0.1, 2, 1e-11


def bound_for(ladder: Ladder, rtol: float | None) -> float:
    """The relative error allowed in the long run."""
    return rtol or (CORNER_BOUND if ladder.has_corners else SMOOTH_BOUND)


def converge(
    ladder: Ladder, solve: Callable[[Fits, float], Answer], rtol: float | None, noise: float
) -> Answer:
    """The long run, with the unavailability, the availability and the failure frequency within the bound.

    Every other measure is aimed at too. One that falls short is marked, and refused if it is asked for.
    `solve` takes a rung and a tolerance, and `noise` is the relative error that its rounding adds.
    """
    bound = bound_for(ladder, rtol)
    headlines = _headlines(ladder.chain)
    # With corners the error falls slowly, and not steadily, so the last rung is compared with two others.
    compared = 2 if ladder.has_corners else 1
    history: list[Floats] = []
    confirmed: list[Answer] = []
    watch = _Watch(ladder, bound)
    for fits, answer in _climb(ladder, solve, bound):
        history.append(_terms(answer))
        if len(history) <= compared:
            continue
        changes = SAFETY * (history[-1] - np.array(history[-1 - compared : -1]))
        if not ladder.has_corners and len(history) > 2:
            changes *= _expected_gain(np.abs(changes[0]), np.abs(history[-2] - history[-3]))
        main_values = np.abs(headlines @ history[-1])
        difference = np.max(np.abs(changes @ headlines.T) / np.maximum(main_values, TINY))
        if watch.error(difference, fits, answer) + noise <= bound:
            floor = _floor(ladder, main_values)
            confirmed.append(_marked(answer, changes * watch.magnification, floor, bound))
            if not confirmed[-1].least or len(confirmed) > SPARE_RUNGS:
                break
        elif watch.is_hopeless:
            break
    if not confirmed:
        raise watch.refusal(noise)
    return confirmed[-1]


def _climb(
    ladder: Ladder, solve: Callable[[Fits, float], Answer], bound: float
) -> Iterator[tuple[Fits, Answer]]:
    """Each rung and its answer, until the rungs end or one can't be solved."""
    tolerance = min(bound, CORNER_BOUND) * SOLVER_SHARE
    with suppress(Stalled):
        for fits in ladder.rungs(bound, MAX_SIZE):
            yield fits, solve(fits, tolerance)
            tolerance /= SOLVER_GAIN


def _terms(answer: Answer) -> Floats:
    """The times in states, followed by the general edges' counts."""
    return np.array([*answer.times, *answer.fired.values()])


def _headlines(chain: Chain) -> Floats:
    """The three main measures, as weights on the `_terms`."""
    no_counts = np.zeros(chain.is_general.sum())
    failing = ~chain.down[chain.source] & chain.down[chain.target]
    failing_rates = np.where(failing & ~chain.is_general, chain.weight, 0)
    rates_by_state = np.bincount(chain.source, failing_rates, len(chain.states))
    unavailability = np.concatenate([chain.down, no_counts])
    availability = np.concatenate([~chain.down, no_counts])
    failure_frequency = np.concatenate([rates_by_state, failing[chain.is_general]])
    return np.array([unavailability, availability, failure_frequency])


def _expected_gain(change: Floats, change_before: Floats) -> Floats:
    """The later rung's error as a share of the last change, for smooth clocks."""
    share = np.clip(change_before / LUCKY / (change + TINY), 1 / BEST_GAIN, 1)
    return np.where(change < FAST * change_before, share, 1)


def _floor(ladder: Ladder, main_values: Floats) -> Floats:
    """For each time and count, the size below which its error is not judged in proportion."""
    chain = ladder.chain
    shares = main_values[:2]  # the unavailability and the availability
    floor = CORNER_FLOOR * shares[shares > 0].min() if ladder.has_corners else SMOOTH_FLOOR
    paces = [1 / chain.general[clock].mean for clock in chain.clock[chain.is_general]]
    return floor * np.concatenate([np.ones(len(chain.states)), paces])


def _marked(answer: Answer, changes: Floats, floor: Floats, bound: float) -> Answer:
    """The answer, with the terms that are not within the bound marked in its `least`."""

    def unpacked(values: Floats) -> Answer:
        times, counts = np.split(values, [len(answer.times)])
        return Answer(times, dict(zip(answer.fired, counts, strict=True)), METHOD, disputes=answer.disputes)

    values = _terms(answer)
    unconfirmed = np.abs(changes).max(axis=0) > bound * np.maximum(values, floor)
    marked = unpacked(np.maximum(values, 0))
    if unconfirmed.any():
        marked.least = [unpacked(np.where(unconfirmed, changes[0], 0) / bound)]
        for earlier in changes[1:]:  # The last two rungs may agree by chance.
            marked.least.append(unpacked(np.where(np.abs(earlier) > bound * floor, earlier, 0) / bound))
    return marked


def settle(ladder: Ladder, solve: Callable[[Fits], float], rtol: float | None) -> float:
    """One positive number. Two rungs may give the same one by chance, so three must agree."""
    bound = bound_for(ladder, rtol)
    watch = _Watch(ladder, bound)
    values: list[float] = []
    for fits in ladder.rungs(bound, MAX_SIZE):
        values.append(solve(fits))
        if len(values) < 3:
            continue
        older, newer = np.abs(np.divide(values[-3:-1], values[-1]) - 1)
        difference = OLDER_WEIGHT * older + NEWER_WEIGHT * newer
        if watch.error(difference, fits, None) + NUMBER_NOISE <= bound and values[-1] > 0:
            return values[-1]
        if watch.is_hopeless:
            break
    raise watch.refusal(NUMBER_NOISE)


class _Watch:
    """Turns the differences between rungs into errors, in the long run, and remembers the least."""

    def __init__(self, ladder: Ladder, bound: float) -> None:
        self.ladder, self.bound = ladder, bound
        self.risks: list[Risk] = []
        self.differences: list[float] = []
        self.errors: list[float] = []
        self.magnification = 1.0
        self.is_hopeless = False

    def error(self, difference: float, fits: Fits, answer: Answer | None) -> float:
        """The relative error of the rung `fits`, which differs by this much from those before."""
        chain, banded = self.ladder.chain, self.ladder.banded
        if banded and not self.differences:
            self.risks = meetings.risks_between_clocks(Rhythm(chain, banded, answer, self.bound))
        self.differences.append(difference)
        self.magnification = blur.magnification(chain, self.risks, fits)
        self.is_hopeless = refusal.is_hopeless(chain, self.risks, self.differences, self.bound)
        error = np.float64(blur.magnified(difference, self.magnification))
        self.errors.append(error)
        if refusal.falls_too_slowly(self.ladder, self.errors, self.bound, self.magnification > 1):
            self.is_hopeless = True
        return error

    def refusal(self, noise: float) -> ConvergenceError:
        """The error for when no rung was within the bound."""
        reached = min(self.errors, default=np.inf) + noise
        return refusal.shortfall(reached, self.bound, refusal.times_at_odds(self.ladder, self.risks))

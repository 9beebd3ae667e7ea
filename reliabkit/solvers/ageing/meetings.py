"""The risks (see `blur`) from two beats that fall near each other, which we call a *meeting*.

Either it matters which comes first, in a *race*; or one falls within a short stay that the other has begun,
in an *overlap*.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np

from reliabkit._values import Floats
from reliabkit.model._chain import NO_CLOCKS
from reliabkit.solvers.ageing.beats import RARE, SHARP, TINY, Beat, Rhythm
from reliabkit.solvers.ageing.blur import Risk, described, described_stay, hiding_distance
from reliabkit.solvers.ageing.interaction import interact

#: The `Risk.order` of each kind of meeting.
RACE_ORDER, OVERLAP_ORDER = 1, 3


def risks_between_clocks(rhythm: Rhythm, until: float = math.inf) -> list[Risk]:
    """The risks from two runs of beats that keep in step, up to the time `until`."""
    together = _starting_together(rhythm)
    paired = NO_CLOCKS.union(*rhythm.pairs)
    runs = {clock: rhythm.run([Beat(clock)], until + rhythm.widest, undisturbed=True) for clock in paired}
    risks: list[Risk] = []
    for first, second in sorted(rhythm.pairs):
        if not runs[first] or not runs[second]:
            continue
        meetings = _Meetings(rhythm, runs[first], runs[second])
        found = list(meetings.overlaps())
        if (first, second) in together:
            is_harmless = rhythm.leaves_no_trace(first) and rhythm.leaves_no_trace(second)
            if not is_harmless:
                found += meetings.races(together[first, second])
        if found and interact(rhythm.chain, first, second, rhythm.sharp, over_time=until < math.inf):
            risks += found
    return risks


def _starting_together(rhythm: Rhythm) -> dict[tuple[int, int], float]:
    """The pairs of sharp clocks that start at about one instant, with the least time between them."""
    chain = rhythm.chain
    arrivals = {(state, rhythm.sharp_in(state)) for state in chain.initial}
    arrivals |= {(target, rhythm.started_by(edge)) for edge, target in enumerate(chain.target.tolist())}
    gaps: dict[tuple[int, int], float] = {}
    for state, started in arrivals:
        starts = rhythm.starts([(state, started, 1.0)]) if started else []
        for clock, start in product(started, starts):
            if start.clock != clock and start.chance > RARE:
                pair = min(clock, start.clock), max(clock, start.clock)
                gaps[pair] = min(gaps.get(pair, math.inf), start.time)
    return gaps


class _Arrays:
    """The beats of a run, with an array of the given shape for each attribute."""

    def __init__(self, rhythm: Rhythm, beats: list[Beat], shape: tuple[int, int]) -> None:
        def array(values: Iterable[float]) -> Floats:
            return np.reshape(list(values), shape)

        def usual_length(clock: int | None) -> float:
            return 0.0 if clock is None else rhythm.lengths[clock].usual

        self.clock = np.reshape([beat.clock for beat in beats], shape)
        self.chance = array(beat.chance for beat in beats)
        self.time = array(beat.time for beat in beats)
        self.earliest = array(beat.earliest for beat in beats)
        self.latest = array(beat.latest for beat in beats)
        self.variance = array(beat.variance for beat in beats)
        self.blurred_length = array(usual_length(beat.blurred) for beat in beats)
        self.longest_length = array(usual_length(beat.longest) for beat in beats)


class _Meetings:
    """Every beat of one run against every beat of another, as matrices."""

    def __init__(self, rhythm: Rhythm, one: list[Beat], other: list[Beat]) -> None:
        self.rhythm, self.one, self.other = rhythm, one, other
        rows = _Arrays(rhythm, one, shape=(-1, 1))
        columns = _Arrays(rhythm, other, shape=(1, -1))
        #: The least time that may lie between two beats, and the time that usually does.
        self.distance = np.maximum(rows.earliest - columns.latest, columns.earliest - rows.latest).clip(0)
        self.usual_distance = np.abs(rows.time - columns.time)
        self.earliest = np.minimum(rows.earliest, columns.earliest)
        self.variance = rows.variance + columns.variance
        #: The usual length of the longest banded clock behind either beat, or 0 if there is none.
        self.blurred_length = np.maximum(rows.blurred_length, columns.blurred_length)
        self.period = np.minimum(rows.longest_length, columns.longest_length)
        near = self.distance < hiding_distance(self.blurred_length, self.variance)
        can_meet = near & (self.blurred_length > 0) & rhythm.run_at_once[rows.clock, columns.clock]
        self.chance = np.where(can_meet, rows.chance * columns.chance, 0)

    def races(self, gap: float) -> Iterator[Risk]:
        """Which of two beats comes first may matter. The runs start at least `gap` apart."""
        detail = np.maximum(np.maximum(self.usual_distance, np.sqrt(self.variance)), gap)
        yield from self._worst(self.chance, detail, RACE_ORDER, state=None)

    def overlaps(self) -> Iterator[Risk]:
        """One beat may fall within a short stay that the other has begun."""
        for state, chance, sojourn in self._short_stays():
            # To overlap, the two beats' scatter must make up the distance that the stay doesn't cover. The
            # chance of that is taken from Bernstein's inequality: exp(-x^2 / 2 (variance + spread x)).
            excess = np.maximum(self.distance - sojourn, 0)
            spread = self.rhythm.stay_spread(state)
            scatter = 2 * (self.variance + spread**2 + spread * excess)
            chance_of_closing = np.exp(-(excess**2) / (scatter + TINY))
            detail = np.sqrt(self.variance + sojourn**2)
            # Widely scattered beats that are near each other still overlap only now and then.
            share_within_stay = sojourn / detail
            overlap_chance = self.chance * chance * chance_of_closing * share_within_stay
            yield from self._worst(overlap_chance, detail, OVERLAP_ORDER, state)

    def _short_stays(self) -> Iterator[tuple[int, Floats, float]]:
        """The short stays, in groups whose means lie between the same two powers of 2 (an *octave*).

        Each comes as one of its states, the greater of two beats' chances of leading to the group, and the
        mean stay in that state.
        """
        sojourns = self.rhythm.sojourns
        chances: dict[int, dict[int, float]] = {}
        examples: dict[int, int] = {}
        for clock in {beat.clock for beat in self.one + self.other}:
            for state, chance in self.rhythm.states_after(clock, undisturbed=True).items():
                if sojourns[state] < self.rhythm.widest:
                    _, octave = math.frexp(sojourns[state])
                    examples.setdefault(octave, state)
                    by_clock = chances.setdefault(octave, {})
                    by_clock[clock] = by_clock.get(clock, 0) + chance
        for octave, by_clock in chances.items():
            rows = [by_clock.get(beat.clock, 0) for beat in self.one]
            columns = [by_clock.get(beat.clock, 0) for beat in self.other]
            yield examples[octave], np.maximum.outer(rows, columns), sojourns[examples[octave]]

    def _worst(self, chance: Floats, detail: Floats, order: int, state: int | None) -> Iterator[Risk]:
        """The meeting with the finest detail, after the finest whose chances add up to a negligible one.

        `state` is that of the short stay in an overlap, and None in a race.
        """
        possible = np.flatnonzero(chance > self.rhythm.negligible / chance.size)
        relative_detail = detail.flat[possible] / self.blurred_length.flat[possible]
        finest_first = possible[np.argsort(relative_detail)]
        chance_so_far = np.cumsum(chance.flat[finest_first])
        counted = finest_first[chance_so_far > self.rhythm.negligible]
        if not len(counted):
            return
        row, column = divmod(int(counted[0]), len(self.other))
        one, other = self.one[row], self.other[column]
        clock = self.rhythm.longer(one.blurred, other.blurred)
        assert clock is not None
        if state is None:
            rival = described(self.rhythm.chain, other.clock if clock == one.blurred else one.clock)
        else:
            rival = described_stay(self.rhythm, state)
        period = self.period[row, column]
        is_regular = math.sqrt(self.variance[row, column]) < period / 2
        cycles = max(max(one.earliest, other.earliest) / self.rhythm.lengths[clock].usual, 1)
        since = (self.earliest - SHARP * self.blurred_length).flat[counted].min()
        regular_period = period if is_regular else math.inf
        yield Risk(clock, detail[row, column], order, rival, cycles, regular_period, since)

"""What all the fits of a sharp clock miss alike, and how much more closely they must then agree.

A fit with n stages follows a fixed time T up to a frequency of about W = 2n / T, so it blurs the clock's end
over a time of about 1 / W. That is harmless, unless the answer hangs on a much shorter time d, the *detail*.
It does in two cases: when a beat (see `beats`) falls near the time that is asked for, and when two beats
fall near each other.

Every fit then sees only a small part of the effect, and two fits differ by less still. A pulse of width d
shows in proportion to dW. If a short repair merely shifts one beat past another, the shift shows in
proportion to (dW)^3, since what leaves one side of the blur arrives at the other. So the difference between
two fits is *magnified* by the inverse of that factor, before it is held to the bound.

`python run.py bench sharp-times` holds this to closed forms and to the simulator.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from reliabkit._values import Floats, Value
from reliabkit.distributions._inside import breaks_of
from reliabkit.model._chain import NO_CLOCKS, Chain
from reliabkit.solvers.ageing.beats import RARE, SHARP, Beat, Rhythm
from reliabkit.solvers.ageing.fitting import LATE_ONSET, onset
from reliabkit.solvers.ageing.interaction import interact
from reliabkit.solvers.ageing.rational import Fit

#: A fit has resolved a detail d once dW is this large. The band grows by about 0.3 W on a rung, which changes
#: a jump's blurred value at a distance d by 0.3 dW / pi of the jump. Twice that must cover half of the jump.
RESOLVED = 3.0
#: Corners are looked for after this many beats. Those after later ones are spread out too far to show.
MAX_ORIGINS = 20
#: The stages of the closest fit to a fixed time.
MOST_STAGES = 38
#: A fit's error grows as the eighth power of the frequency, and adds up from one cycle to the next.
ROLL_OFF = 8


@dataclass(frozen=True)
class Risk:
    """A way in which the answer may hang on the detail of a fitted clock's end."""

    clock: int
    detail: float
    #: The power of dW with which the fits see it.
    order: int
    #: The other time at odds, as words for a message.
    rival: str
    #: How often the clock may have run by then; and the period of a regular cycle, which no fit sees at all
    #: until it follows that frequency.
    cycles: float = 1.0
    period: float = math.inf
    #: No earlier time is at risk.
    since: float = 0.0


def magnification(chain: Chain, risks: list[Risk], fits: Mapping[int, Fit] | None = None) -> float:
    """By how much the difference between these fits and the last may understate their error.

    With no `fits`, it is that of the closest that can be had.
    """
    stages = {risk.clock: len(fits[risk.clock].poles) if fits else MOST_STAGES for risk in risks}
    return max((_magnification(chain, risk, stages[risk.clock]) for risk in risks), default=1.0)


def _magnification(chain: Chain, risk: Risk, stages: int) -> float:
    band = 2 * stages / chain.general[risk.clock].mean
    band /= risk.cycles ** (1 / ROLL_OFF)
    if risk.detail == 0 or band * risk.period < 2 * math.pi:
        return math.inf
    return max(RESOLVED / (risk.detail * band), 1) ** risk.order


def cause(chain: Chain, risks: list[Risk]) -> str:
    """A sentence that names the two times of the greatest risk."""
    risk = max(risks, key=lambda risk: (_magnification(chain, risk, MOST_STAGES), risk.order))
    return f"It blurs the end of {described(chain, risk.clock)}, which matters beside {risk.rival}."


def risks_at(rhythm: Rhythm, times: Floats, beside: Floats) -> list[list[Risk]]:
    """For each time, the risks from what falls near it. The fits are compared `beside` it as well."""
    chain = rhythm.chain
    until = times.max() + rhythm.widest
    arrivals = [(state, rhythm.sharp_in(state), chance) for state, chance in chain.initial.items()]
    beats = rhythm.run(rhythm.starts(arrivals), until)
    features = [_pulse(rhythm, beat) for beat in beats] + list(_corners(rhythm, beats, until))
    risks: list[list[Risk]] = [[] for _ in times]
    for beat, width, stay in features:
        if beat.blurred is None or beat.longest is None:
            continue
        period = rhythm.lengths[beat.longest].usual
        reach = _reach(rhythm.lengths[beat.blurred].usual, beat.variance)
        distances = np.maximum(beat.earliest - times, times - beat.latest).clip(0)
        for k in np.flatnonzero((distances < reach) & (times > 0)).tolist():
            # A pulse may be missed whole, and not only by half, so its width counts half.
            detail = max(min(width, beside[k]) / 2, distances[k], math.sqrt(beat.variance))
            rival = f"the time asked for, {times[k]:g}" if stay is None else _stay(rhythm, stay)
            risks[k].append(Risk(beat.blurred, detail, 1, rival, max(times[k] / period, 1), period))
    return risks


class _Feature(NamedTuple):
    """A jump of the probabilities at a beat, which may be the front of a pulse."""

    beat: Beat
    #: How long the pulse lasts, or infinity for a jump alone; and the state whose short stay ends it.
    width: float
    stay: int | None


def _pulse(rhythm: Rhythm, beat: Beat) -> _Feature:
    wakes = rhythm.wakes(beat.clock)
    likely = [state for state in wakes if wakes[state] * beat.chance > rhythm.negligible]
    stay = min(likely, key=rhythm.sojourns.__getitem__, default=None)
    if (
        stay is None
        or beat.blurred is None
        or rhythm.sojourns[stay] > SHARP * rhythm.lengths[beat.blurred].usual
    ):
        return _Feature(beat, math.inf, None)
    return _Feature(beat, rhythm.sojourns[stay], stay)


def _corners(rhythm: Rhythm, beats: list[Beat], until: float) -> Iterator[_Feature]:
    """The features that come from a time that is not sharp, where its density jumps or is infinite.

    The chance of a short stay follows the density of the time before it. So it jumps at the ends of a uniform
    time, and at the end of a sharp clock that starts after an exponential one.
    """
    chain = rhythm.chain
    origins = [0.0, *(beat.time for beat in beats if beat.chance > RARE and beat.latest < math.inf)]
    edges = (edge for edge in range(len(chain.weight)) if chain.clock[edge] not in rhythm.sharp)
    kinds = {(int(chain.clock[edge]), rhythm.started_by(edge)) for edge in edges}
    for clock, started in kinds:
        time = chain.general.get(clock)
        corners = [float(corner) for corner in breaks_of(time)] if time else [0.0]
        is_singular = time is not None and onset(time) < LATE_ONSET
        following = rhythm.run([Beat(start) for start in started], until)
        if clock in rhythm.fitted:
            following.append(Beat(clock, longest=clock, blurred=clock))
        for beat, width, stay in (_pulse(rhythm, beat) for beat in following):
            if stay is None and not is_singular:
                continue
            for shift in {origin + corner for origin in origins[:MAX_ORIGINS] for corner in corners}:
                if beat.time + shift > 0:
                    yield _Feature(beat.delayed(shift), width if is_singular else math.inf, stay)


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
        if (first, second) in together and not (
            rhythm.leaves_no_trace(first) and rhythm.leaves_no_trace(second)
        ):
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


class _Columns:
    """The beats of a run, with an array for each attribute. `blurred` and `longest` hold lengths."""

    def __init__(self, rhythm: Rhythm, beats: list[Beat], shape: tuple[int, int]) -> None:
        def column(values: Iterable[float]) -> Floats:
            return np.reshape(list(values), shape)

        def length(clock: int | None) -> float:
            return 0.0 if clock is None else rhythm.lengths[clock].usual

        self.clock = np.reshape([beat.clock for beat in beats], shape)
        self.chance = column(beat.chance for beat in beats)
        self.time = column(beat.time for beat in beats)
        self.earliest = column(beat.earliest for beat in beats)
        self.latest = column(beat.latest for beat in beats)
        self.variance = column(beat.variance for beat in beats)
        self.blurred = column(length(beat.blurred) for beat in beats)
        self.longest = column(length(beat.longest) for beat in beats)


class _Meetings:
    """Every beat of one run against every beat of another, as matrices."""

    def __init__(self, rhythm: Rhythm, one: list[Beat], other: list[Beat]) -> None:
        self.rhythm, self.one, self.other = rhythm, one, other
        rows, columns = _Columns(rhythm, one, (-1, 1)), _Columns(rhythm, other, (1, -1))
        #: The least time that may lie between two beats, and the time that usually does.
        self.distance = np.maximum(rows.earliest - columns.latest, columns.earliest - rows.latest).clip(0)
        self.usual_distance = np.abs(rows.time - columns.time)
        self.earliest = np.minimum(rows.earliest, columns.earliest)
        self.variance = rows.variance + columns.variance
        self.length = np.maximum(rows.blurred, columns.blurred)
        self.period = np.minimum(rows.longest, columns.longest)
        near = self.distance < _reach(self.length, self.variance)
        can_meet = near & (self.length > 0) & rhythm.run_at_once[rows.clock, columns.clock]
        self.chance = np.where(can_meet, rows.chance * columns.chance, 0)

    def races(self, gap: float) -> Iterator[Risk]:
        """Which of two beats comes first may matter."""
        detail = np.maximum(np.maximum(self.usual_distance, np.sqrt(self.variance)), gap)
        yield from self._worst(self.chance, detail, order=1, state=None)

    def overlaps(self) -> Iterator[Risk]:
        """One beat may fall within a short stay that the other has begun."""
        for state, chance, sojourn in self._short_stays():
            # Bernstein's inequality bounds the chance that the waits make up the distance between them.
            excess = np.maximum(self.distance - sojourn, 0)
            spread = self.rhythm.stay_spread(state)
            close = np.exp(-(excess**2) / (2 * (self.variance + spread**2 + spread * excess) + 1e-300))
            detail = np.sqrt(self.variance + sojourn**2)
            yield from self._worst(self.chance * chance * close * sojourn / detail, detail, 3, state)

    def _short_stays(self) -> Iterator[tuple[int, Floats, float]]:
        """For each octave of short stays: a state, the chance that either beat leads there, and its mean."""
        sojourns = self.rhythm.sojourns
        chances: dict[int, dict[int, float]] = {}
        examples: dict[int, int] = {}
        for clock in {beat.clock for beat in self.one + self.other}:
            for state, chance in self.rhythm.wakes(clock, undisturbed=True).items():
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
        """The meeting with the finest detail, once the negligible ones are set aside."""
        possible = np.flatnonzero(chance > self.rhythm.negligible / chance.size)
        finest_first = possible[np.argsort(detail.flat[possible] / self.length.flat[possible])]
        counted = finest_first[np.cumsum(chance.flat[finest_first]) > self.rhythm.negligible]
        if not len(counted):
            return
        row, column = divmod(int(counted[0]), len(self.other))
        one, other = self.one[row], self.other[column]
        clock = self.rhythm.longer(one.blurred, other.blurred)
        assert clock is not None
        if state is None:
            rival = described(self.rhythm.chain, other.clock if clock == one.blurred else one.clock)
        else:
            rival = _stay(self.rhythm, state)
        period = self.period[row, column]
        is_regular = math.sqrt(self.variance[row, column]) < period / 2
        cycles = max(max(one.earliest, other.earliest) / self.rhythm.lengths[clock].usual, 1)
        since = (self.earliest - SHARP * self.length).flat[counted].min()
        yield Risk(
            clock, detail[row, column], order, rival, cycles, period if is_regular else math.inf, since
        )


def _reach(length: Value, variance: Value) -> Value:
    """How near to a beat something must be for the blur of a clock of this length to hide it."""
    return SHARP * length + 3 * np.sqrt(variance)


def _stay(rhythm: Rhythm, state: int) -> str:
    """What ends a short stay in a state, for a message."""
    return described_edge(rhythm.chain, rhythm.likeliest_exit(state))


def described(chain: Chain, clock: int) -> str:
    """A general clock, for a message."""
    return f"{chain.clock_names[clock]!r} (mean {chain.general[clock].mean:g})"


def described_edge(chain: Chain, edge: int) -> str:
    """An edge's clock or its bare rate, for a message."""
    clock = int(chain.clock[edge])
    if chain.is_general[edge]:
        return described(chain, clock)
    name = repr(chain.clock_names[clock]) if clock >= 0 else f"the rate {chain.weight[edge]:g}"
    return f"{name} (mean {1 / chain.weight[edge]:g})"

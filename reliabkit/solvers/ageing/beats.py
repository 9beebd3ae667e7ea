"""When a model's sharp clocks end, counted from an instant at which one of them starts.

A clock is *sharp* if its time is fixed, or nearly so. When it ends, another often starts, at once or after a
short repair, and so the model keeps a rhythm. We call each ending in such a run a *beat*. Its time is a sum
of the clocks' times and of the waits between them, whose means and variances add. A clock is *banded* if its
fits follow it only up to some frequency (see `fitting`), and so blur its end.

This is only a sketch of the model, which `instants` and `meetings` use to see where a fit needs watching. No
answer comes from it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from reliabkit._values import Floats
from reliabkit.model._chain import NO_CLOCKS, Chain
from reliabkit.solvers.ageing.traits import spread
from reliabkit.solvers.solution import Answer

#: A clock is sharp if its spread is less than this share of its mean. The roughest fit can follow any other.
SHARP = 0.1
#: A run is followed through this many beats, and a wait through this many states. What is left of either may
#: then end at any later time.
MAX_BEATS, MAX_WAITS = 400, 100
#: The clocks that go on in such a run are those of its last beats: this many for each sharp clock.
RECENT_BEATS = 4
#: Pauses and changes of speed are allowed to move a clock's end by this many times their mean effect.
DELAYS = 10
#: An event that follows another with less than this chance does so by coincidence.
RARE = 0.01
#: A run is ignored if its chance is below this share of the bound.
NEGLIGIBLE = 0.1
#: When beats are merged, each counts as spread by this share of its time besides, since a fixed one is not.
LEAST_SPREAD = 1e-9
#: Keeps a divisor from being 0.
TINY = 1e-300


@dataclass(frozen=True)
class Beat:
    """The ending of a sharp clock; or, before `Rhythm.run` adds the clock's own time, its start."""

    clock: int
    chance: float = 1.0
    #: Its mean time; and the limits of that, if clocks pause or change speed.
    time: float = 0.0
    earliest: float = 0.0
    latest: float = 0.0
    variance: float = 0.0
    #: The longest sharp clock of the run so far, and the longest banded one, whose end is blurred.
    longest: int | None = None
    blurred: int | None = None
    #: The state in which the clock starts.
    state: int | None = None

    def delayed(self, by: float) -> Beat:
        """The same beat, this much later."""
        return replace(self, time=self.time + by, earliest=self.earliest + by, latest=self.latest + by)

    def after(self, other: Beat) -> Beat:
        """This start, counted from the origin of an earlier beat."""
        return replace(
            other,
            clock=self.clock,
            chance=other.chance * self.chance,
            time=other.time + self.time,
            earliest=other.earliest + self.earliest,
            latest=other.latest + self.latest,
            variance=other.variance + self.variance,
        )


class Length(NamedTuple):
    """The mean time that a clock takes at its usual speed, and its limits at other speeds or with pauses."""

    usual: float
    least: float
    greatest: float


@dataclass
class _Wait:
    """The chance of having reached a state, and the mean and variance of the time that it took."""

    chance: float
    mean: float = 0.0
    variance: float = 0.0


class Rhythm:
    """The runs of a chain's sharp clocks, as far as they could move an answer by its `bound`.

    `answer` is a rough solution, which says how often each edge is taken. Without one, every edge is taken to
    be certain.
    """

    def __init__(self, chain: Chain, banded: frozenset[int], answer: Answer | None, bound: float) -> None:
        self.chain, self.banded, self.answer = chain, banded, answer
        self.negligible = NEGLIGIBLE * bound
        self.spreads = {clock: spread(chain.general[clock]) for clock in chain.used}
        self.sharp = frozenset(c for c in chain.used if self.spreads[c] < SHARP * chain.general[c].mean)
        beating = self.sharp | banded
        #: A run has lost its rhythm once it is spread this widely.
        self.widest = SHARP * max(chain.general[clock].mean for clock in beating)
        self.rates = np.array([self._rate(edge) for edge in range(len(chain.weight))])
        with np.errstate(divide="ignore"):
            #: The mean stay in each state, if every clock were exponential.
            self.sojourns = 1 / np.bincount(chain.source, self.rates, len(chain.states))
        self.flows = self._flows()
        #: For each of these clocks, once it has started: the chance that it fires along each of its edges.
        self.firing_chances = {clock: self._firing_chances(clock) for clock in beating}
        self.lengths = {clock: self._length(clock) for clock in beating}
        #: The sharp clocks that can run at once, two at a time.
        self.pairs = {
            pair for held in chain.held.values() for pair in combinations(sorted(held & self.sharp), 2)
        }
        self.run_at_once = np.zeros((len(chain.clock_names),) * 2, dtype=bool)
        for first, second in self.pairs:
            self.run_at_once[first, second] = self.run_at_once[second, first] = True
        self._next_starts: dict[tuple[int, bool], list[Beat]] = {}

    def _rate(self, edge: int) -> float:
        """The edge's rate, if its clock were exponential."""
        chain = self.chain
        clock = int(chain.clock[edge])
        if not chain.is_general[edge]:
            return chain.weight[edge]
        speed = chain.speed.get((int(chain.source[edge]), clock), 1.0)
        return chain.weight[edge] * speed / chain.general[clock].mean

    def _flows(self) -> Floats:
        """How often each edge is taken."""
        chain = self.chain
        if self.answer is None:
            return np.zeros(len(self.rates))
        flows = self.answer.times[chain.source] * self.rates
        for edge in np.flatnonzero(chain.is_general).tolist():
            flows[edge] = self.answer.fired[int(chain.number[edge])]
        return np.maximum(flows, 0)

    def _firing_chances(self, clock: int) -> dict[int, float]:
        chain = self.chain
        firing = np.flatnonzero(chain.clock == clock).tolist()
        ending_in_any_way = [
            edge
            for state, held in chain.held.items()
            if clock in held
            for edge in chain.edges_from.get(state, ())
            if clock not in chain.kept[edge]
        ]
        total = self.flows[ending_in_any_way].sum()
        return {edge: self.flows[edge] / total if total > 0 else 1.0 for edge in firing}

    def _length(self, clock: int) -> Length:
        chain = self.chain
        mean = chain.general[clock].mean
        times = np.ones(len(chain.states)) if self.answer is None else np.abs(self.answer.times) + TINY
        running = [state for state, clocks in chain.running.items() if clock in clocks]
        paused = [state for state, clocks in chain.paused.items() if clock in clocks]
        speeds = np.array([chain.speed.get((state, clock), 1.0) for state in running])
        shares = times[running] / times[running].sum()
        usual = mean / speeds[shares.argmax()]
        # Each speed, and each pause, moves the end by its share of the time.
        shifts = DELAYS * shares * (mean / speeds - usual)
        least = max(usual + shifts[shifts < 0].sum(), mean / speeds.max())
        greatest = min(usual + shifts[shifts > 0].sum(), mean / speeds.min())
        pause_allowance = DELAYS * times[paused].sum() / times[running].sum()
        return Length(usual, least, greatest * (1 + pause_allowance))

    def states_after(self, clock: int, undisturbed: bool = False) -> dict[int, float]:
        """For a sharp clock that fires: the chance of each state that it may lead to."""
        chances: dict[int, float] = defaultdict(float)
        for edge, chance in self._edges_given_firing(clock, undisturbed).items():
            chances[int(self.chain.target[edge])] += chance
        return chances

    def _edges_given_firing(self, clock: int, undisturbed: bool) -> dict[int, float]:
        """For a sharp clock that fires: the chance of each of its edges.

        If it is `undisturbed`, it fires where it usually does, and not by chance during another short stay.
        """
        chances = {edge: chance for edge, chance in self.firing_chances[clock].items() if chance > 0}
        if self.answer is None:
            return chances
        if undisturbed and chances:
            source = self.chain.source
            usual_state = source[max(chances, key=chances.__getitem__)]
            chances = {
                edge: chance
                for edge, chance in chances.items()
                if source[edge] == usual_state or self.sojourns[source[edge]] > self.widest
            }
        total = sum(chances.values())
        return {edge: chance / total for edge, chance in chances.items()}

    def _chance_of_firing(self, clock: int) -> float:
        return min(sum(self.firing_chances[clock].values()), 1)

    def started_by(self, edge: int) -> frozenset[int]:
        """The sharp clocks that start afresh on an edge."""
        return self.sharp_in(int(self.chain.target[edge])) - self.chain.kept[edge]

    def sharp_in(self, state: int) -> frozenset[int]:
        """The sharp clocks that run in a state."""
        return self.chain.running.get(state, NO_CLOCKS) & self.sharp

    def starts(self, arrivals: Iterable[tuple[int, frozenset[int], float]]) -> list[Beat]:
        """The sharp clocks that start on arriving in a state, or soon after.

        Each arrival is the state, the clocks that start at once, and its chance.
        """
        found: list[Beat] = []
        waits: dict[int, _Wait] = {}
        for state, started, chance in arrivals:
            found += [Beat(clock, chance, state=state) for clock in started]
            waits.setdefault(state, _Wait(0.0)).chance += chance
        for _ in range(MAX_WAITS):
            waits = self._wait_once(waits, found)
        if waits:
            left = sum(wait.chance for wait in waits.values())
            found += [Beat(clock, left, latest=math.inf) for clock in {beat.clock for beat in found}]
        return self._merged(found)

    def _wait_once(self, waits: dict[int, _Wait], found: list[Beat]) -> dict[int, _Wait]:
        """Take one more event that is not a sharp clock's, and add the clocks that it starts to `found`."""
        following: dict[int, _Wait] = {}
        for state, wait in waits.items():
            for edge, later in self._events(state, wait):
                target = int(self.chain.target[edge])
                for clock in self.started_by(edge):
                    start = Beat(clock, later.chance, variance=later.variance, state=target)
                    found.append(start.delayed(later.mean))
                if target in following:  # Two ways there add their chances, and keep the likelier's time.
                    likelier = max(following[target], later, key=lambda way: way.chance)
                    later = replace(likelier, chance=following[target].chance + later.chance)
                following[target] = later
        return following

    def _events(self, state: int, wait: _Wait) -> Iterator[tuple[int, _Wait]]:
        """The edges, other than sharp clocks', that may end a short stay, each with the wait up to then."""
        chain = self.chain
        sojourn = self.sojourns[state]
        if sojourn > self.widest:
            return
        for edge in chain.edges_from[state]:
            clock = int(chain.clock[edge])
            later = _Wait(
                chance=wait.chance * self.rates[edge] * sojourn,
                mean=wait.mean + sojourn,
                variance=wait.variance + (self._relative_spread(edge) * sojourn) ** 2,
            )
            if clock not in self.sharp and later.chance > self.negligible and later.variance < self.widest**2:
                yield edge, later

    def _relative_spread(self, edge: int) -> float:
        """The spread of an edge's clock, as a share of its mean."""
        chain = self.chain
        clock = int(chain.clock[edge])
        return self.spreads[clock] / chain.general[clock].mean if chain.is_general[edge] else 1.0

    def likeliest_exit(self, state: int) -> int:
        """The edge that most often ends a stay in a state."""
        return max(self.chain.edges_from[state], key=self.rates.__getitem__)

    def stay_spread(self, state: int) -> float:
        """How much the length of a stay in a state varies."""
        return self._relative_spread(self.likeliest_exit(state)) * self.sojourns[state]

    def leaves_no_trace(self, clock: int) -> bool:
        """Whether, soon after a clock has fired, it is running again and all else is as it was."""
        chain = self.chain
        for edge, chance in self.firing_chances[clock].items():
            if chance > RARE:
                starts = self.starts([(int(chain.target[edge]), self.started_by(edge), 1.0)])
                as_before = [s for s in starts if (s.clock, s.state) == (clock, chain.source[edge])]
                others = [s for s in starts if s.clock != clock]
                if sum(s.chance for s in as_before) < 1 - RARE or sum(s.chance for s in others) > RARE:
                    return False
        return True

    def run(self, starts: list[Beat], until: float, undisturbed: bool = False) -> list[Beat]:
        """The beats that follow from these starts, up to the time `until`.

        An `undisturbed` run leaves out the rare passing of the beat to a clock that runs alongside. That
        takes a meeting of the two, which is what such a run is compared with another to find.
        """
        beats: list[Beat] = []
        while starts:
            ending = [self._ended(start) for start in starts]
            ending = [beat for beat in self._merged(ending) if beat.earliest <= until]
            if len(beats) > MAX_BEATS:
                recent = beats[-RECENT_BEATS * len(self.sharp) :] + ending
                return beats + self._at_any_later_time(recent, ending)
            beats += ending
            starts = [
                start.after(beat) for beat in ending for start in self._starts_after(beat.clock, undisturbed)
            ]
        return beats

    def _at_any_later_time(self, recent: list[Beat], unfinished: list[Beat]) -> list[Beat]:
        """Stand-ins for the rest of a run that is too long to follow."""
        if not unfinished:
            return []
        chance = min(sum(beat.chance for beat in unfinished), 1)
        earliest = min(beat.earliest for beat in unfinished)
        by_rising_chance = sorted(recent, key=lambda beat: beat.chance)
        likeliest_of_each = {beat.clock: beat for beat in by_rising_chance}.values()
        return [
            replace(beat, chance=chance, earliest=earliest, latest=math.inf) for beat in likeliest_of_each
        ]

    def _starts_after(self, clock: int, undisturbed: bool) -> list[Beat]:
        """The starts that follow when a sharp clock fires."""
        if (clock, undisturbed) not in self._next_starts:
            starts = self.starts(
                (int(self.chain.target[edge]), self.started_by(edge), chance)
                for edge, chance in self._edges_given_firing(clock, undisturbed).items()
            )
            if undisturbed:
                starts = [s for s in starts if s.chance > RARE or not self.run_at_once[clock, s.clock]]
            self._next_starts[clock, undisturbed] = starts
        return self._next_starts[clock, undisturbed]

    def _ended(self, start: Beat) -> Beat:
        """The beat at which the clock that starts here fires."""
        clock = start.clock
        length = self.lengths[clock]
        return Beat(
            clock,
            chance=start.chance * self._chance_of_firing(clock),
            time=start.time + length.usual,
            earliest=start.earliest + length.least,
            latest=start.latest + length.greatest,
            variance=start.variance + self.spreads[clock] ** 2,
            longest=self.longer(start.longest, clock),
            blurred=self.longer(start.blurred, clock if clock in self.banded else None),
        )

    def longer(self, one: int | None, other: int | None) -> int | None:
        """The longer of two clocks, either of which may be missing."""
        if one is None or other is None:
            return other if one is None else one
        return max(one, other, key=lambda clock: self.lengths[clock].usual)

    def _merged(self, beats: list[Beat]) -> list[Beat]:
        """The beats that matter, with those that overlap taken as one."""
        groups: dict[tuple[object, ...], Beat] = {}
        for beat in sorted(beats, key=lambda beat: -beat.chance):
            if beat.variance > self.widest**2:
                continue
            # Beats overlap if their spreads are in one octave (between the same two powers of 2), and
            # their times agree to about that spread.
            _, octave = math.frexp(math.sqrt(beat.variance) + LEAST_SPREAD * beat.earliest)
            place = round(math.ldexp(beat.earliest, -octave))
            key = beat.clock, beat.state, beat.longest, beat.blurred, octave, place, beat.latest == math.inf
            if key in groups:
                beat = replace(groups[key], chance=min(groups[key].chance + beat.chance, 1))
            groups[key] = beat
        return [beat for beat in groups.values() if beat.chance > self.negligible]

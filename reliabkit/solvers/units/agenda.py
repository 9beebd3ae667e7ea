"""Random numbers, clocks, and the order in which the clocks are due.

The agenda is a heap. A clock that stops leaves its entry there, to be dropped when it comes to the top, so
that starting and stopping cost no more than the logarithm of the number of clocks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from heapq import heapify, heappop, heappush
from itertools import count, repeat
from typing import TypeAlias

import numpy as np

from reliabkit._values import Floats
from reliabkit.distributions import Deterministic, Distribution

#: A distribution, or the rate of an exponential time.
Time: TypeAlias = Distribution | float
#: What firings are counted under: the names of the models around a clock, and then its own or its family's.
Key: TypeAlias = tuple[str, ...]
#: When a clock is due, a serial number that keeps entries apart, and the clock.
Entry: TypeAlias = "tuple[float, int, Clock]"

#: Draws come in batches that double from the first size to the last, so that a rare time wastes few.
FIRST_BATCH, LAST_BATCH = 32, 1024
#: The heap is cleared of dead entries when it has this many entries for each clock.
ENTRIES_PER_CLOCK = 4


class Draws:
    """Endless streams of random numbers, from one seed."""

    def __init__(self, seed: np.random.SeedSequence) -> None:
        self._rng = np.random.Generator(np.random.SFC64(seed))
        self.uniform = _in_batches(self._rng.random)
        self._exponential = _in_batches(self._rng.standard_exponential)
        self._general: dict[int, Iterator[float]] = {}

    def of(self, time: Time) -> Iterator[float]:
        """Independent draws of a time."""
        if not isinstance(time, Distribution):
            return (draw / time for draw in self._exponential) if time > 0 else repeat(math.inf)
        if id(time) not in self._general:
            self._general[id(time)] = _in_batches(partial(time.sample, self._rng))
        return self._general[id(time)]

    def happens(self, chance: float) -> bool:
        """One trial."""
        if chance in (0, 1):
            return chance == 1
        return next(self.uniform) < chance


def _in_batches(sample: Callable[[int], Floats]) -> Iterator[float]:
    size = FIRST_BATCH
    while True:
        yield from sample(size).tolist()
        size = min(2 * size, LAST_BATCH)


class Agenda:
    """The time, and the clocks that are running."""

    def __init__(self, draws: Draws) -> None:
        self.draws = draws
        self.now = 0.0
        #: The time of the random event from which the present instant follows by fixed times alone.
        self.origin = 0.0
        self.clock_count = 0
        #: The time of the clocks that an outage doesn't stop.
        self.calendar = Stopwatch(self)
        self._heap: list[Entry] = []
        self._serial = count()

    def enter(self, clock: Clock) -> None:
        """Make an entry for a clock, in place of any that it had."""
        clock.entry = (clock.due + clock.watch.lost, next(self._serial), clock)
        if clock.due < math.inf:
            heappush(self._heap, clock.entry)
        if len(self._heap) > ENTRIES_PER_CLOCK * self.clock_count:
            self._heap[:] = [entry for entry in self._heap if entry[2].entry is entry]
            heapify(self._heap)

    def next_time(self) -> float:
        """When the first clock is due, or inf if none is. `take` then gives its entry."""
        heap = self._heap
        while heap:
            entry = heap[0]
            time, _, clock = entry
            if clock.entry is not entry:
                heappop(heap)
            elif clock.watch.is_stopped:
                clock.watch.held.append(heappop(heap))
            elif time < clock.due + clock.watch.lost:  # An outage has put it off.
                heappop(heap)
                self.enter(clock)
            else:
                return time
        return math.inf

    def take(self) -> Entry:
        """Remove the first entry."""
        return heappop(self._heap)

    def put_back(self, entry: Entry) -> None:
        """Undo `take`."""
        heappush(self._heap, entry)


class Stopwatch:
    """The time that some clocks go by. To stop it pauses them all, however many there are."""

    def __init__(self, agenda: Agenda) -> None:
        self._agenda = agenda
        self.is_stopped = False
        self._stopped_at = 0.0
        #: The length of all the stops that are over.
        self.lost = 0.0
        #: The entries that have come up during this stop.
        self.held: list[Entry] = []

    def reading(self) -> float:
        """The time for which it has run."""
        return (self._stopped_at if self.is_stopped else self._agenda.now) - self.lost

    def set_running(self, running: bool) -> None:
        """Stop it or start it, unless it is so already."""
        if running and self.is_stopped:
            self.lost += self._agenda.now - self._stopped_at
            while self.held:
                self._agenda.put_back(self.held.pop())
        elif not running and not self.is_stopped:
            self._stopped_at = self._agenda.now
        self.is_stopped = not running


class Place:
    """The system, or one copy of a model within it: what its clocks' keys and names begin with."""

    def __init__(self, agenda: Agenda, key: Key = (), prefix: str = "") -> None:
        self.agenda, self.key, self.prefix = agenda, key, prefix

    def within(self, name: str, label: str) -> Place:
        """The place of the copy `label` of the unit `name`."""
        return Place(self.agenda, (*self.key, name), f"{self.prefix}{label} ")


class Clock:
    """A time that runs out, and then calls `action`."""

    def __init__(
        self, place: Place, name: str, time: Time, action: Callable[[], None], watch: Stopwatch | None = None
    ) -> None:
        self.place, self.action = place, action
        self.key = (*place.key, name)
        self.name = place.prefix + name
        self.is_fixed = isinstance(time, Deterministic)
        self.agenda = place.agenda
        self.agenda.clock_count += 1
        self.watch = watch or self.agenda.calendar
        self._times = self.agenda.draws.of(time)
        #: While it runs: its entry, its speed, and its watch's reading when it is due.
        self.entry: Entry | None = None
        self.speed = 1.0
        self.due = math.inf
        #: The agenda's origin when it last started or resumed.
        self.origin = 0.0
        #: While it is paused: how much further it has to age.
        self.remaining: float | None = None

    def run(self, speed: float = 1.0) -> None:
        """Start afresh, resume after a pause, or go on at this speed."""
        if self.entry is not None:
            if speed == self.speed:
                return
            self.pause()
        remaining = next(self._times) if self.remaining is None else self.remaining
        self.remaining = None
        self.speed = speed
        self.due = self.watch.reading() + remaining / speed
        self.origin = self.agenda.origin
        self.agenda.enter(self)

    def pause(self) -> None:
        """Stop, and keep the age."""
        if self.entry is not None:
            self.remaining = max(0.0, self.due - self.watch.reading()) * self.speed
            self.entry = None

    def reset(self) -> None:
        """Stop, and forget the age."""
        self.entry = None
        self.remaining = None

"""The states of a system of units, and the rule that leads from one to the next.

Alike units are counted. If their life or their repair is not exponential, each that is under way needs a
clock of its own, so the unit has several, numbered, and whatever starts takes the first that is free.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, groupby, islice
from typing import Any

import numpy as np

from reliabkit.distributions import Distribution
from reliabkit.errors import ModelError, unknown
from reliabkit.model._blocks import Block, Unit


class State(str):
    """A state of an assembled system. It is the text that describes it, so ``"all good"`` names the first.

    ``state.failed("pump")`` is how many of that unit have failed, and ``state.failed()`` how many in all.
    """

    _failed: dict[str, int]
    _repairing: dict[str, int]

    def failed(self, name: str | None = None) -> int:
        """How many of a unit have failed, or of all units."""
        return _count(self._failed, name)

    def in_repair(self, name: str | None = None) -> int:
        """How many of a unit a crew is working on, or of all units."""
        return _count(self._repairing, name)


def _count(counts: dict[str, int], name: str | None) -> int:
    if name is not None and name not in counts:
        raise unknown("unit", name, counts)
    return sum(counts.values()) if name is None else counts[name]


@dataclass
class Situation:
    """What a state stands for. Each list but the queue has an item for each unit."""

    failed: list[int]
    spare: list[int]
    #: The numbers of the general clocks in use. Repairs are in the order in which they began.
    lives: list[tuple[int, ...]]
    repairs: list[tuple[int, ...]]
    #: The failed that can be repaired, as runs of (unit, how many), in the order of their claims on a crew.
    queue: list[tuple[int, int]]

    def copy(self) -> Situation:
        return Situation(*map(list, vars(self).values()))


def _filled(used: tuple[int, ...], size: int) -> tuple[int, ...]:
    return used + tuple(islice((k for k in count(1) if k not in used), max(size - len(used), 0)))


class Plant:
    """The rule for `explore`, and the speeds and pauses that go with it."""

    def __init__(
        self,
        block: Block,
        units: Mapping[str, Unit],
        crews: int | None,
        priority: Sequence[str],
        causes: Mapping[str, Sequence[str]],
        stops: bool,
    ) -> None:
        self.block, self.stops, self.units, self.names = block, stops, list(units.values()), list(units)
        self.causes = {clock: list(map(self.names.index, names)) for clock, names in causes.items()}
        standbys = (part for part in block._walk() if part.kind == "standby")
        self.groups = list(
            dict.fromkeys((tuple(map(self.names.index, b._units())), b.needed) for b in standbys)
        )
        #: The most of each unit in a standby block that work at once.
        self.needed: dict[int, int] = {}
        for k, needed in ((k, needed) for members, needed in self.groups for k in members):
            if k in self.needed:
                raise ModelError(f"The unit {self.names[k]!r} is in two different standby blocks.")
            self.needed[k] = needed
        self.warm = {k for k in self.needed if np.any(self.units[k].standby_rate != 0)}
        self.rank = [priority.index(name) if name in priority else len(priority) for name in self.names]
        mended = {k: unit.count for k, unit in enumerate(self.units) if unit.repair is not None}
        self.crews = min(crews or math.inf, sum(mended.values()))
        #: The units that never lose their crew, so that the order in which they got one doesn't matter.
        self.secure = {
            k
            for k in mended
            if sum(n for j, n in mended.items() if self.rank[j] < self.rank[k]) == 0
            or self.crews == sum(mended.values())
        }
        self.situations: dict[str, Situation] = {}
        self._states: dict[Any, State] = {}
        self.speeds: dict[tuple[str, str], int] = {}
        self.paused: set[tuple[str, str]] = set()
        n, spare = len(self.units), [unit.count * (k in self.needed) for k, unit in enumerate(self.units)]
        self.initial = self._state(Situation([0] * n, spare, [()] * n, [()] * n, []))

    def least_states(self) -> int:
        """A lower bound on the number of states, which spares exploring a system that is far too big."""
        free = [k for k in range(len(self.units)) if k not in self.needed and not self.stops]
        sizes = (
            2**u.count if isinstance(u.life, Distribution) else u.count + 1
            for u in map(self.units.__getitem__, free)
        )
        queued = max(
            Counter(self.rank[k] for k in free if self.units[k].repair is not None).values(), default=0
        )
        return max(math.prod(sizes), math.perm(queued, max(queued - int(self.crews), 0)))

    def clocks(self) -> Iterator[tuple[str, list[str], Any]]:
        """For each life, repair and standby: its name, those of its clocks, and its rate or distribution."""
        for k, unit in enumerate(self.units):
            times = {
                "life": unit.life,
                "repair": unit.repair,
                "standby": unit.standby_rate if k in self.warm else None,
            }
            for word, time in times.items():
                if time is not None:
                    numbers = range(1, self._most(k, word) + 1)
                    yield f"{unit.name} {word}", [self._clock(k, word, n) for n in numbers], time

    def _most(self, k: int, word: str) -> int:
        """How many clocks a unit needs. Exponential ones share one, since their rates just add."""
        if not isinstance(getattr(self.units[k], word, None), Distribution):
            return 1
        return int(min(self.units[k].count, self.crews if word == "repair" else self.needed.get(k, math.inf)))

    def _clock(self, k: int, word: str, number: int = 1) -> str:
        return f"{self.names[k]} {word}" + f" {number}" * (self._most(k, word) > 1)

    def _served(self, queue: list[tuple[int, int]]) -> Iterator[tuple[int, int]]:
        """The front of the queue, which has crews."""
        free = int(self.crews)
        for k, size in queue:
            if not free:
                return
            yield k, min(size, free)
            free -= min(size, free)

    def _state(self, now: Situation) -> State:
        """The state once spares have taken over, and crews and clocks have been shared out."""
        working = [unit.count - f - s for unit, f, s in zip(self.units, now.failed, now.spare, strict=True)]
        for members, needed in self.groups:
            for k in members:
                taken = min(needed - sum(working[j] for j in members), now.spare[k])
                now.spare[k], working[k] = now.spare[k] - taken, working[k] + taken
        queue = sorted((run for run in now.queue if run[1]), key=lambda run: self.rank[run[0]])
        front, served = list(self._served(queue)), [0] * len(working)
        back = [
            (k, size - taken) for (k, size), (_, taken) in zip(queue, front, strict=False) if size > taken
        ]
        front.sort(key=lambda run: (self.rank[run[0]], run[0] * (run[0] in self.secure)))
        runs = groupby(front + back + queue[len(front) :], key=lambda run: run[0])
        now.queue = [(k, sum(size for _, size in same)) for k, same in runs]
        for k, size in front:
            served[k] += size
        for k, unit in enumerate(self.units):
            if isinstance(unit.life, Distribution):
                now.lives[k] = tuple(sorted(_filled(now.lives[k], working[k])))
            if isinstance(unit.repair, Distribution):
                used = _filled(now.repairs[k], served[k])
                now.repairs[k] = tuple(sorted(used)) if k in self.secure else used
        key = tuple(map(tuple, vars(now).values()))
        if key not in self._states:
            state = self._states[key] = State(self._text(now, working, served))
            state._failed, state._repairing = (
                dict(zip(self.names, x, strict=True)) for x in (now.failed, served)
            )
            if self.situations.setdefault(state, now) is not now:
                raise ModelError(f"The units' names make two states read {state!r}. Rename one of them.")
        return self._states[key]

    def _text(self, now: Situation, working: list[int], served: list[int]) -> str:
        """The failed units, and then only what isn't as one would expect."""

        def listed(runs: list[tuple[int, int]]) -> str:
            return ", ".join(f"{n} × " * (self.units[k].count > 1) + self.names[k] for k, n in runs if n)

        lost = [(k, n) for k, n in enumerate(now.failed) if self.units[k].repair is None]
        parts = [f"{listed(now.queue + lost)} failed" if any(now.failed) else "all good"]
        for members, _ in self.groups:
            if any(working[k] and now.spare[j] for place, k in enumerate(members) for j in members[:place]):
                parts.append(f"{listed([(k, working[k]) for k in members])} working")
        for word, clocks, usual in ("life", now.lives, working), ("repair", now.repairs, served):
            for k, used in enumerate(clocks):
                if used and used != tuple(range(1, usual[k] + 1)):
                    which = " " + ", ".join(map(str, used)) if self._most(k, word) > 1 else ""
                    parts.append(f"{self.names[k]} {word}{which} begun")
        return "; ".join(parts)

    def likeness(self, state: State) -> Hashable:
        """All that a state stands for, but for the numbers of its clocks."""
        now = self.situations[state]
        return tuple(now.failed), tuple(now.spare), tuple(now.queue), tuple(map(len, now.repairs))

    def is_down(self, state: State) -> bool:
        """Whether the system has failed."""
        whole = self.block.count if isinstance(self.block, Unit) else 1
        return self.block._up(state._failed.__getitem__) < whole

    def _failures(self, now: Situation) -> Iterator[tuple[str, int, Situation]]:
        """Each clock on which something fails, for how many units it runs, and what follows."""
        for k, unit in enumerate(self.units):
            working = unit.count - now.failed[k] - now.spare[k]
            ways = [("life", number, 1) for number in now.lives[k]] or [("life", 1, working)]
            for word, number, size in [*ways, ("standby", 1, now.spare[k] * (k in self.warm))]:
                if size:
                    after = now.copy()
                    after.failed[k] += 1
                    after.spare[k] -= word == "standby"
                    after.lives[k] = tuple(n for n in now.lives[k] if (word, number) != ("life", n))
                    after.queue += [(k, 1)] * (unit.repair is not None)
                    yield self._clock(k, word, number), size, after
        for clock, members in self.causes.items():
            after = now.copy()
            for k in members:
                after.queue += [(k, self.units[k].count - now.failed[k])] * (self.units[k].repair is not None)
                after.failed[k], after.spare[k], after.lives[k] = self.units[k].count, 0, ()
            if after.failed != now.failed:
                yield clock, 1, after

    def _repairs(self, now: Situation) -> Iterator[tuple[str, int, Situation]]:
        numbers = list(map(iter, now.repairs))
        for place, (k, size) in enumerate(self._served(now.queue)):
            for number, units in [(n, 1) for n in islice(numbers[k], size)] or [(1, size)]:
                after = now.copy()
                after.failed[k] -= 1
                after.spare[k] += k in self.needed
                after.repairs[k] = tuple(n for n in now.repairs[k] if n != number)
                after.queue[place] = k, now.queue[place][1] - 1
                yield self._clock(k, "repair", number), units, after

    def rule(self, state: State) -> list[tuple[str, State]]:
        """The ways out of a state. It notes the state's speeds and pauses as it goes."""
        now = self.situations[state]
        events = [*(() if self.stops and self.is_down(state) else self._failures(now)), *self._repairs(now)]
        rows, uses = [], Counter(clock for clock, _, _ in events)
        for clock, size, after in events:
            if uses[clock] == 1 < size:
                self.speeds[clock, state], size = size, 1
            rows += [(clock, self._state(after))] * size
        for word, clocks in ("life", now.lives), ("repair", now.repairs):
            begun = (self._clock(k, word, number) for k, used in enumerate(clocks) for number in used)
            self.paused.update((clock, state) for clock in begun if clock not in uses)
        return rows

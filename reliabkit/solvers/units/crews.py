"""Who is repaired next: the strongest rank, and within a rank the first to have failed."""

from __future__ import annotations

from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from reliabkit.solvers.units.agenda import Clock


class Claim(NamedTuple):
    """A failed copy's claim on a crew. The least is the strongest."""

    rank: int
    ticket: int
    unit: str
    repair: Clock


class Crews:
    """The crews of one system, which run and pause the clocks of its repairs."""

    def __init__(self, size: int, has_priority: bool, in_repair: dict[str, int]) -> None:
        self.free = size
        self._has_priority = has_priority
        self._in_repair = in_repair
        self._served: dict[Clock, Claim] = {}
        self._waiting: list[Claim] = []
        self._tickets = count()

    def request(self, unit: str, rank: int, repair: Clock) -> None:
        """A copy has failed."""
        claim = Claim(rank, next(self._tickets), unit, repair)
        if not self.free and self._has_priority:
            weakest = max(self._served.values())
            if rank < weakest.rank:
                self._leave(weakest.repair)
                heappush(self._waiting, weakest)
        if self.free:
            self._serve(claim)
        else:
            heappush(self._waiting, claim)

    def release(self, repair: Clock) -> None:
        """A repair is over."""
        self._leave(repair)
        if self._waiting:
            self._serve(heappop(self._waiting))

    def _serve(self, claim: Claim) -> None:
        self.free -= 1
        self._served[claim.repair] = claim
        self._in_repair[claim.unit] += 1
        claim.repair.run()

    def _leave(self, repair: Clock) -> None:
        self.free += 1
        claim = self._served.pop(repair)
        self._in_repair[claim.unit] -= 1
        repair.pause()

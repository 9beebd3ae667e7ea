"""The ways that the system can take from a regeneration, until the next.

Between two regenerations the general clocks only drop out, one by one, and none starts. A *way* is a list of
*legs*, and a leg is usually one stay in one state. If exponential moves can go round in a loop while the same
general clocks run, there is no end to such lists. A leg is then the whole wandering among those states, and
its chance is a transition probability π_jk(t) of the Markov chain of those moves.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import sympy
from sympy import Expr

from reliabkit.derivation._quadrature import Passage
from reliabkit.derivation._shapes import ZERO
from reliabkit.derivation._sheet import too_long
from reliabkit.derivation._system import Move, System
from reliabkit.derivation._times import Time, function
from reliabkit.errors import ModelError

#: The ways from one state are listed stay by stay up to this number, and up to this many stays in one way.
#: Beyond that a closed form no longer fits on a page.
MOST_PATHS = 40
MOST_STAYS = 12
#: The most ways from all the states together. Each makes a step or more.
MOST_WAYS = 400


class Leg(NamedTuple):
    """A stay in `state`, or a wandering that is now there."""

    #: The move that began it, unless it is the first.
    arrival: Move | None
    state: int
    #: The chance that exponential clocks leave the system in `state`, at a time t after the leg began.
    staying: Expr
    #: For a single stay, the rate at which exponential clocks end it.
    rate: Expr | None


@dataclass(frozen=True, eq=False)
class Way:
    """The legs from a regeneration to some state."""

    legs: tuple[Leg, ...]
    #: The least time at which the last leg can begin.
    earliest: Expr
    #: The moves that can happen next.
    moves: tuple[Move, ...]
    #: Whether any time can be spent there. A fixed clock may be due at the instant of arrival.
    lasts: bool

    @property
    def state(self) -> int:
        """Where the way has led."""
        return self.legs[-1].state

    @property
    def is_first_stay(self) -> bool:
        """Whether the system has not yet moved."""
        return len(self.legs) == 1 and self.legs[0].rate is not None


def racing(system: System, state: int) -> list[Time]:
    """The general clocks that can fire first in a state. Of the fixed ones, only the shortest can."""
    times = system.running[state]
    fixed = [time for time in times if time.is_fixed]
    if len(fixed) < 2:
        return times
    first = _first_due(system, state, fixed)
    return [time for time in times if time is first or not time.is_fixed]


def _first_due(system: System, state: int, fixed: list[Time]) -> Time:
    """The shortest of some fixed times that began together. Of several, the one that has precedence."""
    shortest = [one for one in fixed if all((other.least - one.least).is_nonnegative for other in fixed)]
    where = f"In state {system.model.states[state]!r} the fixed clocks"
    if not shortest:
        raise ModelError(
            f"{where} {_names(fixed)} run together, and their symbols don't show which is shorter. Write the "
            "longer as the shorter plus a symbol that is made with positive=True."
        )
    first = min(shortest, key=lambda time: time.rank)
    if len(shortest) > 1:
        system.tied.update(shortest)
        if not system.symbols.has_numbers:  # With numbers the solver does this, and knows which ties are met.
            system.ties.resolve(state, [system.chain.clock_names.index(time.name) for time in shortest])
    return first


def _names(times: list[Time]) -> str:
    return " and ".join(repr(time.name) for time in times)


def _may_be_less(one: Expr, other: Expr) -> bool:
    return other == sympy.oo or not (one - other).is_nonnegative


class Ways:
    """Lists the ways through a system, or only those that stop at its first failure."""

    def __init__(self, system: System, stop_at_failure: bool) -> None:
        self._system = system
        self._stop_at_failure = stop_at_failure
        #: The states among which the system has been found to wander.
        self.wandered: set[int] = set()
        # Stopping changes π between up states only if the system can come up again before it regenerates.
        moves = [move for moves in system.moves.values() for move in moves if move.continues]
        recovers = any(system.down[move.source] and not system.down[move.target] for move in moves)
        self.has_own_chain = stop_at_failure and recovers
        self._count = 0
        self.letter = "pihat" if self.has_own_chain else "pi"

    def ends_period(self, move: Move) -> bool:
        """Whether the way stops with this move."""
        return not move.continues or (self._stop_at_failure and self._system.down[move.target])

    def starting(self, state: int) -> tuple[list[Way], bool]:
        """The ways from a regeneration in this state, and whether they are listed stay by stay."""
        ways, by_stays = [], True
        for way in self._walk((), None, state, ZERO, wander=False):
            ways.append(way)
            if len(ways) > MOST_PATHS or len(way.legs) > MOST_STAYS:
                ways = list(islice(self._walk((), None, state, ZERO, wander=True), MOST_WAYS + 1))
                by_stays = False
                break
        self._count += len(ways)
        if self._count > MOST_WAYS:
            raise too_long(f"the system can take over {MOST_WAYS} ways between its regenerations")
        return ways, by_stays

    def inner_moves(self, state: int) -> list[Move]:
        """The moves from a state after which the same general clocks go on."""
        running = self._system.running
        moves = [move for move in self._system.moves[state] if move.continues and not move.changes_nothing]
        if self.has_own_chain:
            moves = [move for move in moves if not self._system.down[move.target]]
        return [move for move in moves if running[move.target] == running[state]]

    def _walk(
        self, before: tuple[Leg, ...], arrival: Move | None, entry: int, earliest: Expr, wander: bool
    ) -> Iterator[Way]:
        """Every way that goes on from the legs `before` by entering a state, no sooner than `earliest`."""
        latest = [time.greatest for time in self._system.running[entry]]
        lasts = all(_may_be_less(earliest, end) for end in latest)
        region = self._region(entry) if wander and lasts else [entry]
        for leg in self._legs(arrival, region):
            if self._stop_at_failure and self._system.down[leg.state]:
                continue
            moves = [move for move in self._system.moves[leg.state] if self._can_happen(move, earliest)]
            if len(moves) < len(self._system.moves[leg.state]):
                self._system.rules_out_moves = True
            way = Way((*before, leg), earliest, tuple(moves), lasts)
            yield way
            within = self.inner_moves(leg.state) if len(region) > 1 else []
            for move in moves:
                if not (self.ends_period(move) or move.changes_nothing or move in within):
                    soonest = sympy.Max(earliest, move.time.least) if move.time else earliest
                    yield from self._walk(way.legs, move, move.target, soonest, wander)

    def _can_happen(self, move: Move, earliest: Expr) -> bool:
        """Whether a move has any chance, given the least and the greatest times of the clocks."""
        rivals = racing(self._system, move.source)
        if move.time is None:
            return all(_may_be_less(earliest, rival.greatest) for rival in rivals)
        if move.time not in rivals:
            return False
        latest = [rival.greatest for rival in rivals if rival is not move.time]
        soonest = [earliest, move.time.least]
        return all(_may_be_less(start, end) for start in soonest for end in latest)

    def _region(self, entry: int) -> list[int]:
        """The states that inner moves lead to, with `entry` first."""
        region = [entry]
        for state in region:  # The list grows as we go.
            for move in self.inner_moves(state):
                if move.target not in region:
                    region.append(move.target)
        return region

    def _legs(self, arrival: Move | None, region: list[int]) -> list[Leg]:
        """A leg from the first state of a region to each of its states."""
        system, entry = self._system, region[0]
        if len(region) == 1:
            rate = system.leaving_rate(entry)
            return [Leg(arrival, entry, sympy.exp(-rate * system.t), rate)]
        self.wandered.update(region)
        generator = sympy.diag(*[-system.leaving_rate(state) for state in region])
        for row, state in enumerate(region):
            for move in self.inner_moves(state):
                generator[row, region.index(move.target)] += move.factor
        matrix = sympy.ImmutableMatrix(generator)
        symbols = sorted(matrix.free_symbols, key=str)
        legs = []
        for column, state in enumerate(region):
            passage = Passage(matrix, tuple(symbols), column)
            chance = function(f"{self.letter}_{system.subscript(entry, state)}", passage)
            legs.append(Leg(arrival, state, chance(system.t, *symbols), None))
        return legs

"""A unit that is a model with listed states. Each copy walks along the model's edges by itself."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from functools import partial
from itertools import accumulate

from reliabkit.errors import ModelError
from reliabkit.model._chain import BARE_RATE, NO_CLOCKS, Chain
from reliabkit.solvers import graph
from reliabkit.solvers.ties import Ties
from reliabkit.solvers.units.agenda import Clock, Place
from reliabkit.solvers.units.structure import Stock, Structure


class Choice:
    """Some numbers, of which one is drawn in proportion to its weight."""

    def __init__(self, weights: dict[int, float]) -> None:
        self._numbers = list(weights)
        *self._bounds, self.total = accumulate(weights.values())

    def draw(self, uniform: Iterator[float]) -> int:
        """One of the numbers."""
        if not self._bounds:
            return self._numbers[0]
        return self._numbers[bisect_right(self._bounds, next(uniform) * self.total)]


class BoxPlan:
    """A chain in floats, and what all the copies look up in it."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain.without_zeros()
        self.initial = Choice({state: chance for state, chance in chain.initial.items() if chance > 0})
        self.precedence = [chain.clock_names[clock] for clock in chain.precedence]
        self._races: dict[int, dict[int, Choice]] = {}

    def race(self, state: int) -> dict[int, Choice]:
        """The clocks that run in a state, each with its edges."""
        if state not in self._races:
            weights: dict[int, dict[int, float]] = {}
            for edge in self.chain.edges_from.get(state, ()):
                weights.setdefault(int(self.chain.clock[edge]), {})[edge] = self.chain.weight[edge]
            self._races[state] = {clock: Choice(edges) for clock, edges in weights.items()}
        return self._races[state]

    def may_never_fail(self) -> bool:
        """Whether it can reach a state from which it can't fail, without failing on the way."""
        chain = self.chain.until_down()
        safe = graph.safe(chain)
        if chain.has_bounded_clock:  # An edge may never win its race, so only the start is surely reached.
            return bool(safe[list(chain.initial)].any())
        return bool((safe & graph.reached(chain)).any())


class Box:
    """One copy of the model."""

    def __init__(self, plan: BoxPlan, place: Place, structure: Structure, stock: Stock) -> None:
        self.plan, self.place = plan, place
        self._structure, self._stock = structure, stock
        self._uniform = place.agenda.draws.uniform
        self._clocks: dict[int, Clock] = {}
        self.state = plan.initial.draw(self._uniform)
        if plan.chain.down[self.state]:
            structure.change(stock, -1)
        self._run_clocks()

    def _clock(self, number: int) -> Clock:
        """An exponential clock has the rate 1, and runs at the speed of its total rate in the state."""
        if number not in self._clocks:
            chain = self.plan.chain
            name = "" if number == BARE_RATE else chain.clock_names[number]
            time = chain.general.get(number, 1.0)
            self._clocks[number] = Clock(self.place, name, time, partial(self._move, number))
        return self._clocks[number]

    def _run_clocks(self) -> None:
        chain = self.plan.chain
        for number, edges in self.plan.race(self.state).items():
            is_general = number in chain.general
            self._clock(number).run(chain.speed.get((self.state, number), 1.0) if is_general else edges.total)

    def _move(self, fired: int) -> None:
        chain, source = self.plan.chain, self.state
        edge = self.plan.race(source)[fired].draw(self._uniform)
        self.state = target = int(chain.target[edge])

        runs_next = self.plan.race(target)
        paused_next = chain.paused.get(target, NO_CLOCKS)
        restarted = chain.restart.get(int(chain.number[edge]), NO_CLOCKS)
        for number in (*self.plan.race(source), *chain.paused.get(source, NO_CLOCKS)):
            if number in restarted or not (number in runs_next or number in paused_next):
                self._clock(number).reset()
            elif number not in runs_next:
                self._clock(number).pause()
        self._run_clocks()

        if chain.down[source] != chain.down[target]:
            self._structure.change(self._stock, -1 if chain.down[target] else 1)

    def order_is_free(self, due: list[Clock], ties: Ties) -> bool:
        """Whether these of its clocks lead to the same in every order. `ties` keeps any disputed counts."""
        try:
            ties.resolve(self.state, [number for number, clock in self._clocks.items() if clock in due])
        except ModelError:
            return False
        return True

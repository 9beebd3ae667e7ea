"""Discrete-event simulation of a batch of replications, which all take their next event together.

Each general clock has the instant at which it is due, which a pause or a change of speed moves. The
exponential clocks of a state are drawn as one, afresh at each event. This shares nothing with the exact
solvers but the model, and its memory does not depend on the horizon: only running totals are kept.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from reliabkit._values import Floats, Indices
from reliabkit.distributions import Deterministic
from reliabkit.errors import ConvergenceError
from reliabkit.model._chain import Chain
from reliabkit.solvers import graph
from reliabkit.solvers.ties import ROUNDING, Dispute, Ties


class Rules:
    """A chain with positive weights, as look-up tables. Slot 0 is the exponential clocks; the rest follow."""

    def __init__(self, chain: Chain, edges: int) -> None:
        n, clocks = len(chain.states), sorted(chain.general)
        self.chain, self.clocks, self.edges, self.slots = chain, clocks, edges, len(clocks) + 1
        self.times = [chain.general[clock] for clock in clocks]
        self.fixed = [k for k, time in enumerate(self.times) if isinstance(time, Deterministic)]
        self.ties = Ties(chain)
        slot = np.where(chain.is_general, np.searchsorted(clocks, chain.clock) + 1, 0)
        # The moves are the edges sorted by (state, slot), and a last one for a replication that has ended.
        race = chain.source * self.slots + slot
        order = np.argsort(race, kind="stable")
        race, weight = race[order], np.array(chain.weight, dtype=float)[order]
        totals = np.bincount(race, weight, n * self.slots)
        self.rate = totals[:: self.slots].copy()
        self.first = np.searchsorted(race, np.arange(n * self.slots))
        self.last = np.searchsorted(race, np.arange(n * self.slots), side="right") - 1
        self.has_choices = bool((self.last > self.first).any())
        self.ladder = np.append(0, np.cumsum(weight / totals[race]))
        self.target, self.number = chain.target[order], chain.number[order]

        self.runs = totals.reshape(n, self.slots).T[1:] > 0
        held = self.runs.copy()
        self.pace = np.ones(held.shape)  # The time that a unit of each clock's age takes, in each state.
        for k, clock in enumerate(clocks):
            held[k, [state for state, paused in chain.paused.items() if clock in paused]] = True
        for (state, clock), speed in chain.speed.items():
            self.pace[clocks.index(clock), state] = 1 / speed
        source, fired = chain.source[order], slot[order]
        renewed = [[clock in chain.restart.get(e, ()) for e in self.number.tolist()] for clock in clocks]
        self.starts = [
            holds[self.target] & (~holds[source] | (fired == k + 1) | np.array(renewed[k], dtype=bool))
            for k, holds in enumerate(held)
        ]
        self.held, self.stops = held, [np.where(runs[self.target], 0, np.inf) for runs in self.runs]
        #: The clocks that don't simply run with the time, since they pause or change speed.
        self.uneven = np.flatnonzero(((held != self.runs) | (self.pace != 1)).any(axis=1)).tolist()


class _Walkers:
    """The replications of a batch that are still running."""

    def __init__(self, rules: Rules, ties: Ties, count: int, seed: np.random.SeedSequence) -> None:
        self.ties = ties
        self.rules, self.rng = rules, np.random.Generator(np.random.SFC64(seed))
        self.who = np.arange(count)
        states, chances = zip(*rules.chain.initial.items(), strict=True)
        self.state = self.rng.choice(states, count, p=chances) if states[1:] else np.full(count, states[0])
        self.now = np.zeros(count)
        drawn = [
            time.sample(self.rng, count) if held[list(states)].any() else np.full(count, np.inf)
            for time, held in zip(rules.times, rules.held, strict=True)
        ]
        self.due = [
            np.where(runs[self.state], lives * pace[self.state], np.inf)
            for lives, runs, pace in zip(drawn, rules.runs, rules.pace, strict=True)
        ]
        #: How much further each uneven clock has to age before it fires.
        self.left = {k: drawn[k].astype(float) for k in rules.uneven}
        # Two fixed clocks can only tie if they count from the same random event, so its time is kept.
        self.origin = {k: np.zeros(count) for k in rules.fixed if len(rules.fixed) > 1}

    def look(self) -> tuple[Floats, Indices]:
        """When each one's next event is, and its (state, slot) as one number."""
        rules = self.rules
        then = self.rng.standard_exponential(len(self.who))
        then /= rules.rate[self.state]
        then += self.now
        slot = 0
        for k, due in enumerate(self.due):
            sooner = due < then
            slot = np.where(sooner, k + 1, slot) if k else sooner  # type: ignore[assignment]
            np.minimum(then, due, out=then)
        return then, self.state * rules.slots + slot

    def keep(self, chosen: NDArray[np.bool_]) -> None:
        """Drop the others."""
        self.who, self.state, self.now = self.who[chosen], self.state[chosen], self.now[chosen]
        self.due = [due[chosen] for due in self.due]
        self.left = {k: left[chosen] for k, left in self.left.items()}
        self.origin = {k: origin[chosen] for k, origin in self.origin.items()}

    def _break_ties(self, then: Floats, race: Indices) -> Indices:
        """`race`, with the clock that goes first wherever several fixed clocks are due together."""
        rules, origin = self.rules, self._origin_of(then, race)
        soon = then + ROUNDING * (then - origin) + 8 * np.spacing(then)
        due = np.array([(self.due[k] <= soon) & (self.origin[k] == origin) for k in rules.fixed])
        tied = np.flatnonzero(due.sum(axis=0) > 1)
        if not len(tied):
            return race
        cases, case_of = np.unique(np.vstack([self.state[tied], due[:, tied]]), axis=1, return_inverse=True)
        firsts = []
        for state, *is_due in cases.T.tolist():
            clocks = [rules.clocks[k] for k in compress(rules.fixed, is_due)]
            first = self.ties.resolve(state, clocks).first
            assert first is not None
            firsts.append(state * rules.slots + rules.clocks.index(first) + 1)
        race[tied] = np.array(firsts)[case_of.ravel()]
        return race

    def _origin_of(self, then: Floats, race: Indices) -> Floats:
        """The last random event before each of these, which is the event itself unless its clock is fixed."""
        slot = race % self.rules.slots
        return np.select([slot == k + 1 for k in self.origin], list(self.origin.values()), then)

    def move(self, then: Floats, race: Indices) -> Indices:
        """Take the events, and return the moves."""
        rules = self.rules
        if self.origin:
            race = self._break_ties(then, race)
        move = rules.first[race]
        if rules.has_choices:
            rung = rules.ladder[move] + self.rng.random(len(move))
            move = np.minimum(rules.ladder.searchsorted(rung, side="right") - 1, rules.last[race])
        before, self.state, self.now = self.state, rules.target[move], then
        for k, (due, time) in enumerate(zip(self.due, rules.times, strict=True)):
            fresh = rules.starts[k][move].nonzero()[0]
            if k in self.left:
                left, pace = self.left[k], rules.pace[k]
                np.copyto(left, (due - then) / pace[before], where=rules.runs[k][before])
                left[fresh] = time.sample(self.rng, len(fresh))
                due[:] = then + left * pace[self.state] + rules.stops[k][move]
            else:
                due += rules.stops[k][move]
                due[fresh] = then[fresh] + time.sample(self.rng, len(fresh))
        if self.origin:
            since = self._origin_of(then, race)
            for k, old in self.origin.items():
                restarted = rules.starts[k][move] | ~rules.runs[k][before]
                self.origin[k] = np.where(restarted, since, old)
        return move


@dataclass
class Totals:
    """For each replication: the time in each state, the count along each edge, and the last state."""

    times: sparse.csr_matrix
    counts: sparse.csr_matrix
    final: Indices
    events: int
    disputes: list[Dispute]


def run(
    rules: Rules,
    count: int,
    seed: np.random.SeedSequence,
    warmup: float,
    horizon: float,
    report: Callable[[float], None] | None = None,
) -> Totals:
    """Simulate `count` replications up to `horizon`, and measure them from `warmup` on."""
    walkers, n = _Walkers(rules, rules.ties, count, seed), len(rules.chain.states)
    # Replications are the last axis, so that neighbours in a batch are neighbours in memory.
    times, counts = np.zeros(n * count), np.zeros(rules.edges * count)
    final, offsets = np.empty(count, dtype=np.intp), rules.number * count
    events = steps = 0
    early, earliest = warmup > 0, 0.0
    with np.errstate(divide="ignore"):
        while len(walkers.who):
            then, race = walkers.look()
            ending = then.max() > horizon
            until = np.minimum(then, horizon) if ending else then
            spent = (
                np.maximum(until - np.maximum(walkers.now, warmup), 0)
                if early or ending
                else until - walkers.now
            )
            np.add.at(times, walkers.state * count + walkers.who, spent)
            if ending:
                going = then <= horizon * (1 + ROUNDING)
                final[walkers.who] = walkers.state
                walkers.keep(going)
                then, race = then[going], race[going]
            move = walkers.move(then, race)
            np.add.at(counts, offsets[move] + walkers.who, (then > warmup) * 1.0 if early else 1.0)
            early = early and bool(len(then)) and then.min() <= warmup
            events, steps = events + len(move), steps + 1
            if steps % 1024 == 0 and len(then):
                earliest, before = float(then.min()), earliest
                if earliest == before:
                    raise ConvergenceError(
                        f"Simulated time is stuck at {earliest:g}: the clocks there are too fast for "
                        "floating point to add them to it. Use a shorter horizon, or an exact solver."
                    )
                if report:
                    report(float(then.mean()) / horizon)
    in_states, on_edges = (sparse.csr_matrix(sums.reshape(-1, count).T) for sums in (times, counts))
    return Totals(in_states, on_edges, final, events, list(rules.ties.disputes))


def failure_times(rules: Rules, count: int, seed: np.random.SeedSequence, until: float, steps: int) -> Floats:
    """When each replication first enters a down state, or inf if it does not by `until`."""
    walkers, down = _Walkers(rules, Ties(rules.chain.until_down()), count, seed), rules.chain.down
    found, safe = np.full(count, np.inf), graph.safe(rules.chain)
    with np.errstate(divide="ignore"):
        for step in range(steps):
            then, race = walkers.look()
            failed = down[walkers.state]
            over = failed | (then > until) | safe[walkers.state]
            if over.any():
                found[walkers.who[failed]] = walkers.now[failed]
                walkers.keep(~over)
                then, race = then[~over], race[~over]
            if not len(then):
                return found
            # If hardly any has failed by now, the last would be far beyond the limit.
            if (
                until == np.inf
                and step == steps // 10
                and len(then) > max(0.9 * count, count - 1 - count // 10)
            ):
                break
            walkers.move(then, race)
    raise ConvergenceError(
        f"Failures are impossible, or too rare to simulate within max_events={steps:,} events a replication. "
        "Raise max_events, or use the exact mtsf and reliability."
    )

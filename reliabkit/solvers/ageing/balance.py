"""The long run of a fitted system: the x for which xA = 0, with A = K + leave enter (see `system`).

The unknowns are the flows y = x leave, which are far fewer than the entries of x. What enters the nodes stays
for a while and leaves again, so x = y enter (-K)^-1, and the flows balance when

    y = y enter (-K)^-1 leave.

GMRES solves that. The chapter "When units age" describes it under "How the solver works".
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from reliabkit._values import Floats
from reliabkit.model._chain import Chain
from reliabkit.solvers import markov
from reliabkit.solvers.ageing.iteration import iterate
from reliabkit.solvers.ageing.nodes import Entrance, Move, Node
from reliabkit.solvers.ageing.rational import Complexes
from reliabkit.solvers.ageing.system import System, outer
from reliabkit.solvers.solution import Answer

#: The relative error that rounding leaves in a residual, and that which it adds to any answer.
RESIDUAL_ROUNDING, ANSWER_ROUNDING = 1e-15, 1e-13
#: These keep a flow that is used as a scale, and a divisor, from being 0.
LEAST_FLOW, TINY = 1e-250, 1e-300
#: A move keeps at least this share of its rough rate, so that the nodes remain one closed class.
LEAST_RATE = 1e-100


class Balance:
    """The long run of a chain that is one closed class."""

    def __init__(self, chain: Chain, nodes: list[Node]) -> None:
        self.chain, self.nodes = chain, nodes
        #: Every move, with the node that it leaves.
        self._moves = [(k, move) for k, node in enumerate(nodes) for move in node.moves]
        self._source = np.array([k for k, _ in self._moves], dtype=np.intp)
        self._target = np.array([move.target for _, move in self._moves], dtype=np.intp)

        # The same model with exponential clocks says roughly how large each flow is.
        self._rough_rates = np.array([self._rough_rate(nodes[k], move) for k, move in self._moves])
        probabilities = self._markov_long_run(self._rough_rates)
        flows = np.maximum(probabilities[self._source] * self._rough_rates, LEAST_FLOW)
        shares = (flows / flows.sum()).tolist()
        self._rough_flows: dict[Entrance, float] = defaultdict(float)
        for (_, move), share in zip(self._moves, shares, strict=True):
            self._rough_flows[move.entrance] += share

        #: The most events that one life of a clock spans. A residual can hide an error so many times its
        #: size.
        self.stiffness = self._stiffness(shares)
        #: The relative error that rounding adds to an answer.
        self.noise = RESIDUAL_ROUNDING * self.stiffness + ANSWER_ROUNDING

    def _rough_rate(self, node: Node, move: Move) -> float:
        """The rate of a move, if its clock were exponential."""
        weight = self.chain.weight[move.edge]
        if move.fired is None:
            return weight
        firing_rate = node.speeds[move.fired] / self.chain.general[move.fired].mean
        return weight * firing_rate

    def _markov_long_run(self, rates: Floats) -> Floats:
        """The probability of each node, if the moves had these constant rates."""
        chain = self.chain.with_edges(self._source, self._target, rates.tolist())
        return markov.long_run(replace(chain, states=range(len(self.nodes)), initial={0: 1.0}))

    def _stiffness(self, flows: list[float]) -> float:
        survived: dict[int, float] = defaultdict(float)
        ended: dict[int, float] = defaultdict(float)
        for (k, move), flow in zip(self._moves, flows, strict=True):
            for clock in self.nodes[k].clocks:
                if clock in move.kept:
                    survived[clock] += flow
                else:
                    ended[clock] += flow
        return 1 + max((survived[clock] / ended.get(clock, TINY) for clock in survived), default=0)

    def solve(self, system: System, tolerance: float) -> Answer:
        """The answer for one set of fits."""
        x = self._balanced_state(system, tolerance)
        measures = (system.measures @ x).real
        return system.tally(self._in_proportion(system, measures))

    def _balanced_state(self, system: System, tolerance: float) -> Complexes:
        """x, up to a factor."""
        # Each flow is solved for in units of its rough size, so that a rare one is as accurate as any other.
        # The first guess is that the clocks which it keeps have their typical ages.
        guesses, units, survivals = [], [], []
        for entrance in system.entrances:
            kept = [system.fits[clock] for clock in entrance.kept]
            typical = outer(fit.typical for fit in kept)
            norm = np.linalg.norm(typical)
            guesses.append(typical / norm)
            units.append(np.full(len(typical), self._rough_flows[entrance] * norm))
            survivals.append(outer(fit.survival for fit in kept))
        guess = np.concatenate(guesses)
        unit = np.concatenate(units)
        to_total = unit * np.concatenate(survivals)
        stay = system.resolvent(0.0)

        def state(flows: Complexes) -> Complexes:
            return stay(system.enter @ (flows * unit))

        def equations(flows: Complexes) -> Complexes:
            imbalance = flows - system.leave @ state(flows) / unit
            # Balance leaves the total flow open. With this term, the result is `guess` when the total is 1.
            return imbalance + guess * (to_total @ flows)

        residual = max(tolerance / self.stiffness, RESIDUAL_ROUNDING)
        return state(iterate(equations, guess, residual, system.size, guess))

    def _in_proportion(self, system: System, measures: Floats) -> Floats:
        """The measures, with the nodes' probabilities found afresh, and summing to 1.

        Parts that hardly communicate may be out of proportion while every flow nearly balances. The rates out
        of each node are right even so, and the Markov chain that has those rates is solved by elimination.
        Without this, a switch of mode that comes once in 10^5 events leaves an error beyond the bound.
        """
        firing_nodes = [k for k, _ in system.firings]
        node_of_row = np.array([*range(len(self.nodes)), *firing_nodes], dtype=np.intp)
        given_node = np.abs(measures) / np.maximum(np.abs(measures[node_of_row]), TINY)
        rates = []
        for k, move in self._moves:
            row = k if move.fired is None else system.firings[k, move.fired]
            rates.append(given_node[row] * self.chain.weight[move.edge])
        probabilities = self._markov_long_run(np.maximum(rates, LEAST_RATE * self._rough_rates))
        return given_node * probabilities[node_of_row]

"""Replaces clocks by their exponential stages, which leaves a bigger chain with fewer general clocks.

A state of the new chain is a state of the old one together with a stage for each replaced clock. For
phase-type clocks this is exact.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from reliabkit._values import Floats
from reliabkit.distributions._inside import stages_of
from reliabkit.model._chain import Chain
from reliabkit.solvers import graph
from reliabkit.solvers.ageing.nodes import unfold
from reliabkit.solvers.expansion import Expansion
from reliabkit.solvers.solution import Inapplicable

#: The chance of starting in each stage, and the rates from each stage to the others and, last, to the end.
Stages = tuple[Floats, Floats]
#: The most states of an exact expansion, and the most if general clocks remain.
STATES, STATES_BENEATH = 300_000, 1500


def exact_stages(chain: Chain) -> Expansion:
    """The chain at one point with its phase-type clocks replaced, if it has any, and they are few enough."""
    chain = graph.trimmed(chain)
    used = {clock: stages_of(chain.general[clock]) for clock in set().union(*chain.running.values())}
    stages = {clock: found for clock, found in used.items() if found is not None}
    if not stages:
        raise Inapplicable("no clock is phase-type")
    return expand(chain, stages, STATES if len(stages) == len(used) else STATES_BENEATH)


def _product(factors: list[Any]) -> tuple[Any, ...]:
    """The rows, columns and values of a Kronecker product's entries."""

    def times(left: Any, right: Any) -> Any:
        i, j = np.nonzero(right)
        rows, columns = left[0][:, None] * right.shape[0] + i, left[1][:, None] * right.shape[1] + j
        return rows.ravel(), columns.ravel(), np.outer(left[2], right[i, j]).ravel()

    return reduce(times, factors, (np.zeros(1, np.intp), np.zeros(1, np.intp), np.ones(1)))


def expand(chain: Chain, stages: Mapping[int, Stages], most: int) -> Expansion:
    """The chain at one point with these clocks replaced, if it has no more than `most` states."""
    nodes, order = unfold(chain, frozenset(stages)), {clock: len(s[0]) for clock, s in stages.items()}
    sizes = [math.prod(order[clock] for clock in node.clocks) for node in nodes]
    if sum(sizes) > most:
        raise Inapplicable(f"the stages make {sum(sizes):,} states")
    first, parts = np.cumsum([0, *sizes]), []
    for k, node in enumerate(nodes):
        for clock, speed in zip(node.clocks, node.speeds, strict=True):
            inner = speed * stages[clock][1][:, :-1]
            i, j, rates = _product([inner if c == clock else np.eye(order[c]) for c in node.clocks])
            parts.append((first[k] + i, first[k] + j, rates, np.full(len(i), -1)))
        for move in node.moves:
            factors, after = [], nodes[move.target].clocks
            for c in sorted({*node.clocks, *after}):
                ending = np.ones(order[c] if c in node.clocks else 1)
                if c == move.fired:
                    ending = stages[c][1][:, -1] * node.speeds[node.clocks.index(c)]
                factors.append(
                    np.eye(order[c])
                    if c in move.kept
                    else np.outer(ending, stages[c][0] if c in after else 1)
                )
            i, j, rates = _product(factors)
            parts.append(
                (
                    first[k] + i,
                    first[move.target] + j,
                    rates * chain.weight[move.edge],
                    np.full(len(i), move.edge),
                )
            )
    source, target, weight, origin = (np.concatenate(column) for column in zip(*parts, strict=True))
    initial: dict[int, float] = {}
    for k, chance in enumerate(chain.initial.values()):
        _, j, shares = _product([stages[clock][0][None] for clock in nodes[k].clocks])
        initial.update(zip((first[k] + j).tolist(), (chance * shares).tolist(), strict=True))

    owner = np.repeat([node.state for node in nodes], sizes)
    general = {clock: time for clock, time in chain.general.items() if clock not in stages}
    bigger = replace(
        chain.with_edges(source, target, weight.tolist()),
        states=[chain.states[state] for state in owner.tolist()],
        initial=initial,
        down=chain.down[owner],
    )
    if general:
        owners, numbers = list(enumerate(owner.tolist())), chain.number[origin].tolist()
        bigger = replace(
            bigger,
            general=general,
            clock=np.where(origin >= 0, chain.clock[origin], -1),
            restart={
                e: chain.restart[old]
                for e, old in enumerate(numbers)
                if origin[e] >= 0 and old in chain.restart
            },
            paused={new: chain.paused[old] for new, old in owners if old in chain.paused},
            speed={
                (new, c): chain.speed[old, c]
                for new, old in owners
                for c in general
                if (old, c) in chain.speed
            },
        )
        if chain.likeness is not None:
            places = [place for size in sizes for place in range(size)]
            bigger = replace(bigger, likeness=[(chain.likeness[old], places[new]) for new, old in owners])
    # A change of stage passes no edge of the original. The edges that pass the same one share a dict.
    once = [{number: 1.0} for number in chain.number.tolist()]
    passes = {new: once[old] for new, old in enumerate(origin.tolist()) if old >= 0}
    return Expansion(bigger, chain, owner, passes)

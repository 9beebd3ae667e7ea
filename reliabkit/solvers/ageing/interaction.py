"""Whether two clocks of a model interact, so that it can matter how their ends fall against each other.

They don't if they belong to independent parts, or if only their means matter, as for units that share one
exponential repairer. In both cases each probability is a product, with one factor for each clock. That holds
whatever the clocks' distributions, so a small Markov chain can test it: give each clock one exponential stage
or two, and see whether p(1, 1) p(2, 2) = p(1, 2) p(2, 1) in every state.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from reliabkit._values import Floats
from reliabkit.model._chain import Chain
from reliabkit.solvers import markov
from reliabkit.solvers.ageing import stages
from reliabkit.solvers.ageing.rational import Stages
from reliabkit.solvers.markov import uniformisation
from reliabkit.solvers.solution import Inapplicable

#: Products of probabilities that differ by less are equal: each is right to 1e-12.
EQUAL = 1e-10
#: A model that needs more states is not tested, and its clocks are taken to interact.
MAX_STATES = 2000
#: Over time, the test is made after this many of the shortest mean times.
TEST_TIME = 3


def interact(chain: Chain, first: int, second: int, sharp: frozenset[int], over_time: bool) -> bool:
    """Whether two of the `sharp` clocks interact, in the long run or `over_time`."""
    means = {clock: chain.general[clock].mean for clock in chain.used}
    rates = np.array(chain.weight)[~chain.is_general]
    # An interaction is plainest when the long times are no longer than the short ones.
    shortest = min(min(means.values()), 1 / rates.max(initial=1e-300))
    means |= dict.fromkeys(sharp, shortest)
    found = {}
    for counts in product((1, 2), repeat=2):
        times = {clock: _erlang(mean, 1) for clock, mean in means.items()}
        times[first], times[second] = (_erlang(shortest, count) for count in counts)
        try:
            found[counts] = _probabilities(chain, times, TEST_TIME * shortest if over_time else None)
        except Inapplicable:
            return True
    return not np.allclose(found[1, 1] * found[2, 2], found[1, 2] * found[2, 1], rtol=EQUAL, atol=0)


def _erlang(mean: float, count: int) -> Stages:
    """`count` stages in a row, with this mean in all."""
    in_first = np.eye(1, count)[0]
    to_next = np.eye(count, count + 1, 1)
    return Stages(in_first, to_next * count / mean)


def _probabilities(chain: Chain, times: dict[int, Stages], time: float | None) -> Floats:
    """Of each state, at `time` or else in the long run."""
    expansion = stages.expand(chain, times, MAX_STATES)
    bigger = expansion.chain.without_zeros()
    if time is None:
        found = markov.long_run(bigger)
    else:
        found = uniformisation.solve(bigger, np.array([time]))[0].ravel()
    return np.bincount(expansion.owner, found, len(chain.states)).astype(float)

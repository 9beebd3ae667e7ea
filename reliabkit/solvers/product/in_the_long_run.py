"""The long run of a product of independent chains, from theirs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from reliabkit.distributions import Deterministic
from reliabkit.model._chain import Chain
from reliabkit.solvers import graph
from reliabkit.solvers.product.factors import factors_of, method_of, share_of_others
from reliabkit.solvers.solution import Answer, Inapplicable


def long_run(chain: Chain, solve: Callable[[Chain], Answer]) -> Answer:
    """The long run of a chain at one point, if it is a product. `solve` takes one factor."""
    chain = graph.trimmed(chain)
    factors = factors_of(chain)
    if sum(_has_fixed_clock(factor.chain) for factor in factors) > 1:
        raise Inapplicable("two factors may keep in step for ever, and then their averages don't multiply")
    answers = [solve(factor.chain) for factor in factors]
    if any(answer.is_partial or answer.disputes for answer in answers):
        raise Inapplicable("some measure of a factor is in doubt")

    shares = [answer.times[factor.state] for factor, answer in zip(factors, answers, strict=True)]
    fired = {}
    for place, (factor, answer) in enumerate(zip(factors, answers, strict=True)):
        others = share_of_others(shares, place)
        for edge, number in factor.stands_for.items():
            if chain.is_general[edge]:
                own_rate = answer.fired.get(number, 0)
                fired[int(chain.number[edge])] = own_rate * others[chain.source[edge]]
    method = method_of(answers)
    return Answer(np.prod(shares, axis=0), fired, method)


def _has_fixed_clock(chain: Chain) -> bool:
    return any(isinstance(time, Deterministic) for time in chain.general.values())

"""The stationary distribution of a chain, by state elimination without subtraction.

Removing state k from a chain, and watching only the others, turns the rates into

    q_ij + q_ik q_kj / s_k,    where s_k is the sum of q_kj over the states j that remain.

When one state is left its weight is 1, and the others follow in reverse order from x_k = sum of
x_i q_ik / s_k. Gaussian elimination would find s_k by subtracting from the diagonal, and lose digits there.
Here only ``+ * /`` occur, on positive numbers, so the smallest probability is as accurate as the largest,
and the same lines serve floats, arrays, fractions and formulas.

Source: Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for Markov
chains", Operations Research (1985), 1107-1116. The chapter "Markov availability models" teaches it.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add

from reliabkit._values import Value


class TooMuchWork(Exception):
    """The elimination would take more operations than it was allowed."""


def total(values: Iterable[Value]) -> Value:
    """The sum of one or more values, in their own arithmetic."""
    return reduce(add, values)


def stationary_weights(
    n: int,
    source: Sequence[int],
    target: Sequence[int],
    rates: Sequence[Value],
    one: Value,
    budget: float,
    last: int | None = None,
) -> list[Value]:
    """A positive solution of the balance equations of an irreducible chain with no self-loops.

    The state `last`, if one is given, has the weight 1. `one` is the number 1 in the arithmetic of the rates,
    and `budget` is the most multiplications allowed.

    >>> from fractions import Fraction
    >>> stationary_weights(2, [0, 1], [1, 0], [Fraction(1, 10), Fraction(2)], Fraction(1), budget=10)
    [Fraction(1, 1), Fraction(1, 20)]
    """
    # out[i][j] is q_ij. The keys of into[j] are the states that lead to j, as a set that keeps its order.
    out: list[dict[int, Value]] = [{} for _ in range(n)]
    into: list[dict[int, None]] = [{} for _ in range(n)]
    for i, j, rate in zip(source, target, rates, strict=True):
        if j in out[i]:
            out[i][j] = out[i][j] + rate
        else:
            out[i][j] = rate
            into[j][i] = None

    # Reduction. Take next the state that makes the fewest new rates, and among equals the one listed last.
    queue = [(len(into[k]) * len(out[k]), -k) for k in range(n)]
    heapq.heapify(queue)
    removed: dict[int, dict[int, Value]] = {}
    while len(removed) < n - 1:
        work, minus_k = heapq.heappop(queue)
        k = -minus_k
        out_of_date = work != len(into[k]) * len(out[k])
        if out_of_date or k in removed or k == last:
            continue
        budget -= work
        if budget < 0:
            raise TooMuchWork
        neighbours = into[k] | out[k]
        removed[k] = _remove(k, out, into)
        for j in neighbours:
            heapq.heappush(queue, (len(into[j]) * len(out[j]), -j))

    # Backward substitution.
    weights = [one] * n
    for k, shares in reversed(removed.items()):
        terms = []
        for i, share in shares.items():
            # Not multiplying by 1 saves a tenth of the time of a small model's sweep.
            terms.append(share if weights[i] is one else weights[i] * share)
        weights[k] = total(terms)
    return weights


def _remove(k: int, out: list[dict[int, Value]], into: list[dict[int, None]]) -> dict[int, Value]:
    """Replace each path i -> k -> j by an edge i -> j. Returns q_ik / s_k for each i."""
    leaving = total(out[k].values())
    shares = {i: out[i].pop(k) / leaving for i in into[k]}
    for i, share in shares.items():
        row = out[i]
        for j, rate in out[k].items():
            if j in row:
                row[j] = row[j] + share * rate
            elif j != i:  # A self-loop changes no weight.
                row[j] = share * rate
                into[j][i] = None
    for j in out[k]:
        del into[j][k]
    out[k] = {}
    into[k] = {}
    return shares

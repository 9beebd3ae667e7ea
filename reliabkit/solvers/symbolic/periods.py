"""The periods between regenerations as formulas, for one general clock at a time.

While a clock Y runs, the exponential clocks make a Markov chain with a generator Q. Its probabilities u_s(t)
have the Laplace transforms u(0) (zI - Q)^-1, and by partial fractions each is a sum of terms c t^k exp(-at),
whose *decay rates* a are the eigenvalues of -Q. Each term gives

    c E[Y^k exp(-aY)]                               firings of Y in state s, and
    c (the integral of t^k exp(-at) P(Y > t) dt)    of time there.

The first is Y's Laplace transform at a, or one of its derivatives, and the second follows from it by parts.
Equal rates raise k, so nothing is divided by zero as long as they are equal for all values of the symbols.
The chapter "Repairs with a memory: the regenerative point technique" does the simplest case by hand.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace

import sympy

from reliabkit._values import Value
from reliabkit.distributions import Arbitrary, Distribution
from reliabkit.distributions._laplace import formula
from reliabkit.errors import ModelError
from reliabkit.model._chain import Chain
from reliabkit.solvers.regenerative.embedding import Embedding, from_periods
from reliabkit.solvers.regenerative.periods import Period, Structure, analyse
from reliabkit.solvers.symbolic.formulas import Budget, exact, to_formulas

#: The transform of each u_s is a rational function of this variable.
Z = sympy.Dummy("z")
#: SymPy's own work can't be metered, so the budget is charged beforehand, by rough estimates: for reading an
#: edge, and for taking one operation of a transform through one derivative at one pole.
EDGE_WORK = 200
PARTIAL_FRACTION_WORK = 150
#: Decay rates that agree to this many digits differ only by a float's rounding, and are one rate.
SAME_RATE_DIGITS = 11


class _pole(sympy.Function):
    """Stands for 1 / (z + rate), and keeps SymPy from merging that factor with others."""


def embed(chain: Chain) -> tuple[Chain, Embedding]:
    """The chain, and its embedding, with every weight as a `Formula` over one ring."""
    budget = Budget(chain.max_terms)
    budget.renew()
    budget.spend(EDGE_WORK * len(chain.weight))
    chain = replace(
        chain,
        weight=[exact(weight) for weight in chain.weight],
        general={clock: _without_floats(time) for clock, time in chain.general.items()},
    )
    periods: dict[int, Period] = {}
    if chain.is_general.any():
        structure = analyse(chain.without_zeros())
        periods = {start: _period(structure, start, budget) for start in structure.starts}

    chain, periods = _over_one_ring(chain, periods, budget)
    positive = chain.without_zeros()  # A weight may only now be seen to be zero.
    if not periods:
        return chain, Embedding(positive)
    return chain, from_periods(analyse(positive), periods)


def _without_floats(time: Distribution) -> Distribution:
    """A transform with a float in it would round its value, before that is subtracted from 1."""
    if not isinstance(time, Arbitrary):
        return time
    return Arbitrary(transform=sympy.Lambda(Z, exact(time.transform(Z))), mean=exact(time.mean))


def _over_one_ring(
    chain: Chain, periods: dict[int, Period], budget: Budget
) -> tuple[Chain, dict[int, Period]]:
    """The chain and its periods, with each expression as a `Formula`."""
    values: list[Value] = list(chain.weight)
    for period in periods.values():
        values += period.times.values()
        values += period.firings.values()
    values += chain.initial.values()

    formulas = iter(to_formulas(values, budget))  # They are taken out in the order in which they went in.
    weight = [next(formulas) for _ in chain.weight]
    converted = {}
    for start, period in periods.items():
        times = {state: next(formulas) for state in period.times}
        firings = {place: next(formulas) for place in period.firings}
        converted[start] = Period(times, firings)
    initial = {state: next(formulas) for state in chain.initial}
    return replace(chain, weight=weight, initial=initial), converted


def _period(structure: Structure, start: int, budget: Budget) -> Period:
    """The mean time and the firings in each state, from `start` until its general clock fires or is stopped.

    A *block* is a set of states that reach each other while the clock runs. Flow passes only from earlier
    blocks to later ones, so they are solved one at a time.
    """
    chain = structure.chain
    clock = _only_clock(structure, start)
    period = Period()
    known_rates: dict[str, sympy.Expr] = {}
    # The transform of what flows into each state from earlier blocks, and the order of each of its poles.
    inflow: dict[int, sympy.Expr] = {start: sympy.S.One}
    inflow_poles: dict[int, Counter[sympy.Expr]] = defaultdict(Counter)

    for block in structure.blocks():
        if not any(state in inflow for state in block):
            continue
        minus_q = _minus_generator(structure, block)
        decay_rates = _decay_rates(minus_q, known_rates)
        transforms = _transforms(minus_q, decay_rates, [inflow.get(state, 0) for state in block])

        # In a sum a pole has the greatest of its orders, and in a product they add up.
        poles: Counter[sympy.Expr] = Counter()
        for state in block:
            poles |= inflow_poles[state]
        poles.update(decay_rates)

        for state, transform in zip(block, transforms, strict=True):
            derivatives = poles.total() * max(poles.values())
            budget.spend(PARTIAL_FRACTION_WORK * sympy.count_ops(transform) * derivatives)
            period.firings[state, clock], period.times[state] = _integrals(chain, clock, transform, poles)
            for edge in structure.edges[state]:
                target = int(chain.target[edge])
                if edge in structure.continuing and target not in block:
                    inflow[target] = inflow.get(target, 0) + transform * chain.weight[edge]
                    inflow_poles[target] |= poles
    return period


def _only_clock(structure: Structure, state: int) -> int:
    running = structure.running[state]
    if len(running) > 1:
        raise ModelError(
            f"In state {structure.chain.states[state]!r} the clocks {structure.names(running)} race, and a "
            "formula needs one non-exponential clock at a time. Give numbers for the symbols."
        )
    (clock,) = running
    return clock


def _minus_generator(structure: Structure, block: list[int]) -> sympy.Matrix:
    """The part of -Q that belongs to a block of one state or of two."""
    chain = structure.chain
    if len(block) > 2:
        names = ", ".join(repr(chain.states[state]) for state in block[:6])
        raise ModelError(
            f"While {structure.names(structure.running[block[0]])} runs, the states {names} can all reach "
            "each other. A formula would need the roots of a cubic or worse. Give numbers for the symbols."
        )
    minus_q = sympy.zeros(len(block))
    for row, state in enumerate(block):
        for edge in structure.edges[state]:
            if chain.is_general[edge]:
                continue
            minus_q[row, row] += chain.weight[edge]
            target = int(chain.target[edge])
            if edge in structure.continuing and target in block:
                minus_q[row, block.index(target)] -= chain.weight[edge]
    return minus_q


def _decay_rates(minus_q: sympy.Matrix, known_rates: dict[str, sympy.Expr]) -> list[sympy.Expr]:
    """The eigenvalues. One that equals a known rate is written just as that is, and a new one is noted."""
    rates = []
    for eigenvalue in minus_q.eigenvals(multiple=True):
        rate = sympy.expand(sympy.cancel(eigenvalue))
        rounded = str(rate.evalf(SAME_RATE_DIGITS))
        rates.append(known_rates.setdefault(rounded, rate))
    return rates


def _transforms(
    minus_q: sympy.Matrix, decay_rates: list[sympy.Expr], inflow: list[sympy.Expr]
) -> list[sympy.Expr]:
    """inflow (zI - Q)^-1, by Cramer's rule. The determinant is the product of z + a over the decay rates."""
    identity = sympy.eye(len(inflow))
    adjugate = (Z * identity + minus_q).adjugate() if len(inflow) > 1 else identity
    over_determinant = sympy.Mul(*map(_pole, decay_rates))
    return [entry * over_determinant for entry in sympy.Matrix([inflow]) * adjugate]


def _integrals(
    chain: Chain, clock: int, transform: sympy.Expr, poles: Counter[sympy.Expr]
) -> tuple[sympy.Expr, sympy.Expr]:
    """The firings and the time that follow from one state's transform."""
    time = chain.general[clock]
    name = chain.clock_names[clock]
    firings = spent = sympy.S.Zero
    for rate in poles:
        survival_integral = sympy.S.Zero  # of t^k exp(-rate t) P(Y > t), by parts from that for k - 1
        for k, coefficient in enumerate(_coefficients(transform, poles, rate)):
            moment = formula(time, rate, k, name)  # E[Y^k exp(-rate Y)]
            if rate == 0:  # Probabilities are bounded, so only k = 0 has a coefficient here.
                survival_integral = formula(time, 0, 1, name)
            elif k == 0:
                survival_integral = (1 - moment) / rate
            else:
                survival_integral = (k * survival_integral - moment) / rate
            firings += coefficient * moment
            spent += coefficient * survival_integral
    return firings, spent


def _coefficients(transform: sympy.Expr, poles: Counter[sympy.Expr], rate: sympy.Expr) -> list[sympy.Expr]:
    """The coefficient of t^k exp(-rate t) for k = 0, 1, ..., by partial fractions.

    Put z = gap - rate. At a pole of order m, gap^m times the transform has a Taylor series in the gap.
    Its term in gap^(m - 1 - k) stands for 1 / (z + rate)^(k + 1), the transform of t^k exp(-rate t) / k!.
    """
    order = poles[rate]
    gap = sympy.Dummy("gap")
    in_gap = {_pole(other): 1 / (sympy.expand(other - rate) + gap) for other in poles}
    in_gap[Z] = gap - rate
    terms = sympy.Add.make_args(sympy.expand_mul(transform).xreplace(in_gap))
    regular = sympy.Add(*(term * gap**order for term in terms))  # Term by term, the gaps cancel at once.

    coefficients = []
    for k in range(order):
        degree = order - 1 - k
        taylor = sympy.diff(regular, gap, degree).subs(gap, 0) / sympy.factorial(degree)
        coefficients.append(sympy.factor(taylor / sympy.factorial(k)))
    return coefficients

"""The equations that are shown and are no steps: q(t), Z(t), M(t), the forward equations and the recursions.

They are worked as they stand, by the trapezoidal rule on a grid of times, and must give the solvers' R*(s)
and A*(s). Nothing here uses the derivation's own quadrature.
"""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, linalg, signal
from sympy.core.function import AppliedUndef
from systems import close, parallel

import reliabkit as rk
from benchmarks import random_derivations
from reliabkit.derivation._integrals import Convolution
from reliabkit.derivation._sheet import Group
from reliabkit.papers import gupta, kumar, rani

S = 1.5
STEP = 2.0**-9
TIMES = np.arange(0, 12, STEP)
#: The trapezoidal rule's error is of the order of STEP², which is 4e-6, times the square of a rate.
RTOL = 1e-4
WEIBULL = rk.Weibull(shape=2, scale=1.5)
GAMMA = rk.Gamma(shape=3, scale=0.4)
FIXED = rk.Deterministic(value=1)


class Reader:
    """Works through the displayed equations of one derivation."""

    def __init__(self, derivation):
        written = derivation._written
        lines = [line for part in written.parts if isinstance(part, Group) for line in part.lines]
        self.shown = {line.left.label: line.shown[0] for line in lines if line.value is None}
        self.values = {**derivation.values, written.system.t: TIMES}
        self.separator = written.system.separator
        self.curves = {}
        #: Each density and survival function, by its label.
        self.laws = {}
        for time in written.system.times.values():
            survival = time.survival(written.system.t).label
            if time.is_fixed:  # At a jump, the trapezoidal rule wants the mean of the two sides.
                due = float(time.distribution.value)
                self.laws[time.letter] = lambda ages, due=due: np.isclose(ages, due) / ages[1]
                self.laws[survival] = lambda ages, due=due: np.heaviside(due - ages, 0.5)
            else:
                self.laws[time.letter] = time.distribution.pdf
                self.laws[survival] = time.distribution.sf

    def curve(self, formula):
        """A formula at each of the times."""
        if formula.is_Atom:
            return self.values[formula] if formula.is_Symbol else float(formula)
        if isinstance(formula, AppliedUndef):
            if formula.label in self.laws:
                return self.laws[formula.label](self.curve(formula.args[0]))
            if formula.label not in self.curves:
                self.solve_forward_equations(formula.label)
            return self.curves[formula.label]
        parts = [self.curve(part) for part in formula.args]
        if isinstance(formula, Convolution):
            found, *others = np.broadcast_arrays(*parts, TIMES)[:-1]
            for other in others:
                ends = (found[0] * other + other[0] * found) / 2
                found = STEP * (signal.fftconvolve(found, other)[: len(TIMES)] - ends)
            return found
        return {sp.Add: sum, sp.Mul: math.prod, sp.exp: lambda parts: np.exp(*parts)}[formula.func](parts)

    def solve_forward_equations(self, label):
        """Find a π_jk(t)."""
        letter, _, subscript = label.partition("_")
        start, end = subscript.split(",") if self.separator else subscript
        prefix = f"{letter}prime_j{self.separator}"
        states = [name.removeprefix(prefix) for name in self.shown if name.startswith(prefix)]
        slopes = np.zeros((len(states), len(states)))
        for row, state in enumerate(states):
            right = self.shown[prefix + state].doit()
            for chance in right.atoms(AppliedUndef):
                source = chance.label.removeprefix(prefix.replace("prime", ""))
                slopes[row, states.index(source)] = right.diff(chance).xreplace(self.numbers(right))
        one_step = linalg.expm(slopes * STEP)
        chances = [np.eye(len(states))[states.index(start)]]
        while len(chances) < len(TIMES):
            chances.append(one_step @ chances[-1])
        self.curves[label] = np.array(chances)[:, states.index(end)]

    def numbers(self, formula):
        return {symbol: self.values[symbol] for symbol in formula.free_symbols if not symbol.is_Dummy}

    def transform(self, formula, unknowns):
        """The transform at S of one side of a recursion, whether it is written in t or in s."""
        if formula.is_Number:
            return formula
        if isinstance(formula, AppliedUndef):
            label = formula.label.removesuffix("*").removesuffix("^")
            if label in unknowns:
                return unknowns[label]
            return integrate.trapezoid(self.curve(self.shown[label]) * np.exp(-S * TIMES), dx=STEP)
        parts = [self.transform(part, unknowns) for part in formula.args]
        return sum(parts) if formula.is_Add else math.prod(parts)

    def solved(self, letter, star):
        """The transform of each R_i or A_i, from the recursions in t, or with a star, from those in s."""
        labels = [label for label in self.shown if label.startswith(f"{letter}_") and "*" not in label]
        unknowns = {label: sp.Symbol(label) for label in labels}
        equations = [unknowns[label] - self.transform(self.shown[label + star], unknowns) for label in labels]
        matrix, known = sp.linear_eq_to_matrix(equations, list(unknowns.values()))
        solution = np.linalg.solve(np.array(matrix, dtype=float), np.array(known, dtype=float))
        return dict(zip(labels, solution.ravel(), strict=True))


def seeded(seed):
    """A random model's states and moves, with times that the grid can follow."""
    model = random_derivations.random_model(seed)
    times = {"a": WEIBULL, "b": FIXED, "c": GAMMA, "life": 0.7, "shock": 0.4}
    return model.replace(initial=0, clocks={clock: times[clock] for clock in model.clocks})


def racing_weibulls():
    """Rani's system, with times of about 1 / S, so that the transforms depend on every state."""
    model = rani.weibull_system(2)
    times = {clock: rk.Weibull(shape=2, scale=0.5 + n / 8) for n, clock in enumerate(model.clocks)}
    return model.replace(clocks=times)


def absent_repairer():
    """The system fails and recovers, again and again, while one repair runs."""
    rows = [(0, 0.5, 1), (1, 0.6, 2), (2, 1.1, 1), (2, 0.3, 3), (3, 0.8, 2)]
    rows += [(state, "repair", 0) for state in (1, 2, 3)]
    return rk.Model(rows, initial=0, down={3}, clocks={"repair": GAMMA})


MODELS = {
    "kumar": lambda: kumar.system(main_repair=WEIBULL, duplicate_repair=GAMMA, treatment=FIXED),
    "gupta": gupta.system,
    "rani": racing_weibulls,
    "long paths": lambda: parallel(5, 0.5, WEIBULL),
    "absent repairer": absent_repairer,
    "speeds": lambda: seeded(1).replace(speeds={"b": lambda _: 0.5, "a": lambda _: 1.25}),
}
MODELS |= {f"seed {seed}": lambda seed=seed: seeded(seed) for seed in range(12)}


@pytest.mark.parametrize("case", MODELS)
def test_the_displayed_equations_give_the_solvers_transforms(case):
    model = MODELS[case]()
    reader = Reader(rk.derive(model))
    expected = rk.laplace(model, S)
    for star in "", "^*":
        close(reader.solved("R", star)["R_0"], expected.reliability, rtol=RTOL)
        close(reader.solved("A", star)["A_0"], expected.availability, rtol=RTOL)

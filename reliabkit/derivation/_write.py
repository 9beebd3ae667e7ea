"""Writes a derivation from beginning to end: the states, the kernel, the measures and their values."""

from __future__ import annotations

import math
from dataclasses import dataclass

import sympy
from sympy import Symbol

from reliabkit.derivation._asked import Asked
from reliabkit.derivation._failure import write_time_to_failure
from reliabkit.derivation._kernel import Groups, Kernel
from reliabkit.derivation._long_run import write_long_run
from reliabkit.derivation._sheet import Group, Part, Table, Words, number, words
from reliabkit.derivation._states import describe_states, write_wandering
from reliabkit.derivation._system import System
from reliabkit.derivation._values import evaluate
from reliabkit.errors import ConvergenceError
from reliabkit.measures import mtsf, steady_state

#: The steps must give the solver's answers to this relative error. Both claim 1e-9 or better.
AGREEMENT = 1e-8


@dataclass(frozen=True)
class Written:
    """A derivation, before it is typeset."""

    system: System
    parts: list[Part]
    regenerative: set[int]
    results: dict[str, Symbol]
    #: For a model of numbers, the value of each symbol.
    values: dict[Symbol, float]


def write(system: System, asked: Asked) -> Written:
    """Derive the MTSF, the availability and what was asked for."""
    sheet = system.sheet
    groups, wandering = _kernel_groups(system)
    whole = Kernel(system, groups)
    until_failure = Kernel(system, groups, whole)
    measures = asked.measures(whole)
    for state, period in whole.periods.items():
        whole.first_moves(state)
        if period.endings:
            whole.time_in(state, state)
    write_wandering(wandering, whole)
    if until_failure.ways.has_own_chain:
        write_wandering(wandering, until_failure)

    results = {"MTSF": write_time_to_failure(until_failure)}
    results |= write_long_run(whole, measures)
    _explain_marks(system, groups, wandering)

    values: dict[Symbol, float] = {}
    if system.symbols.has_numbers:
        answers = {"MTSF": mtsf(system.model), **asked.read_from(steady_state(system.model))}
        solved = {name: float(answer) for name, answer in answers.items()}
        values = evaluate(system)
        _check(results, values, solved)
        _write_values(system, results, values, solved)
    sheet.parts[:0] = describe_states(whole)
    return Written(system, sheet.parts, set(whole.periods), results, values)


def _kernel_groups(system: System) -> tuple[Groups, Group]:
    """Begin the two sections on the kernel. Returns their groups, and one for the wandering."""
    sheet, stay = system.sheet, "\\" + system.stay
    sheet.heading("Transition probabilities")
    wandering = sheet.group(
        "While a non-exponential time runs, exponential moves can take the system along more paths than can "
        "be listed. Let $\\pi_{jk}(t)$ be the probability that these moves take it from $S_j$ to $S_k$ in "
        "a time $t$, and that no other exponential move is made. It is 1 at $t = 0$ if $j = k$, and "
        "otherwise 0. For each $j$, it solves the forward equations"
    )
    densities = sheet.group(
        "Let the system regenerate in $S_i$ at time 0. Then $q_{ij}(t)$ is the density of the time of a "
        "direct move to $S_j$."
    )
    chances = sheet.group(
        "Each transition probability is the integral of its density, "
        "$p_{ij} = \\int_0^\\infty q_{ij}(t)\\,dt$:"
    )
    sheet.say(
        "Write $P_{ij}$ for the probability that the next regeneration after one in $S_i$ is in $S_j$, by "
        "whatever way. Where there is only one way, we keep its own $p$, or leave it out if it is 1."
    )
    sums = sheet.group("That leaves")
    sheet.heading("Mean sojourn times")
    stays = sheet.group(
        f"The mean sojourn time ${stay}_i$ in $S_i$, after a regeneration there, is the integral of the "
        "probability that the system has not yet moved:"
    )
    later_times = sheet.group(
        "After a regeneration in $S_i$, the mean time $T_{ik}$ spent in $S_k$ before the next regeneration is"
    )
    lengths = sheet.group(
        f"Where the system can move without regenerating, the mean time ${stay}'_i$ from a regeneration in "
        "$S_i$ to the next is"
    )
    return Groups(densities, chances, sums, stays, later_times, lengths), wandering


def _explain_marks(system: System, groups: Groups, wandering: Group) -> None:
    """Add a sentence on each piece of notation that this kernel has turned out to need."""
    names = [line.left.name for line in groups.chances.lines]
    notes: list[str | sympy.Expr] = []
    if any("^(" in name for name in names):
        notes += words(
            " With a superscript, $q_{ij}^{(k)}(t)$ is that of the next regeneration, in $S_j$, by way of "
            "$S_k$, where the system does not regenerate. A direct move to such a state is listed too, "
            "although it only begins those ways."
        )
    if any("^[" in name for name in names):
        notes += words(
            " With a superscript in square brackets, $q_{ij}^{[k]}(t)$ is that of the next regeneration, by "
            "any path that ends with a move from $S_k$ to $S_j$."
        )
    notes += words(
        " The sign $\\conv$ stands for convolution: $f(t) \\conv g(t) = \\int_0^t f(u) g(t - u)\\,du$."
    )
    timed = [line.left.name for group in (groups.sums, groups.later_times) for line in group.lines]
    if any("hat" in name for name in names + timed):
        notes += words(" A hat marks a quantity that follows the system only until it first fails.")
    groups.densities.words = [*groups.densities.words, *notes]
    if any("hat" in line.left.label for line in wandering.lines):
        wandering.words = [*wandering.words, " below. With a hat, it allows only moves among up states."]

    cautions: list[str | sympy.Expr] = []
    if system.rules_out_moves:
        cautions.append(
            "A move is left out where another time is sure to end first, so the formulas hold only while "
            "the times keep that order. "
        )
    if system.divides_by_differences:
        cautions.append(
            "A formula that divides by a difference of rates holds as a limit where they are equal. "
        )
    for rate, other in system.equal_rates.items():
        cautions += words("The formulas use {}, as in this model. ", sympy.Eq(rate, other, evaluate=False))
    groups.chances.words = [*cautions, *groups.chances.words]


def _check(results: dict[str, Symbol], values: dict[Symbol, float], solved: dict[str, float]) -> None:
    for name, symbol in results.items():
        if not math.isclose(values[symbol], solved[name], rel_tol=AGREEMENT):
            raise ConvergenceError(
                "The derivation's integrals could not be evaluated closely enough: they give "
                f"{values[symbol]:.10g} for {name!r}, and the solver gives {solved[name]:.10g}. With a "
                "symbol for some rate, derive writes the formulas without their values."
            )


def _write_values(
    system: System, results: dict[str, Symbol], values: dict[Symbol, float], solved: dict[str, float]
) -> None:
    sheet = system.sheet
    sheet.heading("Values")
    sheet.say(
        "With the values in the table of symbols, the steps come to the following. Read along the rows."
    )
    rows: list[list[Words]] = [[[step.lhs], [number(values[step.lhs])]] for step in sheet.steps()]
    sheet.parts.append(Table(["Step", "Value"], rows, may_fold=True))

    sheet.say("The numerical solver of reliabkit uses none of these formulas, and gives the same results.")
    rows = [
        [[name], [symbol], [number(values[symbol])], [number(solved[name])]]
        for name, symbol in results.items()
    ]
    sheet.parts.append(Table(["Measure", "Symbol", "By the steps", "By the solver"], rows))

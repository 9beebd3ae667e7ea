"""The section on the time to the first failure."""

from __future__ import annotations

import sympy
from sympy import Expr, Symbol

from reliabkit.derivation._kernel import Kernel
from reliabkit.derivation._recursions import write_recursions
from reliabkit.derivation._shapes import ZERO, one_minus, product, quotient, total
from reliabkit.derivation._visits import Visits, best_cut, blocks, links_in_loops


def write_time_to_failure(kernel: Kernel) -> Symbol:
    """Write the section, from the kernel that stops at the first failure. Returns the symbol of the MTSF."""
    system, sheet = kernel.system, kernel.system.sheet
    sheet.heading("Reliability and the mean time to system failure")
    if not kernel.periods:
        return sheet.define(sheet.group("The system is down from the start."), "MTSF", ZERO)

    firsts = sheet.group(
        "Let $R_i(t)$ be the probability that the system, having regenerated in the up state $S_i$ at time "
        "0, does not fail by time $t$. The down states are now absorbing. Let $Z_i(t)$ be the probability "
        "that it has neither failed nor regenerated again by then:"
    )
    recursions = sheet.group("Conditioning on the next regeneration gives")
    transforms = sheet.group("The Laplace transform turns each convolution into a product:")
    write_recursions(kernel, "R", "Z", (firsts, recursions, transforms))

    for block in blocks(kernel, kernel.periods):
        if all(ending.target in block for state in block for ending in kernel.periods[state].endings):
            group = sheet.group(
                "The system can reach {}, and from there it never fails. So", system.name(block[0])
            )
            return sheet.define(group, "MTSF", sympy.oo)

    sheet.say(
        "The mean time to system failure (MTSF) from $S_i$ is $R_i^*(0)$. At $s = 0$ each $q^*$ becomes its "
        "$p$, and $Z_i^*$ becomes the mean time until the next regeneration or failure. So the MTSF is the "
        "sum of those times, each weighted by the mean number of visits to its state."
    )
    numerator, denominator = _ratio(kernel)
    return sheet.define(sheet.group("Hence"), "MTSF", quotient(numerator, denominator))


def _ratio(kernel: Kernel) -> tuple[Symbol, Symbol]:
    """N₁ and D₁, from the cycles that begin in one state, and the time before the first of them."""
    system, sheet = kernel.system, kernel.system.sheet
    reference = _reference(kernel)
    name = system.name(reference)
    others = set(kernel.periods) - {reference}

    sentence = (
        "Call the time from a regeneration in {} until the next one there, or until a failure, a cycle. "
        "Let $v_j$ be the mean number of regenerations in $S_j$ during a cycle. It is 1 for {}, and for each "
        "other up state $v_j = \\sum_i v_i P_{ij}$, counting only the ways on which the system stays up. "
        "Solving for one state at a time gives"
    )
    cycle = Visits(kernel, sheet.group(sentence, name, name), "v")
    cycle.begin(reference)
    cycle.solve(others, {})
    time_in_cycle = _time(kernel, cycle)
    if list(system.initial) == [reference]:
        group = sheet.group(
            "A cycle lasts $N_1$ on average, and ends in a failure with probability $D_1$. So the mean "
            "number of cycles is $1/D_1$, where"
        )
        numerator = sheet.define(group, "N_1", time_in_cycle)
        return numerator, sheet.define(group, "D_1", one_minus(cycle.into(reference)))

    sentence = (
        "Until the system first regenerates in {}, or fails, the mean number $w_j$ of regenerations in each "
        "other state is found in the same way, with the start counted as one:"
    )
    lead = Visits(kernel, sheet.group(sentence, name), "w")
    lead.solve(others, system.initial)
    arrives = total([system.initial.get(reference, ZERO), lead.into(reference)])
    group = sheet.group(
        "A cycle ends in a failure with probability $D_1$, so once they have begun, the mean number of "
        "cycles is $1/D_1$. The numerator is $D_1$ times the mean time before the first cycle, plus the "
        "probability of getting so far times the mean length of a cycle:"
    )
    denominator = sheet.define(group, "D_1", one_minus(cycle.into(reference)))
    if arrives != 1:
        time_in_cycle = sheet.abbreviate(group, time_in_cycle)
    terms = [product(denominator, _time(kernel, lead)), product(arrives, time_in_cycle)]
    return sheet.define(group, "N_1", total(terms)), denominator


def _reference(kernel: Kernel) -> int:
    """The state in which cycles begin: the initial one, unless another alone cuts every loop."""
    states = list(kernel.periods)
    best = best_cut(kernel, states)
    if links_in_loops(kernel, set(states) - {best}) == 0:
        return best
    return next(state for state in states if state in kernel.system.initial)


def _time(kernel: Kernel, visits: Visits) -> Expr:
    """The mean time that these visits take."""
    states = kernel.system.in_order(visits.to)
    return total(product(visits.to[state], _time_of_visit(kernel, state)) for state in states)


def _time_of_visit(kernel: Kernel, state: int) -> Expr:
    """The mean time until the next regeneration or failure."""
    reached = kernel.system.in_order(kernel.periods[state].states)
    return total(kernel.time_in(state, later) for later in reached)

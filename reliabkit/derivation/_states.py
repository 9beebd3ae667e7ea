"""The section on the states and the symbols, and the equations of a wandering among states."""

from __future__ import annotations

from numbers import Real

import sympy

from reliabkit.derivation._kernel import Kernel
from reliabkit.derivation._shapes import product, total
from reliabkit.derivation._sheet import (
    Group,
    Heading,
    Line,
    Paragraph,
    Part,
    Picture,
    Table,
    Words,
    number,
    words,
)
from reliabkit.derivation._symbols import Input
from reliabkit.derivation._system import System
from reliabkit.derivation._times import function
from reliabkit.distributions import Distribution
from reliabkit.distributions._inside import parameters_of


def describe_states(kernel: Kernel) -> list[Part]:
    """The first section."""
    system = kernel.system
    unused = _unused_means(system)
    definitions = system.symbols.definitions
    return [
        Heading("States and notation"),
        Paragraph(_opening(system)),
        _table_of_states(kernel),
        Picture(),
        Paragraph(_notation(system)),
        _table_of_symbols(system, unused),
        Group(definitions.words, [line for line in definitions.lines if line.left not in unused]),
    ]


def _opening(system: System) -> Words:
    starts: list[str | sympy.Expr] = []
    for state, chance in system.initial.items():
        starts += [", or in " if starts else "", system.name(state)]
        if chance != 1:
            starts += [" with probability ", chance]
    if system.chain.general:
        regeneration = (
            "It regenerates when it enters a state in which every non-exponential time starts afresh, since "
            "its future then depends on that state alone."
        )
        if any(move.changes_nothing for moves in system.moves.values() for move in moves):
            regeneration += " A return to the same state, with those times still running, is no move."
    else:
        regeneration = "All its times are exponential, so it regenerates whenever it enters a state."
    return ["The system starts in ", *starts, ". ", regeneration]


def _table_of_states(kernel: Kernel) -> Table:
    system = kernel.system
    moves = [move for period in kernel.periods.values() for way in period.ways for move in way.moves]
    passed = {move.target for move in moves if move.continues and not move.changes_nothing}
    columns: dict[str, list[Words]] = {"State": [], "Name": [], "System": [], "Regenerative": []}
    columns["Non-exponential times"] = []
    for state in system.in_order(system.running):
        if state in kernel.periods:
            regenerative = "on some entries" if state in passed else "yes"
        else:
            regenerative = "no" if state in passed else "never reached"
        columns["State"].append([system.name(state)])
        columns["Name"].append([str(system.model.states[state])])
        columns["System"].append(["down" if system.down[state] else "up"])
        columns["Regenerative"].append([regenerative])
        columns["Non-exponential times"].append([", ".join(time.name for time in system.running[state])])
    if list(system.model.states) == system.index:
        del columns["Name"]
    if not system.times:
        del columns["Non-exponential times"]
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def _notation(system: System) -> Words:
    sentence = "A star marks a Laplace transform: $f^*(s) = \\int_0^\\infty e^{-st} f(t)\\,dt$."
    if system.times:
        sentence += (
            " The capital of a density's letter is its distribution function, and with a bar, its survival "
            "function."
        )
    if any(time.is_fixed for time in system.times.values()):
        sentence += " The density of a fixed time is a unit impulse at that time."
    if system.hurried:
        sentence += " Where a time runs $c$ times as fast, its density $f(t)$ becomes $c f(ct)$."
    pieces = [*words(sentence)]
    if system.sheet.has_abbreviations:
        letter = sympy.Symbol(system.sheet.abbreviation)
        pieces += words(" A numbered {} is only an abbreviation, to keep later steps short.", letter)
    for usual, variable in ("t", system.t), ("s", system.symbols.s):
        if variable.name != usual:
            pieces += words(
                f" The model has a symbol ${usual}$, so the equations call that variable {{}}.", variable
            )
    if system.tied:
        order = [f"“{time.name}”" for time in sorted(system.tied, key=lambda time: time.rank)]
        pieces += words(
            " Fixed times that are due together end in the order {}. When one ends, the survival function "
            "of those after it is still 1.",
            ", ".join(order),
        )
    return pieces


def _unused_means(system: System) -> set[sympy.Expr]:
    unused = {time.mean for time in system.times.values() if not time.is_fixed}
    for step in system.sheet.steps():
        unused -= step.rhs.free_symbols
    return unused


def _table_of_symbols(system: System, unused: set[sympy.Expr]) -> Table:
    used = [given for given in system.symbols.inputs if given.symbol not in unused]
    rows = [([given.symbol], given.meaning, _value(given)) for given in used]
    if any(value for _, _, value in rows):
        return Table(["Symbol", "Meaning", "Value"], rows)
    return Table(["Symbol", "Meaning"], [row[:2] for row in rows])


def _value(given: Input) -> Words:
    if given.value is None:
        return []
    if not isinstance(given.value, Distribution):
        return [number(float(given.value))]
    pieces: list[str | sympy.Expr] = [repr(given.value).partition("(")[0].strip("<>")]
    for name, value in parameters_of(given.value).items():
        if isinstance(value, sympy.Expr):
            pieces += [f", {name} ", value]
        elif isinstance(value, Real):
            pieces += [f", {name} ", number(float(value))]
    return pieces


def write_wandering(group: Group, kernel: Kernel) -> None:
    """The forward equation of π_jk(t), for each state k among which the system wanders."""
    system, ways = kernel.system, kernel.ways
    states = system.in_order(ways.wandered)

    def chance(state: int, mark: str = "") -> sympy.Expr:
        return function(f"{ways.letter}{mark}_j{system.separator}{system.index[state]}")(system.t)

    for state in states:
        arrivals = [move for source in states for move in ways.inner_moves(source) if move.target == state]
        terms = [product(move.factor, chance(move.source)) for move in arrivals]
        terms.append(product(-sympy.S.One, system.leaving_rate(state), chance(state)))
        group.add(Line(chance(state, "prime"), (total(terms),)))

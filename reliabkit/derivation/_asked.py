"""Checks what a user asks `derive` for, and turns each request into a measure."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from sympy import Expr

from reliabkit._sums import Events, names_of
from reliabkit._values import Value
from reliabkit.derivation._kernel import Kernel
from reliabkit.derivation._long_run import Measure
from reliabkit.derivation._sheet import Words, words
from reliabkit.derivation._system import Move
from reliabkit.errors import ModelError
from reliabkit.model import Model
from reliabkit.model._inside import clock_numbers, state_numbers
from reliabkit.model._states import States
from reliabkit.results import SteadyState
from reliabkit.solvers.ties import refuse_disputed

#: The results that every derivation has.
ALWAYS = ("MTSF", "availability")


@dataclass(frozen=True)
class Asked:
    """The measures that are wanted besides, each by its name."""

    time_in: Mapping[str, States]
    events: Mapping[str, Events]
    entries: Mapping[str, States]

    def __post_init__(self) -> None:
        taken = list(ALWAYS)
        for argument, form in ("time_in", "states"), ("events", "clocks"), ("entries", "states"):
            given = getattr(self, argument)
            if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
                raise ModelError(f"`{argument}` must be a dict from each measure's name to its {form}.")
            for name in given:
                if name in taken:
                    raise ModelError(
                        f"Two measures are called {name!r}. Give the one in `{argument}` another name."
                    )
                taken.append(name)

    def measures(self, kernel: Kernel) -> list[Measure]:
        """What must be derived for each."""
        system = kernel.system
        model = system.model
        found = []
        for number, (name, states) in enumerate(self.time_in.items(), start=1):
            inside = _numbers(model, states)
            introduction = [
                *words("For “{}”, the mean time in ", name),
                *_listed([system.name(state) for state in system.in_order(inside)], "no state"),
                " during a cycle, and the long-run share of time, are",
            ]
            found.append(
                Measure(name, f"B_{number}", introduction, partial(kernel.time_among, states=inside))
            )

        counts: list[tuple[str, list[str | Expr], Callable[[Move], bool]]] = []
        for name, events in self.events.items():
            clocks = {number for clock in names_of(events) for number in clock_numbers(model, clock)}
            what = ["occurrences of ", *_listed([f"“{clock}”" for clock in names_of(events)], "no clock")]
            counts.append((name, what, partial(_is_on, clocks)))
        for name, states in self.entries.items():
            inside = _numbers(model, states)
            what = [
                "entries into ",
                *_listed([system.name(state) for state in system.in_order(inside)], "no state"),
            ]
            counts.append((name, [*what, " from the other states"], partial(_enters, inside)))
        for number, (name, what, is_counted) in enumerate(counts, start=1):
            if system.tied and not system.symbols.has_numbers:
                counted = np.flatnonzero([is_counted(move) for move in system.all_moves])
                refuse_disputed(system.ties.disputes, counted)
            introduction = [
                *words("For “{}”, the mean number of ", name),
                *what,
                " in a cycle, and the long-run number per unit time, are",
            ]
            found.append(
                Measure(name, f"C_{number}", introduction, partial(kernel.count, is_counted=is_counted))
            )
        return found

    def read_from(self, result: SteadyState) -> dict[str, Value]:
        """The solver's answer for each, and for the availability."""
        answers = {"availability": result.availability}
        answers |= {name: result.probability(states) for name, states in self.time_in.items()}
        answers |= {name: result.event_rate(events) for name, events in self.events.items()}
        answers |= {name: result.entry_rate(states) for name, states in self.entries.items()}
        return answers


def _numbers(model: Model, states: States) -> set[int]:
    return set(state_numbers(model, states).tolist())


def _is_on(clocks: set[int], move: Move) -> bool:
    return move.clock in clocks


def _enters(states: set[int], move: Move) -> bool:
    return move.target in states and move.source not in states


def _listed(items: Words, nothing: str) -> Words:
    """Items with commas between them, and "or" before the last."""
    if not items:
        return [nothing]
    pieces = [items[0]]
    for place, item in enumerate(items[1:], start=2):
        pieces += [" or " if place == len(items) else ", ", item]
    return pieces

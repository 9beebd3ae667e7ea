"""General clocks that have speeds, but keep one speed from each start to its end.

Such a clock is as good as several clocks with no speeds: one for each speed c, whose time is X / c.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from reliabkit._values import Value
from reliabkit.distributions._inside import at_speed
from reliabkit.model._chain import NO_CLOCKS, Chain
from reliabkit.solvers.solution import Inapplicable


def speeds_in(chain: Chain) -> dict[tuple[int, int], Value]:
    """The speeds that are not 1, by state and clock, in the states that are reached."""
    return {(state, clock): speed for (state, clock), speed in chain.speed.items() if state in chain.running}


def refuse_changes_of_speed(chain: Chain) -> None:
    """Raise `Inapplicable` if a clock that has speeds keeps its age into a state where it has another."""
    with_speeds = {clock for _, clock in speeds_in(chain)}
    for source, target, kept in zip(chain.source.tolist(), chain.target.tolist(), chain.kept, strict=True):
        for clock in kept & with_speeds:
            where = f"in state {chain.states[target]!r}, entered from {chain.states[source]!r},"
            name = chain.clock_names[clock]
            if clock in chain.paused.get(target, NO_CLOCKS):
                raise Inapplicable(f"{where} {name!r} is paused")
            if chain.speed.get((source, clock), 1) != chain.speed.get((target, clock), 1):
                raise Inapplicable(f"{where} {name!r} changes speed while it runs")


def without_speeds(chain: Chain) -> Chain:
    """The same chain, with a clock for each speed. Its edges keep their numbers."""
    speeds = speeds_in(chain)
    if not speeds:
        return chain
    if chain.size is None:
        refuse_changes_of_speed(chain)
    if chain.size is not None or chain.arithmetic == "formula":
        state, clock = next(iter(speeds))
        name = chain.clock_names[clock]
        raise Inapplicable(f"clock {name!r} has a speed of its own in state {chain.states[state]!r}")

    names, general, on_edges = list(chain.clock_names), dict(chain.general), chain.clock.copy()
    #: For each clock: the clock that takes its place at each speed.
    copies = {clock: {1.0: clock} for clock in range(len(names))}
    for (state, clock), speed in speeds.items():
        speed = float(speed)
        if speed not in copies[clock]:
            copies[clock][speed] = len(names)
            general[len(names)] = at_speed(chain.general[clock], speed)
            names.append(names[clock])
        own_edges = [edge for edge in chain.edges_from[state] if chain.clock[edge] == clock]
        on_edges[own_edges] = copies[clock][speed]

    def with_copies(clocks: Iterable[int]) -> list[int]:
        return [copy for clock in clocks for copy in copies[clock].values()]

    return replace(
        chain,
        clock=on_edges,
        clock_names=names,
        general=general,
        restart={edge: frozenset(with_copies(clocks)) for edge, clocks in chain.restart.items()},
        precedence=tuple(with_copies(chain.precedence)),
        speed={},
    )

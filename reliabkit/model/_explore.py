"""Building a model from a rule."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from reliabkit._values import whole
from reliabkit.errors import ModelError
from reliabkit.model._compile import PLAIN_STATES, Compiler, starts
from reliabkit.model._model import Model
from reliabkit.model._states import States, is_key


def explore(
    rule: Callable[[Any], Iterable[Any] | None],
    initial: Any,
    *,
    down: States = (),
    clocks: Mapping[str, Any] | None = None,
    paused: Mapping[str, States] | None = None,
    speeds: Mapping[str, Any] | None = None,
    precedence: Iterable[str] = (),
    max_states: int = 250_000,
) -> Model:
    """Build a model from a rule, by following it from `initial` until no new state appears.

    Parameters
    ----------
    rule
        ``rule(state)`` yields ``(event, target)`` or ``(event, target, restart)`` for each way out of the
        state. A bare rate or a branch probability of zero is not followed.
    initial, down, clocks, paused, speeds, precedence
        As for `Model`. A state that the rule never names is an error: if that can happen, use a
        predicate.
    max_states
        A rule that reaches more states than this, or ten times as many transitions, is refused.

    Examples
    --------
    >>> def machines(failed):
    ...     yield (3 - failed) * 0.1, failed + 1
    ...     if failed:
    ...         yield "repair", failed - 1
    >>> explore(machines, initial=0, down={3}, clocks={"repair": 1})
    <Model: 4 states (1 down), 6 transitions>
    """
    limit = whole(max_states, "max_states", 1)
    if not callable(rule):
        raise ModelError("The rule must be a function of the state that yields (event, target).")
    compiler = Compiler(clocks, speeds, precedence)
    for state in starts(initial):
        compiler.number(state)
    found = compiler.states
    unreached: list[Any] = []

    def rows() -> Iterable[tuple[Any, ...]]:
        budget = 10 * max(limit, 1000)
        for state in found:  # grows as the compiler meets new targets
            moves = rule(state) or ()
            for move in moves if hasattr(moves, "__iter__") else [moves]:
                budget -= 1
                if budget < 0 or len(found) > limit:
                    raise _too_big(limit, found)
                if type(move) is tuple and len(move) == 2:  # Big models are nearly all (float, state).
                    event, target = move
                    if type(event) is float and event and type(target) in PLAIN_STATES:
                        yield state, event, target
                        continue
                if not isinstance(move, (tuple, list)) or not 1 < len(move) < 4:
                    raise ModelError(
                        f"In state {state!r} the rule gave {move!r}, "
                        "not (event, target) or (event, target, restart)."
                    )
                event = move[0]
                if _is_zero(event):
                    unreached.extend(move[1] if isinstance(move[1], dict) else [move[1]])
                elif isinstance(move[1], dict):
                    branches = {to: chance for to, chance in move[1].items() if not _is_zero(chance)}
                    unreached.extend(move[1].keys() - branches.keys())
                    yield state, event, branches, *move[2:]
                else:
                    yield (state, event, move[1]) if len(move) == 2 else (state, *move)

    compiler.add(rows())
    if len(found) > limit:
        raise _too_big(limit, found)

    def reached(states: Any) -> Any:
        if not isinstance(states, set | list):
            return states
        return type(states)(s for s in states if is_key(s, compiler.index) or s not in unreached)

    if isinstance(paused, Mapping):
        paused = {clock: reached(states) for clock, states in paused.items()}
    compiler.excused = unreached
    model = Model.__new__(Model)
    model._finish(compiler, initial, reached(down), paused)
    return model


def _is_zero(value: Any) -> bool:
    return value == 0 if type(value) is float else value is not False and bool(np.all(value == 0))


def _too_big(limit: int, found: list[Hashable]) -> ModelError:
    return ModelError(
        f"The rule has not closed within the limit of max_states={limit:,} states, and ten times as many "
        f"transitions; the last state found was {found[-1]!r:.100}. Look for a missing bound, "
        "or raise max_states."
    )

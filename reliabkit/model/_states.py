"""From the ways in which users name some states to those states' numbers."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from reliabkit._values import Indices, Value
from reliabkit.errors import ModelError, unknown

#: A state as a user's function or dict takes it. The user picks its type, so `Hashable` would reject both.
State: TypeAlias = Any
#: Some of a model's states: a set, a list, or a function that says whether a state is one of them.
States: TypeAlias = Collection[Hashable] | Callable[[State], object]
#: One state, or ``{state: probability}``.
Choice: TypeAlias = Hashable | Mapping[State, Value]
#: Each state's number.
Index: TypeAlias = Mapping[Hashable, int]


def states_in(choice: Choice) -> list[Hashable]:
    """The states among which a choice is made. A mapping that is hashable is one state."""
    return [choice] if isinstance(choice, Hashable) or not isinstance(choice, Mapping) else list(choice)


def is_state(value: object, index: Index) -> bool:
    """Whether `value`, which need not be hashable, is a state."""
    try:
        return value in index
    except TypeError:
        return False


def find(index: Index, state: Hashable, where: str = "") -> int:
    """One state's number. `where` tells the user which argument named a state that is unknown."""
    try:
        return index[state]
    except (KeyError, TypeError):
        raise unknown("state", state, index, where) from None


def select(index: Index, states: States, where: str = "") -> Indices:
    """The sorted numbers of the states that a predicate, a collection or {state: True or False} names."""
    if callable(states):
        return np.flatnonzero([bool(states(state)) for state in index])
    if isinstance(states, Mapping) and all(_is_flag(value) for value in states.values()):
        flags = {find(index, state, where): flag for state, flag in states.items()}
        numbers = {number for number, flag in flags.items() if flag}
    else:
        numbers = {find(index, state, where) for state in _listed(index, states, where)}
    return np.array(sorted(numbers), dtype=np.intp)


def _listed(index: Index, states: Collection[Hashable], where: str) -> Collection[Hashable]:
    """A collection of states, from that or from one state alone. What could be read two ways is refused."""
    if isinstance(states, str) or not isinstance(states, Iterable):
        return [states]
    if isinstance(states, tuple | frozenset) and is_state(states, index):
        if not all(item in index for item in states):
            return [states]
        if states:
            raise ModelError(f"{states!r} is both a state and a collection of states. Use a list.")
    if isinstance(states, set | frozenset | Mapping):
        return states
    items = list(states)
    is_array = hasattr(states, "shape") and not isinstance(states, Sequence)
    if _is_mask(items, index, is_array):
        raise ModelError(
            f"{[bool(flag) for flag in items]!r:.80} {where or 'here'} looks like a mask, and states "
            "are chosen by name. Give the states themselves, a predicate, or {state: True or False}."
        )
    return items


def is_bool(value: object) -> bool:
    """Whether `value` is True or False, of Python's or of NumPy's."""
    return isinstance(value, bool | np.bool_)


def _is_flag(value: object) -> bool:
    return isinstance(value, int | float | np.bool_ | np.number) and value in (0, 1)


def _is_mask(items: list[Hashable], index: Index, is_array: bool) -> bool:
    """Whether a list is one flag for each state, and not the states True and False, or 0 and 1."""
    if len(items) < 2 or not all(_is_flag(item) for item in items):
        return False
    one_for_each_state = len(items) == len(index)
    has_repeats = len(items) > len(set(items))
    has_numbers = not all(is_bool(item) for item in items)
    if has_numbers:  # Two items may be the states 0 and 1, but more must repeat one.
        return one_for_each_state and len(items) > 2
    has_bool_state = any(is_bool(state) for state in index)
    if not has_bool_state:
        return True
    return one_for_each_state and (is_array or has_repeats)

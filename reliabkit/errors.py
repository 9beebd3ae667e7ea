"""The errors that reliabkit raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from itertools import islice

__all__ = ["ConvergenceError", "ModelError"]


class ModelError(ValueError):
    """A model or an argument is wrong, or the solver that was asked does not apply to it."""


class ConvergenceError(ModelError):
    """A method could not reach its stated accuracy, so it gives no number."""


def unknown(kind: str, name: object, known: Iterable[object], where: str = "") -> ModelError:
    """The error for a name that is not among `known`, with the nearest match if there is one."""
    spelled = {str(item).casefold(): item for item in islice(known, 20_000)}
    near = difflib.get_close_matches(str(name).casefold(), spelled, n=1)
    if near:
        hint = f"Did you mean {spelled[near[0]]!r}?"
    elif spelled:
        listed = ", ".join(repr(item) for item in islice(spelled.values(), 10))
        hint = f"The {kind}s are {listed}{', ...' if len(spelled) > 10 else '.'}"
    else:
        hint = f"There are no {kind}s."
    return ModelError(f"Unknown {kind} {name!r}{' ' + where if where else ''}. {hint}")

"""A state of an assembled system."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from typing import NoReturn

from reliabkit.errors import unknown


class State(str):
    """A state of an assembled system. It is the text that describes it, so ``"all good"`` names the first.

    ``state.failed("pump")`` is how many of that unit have failed, and ``state.failed()`` how many in all.
    """

    _failed: Mapping[str, int]
    _repairing: Mapping[str, int]

    @classmethod
    def of(cls, text: str, failed: Mapping[str, int], in_repair: Mapping[str, int]) -> State:
        """The state with this text and these counts of each unit."""
        state = cls(text)
        state._failed, state._repairing = failed, in_repair
        return state

    def failed(self, name: str | None = None) -> int:
        """How many of a unit have failed, or of all units."""
        return _count(self._failed, name)

    def in_repair(self, name: str | None = None) -> int:
        """How many of a unit a crew is working on, or of all units. A unit that is a model counts as 0."""
        return _count(self._repairing, name)


def _count(counts: Mapping[str, int], name: str | None) -> int:
    if name is None:
        return sum(counts.values())
    if name not in counts:
        raise unknown("unit", name, counts)
    return counts[name]


# These two pass through a user's function, so an `except Exception` there must not catch them.
class NeedsText(BaseException):
    """A user's function wants more of a state than a `StateView` has."""


class NeedsUnit(BaseException):
    """A user's function asks about a unit that a `StateView` doesn't follow. The argument is its name."""


class StateView:
    """Stands in for a state in a user's function, where the system's states have not been listed.

    It has the counts of some of the system's `units`, or the `totals` that are failed and in repair, and no
    text.
    """

    def __init__(
        self,
        units: Collection[str],
        failed: Mapping[str, int],
        in_repair: Mapping[str, int],
        totals: tuple[int, int] | None = None,
    ) -> None:
        self._units, self._failed, self._repairing, self._totals = units, failed, in_repair, totals

    @classmethod
    def of(cls, units: Collection[str], state: Hashable) -> StateView:
        """The view of a state of some of the units."""
        assert isinstance(state, State)
        return cls(units, state._failed, state._repairing)

    def failed(self, name: str | None = None) -> int:
        """As for `State`."""
        return self._totals[0] if name is None and self._totals else self._count(self._failed, name)

    def in_repair(self, name: str | None = None) -> int:
        """As for `State`."""
        return self._totals[1] if name is None and self._totals else self._count(self._repairing, name)

    def _count(self, counts: Mapping[str, int], name: str | None) -> int:
        if name is None and len(counts) < len(self._units):
            raise NeedsText
        if name is not None and name not in self._units:
            raise unknown("unit", name, self._units)
        if name is not None and name not in counts:
            raise NeedsUnit(name)
        return _count(counts, name)

    def _needs_text(self, *_: object) -> NoReturn:
        raise NeedsText

    __eq__ = __hash__ = __str__ = __repr__ = __contains__ = __len__ = __getitem__ = __getattr__ = _needs_text

"""The named clocks of a model: their times, their speeds and their precedence."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Set
from typing import TypeAlias, TypeVar

from reliabkit._values import Value, checked, shape_of
from reliabkit.distributions import Distribution
from reliabkit.errors import ModelError, unknown
from reliabkit.model._parameters import Parameters
from reliabkit.model._states import State

#: A clock's speed: ``{state: factor}``, or a function of the state.
Speed: TypeAlias = Mapping[State, Value] | Callable[[State], Value]
T = TypeVar("T")


class Clocks:
    """Checks what a user says about the clocks, and numbers them in the order in which they were given."""

    def __init__(
        self,
        parameters: Parameters,
        times: Mapping[str, object] | None,
        speeds: Mapping[str, Speed] | None,
        precedence: Iterable[str],
    ) -> None:
        if not isinstance(times, Mapping | None):
            raise ModelError("`clocks` must be a dict from each clock's name to a rate or a distribution.")
        self._parameters = parameters
        #: Each clock's rate, or its distribution if it is not exponential.
        self.times = {name: parameters.clock(name, time) for name, time in (times or {}).items()}
        self.numbers = {name: number for number, name in enumerate(self.times)}
        self.given_speeds = self.by_name(speeds, "speeds", "{state: factor}, or a function of the state")
        self.precedence = self._in_order(precedence)
        #: The speeds that are not 1, by clock and state, as far as `speed` has been asked for them.
        self.speeds: dict[str, dict[Hashable, Value]] = {}
        for name, speed in self.given_speeds.items():
            if not (callable(speed) or isinstance(speed, Mapping)):
                raise ModelError(
                    f"The speeds of {name!r} must be {{state: factor}}, or a function of the state."
                )

    def is_general(self, name: str) -> bool:
        """Whether a clock is not exponential."""
        return isinstance(self.times[name], Distribution)

    def by_name(self, given: Mapping[str, T] | None, argument: str, form: str) -> Mapping[str, T]:
        """An argument that says something, in this `form`, about some of the clocks."""
        if not isinstance(given, Mapping | None):
            raise ModelError(f"`{argument}` must be a dict from a clock's name to {form}.")
        for name in given or ():
            self._known(name, f"in `{argument}`")
        return given or {}

    def speed(self, name: str, state: Hashable) -> Value:
        """Check and record the speed, in one state, of a clock that has speeds."""
        given = self.given_speeds[name]
        factor = given.get(state, 1) if isinstance(given, Mapping) else given(state)
        what = f"The speed of clock {name!r} in state {state!r}"
        if isinstance(factor, int | float) and factor == 0:
            raise ModelError(f"{what} is zero. To stop a clock, leave its transition out and use `paused`.")
        speed = self._parameters.number(checked(factor, what, "positive"), what)
        if shape_of(speed) or speed != 1:
            self.speeds.setdefault(name, {})[state] = speed
        return speed

    def restarted(self, given: object, source: Hashable) -> tuple[str, ...]:
        """The sorted names of the clocks that a transition from `source` restarts."""
        if given is None:
            return ()
        names = [given] if isinstance(given, str) or not hasattr(given, "__iter__") else given
        return tuple(sorted([self._known(name, f"in a restart from state {source!r}") for name in names]))

    def _in_order(self, precedence: Iterable[str]) -> tuple[int, ...]:
        """The numbers of the clocks that `precedence` names."""
        if isinstance(precedence, str):
            precedence = [precedence]
        if isinstance(precedence, Set | Mapping) or not isinstance(precedence, Iterable):
            raise ModelError("`precedence` must be a list of clocks' names, with the first to fire first.")
        names = list(precedence)
        for name in names:
            self._known(name, "in `precedence`")
            if names.count(name) > 1:
                raise ModelError(f"The clock {name!r} is named twice in `precedence`.")
        return tuple(self.numbers[name] for name in names)

    def _known(self, name: object, where: str) -> str:
        if not isinstance(name, str) or name not in self.times:
            raise unknown("clock", name, self.times, where)
        return name

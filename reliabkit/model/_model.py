"""The `Model` class."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from reliabkit._values import Indices
from reliabkit.errors import ModelError, unknown
from reliabkit.model._compile import Compiler
from reliabkit.model._states import States, find, select
from reliabkit.model._tables import frame_rows, generator_rows, refuse_other_order

if TYPE_CHECKING:
    import pandas


class Transition(NamedTuple):
    """One row of a model. A plain tuple of three or four items does as well."""

    #: The state that is left, which may be any hashable value.
    source: Hashable
    #: A clock's name, or a bare rate.
    event: Any
    #: The state that is entered, or ``{state: probability}``.
    target: Any
    #: The clocks that start afresh although they run on both sides.
    restart: Collection[str] = ()


class Model:
    """States, the clocks that compete in each, and where each clock leads.

    A clock runs in each state that has a transition on it. It keeps its age across a transition if it runs
    or is paused on both sides, did not itself fire and is not named in `restart`. Otherwise it starts
    afresh. Parallel exponential transitions add up.

    Parameters
    ----------
    transitions
        ``(source, event, target)`` or ``(source, event, target, restart)``: see `Transition`. A DataFrame
        has columns with those headings, or ``from``, ``rate`` and ``to``. With a ``probability`` column, rows
        that share a source and an event are its branches.
    initial
        The state at time 0, or ``{state: probability}``. Every clock is new then.
    down
        The failed states: a set, a list or a predicate.
    clocks
        A rate or a distribution for each clock's name. Arrays broadcast, and make a sweep. Fractions give
        exact results, and SymPy symbols give formulas.
    paused
        ``{clock: states}``. There the clock has no transition and doesn't age, but is not forgotten: an
        interrupted repair resumes.
    speeds
        ``{clock: {state: factor}}``, or ``{clock: function of the state}``. There the clock ages this many
        times as fast, as under a shared load or in warm standby. An exponential clock's rate is multiplied.
    precedence
        Names of clocks, in the order in which they fire if fixed times make them due at the same instant.
        Those not named come after. It is needed only where the order changes what happens.

    Examples
    --------
    >>> model = Model(
    ...     [("up", "life", "down"), ("down", "repair", "up")],
    ...     initial="up", down={"down"}, clocks={"life": 0.1, "repair": 2},
    ... )
    >>> model
    <Model: 2 states (1 down), 2 transitions>
    """

    def __init__(
        self,
        transitions: Iterable[Any],
        *,
        initial: Any,
        down: States = (),
        clocks: Mapping[str, Any] | None = None,
        paused: Mapping[str, States] | None = None,
        speeds: Mapping[str, Any] | None = None,
        precedence: Iterable[str] = (),
    ) -> None:
        compiler = Compiler(clocks, speeds, precedence)
        if hasattr(transitions, "iloc") and hasattr(transitions, "columns"):
            transitions = frame_rows(transitions, compiler.clocks)
        if sparse.issparse(transitions) or hasattr(transitions, "is_Matrix") or _is_numeric(transitions):
            raise ModelError(
                "The transitions must be a list of (source, event, target). For a generator matrix, use "
                "Model.from_generator; for an array of such rows, its tolist()."
            )
        if not isinstance(transitions, Iterable) or isinstance(transitions, str | Mapping):
            raise ModelError("The transitions must be a list of (source, event, target).")
        try:
            compiler.add(transitions)
            self._finish(compiler, initial, down, paused)
        except ModelError:
            if not compiler.clocks:
                refuse_other_order(
                    transitions if isinstance(transitions, Sequence) else compiler.rows, initial
                )
            raise
        if self._chain.has_strays():
            refuse_other_order(self._rows, initial)

    @staticmethod
    def from_generator(
        Q: Any, *, initial: Any, down: States, states: Iterable[Hashable] | None = None
    ) -> Model:
        """The Markov chain of a dense or sparse generator, whose entry (i, j) is the rate from i to j.

        The states are 0, 1, ... unless `states` names them. `initial` and `down` are as for `Model`, or else
        a probability and a True or False for each state, in order.

        >>> Model.from_generator([[-0.1, 0.1], [2, -2]], initial=0, down={1})
        <Model: 2 states (1 down), 2 transitions>
        """
        states, rows = generator_rows(Q, states)
        if isinstance(initial, list | np.ndarray) and np.shape(initial) == (len(states),):
            initial = {state: p for state, p in zip(states, initial, strict=True) if p != 0}
        if isinstance(down, list | np.ndarray) and len(down) == len(states):
            flags = [isinstance(item, bool | np.bool_) for item in (*down, *states)]
            if flags == [True] * len(states) + [False] * len(states):
                down = dict(zip(states, down, strict=True))
        return _from_rows(states, rows, Compiler(None, None), initial, down, None)

    def _finish(self, compiler: Compiler, initial: Any, down: States, paused: Any) -> None:
        self._index, self._rows = compiler.index, compiler.rows
        self._shape, self._chain = compiler.finish(initial, down, paused)
        self._states, self._clocks, self._speeds = self._chain.states, compiler.clocks, compiler.speeds

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states, in the order in which the transitions first name them."""
        return tuple(self._states)

    @property
    def initial(self) -> Any:
        """The state at time 0, or ``{state: probability}`` if there are several."""
        chances = {self._states[state]: chance for state, chance in self._chain.initial.items()}
        return chances if len(chances) > 1 else next(iter(chances))

    @cached_property
    def down(self) -> frozenset[Hashable]:
        """The failed states."""
        return frozenset(self._states[state] for state in np.flatnonzero(self._chain.down).tolist())

    @cached_property
    def up(self) -> frozenset[Hashable]:
        """The working states."""
        return frozenset(self._states) - self.down

    @cached_property
    def transitions(self) -> tuple[Transition, ...]:
        """The rows that the model was built from."""
        return tuple(Transition(*row) for row in self._rows)

    @property
    def clocks(self) -> Mapping[str, Any]:
        """Each clock's rate, or its distribution if it is not exponential."""
        return MappingProxyType(self._clocks)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the sweep, and so of each measure. It is () if no parameter is an array."""
        return self._shape

    @property
    def is_exponential(self) -> bool:
        """Whether every clock that runs is exponential, which makes the model a Markov chain."""
        return not self._chain.general

    @property
    def paused(self) -> Mapping[str, frozenset[Hashable]]:
        """The states in which each clock is paused."""
        chain = self._chain
        return {
            name: frozenset(self._states[s] for s, clocks in chain.paused.items() if number in clocks)
            for number in sorted(set().union(*chain.paused.values()))
            for name in [chain.clock_names[number]]
        }

    @property
    def speeds(self) -> Mapping[str, Mapping[Hashable, Any]]:
        """Each clock's speed, in the states where that is not 1."""
        return {name: dict(factors) for name, factors in self._speeds.items()}

    @property
    def precedence(self) -> tuple[str, ...]:
        """The order in which fixed clocks fire if they are due together, as far as it was given."""
        return tuple(self._chain.clock_names[clock] for clock in self._chain.precedence)

    def replace(
        self,
        *,
        initial: Any = ...,
        down: States | None = None,
        clocks: Mapping[str, Any] | None = None,
        paused: Mapping[str, States] | None = None,
        speeds: Mapping[str, Any] | None = None,
        precedence: Iterable[str] | None = None,
    ) -> Model:
        """A copy with another start or other down states, or with some of its clocks changed.

        A clock that `clocks`, `paused` or `speeds` doesn't name stays as it was, but an empty `paused` or
        `speeds` clears them all.
        """
        if not isinstance(clocks, Mapping | None):
            raise ModelError("`clocks` must be a dict from a clock's name to its new rate or distribution.")
        for name in clocks or ():
            if name not in self._clocks:
                raise unknown("clock", name, self._clocks)
        if precedence is None:
            precedence = self.precedence
        return _from_rows(
            self._states,
            self._rows,
            Compiler({**self._clocks, **(clocks or {})}, _updated(self._speeds, speeds), precedence),
            self.initial if initial is ... else initial,
            set(self.down) if down is None else down,
            _updated({name: set(states) for name, states in self.paused.items()}, paused),
        )

    def generator(self) -> Any:
        """The generator Q, in the order of `states`: an array, or a SymPy matrix for fractions and symbols.

        A sweep's axes come first.
        """
        chain, n = self._chain, len(self._states)
        if chain.general:
            name = chain.clock_names[next(iter(chain.general))]
            raise ModelError(f"Clock {name!r} is not exponential, so the model has no generator.")
        if n * n * (chain.size or 1) > 2e8:
            raise ModelError(f"The generator of {n:,} states is too big to write out as a dense array.")
        matrix = np.zeros((n, n, *chain.points), dtype=float if chain.arithmetic == "float" else object)
        for source, target, rate in zip(chain.source, chain.target, chain.weight, strict=True):
            if source != target:
                matrix[source, target] += rate
                matrix[source, source] -= rate
        if chain.arithmetic == "float":
            return np.moveaxis(matrix.reshape(n, n, *self._shape), (0, 1), (-2, -1))
        import sympy

        return sympy.Matrix(matrix.tolist())

    def table(self) -> pandas.DataFrame:
        """The transitions as a table of text."""
        import pandas

        def text(value: Any) -> str:
            if isinstance(value, Mapping):
                return ", ".join(f"{state} ({text(chance)})" for state, chance in value.items())
            if isinstance(value, np.ndarray):
                return f"<array {value.shape}>"
            return f"{value:.6g}" if isinstance(value, float) else str(value)

        paused = self.paused
        frame = pandas.DataFrame(
            [
                (
                    *(str(source), "down" if source in self.down else "up", text(event), text(target)),
                    ", ".join(restart),
                    text(self._speed(source, event, "")),
                    ", ".join(name for name in paused if source in paused[name]),
                )
                for source, event, target, restart in self.transitions
            ],
            columns=["source", "system", "event", "target", "restart", "speed", "paused"],
        )
        return frame.drop(columns=[name for name in frame.columns[4:] if not any(frame[name])])

    def _speed(self, state: Hashable, event: Any, usual: Any = 1) -> Any:
        return self._speeds.get(event, {}).get(state, usual) if isinstance(event, str) else usual

    def _clock_numbers(self, name: Any) -> list[int]:
        if name not in self._chain.clock_names:
            raise unknown("clock", name, self._chain.clock_names)
        return [self._chain.clock_names.index(name)]

    def _find(self, state: Any, where: str = "") -> int:
        return find(self._index, state, where)

    def _select(self, states: Any) -> Indices:
        return select(self._index, states)

    def __repr__(self) -> str:
        sweep = f", sweep {self._shape}" if self._shape else ""
        states = f"{len(self._states)} states ({int(self._chain.down.sum())} down)"
        return f"<Model: {states}, {len(self._rows)} transitions{sweep}>"

    def _repr_png_(self) -> bytes | None:
        from reliabkit.display import diagram_png

        return diagram_png(self)


def _from_rows(
    states: Sequence[Hashable],
    rows: Iterable[Any],
    compiler: Compiler,
    initial: Any,
    down: States,
    paused: Any,
) -> Model:
    """A model whose states, in this order, are known beforehand."""
    for place, state in enumerate(states):
        if compiler.number(state) != place:
            raise ModelError(f"The state {state!r} is named twice.")
    compiler.add(rows)
    model = Model.__new__(Model)
    model._finish(compiler, initial, down, paused)
    return model


def _updated(old: Mapping[str, Any], new: Any) -> Any:
    return old if new is None else {**old, **new} if isinstance(new, Mapping) and new else new


def _is_numeric(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu"

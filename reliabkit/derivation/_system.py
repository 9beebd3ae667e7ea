"""A model as a derivation sees it: indexed states, and moves whose rates are symbols."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from reliabkit.derivation._quadrature import Moment
from reliabkit.derivation._shapes import ONE, product
from reliabkit.derivation._sheet import too_long
from reliabkit.derivation._symbols import Symbols
from reliabkit.derivation._times import HurriedTime, Time
from reliabkit.distributions._inside import moment_formula
from reliabkit.errors import ModelError
from reliabkit.model import Model
from reliabkit.model._inside import chain_of, has_few_states, speed_in
from reliabkit.solvers import graph
from reliabkit.solvers.regenerative.periods import Structure, analyse
from reliabkit.solvers.regenerative.speeds import refuse_changes_of_speed
from reliabkit.solvers.solution import Inapplicable
from reliabkit.solvers.symbolic.formulas import exact
from reliabkit.solvers.ties import Ties

#: The most states of a model that is derived. The five papers' have from 9 to 19.
MOST_STATES = 60
#: The most moves. Each makes a step, and usually several more.
MOST_MOVES = 400
NUMBERED = re.compile("[Ss]?_?([0-9]{1,6})( .*)?")


@dataclass(frozen=True, eq=False)
class Move:
    """One branch of one transition."""

    source: int
    target: int
    #: The clock's number in the chain.
    clock: int
    #: The clock, if it is general.
    time: Time | None
    #: The rate of an exponential clock in this state, and 1 for a general one.
    rate: Expr
    #: The probability of this branch.
    chance: Expr
    #: The number of the transition, which its branches share.
    transition: int
    #: Whether some general clock keeps its age, so that the system doesn't regenerate.
    continues: bool

    @property
    def factor(self) -> Expr:
        """The branch's probability, times the rate."""
        return product(self.chance, self.rate)

    @property
    def changes_nothing(self) -> bool:
        """Whether it leads back to its own state, and every clock goes on."""
        return self.continues and self.source == self.target


class System:
    """The states and moves of a model that has regenerations. A state is its number in the chain."""

    def __init__(self, model: Model, chosen: Mapping[str, str | Symbol]) -> None:
        structure = _structure(model)
        self.model = model
        self.chain = chain_of(model)
        self.symbols = Symbols(model, chosen)
        self.sheet = self.symbols.sheet
        self.down: list[bool] = self.chain.down.tolist()
        #: The number by which each state is written: its own, if all have one.
        self.index = _indices(model)
        self.separator = "," if max(self.index) > 9 else ""
        self.t = self.symbols.t

        self.times = self.symbols.times(list(self.chain.general))
        #: Those that run at another speed somewhere, by the clock and that speed.
        self.hurried: dict[tuple[int, Expr], HurriedTime] = {}
        self.running = {
            state: [self._time_in(state, clock) for clock in sorted(structure.running.get(state, ()))]
            for state in range(len(self.index))
        }
        starts = list(self.chain.initial)
        kinds = [f"a start in state {self.index[state]}" for state in starts]
        chances = self.symbols.chances(list(self.chain.initial.values()), kinds)
        self.initial = dict(zip(starts, chances, strict=True))

        numbers = structure.chain.number.tolist()
        self.all_moves = list(self._moves({numbers[edge] for edge in structure.continuing}))
        #: The moves out of each state, but for those of rate zero and those of states that are never reached.
        self.moves: dict[int, list[Move]] = {state: [] for state in self.running}
        for number in numbers:
            move = self.all_moves[number]
            self.moves[move.source].append(move)
        self._leaving_rates: dict[int, Expr] = {}
        #: The letter for a mean sojourn time.
        self.stay = self.sheet.names.first_free(["mu", "psi", "chi"])
        #: Total rates that a closed form has taken to be equal, since their values are.
        self.equal_rates: dict[Expr, Expr] = {}
        #: Whether a closed form divides by a difference of two rates.
        self.divides_by_differences = False
        #: Whether some move has been left out because another clock is sure to end first.
        self.rules_out_moves = False
        #: The fixed clocks that have been found to be due together with another.
        self.tied: set[Time] = set()
        self._reached = structure.chain
        if not self.symbols.has_numbers:
            self.sheet.explicit = _in_own_terms

    @cached_property
    def ties(self) -> Ties:
        """For a model with symbols: refuses a tie whose order matters.

        It compares probabilities, so each symbol gets an irrational value. Formulas that differ don't agree
        at such a point.
        """
        chain = self._reached
        chances = np.where(chain.is_general, chain.weight, 1)  # The rates play no part in a tie.
        weights = sympy.Tuple(*map(exact, chances))
        unknowns = sorted(weights.atoms(Symbol, AppliedUndef), key=str)
        values = {unknown: 1 / sympy.log(sympy.prime(k + 3)) for k, unknown in enumerate(unknowns)}
        numbers = [float(weight) for weight in weights.xreplace(values)]
        return Ties(replace(chain, weight=numbers))

    def subscript(self, *states: int) -> str:
        """The indices of these states, with commas if any index has two digits."""
        return self.separator.join(str(self.index[state]) for state in states)

    def in_order(self, states: Iterable[int]) -> list[int]:
        """These states, by their indices."""
        return sorted(states, key=self.index.__getitem__)

    def name(self, state: int) -> Symbol:
        """The state as it is written, such as S₂."""
        return Symbol(f"S_{self.index[state]}")

    def leaving_rate(self, state: int) -> Expr:
        """The total rate of the exponential clocks that end a stay."""
        if state not in self._leaving_rates:
            exponential = [move for move in self.moves[state] if move.time is None]
            rates = []
            for _, transition in groupby(exponential, key=lambda move: move.transition):
                branches = list(transition)
                leaving = [move for move in branches if not move.changes_nothing]
                if leaving == branches:  # Their probabilities sum to 1.
                    rates.append(branches[0].rate)
                else:
                    rates += [move.factor for move in leaving]
            self._leaving_rates[state] = sympy.Add(*[rate.doit() for rate in rates])
        return self._leaving_rates[state]

    def _time_in(self, state: int, clock: int) -> Time:
        """A general clock, at the speed that it has in a state."""
        time = self.times[clock]
        speed = exact(speed_in(self.model, self.model.states[state], time.name))
        if speed == 1:
            return time
        if (clock, speed) not in self.hurried:
            self.hurried[clock, speed] = HurriedTime(time, self.symbols.speed(speed), speed)
        return self.hurried[clock, speed]

    def _moves(self, continuing: set[int]) -> Iterator[Move]:
        """A move for each edge of the chain. Its edges are the branches of the transitions, in order."""
        edge = 0
        for row, (source, event, target, _) in enumerate(self.model.transitions):
            branches = list(target.values()) if isinstance(target, Mapping) else [1]
            edges = range(edge, edge + len(branches))
            targets = self.chain.target[edges].tolist()
            origin, clock = int(self.chain.source[edge]), int(self.chain.clock[edge])
            time = self._time_in(origin, clock) if clock in self.times else None
            rate = ONE
            if time is None:
                rate = product(
                    self.symbols.speed(speed_in(self.model, source, event)), self.symbols.rate(event)
                )
            kinds = [f"the branch from state {self.index[origin]} to {self.index[end]}" for end in targets]
            chances = self.symbols.chances(branches, kinds)
            for number, end, chance in zip(edges, targets, chances, strict=True):
                yield Move(origin, end, clock, time, rate, chance, row, continues=number in continuing)
            edge += len(branches)


def _structure(model: Model) -> Structure:
    """The periods between the model's regenerations, or a refusal."""
    if not has_few_states(model):  # It may take minutes to list them.
        raise too_long(f"the model has far more than {MOST_STATES} states")
    if len(model.states) > MOST_STATES:
        raise too_long(f"the model has {len(model.states):,} states, and the limit is {MOST_STATES}")
    moves = len(chain_of(model).source)
    if moves > MOST_MOVES:
        raise too_long(f"the model has {moves:,} moves, and the limit is {MOST_MOVES}")
    if model.shape:
        raise ModelError(
            "derive takes one model, and this is a sweep. Give one value, or a symbol, for each array."
        )
    chain = chain_of(model).without_zeros()
    try:
        refuse_changes_of_speed(graph.trimmed(chain))
        return analyse(replace(chain, speed={}))  # `System` puts the speeds back, as symbols.
    except Inapplicable as reason:
        raise ModelError(
            f"derive needs regenerations, and {reason}. With numbers, steady_state, mtsf and simulate take "
            "this model. If the system really renews that clock there, name it in `restart`."
        ) from None


def _indices(model: Model) -> list[int]:
    """Each state's own number, if all have one, as do 2, "S₂" and "2 good". Or else 0, 1, 2 and so on."""
    names = [unicodedata.normalize("NFKC", str(state)) for state in model.states]
    own = [int(found[1]) for name in names if (found := NUMBERED.fullmatch(name))]
    return own if len(set(own)) == len(names) else list(range(len(names)))


def _in_own_terms(formula: Expr) -> Expr:
    """A formula with each g* replaced by the transform of its own distribution."""
    replaced = {}
    for applied in formula.atoms(AppliedUndef):
        moment = getattr(applied, "_imp_", None)
        if isinstance(moment, Moment):
            name = applied.label.split("^")[0]
            value = moment_formula(moment.time, applied.args[0], moment.power, name)
            replaced[applied] = (-1) ** moment.power * value
    return formula.xreplace(replaced)

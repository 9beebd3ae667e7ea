"""Chooses a symbol for each rate, probability and distribution of a model.

In a model of numbers every such number gets a symbol, so that the derivation holds for any values. A model
with symbols of its own keeps them, and its numbers stay numbers unless the user names them.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol
from sympy.core.function import UndefinedFunction

from reliabkit._values import Value
from reliabkit.derivation._quadrature import Moment
from reliabkit.derivation._shapes import ONE
from reliabkit.derivation._sheet import Group, Line, Names, Sheet, Words, words
from reliabkit.derivation._times import Time, symbols_in
from reliabkit.distributions import Arbitrary, Deterministic, Distribution
from reliabkit.distributions._inside import identity_of, parameters_of
from reliabkit.errors import ModelError
from reliabkit.model import Model
from reliabkit.model._inside import chain_of, clock_names
from reliabkit.solvers.symbolic.formulas import exact

#: What a user may call a rate or a density: a letter or the name of a Greek one, with or without a subscript.
NAME = re.compile(r"[^\W\d_]+(\d*|_[^\W_]+)")
#: A clock with one of these words in its name gets a λ.
FAILURE = re.compile("life|fail", re.IGNORECASE)
RATE_LETTERS = ("alpha", "beta", "gamma", "eta", "kappa", "nu", "rho", "sigma", "omega")
DENSITY_LETTERS = ("g", "h", "f")
#: The letters for time, and for the argument of a transform.
RESERVED = ("t", "s")
SHARED = ", and of others like it"


class Input(NamedTuple):
    """One line of the table of symbols."""

    symbol: Expr
    meaning: Words
    #: Its value, or the distribution of which it is the density. None if it is one of the model's symbols.
    value: Expr | Distribution | None


class Symbols:
    """The symbols of one model's inputs. Each is made when it is first asked for."""

    def __init__(self, model: Model, chosen: Mapping[str, str | Symbol]) -> None:
        self._model = model
        self._chain = chain_of(model)
        self.has_numbers = self._chain.arithmetic != "formula"
        own = _own_symbols(model)
        self._chosen = _checked_choices(model, chosen, own)
        taken = [symbol.name for symbol in (*own, *self._chosen.values())]
        self._letters = _letters_of_transforms(model, Names([*taken, *RESERVED]))
        self._letters |= {clock: symbol.name for clock, symbol in self._chosen.items()}
        self.names = Names([*taken, *self._letters.values()])
        #: Time, the argument of a transform, and the letter for the time of an earlier move.
        self.t = sympy.Dummy(self.names.variable("t", "z", "y"), positive=True)
        self.s = sympy.Dummy(self.names.variable("s", "sigma", "omega"), positive=True)
        self.move_time = self.names.first_free(["u", "zeta"])
        self.sheet = Sheet(self.names)
        #: Steps that give the value of a symbol that we or the user brought in, for a model with symbols.
        self.definitions = Group(words("In the model's own terms,"))
        self.inputs: list[Input] = []
        #: For a model of numbers, each symbol's value. A mean is found along with its transform.
        self.values: dict[Symbol, Expr | Moment] = {}
        self._made: dict[object, Expr] = {}
        self._free_rate_letters: Iterator[str] = filter(self.names.is_free, RATE_LETTERS)

    def rate(self, event: str | Value) -> Expr:
        """The rate of an exponential clock, or a bare rate."""
        if not isinstance(event, str):
            return self._number("r", getattr(event, "rate", event), "a rate")
        if event not in self._made:
            self._made[event] = self._named_rate(event)
        return self._made[event]

    def speed(self, factor: Value) -> Expr:
        """A clock's speed in some state. A whole one, such as a count, stays."""
        if exact(factor).is_Integer:
            return exact(factor)
        return self._number("c", factor, "speed of a clock")

    def chances(self, given: Sequence[Value], kinds: Sequence[str]) -> list[Expr]:
        """The probabilities of a transition's branches, or of the states at time 0, and what each is of."""
        if len(given) == 1:
            return [ONE]
        key = tuple(map(exact, given))
        if not self.has_numbers:
            for chance, kind in zip(key, kinds, strict=True):
                self._explain(chance, words("probability of {}", kind))
            return list(key)
        is_first_pair = len(given) == 2 and self.names.is_free("p") and self.names.is_free("q")
        for place, chance in enumerate(key):
            if (key, place) not in self._made:
                name = self.names.take("pq"[place]) if is_first_pair else self.names.numbered("b")
                self._made[key, place] = self._input(name, chance, words("probability of {}", kinds[place]))
            else:
                self._share(self._made[key, place])
        return [self._made[key, place] for place in range(len(key))]

    def times(self, clocks: Sequence[int]) -> dict[int, Time]:
        """These general clocks, by their numbers."""
        unnamed = [clock for clock in clocks if self._chain.clock_names[clock] not in self._letters]
        free = [letter for letter in DENSITY_LETTERS if self.names.is_free(letter)]
        for place, clock in enumerate(unnamed):
            letter = self.names.take(free[place]) if len(unnamed) <= len(free) else self.names.numbered("g")
            self._letters[self._chain.clock_names[clock]] = letter
        return {clock: self._time(clock) for clock in clocks}

    def weibull(self, times: Sequence[Time]) -> tuple[Expr, dict[Time, Expr]]:
        """The k, and each θ, of Weibull times of one shape, whose survival functions are exp(-θ t^k)."""
        shape = exact(parameters_of(times[0].distribution)["shape"])
        if ("shape", shape) not in self._made:
            self._made["shape", shape] = self._short("k", shape, words("shape of Weibull times"))
        k = self._made["shape", shape]
        for time in times:
            if time not in self._made:
                rate = exact(parameters_of(time.distribution)["scale"]) ** -shape
                name = f"theta_{time.letter.split('_')[-1]}"
                self._made[time] = self._short(name, rate, [])
                t = self.t
                law = sympy.Eq(time.survival(t), sympy.exp(-self._made[time] * t**k), evaluate=False)
                given = self.inputs.pop()._replace(meaning=words("rate in {}", law))
                after_density = 1 + [other.symbol for other in self.inputs].index(time.density(t))
                self.inputs.insert(after_density, given)
        return k, {time: self._made[time] for time in times}

    def _time(self, clock: int) -> Time:
        name = self._chain.clock_names[clock]
        distribution = self._chain.general[clock]
        letter = self._letters[name]
        order = self._chain.precedence
        rank = order.index(clock) if clock in order else len(order) + clock
        key = ("mean", letter)  # Alike clocks may share a letter.
        place = len(self.inputs)
        if key not in self._made:
            self._made[key] = self._mean(name, letter, distribution)
        time = Time(name, letter, distribution, self._made[key], rank)
        described = None if isinstance(distribution, Arbitrary) else distribution
        self.inputs.insert(place, Input(time.density(self.t), words("density of “{}”", name), described))
        return time

    def _mean(self, name: str, letter: str, distribution: Distribution) -> Expr:
        subscript = letter.removeprefix("g_").replace("_", "")
        if isinstance(distribution, Deterministic):
            return self._short(f"tau_{subscript}", exact(distribution.value), words("length of “{}”", name))
        meaning = words("mean of “{}”", name)
        if not self.has_numbers:
            return self._short(f"m_{subscript}", sympy.sympify(distribution.mean), meaning)
        mean = self._input(self.names.take(f"m_{subscript}"), sympy.Float(float(distribution.mean)), meaning)
        self.values[mean] = Moment(distribution, power=1)
        return mean

    def _named_rate(self, clock: str) -> Expr:
        rate = exact(self._model.clocks[clock])
        meaning = words("rate of “{}”", clock)
        if clock in self._chosen:
            symbol = self._chosen[clock]
            if symbol not in self._made:  # Alike clocks may share a symbol.
                self._made[symbol] = self._input(symbol, rate, meaning)
            return symbol
        if not self.has_numbers:
            self.inputs.append(Input(rate, meaning, None))
            return rate
        return self._input(self._letter_for_rate(clock), rate, meaning)

    def _letter_for_rate(self, clock: str) -> str:
        if not FAILURE.search(clock):
            letter = next(self._free_rate_letters, None)
            return self.names.take(letter) if letter else self.names.numbered("r")
        exponential = [
            name for name, time in self._model.clocks.items() if not isinstance(time, Distribution)
        ]
        failures = [name for name in exponential if FAILURE.search(name)]
        if len(failures) == 1 and self.names.is_free("lambda"):
            return self.names.take("lambda")
        own_number = "lambda_" + clock.split()[-1]  # as for "failure 0"
        if re.fullmatch("lambda_[0-9]+", own_number) and self.names.is_free(own_number):
            return self.names.take(own_number)
        return self.names.numbered("lambda")

    def _number(self, letter: str, value: Value, meaning: str) -> Expr:
        """A number that has no name. All that are equal, and of one kind, get one symbol."""
        number = exact(value)
        if not self.has_numbers:
            self._explain(number, words(meaning))
            return number
        if (letter, number) not in self._made:
            self._made[letter, number] = self._input(self.names.numbered(letter), number, words(meaning))
        return self._made[letter, number]

    def _explain(self, formula: Expr, meaning: Words) -> None:
        """List a formula of the model's own in the table, if it has a symbol that the table doesn't."""
        listed = symbols_in([given.symbol for given in self.inputs])
        if not formula.free_symbols <= set(listed):
            self.inputs.append(Input(formula, meaning, None))

    def _share(self, symbol: Expr) -> None:
        """Say in the table that the symbol of a branch's probability serves other branches too."""
        place = [given.symbol for given in self.inputs].index(symbol)
        given = self.inputs[place]
        if given.meaning[-1] != SHARED:
            self.inputs[place] = given._replace(meaning=[*given.meaning, SHARED])

    def _short(self, name: str, value: Expr, meaning: Words) -> Expr:
        """A symbol for a value, unless the value is one of the model's own symbols."""
        if value.is_Symbol:
            self.inputs.append(Input(value, meaning, None))
            return value
        return self._input(self.names.take(name), value, meaning)

    def _input(self, name: str | Symbol, value: Expr, meaning: Words) -> Symbol:
        symbol = Symbol(name, positive=True) if isinstance(name, str) else name
        if self.has_numbers:
            self.values[symbol] = value
            self.inputs.append(Input(symbol, meaning, value))
        else:
            self.definitions.add(Line(symbol, (value,), value))
            self.inputs.append(Input(symbol, meaning, None))
        return symbol


def _own_symbols(model: Model) -> list[Symbol]:
    """The symbols that the model was built with."""
    chain = chain_of(model)
    values = [*chain.weight, *chain.initial.values()]
    for time in chain.general.values():
        values += parameters_of(time).values()
        if isinstance(time, Arbitrary):
            values.append(time.transform(sympy.Dummy(positive=True)))
    return [symbol for symbol in symbols_in(values) if not symbol.is_Dummy]


def _letters_of_transforms(model: Model, names: Names) -> dict[str, str]:
    """The letter g of each arbitrary time whose transform is a SymPy function called g, g^* or g_star."""
    letters = {}
    for name, time in model.clocks.items():
        if isinstance(time, Arbitrary) and isinstance(time.transform, UndefinedFunction):
            letter = re.sub(r"\^?\{?\*\}?$|_?star$", "", time.transform.__name__)
            letter = letter[:1].lower() + letter[1:]
            if NAME.fullmatch(letter) and names.is_free(letter):
                letters[name] = letter
    is_ambiguous = len(set(letters.values())) < len({model.clocks[name].transform for name in letters})
    return {} if is_ambiguous else letters


def _checked_choices(
    model: Model, chosen: Mapping[str, str | Symbol], own: Sequence[Symbol]
) -> dict[str, Symbol]:
    """The symbol that the user chose for each clock."""
    by_clock: dict[str, Symbol] = {}
    for given, name in chosen.items():
        symbol = _as_symbol(given, name)
        for clock in clock_names(model, given):
            time = model.clocks[clock]
            if isinstance(time, Symbol) and time.name == symbol.name:
                continue
            if isinstance(time, Distribution) and not symbol.name[0].islower():
                raise ModelError(
                    f"The symbol for {given!r} is {symbol.name!r}. It names the density, so give a small "
                    "letter: its capital will be the distribution function."
                )
            if not Names(other.name for other in own).is_free(symbol.name):
                raise ModelError(f"The symbol {symbol.name!r}, for {given!r}, is one of the model's own.")
            for other, taken in by_clock.items():
                is_alike = _are_alike(model.clocks[other], time)
                if not Names([taken.name]).is_free(symbol.name) and not is_alike:
                    raise ModelError(
                        f"The clocks {other!r} and {clock!r} have different times, "
                        f"so they can't share the symbol {symbol.name!r}."
                    )
            by_clock[clock] = symbol
    return by_clock


def _as_symbol(clock: str, name: object) -> Symbol:
    if isinstance(name, str):
        name = Symbol(name.removeprefix("\\").replace("{", "").replace("}", ""), positive=True)
    if not isinstance(name, Symbol) or not NAME.fullmatch(name.name):
        raise ModelError(
            f"The symbol for {clock!r} is {str(name)!r}. Give a letter or the name of a Greek one, "
            "with or without a subscript, such as 'g', 'lambda' or 'r_1'."
        )
    if name.name in RESERVED:
        raise ModelError(f"The symbol for {clock!r} can't be {name.name!r}: t and s are the variables.")
    return name


def _are_alike(one: Distribution | Value, other: Distribution | Value) -> bool:
    if isinstance(one, Distribution) and isinstance(other, Distribution):
        return identity_of(one) == identity_of(other)
    return bool(one == other)

"""Units, and the functions that put them into blocks."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterator
from copy import copy
from typing import Literal

import numpy as np

from reliabkit._values import Value, checked, is_symbolic, shape_of, whole
from reliabkit.distributions import Distribution, Exponential
from reliabkit.distributions._inside import parameters_of
from reliabkit.distributions._outside import as_distribution
from reliabkit.errors import ModelError
from reliabkit.model._model import Model
from reliabkit.model.blocks._block import Block

#: What a unit has a clock for. The words end the clocks' names.
Activity = Literal["life", "repair", "standby"]

#: A bare failure rate is plainly meant as a mean if it is at least this large, and the unit would be down for
#: this many times as long as it is up. With no repair to compare it with, it must be larger.
LARGE_RATE, MOSTLY_DOWN, HUGE_RATE = 10, 2, 1000


class Unit(Block):
    """A component that fails, and may be repaired to be as good as new.

    Say how it fails with one of `mttf`, `life`, `failure_probability` and `model`.

    Parameters
    ----------
    name
        Its clocks are called ``"<name> life"`` and ``"<name> repair"``, and as a spare ``"<name> standby"``.
    mttf, mttr
        The mean time to failure and the mean time to repair, if those times are exponential.
    life, repair
        A distribution, or a bare number, which is a **rate**: ``repair=8`` is a mean of 1/8. With no
        `repair` or `mttr`, the unit stays failed.
    failure_probability
        The chance that it is down, from time 0 for ever, as for a basic event of a fault tree.
    model
        Any `Model`, such as one from `assemble`. The unit is up and down as that is, and has its own
        repairers. Its clocks are called ``"<name> <clock>"``.
    count
        It stands for this many alike units in its block.
    standby_rate
        Its failure rate while it waits as a spare. A spare's `life` doesn't run.
    start_probability
        The chance that it starts when it is called on as a spare. If it doesn't, it has failed.

    Examples
    --------
    >>> Unit("pump", mttf=4380, mttr=8, count=2)
    Unit('pump', mttf=4380, mttr=8, count=2)
    >>> Unit("pump", life=0.001, repair=8)
    Unit('pump', mttf=1000, mttr=0.125)
    """

    def __init__(
        self,
        name: str,
        *,
        life: Value = None,
        repair: Value = None,
        count: int = 1,
        standby_rate: Value = 0,
        mttf: Value = None,
        mttr: Value = None,
        failure_probability: Value = None,
        start_probability: Value = 1,
        model: Model | None = None,
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"A unit's name must be some text, and {name!r} is not.")
        self.name = name
        self._check_choice(life, mttf, failure_probability, model, repair, mttr)
        self.count = whole(count, f"The count of {name!r}", 1)
        mttf, mttr = self._mean("mttf", mttf), self._mean("mttr", mttr)
        #: Each is a rate, a distribution that is not exponential, or None.
        self.life = self._time("life", life) if mttf is None else 1 / mttf
        self.repair = self._time("repair", repair) if mttr is None else 1 / mttr
        self.standby_rate = checked(standby_rate, f"The standby_rate of {name!r}")
        self.start_probability = self._chance("start_probability", start_probability)
        self.failure_probability = self._chance("failure_probability", failure_probability)
        self.model = self._model(model)
        #: What was passed, by which two distributions from another library are told apart.
        self._given = {"life": life, "repair": repair}
        #: The means that were given. A whole number has an exact rate beside fractions and symbols.
        self._means = {"life": mttf, "repair": mttr}
        self._stand_as_block()
        if isinstance(life, int | float | np.ndarray | list):
            self._warn_of_means()

    def _stand_as_block(self) -> None:
        """By itself, a unit is a block that needs all of its `count`."""
        self.kind, self.parts, self.hand_back = "unit", (), False
        self.size = self.needed = self.count
        self._units = {self.name: self}
        self._digest = hash(self.name)

    def _check_choice(
        self, life: Value, mttf: Value, failure_probability: Value, model: object, repair: Value, mttr: Value
    ) -> None:
        ways = {"mttf": mttf, "life": life, "failure_probability": failure_probability, "model": model}
        given = [way for way, value in ways.items() if value is not None]
        if len(given) != 1:
            has = " and ".join(given) or "none"
            raise ModelError(f"The unit {self.name!r} needs just one of {', '.join(ways)}, and has {has}.")
        if repair is not None and mttr is not None:
            raise ModelError(f"The unit {self.name!r} has both repair and mttr. Give one of them.")
        if (repair is not None or mttr is not None) and given[0] in ("failure_probability", "model"):
            raise ModelError(f"The unit {self.name!r} has a {given[0]}, so it takes no repair or mttr.")

    def _time(self, word: str, value: Value) -> Value:
        return None if value is None else rate_or_distribution(value, f"The {word} of {self.name!r}")

    def _mean(self, word: str, mean: Value) -> Value:
        if mean is None:
            return None
        if isinstance(mean, Distribution):
            other = "life" if word == "mttf" else "repair"
            raise ModelError(
                f"The {word} of {self.name!r} must be a number. Give a distribution as {other}=."
            )
        return checked(mean, f"The {word} of {self.name!r}", "positive")

    def _chance(self, word: str, value: Value) -> Value:
        if value is None and word == "failure_probability":
            return None
        if type(value) is int and value == 1:
            return value
        chance = checked(value, f"The {word} of {self.name!r}")
        if is_symbolic(chance):
            above_one = (chance - 1).is_positive
        else:
            above_one = (chance > 1).any() if shape_of(chance) else chance > 1
        if above_one:
            raise ModelError(f"The {word} of {self.name!r} is {value!r:.80}: it must be from 0 to 1.")
        return chance

    def _model(self, model: object) -> Model | None:
        if model is None or isinstance(model, Model):
            return model
        hint = " Write model=assemble(block)." if isinstance(model, Block) else ""
        raise ModelError(f"The model of {self.name!r} must be a Model, not {model!r:.80}.{hint}")

    def _warn_of_means(self) -> None:
        if not np.size(self.life) or np.min(self.life) < LARGE_RATE:
            return
        is_bare = not isinstance(self.repair, Distribution)
        repair = self.repair if is_bare else 1 / self.repair.mean
        if is_symbolic(repair):
            return
        least = HUGE_RATE if repair is None else MOSTLY_DOWN * np.max(repair)
        if np.min(self.life) >= least:
            warnings.warn(
                f"The unit {self.name!r} fails {np.min(self.life):g} times per unit of time, because a bare "
                "number for life or repair is a rate. For mean times, write mttf= and mttr=. If the rate is "
                "meant, write life=Exponential(rate=...).",
                stacklevel=3,
            )

    def _time_of(self, activity: Activity) -> Value:
        """The rate or the distribution of one of its clocks."""
        return self.standby_rate if activity == "standby" else getattr(self, activity)

    def _changed(self, **changes: Value) -> Unit:
        """A copy with other values of some attributes."""
        changed = copy(self)
        vars(changed).pop("_gates", None)
        changed._given, changed._means = dict(self._given), dict(self._means)
        for attribute, value in changes.items():
            if attribute in ("life", "repair"):
                changed._given[attribute], changed._means[attribute] = value, None
                value = changed._time(attribute, value)
            elif attribute == "standby_rate":
                value = checked(value, f"The standby_rate of {self.name!r}")
            setattr(changed, attribute, value)
        changed._stand_as_block()
        return changed

    def _labels(self) -> list[str]:
        """The name of each of its `count`."""
        return [self.name] if self.count == 1 else [f"{self.name} {k + 1}" for k in range(self.count)]

    def _kind(self) -> Hashable:
        """The same for units that behave alike, whatever their names and counts."""
        times = tuple(_key(getattr(self, word), given) for word, given in self._given.items())
        numbers = self.standby_rate, self.start_probability, self.failure_probability
        return times, tuple(map(_key, numbers)), id(self.model)

    def _is_like(self, other: Unit) -> bool:
        return self.count == other.count and self._kind() == other._kind()

    def _words(self) -> Iterator[str]:
        yield self.name if self.count == 1 else f"{self.name} ×{self.count}"

    def __repr__(self) -> str:
        shown = [repr(self.name)]
        for word, mean in ("life", "mttf"), ("repair", "mttr"):
            time = getattr(self, word)
            if time is None:
                continue
            if isinstance(time, Distribution) or np.any(time == 0):
                shown.append(f"{word}={time!r}")
            else:
                shown.append(f"{mean}={_number(1 / time)}")
        usual = {
            "failure_probability": None,
            "model": None,
            "count": 1,
            "standby_rate": 0,
            "start_probability": 1,
        }
        for word, value in usual.items():
            if _key(getattr(self, word)) != value:
                shown.append(f"{word}={getattr(self, word)!r}")
        return f"Unit({', '.join(shown)})"


def rate_or_distribution(value: Value, what: str) -> Value:
    """A distribution that is not exponential, or else a checked rate."""
    time = None if isinstance(value, float) else as_distribution(value, what)
    if time is None:
        return checked(value, what)
    if isinstance(time, Exponential):
        return time.rate
    checked(time.mean, f"{what} has a mean that", "positive")
    return time


def _number(value: Value) -> str:
    return f"{value:.12g}" if isinstance(value, float) else repr(value)


def _key(value: Value, given: object = None) -> Hashable:
    """Something that can be compared and hashed, for a number, an array or a distribution."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if not isinstance(value, Distribution):
        return value if isinstance(value, Hashable) else id(value)
    parameters = parameters_of(value)
    if not parameters:
        return id(given)
    return id(type(value)), repr(value), tuple(map(_key, parameters.values()))


def series(*blocks: Block) -> Block:
    """A block that needs all of these."""
    return Block("series", None, blocks)


def parallel(*blocks: Block) -> Block:
    """A block that needs any one of these. None waits as a spare."""
    return Block("parallel", 1, blocks)


def k_of_n(k: int, *blocks: Block) -> Block:
    """A block that needs any `k` of these. None waits as a spare."""
    return Block("k_of_n", whole(k, "k", 1), blocks)


def standby(*units: Unit, needed: int = 1, hand_back: bool = False) -> Block:
    """A block in which the first `needed` units work, and the rest wait as spares.

    A spare takes over at once, the first in this order that is good and starts. A repaired unit joins the
    spares. With `hand_back` it is called on at once if a later unit is working, which then waits, and keeps
    its age. So the first `needed` good units always work.
    """
    if not isinstance(hand_back, bool | np.bool_):
        raise ModelError(f"hand_back is {hand_back!r:.80}: it must be True or False.")
    block = Block("standby", whole(needed, "needed", 1), units, bool(hand_back))
    for unit in units:
        if unit.model is not None:
            raise ModelError(
                f"The unit {unit.name!r} is a model, which runs by itself, so it can't wait in standby(). "
                "Use parallel() or k_of_n(), or put the standby inside the model."
            )
    return block

"""What the solvers, the measures and the display need to know about a model, beyond its public methods.

With the `Chain` of `_chain.py`, this is the one way in for other folders. None of it is part of the public
interface.
"""

from __future__ import annotations

from collections.abc import Hashable

from reliabkit._values import Indices, Value
from reliabkit.errors import ModelError
from reliabkit.model._blocks import Block
from reliabkit.model._chain import Chain
from reliabkit.model._model import Model
from reliabkit.model._states import States


def chain_of(model: Model) -> Chain:
    """The model with numbered states, as the solvers read it; or an error, if this is no model."""
    if not isinstance(model, Model):
        hint = " Pass it to assemble first." if isinstance(model, Block) else ""
        raise ModelError(f"Expected a reliabkit.Model, and got {type(model).__name__}.{hint}")
    return model._chain


def state_number(model: Model, state: Hashable) -> int:
    """A state's number in the chain."""
    return model._find(state)


def state_numbers(model: Model, states: States) -> Indices:
    """The numbers of a set or a list of states, or of those for which a predicate holds."""
    return model._select(states)


def clock_numbers(model: Model, name: str) -> list[int]:
    """The number of a clock, or those of all the clocks of alike units that the name stands for."""
    return model._clock_numbers(name)


def speed_in(model: Model, state: Hashable, event: object, usual: Value = 1) -> Value:
    """How many times as fast as usual an event's clock runs in a state, or `usual` if that was not given."""
    return model._speed(state, event, usual)

"""A repairable system, described once as states and competing clocks."""

from reliabkit.model._explore import explore
from reliabkit.model._model import Model, Transition
from reliabkit.model._states import States
from reliabkit.model.blocks._assembly import assemble
from reliabkit.model.blocks._block import Block
from reliabkit.model.blocks._unit import Unit, k_of_n, parallel, series, standby

__all__ = [
    "Block",
    "Model",
    "States",
    "Transition",
    "Unit",
    "assemble",
    "explore",
    "k_of_n",
    "parallel",
    "series",
    "standby",
]

"""The geometry of a state diagram: what each part says, how large it is, and where it goes.

Lengths are pixels on the page, at 100 to the inch, with y upwards. A *half* is half a width and half a
height.
"""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from reliabkit.display._labels import Labels, arrow_labels, measure, pause_label, state_label
from reliabkit.display._placement import place
from reliabkit.display._routing import Arrow, Nodes, place_labels, route
from reliabkit.errors import ModelError, unknown
from reliabkit.model import Model
from reliabkit.model._inside import chain_of

__all__ = ["ARROW_FONT", "STATE_FONT", "Drawing", "Positions", "StateLabels", "arrange"]

Positions: TypeAlias = Mapping[Any, tuple[float, float]]
StateLabels: TypeAlias = Labels | Callable[[Any], object]

STATE_FONT = 14.0
ARROW_FONT = 13.0
_PAGE_WIDTH = 740
_MAX_SIDE = 4000
_MAX_STATES = 40
_MAX_ARROWS = 120
#: The factors in x and y by which a crowded diagram is stretched, in turn.
_STRETCHES = ((1, 1), (1, 1.25), (1.12, 1.4), (1.3, 1.55), (1.6, 1.8), (2.1, 2.3))
#: Only so many of them are tried if the one fault is a label that touches another arrow.
_TRIES_FOR_TOUCHING = 3


@dataclass(frozen=True)
class Drawing:
    """All that is to be drawn. The last arrows mark the initial states, and have no labels."""

    nodes: Nodes
    names: list[str]
    down: list[bool]
    arrows: list[Arrow]
    curves: np.ndarray
    labels: list[str]
    label_centres: np.ndarray
    label_halves: np.ndarray
    #: How many arrows and labels run into a state or a label, and how many labels touch another arrow.
    overlaps: int
    touching: int


def arrange(
    model: Model, positions: Positions | None, labels: StateLabels, event_labels: Labels, rates: bool
) -> Drawing:
    """Lay a model out. The arguments are those of `diagram`."""
    states = list(model.states)
    _check_count("has", len(states), "states", _MAX_STATES)
    texts = arrow_labels(model, event_labels, rates)
    _check_count("needs", len(texts), "arrows", _MAX_ARROWS)
    if callable(labels):
        labels = {state: labels(state) for state in states}
    _check_keys("labels", labels, states, "state")
    _check_keys("event_labels", event_labels, [*model.clocks, *texts], "event")

    number = {state: i for i, state in enumerate(states)}
    pairs = [(number[source], number[target]) for source, target in texts]
    initial = list(chain_of(model).initial)
    arrows = [Arrow(*pair) for pair in pairs] + [Arrow(None, state) for state in initial]
    names = [state_label(state, labels) + pause_label(state, model, event_labels) for state in states]
    down = [state in model.down for state in states]
    halves, radii = _outlines(names, down)
    arrow_texts = list(texts.values())
    sizes = np.array([measure(text, ARROW_FONT) if text else (0, 0) for text in arrow_texts]).reshape(-1, 2)
    label_halves = np.where(sizes > 0, sizes / 2 + [2, 0], 0)

    room = _Room(halves, sizes)
    if positions is None:
        links = sorted((min(pair), max(pair)) for pair in pairs if pair[0] != pair[1])
        cells = place(len(states), tuple(links), min(initial), room.columns)
        grid = np.array(cells) * [1.0, -1.0]  # Rows count downwards.
    else:
        grid = _given_grid(positions, states)
    centres = room.spread(grid)

    attempts = []
    for tries, stretch in enumerate(_STRETCHES, start=1):
        nodes = Nodes(centres * stretch, halves, radii)
        curves, blocked = route(nodes, arrows)
        label_centres, covering, touching = place_labels(nodes, curves, label_halves)
        overlaps = blocked + covering
        attempts.append(
            Drawing(
                nodes,
                names,
                down,
                arrows,
                curves,
                arrow_texts,
                label_centres,
                label_halves,
                overlaps,
                touching,
            )
        )
        if not overlaps and (not touching or tries >= _TRIES_FOR_TOUCHING):
            break
    return min(attempts, key=lambda drawing: (drawing.overlaps, drawing.touching))


class _Room:
    """The spacing of the states: enough for a typical label, and then as much more as the page allows."""

    def __init__(self, state_halves: np.ndarray, label_sizes: np.ndarray) -> None:
        state = 2 * state_halves.max(axis=0)
        label = np.quantile(label_sizes, 0.85, axis=0) if len(label_sizes) else np.zeros(2)
        self.state_width = state[0]
        #: The least distances between the centres of neighbours.
        self.least_across, self.least_down = state + np.maximum(label + [32, 44], [34, 58])
        #: The width from the centre of the first column to that of the last.
        self.width = _PAGE_WIDTH - self.state_width - 20 - label[0] / 2
        gaps = self.width // max(self.least_across, 105)
        self.columns = int(np.clip(gaps + 1, 3, 7))

    def spread(self, grid: np.ndarray) -> np.ndarray:
        """The centres of the states, from their places in units of the spacing."""
        gaps = max(np.ptp(grid[:, 0]), 1)
        across = np.clip(self.width / gaps, self.state_width + 26, self.least_across + 70)
        in_proportion = 0.68 * across if across < 170 else 115
        spacing = np.array([across, max(self.least_down, in_proportion)])
        if (np.ptp(grid, axis=0) * spacing).max() > _MAX_SIDE:
            raise ModelError(
                "The diagram would be too large: some states are too close, compared with the rest."
            )
        return grid * spacing


def _check_count(verb: str, count: int, things: str, most: int) -> None:
    if count > most:
        raise ModelError(
            f"The model {verb} {count:,} {things}, and a diagram holds {most}. "
            "Draw a smaller case of the system, or list this one with model.table()."
        )


def _check_keys(argument: str, given: Collection[Hashable], known: Collection[Hashable], kind: str) -> None:
    for name in given:
        if name not in known:
            raise unknown(kind, name, known, f"in `{argument}`")


def _given_grid(positions: Positions, states: list[Hashable]) -> np.ndarray:
    _check_keys("positions", positions, states, "state")
    taken: dict[tuple[float, float], Hashable] = {}
    for state in states:
        try:
            x, y = map(float, positions[state])
        except (KeyError, TypeError, ValueError):
            x = y = np.nan
        if not np.isfinite([x, y]).all():
            raise ModelError(f"positions needs a finite (x, y) for state {state!r}.")
        if (x, y) in taken:
            raise ModelError(f"positions puts states {taken[x, y]!r} and {state!r} in the same place.")
        taken[x, y] = state
    grid = np.array(list(taken))
    if len(states) == 1:
        return grid
    # One unit is the distance between the closest states.
    apart = np.abs(grid[:, None] - grid).max(axis=-1)
    return grid / apart[apart > 0].min()


def _outlines(names: list[str], down: list[bool]) -> tuple[np.ndarray, np.ndarray]:
    """Each state's half and the radius of its corners. All have room for the longest name."""
    width, height = np.max([measure(name, STATE_FONT) for name in names], axis=0)
    margin = 7 if height < 20 else 13  # A name of several lines reaches into the corners.
    half_height = max(18, height / 2 + 7)
    half_width = max(half_height, width / 2 + margin)
    inset = np.where(down, 1.5, 0)  # A square looks larger than a circle of the same width.
    halves = np.array([half_width, half_height]) - inset[:, None]
    return halves, np.where(down, 0, min(half_height, 26))

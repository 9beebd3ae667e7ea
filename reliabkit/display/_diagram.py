"""State diagrams, drawn from a model with Matplotlib alone."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Polygon

from reliabkit.display._figures import png, publish_figure
from reliabkit.display._labels import FONT, arrow_labels, measure, pause_label, state_label
from reliabkit.display._placement import place
from reliabkit.display._routing import Nodes, place_labels, route
from reliabkit.errors import ModelError, unknown
from reliabkit.model._inside import chain_of

if TYPE_CHECKING:
    from reliabkit.model import Model

__all__ = ["diagram", "diagram_png"]

# Lengths are pixels on the page, at 100 to the inch.
_WIDTH = 740
_STATE_FONT, _ARROW_FONT = 14.0, 13.0
_MAX_STATES, _MAX_ARROWS = 40, 120
_INK = "#444444"
_UP = {"facecolor": "#e3f0f9", "edgecolor": "#0072b2", "linewidth": 1.2}
_DOWN = {"facecolor": "#fbe3d3", "edgecolor": "#c44e00", "linewidth": 1.7}


class _Diagram(Figure):
    """A figure that is fingerprinted by what it says, and shown only once if it ends a cell."""

    content: Any = None

    def _ipython_display_(self) -> None:
        publish_figure(self, "State diagram")
        plt.close(self)


@dataclass(frozen=True)
class _Drawing:
    nodes: Nodes
    names: list[str]
    down: list[bool]
    arrows: list[tuple[int | None, int]]  # The last ones mark the initial states.
    curves: np.ndarray
    labels: list[str]
    label_centres: np.ndarray
    label_halves: np.ndarray
    overlaps: int


def diagram(
    model: Model,
    *,
    positions: Mapping[Any, tuple[float, float]] | None = None,
    labels: Mapping[Any, Any] | Callable[[Any], Any] | None = None,
    event_labels: Mapping[Any, Any] | None = None,
    rates: bool = False,
    key: bool = True,
) -> Figure:
    """Draw a model's states and transitions.

    Up states are round and down states square, and a short arrow from a dot marks an initial state.
    An arrow carries its clock's name or its rate, any speed after a ×, and a branch its probability in
    brackets. A state lists the clocks that are paused in it. A swept rate is shown as its range.
    Strings stay text; a SymPy expression is set as mathematics.

    Parameters
    ----------
    model : Model
        With at most 40 states and 120 arrows.
    positions : dict, optional
        An (x, y) for every state, with y upwards. Each axis is stretched to suit the labels. By default
        the states are placed automatically, in the same way every time.
    labels : dict or function, optional
        What to write in a state, in place of its name.
    event_labels : dict, optional
        What to write for a clock, by its name, or on one arrow, by its (source, target).
    rates : bool
        Whether to write the rates of exponential clocks in place of their names.
    key : bool
        Whether to explain the shapes under the diagram.

    Returns
    -------
    Figure
        It is pyplot's current figure, ready for `show` or ``savefig``.

    Examples
    --------
    >>> import reliabkit as rk
    >>> model = rk.Model([("works", 0.1, "failed"), ("failed", 2, "works")], initial="works", down={"failed"})
    >>> figure = diagram(model, key=False)
    >>> [text.get_text() for text in figure.axes[0].texts]
    ['works', 'failed', '0.1', '2']
    >>> plt.close(figure)
    """
    drawing = _arrange(model, positions, labels or {}, event_labels or {}, rates)
    if drawing.overlaps:
        warnings.warn(
            "The diagram is too crowded to draw cleanly. Try other positions or shorter labels.", stacklevel=2
        )
    return _draw(plt.figure(FigureClass=_Diagram), drawing, key)


def diagram_png(model: Model) -> bytes | None:
    """Return a model's diagram as a PNG, or None if it has over 25 states or is too crowded to read.

    This is how a model shows itself in Jupyter. It leaves pyplot's figures alone.

    Examples
    --------
    >>> import reliabkit as rk
    >>> diagram_png(rk.Model([(0, 0.1, 1), (1, 2.0, 0)], initial=0, down={1}))[1:4]
    b'PNG'
    """
    if len(model.states) > 25 or len(model.transitions) > 75:
        return None
    try:
        drawing = _arrange(model, None, {}, {}, False)
    except ModelError:
        return None
    return None if drawing.overlaps else png(_draw(_Diagram(), drawing, True), sharpness=1)[0]


def _check_keys(argument: str, given: Collection[Any], known: Collection[Any], kind: str) -> None:
    for name in given:
        if name not in known:
            raise unknown(kind, name, known, f"in `{argument}`")


def _given_grid(positions: Mapping[Any, Any], states: list[Hashable]) -> np.ndarray:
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
    # One unit is the distance between the closest states.
    apart = np.abs(grid[:, None] - grid).max(axis=-1)
    return grid / apart[apart > 0].min() if len(states) > 1 else grid


def _outlines(names: list[str], down: list[bool]) -> tuple[np.ndarray, np.ndarray]:
    """Size the states alike, with room for the longest name."""
    width, height = np.max([measure(name, _STATE_FONT) for name in names], axis=0)
    half_height = max(18, height / 2 + 7)
    half_width = max(half_height, width / 2 + (7 if height < 20 else 13))
    square = np.array(down)
    return np.array([half_width, half_height]) - 1.5 * square[:, None], np.where(
        square, 0, min(half_height, 26)
    )


def _arrange(
    model: Model,
    positions: Mapping[Any, Any] | None,
    labels: Mapping[Any, Any] | Callable[[Any], Any],
    event_labels: Mapping[Any, Any],
    rates: bool,
) -> _Drawing:
    states = list(model.states)
    too_big = "Draw a smaller case of the system, or list this one with model.table()."
    if len(states) > _MAX_STATES:
        raise ModelError(
            f"The model has {len(states):,} states, and a diagram holds {_MAX_STATES}. {too_big}"
        )
    texts = arrow_labels(model, event_labels, rates)
    if len(texts) > _MAX_ARROWS:
        raise ModelError(
            f"The model needs {len(texts):,} arrows, and a diagram holds {_MAX_ARROWS}. {too_big}"
        )
    labels = {state: labels(state) for state in states} if callable(labels) else labels
    _check_keys("labels", labels, states, "state")
    _check_keys("event_labels", event_labels, [*model.clocks, *texts], "event")

    number = {state: i for i, state in enumerate(states)}
    pairs = [(number[source], number[target]) for source, target in texts]
    arrows: list[tuple[int | None, int]] = [*pairs, *((None, start) for start in chain_of(model).initial)]
    names = [state_label(state, labels) + pause_label(state, model, event_labels) for state in states]
    down = [state in model.down for state in states]
    halves, radii = _outlines(names, down)
    sizes = np.array([measure(text, _ARROW_FONT) if text else (0, 0) for text in texts.values()]).reshape(
        -1, 2
    )
    label_halves = np.where(sizes > 0, sizes / 2 + [2, 0], 0)

    # The least spacing that leaves room for a typical label, and then as much more as the page allows.
    node, typical = 2 * halves.max(axis=0), np.quantile(sizes, 0.85, axis=0) if len(sizes) else np.zeros(2)
    least = node + np.maximum(typical + [32, 44], [34, 58])
    room = _WIDTH - node[0] - 20 - typical[0] / 2
    if positions is None:
        links = tuple(sorted((min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]))
        columns = int(np.clip(room // max(least[0], 105) + 1, 3, 7))
        grid = np.array(place(len(states), links, min(chain_of(model).initial), columns)) * [1.0, -1.0]
    else:
        grid = _given_grid(positions, states)
    across = np.clip(room / max(np.ptp(grid[:, 0]), 1), node[0] + 26, least[0] + 70)
    spacing = np.array([across, max(least[1], 0.68 * across if across < 170 else 115)])
    if (np.ptp(grid, axis=0) * spacing).max() > 4000:
        raise ModelError("The diagram would be too large: some states are too close, compared with the rest.")

    attempts = []
    for stretch in ((1, 1), (1, 1.25), (1.12, 1.4), (1.3, 1.55), (1.6, 1.8), (2.1, 2.3)):
        nodes = Nodes(grid * spacing * stretch, halves, radii)
        curves, blocked = route(nodes, arrows)
        centres, overlaps, touching = place_labels(nodes, curves, label_halves)
        drawing = _Drawing(
            nodes,
            names,
            down,
            arrows,
            curves,
            list(texts.values()),
            centres,
            label_halves,
            blocked + overlaps,
        )
        attempts.append(((drawing.overlaps, touching), drawing))
        if not drawing.overlaps and (not touching or len(attempts) >= 3):
            break
    return min(attempts, key=lambda attempt: attempt[0])[1]


def _write(axes: Axes, centre: Any, text: str, size: float, **style: Any) -> None:
    style = {"ha": "center", "va": "center", "color": "#111111", **style}
    font: dict[str, Any] = {"family": FONT, "math_fontfamily": "dejavusans", "size": 0.72 * size}
    axes.text(centre[0], centre[1], text, parse_math=True, usetex=False, zorder=4, **font, **style)


def _state(axes: Axes, centre: np.ndarray, half: np.ndarray, radius: float, gid: str) -> None:
    signs = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
    angles = (np.arange(4)[:, None] + np.linspace(0, 1, 13)) * np.pi / 2
    arcs = radius * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    outline = (centre + signs[:, None] * (half - radius) + arcs).reshape(-1, 2)
    style: dict[str, Any] = _UP if radius else _DOWN
    axes.add_patch(Polygon(outline, gid=gid, zorder=3, **style))


def _arrow(axes: Axes, curve: np.ndarray, gid: str, dot: bool) -> None:
    tip = curve[-1]
    shaft = curve[: np.flatnonzero(np.hypot(*(curve - tip).T) >= 8).max(initial=0) + 1]
    along = (tip - shaft[-1]) / np.hypot(*(tip - shaft[-1]))
    base, across = tip - 9.5 * along, 3.6 * np.array([-along[1], along[0]])
    x, y = np.vstack([shaft, tip - 6 * along]).T
    axes.add_line(Line2D(x, y, color=_INK, linewidth=0.95, linestyle="-", marker="", gid=gid, zorder=1))
    axes.add_patch(Polygon([tip, base + across, base - across], facecolor=_INK, linewidth=0, zorder=2))
    if dot:
        axes.add_patch(Circle(curve[0], 3.5, facecolor=_INK, linewidth=0))


def _key(axes: Axes, middle: float, y: float) -> None:
    _state(axes, np.array([middle - 95, y]), np.array([7, 7]), 7, "key")
    _state(axes, np.array([middle - 35, y]), np.array([6.5, 6.5]), 0, "key")
    _arrow(axes, np.linspace([middle + 38, y], [middle + 62, y], 12), "key", dot=True)
    for x, word in ((-83, "up"), (-23, "down"), (67, "start")):
        _write(axes, (middle + x, y), word, 12, ha="left", color="#555555", gid="key")


def _draw(figure: Any, drawing: _Drawing, key: bool) -> Figure:
    nodes, centres, halves = drawing.nodes, drawing.label_centres, drawing.label_halves
    corners = [nodes.centres - nodes.halves, nodes.centres + nodes.halves, centres - halves, centres + halves]
    extent = np.vstack([*corners, *drawing.curves])
    low, high = extent.min(axis=0) - 6, extent.max(axis=0) + 6
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1))
    for i, name in enumerate(drawing.names):
        _state(axes, nodes.centres[i], nodes.halves[i], nodes.radii[i], f"state-{i}")
        _write(axes, nodes.centres[i], name, _STATE_FONT, gid=f"name-{i}")
    for (source, target), curve in zip(drawing.arrows, drawing.curves, strict=True):
        _arrow(axes, curve, f"arrow-{'start' if source is None else source}-{target}", dot=source is None)
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.4}
    for (source, target), centre, text in zip(drawing.arrows, centres, drawing.labels, strict=False):
        _write(axes, centre, text, _ARROW_FONT, bbox=backing, gid=f"label-{source}-{target}")
    if key:
        middle = (low[0] + high[0]) / 2
        _key(axes, middle, low[1] - 18)
        low, high = (
            np.array([min(low[0], middle - 110), low[1] - 30]),
            np.maximum(high, [middle + 110, high[1]]),
        )
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    figure.set_size_inches((high - low) / 100)
    figure.content = (drawing.names, drawing.down, drawing.arrows, drawing.labels)
    return figure

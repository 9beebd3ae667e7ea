"""Reliability block diagrams. Lengths are pixels, at 100 to the inch."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from reliabkit._values import Value
from reliabkit.display._block_folding import fitted
from reliabkit.display._block_pieces import FONT_SIZE, WIRE, Box, Piece, Point
from reliabkit.display._diagram import _INK, _UP, _Diagram, _write
from reliabkit.display._figures import png
from reliabkit.display._labels import _label, measure
from reliabkit.distributions import Distribution
from reliabkit.errors import ModelError
from reliabkit.model import Block, Unit

_PIXELS_PER_INCH = 100
#: The blank edge of the figure.
_MARGIN = 8


def _mean(time: Value) -> str:
    """Label the mean of a time, which is given as its distribution or its rate."""
    if isinstance(time, Distribution):
        return _label(time.mean)
    if np.all(time == 0):
        return "∞"
    with np.errstate(divide="ignore"):
        return _label(1 / time)


def _caption(block: Block) -> list[str]:
    """The lines under a lone unit. They give its means, so that a rate that was meant as a mean is seen."""
    if not isinstance(block, Unit) or block.model is not None:
        return []
    if block.failure_probability is not None:
        return [f"failure probability {_label(block.failure_probability)}"]
    repair = "never repaired" if block.repair is None else f"MTTR {_mean(block.repair)}"
    return [f"MTTF {_mean(block.life)}", repair]


def _draw_box(axes: Axes, box: Box) -> None:
    outline = Rectangle((box.x, box.y - box.height / 2), box.width, box.height, zorder=3)
    if box.style == "note":
        outline.set(facecolor="white", edgecolor="#999999")
    else:
        outline.set(**_UP)
    if box.style == "spare":
        outline.set(linestyle="--")
    if box.style == "model":
        outline.set(linewidth=2.6)
    axes.add_patch(outline)
    _write(axes, (box.x + box.width / 2, box.y), box.text, FONT_SIZE)


def _draw(figure: _Diagram, piece: Piece, caption: Sequence[str]) -> Figure:
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()

    start, end = (-WIRE, piece.way_in), (piece.width + WIRE, piece.way_out)
    leads: list[list[Point]] = [[start, (0, piece.way_in)], [(piece.width, piece.way_out), end]]
    for wire in piece.wires + leads:
        across, up = np.transpose(wire)
        axes.plot(across, up, color=_INK, linewidth=0.95, linestyle="-", marker="", zorder=1)
    across, up = np.transpose([start, end])
    axes.plot(across, up, color=_INK, linestyle="", marker="o", markersize=4)
    for box in piece.boxes:
        _draw_box(axes, box)

    middle = piece.width / 2
    half_width = middle + WIRE + _MARGIN
    top = piece.height / 2 + _MARGIN
    bottom = -top
    for line in caption:
        width, height = measure(line, FONT_SIZE)
        _write(axes, (middle, bottom - height / 2), line, FONT_SIZE)
        half_width = max(half_width, width / 2 + _MARGIN)
        bottom -= height

    axes.set(xlim=(middle - half_width, middle + half_width), ylim=(bottom, top))
    figure.set_size_inches(2 * half_width / _PIXELS_PER_INCH, (top - bottom) / _PIXELS_PER_INCH)
    boxes = [(round(box.x), round(box.y), box.text, box.style) for box in piece.boxes]
    figure.content = [*boxes, *caption]
    return figure


def block_diagram(block: Block) -> Figure:
    """Draw a block: it is up while a path of good units joins its ends, and each "k of n" has its k.

    Spares have dashed outlines, and a unit that is a model has a heavy one. A unit that stands in several
    blocks is drawn in each. A lone unit has its MTTF and MTTR written under it.

    A diagram of any size fits a page. A long series wraps into rows. If that is not enough, neighbours that
    differ only in their names are drawn once. Then long stacks and inner blocks give way to notes that count
    what is left out.

    Returns
    -------
    Figure
        It is pyplot's current figure, ready for `show` or ``savefig``.

    Examples
    --------
    >>> import reliabkit as rk
    >>> figure = block_diagram(rk.k_of_n(2, rk.Unit("pump", mttf=10, count=3)))
    >>> [text.get_text() for text in figure.axes[0].texts]
    ['pump 1', 'pump 2', 'pump 3', '2 of 3']
    >>> plt.close(figure)
    """
    if not isinstance(block, Block):
        raise ModelError(f"block_diagram takes a unit or a block, not a {type(block).__name__}.")
    piece, caption = fitted(block), _caption(block)
    return _draw(cast(_Diagram, plt.figure(FigureClass=_Diagram)), piece, caption)


def block_png(block: Block) -> bytes:
    """Return a block's diagram as a PNG. It leaves pyplot's figures alone."""
    figure = _draw(_Diagram(), fitted(block), _caption(block))
    picture, _ = png(figure, sharpness=1)
    return picture

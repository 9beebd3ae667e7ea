"""Reliability block diagrams."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from reliabkit.display._diagram import _INK, _UP, _Diagram, _write
from reliabkit.display._figures import png
from reliabkit.display._labels import measure, state_label
from reliabkit.errors import ModelError
from reliabkit.model import Block, Unit
from reliabkit.model._inside import labels_of

# Lengths are pixels. More alike units than _LISTED are drawn as the first and the last.
_FONT, _WIRE, _GAP, _LISTED, _MAX_BOXES = 14.0, 16, 10, 4, 60


@dataclass
class _Piece:
    """A drawing whose wires enter at (0, 0) and leave at (width, 0)."""

    width: float
    height: float
    #: (x, y, width, height, text, style), where the style is "working", "spare" or "note".
    boxes: list[tuple[float, float, float, float, str, str]] = field(default_factory=list)
    wires: list[tuple[float, float, float, float]] = field(default_factory=list)

    def add(self, other: _Piece, x: float, y: float) -> None:
        self.boxes += [(a + x, b + y, *rest) for a, b, *rest in other.boxes]  # type: ignore[misc]
        self.wires += [(a + x, b + y, c + x, d + y) for a, b, c, d in other.wires]


def _box(name: str, style: str) -> _Piece:
    text = state_label(name, {})
    width, height = (size + margin for size, margin in zip(measure(text, _FONT), (20, 12), strict=True))
    return _Piece(width, height, [(0, 0, width, height, text, style)])


def _members(block: Block) -> list[_Piece]:
    pieces, place = [], 0
    for part in block.parts or (block,):
        if not isinstance(part, Unit):
            pieces.append(_piece(part))
            continue
        labels = labels_of(part)
        for k, label in enumerate(labels):
            style = "spare" if block.kind == "standby" and place + k >= block.needed else "working"
            if len(labels) <= _LISTED or k in (0, len(labels) - 1):
                pieces.append(_box(label, style))
            elif k == 1:
                pieces.append(_box(f"{len(labels) - 2} more", "note"))
        place += len(labels)
    return pieces


def _piece(block: Block) -> _Piece:
    members = _members(block)
    if block.kind in ("series", "unit") or block.size == 1:
        row = _Piece(-_WIRE, max(member.height for member in members))
        for member in members:
            row.wires += [(row.width, 0, row.width + _WIRE, 0)] * (row.width > 0)
            row.add(member, row.width + _WIRE, 0)
            row.width += _WIRE + member.width
        return row
    width = max(member.width for member in members) + 2 * _WIRE
    stack = _Piece(width, sum(member.height + _GAP for member in members) - _GAP)
    top, levels = stack.height / 2, list[float]()
    for member in members:
        x, y = (width - member.width) / 2, top - member.height / 2
        stack.add(member, x, y)
        stack.wires += [(0, y, x, y), (width - x, y, width, y)]
        top, levels = top - member.height - _GAP, [*levels, y]
    stack.wires += [(x, levels[0], x, levels[-1]) for x in (0, width)]
    if block.kind != "parallel":
        gate = _box(f"{block.needed} of {block.size}" + "\nstandby" * (block.kind == "standby"), "note")
        stack.wires.append((width, 0, width + _WIRE / 2, 0))
        stack.add(gate, width + _WIRE / 2, 0)
        stack.width += _WIRE / 2 + gate.width
    return stack


def _draw(figure: Any, piece: _Piece) -> Figure:
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1))
    for a, b, c, d in [*piece.wires, (-_WIRE, 0, 0, 0), (piece.width, 0, piece.width + _WIRE, 0)]:
        axes.plot([a, c], [b, d], color=_INK, linewidth=0.95, linestyle="-", marker="", zorder=1)
    axes.plot([-_WIRE, piece.width + _WIRE], [0, 0], color=_INK, linestyle="", marker="o", markersize=4)
    for x, y, width, height, text, style in piece.boxes:
        look: dict[str, Any] = {"facecolor": "white", "edgecolor": "#999999"} if style == "note" else _UP
        dashes = "--" if style == "spare" else "-"
        axes.add_patch(Rectangle((x, y - height / 2), width, height, linestyle=dashes, zorder=3, **look))
        _write(axes, (x + width / 2, y), text, _FONT)
    across, up = _WIRE + 8, piece.height / 2 + 8
    axes.set(xlim=(-across, piece.width + across), ylim=(-up, up))
    axes.set_axis_off()
    figure.set_size_inches((piece.width + 2 * across) / 100, up / 50)
    figure.content = [(round(x), round(y), text, style) for x, y, _, _, text, style in piece.boxes]
    return figure


def block_diagram(block: Block) -> Figure:
    """Draw a block: it is up while a path of good units joins its ends, and each "k of n" has its k.

    Spares have dashed outlines. A unit that stands in several blocks is drawn in each.

    Returns
    -------
    Figure
        It is pyplot's current figure, ready for `show` or ``savefig``.

    Examples
    --------
    >>> import reliabkit as rk
    >>> figure = block_diagram(rk.k_of_n(2, rk.Unit("pump", life=0.1, count=3)))
    >>> [text.get_text() for text in figure.axes[0].texts]
    ['pump 1', 'pump 2', 'pump 3', '2 of 3']
    >>> plt.close(figure)
    """
    if not isinstance(block, Block):
        raise ModelError(f"block_diagram takes a unit or a block, not a {type(block).__name__}.")
    piece = _piece(block)
    if len(piece.boxes) > _MAX_BOXES:
        raise ModelError(f"The block needs {len(piece.boxes):,} boxes, and a diagram holds {_MAX_BOXES}.")
    return _draw(plt.figure(FigureClass=_Diagram), piece)


def block_png(block: Block) -> bytes | None:
    """Return a block's diagram as a PNG, or None if it is too big. It leaves pyplot's figures alone."""
    piece = _piece(block)
    return None if len(piece.boxes) > _MAX_BOXES else png(_draw(_Diagram(), piece), sharpness=1)[0]

"""The geometry of a block diagram: boxes, joined in rows and stacks. Lengths are pixels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple

from reliabkit.display._labels import measure

FONT_SIZE = 14.0
#: The room that a box adds to its text.
_PADDING_ACROSS, _PADDING_DOWN = 20, 12
#: The wire between neighbours in a row.
WIRE = 16
#: The gaps between branches, between the rows of one series, and between branches that have several rows.
_STACK_GAP, _ROW_GAP, _WRAPPED_GAP = 10, 20, 36

Style = Literal["working", "spare", "model", "note"]


class Box(NamedTuple):
    """A box, placed by the middle of its left side."""

    x: float
    y: float
    width: float
    height: float
    text: str
    style: Style


Point = tuple[float, float]


@dataclass
class Piece:
    """A drawing that runs from x = 0 to its width, and as far above y = 0 as below."""

    width: float
    height: float
    #: The levels at which its wire comes in on the left and goes out on the right. Only wrapping moves them.
    way_in: float = 0
    way_out: float = 0
    boxes: list[Box] = field(default_factory=list)
    wires: list[list[Point]] = field(default_factory=list)

    def place(self, other: Piece, right: float, up: float) -> None:
        """Copy another piece into this one, moved to the right and up."""
        for box in other.boxes:
            self.boxes.append(box._replace(x=box.x + right, y=box.y + up))
        for wire in other.wires:
            self.wires.append([(x + right, y + up) for x, y in wire])

    def join(self, *points: Point) -> None:
        """Run a wire through these points."""
        self.wires.append(list(points))


@lru_cache(maxsize=1024)  # Each folding measures the same boxes: 600 units draw in 0.5 s, not 1 s.
def _box_size(text: str) -> tuple[float, float]:
    width, height = measure(text, FONT_SIZE)
    return width + _PADDING_ACROSS, height + _PADDING_DOWN


def text_box(text: str, style: Style) -> Piece:
    width, height = _box_size(text)
    return Piece(width, height, boxes=[Box(0, 0, width, height, text, style)])


def _row(pieces: Sequence[Piece]) -> Piece:
    """Pieces side by side, on one line."""
    first, *others = pieces
    row = Piece(first.width, max(piece.height for piece in pieces))
    row.place(first, 0, 0)
    for piece in others:
        left = row.width + WIRE
        row.join((row.width, 0), (left, 0))
        row.place(piece, left, 0)
        row.width = left + piece.width
    return row


def _broken_into_rows(pieces: Sequence[Piece], room: float) -> list[Piece]:
    lines: list[list[Piece]] = [[]]
    used = 0.0
    for piece in pieces:
        if lines[-1] and used + piece.width > room:
            lines.append([])
            used = 0.0
        lines[-1].append(piece)
        used += piece.width + WIRE
    return [_row(line) for line in lines]


def _levels(pieces: Sequence[Piece], gap: float) -> tuple[list[float], float]:
    """The level of each piece, when they are set one below another, and the height of them all."""
    height = sum(piece.height for piece in pieces) + gap * (len(pieces) - 1)
    top = height / 2
    levels = []
    for piece in pieces:
        levels.append(top - piece.height / 2)
        top -= piece.height + gap
    return levels, height


def in_series(pieces: Sequence[Piece], room: float) -> Piece:
    """Pieces in series. If one row is too wide, they wrap like text, with a wire that returns."""
    single = _row(pieces)
    if single.width <= room or len(pieces) == 1:
        return single

    rows = _broken_into_rows(pieces, room - 2 * WIRE)
    levels, height = _levels(rows, _ROW_GAP)
    width = max(row.width for row in rows) + 2 * WIRE
    wrapped = Piece(width, height, way_in=levels[0], way_out=levels[-1])
    for row, level in zip(rows, levels, strict=True):
        wrapped.place(row, WIRE, level)

    left, right = WIRE / 4, width - WIRE / 4
    wrapped.join((0, levels[0]), (WIRE, levels[0]))
    for row, level, next_level in zip(rows, levels, levels[1:], strict=False):
        between = level - row.height / 2 - _ROW_GAP / 2
        wrapped.join((WIRE + row.width, level), (right, level), (right, between), (left, between))
        wrapped.join((left, between), (left, next_level), (WIRE, next_level))
    wrapped.join((WIRE + rows[-1].width, levels[-1]), (width, levels[-1]))
    return wrapped


def stacked(branches: Sequence[Piece], gate: Piece | None) -> Piece:
    """Branches one below another, which meet at both ends, and then lead to the gate if there is one."""
    any_wraps = any(branch.way_in != branch.way_out for branch in branches)
    levels, height = _levels(branches, _WRAPPED_GAP if any_wraps else _STACK_GAP)
    width = max(branch.width for branch in branches) + 2 * WIRE
    stack = Piece(width, height)
    ways_in, ways_out = [0.0], [0.0]
    for branch, level in zip(branches, levels, strict=True):
        left = (width - branch.width) / 2
        way_in, way_out = level + branch.way_in, level + branch.way_out
        stack.place(branch, left, level)
        stack.join((0, way_in), (left, way_in))
        stack.join((width - left, way_out), (width, way_out))
        ways_in.append(way_in)
        ways_out.append(way_out)
    stack.join((0, min(ways_in)), (0, max(ways_in)))
    stack.join((width, min(ways_out)), (width, max(ways_out)))

    if gate is not None:
        left = width + WIRE / 2
        stack.join((width, 0), (left, 0))
        stack.place(gate, left, 0)
        stack.width = left + gate.width
        stack.height = max(height, gate.height)
    return stack

"""What a block diagram shows, and what it folds away.

A series is a row, which wraps at the width of the page, and any other block is a stack. A diagram that is too
large is laid out again with more of it folded away, until it fits.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import groupby
from typing import NamedTuple, cast

from reliabkit.display._block_pieces import WIRE, Piece, Style, in_series, stacked, text_box
from reliabkit.display._labels import _label
from reliabkit.model import Block, Unit
from reliabkit.model._inside import behaviour_of, gates_of, labels_of, units_of

#: With its ends and margins, a diagram of this size fills the book's column, and most of a printed page.
_MAX_WIDTH, _MAX_HEIGHT = 690, 900
#: A unit with a larger count is drawn as its first and its last.
_MAX_LISTED = 4
#: Fewer alike neighbours are not worth a note in their place.
_SHORTEST_RUN = 3


class _Folding(NamedTuple):
    """How much of a block is drawn. Whatever is left out is counted in a note."""

    #: Whether neighbours that are alike are drawn once.
    folds_alike: bool = True
    #: The most parts that are drawn of one stack, and of one series.
    stack: int = 24
    series: int = 150
    #: The most blocks within one another. The default keeps well within Python's limit on recursion.
    depth: int = 100
    #: The layout is given up at this many boxes, so a block that is shared many times over costs no time.
    boxes: int = 150


#: These are tried in turn, and the first that fits the page is drawn.
_FOLDINGS = (
    _Folding(folds_alike=False, boxes=60),
    _Folding(),
    _Folding(stack=12),
    _Folding(stack=8),
    _Folding(stack=5),
    _Folding(stack=5, depth=6),
    _Folding(stack=5, depth=4),
    _Folding(stack=5, depth=3),
    _Folding(stack=5, series=60, depth=2),
    _Folding(stack=5, series=24, depth=2),
    _Folding(stack=4, series=12, depth=2),
    _Folding(stack=12, series=24, depth=1),
)
_LAST_RESORT = _Folding(stack=4, series=4, depth=1)


class _TooManyBoxes(Exception):
    """The block needs more folding."""


def _gate(block: Block) -> Piece | None:
    """The box that says how many branches a stack needs."""
    if block.kind == "parallel":
        return None
    lines = [f"{block.needed} of {block.size}"]
    if block.kind == "standby":
        lines.append("standby")
    if block.hand_back:
        lines.append("hands back")
    return text_box("\n".join(lines), "note")


def _is_series(block: Block) -> bool:
    return block.kind in ("series", "unit") or block.size == 1


def _unit_count(block: Block) -> int:
    return sum(unit.count for unit in units_of(block).values())


def _patterns(block: Block) -> dict[Block, int]:
    """A number for each block and unit in this one, the same for those that differ only in names."""
    numbers: dict[Hashable, int] = {}
    patterns: dict[Block, int] = {}
    for gate in gates_of(block):
        for part in gate.parts or (gate,):
            if isinstance(part, Unit):
                patterns[part] = numbers.setdefault((part.count, behaviour_of(part)), len(numbers))
        if gate.parts:
            within = tuple(patterns[part] for part in gate.parts)
            patterns[gate] = numbers.setdefault(
                (gate.kind, gate.needed, gate.hand_back, within), len(numbers)
            )
    return patterns


class _Part(NamedTuple):
    """A part that is drawn. It makes `size` of its block's branches, of which `working` are not spares."""

    block: Block
    size: int
    working: int


class _Omission(NamedTuple):
    """A note that stands for `size` of a block's branches."""

    text: str
    size: int


def _parts(block: Block) -> list[_Part]:
    parts = []
    to_work = block.needed if block.kind == "standby" else block.size
    for part in block.parts or (block,):
        size = part.count if isinstance(part, Unit) else 1
        working = min(size, to_work)
        parts.append(_Part(part, size, working))
        to_work -= working
    return parts


def _with_alike_folded(parts: Sequence[_Part], patterns: dict[Block, int]) -> list[_Part | _Omission]:
    """Each run of alike parts as its first, and a note for the others."""
    shown: list[_Part | _Omission] = []
    for _, group in groupby(parts, key=lambda part: patterns[part.block]):
        run = list(group)
        if len(run) < _SHORTEST_RUN:
            shown += run
            continue
        first, *others = run
        size = sum(part.size for part in others)
        text = f"{size:,} more alike"
        if first.block.parts:
            text += f",\n{_unit_count(first.block):,} units each"
        shown += [first, _Omission(text, size)]
    return shown


def _shortened(shown: Sequence[_Part | _Omission], most: int) -> Sequence[_Part | _Omission]:
    """The first few and the last, with a note for those between."""
    if len(shown) <= most:
        return shown
    first, between, last = list(shown[: most - 2]), list(shown[most - 2 : -1]), list(shown[-1:])
    if isinstance(last[0], _Omission):  # It would speak of a part that is no longer drawn.
        between, last = between + last, []
    size = sum(item.size for item in between)
    return [*first, _Omission(f"{size:,} more", size), *last]


class _Layout:
    """One attempt to lay a block out, with one folding."""

    def __init__(self, folding: _Folding, patterns: dict[Block, int]) -> None:
        self.folding, self.patterns = folding, patterns
        self.boxes = 0

    def whole(self, block: Block) -> Piece:
        return in_series(self._in_line(block, _MAX_WIDTH, depth=0), _MAX_WIDTH)

    def _in_line(self, block: Block, room: float, depth: int) -> list[Piece]:
        """A block as pieces in series. A series within a series adds to the same line, and wraps with it."""
        if depth == self.folding.depth:
            return [self._counted_box(f"a block of\n{_unit_count(block):,} units", "note")]

        if _is_series(block):
            line = []
            for item in self._shown(block, self.folding.series):
                if isinstance(item, _Part) and item.block.parts:
                    inner_room = room if _is_series(item.block) else room - 2 * WIRE
                    line += self._in_line(item.block, inner_room, depth + 1)
                else:
                    line += self._boxes(item)
            return line

        gate = _gate(block)
        room -= 2 * WIRE
        if gate is not None:
            room -= WIRE / 2 + gate.width
        branches = []
        for item in self._shown(block, self.folding.stack):
            if isinstance(item, _Part) and item.block.parts:
                branches.append(in_series(self._in_line(item.block, room, depth + 1), room))
            else:
                branches += self._boxes(item)
        return [stacked(branches, gate)]

    def _shown(self, block: Block, most: int) -> Sequence[_Part | _Omission]:
        parts = _parts(block)
        if self.folding.folds_alike:
            return _shortened(_with_alike_folded(parts, self.patterns), most)
        if len(parts) > most:
            raise _TooManyBoxes
        return parts

    def _boxes(self, item: _Part | _Omission) -> list[Piece]:
        """The box of a note, or those of a unit's `count`."""
        if isinstance(item, _Omission):
            return [self._counted_box(item.text, "note")]
        unit = cast(Unit, item.block)
        if unit.count <= _MAX_LISTED:
            labels = enumerate(labels_of(unit))
            return [self._unit_box(unit, label, is_spare=place >= item.working) for place, label in labels]
        return [
            self._unit_box(unit, f"{unit.name} 1", is_spare=item.working == 0),
            self._counted_box(f"{unit.count - 2:,} more", "note"),
            self._unit_box(unit, f"{unit.name} {unit.count}", is_spare=item.working < unit.count),
        ]

    def _unit_box(self, unit: Unit, label: str, is_spare: bool) -> Piece:
        text = _label(label)
        if unit.model is not None:
            return self._counted_box(f"{text}\n(model)", "model")
        return self._counted_box(text, "spare" if is_spare else "working")

    def _counted_box(self, text: str, style: Style) -> Piece:
        self.boxes += 1
        if self.boxes > self.folding.boxes:
            raise _TooManyBoxes
        return text_box(text, style)


def fitted(block: Block) -> Piece:
    """The block, with as little folded away as the page allows."""
    patterns = _patterns(block)
    for folding in _FOLDINGS:
        try:
            piece = _Layout(folding, patterns).whole(block)
        except _TooManyBoxes:
            continue
        if piece.width <= _MAX_WIDTH and piece.height <= _MAX_HEIGHT:
            return piece
    return _Layout(_LAST_RESORT, patterns).whole(block)

"""A block's minimal cut sets and path sets, read off its decision diagram.

Take a node that asks about unit x. Its minimal cut sets are those of the child for "x is good", together with
x added to each of those of the child for "x has failed" that holds none of the former. Path sets are the
same, with good and failed exchanged.

The sets are kept as a diagram too, so that they can be counted before they are listed.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from reliabkit.errors import ModelError
from reliabkit.model.blocks._diagram import DOWN, LAST, UP, Reading, deep_recursion, diagram_of

if TYPE_CHECKING:
    from reliabkit.model.blocks._block import Block

#: The most sets that are listed.
MAX_SETS = 100_000
#: The family that has no set, and the one whose only set is empty.
NO_SET, EMPTY_SET = 0, 1


def listed(block: Block, kind: Literal["cut", "path"]) -> list[frozenset[str]]:
    """The minimal sets of this kind, the smallest first."""
    labels: list[str] = []
    readings: dict[str, list[Reading]] = {}
    # The answer 1 puts a unit in the set.
    good = (1, 0) if kind == "cut" else (0, 1)
    for name, unit in block._units.items():
        readings[name] = [Reading(len(labels) + k, good) for k in range(unit.count)]
        labels += unit._labels()
    diagram = diagram_of(block, readings.__getitem__)

    families = _Families()
    minimal = {DOWN: EMPTY_SET, UP: NO_SET} if kind == "cut" else {DOWN: NO_SET, UP: EMPTY_SET}
    with deep_recursion():
        for node in range(2, len(diagram.children)):
            left_out, put_in = (minimal[child] for child in diagram.children[node])
            minimal[node] = families.node(
                diagram.variables[node], left_out, families.without(put_in, left_out)
            )
    family = minimal[diagram.root]
    if families.sizes[family] > MAX_SETS:
        raise ModelError(f"{block!r:.100} has over {MAX_SETS:,} {kind} sets, too many to list.")
    sets = [sorted(labels[variable] for variable in members) for members in families.members(family)]
    return [frozenset(names) for names in sorted(sets, key=lambda names: (len(names), names))]


class _Families:
    """Families of sets, by number. Each is split into the sets that lack its first unit, and the rest."""

    def __init__(self) -> None:
        self.nodes = [(LAST, NO_SET, NO_SET), (LAST, NO_SET, NO_SET)]
        self.sizes = [0, 1]
        self._numbers: dict[tuple[int, int, int], int] = {}
        self._without: dict[tuple[int, int], int] = {}

    def node(self, unit: int, lacking: int, having: int) -> int:
        """The sets of `lacking`, and those of `having` with the unit added."""
        if having == NO_SET:
            return lacking
        number = self._numbers.setdefault((unit, lacking, having), len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append((unit, lacking, having))
            self.sizes.append(self.sizes[lacking] + self.sizes[having])
        return number

    def without(self, family: int, smaller: int) -> int:
        """The sets of `family` that hold no set of `smaller`. Both must be minimal."""
        if smaller == EMPTY_SET or family in (NO_SET, smaller):
            return NO_SET
        if smaller == NO_SET or family == EMPTY_SET:
            return family
        if (family, smaller) not in self._without:
            self._without[family, smaller] = self._filtered(family, smaller)
        return self._without[family, smaller]

    def _filtered(self, family: int, smaller: int) -> int:
        unit, lacking, having = self.nodes[family]
        other, others_lacking, others_having = self.nodes[smaller]
        if other < unit:
            return self.without(family, others_lacking)
        if unit < other:
            return self.node(unit, self.without(lacking, smaller), self.without(having, smaller))
        having = self.without(self.without(having, others_having), others_lacking)
        return self.node(unit, self.without(lacking, others_lacking), having)

    def members(self, family: int) -> list[tuple[int, ...]]:
        """Each set of a family."""
        found = []
        waiting: list[tuple[int, tuple[int, ...]]] = [(family, ())]
        while waiting:
            rest, chosen = waiting.pop()
            if rest == EMPTY_SET:
                found.append(chosen)
            elif rest != NO_SET:
                unit, lacking, having = self.nodes[rest]
                waiting += [(lacking, chosen), (having, (*chosen, unit))]
        return found

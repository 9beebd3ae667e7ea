"""The time axis of a period, cut into panels.

The axis is first cut into *segments* at each clock's breaks: a fixed time, or the ends of a bounded support.
The last segment is open-ended, and measured in units of the longest mean. *Panels* are fractions of their
segments, so one mesh serves all points of a sweep.

The constants here only propose panels. Whether a mesh will do is decided in `integrals`.
"""

from __future__ import annotations

from itertools import combinations, islice, pairwise

import numpy as np

from reliabkit._values import Floats, Indices
from reliabkit.distributions import Deterministic, Distribution
from reliabkit.distributions._inside import breaks_of
from reliabkit.solvers.ties import ROUNDING

#: A mesh lists the ends of the panels of each segment, from 0 up.
Mesh = list[Floats]

#: The first mesh doubles outwards until t P(X > t) is this share of the longest mean, or this many times.
NEGLIGIBLE_TAIL = 1e-25
FIRST_DOUBLINGS = 64
#: Its first panel is at most this many of the shortest time scale.
FIRST_WIDTH = 4
#: Limits that keep the ends of panels within floating point: a segment over a panel, and all doublings.
MAX_RATIO = 1e280
MAX_DOUBLINGS = 900
#: A mesh that is too short gets this many times its doublings, so a heavy tail takes few rounds.
EXTENSION = 1.5
#: A panel whose error is this many times too large is cut in four, not in two.
FAR_OFF = 1e5
#: A larger excess than this, which may be infinite, earns no more halvings in one round.
MAX_EXCESS = 1e20


class Axis:
    """The segments of the time axis at each point of a sweep. Arrays have the axes (segment, point)."""

    def __init__(self, clocks: dict[int, Distribution], size: int, fastest: Floats) -> None:
        self.clocks = clocks
        self.size = size
        owners, breaks = _breaks(clocks, size)
        order = np.argsort(breaks, axis=0, kind="stable")
        ranks = np.argsort(order, axis=0)
        #: The segment at whose end each fixed clock is due.
        self.due: dict[int, Indices] = {}
        for clock, rank in zip(owners, ranks, strict=True):
            if isinstance(clocks[clock], Deterministic):
                self.due[clock] = rank
        means = np.array([np.broadcast_to(time.mean, size) for time in clocks.values()])
        self.origin = np.vstack([np.zeros(size), np.sort(breaks, axis=0)])
        self.length = np.vstack([np.diff(self.origin, axis=0), means.max(axis=0)])
        #: The reciprocal of the shortest time on which anything is known to change.
        self.fastest = np.maximum(fastest, 1 / means.min(axis=0))

    def first_mesh(self) -> Mesh:
        """Panels that double in width, from the shortest time scale out to where every clock has fired."""
        time_scales = (self.length * self.fastest).max(axis=1)
        halvings = np.ceil(np.log2(np.clip(time_scales / FIRST_WIDTH, 1, MAX_RATIO)))
        bounded = [_doubling_panels(-count, 0) for count in halvings[:-1]]
        return [*bounded, _doubling_panels(-halvings[-1], self._doublings())]

    def _doublings(self) -> int:
        """How often the last segment must be doubled to leave a negligible tail."""
        reach = 2.0 ** np.arange(FIRST_DOUBLINGS)[:, None]
        instants = self.origin[-1] + reach * self.length[-1]
        tails = [time.sf(instants) * reach for time in self.clocks.values()]
        far_enough = np.flatnonzero(np.max(tails, axis=(0, 2)) < NEGLIGIBLE_TAIL)
        return int(far_enough[0]) if len(far_enough) else FIRST_DOUBLINGS


def _breaks(clocks: dict[int, Distribution], size: int) -> tuple[list[int], Floats]:
    """The clock that each break belongs to, and the breaks' times at each point."""
    owners, times = [], []
    for clock, time in clocks.items():
        for instant in breaks_of(time):
            if np.any(instant):
                owners.append(clock)
                times.append(np.broadcast_to(instant, size))
    breaks = np.array(times).reshape(-1, size)
    # Times that differ only by rounding are made equal, so that a stable sort keeps the order of `clocks`.
    for earlier, later in combinations(breaks, 2):
        np.copyto(later, earlier, where=np.abs(later - earlier) <= ROUNDING * earlier)
    return owners, breaks


def _doubling_panels(lowest: float, highest: float) -> Floats:
    """The ends 0, 2^lowest, ..., 2^highest."""
    return np.append(0, 2.0 ** np.arange(lowest, highest + 1))


def panel_count(mesh: Mesh) -> int:
    """The number of panels in all segments."""
    return sum(len(ends) - 1 for ends in mesh)


def refined(mesh: Mesh, excess: Floats, extend: bool) -> Mesh:
    """Split each panel whose error is `excess` times too large, and lengthen the axis if asked."""
    result = []
    excesses = iter(excess.tolist())
    for ends in mesh:
        cuts: list[float] = []
        in_segment = islice(excesses, len(ends) - 1)
        for (low, high), over in zip(pairwise(ends.tolist()), in_segment, strict=True):
            if over > 1:
                cuts.extend(_cuts(low, high, over))
        result.append(np.union1d(ends, cuts))
    if extend:
        doublings = np.log2(result[-1][-1])
        further = np.arange(doublings + 1, min(EXTENSION * doublings + 2, MAX_DOUBLINGS))
        result[-1] = np.append(result[-1], 2.0**further)
    return result


def _cuts(low: float, high: float, excess: float) -> Floats:
    """Where to cut one panel."""
    if low == 0:  # A density may be singular here, so halve towards 0: once more for each factor of 4.
        halvings = 1 + np.log2(min(excess, MAX_EXCESS)) // 2
        return high / 2.0 ** np.arange(1, halvings + 1)
    parts = 4 if excess > FAR_OFF else 2
    return np.linspace(low, high, parts + 1)[1:-1]

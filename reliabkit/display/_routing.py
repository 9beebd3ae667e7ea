"""Where the arrows and their labels go, once the states are placed. Lengths are pixels, with y upwards."""

from dataclasses import dataclass

import numpy as np

__all__ = ["Nodes", "place_labels", "route"]

_SAMPLES = 48
_BENDS = (0, 12, -12, 20, -20, 30, -30, 42, -42, 56, -56, 72, -72, 92, -92, 116, -116, 150, -150)
_CLEARANCE = 7.0
_FORBIDDEN = 1e5


@dataclass(frozen=True)
class Nodes:
    """The states' outlines: boxes with rounded corners."""

    centres: np.ndarray
    halves: np.ndarray  # Half the width and half the height.
    radii: np.ndarray

    def distance(self, points: np.ndarray, which: int | slice = slice(None)) -> np.ndarray:
        """Return the distance from points to outlines (on a new last axis), which is negative inside."""
        radii = np.atleast_1d(self.radii[which])
        beyond = np.abs(points[..., None, :] - self.centres[which]) - self.halves[which] + radii[:, None]
        x, y = beyond[..., 0], beyond[..., 1]
        return np.hypot(np.maximum(x, 0), np.maximum(y, 0)) + np.minimum(np.maximum(x, y), 0) - radii


def _trimmed(curve: np.ndarray, nodes: Nodes, ends: list[int]) -> np.ndarray:
    """Keep the part of a curve that is outside its own states, as evenly spaced points."""
    outside = np.min([nodes.distance(curve, end)[:, 0] for end in ends], axis=0) > 1
    kept = curve[outside] if outside.sum() > 1 else curve
    arc = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(kept, axis=0).T))])
    even = np.linspace(0, arc[-1], _SAMPLES)
    return np.column_stack([np.interp(even, arc, kept[:, 0]), np.interp(even, arc, kept[:, 1])])


def _options(nodes: Nodes, source: int | None, target: int, two_way: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the curves that an arrow might follow, and the cost of each if it were the only arrow."""
    t = np.linspace(0, 1, 400)[:, None]
    end = nodes.centres[target]
    curves: list[np.ndarray] = []
    costs: list[float] = []
    if source is None or source == target:
        first = 180 if source is None else 90  # The start mark prefers the left, and a loop the top.
        for turn in (0, -90, 90, 180, -45, 45, -135, 135, -22, 22, -68, 68, -112, 112, -158, 158):
            angle = np.radians(first + turn)
            out = np.array([np.cos(angle), np.sin(angle)])
            inside = nodes.distance(end + 200 * t * out, target)[:, 0] < 0
            edge = 200 * inside.mean()
            if source is None:
                curves.append(end + (edge + 28) * (1 - t) * out)
            else:
                across = np.array([-out[1], out[0]])
                middle = end + (edge + 11) * out
                curves.append(middle - 17 * np.cos(2 * np.pi * t) * out + 14 * np.sin(2 * np.pi * t) * across)
            costs.append(0.5 * len(costs))
    else:
        begin = nodes.centres[source]
        chord = end - begin
        left = np.array([-chord[1], chord[0]]) / np.hypot(*chord)
        for bend in _BENDS:
            curves.append(begin + t * chord + 4 * t * (1 - t) * bend * left)
            costs.append(abs(bend - 12) + 30 * (bend <= 0) if two_way else abs(bend) + 30 * (bend != 0))
    ends = [target] if source is None else [source, target]
    paths = np.array([_trimmed(curve, nodes, ends) for curve in curves])
    gaps = np.delete(nodes.distance(paths), ends, axis=-1).min(axis=(1, 2), initial=np.inf)
    return paths, np.array(costs) + _FORBIDDEN * (gaps < 3) + 8 * np.maximum(2 * _CLEARANCE - gaps, 0)


def _crowding(paths: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Charge each path for running close to other arrows, and most of all near an arrowhead."""
    coarse = paths[:, 1::2]
    points = others.reshape(-1, 2)
    near = ((points > coarse.min(axis=(0, 1)) - 12) & (points < coarse.max(axis=(0, 1)) + 12)).all(axis=1)
    if not near.any():
        return np.zeros(len(paths))
    x, y = (coarse[..., k, None] - points[near, k] for k in (0, 1))
    close = np.maximum(1 - np.sqrt((x * x + y * y).min(axis=-1)) / 9, 0)
    lengths = np.hypot(*(paths[:, 1] - paths[:, 0]).T) * 2
    heads = np.linalg.norm(paths[:, -1, None] - others[:, -1], axis=-1)
    return 3 * close.sum(axis=1) * lengths + 8 * np.maximum(11 - heads, 0).sum(axis=1)


def route(nodes: Nodes, arrows: list[tuple[int | None, int]]) -> tuple[np.ndarray, int]:
    """Return a curve for each (source, target), and the number that cannot avoid another state.

    A source of None is the mark on the initial state.
    """
    options = [_options(nodes, source, target, (target, source) in arrows) for source, target in arrows]
    choice = [int(costs.argmin()) for _, costs in options]
    chosen = np.array([paths[k] for (paths, _), k in zip(options, choice, strict=True)])
    # Loops and the start mark are the freest to move, so they give way first.
    order = sorted(range(len(arrows)), key=lambda i: arrows[i][0] not in (None, arrows[i][1]))
    for i in order * 2:
        paths, costs = options[i]
        others = np.delete(chosen, i, axis=0)
        present = costs[choice[i]] + _crowding(chosen[i : i + 1], others)[0]
        hopeful = np.flatnonzero(costs <= present)
        choice[i] = int(hopeful[np.round(costs[hopeful] + _crowding(paths[hopeful], others), 3).argmin()])
        chosen[i] = paths[choice[i]]
    return chosen, sum(int(costs[k] >= _FORBIDDEN) for (_, costs), k in zip(options, choice, strict=True))


def _box_gap(
    centres: np.ndarray, half: np.ndarray, others: np.ndarray, halves: np.ndarray | float
) -> np.ndarray:
    """Return the gap between each box and each of the others, which is negative where they overlap."""
    beyond = np.abs(centres[:, None] - others) - half - halves
    x, y = beyond[..., 0], beyond[..., 1]
    return np.hypot(np.maximum(x, 0), np.maximum(y, 0)) + np.minimum(np.maximum(x, y), 0)


def _spots(nodes: Nodes, curves: np.ndarray, i: int, half: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the places for one label, beside its arrow or on it, and the cost of each."""
    curve = curves[i]
    at = np.arange(7, _SAMPLES - 8, 2) + 0.5
    before, after = curve[at.astype(int)], curve[at.astype(int) + 1]
    points, tangent = (before + after) / 2, after - before
    normal = tangent[:, ::-1] * [-1, 1] / np.maximum(np.hypot(*tangent.T), 1e-9)[:, None]
    offset = normal * (np.abs(normal) @ half + 2.5)[:, None]
    spots = np.concatenate([points + offset, points - offset, points])
    costs = np.tile(1.2 * np.abs(at - (_SAMPLES - 1) / 2), 3) + np.repeat([0, 1, 26], len(at))
    # A wide label meets a slanting arrow only at one corner, and looks adrift. It is better on the arrow.
    costs[: 2 * len(at)] += np.tile(3 * np.abs(normal.prod(axis=1)) * max(half[0] - 10, 0), 2)

    to_nodes = _box_gap(spots, half, nodes.centres, nodes.halves).min(axis=1)
    costs += _FORBIDDEN * (to_nodes < 1) + 4 * np.maximum(6 - to_nodes, 0)
    to_curves = _box_gap(spots, half, curves.reshape(-1, 2), 0).reshape(len(spots), len(curves), _SAMPLES)
    costs += _FORBIDDEN * (to_curves[:, :, -1].min(axis=1) < 5) + 200 * (to_curves[:, i, -1] < 12)
    costs[: 2 * len(at)] += 60 * (to_curves[: 2 * len(at), i].min(axis=1) < 0)
    hidden = (to_curves[2 * len(at) :, i] < 0).mean(axis=1)  # The share of its own arrow that it covers.
    costs[2 * len(at) :] += 300 * np.maximum(hidden - 0.4, 0)
    to_others = np.delete(to_curves, i, axis=1).min(axis=2)
    # A label must not hide another arrow, nor lie so near one that it might belong to it.
    costs += (1000 * (to_others < 1) + 5 * np.clip(12 - to_others, 0, 12)).sum(axis=1)
    from_centre = np.linalg.norm(spots[:, None, None] - curves[:, ::2], axis=-1).min(axis=2)
    rival = np.delete(from_centre, i, axis=1).min(axis=1)
    return spots, costs + 120 * (rival < from_centre[:, i] + 4)


def place_labels(nodes: Nodes, curves: np.ndarray, halves: np.ndarray) -> tuple[np.ndarray, int, int]:
    """Place a label of each half-size by the curve with the same index.

    Returns the centres, how many overlap a state or a label, and how many touch another arrow.
    """
    options = [_spots(nodes, curves, i, half) for i, half in enumerate(halves)]
    centres = np.full((len(halves), 2), 1e9)
    final = np.zeros(len(halves))
    order = sorted(range(len(halves)), key=lambda i: int((options[i][1] < 100).sum()))
    for i in order * 4:
        if halves[i].all():
            spots, costs = options[i]
            gaps = np.delete(_box_gap(spots, halves[i], centres, halves), i, axis=1)
            total = np.round(costs + (_FORBIDDEN * (gaps < 1) + 4 * np.clip(8 - gaps, 0, 30)).sum(axis=1), 3)
            centres[i], final[i] = spots[total.argmin()], total.min()
        else:
            centres[i] = curves[i, _SAMPLES // 2]
    return centres, int((final >= _FORBIDDEN).sum()), int((final >= 1000).sum())

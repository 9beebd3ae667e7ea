"""A short digest of the data in a figure.

nbval compares a notebook's text but not its pictures, whose pixels depend on the platform. A figure's
plain-text form therefore carries this digest. Coordinates are rounded to about a hundred-thousandth of
their axis: far finer than the eye sees, and far coarser than the noise in the last digits of a float.
"""

import hashlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import Collection, QuadMesh
from matplotlib.colors import to_hex
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Annotation
from matplotlib.transforms import Transform
from numpy.typing import ArrayLike

__all__ = ["fingerprint", "quantise"]

# Data are often round numbers, and noise tips a value that lies on a threshold to either side.
# So every threshold is moved to a place where no round number lies.
_OFFSET = math.sqrt(2) - 1
# A range counts as at least this fraction of its ends, or a flat curve would be rounded within its noise.
_NARROWEST = 1e-6


def quantise(values: ArrayLike, low: float, high: float, digits: int = 5) -> np.ndarray:
    """Round values to `digits` digits of the range from `low` to `high`. Masked values become NaN."""
    size = max(abs(low), abs(high))
    span = max(abs(high - low), _NARROWEST * size) or 1.0
    exponent = math.floor(math.log10(span) + _OFFSET) - digits
    data = _floats(values)
    units = np.floor(data / float(f"1e{exponent}") + _OFFSET)
    # Read from text, each is the float nearest to its decimal, which a product might not be.
    rounded = [float(f"{count:.0f}e{exponent}") if math.isfinite(count) else count for count in units.flat]
    return np.array(rounded).reshape(data.shape)


def _floats(values: ArrayLike) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)


def _along(axis: Axis, values: np.ndarray) -> list[float]:
    scale = axis.get_transform()
    low, high = scale.transform(np.array(axis.get_view_interval()))
    return quantise(scale.transform(values), low, high).tolist()


def _points(axes: Axes, points: ArrayLike, transform: Transform) -> list[list[float]]:
    """Round points, each coordinate in the units it was given in: data, or fractions of the axes."""
    xy = _floats(points).reshape(-1, 2)
    in_data = _in_data(transform, axes)
    return [
        _along(axis, column) if is_data else quantise(column, 0, 1).tolist()
        for axis, column, is_data in zip((axes.xaxis, axes.yaxis), xy.T, in_data, strict=True)
    ]


def _in_data(transform: Any, axes: Axes) -> tuple[bool, bool]:
    # Matplotlib 3.11 corrected the spelling of this method.
    method = getattr(transform, "contains_branch_separately", None) or transform.contains_branch_seperately
    return method(axes.transData)


def _colours(mappable: Any) -> object:
    """Round the values that an image, a mesh or a scatter shows as colours."""
    values = mappable.get_array()
    if values is None or values.size == 0:
        return None
    mappable.autoscale_None()
    low, high = float(mappable.norm.vmin or 0), float(mappable.norm.vmax or 0)
    varies = high - low > 1e-9 * abs(high)  # Otherwise the colours show only noise.
    scaled = mappable.norm(np.ma.ravel(values)) if varies else []
    return values.shape, quantise([low, high], low, high).tolist(), quantise(scaled, 0, 1).tolist()


def _collection(axes: Axes, collection: Collection) -> Iterator[object]:
    yield _colours(collection)
    if isinstance(collection, QuadMesh):
        yield _points(axes, collection.get_coordinates(), axes.transData)
    elif any(_in_data(collection.get_offset_transform(), axes)):  # Markers: their shape is not data.
        yield _points(axes, collection.get_offsets(), collection.get_offset_transform())
        for name in ("U", "V"):  # The arrows of a quiver plot.
            part = getattr(collection, name, None)
            if part is not None:
                yield quantise(part, 0, float(np.nanmax(np.abs(part)))).tolist()
        sizes = collection.get_sizes() if hasattr(collection, "get_sizes") else []
        yield quantise(sizes, 0, 100).tolist() if len(sizes) > 1 else None
    else:
        for path in collection.get_paths():
            x, y = _points(axes, path.vertices, collection.get_transform())
            # Where a contour starts, and whether it repeats a point, may turn on the last digit.
            yield sorted(set(zip(x, y, strict=True))) if isinstance(collection, ContourSet) else (x, y)


def _look(artist: Any) -> tuple[object, ...]:
    """Return what ties a key in a legend to something plotted."""
    if isinstance(artist, Line2D):
        return to_hex(artist.get_color()), artist.get_linestyle(), str(artist.get_marker())
    colours = [*np.reshape(artist.get_facecolor(), (-1, 4)), *np.reshape(artist.get_edgecolor(), (-1, 4))]
    return tuple(to_hex(colour) for colour in colours[:1])


def _legend(legend: Legend, panels: list[Axes]) -> Iterator[object]:
    """Pair each label with the first thing plotted that looks like its key, whatever that look is."""
    plotted = [_look(item) for axes in panels for item in (*axes.lines, *axes.patches, *axes.collections)]
    yield legend.get_title().get_text()
    for key, text in zip(legend.legend_handles, legend.get_texts(), strict=False):
        look = None if key is None else _look(key)
        yield text.get_text(), plotted.index(look) if look in plotted else None


def _contents(axes: Axes) -> Iterator[object]:
    yield axes.get_xlabel(), axes.get_ylabel(), axes.get_xscale(), axes.get_yscale()
    if axes.get_label() == "<colorbar>":
        return
    yield from _frame(axes)
    yield from _plotted(axes)
    for inset in axes.child_axes:
        if isinstance(inset, Axes):
            yield list(_contents(inset))


def _frame(axes: Axes) -> Iterator[object]:
    """The titles and the legends, and any tick labels and limits that were chosen."""
    yield [axes.get_title(side) for side in ("left", "center", "right")]
    for axis in (axes.xaxis, axes.yaxis):
        formatter = type(axis.get_major_formatter()).__name__
        if formatter.startswith(("StrCategory", "Fixed", "Func")):
            yield [label.get_text() for label in axis.get_ticklabels()]
    for axis, automatic in ((axes.xaxis, axes.get_autoscalex_on()), (axes.yaxis, axes.get_autoscaley_on())):
        if not automatic:  # Limits that were chosen can hide data.
            yield _along(axis, np.array(axis.get_view_interval()))
    for child in axes.get_children():
        if isinstance(child, Legend):
            yield list(_legend(child, axes.figure.axes))


def _plotted(axes: Axes) -> Iterator[object]:
    for line in axes.lines:
        yield "line", _points(axes, line.get_xydata(), line.get_transform())
    for patch in axes.patches:
        if type(patch) is not FancyArrowPatch:  # Its outline depends on the size of the fonts.
            outline = patch.get_patch_transform().transform(patch.get_path().vertices)
            yield "patch", _points(axes, outline, patch.get_data_transform())
    for collection in axes.collections:
        yield "collection", list(_collection(axes, collection))
    for image in axes.images:
        corners = np.reshape(image.get_extent(), (2, 2)).T
        yield "image", _colours(image), _points(axes, corners, axes.transData)
    for text in axes.texts:
        if isinstance(text, Annotation) and text.xycoords == "data":
            yield text.get_text(), _points(axes, text.xy, axes.transData)
        else:
            yield text.get_text(), None


def fingerprint(figure: Figure) -> str:
    """Digest what a figure plots, with its labels, legends and chosen limits, but not its styling.

    A figure with a ``content`` attribute, as a state diagram has, is digested by that alone.
    """
    content = getattr(figure, "content", None) or [
        [list(_contents(axes)) for axes in figure.axes],
        [list(_legend(legend, figure.axes)) for legend in figure.legends],
        [text.get_text() for text in figure.texts],
    ]
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:16]

"""A plot with a slider that needs no kernel: every frame is computed beforehand.

The notebook holds a still picture and, unseen, the frames. On the book's pages ``static/slider.js``
draws the frames in the still picture's place.
"""

import html
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from reliabkit.display._figures import COLOURS, DASHES, STYLE, publish_figure
from reliabkit.display._fingerprint import quantise
from reliabkit.display._numbers import format_column
from reliabkit.display._output import caption_html, notebook, publish

__all__ = ["slider"]

_MAX_POINTS = 50_000
#: The digits of its range that a coordinate keeps on the page. That is finer than a pixel.
_DIGITS = 4


@dataclass(frozen=True)
class _Plot:
    """What both the still picture and the moving one show."""

    x: np.ndarray
    x_is_whole: bool
    #: For each curve's name, a row for each position of the slider.
    frames: dict[str, np.ndarray]
    log_y: bool
    #: The vertical range, as logarithms if the axis has them.
    low: float
    high: float
    positions: list[str]
    start: int
    labels: dict[str, str]

    @property
    def rounded_range(self) -> list[float]:
        return quantise([self.low, self.high], self.low, self.high, _DIGITS).tolist()


def slider(
    x: ArrayLike,
    series: Mapping[str, ArrayLike],
    *,
    values: Sequence[float | str] | np.ndarray,
    slider_label: str,
    xlabel: str,
    ylabel: str,
    caption: str,
    start: int | None = None,
    log_y: bool = False,
    ylim: tuple[float, float] | None = None,
    alt: str | None = None,
) -> None:
    """Show curves that change as the reader moves a slider.

    The slider moves on the book's web pages. JupyterLab and the PDF show three of its positions side by
    side. All labels are plain text: write symbols in Unicode, such as λ or μ₁.

    Parameters
    ----------
    x : array
        The horizontal coordinates. Integers are drawn with markers.
    series : dict
        For each curve's name, an array with a row for each of `values` and a column for each of `x`.
        A curve that does not move may be a single row. NaN leaves a gap.
    values : sequence of numbers or strings
        The slider's positions.
    slider_label, xlabel, ylabel, caption : str
    start : int, optional
        The index in `values` at which the slider starts. The default is the middle.
    log_y : bool
        Whether the vertical axis is logarithmic.
    ylim : (float, float), optional
        The vertical range, which is the same in every frame. The default holds all the data.
    alt : str, optional
        A description for a reader who cannot see the plot. The default is the caption.

    Examples
    --------
    >>> import numpy as np
    >>> times, rates = np.linspace(0, 10, 41), np.array([0.1, 0.2, 0.3])
    >>> slider(
    ...     times,
    ...     {"one unit": np.exp(-np.outer(rates, times))},
    ...     values=rates,
    ...     slider_label="failure rate",
    ...     xlabel="time",
    ...     ylabel="reliability",
    ...     caption="Reliability falls faster at a higher failure rate.",
    ... )
    Reliability falls faster at a higher failure rate.
    """
    x = np.asarray(x)
    x_is_whole = x.dtype.kind in "iu"
    x = x.astype(float)
    frames = _checked_frames(x, series, len(values), log_y)
    if start is None:
        start = len(values) // 2
    if not isinstance(start, int | np.integer) or not 0 <= start < len(values):
        raise ValueError(f"start is an index into values, from 0 to {len(values) - 1}, not {start!r}.")
    floor = 0 if log_y else -np.inf
    if ylim is not None and not floor < ylim[0] < ylim[1] < np.inf:
        raise ValueError(f"ylim must be (low, high), finite, and positive if log_y is set, not {ylim!r}.")

    if ylim is None:
        low, high = _range(_heights(list(frames.values()), log_y))
    else:
        low, high = _heights(ylim, log_y)
    if np.asarray(values).dtype.kind == "f":
        positions = format_column(cast(Sequence[float], values), 4)
    else:
        positions = [str(value) for value in values]
    labels = {"slider": slider_label, "x": xlabel, "y": ylabel, "caption": alt or caption}
    plot = _Plot(x, x_is_whole, frames, bool(log_y), low, high, positions, int(start), labels)

    if notebook():
        with mpl.rc_context(STYLE):
            publish_figure(_still(plot), alt or caption)
    data = html.escape(_as_json(plot), quote=False).replace("'", "&#39;")
    publish(
        {
            "text/plain": caption,
            "text/html": f"<div class=\"reliabkit-slider\" data-plot='{data}'></div>{caption_html(caption)}",
        }
    )


def _checked_frames(
    x: np.ndarray, series: Mapping[str, ArrayLike], count: int, log_y: bool
) -> dict[str, np.ndarray]:
    if x.ndim != 1 or not np.isfinite(x).all() or len(set(x)) < 2:
        raise ValueError("x must be a one-dimensional array of at least two different finite numbers.")
    if count < 2:
        raise ValueError("A slider needs at least two values.")
    if not 1 <= len(series) <= len(COLOURS):
        raise ValueError(f"A slider shows from 1 to {len(COLOURS)} series, not {len(series)}.")
    points = len(series) * count * x.size
    if points > _MAX_POINTS:
        raise ValueError(f"{points:,} points are too many for a page. The limit is {_MAX_POINTS:,}.")
    frames = {}
    for name, given in series.items():
        rows = np.asarray(given, dtype=float)
        if rows.shape not in ((count, x.size), (1, x.size), x.shape):
            raise ValueError(
                f"Series {name!r} has shape {rows.shape}, but needs {(count, x.size)}: "
                "a row for each slider value and a column for each x."
            )
        if np.isinf(rows).any() or np.isnan(rows).all():
            raise ValueError(f"Series {name!r} is infinite somewhere, or NaN everywhere.")
        if log_y and (rows <= 0).any():
            raise ValueError(f"Series {name!r} must be positive for a logarithmic axis.")
        frames[str(name)] = np.broadcast_to(rows, (count, x.size))
    return frames


def _heights(values: ArrayLike, log_y: bool) -> np.ndarray:
    return np.log10(values) if log_y else np.asarray(values)


def _range(heights: np.ndarray) -> tuple[float, float]:
    """The range of the data, with a margin."""
    low, high = float(np.nanmin(heights)), float(np.nanmax(heights))
    span = high - low
    if span <= 1e-12 * abs(high):  # Flat, but for rounding.
        span = abs(high) or 1
    margin = 0.05 * span
    return low - margin, high + margin


def _as_json(plot: _Plot) -> str:
    """The plot as ``static/slider.js`` reads it."""
    series = []
    for (name, rows), colour, dashes in zip(plot.frames.items(), COLOURS, DASHES, strict=False):
        heights = _heights(rows, plot.log_y)
        rounded = quantise(heights, plot.low, plot.high, _DIGITS).astype(object)
        rounded[np.isnan(heights)] = None  # JSON has no NaN.
        series.append({"name": name, "colour": colour, "dashes": dashes, "frames": rounded.tolist()})
    fields = {
        "x": quantise(plot.x, plot.x.min(), plot.x.max(), _DIGITS).tolist(),
        "range": plot.rounded_range,
        "log": plot.log_y,
        "whole": plot.x_is_whole,
        "values": plot.positions,
        "start": plot.start,
        "labels": plot.labels,
        "series": series,
    }
    return json.dumps(fields, separators=(",", ":"))


def _still(plot: _Plot) -> Figure:
    """Draw the first, the starting (or middle) and the last frame side by side."""
    last = len(plot.positions) - 1
    middle = plot.start if 0 < plot.start < last else last // 2
    chosen = sorted({0, middle, last})
    limits = [10**limit if plot.log_y else limit for limit in plot.rounded_range]

    figure = Figure(figsize=(7.3, 3.4))
    panels = figure.subplots(1, len(chosen), sharey=True)
    for axes, k in zip(panels, chosen, strict=True):
        for rows in plot.frames.values():
            axes.plot(plot.x, rows[k], marker="o" if plot.x_is_whole else "", markersize=3.5)
        axes.set_title(plot.positions[k], parse_math=False)
        axes.set_yscale("log" if plot.log_y else "linear")
        axes.set_ylim(limits)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=plot.x_is_whole, steps=[1, 2, 5, 10]))
    figure.suptitle(plot.labels["slider"], size=10.5, parse_math=False)
    panels[0].set_ylabel(plot.labels["y"], parse_math=False)
    central_panels = panels if len(panels) == 2 else [panels[1]]
    for axes in central_panels:
        axes.set_xlabel(plot.labels["x"], parse_math=False)
    if len(plot.frames) > 1:
        legend = figure.legend(panels[0].lines, list(plot.frames), loc="outside lower center", ncols=3)
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure

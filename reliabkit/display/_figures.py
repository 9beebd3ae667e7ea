"""The book's plot style, and figures with captions."""

import base64
import io
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
from cycler import cycler
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from reliabkit.display._fingerprint import fingerprint
from reliabkit.display._output import caption_html, notebook, publish

__all__ = ["COLOURS", "DASHES", "STYLE", "png", "publish_figure", "show", "use_style"]

# Distinct under the common kinds of colour blindness, and dark enough for thin lines on white.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#aa4499", "#333333", "#b8860b", "#3a9fd8", "#882255"]
DASHES = [
    (),
    (4, 1.6),
    (6, 1.5, 1, 1.5),
    (1, 1.4),
    (9, 2),
    (4, 1.3, 1, 1.3, 1, 1.3),
    (2.2, 2.2),
    (8, 1.5, 3, 1.5),
]
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS, linestyle=[(0, dashes) if dashes else "-" for dashes in DASHES]),
    "axes.axisbelow": True,
    "axes.edgecolor": "#555555",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10.5,
    "figure.constrained_layout.use": True,
    "figure.dpi": 100,
    "figure.facecolor": "white",
    "figure.figsize": (6.8, 3.6),
    "font.size": 10,
    "grid.color": "#e6e6e6",
    "legend.edgecolor": "none",
    "legend.fontsize": 9.5,
    "legend.framealpha": 0.85,
    "legend.handlelength": 3,
    "lines.linewidth": 1.8,
    "lines.markersize": 5,
}
_PIXELS_PER_INCH = 100  # On the page, where the column is 750 pixels wide.
_SHARPNESS = 1.6  # Pixels in the file to one on the page.


def use_style() -> None:
    """Use the book's plot style, in which successive lines differ by dashes as well as by colour.

    Examples
    --------
    >>> import matplotlib as mpl
    >>> with mpl.rc_context():
    ...     use_style()
    ...     sorted(mpl.rcParams["axes.prop_cycle"].keys)
    ['color', 'linestyle']
    """
    if notebook():
        plt.switch_backend(mpl.get_backend())  # The notebook's backend sets a style of its own on loading.
    mpl.rcParams.update(STYLE)


def png(figure: Figure, sharpness: float = _SHARPNESS, digest: str = "") -> tuple[bytes, int]:
    """Return a figure as a compact PNG that carries `digest`, and its width on the page in pixels."""
    raw = io.BytesIO()
    figure.savefig(
        raw,
        format="png",
        dpi=_PIXELS_PER_INCH * sharpness,
        facecolor="white",
        bbox_inches="tight",
        pad_inches=0.06,
        pil_kwargs={"compress_level": 0},
    )
    image = Image.open(raw).convert("RGB")
    gradients = figure.findobj(lambda artist: isinstance(artist, AxesImage | QuadMesh))
    if not gradients:  # A palette makes the file much smaller, but a gradient would show bands.
        image = image.quantize(256, method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    notes = PngInfo()
    if digest:
        notes.add_text("fingerprint", digest)
    packed = io.BytesIO()
    image.save(packed, "png", pnginfo=notes)
    return packed.getvalue(), round(image.width / sharpness)


def publish_figure(figure: Figure, alt: str) -> None:
    """Send a figure to the notebook. Its plain-text form, which only a test reads, is its fingerprint."""
    figure.draw_without_rendering()  # Ticks and limits are settled by drawing.
    digest = fingerprint(figure)
    picture, width = png(figure, digest=digest)
    publish(
        {
            "image/png": base64.b64encode(picture).decode(),
            "text/plain": f"<Figure with data {digest}: {alt}>",
        },
        {"image/png": {"width": width, "alt": alt}},
    )


def show(caption: str | None = None, *, alt: str | None = None, figure: Figure | None = None) -> None:
    """Show the current figure with its caption, and close it. Use this in place of ``plt.show()``.

    The output carries a hidden fingerprint of the plotted data, so nbval fails if a series changes.
    Outside Jupyter, this prints the caption and calls ``plt.show()`` if there is a screen to show it on.

    Parameters
    ----------
    caption : str, optional
        Plain text. Write symbols in Unicode, such as λ or μ₁.
    alt : str, optional
        A description for a reader who cannot see the picture. The default is the caption.
    figure : Figure, optional
        The default is pyplot's current figure.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> lines = plt.plot([0, 1, 2], [1.0, 0.9, 0.85])
    >>> show("Availability falls at first.")
    Availability falls at first.
    """
    if caption is not None and not (isinstance(caption, str) and caption.strip()):
        raise ValueError(f"show() needs a caption in words, or none, not {caption!r}.")
    if figure is None:
        if not plt.get_fignums():
            raise ValueError("There is no figure to show. Draw it in the same cell, without plt.show().")
        figure = plt.gcf()
    try:
        if notebook():
            publish_figure(figure, alt or caption or "A figure")
        if caption:
            publish({"text/plain": caption, "text/html": caption_html(caption)})
        if not notebook() and figure.canvas.required_interactive_framework:
            plt.show()
    finally:
        plt.close(figure)

"""The words and symbols on a state diagram, as Matplotlib strings."""

import numbers
import textwrap
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from reliabkit.display._numbers import short_number
from reliabkit.model._inside import speed_in

__all__ = ["FONT", "arrow_labels", "measure", "pause_label", "state_label"]

FONT = "DejaVu Sans"  # It comes with Matplotlib, so sizes are the same everywhere.
_LINE_LENGTH = 14
_MAX_LINES = 4


def measure(label: str, size: float) -> tuple[float, float]:
    """Return the width and height of a label, in the units of its font size."""
    font = FontProperties(family=FONT, size=size, math_fontfamily="dejavusans")
    width = height = 0.0
    for line in label.split("\n"):
        maths = is_math_text(line)
        w, h, _ = text_to_path.get_text_width_height_descent(
            line if maths else line.replace(r"\$", "$"), font, maths
        )
        width, height = max(width, 1.04 * w), height + max(1.2 * size, 1.1 * h)
    return round(width), round(height)


def _text(text: str) -> str:
    lines = [
        part
        for line in text.splitlines()
        for part in textwrap.wrap(line, _LINE_LENGTH + 4 * (" " not in line))
    ]
    if len(lines) > _MAX_LINES:
        lines[_MAX_LINES - 1 :] = [lines[_MAX_LINES - 1] + "…"]
    return "\n".join(lines).replace("$", r"\$")


def _label(value: Any) -> str:
    """Label a name, a number, a sweep or a formula. Only a formula is set as mathematics."""
    if isinstance(value, sp.Expr) and not value.is_Rational:
        rounded = value.xreplace({x: sp.Float(x, 3) for x in value.atoms(sp.Float)})
        tex = sp.latex(rounded, fold_short_frac=True).replace(r"\frac", r"\dfrac")
        try:
            if "$" not in tex:
                measure(f"${tex}$", 10)
                return f"${tex}$"
        except ValueError:  # Matplotlib knows only part of TeX.
            pass
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        low, high = short_number(float(value.min())), short_number(float(value.max()))
        return low if low == high else f"{low} to {high}"
    elif isinstance(value, numbers.Real) and not isinstance(value, numbers.Rational):
        return short_number(float(value))
    return _text(str(value))


def state_label(state: Hashable, labels: Mapping[Any, Any]) -> str:
    """Label a state with the user's label, or else with its name."""
    name = labels.get(state, state)
    if isinstance(name, tuple):
        name = ", ".join(map(str, name))
    elif isinstance(name, frozenset):
        name = "{" + ", ".join(sorted(map(str, name))) + "}"
    return _label(name)


def pause_label(state: Hashable, model: Any, labels: Mapping[Any, Any]) -> str:
    """Return a further line of a state's label for each clock that is paused there."""
    names = [labels.get(name, name) for name, states in model.paused.items() if state in states]
    return "".join(f"\n({_label(name)} paused)" for name in names)


def _event(event: Any, model: Any, labels: Mapping[Any, Any], rates: bool) -> str:
    if isinstance(event, str):
        if event in labels:
            return _label(labels[event])
        rate = model.clocks[event]
        if rates and isinstance(rate, numbers.Real | np.ndarray | sp.Expr):
            return _label(rate)
    return _label(event)


def arrow_labels(model: Any, labels: Mapping[Any, Any], rates: bool) -> dict[tuple[Any, Any], str]:
    """Label the arrow for each (source, target). Parallel transitions share one, and list their events."""
    events: dict[tuple[Any, Any], list[str]] = {}
    for source, event, target, _ in model.transitions:
        name = _event(event, model, labels, rates)
        if (speed := speed_in(model, source, event, None)) is not None:
            name += f" ×{_label(speed)}"
        branches = target if isinstance(target, Mapping) else {target: 1}
        for state, probability in branches.items():
            suffix = f" ({_label(probability)})" if len(branches) > 1 else ""
            if suffix and measure(name + suffix, 1e2)[0] > 650:
                suffix = "\n" + suffix[1:]
            events.setdefault((source, state), []).append(name + suffix)
    joined = {}
    for pair, names in events.items():
        separator = ", " if measure(", ".join(names), 1e2)[0] < 650 else ",\n"
        joined[pair] = _label(labels[pair]) if pair in labels else separator.join(names)
    return joined

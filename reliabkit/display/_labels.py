"""The words and symbols on a state diagram, as Matplotlib strings."""

import numbers
import textwrap
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from reliabkit.display._numbers import short_number
from reliabkit.model import Model
from reliabkit.model._inside import speed_in

__all__ = ["FONT", "Labels", "arrow_labels", "measure", "pause_label", "state_label"]

FONT = "DejaVu Sans"  # It comes with Matplotlib, so sizes are the same everywhere.
_LINE_LENGTH = 14
_WORD_LENGTH = 18  # A single word may be longer before it is broken.
_MAX_LINES = 4
_ARROW_LABEL_WIDTH = 650  # in hundredths of the font size

#: The user's labels: by state, by a clock's name, or by an arrow's (source, target).
Labels: TypeAlias = Mapping[Any, object]


def measure(label: str, size: float) -> tuple[float, float]:
    """Return the width and height of a label, in the units of its font size."""
    font = FontProperties(family=FONT, size=size, math_fontfamily="dejavusans")
    width = height = 0.0
    for line in label.split("\n"):
        is_maths = is_math_text(line)
        shown = line if is_maths else line.replace(r"\$", "$")
        line_width, line_height, _ = text_to_path.get_text_width_height_descent(shown, font, is_maths)
        width = max(width, 1.04 * line_width)
        height += max(1.2 * size, 1.1 * line_height)
    return round(width), round(height)


def _width(label: str) -> float:
    """The width in hundredths of the font size."""
    width, _ = measure(label, 100.0)
    return width


def _text(text: str) -> str:
    """Wrap plain text, cut it short, and keep its dollar signs from starting mathematics."""
    lines = []
    for line in text.splitlines():
        lines += textwrap.wrap(line, _LINE_LENGTH if " " in line else _WORD_LENGTH)
    if len(lines) > _MAX_LINES:
        lines = lines[:_MAX_LINES]
        lines[-1] += "…"
    return "\n".join(lines).replace("$", r"\$")


def _formula(expression: sp.Expr) -> str:
    """Set an expression as mathematics, or as text if Matplotlib, which knows only part of TeX, can't."""
    rounded = expression.xreplace({x: sp.Float(x, 3) for x in expression.atoms(sp.Float)})
    tex = sp.latex(rounded, fold_short_frac=True).replace(r"\frac", r"\dfrac")
    if "$" not in tex:
        with suppress(ValueError):
            measure(f"${tex}$", 10)
            return f"${tex}$"
    return _text(str(expression))


def _label(value: object) -> str:
    """Label a name, a number, a sweep or a formula. Only a formula is set as mathematics."""
    if isinstance(value, sp.Expr) and not value.is_Rational:
        return _formula(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        low, high = short_number(float(value.min())), short_number(float(value.max()))
        return low if low == high else f"{low} to {high}"
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Rational):
        return short_number(float(value))
    return _text(str(value))


def state_label(state: Hashable, labels: Labels) -> str:
    """Label a state with the user's label, or else with its name."""
    name = labels.get(state, state)
    if isinstance(name, tuple):
        name = ", ".join(map(str, name))
    elif isinstance(name, frozenset):
        name = "{" + ", ".join(sorted(map(str, name))) + "}"
    return _label(name)


def pause_label(state: Hashable, model: Model, labels: Labels) -> str:
    """Return a further line of a state's label for each clock that is paused there."""
    names = [labels.get(name, name) for name, states in model.paused.items() if state in states]
    return "".join(f"\n({_label(name)} paused)" for name in names)


def _event(event: object, model: Model, labels: Labels, rates: bool) -> str:
    if isinstance(event, str):
        if event in labels:
            return _label(labels[event])
        rate = model.clocks[event]
        if rates and isinstance(rate, numbers.Real | np.ndarray | sp.Expr):
            return _label(rate)
    return _label(event)


def arrow_labels(model: Model, labels: Labels, rates: bool) -> dict[tuple[Hashable, Hashable], str]:
    """Label the arrow for each (source, target). Parallel transitions share one, and list their events."""
    events: dict[tuple[Hashable, Hashable], list[str]] = {}
    for source, event, target, _ in model.transitions:
        name = _event(event, model, labels, rates)
        speed = speed_in(model, source, event, None)
        if speed is not None:
            name += f" ×{_label(speed)}"
        branches = target if isinstance(target, Mapping) else {target: 1}
        for state, probability in branches.items():
            text = _with_probability(name, probability) if len(branches) > 1 else name
            events.setdefault((source, state), []).append(text)
    return {
        pair: _label(labels[pair]) if pair in labels else _listed(names) for pair, names in events.items()
    }


def _with_probability(name: str, probability: object) -> str:
    bracket = f"({_label(probability)})"
    one_line = f"{name} {bracket}"
    return one_line if _width(one_line) <= _ARROW_LABEL_WIDTH else f"{name}\n{bracket}"


def _listed(names: list[str]) -> str:
    one_line = ", ".join(names)
    return one_line if _width(one_line) < _ARROW_LABEL_WIDTH else ",\n".join(names)

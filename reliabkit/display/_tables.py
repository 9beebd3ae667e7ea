"""Tables and equations."""

import numbers
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy as sp

from reliabkit._formulas import formula_html
from reliabkit.display._numbers import format_column
from reliabkit.display._output import caption_html, escape, publish

__all__ = ["equation", "table"]

_DIGITS = 4
_NUMERAL = re.compile(r"[-−+]?(\d[\d,]*\.?\d*(e[-+]?\d+)?%?|\d+/\d+|∞)|–|")
_SCIENTIFIC = re.compile(r"(-?\d\.?\d*)e\+?(-?\d+)")


class _Cell(NamedTuple):
    text: str
    html: str


def _number_cell(text: str) -> _Cell:
    if match := _SCIENTIFIC.fullmatch(text):
        return _Cell(text, f"{match[1]}&nbsp;×&nbsp;10<sup>{match[2]}</sup>".replace("-", "−"))
    return _Cell(text, text.replace("-", "−"))


def _cell(value: Any) -> _Cell:
    if isinstance(value, sp.Expr) and not value.is_Rational:
        return _Cell(str(value), formula_html(sp.latex(value)))
    if isinstance(value, bool | np.bool_):
        value = "yes" if value else "no"
    elif value is None or value is pd.NA:
        value = "–"
    elif isinstance(value, set | frozenset):
        value = "{" + ", ".join(sorted(map(str, value))) + "}"
    elif isinstance(value, tuple | list | np.ndarray) and np.iterable(value):
        value = "(" + ", ".join(cell.text for cell in _column(list(value), _DIGITS)) + ")"
    return _Cell(str(value), escape(str(value)))


def _column(values: Sequence[Any], digits: int) -> list[_Cell]:
    if not isinstance(digits, numbers.Integral) or not 1 <= digits <= 17:
        raise ValueError(f"digits must be a whole number from 1 to 17, not {digits!r}.")
    values = [v.item() if isinstance(v, np.ndarray) and v.ndim == 0 else v for v in values]
    floats = {i: float(v) for i, v in enumerate(values) if isinstance(v, float | np.floating | sp.Float)}
    rounded = dict(zip(floats, format_column(floats.values(), int(digits)), strict=True))
    return [_number_cell(rounded[i]) if i in rounded else _cell(v) for i, v in enumerate(values)]


def _heading(name: Any) -> _Cell:
    parts = name if isinstance(name, tuple) else ("" if name is None else name,)
    cells = [_column([part], 6)[0] for part in parts]
    return _Cell(", ".join(cell.text for cell in cells), ", ".join(cell.html for cell in cells))


def table(
    frame: Any,
    digits: int | Mapping[Hashable, int] = _DIGITS,
    *,
    caption: str | None = None,
    index: bool | None = None,
) -> None:
    """Show a table whole, with its numbers rounded.

    Strings stay text, whatever they hold. Integers and fractions are shown exactly, and SymPy
    expressions as mathematics.

    Parameters
    ----------
    frame : DataFrame or Series
        Or anything that makes one: a dict of columns, a list of rows, a dict of single values.
    digits : int or dict
        Significant digits, for all columns or by column (4 for those not named). The whole part of a
        number below ten million is never rounded, and 0.999988 is never shown as 1.000.
    caption : str, optional
        Plain text to stand under the table.
    index : bool, optional
        Whether to show the row labels. By default they are shown unless they are an unnamed 0, 1, 2, ...

    Examples
    --------
    >>> table({"units": [2, 5], "unavailability": [3.19744e-7, 1.226343e-15]})
    units  unavailability
        2        3.197e-7
        5       1.226e-15
    """
    if isinstance(frame, Mapping) and not any(map(pd.api.types.is_list_like, frame.values())):
        frame = pd.DataFrame(
            {"value": pd.array(list(frame.values()), dtype=object)},
            index=pd.Index(list(frame), tupleize_cols=False),
        )
        index = True if index is None else index
    frame = pd.DataFrame(frame)
    by_column = digits if isinstance(digits, Mapping) else dict.fromkeys(frame.columns, digits)
    if unknown := [name for name in by_column if name not in frame.columns]:
        raise ValueError(f"digits names {unknown[0]!r}, but the columns are {list(frame.columns)}.")
    if index is None:
        plain = isinstance(frame.index, pd.RangeIndex) and frame.index.equals(pd.RangeIndex(len(frame)))
        index = not plain or frame.index.name is not None

    levels = frame.index.nlevels if index else 0
    columns = [
        [_heading(frame.index.names[k]), *_column(list(frame.index.get_level_values(k)), 6)]
        for k in range(levels)
    ]
    columns += [
        [_heading(name), *_column(list(values), by_column.get(name, _DIGITS))]
        for name, values in frame.items()
    ]
    numeric = [all(_NUMERAL.fullmatch(cell.text) for cell in column[1:]) for column in columns]
    text, markup = _as_text(columns, numeric), _as_html(columns, numeric, levels)
    if caption:
        text, markup = f"{text}\n{caption}", markup + caption_html(caption)
    publish({"text/plain": text, "text/html": markup})


def _as_text(columns: list[list[_Cell]], numeric: list[bool]) -> str:
    padded = []
    for column, right in zip(columns, numeric, strict=True):
        width = max(len(cell.text) for cell in column)
        padded.append([cell.text.rjust(width) if right else cell.text.ljust(width) for cell in column])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def _as_html(columns: list[list[_Cell]], numeric: list[bool], levels: int) -> str:
    rows = []
    for i, row in enumerate(zip(*columns, strict=True)):
        cells = []
        for j, cell in enumerate(row):
            tag = "th" if i == 0 or j < levels else "td"
            style = "" if numeric[j] else ' style="text-align:left"'
            cells.append(f"<{tag}{style}>{cell.html}</{tag}>")
        rows.append(f"<tr>{''.join(cells)}</tr>\n")
    return (
        '<div class="rk-table"><table class="dataframe">\n'
        f"<thead>{''.join(rows[:1])}</thead><tbody>\n{''.join(rows[1:])}</tbody></table></div>"
    )


def equation(left: str | sp.Basic, right: Any, *, digits: int = _DIGITS) -> None:
    r"""Show ``left = right`` as mathematics.

    Parameters
    ----------
    left : str or SymPy expression
        A string is TeX.
    right : SymPy expression, matrix or number
    digits : int
        Significant digits of any floats in it.

    Examples
    --------
    >>> import sympy as sp
    >>> failure_rate, repair_rate = sp.symbols("lambda mu")
    >>> equation(r"A_\infty", repair_rate / (failure_rate + repair_rate))
    A_\infty = mu/(lambda + mu)
    """
    if isinstance(right, np.ndarray):
        right = sp.Matrix(right) if right.ndim else right.item()
    try:
        right = sp.sympify(right, strict=True)
    except sp.SympifyError:
        raise TypeError(
            f"The right-hand side must be a number, a matrix or a SymPy expression, not {right!r}."
        ) from None
    right = right.xreplace({x: sp.Float(f"{float(x):.12g}", digits) for x in right.atoms(sp.Float)})
    tex = left if isinstance(left, str) else sp.latex(left)
    publish({"text/plain": f"{left} = {right}", "text/latex": f"$${tex} = {sp.latex(right)}$$"})

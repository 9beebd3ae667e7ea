"""Tables and equations."""

import numbers
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import sympy as sp

from reliabkit._formulas import formula_html
from reliabkit._values import Value
from reliabkit.display._numbers import format_column
from reliabkit.display._output import caption_html, escape, publish

__all__ = ["equation", "table"]

#: Significant digits: of the cells by default, and of the headings and the row labels.
_DIGITS = 4
_LABEL_DIGITS = 6
#: A column is aligned right if each of its cells is a number, a dash or empty.
_NUMERAL = re.compile(r"[-−+]?(\d[\d,]*\.?\d*(e[-+]?\d+)?%?|\d+/\d+|∞)|–|")
_SCIENTIFIC = re.compile(r"(-?\d\.?\d*)e\+?(-?\d+)")


class _Cell(NamedTuple):
    text: str
    html: str


def _number_cell(text: str) -> _Cell:
    if match := _SCIENTIFIC.fullmatch(text):
        return _Cell(text, f"{match[1]}&nbsp;×&nbsp;10<sup>{match[2]}</sup>".replace("-", "−"))
    return _Cell(text, text.replace("-", "−"))


def _cell(value: object) -> _Cell:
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


def _column(values: Sequence[object], digits: int) -> list[_Cell]:
    if not isinstance(digits, numbers.Integral) or not 1 <= digits <= 17:
        raise ValueError(f"digits must be a whole number from 1 to 17, not {digits!r}.")
    values = [_scalar(value) for value in values]
    # The floats are rounded together, since each one's decimals depend on the others.
    floats = {i: float(v) for i, v in enumerate(values) if isinstance(v, float | np.floating | sp.Float)}
    rounded = dict(zip(floats, format_column(floats.values(), int(digits)), strict=True))
    return [_number_cell(rounded[i]) if i in rounded else _cell(v) for i, v in enumerate(values)]


def _scalar(value: object) -> object:
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def _heading(name: Hashable) -> _Cell:
    if name is None:
        name = ""
    parts = name if isinstance(name, tuple) else (name,)
    cells = [_column([part], _LABEL_DIGITS)[0] for part in parts]
    return _Cell(", ".join(cell.text for cell in cells), ", ".join(cell.html for cell in cells))


def table(
    frame: object,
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
        data = _named_values(frame)
        if index is None:
            index = True
    else:
        data = pd.DataFrame(frame)
    if index is None:
        index = _has_row_labels(data)
    by_column = digits if isinstance(digits, Mapping) else dict.fromkeys(data.columns, digits)
    for name in by_column:
        if name not in data.columns:
            raise ValueError(f"digits names {name!r}, but the columns are {list(data.columns)}.")

    columns = []
    levels = data.index.nlevels if index else 0
    for level in range(levels):
        cells = _column(list(data.index.get_level_values(level)), _LABEL_DIGITS)
        columns.append([_heading(data.index.names[level]), *cells])
    for name, values in data.items():
        cells = _column(list(values), by_column.get(name, _DIGITS))
        columns.append([_heading(name), *cells])

    numeric = [_is_numeric(column) for column in columns]
    text = _as_text(columns, numeric)
    markup = _as_html(columns, numeric, levels)
    if caption:
        text += f"\n{caption}"
        markup += caption_html(caption)
    publish({"text/plain": text, "text/html": markup})


def _named_values(values: Mapping[Hashable, object]) -> pd.DataFrame:
    """One column, in which each value keeps its type, and a name that is a tuple stays one label."""
    column = pd.array(list(values.values()), dtype=object)
    return pd.DataFrame({"value": column}, index=pd.Index(list(values), tupleize_cols=False))


def _has_row_labels(frame: pd.DataFrame) -> bool:
    is_default = isinstance(frame.index, pd.RangeIndex) and frame.index.equals(pd.RangeIndex(len(frame)))
    return not is_default or frame.index.name is not None


def _is_numeric(column: list[_Cell]) -> bool:
    return all(_NUMERAL.fullmatch(cell.text) for cell in column[1:])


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


def equation(left: str | sp.Basic, right: Value, *, digits: int = _DIGITS) -> None:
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
    # Twelve digits first, so that noise in the last ones can't tip the rounding.
    rounded = {x: sp.Float(f"{float(x):.12g}", digits) for x in right.atoms(sp.Float)}
    right = right.xreplace(rounded)
    tex = left if isinstance(left, str) else sp.latex(left)
    publish({"text/plain": f"{left} = {right}", "text/latex": f"$${tex} = {sp.latex(right)}$$"})

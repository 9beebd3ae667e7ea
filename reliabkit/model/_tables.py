"""Transitions that come in another form: a DataFrame, a generator matrix, or rows in another order."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from reliabkit._values import Value, checked
from reliabkit.errors import ModelError
from reliabkit.model._compile import Row
from reliabkit.model._parameters import SINGLE_ROUNDING
from reliabkit.model._states import Choice

if TYPE_CHECKING:
    import pandas

#: The headings that a DataFrame's column may have, for each role.
HEADINGS = {
    "source": ("source", "from"),
    "event": ("event", "clock", "rate"),
    "target": ("target", "to"),
    "restart": ("restart",),
    "probability": ("probability",),
}
#: A generator's row may miss a sum of 0 by this share of the size of its entries, for rounding.
GENERATOR_ROUNDING = 1e-9
#: The wrong orders that are recognised, each with the places in it of the source, the rate and the target.
OTHER_ORDERS = {"(source, target, rate)": (0, 2, 1), "(rate, source, target)": (1, 0, 2)}


def frame_rows(frame: pandas.DataFrame, clocks: Collection[str]) -> list[Row]:
    """The transitions in a DataFrame, whose columns are found by their headings."""
    columns = _columns_by_role(frame)
    rows: list[Row] = []
    choices: dict[tuple[Hashable, str, str], dict[Hashable, Value]] = {}
    for place, label in enumerate(frame.index):
        cells = {role: _filled_cells(found, place) for role, found in columns.items()}
        for role in "source", "event", "target":
            if not cells[role]:
                raise ModelError(f"Row {label!r} of the transitions has no {role}.")
        source = cells["source"][0]
        target = cells["target"][0]
        event = _event(cells["event"], clocks, label)
        restart = _restart(cells["restart"], clocks)
        if not cells["probability"] or cells["probability"] == [1]:
            rows.append((source, event, target, restart))
            continue
        # The branches of one transition share a row, whose choice is filled in as they are met.
        transition = (source, repr(event), repr(restart))
        if transition not in choices:
            choices[transition] = {}
            rows.append((source, event, choices[transition], restart))
        choice = choices[transition]
        chance = checked(cells["probability"][0], f"The probability in row {label!r}")
        choice[target] = choice.get(target, 0) + chance
    return rows


def _columns_by_role(frame: pandas.DataFrame) -> dict[str, list[list[Value]]]:
    """The columns that play each role, in the order of `HEADINGS`. An empty cell is None."""
    headings = [str(heading).strip().casefold() for heading in frame.columns]
    if headings in (["0", "1", "2"], ["0", "1", "2", "3"]):
        headings = list(HEADINGS)[: len(headings)]
    cells = frame.astype(object).where(frame.notna(), None)
    columns: dict[str, list[list[Value]]] = {role: [] for role in HEADINGS}
    for role, words in HEADINGS.items():
        for word in words:
            places = [place for place, heading in enumerate(headings) if heading == word]
            columns[role] += [cells.iloc[:, place].tolist() for place in places]
    if len(columns["source"]) != 1 or len(columns["target"]) != 1 or not columns["event"]:
        raise ModelError(
            "A DataFrame of transitions needs the columns source (or from), event (or clock, or rate) and "
            f"target (or to), and this one has {list(frame.columns)!r:.200}. "
            "For a matrix of rates, use Model.from_generator."
        )
    return columns


def _filled_cells(columns: list[list[Value]], place: int) -> list[Value]:
    return [column[place] for column in columns if column[place] is not None]


def _event(cells: list[Value], clocks: Collection[str], label: Hashable) -> str | Value:
    """The clock's name or the rate, from one row's cells under event, clock and rate."""
    if isinstance(cells[0], str) and cells[0] not in clocks:
        # Text that names no clock is a label with a rate beside it, or a number that was read as text.
        rate = cells[-1]
        if isinstance(rate, str):
            with suppress(ValueError):
                return float(rate)
        return rate
    if len(cells) > 1:
        raise ModelError(f"Row {label!r} of the transitions has both a clock and a rate. Keep one.")
    return cells[0]


def _restart(cells: list[Value], clocks: Collection[str]) -> Collection[str]:
    """The clocks that one row restarts. Its cell may list them with commas."""
    if not cells:
        return ()
    if isinstance(cells[0], str) and cells[0] not in clocks:
        return [name.strip() for name in cells[0].split(",") if name.strip()]
    return cells[0]


def generator_rows(matrix: Value, states: Iterable[Hashable] | None) -> tuple[list[Hashable], list[Row]]:
    """The states and the transitions of a generator, once its rows are seen to sum to zero."""
    if hasattr(matrix, "columns"):  # a DataFrame
        if set(matrix.index) == set(matrix.columns):
            matrix = matrix[list(matrix.index)]
        if states is None:
            states = list(matrix.index)
    is_single = getattr(matrix, "dtype", None) == np.float32
    matrix = _square(matrix)
    n = matrix.shape[-1]
    if states is None:
        states = range(n)
    names = list(states.tolist() if hasattr(states, "tolist") else states)
    if len(names) != n:
        raise ModelError(f"The generator has {n} rows, and there are {len(names)} states.")

    rows: list[Row] = []
    row_sums: list[Value] = [0] * n
    column_sums: list[Value] = [0] * n
    row_sizes: list[Value] = [0] * n
    for i, j, entry in _entries(matrix):
        rate = checked(entry, f"Entry ({i}, {j}) of the generator", "real" if i == j else "zero or positive")
        row_sums[i] = row_sums[i] + rate
        column_sums[j] = column_sums[j] + rate
        row_sizes[i] = row_sizes[i] + abs(rate)
        if i != j:
            rows.append((names[i], rate, names[j]))
    _check_sums(row_sums, column_sums, row_sizes, SINGLE_ROUNDING if is_single else GENERATOR_ROUNDING)
    return names, rows


def _square(matrix: Value) -> np.ndarray | sparse.sparray:
    """A square matrix as a sparse or a dense array. A dense one may be a stack of them, for a sweep."""
    if hasattr(matrix, "is_Matrix"):  # SymPy's
        matrix = matrix.tolist()
    if not sparse.issparse(matrix):
        try:
            matrix = np.asarray(matrix)
        except ValueError:
            raise ModelError(
                "The generator must be a square matrix, and its rows differ in length."
            ) from None
    shape = matrix.shape
    if len(shape) < 2 or shape[-1] != shape[-2] or shape[-1] == 0:
        raise ModelError(f"The generator must be a square matrix, and its shape is {shape}.")
    return matrix


def _entries(matrix: np.ndarray | sparse.sparray) -> Iterator[tuple[int, int, Value]]:
    """The row, the column and the value of each entry that is not zero."""
    if not isinstance(matrix, np.ndarray):
        summed = matrix.tocsr().tocoo()  # which adds up repeated entries
        return zip(summed.row.tolist(), summed.col.tolist(), summed.data.tolist(), strict=True)
    n = matrix.shape[-1]
    sweep_last = np.moveaxis(matrix, (-2, -1), (0, 1))
    is_used = (sweep_last != 0).reshape(n, n, -1).any(axis=2)
    return ((i, j, sweep_last[i, j]) for i, j in np.argwhere(is_used).tolist())


def _check_sums(rows: list[Value], columns: list[Value], sizes: list[Value], rounding: float) -> None:
    """Raise, with the likely cause, unless the sum of each row is zero."""
    slacks = [rounding * size for size in sizes]
    wrong = [i for i, total in enumerate(rows) if not _is_zero(total, slacks[i])]
    if not wrong:
        return
    if all(_is_zero(total, slack) for total, slack in zip(columns, slacks, strict=True)):
        hint = "Its columns do, so pass the transpose."
    elif all(_is_zero(total - 1, rounding) for total in rows):
        hint = "They sum to 1, as the probabilities of a chain in discrete time do. Give rates."
    else:
        hint = "Each diagonal entry must be minus the total rate out of its state."
    first = wrong[0]
    raise ModelError(f"The rows of a generator must sum to 0, and row {first} sums to {rows[first]}. {hint}")


def _is_zero(value: Value, slack: Value) -> bool:
    if getattr(value, "free_symbols", None):
        return bool(value.simplify() == 0)
    if getattr(slack, "free_symbols", None):
        slack = 0
    return bool(np.all(abs(value) <= slack))


def refuse_other_order(rows: Sequence[Row], initial: Choice) -> None:
    """Raise if rows that make no sense as written make a connected model with their columns swapped."""
    if not rows or not all(isinstance(row, Sequence) and len(row) > 2 for row in rows):
        return
    starts = list(initial) if isinstance(initial, Mapping) else [initial]
    for written, places in OTHER_ORDERS.items():
        swapped = [_reordered(row, places) for row in rows]
        if any(not isinstance(rate, numbers.Real) or rate <= 0 for _, rate, _ in swapped):
            continue
        try:
            is_connected = _is_connected(swapped, starts)
        except TypeError:  # What stands in a state's place can't be one.
            continue
        if is_connected:
            raise ModelError(
                f"The rows seem to be written {written}. The order is (source, event, target), with "
                f"the rate in the middle: the first row would be {swapped[0]!r}."
            ) from None


def _reordered(row: Row, places: tuple[int, ...]) -> Row:
    """A row's items in another order. An array goes back to the tuple that was taken for a sweep."""
    items = [row[place] for place in places]
    return tuple(tuple(item.tolist()) if isinstance(item, np.ndarray) else item for item in items)


def _is_connected(rows: list[Row], starts: list[Hashable]) -> bool:
    """Whether the rows lead from `starts` to every source, and to few states that have no way out."""
    targets_of: dict[Hashable, list[Hashable]] = {}
    for source, _, target in rows:
        targets_of.setdefault(source, []).append(target)
    reached = set(starts)
    waiting = list(starts)
    while waiting:
        new = set(targets_of.get(waiting.pop(), ())) - reached
        reached |= new
        waiting += new
    sources = set(targets_of)
    dead_ends = reached - sources
    most_dead_ends = max(1, len(sources) // 2)
    return sources <= reached and len(dead_ends) <= most_dead_ends

"""Read a table that may have been through a spreadsheet, or say where and why it can't be read."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from reliabkit.audit._files import Records, Unreadable, heading, read_records

__all__ = ["LedgerError"]

NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
# A number whose comma can't group thousands, and one whose comma or point can.
_DECIMAL_COMMA = re.compile(r"(?:^|=\s*)[-−]?(0,\d+|\d+,(\d{1,2}|\d{4,}))(E[-+]?\d+)?\s*(;|$)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.])\d{3}")
_NUMERIC_COLUMNS = ("printed", "tolerance", "inputs", "replay_inputs")
# A heading is taken for a misspelt one if difflib finds the two this alike.
_MISSPELLING = 0.76
# A ledger may have columns of its own that resemble these, so a near miss is not taken for a misspelling.
_NEVER_MISSPELT = {"inferred_inputs"}


class LedgerError(ValueError):
    """A paper can't be audited. The message gives the file, the line and the cause."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the near match, or else the choices."""
    choices = list(dict.fromkeys(known))
    if near := difflib.get_close_matches(word, choices, n=1):
        return f"did you mean {near[0]!r}?"
    return "expected one of: " + ", ".join(choices) if choices else "there are none"


@dataclass(frozen=True)
class Row:
    """The trimmed cells of one row, by column name, and where the row stands."""

    path: Path
    line: int
    cells: Mapping[str, str]
    #: Whether its file has decimal commas: surely (True), never (False), or perhaps (None).
    commas: bool | None = False

    def __getitem__(self, column: str) -> str:
        return self.cells[column]

    def error(self, cause: str) -> LedgerError:
        """Return an error that points at this row."""
        return _error(self.path, self.line, cause)

    def choice(self, column: str, allowed: Sequence[str]) -> str:
        """Return the cell, which must be one of the allowed words, in lower case."""
        word = self[column].lower()
        if word not in allowed:
            raise self.error(f"unknown {column} {self[column]!r}; {suggest(word, allowed)}")
        return word

    def with_point(self, column: str, text: str) -> str:
        """Return a number with a plain minus and a decimal point, unless its mark is ambiguous."""
        text = text.replace("\N{MINUS SIGN}", "-")
        if self.commas is False or not NUMBER.fullmatch(text.replace(",", ".")):
            return text
        grouped = _GROUPED.fullmatch(text)
        decimal_mark = "," if self.commas else "."
        # In a value that is stated to have three decimals or more, the mark can only be the decimal one.
        is_settled = column == "printed" and self["decimals"] not in ("0", "1", "2")
        if grouped and grouped[1] != decimal_mark and not is_settled:
            raise self.error(
                f"{column} has {text!r}, where the {grouped[1]!r} may group thousands; add a 0 or remove it"
            )
        return text.replace(",", ".")

    def number(self, column: str) -> Decimal:
        """Return the cell as an exact decimal number."""
        text = self.with_point(column, self[column])
        if not NUMBER.fullmatch(text):
            raise self.error(
                f"{column} is {self[column]!r}, which is not a plain number; write it like 1234.5, "
                "with a decimal point and no comma, unit or per cent sign"
            )
        return Decimal(text)

    def items(self, column: str) -> list[str]:
        """Return the parts of a cell that holds a list separated by semicolons."""
        return [part.strip() for part in self[column].split(";") if part.strip()]


def read_sheet(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> list[Row]:
    """Return the rows of a CSV or .xlsx file, or none if there is no such file.

    Every row must fill the ``required`` columns. An ``optional`` column that is left out reads as empty.
    """
    if not path.exists():
        return []
    known = [*required, *optional]
    try:
        records, separator = read_records(path, known)
    except OSError as error:
        raise LedgerError(f"{path}: {error.strerror}") from None
    except Unreadable as error:
        raise _error(path, *error.args) from None
    if not records:
        raise _error(path, 1, f"the file is empty; it needs the header {','.join(known)}")
    (header_line, header_cells), *body = records
    header = _header(path, header_line, header_cells, required, optional)
    commas = _has_decimal_commas(separator, header, body)

    rows = []
    for line, cells in body:
        named = dict.fromkeys(known, "") | _by_heading(path, line, header, cells)
        row = Row(path, line, named, commas)
        for column in required:
            if not row[column]:
                raise row.error(f"{column} is empty")
        rows.append(row)
    return rows


def _has_decimal_commas(separator: str, header: list[str], body: Records) -> bool | None:
    """Never if commas separate the cells, surely if some number shows one, and otherwise perhaps (None)."""
    if separator == ",":
        return False
    for _, cells in body:
        for name, cell in zip(header, cells, strict=False):
            if name in _NUMERIC_COLUMNS and _DECIMAL_COMMA.search(cell):
                return True
    return None


def _by_heading(path: Path, line: int, header: list[str], cells: list[str]) -> dict[str, str]:
    named = {}
    for position, cell in enumerate(cells):
        if position < len(header) and header[position]:
            named[header[position]] = cell
        elif cell:
            raise _error(
                path,
                line,
                f"{cell!r} is in column {position + 1}, which has no heading; "
                "a cell that contains the separator needs double quotes round it",
            )
    return named


def _error(path: Path, line: int, cause: str) -> LedgerError:
    return LedgerError(f"{path}, line {line}: {cause}")


def _header(
    path: Path, line: int, cells: list[str], required: Sequence[str], optional: Sequence[str]
) -> list[str]:
    known = [*required, *optional]
    header = list(map(heading, cells))
    if not set(header) & set(known):
        raise _error(path, line, f"there is no header; it should be {','.join(known)}")
    absent = [name for name in known if name not in header and name not in _NEVER_MISSPELT]
    for name in filter(None, header):
        # A contributor's own column is ignored, unless it looks like a misspelling of one that is absent.
        if name not in known and difflib.get_close_matches(name, absent, cutoff=_MISSPELLING):
            raise _error(path, line, f"unknown column {name!r}; {suggest(name, absent)}")
        if header.count(name) > 1:
            raise _error(path, line, f"the column {name!r} occurs twice")
    for name in required:
        if name not in header:
            raise _error(path, line, f"the column {name!r} is missing")
    return header

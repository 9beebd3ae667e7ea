"""From a file, in any of the forms that spreadsheets save, to numbered rows of text."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

#: Each row's line number, and its cells.
Records = list[tuple[int, list[str]]]

# How an .xlsx file starts, which is a zip archive, and how an .xls file or a locked workbook does.
_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
#: The header is sought in this many rows and columns.
_TOP_ROWS = 50
_TOP_COLUMNS = 99
#: A row above the header is taken for data if it fills this many cells, or as many as the header, and 2 at
#: least.
_DATA_CELLS = 5
#: This starts the text of a cell whose meaning is lost. The rest says why.
_LOST = "\0"

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x84\x86-\x9f]")
# Read as Windows-1252, other encodings show as accented letters in runs or alone, or as signs within a word.
_NOT_WESTERN = re.compile(
    "[^\x00-\x7f\xa0]{4}|[ÂÃ][\x80-\xbf]|â€|[a-z][ŠŒŽŸÀ-ÖØ-Þ]|[a-z][¡-¯¶-¸º¼-¿ƒ†‡ˆ‰‹˜›][a-z]"
    "|(?<![A-Za-z])[Á-ÈÊ-Öá-çê-öø-ÿ]+(?![A-Za-z])"
)
_RESAVE = "save the file as 'CSV UTF-8', or as .xlsx"


class Unreadable(Exception):
    """A file can't be read. The arguments are the line and the cause."""


def heading(cell: str) -> str:
    """Return a column's name as the ledger spells it."""
    return "_".join(cell.strip(' "').lower().split())


def read_records(path: Path, known: Collection[str]) -> tuple[Records, str]:
    """Return the rows that aren't blank, from the header on, and the separator, if the file has one."""
    raw = path.read_bytes()
    if raw.startswith(_ZIP):
        return _workbook(raw, path.name.partition(".")[0], known), ""
    if raw.startswith(_COMPOUND_FILE):
        raise Unreadable(1, f"this is an old or a locked workbook; {_RESAVE}")
    lines = _decode(raw).split("\n")
    candidates = ",;\t"
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0])  # as Excel understands it
    if declared:
        candidates = declared[1]
        lines[0] = ""

    def top(separator: str) -> list[list[str]]:
        return [line.split(separator) for line in lines[:_TOP_ROWS]]

    separator = max(candidates, key=lambda mark: _best_likeness(top(mark), known))
    first = _header_row(top(separator), known)
    # The lines above the header are emptied, not dropped, so that the others keep their numbers.
    text = "\n" * first + "\n".join(lines[first:])
    return _split(text, separator), separator


def _likeness(cells: list[str], known: Collection[str]) -> int:
    """How many of the known columns this row names."""
    return len(set(map(heading, cells)).intersection(known))


def _best_likeness(rows: list[list[str]], known: Collection[str]) -> int:
    return max((_likeness(cells, known) for cells in rows), default=0)


def _filled(cells: list[str]) -> int:
    return len([cell for cell in cells if cell.strip()])


def _header_row(rows: list[list[str]], known: Collection[str]) -> int:
    """Find the header below any title. A row of data above it would be lost, so that is refused."""
    if not rows:
        return 0
    first = max(range(len(rows)), key=lambda k: _likeness(rows[k], known))
    width = _filled(rows[first])
    data_cells = max(min(width, _DATA_CELLS), 2)
    for line, cells in enumerate(rows[:first], 1):
        if len(cells) >= width and _filled(cells) >= data_cells:
            raise Unreadable(line, f"this row stands above the header, which is on line {first + 1}")
    return first


def _decode(raw: bytes) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252, with plain line ends."""
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    encoding = "UTF-16" if is_utf16 else "UTF-8"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        text = raw.decode("cp1252", errors="replace")
        is_marked = is_utf16 or raw.startswith(codecs.BOM_UTF8)
        if is_marked or "\ufffd" in text or _NOT_WESTERN.search(text):
            readable = raw[: error.start].decode(encoding)
            line = len((readable + ".").splitlines())  # The dot stands for the byte at fault.
            raise Unreadable(line, f"the text is not {encoding}, nor Windows-1252; {_RESAVE}") from None
    text = re.sub("\r+\n", "\n", text).replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise Unreadable(line, f"there is a control character, {control[0]!r}; {_RESAVE}")
    return _tidy(text)


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def _trimmed(rows: Records) -> Records:
    """The rows that aren't blank, with single spaces inside each cell and none around it."""
    kept = []
    for line, row in rows:
        cells = [" ".join(cell.split()) for cell in row]
        if any(cells):
            kept.append((line, cells))
    return kept


def _unpadded(text: str, separator: str) -> str:
    """Remove the spaces around each quoted cell, which csv would take for an unquoted one, or refuse."""
    mark = re.escape(separator)
    cell_start = rf"(?<![^\n{mark}])"
    cell_end = rf"(?![^\n{mark}])"
    spaces = rf"[^\S\n{mark}]*"
    quoted = r'"(?:[^"]|"")*+"'
    return re.sub(f"{cell_start}{spaces}({quoted}){spaces}{cell_end}", r"\1", text)


def _split(text: str, separator: str) -> Records:
    reader = csv.reader(io.StringIO(_unpadded(text, separator)), delimiter=separator, strict=True)
    rows = []
    line = 1  # where the next row starts: a quoted cell may span several lines
    try:
        for record in reader:
            rows.append((line, record))
            line = reader.line_num + 1
    except csv.Error as error:
        raise Unreadable(line, f"{error}; look for a double quote that is not closed") from None
    return _trimmed(rows)


def _workbook(raw: bytes, name: str, known: Collection[str]) -> Records:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it doesn't know
            values = openpyxl.load_workbook(io.BytesIO(raw), data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(raw), data_only=False)
    except Exception:
        raise Unreadable(1, f"this is a damaged workbook, or not an Excel one; {_RESAVE}") from None
    sheet = _choose_sheet(values, name, known)
    typed = formulas[sheet.title]
    rows = []
    for row in sheet.rows:
        rows.append([_text(cell, typed[cell.coordinate].value) for cell in row])

    first = _header_row(rows[:_TOP_ROWS], known)
    records = list(enumerate(rows, 1))[first:]
    for line, cells in records[1:]:
        for column, cell in zip(map(heading, rows[first]), cells, strict=True):
            if column in known and cell.startswith(_LOST):
                cause = cell.removeprefix(_LOST)
                raise Unreadable(line, f"{column} is {cause}; type its value, as text if need be")
    return _trimmed(records)


def _choose_sheet(workbook: "Workbook", name: str, known: Collection[str]) -> "Worksheet":
    """The sheet with the file's name; or else the one that names two known columns; or else the first."""
    named, fitting = [], []
    for sheet in workbook:
        top = sheet.iter_rows(max_row=_TOP_ROWS, max_col=_TOP_COLUMNS, values_only=True)
        if _best_likeness([list(map(str, row)) for row in top], known) >= 2:
            fitting.append(sheet)
        if heading(sheet.title) == name.lower():
            named.append(sheet)
    likely = named or fitting or workbook.worksheets[:1]
    if len(likely) > 1:
        raise Unreadable(
            1, f"the sheets {likely[0].title!r} and {likely[1].title!r} both fit; name one {name!r}"
        )
    return likely[0]


def _text(cell: "Cell", typed: object) -> str:
    """Return a cell as text. `typed` is what was typed into it, which may be a formula."""
    if cell.value is None:
        if typed and cell.data_type != "str":
            return f"{_LOST}a formula that has never been calculated"
        return ""
    if cell.is_date:
        return f"{_LOST}a date"
    if cell.data_type == "e":
        return f"{_LOST}the error {cell.value}"
    if isinstance(cell.value, float):
        return f"{cell.value:.15g}"  # the digits that Excel keeps
    return _tidy(str(cell.value))

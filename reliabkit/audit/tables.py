"""The audit as tables. Each shows as HTML in Jupyter, and as plain text when printed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from reliabkit.audit._errata import errata
from reliabkit.audit._marks import mark_of_claim, with_notes
from reliabkit.audit.ledger import CONFIRMED, EVIDENCE, Source, load, papers
from reliabkit.audit.markup import BOLD, Display, badge, blocks, paragraph, plain, rich, stack, styled, table
from reliabkit.audit.sheets import LedgerError, suggest
from reliabkit.audit.verdicts import CheckedClaim, CheckedValue, Report, check, check_claims, check_values

__all__ = ["claims", "errata", "formulas", "grid", "notation", "scoreboard", "values"]

_SMALL = "font-size:.85em"
# About this many digits fit across the page. A letter takes less room than a digit.
_PAGE_DIGITS = 50
_LETTER_WIDTH = 0.75
#: A grid's values, by the labels of their row and then of their column.
_Labels = tuple[str, ...]
_Cells = dict[_Labels, dict[_Labels, CheckedValue]]


class _Column(NamedTuple):
    heading: str
    align: str
    cells: list[Display]


def scoreboard(*names: Source) -> Display:
    """Count the verdicts on values, claims and formulas, and the errata by their evidence, for each paper.

    Values that are explained only with an inferred input have a column of their own.

    Parameters
    ----------
    *names : str or path
        The papers, in the order wanted. By default, all that come with reliabkit.

    Examples
    --------
    >>> print(scoreboard("yue"))  # doctest: +ELLIPSIS +NORMALIZE_WHITESPACE
    Paper            Values  Confirmed  Explained  Explained, input inferred  Unexplained  Underspecified
    Yue, Yue and Qi      63         21         42                          0            0               0
    <BLANKLINE>
    Paper            Claims  Holds  Partly  Fails  Undecided
    ...
    """
    return tally([check(name) for name in names or papers()])


def tally(reports: Sequence[Report]) -> Display:
    """Return the scoreboard of audits that are already done."""
    counts = {
        "Values": [_value_counts(report) for report in reports],
        "Claims": [report.claim_counts("claim") for report in reports],
        "Formulas": [report.claim_counts("formula") for report in reports],
        "Errata": [
            {kind: list(report.errata.values()).count(kind) for kind in EVIDENCE} for report in reports
        ],
    }
    tables = []
    for kind, found in counts.items():
        numbers = [[sum(row.values()), *row.values()] for row in found]
        totals = [sum(column) for column in zip(*numbers, strict=True)]
        if not totals[0]:
            continue
        rows = [[rich(report.label), *map(plain, row)] for report, row in zip(reports, numbers, strict=True)]
        if len(reports) > 1:
            rows.append([styled(plain(cell), BOLD) for cell in ["All", *totals]])
        header = ["Paper", kind, *map(str.capitalize, found[0])]
        tables.append(table([plain(name) for name in header], rows, "l" + "r" * len(totals), small=True))
        if kind == "Formulas":
            tables += _note_on_formulas(reports)
    return blocks(tables)


def _note_on_formulas(reports: Sequence[Report]) -> list[Display]:
    """How many of the formulas that don't hold are shown to be wrong by the paper's own numbers."""
    is_confirmed = [
        any(report.errata.get(name) == CONFIRMED for name in claim.errata)
        for report in reports
        for claim in report.claims
        if claim.kind == "formula" and claim.verdict in ("fails", "partly")
    ]
    note = (
        f"Formulas that fail, wholly or partly: {len(is_confirmed)}. "
        f"Of those, printed values confirm the slip in {sum(is_confirmed)}."
    )
    return [paragraph(plain(note))] if is_confirmed else []


def _value_counts(report: Report) -> dict[str, int]:
    counts, inferred = report.counts, report.explained_by_inference
    return {
        "confirmed": counts.pop("confirmed"),
        "explained": counts.pop("explained") - inferred,
        "explained, input inferred": inferred,
        **counts,
    }


def values(paper: Source, location: str | None = None, *, quantity: str | None = None) -> Display:
    """List printed values, each with the model's value, the replay's, and the verdict.

    Parameters
    ----------
    paper : str or path
        A name from :func:`papers`, or a folder.
    location, quantity : str, optional
        Show only the values at this place in the paper, or of this quantity.

    Examples
    --------
    >>> print(values("yue", "Table 3", quantity="A(N*)"))  # doctest: +ELLIPSIS
    Case   Printed  Model  Verdict
    θ = 2     0.89  0.8...  confirmed
    ...
    """
    checked = _select(paper, location, quantity)
    columns = []
    if location is None:
        columns.append(_Column("Location", "l", [rich(value.location) for value in checked]))
    if quantity is None:
        columns.append(_Column("Quantity", "l", [rich(value.quantity) for value in checked]))
    columns += [
        _Column("Case", "l", [rich(value.case) for value in checked]),
        _Column("Printed", "r", [plain(value.printed) for value in checked]),
        _Column("Model", "r", [styled(plain(_rounded(value, value.model)), BOLD) for value in checked]),
        _Column("Replay", "r", [plain(_rounded(value, value.replay)) for value in checked]),
        _Column("Verdict", "l", [_verdict(value) for value in checked]),
        _Column("Errata", "l", [plain(", ".join(value.errata)) for value in checked]),
    ]
    used = [column for column in columns if any(cell.text for cell in column.cells)]
    header = [plain(column.heading) for column in used]
    rows = list(zip(*(column.cells for column in used), strict=True))
    align = "".join(column.align for column in used)
    return blocks([table(header, rows, align), *_remarks(checked)])


def grid(
    paper: Source,
    location: str | None = None,
    *,
    quantity: str | None = None,
    rows: str | Sequence[str] = "case",
    columns: str | Sequence[str] = "quantity",
) -> Display:
    """Lay printed values out as the paper does, with the recomputed values and the verdict under each.

    Parameters
    ----------
    paper : str or path
        A name from :func:`papers`, or a folder.
    location, quantity : str, optional
        Show only the values at this place in the paper, or of this quantity.
    rows, columns : str or list of str
        What labels the rows and the columns: ``"location"``, ``"quantity"``, ``"case"`` or an input's name.

    Examples
    --------
    >>> "378.23 / 655.547 / 378.233 / explained" in str(grid("yue", "Table 1"))
    True
    """
    checked = _select(paper, location, quantity)
    down = [rows] if isinstance(rows, str) else list(rows)
    across = [columns] if isinstance(columns, str) else list(columns)
    cells: _Cells = {}
    for value in checked:
        row, column = _labels(value, down), _labels(value, across)
        in_row = cells.setdefault(row, {})
        if column in in_row:
            raise LedgerError(
                f"two values fall in row {row}, column {column}; add to rows or columns what tells them apart"
            )
        in_row[column] = value
    headings = list(dict.fromkeys(_labels(value, across) for value in checked))
    parts = [_grid(cells, down, across, some) for some in _cut_to_fit(headings, checked)]

    replayed = {erratum for value in checked for erratum in value.errata}
    if replayed:
        ids = sorted(replayed, key=lambda name: (len(name), name))  # Y2 comes before Y10.
        parts.append(paragraph(plain(f"Errata replayed: {', '.join(ids)}.")))
    return blocks([*parts, *_remarks(checked)])


def _cut_to_fit(headings: list[_Labels], checked: Sequence[CheckedValue]) -> list[list[_Labels]]:
    """Cut a grid's columns into as few parts as fit the page, of about equal size."""
    width = max(max(len(value.printed) + 1, _LETTER_WIDTH * len(value.verdict)) for value in checked)
    most = max(1, _PAGE_DIGITS // width)
    parts = math.ceil(len(headings) / most)
    size = math.ceil(len(headings) / parts)
    return [headings[i : i + size] for i in range(0, len(headings), size)]


def _grid(cells: _Cells, down: list[str], across: list[str], headings: list[_Labels]) -> Display:
    body = []
    for row, found in cells.items():
        here = [found[column] for column in headings if column in found]
        if not here:
            continue
        lines = ["printed"]
        if any(value.model is not None for value in here):
            lines.append("model")
        if any(value.replay is not None for value in here):
            lines.append("replay")
        entries = [_cell(found[column], lines) if column in found else plain("") for column in headings]
        body.append([*map(rich, row), stack(map(plain, lines)), *entries])
    corner = [plain("" if key in ("case", "quantity") else key.replace("_", " ")) for key in down]
    header = [*corner, plain("")]
    for labels in headings:
        header.append(stack(rich(_heading(key, label)) for key, label in zip(across, labels, strict=True)))
    return table(header, body, "l" * (len(down) + 1) + "r" * len(headings))


def claims(paper: Source) -> Display:
    """List what a paper claims in words, each claim with its verdict and the evidence.

    Examples
    --------
    >>> "Evidence" in str(claims("yue"))
    True
    """
    return _claims(paper, "claim")


def formulas(paper: Source) -> Display:
    """List a paper's printed formulas, each with its verdict and the evidence.

    Examples
    --------
    >>> "Equation (26)" in str(formulas("yue"))
    True
    """
    return _claims(paper, "formula")


def notation(paper: Source) -> Display:
    """List a paper's symbols, each with its meaning and its name in Python.

    Examples
    --------
    >>> "failure_rate" in str(notation("yue"))
    True
    """
    rows = [
        [rich(row["symbol"]), rich(row["meaning"]), rich(_code(row["python"]))]
        for row in load(paper).notation
    ]
    return table([plain("Symbol"), plain("Meaning"), plain("In Python")], rows, "lll", wide=True)


def _code(text: str) -> str:
    return f"`{text}`" if text and "`" not in text else text


def _select(paper: Source, location: str | None, quantity: str | None) -> tuple[CheckedValue, ...]:
    ledger = load(paper)
    chosen = ledger.values
    if not chosen:
        raise LedgerError(f"{ledger.name} has no printed values; see claims() and formulas()")
    for column, wanted in (("location", location), ("quantity", quantity)):
        if wanted is None:
            continue
        known = [value.row[column] for value in chosen]
        if wanted not in known:
            raise LedgerError(f"no printed value has the {column} {wanted!r}; {suggest(wanted, known)}")
        chosen = [value for value in chosen if value.row[column] == wanted]
    return check_values(ledger, chosen)


def _decimals(value: CheckedValue) -> int:
    return len(value.printed.partition(".")[2])


def _rounded(value: CheckedValue, number: float | None) -> str:
    """Show one digit more than the paper does, which is enough to see why a verdict fell as it did."""
    if number is None:
        return ""
    decimals = _decimals(value)
    if not decimals and (math.isinf(number) or number == int(number)):
        return f"{number:.0f}"
    return f"{number:z.{decimals + 1}f}"


def _verdict(item: CheckedValue | CheckedClaim, mark: str = "") -> Display:
    stored = f"stored as {item.expected}" if item.verdict != item.expected else ""
    inferred = isinstance(item, CheckedValue) and item.verdict == "explained" and item.inferred
    return stack([badge(item.verdict, "†" if inferred else mark), plain(stored)])


def _cell(value: CheckedValue, lines: list[str]) -> Display:
    parts = [plain(value.printed)]
    if "model" in lines:
        parts.append(styled(plain(_rounded(value, value.model) or "-"), BOLD))
    if "replay" in lines:
        parts.append(plain(_rounded(value, value.replay) or "-"))
    return stack([*parts, styled(_verdict(value), _SMALL)])


def _labels(value: CheckedValue, keys: list[str]) -> _Labels:
    known = {**value.inputs, "location": value.location, "quantity": value.quantity, "case": value.case}
    for key in keys:
        if key not in known:
            raise LedgerError(f"a value in {value.location} has no {key!r}; {suggest(key, known)}")
    return tuple("?" if known[key] is None else str(known[key]) for key in keys)


def _heading(key: str, label: str) -> str:
    if key in ("location", "quantity", "case") or not label[-1].isdigit():
        return label
    return f"{key.replace('_', ' ')} {label}"


def _remarks(checked: Sequence[CheckedValue]) -> list[Display]:
    """Say so wherever the ledger has set the usual tolerance aside, or has inferred an input."""
    stated = set()
    inferred: set[str] = set()
    for value in checked:
        decimals = _decimals(value)
        usual = float(f"1e-{decimals}") if decimals else 0
        if value.tolerance != usual:
            stated.add(value.tolerance)
        if value.verdict == "explained":
            inferred.update(value.inferred)
    remarks = []
    if stated:
        sizes = ", ".join(f"{size:g}" for size in sorted(stated))
        remarks.append(f"The ledger's tolerance here: {sizes}.")
    if inferred:
        names = ", ".join(sorted(inferred)).replace("_", " ")
        remarks.append(f"† Only with an inferred input: {names}.")
    return [paragraph(plain(remark)) for remark in remarks]


def _claims(paper: Source, kind: str) -> Display:
    ledger = load(paper)
    rows = []
    of_kind = [claim for claim in ledger.claims if claim.kind == kind]
    for stored, claim in zip(of_kind, check_claims(ledger, of_kind), strict=True):
        mark = mark_of_claim(ledger, stored, claim.verdict)
        statement = stack([styled(rich(claim.location), BOLD), rich(claim.statement)])
        verdict = stack([_verdict(claim, mark), styled(plain(", ".join(claim.errata)), _SMALL)])
        rows.append([statement, verdict, rich(claim.evidence)])
    if not rows:
        return paragraph(plain(f"No {kind}s."))
    header = [plain(kind.capitalize()), plain("Verdict"), plain("Evidence")]
    return with_notes(table(header, rows, "lll", wide=True))

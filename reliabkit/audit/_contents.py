"""A map of a paper: where a chapter has each table, figure and group of equations, and how it came out."""

import html
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from urllib.parse import quote

from reliabkit.audit._marks import MARKS, mark_of_claim, with_notes
from reliabkit.audit.ledger import INFERRED, Claim, Ledger, Source, Value, load
from reliabkit.audit.markup import Display, badge, plain, rich, stack, table
from reliabkit.audit.sheets import LedgerError, suggest

__all__ = ["contents"]

_NUMBERED = re.compile(r"(Table|Figure)s? (\d+(?:(?:, | and | to )\d+)*)")
_EQUATIONS = re.compile(r"\((\d+)\)(?: to \((\d+)\))?")
_PLURALS = {"holds": "hold", "fails": "fail"}


def contents(paper: Source, entries: Iterable[Sequence[str]]) -> Display:
    """Show a map of a paper, with the stored verdicts on each item. Nothing in the ledger may be left out.

    Parameters
    ----------
    paper : str or path
        A name from :func:`papers`, or a folder.
    entries
        For each line of the map: the item, what it holds, and the heading in this notebook under which it is
        found. An item such as ``"Table 2"``, ``"Figures 2 to 4"`` or ``"(1) to (9)"`` gathers all that the
        ledger locates there. The ids of any other claims or formulas follow the heading.

    Examples
    --------
    >>> contents("yue", [("Table 1", "the best threshold", "The tables")])  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    reliabkit.audit.sheets.LedgerError: the map leaves out ...
    """
    ledger = load(paper)
    ids = [claim.row["id"] for claim in ledger.claims]
    missing = dict.fromkeys([*(value.row["location"] for value in ledger.values), *ids])
    rows = []
    for entry in entries:
        if isinstance(entry, str) or len(entry) < 3:
            raise LedgerError(f"a line of the map is {entry!r}; give the item, what it holds, and a heading")
        item, holds, heading, *named = entry
        for name in named:
            if name not in ids:
                raise LedgerError(f"there is no claim or formula {name!r}; {suggest(name, ids)}")
        values = [value for value in ledger.values if _is_at(value.row["location"], item)]
        claims = [c for c in ledger.claims if c.row["id"] in named or _is_at(c.row["location"], item)]
        for found in [*(value.row["location"] for value in values), *(claim.row["id"] for claim in claims)]:
            missing.pop(found, None)
        rows.append([_link(item, heading), rich(holds), _outcome(ledger, item, values, claims)])
    if missing:
        raise LedgerError(f"the map leaves out {', '.join(missing)}")

    header = [plain(heading) for heading in ("In the paper", "What it holds", "How it came out")]
    return with_notes(table(header, rows, "lll"))


def labels(location: str) -> set[str]:
    """The tables, figures and equations that a location names.

    >>> sorted(labels("Figures 3 and 5, and equations (1) to (3)"))
    ['(1)', '(2)', '(3)', 'Figure 3', 'Figure 5']
    """
    found = set()
    for kind, listed in _NUMBERED.findall(location):
        found |= {f"{kind} {number}" for number in _numbers(re.findall(r"(\d+)(?: to (\d+))?", listed))}
    return found | {f"({number})" for number in _numbers(_EQUATIONS.findall(location))}


def _numbers(spans: Iterable[tuple[str, str]]) -> list[int]:
    return [number for first, last in spans for number in range(int(first), int(last or first) + 1)]


def _is_at(location: str, item: str) -> bool:
    return location == item or bool(labels(location) & labels(item))


def _link(item: str, heading: str) -> Display:
    """A link to a heading, by the name that Jupyter gives it."""
    target = html.escape(quote(heading.replace(" ", "-")))
    return Display(f'<a href="#{target}">{rich(item).html}</a>', item)


def _outcome(ledger: Ledger, item: str, values: list[Value], claims: list[Claim]) -> Display:
    evidence = ledger.evidence
    verdicts = {"Values": [(value.verdict, _mark_of_value(value)) for value in values]}
    for kind in "formula", "claim":
        of_kind = [claim for claim in claims if claim.kind == kind]
        verdicts[f"{kind.capitalize()}s"] = [
            (claim.verdict, mark_of_claim(ledger, claim, claim.verdict)) for claim in of_kind
        ]
    lines = [_counted(kind, found) for kind, found in verdicts.items() if found]

    cited = {name for value in values if value.verdict == "explained" for name in value.errata}
    cited |= {name for claim in claims for name in claim.errata}
    slips = [name for name, row in ledger.errata.items() if name in cited or _is_at(row["location"], item)]
    if slips:
        lines.append(plain("Errata: " + ", ".join(name + MARKS[evidence[name]] for name in slips)))
    return stack(lines or [plain("no verdict")])


def _mark_of_value(value: Value) -> str:
    return MARKS[INFERRED] if value.verdict == "explained" and value.inferred else ""


def _counted(kind: str, verdicts: list[tuple[str, str]]) -> Display:
    pieces = []
    for (verdict, mark), count in Counter(verdicts).items():
        word = verdict if count == 1 else _PLURALS.get(verdict, verdict)
        pieces.append(badge(verdict, mark, text=f"{count}\u00a0{word}"))
    text = f"{kind}: " + ", ".join(piece.text for piece in pieces)
    return Display(f"{kind}: " + ", ".join(piece.html for piece in pieces), text)

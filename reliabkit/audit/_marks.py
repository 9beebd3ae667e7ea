"""The footnote marks by which a table shows that a verdict rests on less than the paper's own numbers."""

from reliabkit.audit.ledger import CONFIRMED, INFERRED, TEXT_ONLY, Claim, Ledger
from reliabkit.audit.markup import Display, blocks, paragraph, plain

MARKS = {CONFIRMED: "", INFERRED: "†", TEXT_ONLY: "‡"}
_NOTES = {
    "†": "† Only with an input that we inferred.",
    "‡": "‡ In our copy of the text. No replay of a printed value confirms it.",
}


def mark_of_claim(ledger: Ledger, claim: Claim, verdict: str) -> str:
    """The mark for a printed formula that fails, wholly or partly."""
    if claim.kind == "formula" and verdict in ("fails", "partly"):
        return MARKS[ledger.evidence_against(claim)]
    return ""


def with_notes(shown: Display) -> Display:
    """A table, followed by what its marks mean."""
    notes = [note for mark, note in _NOTES.items() if mark in shown.text]
    return blocks([shown, paragraph(plain(" ".join(notes)))] if notes else [shown])

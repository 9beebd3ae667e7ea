"""The ``reliabkit`` command."""

import argparse
import contextlib
import csv
import io
import os
import sys
import textwrap
import warnings
from collections.abc import Sequence
from importlib import metadata

from reliabkit.audit.ledger import load, papers
from reliabkit.audit.sheets import LedgerError
from reliabkit.audit.tables import tally
from reliabkit.audit.verdicts import CheckedClaim, CheckedValue, Report, check

__all__ = ["main"]

_EPILOG = """\
verdicts on printed values:
  confirmed       the model gives the value, to one unit of its last printed digit
  explained       the model doesn't, but a replay of the named errata does
                  (counted apart if that takes an input which the paper doesn't print)
  unexplained     neither does
  underspecified  the paper omits an input

exit status:
  0  every verdict is the one stored in the ledger
  1  a verdict has changed
  2  a paper can't be audited, or the output can't be written
"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status.

    Parameters
    ----------
    arguments : list of str, optional
        What follows ``reliabkit``. By default, ``sys.argv[1:]``.
    """
    options = _parse(sys.argv[1:] if arguments is None else list(arguments))
    try:
        reports = _audit(options.papers or papers())
    except (LedgerError, OSError) as error:
        print(f"reliabkit: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    output = _output(reports, claims=options.claims, as_csv=options.csv)
    changes = [_change(report, item) for report in reports for item in report.changed]
    if not changes and not options.csv:
        output += "\nEvery verdict is the one stored in the ledger.\n"
    if not _write(output, utf8=options.csv):
        return 2
    for change in changes:
        print(change, file=sys.stderr)
    return 1 if changes else 0


def _audit(wanted: list[str]) -> list[Report]:
    # Every file is read before any slow recomputation starts, and a paper named twice counts once.
    with warnings.catch_warnings(record=True, action="always") as remarks:
        names = {load(name).folder.resolve(): name for name in wanted}
    for remark in remarks:
        print(f"reliabkit: {remark.message}", file=sys.stderr)
    if not names:
        raise LedgerError("this installation has no papers; name a folder to audit")
    with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():  # A paper's checks may print.
        warnings.filterwarnings("ignore", ".* is not read")
        return [check(name) for name in names.values()]


def _output(reports: list[Report], *, claims: bool, as_csv: bool) -> str:
    if as_csv:
        return _claims_csv(reports) if claims else _values_csv(reports)
    return _claims_text(reports) if claims else f"{tally(reports)}\n"


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="reliabkit", description="Check the published results on repairable systems."
    )
    parser.add_argument("--version", action="version", version=f"reliabkit {_version()}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True)
    audit = commands.add_parser(
        "audit",
        help="recompute what the papers print, and count the verdicts",
        description="Recompute what the papers print, and count the verdicts.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    audit.add_argument(
        "papers",
        nargs="*",
        metavar="PAPER",
        help=f"{', '.join(papers())} (by default, all of them), or a folder of your own that holds "
        "printed.csv and checks.py, which is run as Python code",
    )
    audit.add_argument("--csv", action="store_true", help="print a row for each printed value, as CSV")
    audit.add_argument(
        "--claims", action="store_true", help="list the claims in words and the printed formulas instead"
    )
    if arguments[:1] == ["audit"]:
        return audit.parse_intermixed_args(arguments[1:])
    return parser.parse_args(arguments)


def _version() -> str:
    try:
        return metadata.version("reliabkit")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _text(*cells: str) -> list[str]:
    """Keep text as text in a spreadsheet, which would run a cell that starts like a formula."""
    return ["'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell for cell in cells]


def _csv(header: str, rows: Sequence[Sequence[object]]) -> str:
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows([header.split(), *rows])
    return output.getvalue()


def _values_csv(reports: list[Report]) -> str:
    rows = []
    for report in reports:
        for value in report.values:
            place = _text(report.paper, value.location, value.quantity, value.case)
            numbers = [value.printed, value.model, value.replay]
            errata, note, inferred = _text("; ".join(value.errata), value.note, "; ".join(value.inferred))
            rows.append([*place, *numbers, value.verdict, errata, value.tolerance, note, inferred])
    return _csv(
        "paper location quantity case printed model replay verdict erratum tolerance note inferred", rows
    )


def _claims_csv(reports: list[Report]) -> str:
    rows = []
    for report in reports:
        for claim in report.claims:
            subject = [report.paper, claim.id, claim.kind, claim.location, claim.statement]
            rows.append(_text(*subject, claim.verdict, claim.evidence, "; ".join(claim.errata)))
    return _csv("paper id kind location statement verdict evidence erratum", rows)


def _claims_text(reports: list[Report]) -> str:
    def indented(text: str) -> str:
        return textwrap.fill(text, 100, initial_indent="    ", subsequent_indent="    ")

    entries = [
        f"{report.paper}, {claim.location} ({claim.kind}): {claim.verdict}\n"
        f"{indented(claim.statement)}\n{indented('Evidence: ' + claim.evidence)}\n"
        for report in reports
        for claim in report.claims
    ]
    return "\n".join(entries) or "No claims or formulas.\n"


def _change(report: Report, item: CheckedValue | CheckedClaim) -> str:
    if isinstance(item, CheckedClaim):
        place = [item.id]
        detail = item.evidence
    else:
        place = [item.quantity, item.case]
        numbers = {"printed": item.printed, "model": item.model, "replay": item.replay}
        detail = ", ".join(f"{name} {number}" for name, number in numbers.items() if number is not None)
    where = ", ".join(filter(None, [report.paper, item.location, *place]))
    return f"changed: {where}: stored as {item.expected}, now {item.verdict} ({detail})"


def _write(output: str, *, utf8: bool) -> bool:
    """Print the output, and say whether that worked. A reader that stops early is no failure."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8" if utf8 else None, errors="backslashreplace")
    try:
        print(output, end="", flush=True)
    except OSError as error:
        # Python flushes again on exit, and would complain a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            print(f"reliabkit: can't write the output: {error.strerror}", file=sys.stderr)
            return False
    return True

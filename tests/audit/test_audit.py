"""The audit, on a small paper whose values can be worked out by hand."""

import codecs
import csv
import datetime
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

from reliabkit import audit
from reliabkit.audit.cli import main

PRINTED = """\
location,quantity,case,inputs,printed,decimals,tolerance,verdict,errata,replay_inputs,note
Table 1,availability,"λ = 1, μ = 4",fail=1; repair=4,0.800,3,,confirmed,,,
Table 1,availability,ratio,fail=1; repair=5,0.800,3,,explained,S1,,
Table 1,availability,two slips,fail=1; repair=5,0.600,3,,explained,S1; S2,,
Table 1,availability,mislabelled,fail=1/2; repair=5,0.950,3,,explained,S3,repair=9.5,
Table 1,availability,odd,fail=1; repair=9,0.123,3,,unexplained,,,
Table 2,profit,,fail=1; repair=9; price=?,12.50,2,,underspecified,,,
Table 2,ratio,,fail=1; repair=9,9,0,,confirmed,,,
Figure 1,availability,,fail=1; repair=2,0.67,2,0.02,confirmed,,,read off the graph
"""
ERRATA = """\
id,location,title,printed,correction,effect
S1,Equation (1),First order only,$1 - f/r$,$r/(f + r)$,Too low.
S2,Equation (2),Failures count twice,$2f$,$f$,Too low.
S3,Table 1,Wrong label,5,9.5,One row.
"""
CLAIMS = """\
id,kind,location,statement,verdict,errata
rises,claim,Section 3,Availability rises with the repair rate.,holds,
first-order,formula,Equation (1),$A = 1 - f/r$,fails,S1
"""
CHECKS = """\
def recompute(quantity, inputs):
    fail, repair = inputs["fail"], inputs["repair"]
    return {"availability": repair / (fail + repair), "ratio": repair / fail}[quantity]

def replay(quantity, inputs, errata):
    fail, repair = inputs["fail"] * (2 if "S2" in errata else 1), inputs["repair"]
    return 1 - fail / repair if "S1" in errata else repair / (fail + repair)

def at(repair):
    return recompute("availability", {"fail": 1, "repair": repair})

CLAIMS = {
    "rises": lambda: (at(4) > at(1), f"From {at(1)} to {at(4)}."),
    "first-order": lambda: (at(4) == 1 - 1 / 4, f"It is {at(4)}."),
}
"""


@pytest.fixture
def paper(tmp_path):
    folder = tmp_path / "sixth"
    folder.mkdir()
    files = {"printed.csv": PRINTED, "errata.csv": ERRATA, "claims.csv": CLAIMS, "checks.py": CHECKS}
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def edit(file, old, new):
    text = file.read_text(encoding="utf-8")
    assert old in text
    file.write_text(text.replace(old, new, 1), encoding="utf-8")


def run(capsys, *arguments):
    status = main(["audit", *map(str, arguments)])
    return status, *capsys.readouterr()


# Verdicts


def test_every_kind_of_value_gets_its_verdict(paper):
    report = audit.check(paper)
    assert [(value.model, value.replay, value.verdict) for value in report.values] == [
        (4 / 5, None, "confirmed"),
        (5 / 6, 0.8, "explained"),
        (5 / 6, 0.6, "explained"),
        (5 / 5.5, 0.95, "explained"),
        (0.9, None, "unexplained"),
        (None, None, "underspecified"),
        (9, None, "confirmed"),
        (2 / 3, None, "confirmed"),
    ]
    assert [(claim.verdict, claim.evidence) for claim in report.claims] == [
        ("holds", "From 0.5 to 0.8."),
        ("fails", "It is 0.8."),
    ]
    assert report.counts == {"confirmed": 3, "explained": 3, "unexplained": 1, "underspecified": 1}
    assert not report.changed
    assert list(report.frame()["printed"][:2]) == ["0.800", "0.800"]


@pytest.mark.parametrize(
    ("old", "new", "agrees"),
    [
        ("0.800,3", "0.801,3", True),
        ("0.800,3", "0.799,3", True),
        ("0.800,3", "0.802,3", False),
        ("repair=4,0.800,3", "repair=5,0.8,3", False),  # 0.833 is within 0.1 of 0.8, but not within 0.001.
        (",9,0,", ",10,0,", False),
        ("repair=9,9,0", "repair=9.01,9,0", False),
        ("0.67,2", "0.68,2", True),
        ("0.67,2", "0.69,2", False),
        ("S1; S2", "S1", False),
        ("repair=9.5", "", False),
        ("unexplained", "explained", False),
        ("confirmed", "underspecified", False),
    ],
)
def test_the_edge_of_agreement(paper, old, new, agrees):
    edit(paper / "printed.csv", old, new)
    assert len(audit.check(paper).changed) == (0 if agrees else 1)


@pytest.mark.parametrize("result", ["nan", "inf"])
def test_a_value_that_is_not_finite_confirms_nothing(paper, result):
    edit(paper / "checks.py", '"ratio": repair / fail', f'"ratio": float("{result}")')
    assert [value.quantity for value in audit.check(paper).changed] == ["ratio"]
    assert "stored as confirmed" in str(audit.values(paper))


@pytest.mark.parametrize(
    ("old", "new"),
    [("0.800,3", "0.801,3"), ("0.123", "0.124"), ("12.50", "12.51"), ("0.02", "0.03"), ("9; p", "8; p")],
)
def test_the_checksum_sees_what_no_verdict_does(paper, old, new):
    before = audit.checksum(paper)
    edit(paper / "printed.csv", old, new)
    assert not audit.check(paper).changed
    assert audit.checksum(paper) != before


def test_values_that_rest_on_an_inferred_input_are_counted_apart(paper):
    assert audit.check(paper).explained_by_inference == 1  # the row with replay_inputs
    edit(paper / "printed.csv", ",note\n", ",note,inferred_inputs\n")
    edit(paper / "printed.csv", "explained,S1,,", "explained,S1,,,repair")
    report = audit.check(paper)
    assert (report.explained_by_inference, report.counts["explained"]) == (2, 3)


def test_checks_may_import_a_neighbour_and_are_read_afresh(paper):
    edit(paper / "checks.py", "def recompute", "from sixth_model import SCALE\ndef recompute")
    edit(paper / "checks.py", "repair / fail}", "SCALE * repair / fail}")
    for scale, changed in (("1", 0), ("1000", 1)):
        (paper / "sixth_model.py").write_text(f"SCALE = {scale}")
        assert len(audit.check(paper).changed) == changed
    assert str(paper) not in sys.path


def test_the_example_in_the_guide_runs(tmp_path):
    guide = (Path(__file__).parents[2] / "data" / "README.md").read_text(encoding="utf-8")
    for name, language in (("printed.csv", "csv"), ("checks.py", "python")):
        (tmp_path / name).write_text(re.search(f"```{language}\n(.*?)```", guide, re.DOTALL)[1])
    report = audit.check(tmp_path)
    assert [value.verdict for value in report.values] == ["confirmed", "unexplained"]
    assert not report.changed


# Files that have been through a spreadsheet


def resaved(change=lambda row: row, **dialect):
    output = io.StringIO()
    csv.writer(output, **dialect).writerows(map(change, csv.reader(io.StringIO(PRINTED))))
    return output.getvalue()


def workbook(*cells):
    book, output = openpyxl.Workbook(), io.BytesIO()
    sheet = book.create_sheet("Values")
    for row in [["My table"], *csv.reader(io.StringIO(PRINTED))]:
        sheet.append([float(cell) if re.fullmatch(r"[\d.]+", cell) else cell or None for cell in row])
    for place, value in cells:
        sheet[place] = value
    book.save(output)
    return output.getvalue()


SAME = {
    "byte-order mark": codecs.BOM_UTF8 + PRINTED.encode(),
    "UTF-16 with tabs": resaved(delimiter="\t").encode("utf-16"),
    "CRLF": PRINTED.replace("\n", "\r\n").encode(),
    "CR": PRINTED.replace("\n", "\r").encode(),
    "semicolons": resaved(delimiter=";").encode(),
    "all quoted": resaved(quoting=csv.QUOTE_ALL).encode(),
    "blank rows": ("\n,,,\n" + PRINTED.replace("\n", "\n , ,\n\n")).encode(),
    "blank columns": resaved(lambda row: ["", *row, "", ""]).encode(),
    "own column": resaved(lambda row: [*row, "remarks"]).encode(),
    "spaces in cells": resaved(lambda row: [f" {cell}\N{NO-BREAK SPACE}" for cell in row]).encode(),
    "spaces round quotes": PRINTED.replace(',"λ', ',  "λ').replace('4",', '4" ,').encode(),
    "columns reversed": resaved(lambda row: row[::-1]).encode(),
    "short rows": re.sub(",+\n", "\n", PRINTED).encode(),
    "capitals": PRINTED.replace("verdict", "Verdict").replace("confirmed", "Confirmed").encode(),
    "zeros dropped": PRINTED.replace("0.800", "0.8").replace("12.50", "12.5").encode(),
    "a title": ("Printed values, draft 2,,,\n\n" + PRINTED).encode(),
    "a separator line": ("sep=;\r\n" + resaved(delimiter=";")).encode(),
    "decimal commas": resaved(lambda row: [cell.replace(".", ",") for cell in row], delimiter=";").encode(),
    "own columns with short names": resaved(lambda row: [*row[:8], "rate", "data", *row[8:]]).encode(),
    "a workbook by another name": workbook(),
    "exponents": PRINTED.replace("0.123", "1.23E-01").encode(),
}


@pytest.mark.parametrize("name", ["printed.xlsx", "printed.csv.csv", "Printed.XLSX"])
def test_a_workbook_or_a_doubled_extension_is_read(paper, name):
    before = audit.check(paper)
    (paper / "printed.csv").unlink()
    (paper / name).write_bytes(PRINTED.encode() if "csv" in name else workbook())
    assert audit.check(paper) == before


@pytest.mark.parametrize("name", ["claims.txt", "paper - claims.csv", "claim.xls", "printed.xlsx"])
def test_a_file_that_is_not_read_is_named(paper, capsys, name):
    (paper / "claims.csv").rename(paper / name)
    edit(paper / "checks.py", "CLAIMS = {", "UNUSED = {")
    assert main(["audit", str(paper)]) == 0
    assert capsys.readouterr().err.count(f"{name} is not read") == 1


def test_a_lone_misnamed_file_is_named(tmp_path):
    (tmp_path / "printed.txt").write_text(PRINTED, encoding="utf-8")
    with pytest.raises(audit.LedgerError, match="nothing to audit.*printed.txt is not read"):
        audit.check(tmp_path)


def test_windows_1252_is_read(paper):
    (paper / "printed.csv").write_bytes(PRINTED.replace("λ = 1, μ = 4", "café – 5 °C").encode("cp1252"))
    assert audit.check(paper).values[0].case == "café – 5 °C"


@pytest.mark.parametrize("form", SAME)
def test_the_way_a_file_is_saved_changes_nothing(paper, form):
    before = audit.check(paper), audit.checksum(paper)
    (paper / "printed.csv").write_bytes(SAME[form])
    assert (audit.check(paper), audit.checksum(paper)) == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "location",
            "Table 9,profit,a,b,1,0,,confirmed,,,\nlocation",
            "line 1: this row stands above the header",
        ),
        ("fail=1/2", "fail=1×10⁻¹", "line 5: inputs has 'fail=1×10⁻¹', which is text"),
        ("fail=1/2", "fail=10^-1", r"line 5: inputs has 'fail=10\^-1', which is text"),
        ("fail=1/2", "fail=0.1/h", "line 5: inputs has 'fail=0.1/h', which is text"),
        ("tolerance", "tolerence", "line 1: unknown column 'tolerence'; did you mean 'tolerance'"),
        ("decimals", "", "line 1: the column 'decimals' is missing"),
        ("note", "case", "line 1: the column 'case' occurs twice"),
        ("0.123", '"0,123"', "line 6: printed is '0,123', which is not a plain number"),
        ("0.123", "12.3%", "line 6: printed is '12.3%'"),
        ("0.123", "nan", "line 6: printed is 'nan'"),
        ("0.123", "0.1234", "line 6: printed is 0.1234, which has more than the 3 decimals"),
        ("0.123,3", "0.123,", "line 6: decimals is empty"),
        ("0.123,3", "0.123,2.5", "line 6: decimals is '2.5'"),
        ("0.123,3", "0.123,1e99", "line 6: decimals is '1e99'"),
        ("0.123,3,", "0.123,3,0.9", "line 6: a tolerance needs a note"),
        ("0.02", "-0.02", "line 9: tolerance is negative"),
        ("unexplained", "unexplaned", "line 6: unknown verdict 'unexplaned'; did you mean 'unexplained'"),
        ("odd", "ratio", "line 6: this row has the same location, quantity, case as line 3"),
        ("odd", '"odd', "line 6: .*double quote"),
        ("odd", "o\x1bdd", "line 6: there is a control character"),
        ("the graph", "the graph, roughly", "line 9: 'roughly' is in column 12, which has no heading"),
        ("S1; S2", "S1; S9", "line 4: erratum 'S9' is not in errata.csv"),
        ("S3,", ",", "line 5: replay_inputs needs an erratum"),
        ("repair=9.5", "repair=?", "line 5: replay_inputs can't leave an input open"),
        ("fail=1/2", "fail=1/0", "line 5: inputs has 'fail=1/0'"),
        ("fail=1/2", "fail=1e999", "line 5: inputs has 'fail=1e999'"),
        ("fail=1/2; repair=5", '"fail=0,5; repair=5"', "line 5: inputs has 'fail=0,5'"),
        ("fail=1/2;", "fail=1/2", "line 5: inputs has 'fail=1/2 repair=5'"),
        ("fail=1/2", "repair=1", "line 5: inputs gives repair twice"),
        ("fail=1/2", "fial=1/2", r"line 5: recompute\(\) raised KeyError: 'fail' \(checks.py, line 2\)"),
    ],
)
def test_a_bad_cell_is_refused_with_its_file_line_and_cause(paper, old, new, message):
    edit(paper / "printed.csv", old, new)
    with pytest.raises(audit.LedgerError, match=f"printed.csv, {message}"):
        audit.check(paper)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PRINTED.encode("cp1253"), "line 2: the text is not UTF-8"),
        (b"PK\x03\x04", "line 1: this is a damaged workbook"),
        (b"", "line 1: the file is empty"),
        (resaved(delimiter=";").replace("12.50", "12,500").encode(), "line 7: .*',' may group thousands"),
        (SAME["decimal commas"].replace(b"12,50", b"12.500"), "line 7: .*'.' may group thousands"),
        (workbook(("E3", datetime.date(2020, 1, 3))), "line 3: printed is a date"),
        (workbook(("G3", "=1/100")), "line 3: tolerance is a formula that has never been calculated"),
    ],
    ids=["code page", "workbook", "empty", "comma", "point", "date", "formula"],
)
def test_a_file_that_is_not_text_is_refused(paper, content, message):
    (paper / "printed.csv").write_bytes(content)
    with pytest.raises(audit.LedgerError, match=message):
        audit.check(paper)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def at(repair):", "def at(repair)", "checks.py can't be run: SyntaxError"),
        ("def replay", "def again", r"line 3: this row needs a function replay\(\)"),
        ('"ratio": repair / fail', '"ratio": None', "line 8: .* must return one number"),
        ('"rises"', '"rose"', "no row for 'rose'"),
        ('"rises"', '# "rises"', "claims.csv, line 2: CLAIMS .* has no 'rises'"),
        ("at(4) > at(1)", "at(4) - at(1)", "line 2: .* it must return True, False"),
        ("at(4) > at(1)", "at(-1)", "line 2: .* raised ZeroDivisionError"),
    ],
)
def test_faulty_checks_are_named(paper, old, new, message):
    edit(paper / "checks.py", old, new)
    with pytest.raises(audit.LedgerError, match=message):
        audit.check(paper)


# Tables


def test_a_grid_stacks_each_value_over_its_recomputation(paper):
    text = str(audit.grid(paper, "Table 1"))
    assert "0.600 / 0.8333 / 0.6000 / explained" in text
    assert "Errata replayed: S1, S2, S3." in text
    assert "Stated tolerance" not in text
    assert "tolerance here: 0.02." in str(audit.values(paper, "Figure 1"))


@pytest.mark.parametrize(
    ("show", "message"),
    [
        (lambda paper: audit.grid(paper, "Table 1", rows="fail"), "two values fall in row"),
        (lambda paper: audit.grid(paper, "Table 1", rows="fial"), "did you mean 'fail'"),
        (lambda paper: audit.values(paper, "Figur 1"), "did you mean 'Figure 1'"),
        (lambda paper: audit.errata(paper, "S7"), "no erratum 'S7'"),
    ],
)
def test_a_table_never_drops_a_value_quietly(paper, show, message):
    with pytest.raises(audit.LedgerError, match=message):
        show(paper)


def test_text_stays_text_in_html(paper):
    edit(paper / "errata.csv", "Too low.", r"<b>$5 or $6</b> `<i>` $\href{x}{y}$ \(z\) $a<b$")
    edit(paper / "printed.csv", "odd", "<b>odd</b>")
    page = audit.errata(paper, "S1")._repr_html_() + audit.grid(paper, "Table 1")._repr_html_()
    assert "<b>" not in page and "<i>" not in page
    assert re.findall(r"\\\((.*?)\\\)", page) == ["1 - f/r", "r/(f + r)", "a&lt;b"]


# The command


def test_the_csv_has_a_row_for_each_value_at_full_precision(paper, capsys):
    edit(paper / "printed.csv", "odd", "=1+1")
    edit(paper / "printed.csv", "0.123", "-0.123")
    edit(paper / "checks.py", "def at", "print('noise')\ndef at")
    status, output, _ = run(capsys, paper, "--csv", paper)
    rows = list(csv.DictReader(io.StringIO(output)))
    assert (status, len(rows)) == (0, 8)
    assert list(rows[2].values())[:9] == [
        *("sixth", "Table 1", "availability", "two slips"),
        *("0.600", repr(5 / 6), "0.6", "explained", "S1; S2"),
    ]
    assert (rows[4]["case"], rows[4]["printed"], rows[4]["replay"]) == ("'=1+1", "-0.123", "")


def test_claims_are_listed_apart(paper, capsys):
    assert "Evidence: From 0.5 to 0.8." in run(capsys, paper, "--claims")[1]
    rows = csv.DictReader(io.StringIO(run(capsys, paper, "--claims", "--csv")[1]))
    assert [row["verdict"] for row in rows] == ["holds", "fails"]


def test_a_paper_may_print_no_values(paper, capsys):
    (paper / "printed.csv").unlink()
    status, output, _ = run(capsys, paper)
    assert status == 0
    rows = [" ".join(line.split()) for line in output.splitlines()]
    assert rows[:2] == ["Paper Claims Holds Partly Fails Undecided", "sixth 1 1 0 0 0"]
    assert rows[3] == "Paper Formulas Holds Partly Fails Undecided" and rows[4].startswith("sixth 1 0")


@pytest.mark.parametrize("flags", [[], ["--csv"], ["--claims"]])
@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("printed.csv", "0.600", "0.700", "two slips: stored as explained, now unexplained"),
        ("claims.csv", "holds", "fails", "rises: stored as fails, now holds"),
    ],
)
def test_a_changed_verdict_exits_1(paper, capsys, flags, file, old, new, message):
    edit(paper / file, old, new)
    status, _, errors = run(capsys, paper, *flags)
    assert status == 1
    assert message in errors


def test_bad_input_exits_2_with_one_line(paper, tmp_path, capsys):
    (paper / "checks.py").unlink()
    for name, message in [
        ("yeu", "did you mean 'yue'"),
        ("", "neither a paper nor a folder"),
        (paper / "printed.csv", "give the folder"),
        (tmp_path, "nothing to audit"),
        (paper, "checks.py is missing"),
    ]:
        status, output, errors = run(capsys, name)
        assert (status, output, errors.count("\n")) == (2, "", 1)
        assert message in errors


@pytest.mark.parametrize(
    ("arguments", "start"),
    [(["--help"], "usage: reliabkit"), (["audit", "-h"], "usage: reliabkit audit"), (["--version"], "relia")],
)
def test_help_and_version(capsys, arguments, start):
    with pytest.raises(SystemExit, match="^0$"):
        main(arguments)
    assert capsys.readouterr().out.startswith(start)


@pytest.mark.skipif(os.name != "posix", reason="a closed pipe is reported differently on Windows")
def test_a_closed_pipe_is_no_error(paper):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "reliabkit", "audit", "--csv", paper]
    finished = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (finished.returncode, finished.stderr) == (0, b"")

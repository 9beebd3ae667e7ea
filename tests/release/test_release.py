"""What was released keeps working: every public name and argument, and ledgers in the released formats."""

import csv
import functools
import importlib
import io
import json
import shutil
from pathlib import Path

import interface
import pandas
import pytest

import reliabkit as rk
from reliabkit import audit
from reliabkit.audit.cli import main
from reliabkit.audit.ledger import DATA

HERE = Path(__file__).parent
RELEASED = {
    f"{record.stem} {module}": (module, names)
    for record in sorted(interface.RECORDS.glob("*.json"))
    for module, names in json.loads(record.read_text(encoding="utf-8")).items()
}


def breaks(old, new):
    """List the ways in which a call that suited the old signature could fail, or change its meaning."""
    old, new = ({p.partition("=")[0]: p for p in text.split(" ") if p} for text in (old, new))
    faults = [
        f"{name} is gone or changed"
        for name, was in old.items()
        if not (new.get(name) == was or "=" not in was and name in new)
    ]
    positional = [[name for name in names if name[0] not in ":*"] for names in (old, new)]
    faults += ["the order changed"] * (positional[0] != positional[1][: len(positional[0])])
    return faults + [f"{p} is newly required" for p in new.values() if p not in old and not {*"=*"} & {*p}]


@pytest.mark.parametrize(("module", "names"), RELEASED.values(), ids=RELEASED)
def test_every_released_name_is_where_it_was_and_takes_the_same_calls(module, names):
    for name, signature in names.items():
        item = functools.reduce(getattr, name.split("."), importlib.import_module(module))
        if signature is not None:
            assert not breaks(signature, interface.signature(item)), name


@pytest.mark.parametrize("new", ["b a :c=1", "a b", "a b :c=2", "a b :c", "a b d :c=1", "a :b :c=1"])
def test_a_changed_signature_is_noticed(new):
    assert breaks("a b :c=1", new)
    assert not breaks("a b :c=1", "a b=0 d=None :c=1 :e=")


def test_a_version_1_ledger_opens_whole(capsys):
    folder = HERE / "ledger_v1"
    assert main(["audit", str(folder), "--csv"]) == 0
    then = list(csv.reader(io.StringIO((HERE / "ledger_v1.csv").read_text(encoding="utf-8"))))
    now = list(csv.reader(io.StringIO(capsys.readouterr().out)))
    assert [row[: len(then[0])] for row in now] == then
    report = audit.check(folder)
    assert report.counts == {"confirmed": 2, "explained": 2, "unexplained": 1, "underspecified": 1}
    assert [claim.verdict for claim in report.claims] == ["holds", "fails", "partly", "undecided"]
    assert (report.label, audit.checksum(folder)) == ("A manuscript", "225cae077c93")
    assert "Too low by 0.05" in str(audit.errata(folder)) and "failure_rate" in str(audit.notation(folder))


def test_a_version_2_ledger_opens_whole(capsys):
    """Its values and errata are in workbooks, each with a column of the user's own."""
    folder = HERE / "ledger_v2"
    assert main(["audit", str(folder), "--csv"]) == 0
    then = pandas.read_csv(HERE / "ledger_v2.csv")
    now = pandas.read_csv(io.StringIO(capsys.readouterr().out))
    pandas.testing.assert_frame_equal(now.iloc[:, : then.shape[1]], then, rtol=1e-12, atol=0)
    report = audit.check(folder)
    assert report.counts == {"confirmed": 2, "explained": 3, "unexplained": 1, "underspecified": 1}
    assert report.explained_by_inference == 2
    assert report.values[3].inferred == ("repair_rate", "crews")
    assert [claim.verdict for claim in report.claims] == ["holds"]
    assert (report.label, audit.checksum(folder)) == ("A second manuscript", "c1cc156c7953")
    assert "Too high by 0.037" in str(audit.errata(folder))


@pytest.mark.parametrize("paper", audit.papers())
def test_a_copy_of_a_released_paper_can_still_be_audited(paper, tmp_path):
    """Such a copy has no checks.py, and relies on the package to know each of its claims."""
    folder = shutil.copytree(DATA / paper, tmp_path / paper, ignore=shutil.ignore_patterns("printed.csv"))
    ids = json.loads((HERE / "claims.json").read_text(encoding="utf-8"))[paper]
    rows = "".join(f"{name},claim,somewhere,something,holds\n" for name in ids)
    (folder / "claims.csv").write_text(f"id,kind,location,statement,verdict\n{rows}", encoding="utf-8")
    assert [claim.id for claim in audit.check(folder).claims] == ids


def test_the_example_of_the_released_readme():
    rows = [(2, "life", 1), (1, "repair", 2), (1, "life", 0), (0, "repair", 1)]
    model = rk.Model(rows, initial=2, down={0}, clocks={"life": 0.1, "repair": rk.Weibull(shape=2, scale=3)})
    assert f"{rk.steady_state(model).unavailability:.10f} {rk.mtsf(model):.7f}" == "0.0381205125 54.2014737"


def test_the_example_of_the_second_released_readme():
    pumps = rk.Unit(
        "pump", life=rk.Weibull(shape=2, scale=10), repair=rk.Lognormal(mu=-1, sigma=0.5), count=3
    )
    station = rk.assemble(rk.series(rk.Unit("valve", life=0.01, repair=2), rk.k_of_n(2, pumps)), crews=1)
    assert f"{rk.steady_state(station).unavailability:.5f} {rk.mtsf(station):.2f}" == "0.01330 28.20"

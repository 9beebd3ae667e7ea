"""Colab doesn't typeset TeX inside HTML, so there a table's formulas must be readable without it."""

import html
import json
import re
import sys
from pathlib import Path
from types import ModuleType

import pytest
import sympy as sp

from reliabkit import audit
from reliabkit._formulas import formula_html
from reliabkit.display import table

CHAPTERS = Path(__file__).parents[2] / "chapters"


@pytest.fixture(autouse=True)
def colab(monkeypatch):
    monkeypatch.setitem(sys.modules, "google.colab", ModuleType("google.colab"))


def formulas_in_the_books_tables():
    for path in CHAPTERS.rglob("*.ipynb"):
        for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
            for output in cell.get("outputs", []):
                shown = "".join(output.get("data", {}).get("text/html", []))
                yield from map(html.unescape, re.findall(r"\\\((.*?)\\\)", shown))


def test_every_formula_in_the_books_tables_is_translated():
    formulas = set(formulas_in_the_books_tables())
    assert len(formulas) > 200
    assert not [tex for tex in formulas if re.search(r"\\|<code>", formula_html(tex))]


@pytest.mark.parametrize(
    ("tex", "expected"),
    [
        (r"p_{58}^{(6)} - \mu_4'", "p<sub>58</sub><sup>(6)</sup> − μ<sub>4</sub>′"),
        (r"x_12", "x<sub>1</sub>2"),
        (r"\frac{\beta + \gamma}{q_{7}}", "((β + γ)/q<sub>7</sub>)"),
        (r"\frac{1}{2 \lambda} t", "(1/(2 λ)) t"),
        (r"\frac{a}{bc}", "(a/(bc))"),
        (r"\left(\Theta\right)^2 \le \sqrt{n}", "(Θ)<sup>2</sup> ≤ √(n)"),
        (r"\tilde G < \text{up time}", "G\u0303 &lt; up time"),
    ],
)
def test_a_formula_keeps_its_meaning(tex, expected):
    assert re.fullmatch("<span [^>]*>(.*)</span>", formula_html(tex))[1] == expected


@pytest.mark.parametrize("tex", [r"\binom{n}{k}", r"\sqrt[3]{x}", r"\frac{1}", "x^", "{x", r"\unknown<b>"])
def test_other_tex_is_shown_as_it_was_written(tex):
    assert formula_html(tex) == f"<code>{html.escape(tex)}</code>"


def test_both_kinds_of_table_use_the_translation(monkeypatch):
    sent = []
    monkeypatch.setattr("reliabkit.display._tables.publish", sent.append)
    table({"rate": [2 * sp.Symbol("lambda")]})
    for shown in sent[0]["text/html"], audit.notation("yue")._repr_html_():
        assert "λ" in shown
        assert "\\" not in shown

"""The built book, in headless Chromium with no network.

The book is built here from the saved outputs, unless RELIABKIT_BOOK names a build to test.
"""

import importlib
import json
import os
import shutil
import socket
import zipfile
from pathlib import Path

import nbformat
import notebook_rules
import page_checks
import pytest
from sphinx_external_toc.parsing import parse_toc_yaml

from publishing import ROOT
from publishing.browser import NO_BROWSER, find_chromium, offline_page, scratch
from publishing.build import add_notebooks, build
from publishing.notebooks import chapters
from publishing.views import has_tag

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # From Sphinx's extensions.
PAGES = list(parse_toc_yaml(ROOT / "_toc.yml"))


@pytest.fixture(scope="module")
def page():
    with offline_page(find_chromium() or pytest.skip(NO_BROWSER)) as tab:
        page_checks.prepare(tab)
        yield tab


@pytest.fixture(scope="module")
def folder():
    with scratch() as path:
        yield path


@pytest.fixture(scope="module")
def book(page, folder):
    if built := os.environ.get("RELIABKIT_BOOK"):
        return Path(built).resolve()
    build(folder / "html", execute=False)
    add_notebooks(folder / "html")
    return folder / "html"


def solved(name):
    path = ROOT / f"{name}.ipynb"
    return notebook_rules.exercises(nbformat.read(path, as_version=4)) if path.exists() else []


@pytest.mark.parametrize("name", PAGES)
def test_page(page, book, name):
    faults = page_checks.faults(page, book / f"{name}.html", solutions=len(solved(name)))
    assert not faults, "\n".join(faults)


def test_the_book_has_its_sliders(book):
    pages = [(book / f"{name}.html").read_text(encoding="utf-8") for name in PAGES]
    assert sum('class="reliabkit-slider"' in text for text in pages) >= 3


def test_a_solution_is_hidden_until_it_is_asked_for(page, book):
    page.goto((book / "chapters/markov.html").as_uri())
    solution = page.locator("details.solution:has(.cell_input)").first
    assert not solution.locator(".cell_input").first.is_visible()
    solution.locator("summary").first.click()
    assert solution.locator(".cell_input").first.is_visible()


def test_student_notebooks_can_be_downloaded_and_hold_no_solution(book):
    instructors = (book / "chapters/reference/instructors.html").read_text(encoding="utf-8")
    with zipfile.ZipFile(book / "student/reliabkit-student-notebooks.zip") as archive:
        for name in filter(solved, PAGES):
            file = f"{Path(name).name}.ipynb"
            assert f"student/{file}" in (book / f"{name}.html").read_text(encoding="utf-8")
            assert f"student/{file}" in instructors
            assert archive.read(file) == (book / "student" / file).read_bytes()
            cells = nbformat.read(book / "student" / file, as_version=4).cells
            assert sum(has_tag(cell, "exercise") for cell in cells) == len(solved(name))
            assert not any(has_tag(cell, "solution") for cell in cells)


def code(cells):
    return [cell.source for cell in cells if cell.cell_type == "code"]


def test_no_notebook_on_the_site_has_a_check_or_the_books_own_markup(book):
    offered = list(book.rglob("*.ipynb"))
    assert book / "_sources/chapters/reference/recipes.ipynb" in offered
    for path in offered:
        cells = nbformat.read(path, as_version=4).cells
        assert not any(has_tag(cell, "check") or "{cite}" in cell.source for cell in cells), path


def test_a_worked_notebook_has_the_very_code_that_is_tested_with_other_inputs(book):
    instructors = (book / "chapters/reference/instructors.html").read_text(encoding="utf-8")
    for name, original in chapters().items():
        assert f"solutions/{name}" in instructors
        for folder in "solutions", "_sources/chapters":
            offered = nbformat.read(book / folder / name, as_version=4)
            assert code(offered.cells) == code(notebook_rules.shown_code(original))


def test_each_chapter_opens_in_jupyterlite_and_a_file_says_why_it_cannot(page, book):
    listed = json.loads((book / "lite/api/contents/all.json").read_text(encoding="utf-8"))["content"]
    names = [f"{Path(name).name}.ipynb" for name in filter(solved, PAGES)]
    assert [item["path"] for item in listed] == names
    for name in names:
        text = (book / "chapters" / name).with_suffix(".html").read_text(encoding="utf-8")
        assert f'"../lite/notebooks/index.html?path={name}"' in text
        assert "mybinder" not in text and "colab.research" not in text  # No repository was given.
        assert "piplite.install" in nbformat.read(book / "lite/files" / name, as_version=4).cells[1].source
    index = json.loads((book / "lite/pypi/all.json").read_text(encoding="utf-8"))
    wheels = [files[0]["filename"] for package in index.values() for files in package["releases"].values()]
    assert {"reliabkit", "sympy", "comm"} <= index.keys() and all(
        (book / "lite/pypi" / w).exists() for w in wheels
    )
    page.goto((book / "chapters/markov.html").as_uri())
    assert "python run.py serve" in page.locator(".launch-from-file:visible").inner_text()


SEARCHES = dict.fromkeys(["MTTF", "MTBF", "MTTR", "hazard"], "lifetimes") | {
    "Kolmogorov": "markov",
    "warm standby": "yue",
}


@pytest.mark.parametrize(("words", "chapter"), SEARCHES.items())
def test_a_search_finds_the_right_page(page, book, words, chapter):
    page.goto(f"{(book / 'search.html').as_uri()}?q={words}")
    page.get_by_text("Search finished").wait_for()
    first = [link.get_attribute("href") for link in page.locator("ul.search > li > a").all()[:4]]
    assert any(f"chapters/{chapter}.html" in address for address in first), first


SLIDER = (
    '<div class="reliabkit-slider rk-live"><input type="range">'
    '<svg class="rk-plot"><path class="rk-series" d="M0 0"/></svg></div>'
)
DAMAGE = {
    r'<span class="math">\(\frac{1\)</span>': "unrendered formula",
    r'<span class="math">\(\frac{1}\)</span>': "unrendered formula",
    r'<span class="math">\(\nosuchmacro\)</span>': "unrendered formula",
    r"<p>$\lambda $</p>": "unrendered formula",
    '<img src="absent.png">': "missing image",
    '<a href="absent.html">link</a>': "broken link",
    '<a href="api.html#absent">link</a>': "broken link",
    '<script src="absent.js"></script>': "failed request",
    "<script>absent()</script>": "script error",
    f"<div class='highlight'><pre>{'x' * 200}</pre></div>": "scrolls on a desktop",
    '<p style="color: #eee">faint</p>': "inaccessible",
    '<div class="highlight"><pre><span style="color: #eee">faint</span></pre></div>': "inaccessible",
    '<p style="color: #333">faint only in the dark</p>': "inaccessible",
    '<details class="solution"><p>extra</p></details>': "wrong number of solutions",
    SLIDER: "plot does not change",
    '<table style="min-width: 600px"><tr><td>wide</td></tr></table>': "cut off on a phone",
    "<style>#pst-primary-sidebar-modal { display: none !important }</style>": "the phone menu does not open",
}


@pytest.fixture(scope="module")
def spare_copy(book, folder):
    return shutil.copytree(book, folder / "damaged")


def faults_with(damage, page, book, spare_copy):
    name = "chapters/reference/bibliography.html"
    sound = (book / name).read_text(encoding="utf-8")
    (spare_copy / name).write_text(sound.replace("</h1>", f"</h1>{damage}"), encoding="utf-8")
    return page_checks.faults(page, spare_copy / name)


@pytest.mark.parametrize(("damage", "fault"), DAMAGE.items(), ids=list(DAMAGE.values()))
def test_the_checks_find_damage(page, book, spare_copy, damage, fault):
    assert any(found.startswith(fault) for found in faults_with(damage, page, book, spare_copy))


def test_a_page_that_needs_a_network_is_found_and_gets_none(page, book, spare_copy):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        address = f"http://127.0.0.1:{server.getsockname()[1]}/maths.js"
        found = faults_with(f'<script src="{address}"></script>', page, book, spare_copy)
        assert set(found) == {f"failed request: {address}"}
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("module", ["reliabkit", "reliabkit.display", "reliabkit.audit"])
def test_the_api_page_has_every_public_name(book, module):
    names = {f"{module}.{name}" for name in importlib.import_module(module).__all__}
    assert not names.difference(*map(page_checks.anchors, book.glob("chapters/reference/api*.html")))

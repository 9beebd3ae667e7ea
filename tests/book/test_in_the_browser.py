"""Every chapter, run to its end in JupyterLite.

This takes many minutes and a copy of Pyodide, so it is collected only if RELIABKIT_PYODIDE names that folder.
"""

import os
import re
import threading
from pathlib import Path

import notebook_rules
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from publishing import students
from publishing.browser import NO_BROWSER, find_chromium, offline_page
from publishing.build import add_notebooks, build
from publishing.notebooks import chapters
from publishing.serve import server
from publishing.views import has_tag

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")

# Jupyter draws only the cells that are near the window, so the outputs are read from the notebook itself.
CELLS = "jupyterapp.shell.currentWidget.content.model.toJSON().cells.filter((c) => c.cell_type == 'code')"
ENDED = f"""() => {CELLS}.some((c) => c.outputs.some((o) => o.output_type == "error"))
    || {CELLS}.every((c) => !c.source.length || c.execution_count)"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site") / "html"
    build(folder, execute=False)
    add_notebooks(folder, pyodide=Path(os.environ["RELIABKIT_PYODIDE"]))
    with server(folder.parent) as serving:  # Below the root, as on GitHub Pages.
        threading.Thread(target=serving.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{serving.server_port}/html/"
        serving.shutdown()


def run_all(page, site, name):
    page.goto(f"{site}chapters/{Path(name).stem}.html")
    assert not page.locator(".launch-from-file").is_visible()
    page.get_by_text("Run in your browser").click()
    page.locator(".jp-RenderedMarkdown").get_by_text("This notebook runs in your browser").wait_for()
    return run_open_notebook(page)


def run_open_notebook(page):
    page.wait_for_function("jupyterapp.shell.currentWidget.sessionContext.session?.kernel")
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator("#jp-mainmenu-run").get_by_text("Run All Cells", exact=True).click()
    page.wait_for_function(ENDED, timeout=900_000, polling=1000)
    return [output for cell in page.evaluate(CELLS) for output in cell["outputs"]]


def test_a_saved_copy_runs_although_its_sympy_has_left_the_site(site):
    setup = 'import piplite\nawait piplite.install(["sympy==1.0", "reliabkit"])'
    cells = [new_code_cell(setup, id="setup"), new_code_cell("import reliabkit; print('imported')")]
    kernel = {"name": "python", "display_name": "Python (Pyodide)"}
    saved = {
        "type": "notebook",
        "format": "json",
        "content": new_notebook(cells=cells, metadata={"kernelspec": kernel}),
    }
    with offline_page(find_chromium() or pytest.skip(NO_BROWSER), site) as page:
        page.goto(f"{site}lite/tree/index.html")
        page.get_by_text("markov.ipynb").wait_for()
        page.evaluate("(saved) => jupyterapp.serviceManager.contents.save('markov.ipynb', saved)", saved)
        page.goto(f"{site}lite/notebooks/index.html?path=markov.ipynb")
        page.get_by_text("This copy is out of date").wait_for()
        assert [output.get("text") for output in run_open_notebook(page)] == ["imported\n"]


@pytest.mark.parametrize("name", students.copies())
def test_a_chapter_runs(site, name, tmp_path):
    with offline_page(find_chromium() or pytest.skip(NO_BROWSER), site) as page:
        outputs = run_all(page, site, name)
        faults = [o for o in outputs if o["output_type"] == "error" or o.get("name") == "stderr"]
        faults = [o for o in faults if re.sub(r"\s*simulating: \d+%\s*", "", o.get("text", "error"))]
        assert not faults, faults

        book = chapters()[name]
        book.cells = [
            cell for cell in book.cells if not (has_tag(cell, "solution") or has_tag(cell, "check"))
        ]
        figures = len(list(notebook_rules.figures(book)))
        assert sum("image/png" in output.get("data", {}) for output in outputs) == figures > 0
        for shown in ".jp-RenderedMarkdown mjx-container", ".jp-OutputArea img":
            page.wait_for_function(
                """(shown) => {
                    const notebook = jupyterapp.shell.currentWidget.content;
                    const cell = notebook.widgets.findIndex((cell) => cell.node.querySelector(shown));
                    window.tried = ((window.tried || 0) + 1) % notebook.widgets.length;
                    notebook.scrollToItem(cell < 0 ? window.tried : cell);
                    return document.querySelector(shown)?.getBoundingClientRect().width;
                }""",
                arg=shown,
                polling=300,
            )
        assert not page.locator("mjx-merror").count()
        page.screenshot(path=tmp_path / "figure.png")

"""A chapter that was saved in the browser, after the site's has changed. It takes no Pyodide to see that."""

import threading

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from publishing import lite
from publishing.browser import NO_BROWSER, find_chromium, offline_page
from publishing.notebooks import METADATA
from publishing.serve import server
from publishing.wheels import own_wheel

NAME = "markov.ipynb"
CONTEXT = "window.jupyterapp?.shell.currentWidget?.context"


def chapter(source):
    metadata = nbformat.from_dict(METADATA)
    return {NAME: new_notebook(cells=[new_code_cell(source)], metadata=metadata)}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    lite.build_site(folder / "lite", {}, own_wheel(folder), None)
    return folder / "lite"


@pytest.fixture(scope="module")
def origin(site):
    with server(site.parent) as serving:
        threading.Thread(target=serving.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{serving.server_port}/lite/"
        serving.shutdown()


@pytest.fixture
def page(origin):
    with offline_page(find_chromium() or pytest.skip(NO_BROWSER), origin) as tab:
        tab.on("dialog", lambda dialog: dialog.accept())  # "Leave this page?"
        yield tab


def visit(page, origin, name=NAME):
    """Open a notebook, and wait until it has been compared with the site's."""
    page.goto(f"{origin}notebooks/index.html?path={name}")
    page.evaluate("import('./editions.js').then((script) => script.compared)")


def sources(page):
    return page.evaluate(f"[...{CONTEXT}.model.cells].map((cell) => cell.sharedModel.getSource())")


def write(page, text, *, save):
    page.evaluate(f"(text) => {CONTEXT}.model.cells.get(2).sharedModel.setSource(text)", text)
    if save:
        page.evaluate(f"{CONTEXT}.save()")


def take_the_new_version(page):
    """Press the button, and return the name under which the reader's work was kept."""
    page.get_by_role("button", name="Get the new version").click()
    notice = page.locator("#edition-notice", has_text="This is the new version")
    return notice.get_by_role("link").inner_text()


def test_a_reader_is_told_of_each_new_version_and_loses_no_work(page, site, origin):
    lite._write_contents(site, chapter("first"))
    visit(page, origin)
    write(page, "my answer", save=True)

    lite._write_contents(site, chapter("first"))  # Another build, with no change.
    visit(page, origin)
    assert sources(page)[2] == "my answer"
    assert not page.locator("#edition-notice").count()

    lite._write_contents(site, chapter("second"))
    visit(page, origin)
    assert sources(page)[2] == "my answer"
    assert "out of date" in page.locator("#edition-notice").inner_text()
    write(page, "my answer, and more", save=False)
    first_kept = take_the_new_version(page)
    assert sources(page)[2] == "second"

    lite._write_contents(site, chapter("third"))
    visit(page, origin)
    second_kept = take_the_new_version(page)
    assert sources(page)[2] == "third"
    assert second_kept != first_kept

    visit(page, origin, first_kept)
    assert sources(page)[2] == "my answer, and more"
    assert f"an earlier version of {NAME}" in page.locator("#edition-notice").inner_text()


def test_a_copy_with_no_stamp_is_out_of_date_and_loses_its_pin(page, site, origin):
    lite._write_contents(site, chapter("first"))
    unstamped = nbformat.read(site / "files" / NAME, as_version=4)
    del unstamped.metadata["reliabkit"]
    unstamped.cells[1].source = 'await piplite.install(["sympy==1.14.0", "reliabkit"])'
    visit(page, origin)
    saved = {"type": "notebook", "format": "json", "content": unstamped}
    page.evaluate("(given) => jupyterapp.serviceManager.contents.save(...given)", [NAME, saved])

    visit(page, origin)
    assert "out of date" in page.locator("#edition-notice").inner_text()
    assert sources(page)[1] == 'await piplite.install(["reliabkit"])'
    take_the_new_version(page)
    assert not any(character.isdigit() for character in sources(page)[1])

"""Jupyter Book's and nbval's own commands, without run.py. To save time, they are given one chapter."""

import os
import re
import subprocess
import sys

import nbformat
import pytest
import yaml
from nbformat.v4 import new_code_cell, new_notebook, new_output

from publishing import ROOT

PAGES = ("chapters/reference/instructors", "chapters/systems")
JUPYTER_BOOK = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]


def run(*command):
    """Run a command in the checkout, without the setting that run.py makes."""
    variables = {name: value for name, value in os.environ.items() if name != "RELIABKIT_PROGRESS"}
    result = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, encoding="utf-8")
    assert result.returncode == 0, result.stdout + result.stderr


def linked_files(page):
    addresses = re.findall(r'<a [^>]*href="([^"#?]+)', page.read_text(encoding="utf-8"))
    return {(page.parent / address).resolve() for address in addresses if ":" not in address}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain").resolve()
    contents = {"format": "jb-book", "root": PAGES[0], "chapters": [{"file": PAGES[1]}]}
    (folder / "_toc.yml").write_text(yaml.safe_dump(contents), encoding="utf-8")
    run(*JUPYTER_BOOK, "build", ".", "--toc", folder / "_toc.yml", "--path-output", folder)
    return folder / "_build" / "html"


def test_jupyter_book_alone_builds_all_that_the_buttons_lead_to(site):
    targets = set().union(*(linked_files(site / f"{name}.html") for name in PAGES))
    folders = {target.relative_to(site).parts[0] for target in targets}
    assert {"lite", "student", "solutions", "_sources"} <= folders
    assert not [target for target in targets if not target.exists()]


def test_no_progress_line_gets_into_the_outputs_that_nbval_compares(tmp_path):
    cell = new_code_cell('import os; print(os.environ.get("RELIABKIT_PROGRESS"))', execution_count=1)
    cell.outputs = [new_output("stream", text="0\n")]
    nbformat.write(new_notebook(cells=[cell]), tmp_path / "quiet.ipynb")
    run(sys.executable, "-m", "pytest", "--nbval", "-c", "pyproject.toml", "index.ipynb", tmp_path)

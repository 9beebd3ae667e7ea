"""What readers get: the notebooks, their archives, and the branch that Binder and Colab open."""

import argparse
import re
import shutil
import zipfile
from collections.abc import Mapping
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from publishing import ROOT
from publishing.notebooks import chapters
from publishing.notebooks import notebooks as all_notebooks
from publishing.views import student_copy, with_note, with_setup, worked_copy

__all__ = [
    "ARCHIVE",
    "BRANCH",
    "WORKED_ARCHIVE",
    "copies",
    "launchers",
    "replace_sources",
    "repository",
    "worked_copies",
    "write_branch",
    "write_downloads",
]

ARCHIVE, BRANCH = "reliabkit-student-notebooks.zip", "notebooks"
WORKED_ARCHIVE = "reliabkit-notebooks-with-solutions.zip"
NEEDS = (
    "This notebook needs the package reliabkit. It comes in the archive on the book's page "
    "*For instructors*, whose `README.txt` says how to install it."
)
START = """\
Repairable systems, recomputed: the notebooks

You need Python 3.11 or later. Unpack this archive, open a terminal in its folder, and run:

    python -m venv env
    env/bin/python -m pip install {wheel} jupyterlab
    env/bin/python -m jupyterlab

On Windows, write env\\Scripts\\python for env/bin/python. Only the last command is needed the next time.
Open {first}, and choose Run, then Run All Cells.
"""
INSTALL = """\
import importlib.util

if not importlib.util.find_spec("reliabkit"):
    %pip install -q -r {address}"""


def repository(address: str) -> str:
    """Return a GitHub repository's address in its plain form."""
    found = re.fullmatch(
        r"(?:https://|git@)?github\.com[/:]([\w-]+/[\w.-]+?)(?:\.git)?/?", address.strip(), re.ASCII
    )
    if not found:
        raise argparse.ArgumentTypeError(
            f"{address!r} is not a repository on GitHub, like github.com/OWNER/NAME"
        )
    return f"https://github.com/{found[1]}"


def launchers(address: str, name: str) -> dict[str, str]:
    """Return the addresses at which Binder and Colab open a notebook of a repository's branch."""
    path = address.removeprefix("https://github.com/")
    return {
        "Binder": f"https://mybinder.org/v2/gh/{path}/{BRANCH}?labpath={name}",
        "Colab": f"https://colab.research.google.com/github/{path}/blob/{BRANCH}/{name}",
    }


def copies() -> dict[str, NotebookNode]:
    """Return each chapter's student copy, by file name."""
    originals = chapters()
    return {name: student_copy(notebook, beside=originals) for name, notebook in originals.items()}


def worked_copies() -> dict[str, NotebookNode]:
    """Return each chapter's copy with its solutions, by file name."""
    originals = chapters()
    return {name: worked_copy(notebook, beside=originals) for name, notebook in originals.items()}


def replace_sources(folder: Path) -> None:
    """Replace the notebooks that the theme's download button gives, whose checks fail if an input changes."""
    for original in all_notebooks():
        offered = folder / original.relative_to(ROOT)
        if offered.exists():
            worked = worked_copy(nbformat.read(original, as_version=4))
            nbformat.write(with_note(worked, NEEDS), offered)


def write_downloads(
    folder: Path, notebooks: Mapping[str, NotebookNode], wheel: Path, archive_name: str = ARCHIVE
) -> None:
    """Write the notebooks, and an archive of them with the wheel and a few lines on starting."""
    folder.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(folder / archive_name, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.txt", START.format(wheel=wheel.name, first=next(iter(notebooks))))
        archive.write(wheel, wheel.name)
        for name, notebook in notebooks.items():
            nbformat.write(with_note(notebook, NEEDS), folder / name)
            archive.write(folder / name, name)


def write_branch(folder: Path, notebooks: Mapping[str, NotebookNode], wheel: Path, address: str) -> None:
    """Write the branch. Binder installs its wheel beforehand, and on Colab each notebook fetches it."""
    folder.mkdir(parents=True)
    shutil.copy(wheel, folder)
    (folder / "requirements.txt").write_text(f"./{wheel.name}\n", encoding="utf-8")
    (folder / "runtime.txt").write_text("python-3.12\n", encoding="utf-8")
    # A wheel's name has its version in it. So a copy saved in Colab names this file, whose name stays.
    online = f"{address}/raw/{BRANCH}"
    (folder / "colab.txt").write_text(f"{online}/{wheel.name}\n", encoding="utf-8")
    install = INSTALL.format(address=f"{online}/colab.txt")
    for name, notebook in notebooks.items():
        nbformat.write(
            with_setup(notebook, "This cell installs reliabkit, if need be.", install), folder / name
        )

"""The JupyterLite site, which runs the student notebooks in a reader's browser."""

import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from publishing.views import with_setup
from publishing.wheels import repack

__all__ = ["build_site", "check_runtime"]

#: What the package or the kernel needs, and a copy of Pyodide may lack.
SERVED = ("comm", "et_xmlfile", "mpmath", "openpyxl", "sympy")
EDITIONS = Path(__file__).with_name("editions.js")
NOTE = (
    "**This notebook runs in your browser.** Choose *Run*, then *Run All Cells*. The first run is loading "
    "Python and its libraries, which can take a minute: a cell shows `[*]` until it is done. What you save "
    "stays in this browser, so use *File*, then *Download* to keep it."
)
# It names no version, since a copy that a reader has saved must still run after the site has changed.
SETUP = """\
print("Loading NumPy, SciPy and reliabkit ...")
import logging
import piplite

await piplite.install("reliabkit")
logging.getLogger("matplotlib.font_manager").setLevel("ERROR")
print("Ready.")"""


def check_runtime(folder: Path) -> None:
    """Exit unless a folder holds the release of Pyodide that the kernel was made for."""
    from jupyterlite_pyodide_kernel.constants import PYODIDE_VERSION

    wanted = PYODIDE_VERSION.rpartition(".")[0]
    try:
        lock = json.loads((folder / "pyodide-lock.json").read_text(encoding="utf-8"))
        version, needed = (
            lock["info"]["version"],
            ("micropip", "ipython", "numpy", "scipy", "pandas", "matplotlib"),
        )
        files = ["pyodide.js", "pyodide.asm.wasm", *(lock["packages"][name]["file_name"] for name in needed)]
    except (OSError, ValueError, KeyError, TypeError):
        sys.exit(
            f"{folder} has no readable pyodide-lock.json. Unpack Pyodide {wanted}'s full distribution there."
        )
    if not version.startswith(f"{wanted}."):
        sys.exit(f"{folder} holds Pyodide {version}, and the book needs {wanted}.")
    if missing := [name for name in files if not (folder / name).is_file()]:
        sys.exit(
            f"{folder} lacks {', '.join(missing)}. Unpack Pyodide's full distribution there, not its core."
        )


def build_site(site: Path, notebooks: Mapping[str, NotebookNode], wheel: Path, pyodide: Path | None) -> None:
    """Write the site. Without a `pyodide` folder to copy, readers get the runtime from its public address."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "pypi").mkdir()
        shutil.copy(wheel, folder / "pypi")
        for package in SERVED:
            repack(package, folder / "pypi")
        kernel: dict[str, object] = {"disablePyPIFallback": True}
        kernel |= {"pyodideUrl": "./static/pyodide/pyodide.js"} if pyodide else {}
        settings = {
            "litePluginSettings": {"@jupyterlite/pyodide-kernel-extension:kernel": kernel},
            "exposeAppInBrowser": True,
        }
        (folder / "jupyter-lite.json").write_text(
            json.dumps({"jupyter-config-data": settings}), encoding="utf-8"
        )
        options = ["--no-sourcemaps", "--no-unused-shared-packages", "--apps=notebooks", "--apps=tree"]
        command = [
            sys.executable,
            "-m",
            "jupyterlite_core",
            "build",
            *options,
            f"--output-dir={site.resolve()}",
        ]
        result = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", errors="replace")
    if result.returncode:
        sys.exit(f"JupyterLite did not build:\n{result.stdout[-2000:]}{result.stderr[-2000:]}")
    _write_contents(site, notebooks)
    _add_edition_notice(site)
    if pyodide:
        _copy_runtime(pyodide, site / "static" / "pyodide")


def _edition(notebook: NotebookNode) -> str:
    """Return a hash that changes when a notebook's cells do, and not with every build."""
    sources = json.dumps([cell.source for cell in notebook.cells])
    return hashlib.sha256(sources.encode()).hexdigest()


def _add_edition_notice(site: Path) -> None:
    """Have the page of a notebook compare the reader's edition with the site's."""
    page = site / "notebooks" / "index.html"
    shutil.copy(EDITIONS, page.parent)
    script = f'<script type="module" src="{EDITIONS.name}"></script>'
    text = page.read_text(encoding="utf-8")
    page.write_text(text.replace("</head>", f"{script}</head>"), encoding="utf-8")


def _write_contents(site: Path, notebooks: Mapping[str, NotebookNode]) -> None:
    """Write the notebooks and their listing. JupyterLite would need a whole Jupyter server to list them."""
    now = datetime.now(UTC).isoformat()
    common = {"created": now, "last_modified": now, "mimetype": None, "writable": True, "format": None}
    listing = []
    for folder in "files", "api/contents":
        (site / folder).mkdir(parents=True, exist_ok=True)
    for name, notebook in notebooks.items():
        ready = with_setup(notebook, NOTE, SETUP)
        ready.metadata["reliabkit"] = {"chapter": name, "edition": _edition(ready)}
        ready.metadata.kernelspec.update(name="python", display_name="Python (Pyodide)")
        nbformat.write(ready, site / "files" / name)
        size = (site / "files" / name).stat().st_size
        listing.append(
            common | {"name": name, "path": name, "type": "notebook", "content": None, "size": size}
        )
    root = common | {"name": "", "path": "", "type": "directory", "format": "json", "content": listing}
    (site / "api/contents/all.json").write_text(json.dumps(root), encoding="utf-8")


def _copy_runtime(source: Path, target: Path) -> None:
    """Copy Pyodide, and strike from its list the packages that the copy lacks, so that ours are used."""
    shutil.copytree(source, target)
    lock = json.loads((target / "pyodide-lock.json").read_text(encoding="utf-8"))
    lock["packages"] = {
        name: p for name, p in lock["packages"].items() if (target / p["file_name"]).is_file()
    }
    (target / "pyodide-lock.json").write_text(json.dumps(lock), encoding="utf-8")

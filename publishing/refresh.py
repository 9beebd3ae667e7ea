"""Execute notebooks in place, and save them so that an unchanged result is an unchanged file."""

import hashlib
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError
from nbformat import NotebookNode

from publishing import ROOT

__all__ = ["execute", "find", "normalise", "notebooks"]

METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def notebooks() -> list[Path]:
    """Return every notebook of the book."""
    paths = [*ROOT.glob("*.ipynb"), *ROOT.glob("chapters/**/*.ipynb")]
    return sorted(path for path in paths if ".ipynb_checkpoints" not in path.parts)


def find(name: str) -> Path:
    """Return the notebook with this name or path."""
    if name.endswith(".ipynb") and Path(name).is_file():
        return Path(name)
    known = {path.stem: path for path in notebooks()}
    if Path(name).stem not in known:
        sys.exit(f"There is no notebook called {name!r}. Choose from: {', '.join(known)}.")
    return known[Path(name).stem]


def execute(notebook: NotebookNode) -> None:
    """Run every cell in a new kernel, in an empty folder outside the checkout."""
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(
            notebook,
            kernel_name="python3",
            timeout=600,
            record_timing=False,
            coalesce_streams=True,
            resources={"metadata": {"path": folder}},
        ).execute()


def normalise(notebook: NotebookNode) -> None:
    """Drop the metadata that editors and kernels leave, and name each cell after its source."""
    notebook.metadata = nbformat.from_dict(METADATA)
    notebook.nbformat_minor = 5
    seen: Counter[str] = Counter()
    for cell in notebook.cells:
        kept = {key: cell.metadata[key] for key in ("tags", "mystnb") if cell.metadata.get(key)}
        cell.metadata = nbformat.from_dict(kept)
        seen[cell.source] += 1
        cell.id = hashlib.sha256(f"{seen[cell.source]} {cell.source}".encode()).hexdigest()[:10]


def main(names: list[str]) -> int:
    """Refresh the named notebooks, or all. One that fails is left as it was."""
    paths = [find(name) for name in names] or notebooks()
    failures = 0
    for number, path in enumerate(paths, 1):
        print(f"[{number}/{len(paths)}] {path.name} ... ", end="", flush=True)
        start = time.monotonic()
        notebook = nbformat.read(path, as_version=4)
        try:
            execute(notebook)
        except (CellExecutionError, CellTimeoutError) as error:
            print(f"failed, and left as it was\n{error}")
            failures += 1
            continue
        normalise(notebook)
        path.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")
        print(f"{time.monotonic() - start:.0f} s")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

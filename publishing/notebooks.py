"""Find the book's notebooks, execute them, and save them so that the same result is the same file."""

import hashlib
import os
import re
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from pathlib import Path

import nbformat
import yaml
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode

from publishing import ROOT

__all__ = [
    "chapter_names",
    "chapters",
    "execute",
    "execute_all",
    "find",
    "formulas",
    "new_kernel",
    "notebooks",
    "pages",
    "record",
    "refresh",
    "stamped",
]

METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}
MATHEMATICS = re.compile(
    r"""(?P<ticks>`+).*?(?P=ticks) | \\\$              # code, or a dollar sign: neither opens a formula
      | (?P<formula>\$\$.+?\$\$ | \$(\\.|[^$\\])+\$ | \\begin\{(?P<name>[\w*]+)\}.*?\\end\{(?P=name)\})
    """,
    re.VERBOSE | re.DOTALL,
)
STAMP = re.compile(r"\n<!-- formulas: \w+ -->\n")


def notebooks() -> list[Path]:
    """Return every notebook of the book."""
    paths = [*ROOT.glob("*.ipynb"), *ROOT.glob("chapters/**/*.ipynb")]
    return sorted(path for path in paths if ".ipynb_checkpoints" not in path.parts)


def pages() -> list[Path]:
    """Return every page of the book that is plain Markdown."""
    return sorted(ROOT.glob("chapters/**/*.md"))


def _chapter_paths() -> list[Path]:
    parts = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))["parts"]
    return [ROOT / f"{c['file']}.ipynb" for part in parts if part.get("numbered") for c in part["chapters"]]


def chapter_names() -> list[str]:
    """Return the file names of the numbered chapters, in the order of the contents."""
    return [path.name for path in _chapter_paths()]


def chapters() -> dict[str, NotebookNode]:
    """Return the notebooks of the numbered chapters, by file name, in the same order."""
    return {path.name: nbformat.read(path, as_version=4) for path in _chapter_paths()}


def formulas(prose: str) -> list[str]:
    """List the formulas in a cell of prose, inline or displayed, each with its dollar signs."""
    return [found["formula"] for found in MATHEMATICS.finditer(prose) if found["formula"]]


def record(prose: str) -> dict[str, str]:
    """Return what is saved with a cell of prose: its numbers, and a fingerprint of its formulas."""
    saved = {}
    if numbers := re.findall(r"\d+(?:[.,]\d+)*|[⁰¹²³⁴⁵⁶⁷⁸⁹]+", prose):
        saved["numbers"] = " ".join(numbers)
    if tokens := re.findall(r"\\[A-Za-z]+|\S", " ".join(formulas(prose))):  # White space doesn't count.
        saved["formulas"] = hashlib.sha256(" ".join(tokens).encode()).hexdigest()[:10]
    return saved


def stamped(page: str) -> str:
    """Return the text of a Markdown page, ending with a fingerprint of its formulas if it has any."""
    text = STAMP.sub("", page)
    fingerprint = record(text).get("formulas")
    return f"{text}\n<!-- formulas: {fingerprint} -->\n" if fingerprint else text


def find(name: str) -> Path:
    """Return the notebook or the page with this name, or the notebook at this path."""
    if name.endswith(".ipynb") and Path(name).is_file():
        return Path(name)
    known = {path.stem: path for path in [*notebooks(), *pages()]}
    if Path(name).stem not in known:
        sys.exit(f"There is no notebook or page called {name!r}. Choose from: {', '.join(known)}.")
    return known[Path(name).stem]


@contextmanager
def new_kernel() -> Iterator[AsyncKernelManager]:
    """Start a kernel, in an empty folder outside the checkout."""
    with tempfile.TemporaryDirectory() as folder:
        # Kernels that start together can pick the same TCP port. Socket files cannot clash.
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        kernel = AsyncKernelManager(kernel_name="python3", **sockets)
        run_sync(kernel.start_kernel)(cwd=folder, extra_arguments=["--HistoryManager.hist_file=:memory:"])
        try:
            yield kernel
        finally:
            run_sync(kernel.shutdown_kernel)()


def execute(notebook: NotebookNode, kernel: AsyncKernelManager | None = None) -> None:
    """Run every cell, in this kernel or else in a new one."""
    with nullcontext(kernel) if kernel else new_kernel() as running:
        client = NotebookClient(notebook, km=running, timeout=600, record_timing=False, coalesce_streams=True)
        try:
            client.execute()
        finally:
            if client.kc:
                client.kc.stop_channels()


def _normalise(notebook: NotebookNode) -> None:
    """Drop the metadata that editors and kernels leave, and name each cell after its source."""
    notebook.metadata = nbformat.from_dict(METADATA)
    notebook.nbformat_minor = 5
    seen: Counter[str] = Counter()
    for cell in notebook.cells:
        kept = {key: cell.metadata[key] for key in ("tags", "mystnb") if cell.metadata.get(key)}
        if cell.cell_type == "markdown":
            kept |= record(cell.source)
        cell.metadata = nbformat.from_dict(kept)
        seen[cell.source] += 1
        cell.id = hashlib.sha256(f"{seen[cell.source]} {cell.source}".encode()).hexdigest()[:10]


def _execute_file(source: Path, target: Path) -> bool:
    """Execute one notebook and save it, or report why not."""
    start = time.monotonic()
    notebook = nbformat.read(source, as_version=4)
    try:
        execute(notebook)
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        print(f"  {source.name} FAILED, and was not saved:\n{error}", flush=True)
        return False
    _normalise(notebook)
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")
    print(f"  {source.name}: {time.monotonic() - start:.0f} s", flush=True)
    return True


def execute_all(targets: dict[Path, Path]) -> None:
    """Execute each notebook, one to a core, and save it as its target. Exit if any fails."""
    print(f"Executing {len(targets)} notebook{'s' * (len(targets) != 1)}", flush=True)
    longest_first = sorted(targets, key=lambda path: -path.stat().st_size)
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        saved = list(pool.map(lambda path: _execute_file(path, targets[path]), longest_first))
    finally:
        pool.shutdown(cancel_futures=True)
    if not all(saved):
        sys.exit("Failed: " + ", ".join(p.name for p, ok in zip(longest_first, saved, strict=True) if not ok))


def refresh(paths: list[Path]) -> None:
    """Save each page with its fingerprint, and each notebook with its outputs."""
    for page in (path for path in paths if path.suffix == ".md"):
        page.write_text(stamped(page.read_text(encoding="utf-8")), encoding="utf-8", newline="\n")
    if to_execute := {path: path for path in paths if path.suffix == ".ipynb"}:
        execute_all(to_execute)


if __name__ == "__main__":
    refresh([find(name) for name in sys.argv[1:]] or [*pages(), *notebooks()])

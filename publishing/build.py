"""Build the book from nothing, with warnings as errors."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from jupyter_book.sphinx import build_sphinx

from publishing import ROOT
from publishing.notebooks import execute_all, notebooks

__all__ = ["build"]


def build(output: Path, *, execute: bool) -> None:
    """Do what ``jupyter-book build -W --keep-going --all`` does, but execute the notebooks on every core.

    Nothing is kept from an earlier build, since Sphinx cannot tell that a change to the package has
    changed a number. Without `execute`, the pages show the outputs saved in the notebooks.
    """
    with tempfile.TemporaryDirectory() as folder:
        executed = Path(folder, "executed")
        if execute:
            execute_all({path: executed / path.relative_to(ROOT) for path in notebooks()})
        shutil.rmtree(output, ignore_errors=True)
        failure = build_sphinx(
            ROOT,
            output,
            noconfig=True,
            path_config=ROOT / "_config.yml",
            doctreedir=Path(folder, "doctrees"),
            confoverrides={
                "external_toc_path": (ROOT / "_toc.yml").as_posix(),
                "latex_individualpages": False,
                "nb_execution_mode": "off",
                "executed_notebooks": str(executed) if execute else "",
            },
            warningiserror=True,
            keep_going=True,
            force_all=True,
        )
    if failure:
        sys.exit("The book did not build cleanly: see the warnings above.")


def main() -> None:
    """Build _build/html."""
    parser = argparse.ArgumentParser(prog="python run.py book", description=__doc__)
    parser.add_argument("--stored", action="store_true", help="use the saved outputs, and execute nothing")
    output = ROOT / "_build" / "html"
    build(output, execute=not parser.parse_args().stored)
    print(f"\nOpen {(output / 'index.html').as_uri()}")


if __name__ == "__main__":
    main()

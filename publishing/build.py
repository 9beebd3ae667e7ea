"""Build the book from nothing, with warnings as errors."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import yaml
from jupyter_book.sphinx import build_sphinx

from publishing import ROOT, lite, students
from publishing.notebooks import execute_all, notebooks
from publishing.wheels import own_wheel

__all__ = ["add_notebooks", "build"]


def build(
    output: Path, *, execute: bool, solutions: bool = True, repository: str = "", branch: str = "main"
) -> None:
    """Do what ``jupyter-book build -W --keep-going --all`` does, but execute the notebooks on every core.

    Nothing is kept from an earlier build, since Sphinx cannot tell that a change to the package has
    changed a number. Without `execute`, the pages show the outputs saved in the notebooks.
    """
    config = yaml.safe_load((ROOT / "_config.yml").read_text(encoding="utf-8"))
    theme = config["sphinx"]["config"]["html_theme_options"]
    theme |= {"use_download_button": solutions, "launch_buttons": {}}
    if repository:
        theme |= {"repository_url": repository, "repository_branch": branch}
        theme |= dict.fromkeys(["use_repository_button", "use_source_button", "use_issues_button"], True)
    config["sphinx"]["config"]["html_copy_source"] = solutions
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "_config.yml").write_text(yaml.safe_dump(config), encoding="utf-8")
        executed = Path(folder, "executed")
        if execute:
            execute_all({path: executed / path.relative_to(ROOT) for path in notebooks()})
        shutil.rmtree(output, ignore_errors=True)
        failure = build_sphinx(
            ROOT,
            output,
            noconfig=True,
            path_config=Path(folder, "_config.yml"),
            doctreedir=Path(folder, "doctrees"),
            confoverrides={
                "external_toc_path": (ROOT / "_toc.yml").as_posix(),
                "latex_individualpages": False,
                "nb_execution_mode": "off",
                "executed_notebooks": str(executed) if execute else "",
                "repository": repository,
                "solutions": solutions,
                "add_notebooks": False,  # The caller does, if it needs them.
            },
            warningiserror=True,
            keep_going=True,
            force_all=True,
        )
    if failure:
        sys.exit("The book did not build cleanly: see the warnings above.")


def add_notebooks(
    output: Path, *, pyodide: Path | None = None, repository: str = "", solutions: bool = True
) -> None:
    """Add the downloads and the JupyterLite site to a built book. A repository's branch goes beside it."""
    notebooks, branch = students.copies(), output.parent / students.BRANCH
    for earlier in "student", "solutions", "lite":
        shutil.rmtree(output / earlier, ignore_errors=True)
    with tempfile.TemporaryDirectory() as folder:
        wheel = own_wheel(Path(folder))
        students.write_downloads(output / "student", notebooks, wheel)
        if solutions:
            worked = students.worked_copies()
            students.write_downloads(output / "solutions", worked, wheel, students.WORKED_ARCHIVE)
            students.replace_sources(output / "_sources")
        lite.build_site(output / "lite", notebooks, wheel, pyodide)
        if repository:
            shutil.rmtree(branch, ignore_errors=True)
            students.write_branch(branch, notebooks, wheel, repository)


def main() -> None:
    """Build _build/html."""
    parser = argparse.ArgumentParser(prog="python run.py book", description=__doc__)
    parser.add_argument("--stored", action="store_true", help="use the saved outputs, and execute nothing")
    parser.add_argument("--no-solutions", action="store_true", help="leave the solutions out of everything")
    parser.add_argument("--pyodide", type=Path, metavar="DIR", help="host this copy of Pyodide with the book")
    parser.add_argument(
        "--repository",
        type=students.repository,
        metavar="ADDRESS",
        help="on GitHub, for the buttons that lead there",
    )
    parser.add_argument("--branch", default="main", help="the branch that holds the book's source")
    options, output = parser.parse_args(), ROOT / "_build" / "html"
    repository = options.repository or ""
    if options.pyodide:
        if options.pyodide.resolve().is_relative_to(output):
            parser.error(f"{output} is emptied first, so keep Pyodide somewhere else")
        lite.check_runtime(options.pyodide)
    build(
        output,
        execute=not options.stored,
        solutions=not options.no_solutions,
        repository=repository,
        branch=options.branch,
    )
    shutil.rmtree(output.parent / students.BRANCH, ignore_errors=True)
    add_notebooks(output, pyodide=options.pyodide, repository=repository, solutions=not options.no_solutions)
    print(
        f"\nRead {(output / 'index.html').as_uri()}\nTo run its chapters in the browser: python run.py serve"
    )
    if repository:
        print(
            f"Binder and Colab open the branch {students.BRANCH!r}. Push _build/{students.BRANCH} to it, or "
            "let the workflow."
        )


if __name__ == "__main__":
    main()

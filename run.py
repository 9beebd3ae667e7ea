"""Build and test the book, with nothing but Python on the machine.

Each command installs what it needs into .venv, at the versions in locks/. To use an environment of
your own instead, set RELIABKIT_PYTHON to its interpreter. Nothing is then installed.
"""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
MARKER = VENV / "made-by-run.py.txt"
NEWEST = (3, 15)  # The last Python that the locks have wheels for.
NEWEST_FOR_LOWEST = (3, 12)  # The last that the lowest versions of the dependencies have wheels for.
TEST_TOOLS = ("nbclient", "nbval", "pypdf", "pytest", "pytest-xdist", "pyyaml")
PEERS_LOCK = ROOT / "benchmarks" / "requirements.lock"
SETTINGS = {
    "JUPYTER_PREFER_ENV_PATH": "1",  # The kernel "python3" is this environment's, not another of the user's.
    "PIP_DISABLE_PIP_VERSION_CHECK": "1",
    "PYTHONDONTWRITEBYTECODE": "",  # pip is told not to compile everything, so keep what an import compiles.
    "PYTHONUTF8": "1",
}
# Notebooks run side by side, one to a core, and a progress line would end up in their outputs.
BATCH = {"RELIABKIT_PROGRESS": "0", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def step(title, *command, optional=False, **settings):
    """Announce a command and run it in the checkout. Stop if it fails, unless it is optional."""
    print(f"\n==> {title}", flush=True)
    start = time.monotonic()
    variables = {**os.environ, **SETTINGS, **settings}
    status = subprocess.call([str(part) for part in command], cwd=ROOT, env=variables)
    if status and not optional:
        sys.exit(f"==> {title}: FAILED (exit status {status})")
    print(
        f"==> {title}: {'skipped' if status else 'done'} after {time.monotonic() - start:.0f} s", flush=True
    )
    return not status


def install(title, source, *arguments, optional=False):
    """Run pip, unless it has already installed this version of the source file in this checkout."""
    digest = hashlib.sha256(source.read_bytes() + os.fsencode(ROOT)).hexdigest()
    receipt = VENV / ("-".join(source.relative_to(ROOT).parts) + ".installed")
    if not receipt.exists() or receipt.read_text() != digest:
        receipt.unlink(missing_ok=True)
        if step(
            title, PYTHON, "-m", "pip", "install", "--quiet", "--no-compile", *arguments, optional=optional
        ):
            receipt.write_text(digest)


def read_project():
    """Return what pyproject.toml holds."""
    import tomllib  # Not above, where an older Python would fail before it could be told why.

    return tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def install_group(group):
    """Install a lock. On a Python that is newer than the locks, take the latest versions that have wheels."""
    lock = ROOT / "locks" / f"{group}.lock"
    asked = subprocess.run([PYTHON, "-c", f"import sys; sys.exit(sys.version_info[:2] > {NEWEST})"])
    if not asked.returncode:
        return install(f"Installing what `{group}` needs (once)", lock, "--no-deps", "-r", lock)
    print(
        "The locks end at Python {}.{}, and this is newer, so the latest versions are installed instead. "
        "If that "
        "fails, or a last digit differs, delete .venv and use an older Python.".format(*NEWEST)
    )
    project = read_project()
    needs = project["project"]["dependencies"] + project["dependency-groups"][group]
    for need in needs:
        needs += project["dependency-groups"][need["include-group"]] if isinstance(need, dict) else []
    install(
        f"Installing what `{group}` needs",
        lock,
        "--only-binary=:all:",
        *(n for n in needs if isinstance(n, str)),
    )


def environment(group, peers=False):
    """Return the interpreter to work with, first bringing .venv up to date with a group's lock."""
    chosen = os.environ.get("RELIABKIT_PYTHON")
    if chosen:
        found = shutil.which(chosen) or sys.exit(f"RELIABKIT_PYTHON is {chosen}, which is not a program.")
        return os.path.abspath(found)
    if os.path.lexists(VENV) and not MARKER.exists():
        sys.exit(
            f"{VENV} was not made by run.py, so it has been left alone. Move it away, or use it:\n"
            f"    {PYTHON} -m pip install -r requirements.lock -e .\n"
            f"and set RELIABKIT_PYTHON to {PYTHON}"
        )
    if not (PYTHON.exists() and MARKER.read_text()):
        if VENV.exists():  # Ours, but half made, or its Python has been uninstalled.
            shutil.rmtree(VENV)
        VENV.mkdir()
        MARKER.touch()
        step("Making .venv", sys.executable, "-m", "venv", VENV)
        MARKER.write_text("run.py made this environment, and may replace it.\n")
    install_group(group)
    install("Installing reliabkit", ROOT / "pyproject.toml", "--no-deps", "-e", ROOT)
    if peers:  # Storm has no wheel for Windows, or for an older Mac. What compares with it is then skipped.
        options = "--no-deps", "--only-binary=:all:", "-r", PEERS_LOCK
        install("Installing the optional peers, Storm and RePyability", PEERS_LOCK, *options, optional=True)
    return PYTHON


def lowest_pins():
    """Pin each dependency at the lowest version declared, and the test tools at their locked versions."""
    floors = [need.replace(">=", "==") for need in read_project()["project"]["dependencies"]]
    locked = (ROOT / "locks" / "test.lock").read_text(encoding="utf-8").splitlines()
    tools = [pin for pin in locked if pin.partition("==")[0] in TEST_TOOLS]
    return floors + tools


def run_pytest(python, *arguments, **settings):
    """Run pytest with a worker for each core, up to four."""
    workers = min(os.cpu_count() or 1, 4)
    options = ["-n", workers, "--dist", "loadfile", "--no-loadscope-reorder"]  # conftest.py sets the order.
    step("Testing", python, "-m", "pytest", *options, *arguments, **BATCH, **settings)


def book(arguments):
    """execute every notebook and build _build/html (`book --help` lists the options)"""
    step("Building the book", environment("book"), "-m", "publishing.build", *arguments, **BATCH)


def serve(arguments):
    """serve the built book on this machine, so that its chapters run in the browser"""
    step("Serving", sys.executable, "-m", "publishing.serve", *arguments)


def test(arguments):
    """run the audit, the tests, the doctests and strict nbval (or: pytest, with these arguments)"""
    python = environment("test", peers=os.environ.get("CI") == "true")
    run_pytest(python, *arguments)


def lowest(arguments):
    """test the package and the chapters with the lowest versions declared (or: pytest's arguments)"""
    if sys.version_info[:2] > NEWEST_FOR_LOWEST:
        sys.exit(
            "The lowest versions have no wheels after Python {}.{}: use that.".format(*NEWEST_FOR_LOWEST)
        )
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder) / PYTHON.relative_to(VENV)
        pip = [python, "-m", "pip", "install", "--quiet", "--no-compile"]
        step("Making a temporary environment", sys.executable, "-m", "venv", folder)
        step("Installing the lowest versions", *pip, *lowest_pins(), "-e", ROOT)
        # Every check cell runs, but outputs are not compared: another SymPy may order a formula otherwise.
        options = ["--nbval-lax", "--ignore=tests/book", "--ignore=tests/papers/formulas"]
        options += ["--ignore-glob=publishing/*"]
        run_pytest(python, *options, *arguments, CI="")  # What needs a peer, or a newer SciPy, skips.


def lab(arguments):
    """open your own copies of the chapters in JupyterLab (--originals: the book's notebooks)"""
    step("JupyterLab (Ctrl-C stops it)", environment("lab"), "-m", "publishing.lab", *arguments)


def refresh(arguments):
    """execute the named notebooks, or all, and save them in place (for a .md page: its fingerprint)"""
    step("Refreshing", environment("book"), "-m", "publishing.notebooks", *arguments, **BATCH)


def pdf(arguments):
    """print the book, with its saved outputs, to _build/reliabkit.pdf (needs Chrome or Chromium)"""
    step("Building the PDF", environment("pdf"), "-m", "publishing.pdf", *arguments, **BATCH)


def bench(arguments):
    """time the solvers beside their peers, and measure their errors on random models"""
    step("Benchmarking", environment("bench", peers=True), "-m", "benchmarks", *arguments)


def lint(arguments):
    """run ruff on the code, the tests and the notebooks, and mypy on the source"""
    python = environment("lint")
    step("ruff check", python, "-m", "ruff", "check", *arguments)
    step("ruff format", python, "-m", "ruff", "format", "--check", *arguments)
    step("mypy", python, "-m", "mypy")


def lock(arguments):
    """write the lock files and environment.yml from pyproject.toml, and check their wheels (needs uv)"""
    step("Locking", sys.executable, "-m", "publishing.lock", *arguments)


COMMANDS = {
    command.__name__: command for command in (book, serve, test, lowest, lab, refresh, pdf, bench, lint, lock)
}


def main():
    """Run the command that the command line names."""
    parser = argparse.ArgumentParser(
        description=__doc__,
        usage="python run.py COMMAND [ARGUMENT ...]",
        epilog="commands:\n" + "\n".join(f"  {name:9}{job.__doc__}" for name, job in COMMANDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=COMMANDS, help=argparse.SUPPRESS)
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)
    options = parser.parse_args(sys.argv[1:] or ["--help"])
    if sys.version_info < (3, 11):  # noqa: UP036 (this is the script that an older Python meets)
        sys.exit(f"reliabkit needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    try:
        COMMANDS[options.command](options.arguments)
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()

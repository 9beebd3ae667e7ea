"""Write the lock files and environment.yml from pyproject.toml. Needs only the standard library and uv."""

import shutil
import subprocess
import sys

from publishing import ROOT

__all__ = ["conda_environment"]

HEADER = "# Written by `python run.py lock` from pyproject.toml. Do not edit.\n"
LOCK = "requirements.lock"
PEERS_LOCK = "benchmarks/requirements.lock"


def conda_environment(pins: list[str]) -> str:
    """Return the text of an environment.yml that installs these pins, and the package."""
    head = "name: reliabkit\nchannels:\n  - conda-forge\ndependencies:\n  - python=3.11\n  - pip\n  - pip:\n"
    return HEADER + head + "".join(f"      - {pin}\n" for pin in [*pins, "-e ."])


def _resolve(output: str, *arguments: str) -> list[str]:
    """Resolve for every platform. uv keeps the versions that the output file already pins."""
    uv = shutil.which("uv") or sys.exit("Locking needs uv on the PATH: `pip install uv`.")
    options = ["--universal", "--python-version=3.11", "--no-header", "--no-annotate", "--quiet"]
    command = [uv, "pip", "compile", "pyproject.toml", *options, "-o", output, *arguments]
    if subprocess.call(command, cwd=ROOT):
        sys.exit(f"uv could not write {output}.")
    return (ROOT / output).read_text(encoding="utf-8").splitlines()


def main(arguments: list[str]) -> None:
    """Write the three files, passing any arguments on to uv."""
    pins = _resolve(LOCK, "--group=book", "--group=test", "--group=lint", *arguments)
    peers = _resolve(PEERS_LOCK, "--extra=peers", f"--constraint={LOCK}", *arguments)
    files = {
        LOCK: HEADER + "".join(f"{pin}\n" for pin in pins),
        PEERS_LOCK: HEADER + "".join(f"{pin}\n" for pin in peers if pin not in pins),
        "environment.yml": conda_environment(pins),
    }
    for name, text in files.items():
        (ROOT / name).write_text(text, encoding="utf-8", newline="\n")
        print(f"Wrote {name}")


if __name__ == "__main__":
    main(sys.argv[1:])

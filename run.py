"""Build and test the book with nothing but Python on the machine.

The first command makes an environment in .venv from requirements.lock. To use an environment of
your own, set RELIABKIT_PYTHON to its interpreter: nothing is then installed.
"""

import argparse
import hashlib
import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
LOCK = ROOT / "requirements.lock"
STAMP = "made-by-run.py"
PEERS = ("simpy", "stormpy")
SETTINGS = {
    "RELIABKIT_PROGRESS": "0",  # A progress line would end up in a notebook's output.
    "JUPYTER_PREFER_ENV_PATH": "1",  # The kernel "python3" is this environment's, not the user's.
    "PIP_DISABLE_PIP_VERSION_CHECK": "1",
    "PYTHONUTF8": "1",
}


def step(title: str, *command: object, **settings: str) -> None:
    """Announce a command and run it in the checkout. Stop if it fails."""
    print(f"\n==> {title}", flush=True)
    start = time.monotonic()
    environment = {**os.environ, **SETTINGS, **settings}
    status = subprocess.call([str(part) for part in command], cwd=ROOT, env=environment)
    if status:
        sys.exit(f"==> {title}: FAILED (exit status {status})")
    print(f"==> {title}: done in {time.monotonic() - start:.0f} s", flush=True)


def environment(peers: bool = False) -> str:
    """Return the interpreter to work with, first bringing .venv up to date with the lock."""
    if chosen := os.environ.get("RELIABKIT_PYTHON"):
        return chosen
    return str(VENV)


def refresh(arguments: argparse.Namespace) -> None:
    """Execute the notebooks again and save their outputs in place."""
    step("Refreshing", environment(), "-m", "publishing.refresh", *arguments.names)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    command = commands.add_parser("refresh")
    command.add_argument("names", nargs="*")
    command.set_defaults(action=refresh)
    arguments = parser.parse_args()
    arguments.action(arguments)


if __name__ == "__main__":
    main()

"""What turns the notebooks into a book. None of it ships with the reliabkit package."""

import os
from pathlib import Path

__all__ = ["ROOT", "quieten_kernels"]

ROOT = Path(__file__).resolve().parent.parent


def quieten_kernels() -> None:
    """Keep progress lines out of the kernels started from now on. Only a slow machine would print them."""
    os.environ["RELIABKIT_PROGRESS"] = "0"

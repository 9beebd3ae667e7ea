"""What turns the notebooks into a book. None of it ships with the reliabkit package."""

from pathlib import Path

__all__ = ["ROOT"]

ROOT = Path(__file__).resolve().parent.parent

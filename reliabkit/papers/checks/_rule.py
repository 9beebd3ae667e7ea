"""The one rule by which every paper's claims are judged. ``data/README.md`` states it in full."""

from collections.abc import Iterable

__all__ = ["Outcome", "verdict"]

#: What a check returns: a verdict, with True for ``holds`` and False for ``fails``, and its evidence.
Outcome = tuple[bool | str, str]


def verdict(cases: Iterable[object]) -> str:
    """Return ``holds`` if a statement is true in every case tested, ``fails`` if in none, else ``partly``.

    Examples
    --------
    >>> verdict([True, True]), verdict([True, False]), verdict([False, False])
    ('holds', 'partly', 'fails')
    """
    outcomes = [bool(case) for case in cases]
    if not outcomes:
        raise ValueError("A verdict needs at least one case.")
    if all(outcomes):
        return "holds"
    return "partly" if any(outcomes) else "fails"

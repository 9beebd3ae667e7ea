"""Prose against code, and computed values against simulated ones."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal

from reliabkit._values import Value
from reliabkit.display._numbers import format_number
from reliabkit.display._tables import table
from reliabkit.estimates import Estimate

__all__ = ["agreement", "compare", "quoted"]

_PLAIN = str.maketrans("−⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "--+0123456789")
_QUOTED = re.compile(
    r"(?P<mantissa>[-+]?(?:(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?|\.\d+))"
    r"(?:(?:[eE]|(?:×|\\times)10\^?\{?)(?P<exponent>[-+]?\d{1,3})\}?)?"
    r"(?P<percent>\\?%)?"
)


def quoted(value: Value, text: str) -> None:
    r"""Assert that a number quoted in the prose is this value, rounded to the digits quoted.

    Parameters
    ----------
    value : number
        The computed value.
    text : str
        The number as the prose has it: ``"0.896"``, ``"24,857"``, ``"89.6%"`` (of a value 0.896),
        ``"1.23e-15"``, ``"1.23 × 10⁻¹⁵"`` or ``r"1.23 \times 10^{-15}"``. Every digit counts, so "about
        2,500" is ``"2.5e3"``.

    Raises
    ------
    AssertionError
        If the two differ by more than half a unit of the last digit quoted.

    Examples
    --------
    >>> quoted(0.896439, "89.6%")
    >>> quoted(0.896439, "0.897")
    Traceback (most recent call last):
    AssertionError: The text says 0.897, but the value is 0.896439.
    """
    if not isinstance(text, str):
        raise TypeError(f"Give the quoted number as a string, which keeps its digits, not as {text!r}.")
    match = _QUOTED.fullmatch(re.sub(r"\s|\$", "", text).translate(_PLAIN))
    if match is None:
        raise ValueError(f"{text!r} is not a number such as '0.896', '24,857', '89.6%' or '1.2e-15'.")
    exponent = int(match["exponent"] or 0)
    if match["percent"]:
        exponent -= 2
    mantissa = match["mantissa"].replace(",", "")
    stated = Decimal(f"{mantissa}e{exponent}")
    half_unit = Decimal(f"0.500000001e{stated.as_tuple().exponent}")  # A tie may be rounded either way.
    number = float(value)
    if not math.isfinite(number) or abs(Decimal(number) - stated) > half_unit:
        actual = f"{100 * number:.10g}%" if match["percent"] else f"{number:.10g}"
        raise AssertionError(f"The text says {text}, but the value is {actual}.")


def compare(
    measures: Mapping[str, tuple[Value, Estimate]],
    level: float = 0.999,
    *,
    digits: int = 4,
    caption: str | None = None,
) -> None:
    """Show computed values beside simulated ones, and say whether each lies within its interval.

    Parameters
    ----------
    measures : dict
        For each measure's name, the computed value and the simulator's `Estimate`.
    level : float
        The confidence level of the test. The table also gives the usual 95% interval, but one such
        interval in twenty misses a correct value, which is too often for a test of many measures.
    digits : int
        Significant digits.
    caption : str, optional
        Plain text to stand under the table.

    Examples
    --------
    >>> import reliabkit as rk
    >>> model = rk.Model([("up", 0.1, "down"), ("down", 0.4, "up")], initial="up", down={"down"})
    >>> run = rk.simulate(model, horizon=500, replications=200, seed=1, warmup=20)
    >>> compare({"availability": (0.8, run.availability)})  # doctest: +ELLIPSIS
    measure       computed  simulated  95% interval      within 99.9% interval
    availability    0.8000 ... yes
    """
    _side_by_side(measures, level, digits, caption, "computed")


def agreement(
    measures: Mapping[str, tuple[Value, Estimate]],
    level: float = 0.999,
    *,
    digits: int = 4,
    caption: str | None = None,
) -> None:
    """Show exact values beside simulated ones, as `compare` does, and assert that they agree.

    Raises
    ------
    AssertionError
        If an exact value lies outside its interval at `level`.

    Examples
    --------
    >>> import reliabkit as rk
    >>> model = rk.Model([("up", 0.1, "down"), ("down", 0.4, "up")], initial="up", down={"down"})
    >>> run = rk.simulate(model, horizon=500, replications=200, seed=1, warmup=20)
    >>> agreement({"availability": (0.7, run.availability)})  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: Outside the 99.9% interval: availability is 0.7000 exactly, but ...
    """
    misses = _side_by_side(measures, level, digits, caption, "exact")
    if misses:
        raise AssertionError(f"Outside the {100 * level:g}% interval: {'; '.join(misses)}.")


def _side_by_side(
    measures: Mapping[str, tuple[Value, Estimate]],
    level: float,
    digits: int,
    caption: str | None,
    heading: str,
) -> list[str]:
    """Show the table, and return a sentence for each value that its interval misses."""
    if not measures:
        raise ValueError("There are no measures to compare.")
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level!r}.")
    rows, misses = [], []
    for name, (exact, estimate) in measures.items():
        if not hasattr(estimate, "covers"):
            raise TypeError(f"{name!r} needs (exact value, simulated Estimate), in that order.")
        covered = bool(estimate.covers(float(exact), level=level))
        value = format_number(float(exact), digits)
        mean, low, high = (
            format_number(float(x), digits) for x in (estimate.mean, estimate.low, estimate.high)
        )
        rows.append(
            {
                "measure": name,
                heading: value,
                "simulated": mean,
                "95% interval": f"{low} to {high}",
                f"within {100 * level:g}% interval": covered,
            }
        )
        if not covered:
            misses.append(f"{name} is {value} exactly, but {mean} ({low} to {high}) by simulation")
    table(rows, caption=caption)
    return misses

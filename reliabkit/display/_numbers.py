"""Rounding numbers for the eye, in the same way on every platform."""

import math
from collections.abc import Iterable
from decimal import ROUND_HALF_UP, Context, Decimal

__all__ = ["format_column", "format_number", "short_number"]

_TRUSTED_DIGITS = 12
_CONTEXT = Context(prec=60, rounding=ROUND_HALF_UP)


def _denoised(value: float, digits: int) -> Decimal:
    """Drop the last few digits, so that 0.125 and 0.12499999999999999 round the same way."""
    return Decimal(f"{value:.{max(_TRUSTED_DIGITS, digits) - 1}e}")


def _significant(number: Decimal, digits: int) -> Decimal:
    rounded = Context(prec=digits, rounding=ROUND_HALF_UP).plus(number)
    return rounded.quantize(Decimal(1).scaleb(rounded.adjusted() - digits + 1), context=_CONTEXT)


def format_number(value: float, digits: int) -> str:
    """Round to significant digits, but never within the whole part, and never up to a probability of 1.

    Examples
    --------
    >>> [format_number(x, 4) for x in (0.03812051, 24857.2, 1.226343e-15, 0.999988113)]
    ['0.03812', '24857', '1.226e-15', '0.999988']
    """
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    number = _denoised(value, digits)
    rounded = _significant(number, digits)
    if not -4 <= rounded.adjusted() < 7:
        return f"{rounded:e}"
    if rounded == 1 and number < 1 - Decimal("1e-10"):
        return f"{_significant(number, -(1 - number).adjusted() + 1):f}"
    return f"{_significant(number, max(digits, rounded.adjusted() + 1)):f}"


def short_number(value: float, digits: int = 3) -> str:
    """Round as `format_number` does, and drop the trailing zeros."""
    mantissa, e, exponent = format_number(value, digits).partition("e")
    return (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + e + exponent


def format_column(values: Iterable[float], digits: int) -> list[str]:
    """Round a column. One that needs no rounding, such as 0.05, 0.1, gets only the decimals it has."""
    values = list(values)
    full = [format_number(value, digits) for value in values]
    finite = [(text, value) for text, value in zip(full, values, strict=True) if math.isfinite(value)]
    if any(Decimal(text) != _denoised(value, digits) for text, value in finite):
        return full
    short = [short_number(value, digits) for value in values]
    decimals = max((len(text.partition(".")[2]) for text in short if "e" not in text), default=0)
    if decimals > 3 or any("e" in text for text in short):
        return short
    return [
        f"{Decimal(text):.{decimals}f}" if math.isfinite(value) else text
        for text, value in zip(short, values, strict=True)
    ]

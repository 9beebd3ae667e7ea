"""Rounding numbers for the eye, in the same way on every platform."""

import math
from collections.abc import Iterable
from decimal import ROUND_HALF_UP, Context, Decimal

__all__ = ["format_column", "format_number", "short_number"]

#: The digits after these may differ between platforms.
_TRUSTED_DIGITS = 12
#: The powers of ten that are written out in full. Others get an exponent.
_PLAIN_POWERS = range(-4, 7)
#: A probability that is this close to 1 is taken to be 1.
_NEGLIGIBLE = Decimal("1e-10")
#: A column that needs no rounding is padded with zeros, if it has no more decimals than this.
_PADDED_DECIMALS = 3
_CONTEXT = Context(prec=60, rounding=ROUND_HALF_UP)


def _denoised(value: float, digits: int) -> Decimal:
    """Drop the last few digits, so that 0.125 and 0.12499999999999999 round the same way."""
    return Decimal(f"{value:.{max(_TRUSTED_DIGITS, digits) - 1}e}")


def _significant(number: Decimal, digits: int) -> Decimal:
    rounded = Context(prec=digits, rounding=ROUND_HALF_UP).plus(number)
    last_place = Decimal(1).scaleb(rounded.adjusted() - digits + 1)
    return rounded.quantize(last_place, context=_CONTEXT)  # This adds any trailing zeros.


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
    if rounded.adjusted() not in _PLAIN_POWERS:
        return f"{rounded:e}"
    if rounded == 1 and number < 1 - _NEGLIGIBLE:
        shortfall = 1 - number
        digits = 1 - shortfall.adjusted()  # enough for two figures of it
    else:
        whole_digits = rounded.adjusted() + 1
        digits = max(digits, whole_digits)
    return f"{_significant(number, digits):f}"


def short_number(value: float, digits: int = 3) -> str:
    """Round as `format_number` does, and drop the trailing zeros."""
    mantissa, e, exponent = format_number(value, digits).partition("e")
    if "." in mantissa:
        mantissa = mantissa.rstrip("0").rstrip(".")
    return mantissa + e + exponent


def format_column(values: Iterable[float], digits: int) -> list[str]:
    """Round a column. One that needs no rounding, such as 0.05, 0.1, gets only the decimals it has."""
    values = list(values)
    full = [format_number(value, digits) for value in values]
    finite = [(text, value) for text, value in zip(full, values, strict=True) if math.isfinite(value)]
    if any(Decimal(text) != _denoised(value, digits) for text, value in finite):
        return full
    short = [short_number(value, digits) for value in values]
    if any("e" in text for text in short):
        return short
    decimals = max((len(text.partition(".")[2]) for text in short), default=0)
    if decimals > _PADDED_DECIMALS:
        return short
    return [
        f"{Decimal(text):.{decimals}f}" if math.isfinite(value) else text
        for text, value in zip(short, values, strict=True)
    ]

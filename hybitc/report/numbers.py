"""Numbers for people: only the digits that their error supports."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from hybitc.posterior.answer import Summary

DIGITS = 6  # the most significant digits shown, unless the spread is so small that it takes more
DIGITS_OF_A_DOUBLE = 15


def standard_deviation(summary: Summary) -> float | None:
    return None if summary.variance is None else math.sqrt(max(summary.variance, 0.0))


def format_int(value: int) -> str:
    """Every digit, however many: `str` refuses more than 4,300."""
    return f"{Decimal(value):f}"


def _decade(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def format_estimate(
    value: float, error: float | None, spread: float | None = None, digits: int = DIGITS
) -> str:
    """`value`, down to the last place whose unit is at least `error`, and to `digits` digits at most.

    Where `spread` is tiny beside the value, more digits are shown, so that it is resolved too.
    """
    if isinstance(value, int) and abs(value) < 10**DIGITS_OF_A_DOUBLE:
        return str(value)
    if isinstance(value, int) and value.bit_length() > 1000:  # a float may not hold it
        return f"{Decimal(value):.{digits - 1}e}".replace("e+", "e")
    if not math.isfinite(value):
        return "undefined"
    if value == 0:
        return "0"
    place = _decade(value) - digits + 1
    if spread and abs(spread) < math.inf:
        place = max(min(place, _decade(spread) - 2), _decade(value) - DIGITS_OF_A_DOUBLE + 1)
    if not error:
        return _without_trailing_zeros(_to_place(value, place))
    if not math.isfinite(error):
        return _to_place(value, _decade(value))
    supported = math.ceil(math.log10(error))
    if abs(value) > error:
        supported = min(supported, _decade(value))  # its first digit is known
    return _to_place(value, max(place, supported))


def _to_place(value: float, place: int) -> str:
    """`value` rounded to a multiple of 10^place."""
    rounded = round(float(value), -place) if abs(value) < 1e308 else value
    if rounded == 0:
        return f"{0:.{-place}f}" if -DIGITS <= place < 0 else "0"
    decade = _decade(rounded)
    if place <= 0 and decade >= -4:
        return f"{rounded:.{-place}f}"
    if 0 <= decade < DIGITS:
        return f"{rounded:.0f}"
    return _short_exponent(f"{rounded:.{max(decade - place, 0)}e}")


def _short_exponent(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def _without_trailing_zeros(text: str) -> str:
    mantissa, mark, exponent = text.partition("e")
    return (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + mark + exponent


def format_error(error: float | None) -> str:
    if error is None:
        return "-"
    if not math.isfinite(error):
        return "unknown"
    return _short_exponent(f"{error:.0e}") if error else "0"


def format_bounds(lo: float, hi: float) -> str:
    """Rounded outward, so that what is printed is proved too; to two digits of the width."""
    size = hi - lo if 0 < hi - lo < math.inf else None
    return f"[{_outward(lo, size, ROUND_FLOOR)}, {_outward(hi, size, ROUND_CEILING)}]"


def _outward(end: float, width: float | None, rounding: str) -> str:
    if not math.isfinite(end) or not end:
        return "0" if not end else "inf" if end > 0 else "-inf"
    # A rare event's lower bound keeps a digit, however far below the upper one it is.
    digits = DIGITS if width is None else max(_decade(end) - _decade(width) + 2, 1)
    rounded = Context(prec=min(digits, DIGITS_OF_A_DOUBLE + 2), rounding=rounding).create_decimal(float(end))
    is_plain = -5 < rounded.adjusted() < max(digits, DIGITS)
    return f"{rounded:f}" if is_plain else _short_exponent(f"{rounded:e}")


def format_edges(edges: Sequence[float]) -> list[str]:
    """The edges of bins, with the fewest digits that keep each within a twentieth of the closest gap."""
    finite = sorted({edge for edge in edges if isinstance(edge, int) or math.isfinite(edge)})
    gaps = [after - before for before, after in zip(finite, finite[1:], strict=False)]
    if not gaps or all(isinstance(edge, int) for edge in edges):
        return [
            _short_exponent(f"{edge:g}") if isinstance(edge, float) else format_int(edge) for edge in edges
        ]
    place = _decade(min(gaps)) - 1
    while all(abs(round(edge, -place - 1) - edge) <= min(gaps) / 20 for edge in finite):
        place += 1
    return [
        _to_place(edge, max(place, _decade(edge or 1) - DIGITS_OF_A_DOUBLE))
        if math.isfinite(edge)
        else str(edge)
        for edge in edges
    ]

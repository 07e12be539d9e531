import math
import random
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybitc.report.numbers import format_bounds, format_edges, format_error, format_estimate


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (5.666666, 2e-3, "5.67"),
        (5.666666, 2e-7, "5.66667"),
        (5.666666, 3.0, "6"),
        (1891.23, 40.0, "1900"),
        (0.5, 1e-3, "0.500"),
        (0.5, 0.0, "0.5"),
        (1 / 3, None, "0.333333"),
        (-1e-12, 1e-4, "0.0000"),
        (1.23456e-20, 1e-23, "1.235e-20"),
        (1.23456e20, 2e17, "1.23e20"),
        (9.9999, 1e-2, "10.00"),
        (12, 0.0, "12"),
        (math.nan, 1e-3, "undefined"),
    ],
)
def test_only_supported_digits_are_shown(value, error, text):
    assert format_estimate(value, error) == text


def test_a_tiny_spread_is_resolved():
    assert format_estimate(1e6 + 0.001234, 1e-8, spread=0.002) == "1000000.00123"


def test_rounding_stays_close_at_every_scale():
    generator = random.Random(1)
    for _ in range(2000):
        value = generator.uniform(-1, 1) * 10 ** generator.uniform(-290, 290)
        error = abs(value) * 10 ** generator.uniform(-9, 2)
        assert abs(float(format_estimate(value, error)) - value) <= 5 * error + 5e-6 * abs(value)


def test_errors():
    assert [format_error(error) for error in (None, 0.0, 2.2e-7, math.inf)] == ["-", "0", "2e-7", "unknown"]


def test_edges_are_short_and_distinct():
    assert format_edges([0.0, 0.25, 0.5]) == ["0.00", "0.25", "0.50"]
    assert format_edges([100.0, 200.0]) == ["100", "200"]
    assert len(set(format_edges([1e9 + step * 1e-3 for step in range(20)]))) == 20


@pytest.mark.parametrize(
    ("bounds", "text"),
    [
        ((0.666612, 0.666749), "[0.66661, 0.66675]"),
        ((-7.18599, -7.18401), "[-7.1860, -7.1840]"),
        ((1.9e-12, 3.01e-9), "[1e-12, 3.1e-9]"),
        ((0.25, 0.25), "[0.25, 0.25]"),
        ((0.0, math.inf), "[0, inf]"),
        ((-math.inf, 1 / 3), "[-inf, 0.333334]"),
    ],
)
def test_bounds_are_rounded_outward(bounds, text):
    assert format_bounds(*bounds) == text


@given(st.floats(allow_nan=False, allow_infinity=False), st.floats(0, 1e300))
def test_printed_bounds_hold_the_proved_ones(lo, width):
    shown_lo, shown_hi = map(Decimal, format_bounds(lo, lo + width).strip("[]").split(", "))
    assert shown_lo <= Decimal(lo) and Decimal(lo + width) <= shown_hi

import math
import random

import pytest

from hybitc.report.numbers import format_edges, format_error, format_estimate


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

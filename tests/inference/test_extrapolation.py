import numpy as np
import pytest

from hybitc.inference.error.extrapolation import extrapolate


def limit_of(errors, ratio=2.0, rough=True):
    """Of the sequence 1 + error."""
    value, error = extrapolate(
        1 + np.array(errors, dtype=float).reshape(len(errors), -1), np.array([1e-4]), ratio, rough
    )
    return value[0], error[0]


@pytest.mark.parametrize("ratio", [1.5, 2.0])
@pytest.mark.parametrize("order", [1, 1.5, 2])
def test_the_observed_order_is_removed(order, ratio):
    h = 0.1 / ratio ** np.arange(6)
    value, error = limit_of(h**order + h ** (order + 2), ratio)
    assert abs(value - 1) <= error < h[-1] ** order / 10


def test_slow_convergence_is_not_understated():
    value, error = limit_of(0.8 ** np.arange(6))
    assert abs(value - 1) <= error


def test_two_levels_that_agree_by_chance_do_not_settle_it():
    assert limit_of([0.1, 0.02, 0.02])[1] > 0.02


def test_one_level_gives_no_estimate():
    assert limit_of([0.1])[1] == np.inf


def test_noise_is_rarely_understated():
    generator = np.random.default_rng(0)
    h = 0.5 ** np.arange(5)
    trials = [limit_of(h**2 * (1 + 0.3 * generator.standard_normal(5))) for _ in range(500)]
    assert np.mean([abs(value - 1) <= 3 * error for value, error in trials]) > 0.99

"""What Python can read off a result: quantiles, intervals, groups and frames."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import hybitc

LAWS = {
    "normal(3, 2)": stats.norm(3, 2),
    "gamma(2, 1)": stats.gamma(2),
    "exponential(1)": stats.expon(),
    "lognormal(0, 1.5)": stats.lognorm(1.5),
    "cauchy(0, 1)": stats.cauchy(),
    "uniform(0, 1) + uniform(0, 1)": stats.triang(0.5, 0, 2),
}
GROUPS = """
level = {"north": flip(0.25), "south": flip(0.5)}
table = [[uniform_int(0, 2 * (i + j)) for j in [0, 1, 2]] for i in [0, 1]]
return level, table, sky = choice(["rain", "sun"]), ragged = [[1], [2, 3]]
"""


@pytest.fixture(scope="module")
def continuous():
    return hybitc.run(source=f"return {', '.join(LAWS)}", quantiles=[0.001, 0.9])


@pytest.mark.parametrize("name", LAWS)
def test_any_quantile_probability_and_shortest_interval(continuous, name):
    query, law = continuous[name], LAWS[name]
    allowed = 1e-3 * (law.std() if np.isfinite(law.std()) else np.ptp(law.interval(0.5)))
    assert query.quantiles == pytest.approx({level: law.ppf(level) for level in (0.001, 0.9)}, abs=allowed)
    levels = np.linspace(0.01, 0.99, 99)
    assert list(map(query.quantile, levels)) == pytest.approx(law.ppf(levels), abs=allowed)
    assert list(map(query.cdf, law.ppf(levels))) == pytest.approx(levels, abs=2e-4)
    for mass in (0.5, 0.9, 0.95):
        below = optimize.minimize_scalar(
            lambda p, mass=mass: law.ppf(p + mass) - law.ppf(p),
            bounds=(0, 1 - mass),
            options={"xatol": 1e-13},
        ).x
        assert query.hdi(mass) == pytest.approx(law.ppf([below, below + mass]), abs=allowed)


def test_point_masses_and_ints():
    result = hybitc.run(
        source="return x = max(normal(0, 1), 0), k = binomial(10, 0.3), w = uniform_int(1, 2^40)"
    )
    x, k, wide = result.queries
    assert [x.cdf(-1e-9), x.cdf(0), x.cdf(math.inf)] == pytest.approx([0, 0.5, 1], abs=1e-4)
    assert (x.quantile(0.4), x.hdi(0.3)) == (0, (0, 0))
    assert x.hdi(0.9) == pytest.approx((0, stats.norm.ppf(0.9)), abs=5e-4)
    law = stats.binom(10, 0.3)
    assert (k.quantile(0.9), k.cdf(2.5), k.hdi(0.9)) == (law.ppf(0.9), pytest.approx(law.cdf(2)), (1, 5))
    assert wide.quantile(0.3) == pytest.approx(0.3 * 2**40, rel=1e-4)
    assert wide.cdf(2**38) == pytest.approx(0.25, abs=1e-4)


def test_questions_that_do_not_apply_are_refused(continuous):
    query = continuous.queries[0]
    label = hybitc.run(source='return choice(["a", "b"])').queries[0]
    for ask in (lambda: query.quantile(95), lambda: query.hdi(1), lambda: query.cdf("1"), label.hdi):
        with pytest.raises(hybitc.HybitError) as caught:
            ask()
        assert caught.value.kind == "usage"


def test_lists_and_dicts_come_back_whole():
    result = pickle.loads(pickle.dumps(hybitc.run(source=GROUPS)))
    assert {key: query.mean for key, query in result["level"].items()} == pytest.approx(
        {"north": 0.25, "south": 0.5}
    )
    assert [query.mean for query in result["table"][1]] == pytest.approx([1, 2, 3])
    assert result["table"][1][2] is result["table[1][2]"] and list(map(len, result["ragged"])) == [1, 2]
    frame = result.to_frame()
    assert list(frame.columns) == ["mean", "sd", "2.5%", "25%", "50%", "75%", "97.5%", "error"]
    assert frame.loc["table[1][2]", ["mean", "sd", "97.5%"]].tolist() == pytest.approx([3, 2, 6])
    assert frame.loc["sky"].isna().all()


def test_draws_of_a_group_are_one_variable_with_named_coordinates():
    draws = pickle.loads(pickle.dumps(hybitc.sample(source=GROUPS, n=50, seed=1)))
    assert pd.DataFrame(draws).shape == (50, 12) and draws["table"].shape == (50, 2, 3)
    posterior = draws.to_xarray()
    assert list(posterior) == ["level", "table", "sky", "ragged[0][0]", "ragged[1][0]", "ragged[1][1]"]
    assert posterior["level"].dims == ("chain", "draw", "level_dim_0")
    assert np.array_equal(posterior["level"].sel(chain=0, level_dim_0="south"), draws["level[south]"])
    assert np.array_equal(posterior["table"][0, :, 1, 2], draws["table[1][2]"])
    assert np.array_equal(np.take(posterior["sky"].labels, posterior["sky"].values[0]), draws["sky"])


def test_a_joint_row_has_its_range_in_the_json():
    query = hybitc.run(source="return j = joint(uniform(0, 1), flip(0.5))", bins=2).to_dict()["queries"][0]
    assert query["table"][0] == {
        "value": [0.25, False],
        "probability": pytest.approx(0.25, abs=1e-4),
        "range": [[0, 0.5], None],
    }


def test_the_curve_of_a_wide_word_beside_a_point_mass():
    """The sum of three uniforms has the Irwin-Hall law, whose cdf is s³ / 6 up to 1 and symmetric."""
    source = "s = uniform(0, 1) + uniform(0, 1) + uniform(0, 1); return excess = max(s - 1, 0)"
    excess = hybitc.run(source=source, method="bitblast")["excess"]
    assert [excess.cdf(x) for x in (0, 0.5, 1.4)] == pytest.approx([1 / 6, 0.5, 1 - 0.6**3 / 6], abs=1e-4)
    assert excess.quantiles[0.025] == 0
    assert excess.quantiles[0.975] == pytest.approx(2 - 0.15 ** (1 / 3), abs=1e-6)

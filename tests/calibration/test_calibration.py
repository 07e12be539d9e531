"""One model of each narrow family. `python tests/soak.py calibration` runs hundreds."""

import pytest

from hybitc.posterior.answer import Answer, Summary
from tests.calibration.problems import Problem, Truth
from tests.calibration.scoring import NARROW, judge, pose, report, score


@pytest.mark.parametrize("index", range(len(NARROW)), ids=[family.__name__ for family in NARROW])
def test_the_error_estimate_is_honest(index):
    result = score(*pose(0, index))
    assert result.converged and result.honest and not result.falsely_converged, result


def test_scoring_catches_an_understated_error():
    def scored(mean, error):
        answer = Answer((Summary("x", "real", (), mean, 4.0, error=error),), 0.0, 0.0, True, 1, 1)
        return judge("race", Problem("", {"x": Truth(1.0, 2.0)}), 1e-4, answer)

    good, understated, wrong = scored(1.0001, 1e-4), scored(1.0001, 1e-5), scored(1.01, 1e-4)
    assert good.honest and not good.falsely_converged
    assert not understated.honest and not understated.falsely_converged
    assert wrong.falsely_converged
    assert not scored(float("nan"), 1e-4).honest
    assert report([good, understated, wrong]).splitlines()[-1].split() == [
        "all",
        "3",
        "3",
        "33.3%",
        "100",
        "1",
    ]

"""Each textbook model converges to its known answer, and does not understate its error."""

import re
from pathlib import Path

import pytest

from hybitc.settings import QUANTILE_LEVELS
from tests.oracle.solving import solve

MODELS = sorted(Path(__file__).parent.glob("*.hyb"))
PATIENCE = 240.0  # seconds, so that a busy machine fails no model
EXPECTATION = re.compile(r"^#> expect (\S+) = (\S+) \+- (\S+)$", re.MULTILINE)


def look_up(answer, path):
    """The value at `path`, and the error that the answer claims for it, if any."""
    if path == "log_evidence":
        return answer.log_evidence, None
    name, field = path.split(".", 1)
    summary = next(summary for summary in answer.queries if summary.name == name)
    if field == "mean":
        return summary.mean, summary.error
    if field == "sd":
        return None if summary.variance is None else summary.variance**0.5, None
    return summary.quantiles[QUANTILE_LEVELS.index(float(field[2:-1]))], None


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.stem)
def test_textbook_model(model):
    text = model.read_text(encoding="utf-8")
    expectations = [(path, float(want), float(slack)) for path, want, slack in EXPECTATION.findall(text)]
    assert len(expectations) == text.count("#> expect") > 0
    answer = solve(text, name=model.name, seconds=PATIENCE)
    assert answer.converged, answer.warnings
    for path, want, slack in expectations:
        got, claimed = look_up(answer, path)
        assert got == pytest.approx(want, rel=0, abs=slack), path
        if claimed is not None:  # the last two terms allow for the error of the expected value
            assert abs(got - want) <= 3 * claimed + 1e-9 * abs(want) + 1e-3 * slack, (
                f"{path} claims {claimed}"
            )

"""What the loop reports, besides the numbers."""

import time
from itertools import count

import pytest

from hybitc.diagnostics.errors import HybitError
from tests.oracle.solving import solve

DISC = "x ~ uniform(0, 1); y ~ uniform(0, 1); return inside = x * x + y * y < 1"


def test_running_out_of_time_gives_the_best_answer_and_names_the_draws(monkeypatch):
    ticks = count()
    monkeypatch.setattr(time, "monotonic", lambda: float(next(ticks)))
    answer = solve(DISC, tol=1e-12, seconds=400, method="grid")
    (summary,) = answer.queries
    assert not answer.converged
    assert abs(summary.mean - 0.7853981633974483) <= 3 * summary.error
    assert all(word in answer.warnings[-1] for word in ("time limit", "`x`", "`y`", "--time-limit"))


def test_a_model_that_is_too_wide_names_what_is_tied():
    names = [f"b{k}" for k in range(12)]
    draws = "".join(f"{name} ~ normal(0, 1)\n" for name in names)
    mean = " + ".join(f"{name} * (i + {k}) ^ 2" for k, name in enumerate(names))
    with pytest.raises(HybitError, match="too wide.*`b0`") as caught:
        solve(f"{draws}for i in range(2, 20) {{ observe(normal({mean}, 1), i) }}\nreturn b0", method="grid")
    assert caught.value.kind == "limit"


def test_cells_go_to_the_draws_that_need_them():
    answer = solve(f"{DISC}, z = normal(0, 1)", tol=1e-7, method="grid")
    cells = {draw.name: draw.cells for draw in answer.draws}
    assert cells["x"] > 2 * cells["normal(0, 1)"]


def test_an_exact_answer_has_no_error_and_a_stated_precision_no_estimate():
    assert solve("return flip(0.3)").queries[0].error == 0
    assert solve("return uniform(0, 1)", bits=4).queries[0].error is None


def test_a_posterior_beyond_a_stated_precisions_range_is_warned_of():
    answer = solve("x ~ normal(0, 1); observe(normal(x, 1), 60); return x", bits=8)
    assert "leans on the end of the range" in answer.warnings[0]
    assert not solve("x ~ normal(0, 1); observe(normal(x, 1), 1); return x", bits=8).warnings


def test_pinned_draws_are_named_as_outside_the_estimate():
    assert "`x`" in solve("x ~ uniform(0, 1, bits = 3); return x").warnings[0]

import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "python.md"


def test_the_examples_of_the_api_page_run(capsys):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        if "arviz" not in block and "distributed" not in block:  # a sweep is tested in test_warm.py
            exec(block, names)
    posterior_mean = 3.9 / 3.01  # the sum of the data over the posterior precision
    assert names["result"]["mu"].mean == pytest.approx(posterior_mean, abs=1e-4)
    assert names["draws"]["mu"].mean() == pytest.approx(posterior_mean, abs=0.04)
    assert names["table"]["probability"].sum() == pytest.approx(1)
    assert capsys.readouterr().out.endswith("model <source> 2 8\n")

"""Golden messages. Each case of `messages.txt` is a model, `---`, and what the user sees."""

from pathlib import Path

import pytest

from hybitc.diagnostics.errors import HybitError, Source
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.typecheck import statements
from hybitc.frontend.typecheck.checker import check

GOLDEN = Path(__file__).with_name("messages.txt").read_text(encoding="utf-8")
CASES = [case.split("\n---\n") for case in GOLDEN.removesuffix("\n").split("\n===\n")]


def message_of(model):
    with pytest.raises(HybitError) as caught:
        check(parse(Source("model.hyb", model)), {"ys": [1.5, 2], "mixed": [1, "n/a"]})
    return str(caught.value)


@pytest.mark.parametrize(("model", "message"), CASES, ids=[ascii(model) for model, _ in CASES])
def test_message(model, message):
    assert message_of(model) == message


def test_limit_on_steps(monkeypatch):
    monkeypatch.setattr(statements, "_MOST_STEPS", 2)
    assert "1:15: error: checking the types takes more than 2 steps" in message_of("a = 1; b = 1; c = 1")

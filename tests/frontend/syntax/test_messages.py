"""Golden messages. Each case of `messages.txt` is a model, `---`, and what the user sees."""

from pathlib import Path

import pytest

from hybitc.diagnostics.errors import HybitError
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.syntax.source import source_from_text

GOLDEN = Path(__file__).with_name("messages.txt").read_text(encoding="utf-8")
CASES = [case.removesuffix("\n").split("\n---\n") for case in GOLDEN.replace("\n===\n", "\n\0").split("\0")]


@pytest.mark.parametrize(("model", "message"), CASES, ids=[ascii(model) for model, _ in CASES])
def test_message(model, message):
    with pytest.raises(HybitError) as caught:
        parse(source_from_text(model, "model.hyb"))
    assert str(caught.value) == message

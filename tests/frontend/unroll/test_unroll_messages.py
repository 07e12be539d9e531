"""Golden messages. Each case of `messages.txt` is a model, `---`, and its error or its first check."""

from pathlib import Path

import pytest

from hybitc.diagnostics.errors import HybitError, Source
from hybitc.frontend.data.values import Missing
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.typecheck import recursion
from hybitc.frontend.unroll.unroller import unroll

GOLDEN = Path(__file__).with_name("messages.txt").read_text(encoding="utf-8")
CASES = [case.split("\n---\n") for case in GOLDEN.removesuffix("\n").split("\n===\n")]


def message_of(model):
    try:
        checks = unroll(
            parse(Source("model.hyb", model)), {"ys": [1, Missing("d.csv, row 3, column ys")]}
        ).checks
    except HybitError as error:
        return f"[{error.kind}] {error}"
    return f"[check] {HybitError(*checks[0][1:])}"


@pytest.mark.parametrize(("model", "message"), CASES, ids=[ascii(model) for model, _ in CASES])
def test_message(model, message):
    assert message_of(model) == message


def test_a_full_stack_is_a_limit(monkeypatch):
    monkeypatch.setattr(recursion, "_FRAMES_PER_CALL", 1)
    message = message_of("fun f(n) { return f(n + 1) }\nreturn f(0)")
    assert message.startswith("[limit] model.hyb:2:1: error: calls and expressions nest too deeply here")

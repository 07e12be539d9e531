"""The two ways in which the factored engine gives up."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence

from hybitc.core.terms import Word
from hybitc.diagnostics.errors import HybitError

_MOST_NAMES = 8  # that fit a line of a message


class TooWide(HybitError):
    """No plan fits the memory limit and a sane amount of work."""

    words: Sequence[Word] = ()  # those of the dearest clique


class OutOfTime(HybitError):
    """The deadline passed during a count."""


def too_wide(words: Iterable[Word], reason: str) -> TooWide:
    tied = sorted(words, key=lambda word: (not word.name, -word.size, word.id))
    names = list(dict.fromkeys(f"`{word.name}`" for word in tied if word.name))
    if len(names) > _MOST_NAMES:
        names[_MOST_NAMES:] = [f"{len(names) - _MOST_NAMES} more"]
    if len(names) > 1:
        culprits = f"{', '.join(names[:-1])} and {names[-1]} are tied together"
    else:
        culprits = f"too many values are tied to {names[0]}" if names else "too many values are tied together"
    refusal = TooWide(
        f"the model is too wide to solve: {culprits}, and {reason}",
        next((word.span for word in tied if word.span), None),
        "let fewer random values meet in one expression, lower --bits if it is given, or use a sampler",
        "limit",
    )
    refusal.words = tied
    return refusal


def check_deadline(deadline: float | None) -> None:
    if deadline is not None and time.monotonic() > deadline:
        raise OutOfTime("the time limit was reached while counting", kind="limit")

"""Errors that the checker finds where they are plain to see, and the unroller everywhere else."""

from __future__ import annotations

from hybitc.diagnostics.errors import HybitError, Span


def instead_of_tilde(name: str) -> str:
    return f"to bind it, write `{name} = ...`; to condition on it, write `observe(..., {name})`"


def already_random(target: Span) -> HybitError:
    name, hint = target.text, instead_of_tilde(target.text)
    return HybitError(f"`{name}` is already random, so `~` cannot draw it again", target, hint)


def not_known(what: str, span: Span, hint: str | None = None) -> HybitError:
    return HybitError(f"{what} must be known at compile time, but it is random", span, hint)


def random_range(span: Span) -> HybitError:
    return not_known(
        "the length of a `range`", span, "loop up to the largest value, and put `if i < n { ... }` inside"
    )


def no_value(name: str, span: Span) -> HybitError:
    hint = f"give it with `--data FILE` or `--set {name}=VALUE`, or write a default: `data {name} = ...`"
    return HybitError(f"no value is given for the data `{name}`", span, hint)


def duplicate_query(name: str, span: Span) -> HybitError:
    return HybitError(f"two queries are named `{name}`", span, "name one with `other = ...`, or remove it")

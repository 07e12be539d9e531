"""Hints that several stages give."""

from __future__ import annotations

from collections.abc import Iterable

# Comparing two names takes time quadratic in their length, and nobody mistypes a longer one.
_LONGEST_COMPARED = 100


def did_you_mean(name: str, known: Iterable[str], likeness: float = 0.65) -> str | None:
    """The hint that offers the known name closest to `name`, or None if none is close.

    `likeness` is the least share of their letters that they must share. The default lets `ys` find `y`.
    """
    import difflib

    if len(name) > _LONGEST_COMPARED:
        return None
    spellings = {other.casefold(): other for other in sorted(known) if other != name}
    closest = difflib.get_close_matches(name.casefold(), spellings, n=1, cutoff=likeness)
    return f"did you mean `{spellings[closest[0]]}`?" if closest else None

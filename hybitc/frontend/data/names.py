"""Matches the headers of a table to the names that a model declares."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from hybitc.frontend.data.values import DataValue


class Offer(NamedTuple):
    """What a file has for one name. It is read only if it is used, so that nothing else can be at fault."""

    exact: bool
    read: Callable[[], DataValue]


def exact_name(header: str) -> str:
    """`header` as the model's text would hold it."""
    return unicodedata.normalize("NFC", header.strip()).replace("\u00b5", "\u03bc")


def match_headers(headers: Sequence[str], declared: Collection[str]) -> dict[str, list[int]]:
    """For each declared name that has any, the positions of its columns. More than one is ambiguous.

    A name takes the header that is spelt as it is; failing that, one that differs only in case and spacing
    and that is not another name's.
    """
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for position, header in enumerate(map(exact_name, headers)):
        if header in declared:
            exact.setdefault(header, []).append(position)
        elif key := _loose_name(header):
            loose.setdefault(key, []).append(position)
    return {name: found for name in declared if (found := exact.get(name) or loose.get(_loose_name(name)))}


def _loose_name(header: str) -> str:
    # NumPy's `savetxt` starts its header with "# ", and R writes a space as a full stop.
    words = header.removeprefix("# ").replace("\u200b", "").casefold().split()
    return re.sub(r"(?<=\w)[-.](?=\w)", "_", "_".join(words))

"""Matches the headers of a table to the names that a model declares."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

# Less the zero-width space, and with ASCII for the full-width forms that East Asian keyboards give.
_PLAIN_CHARACTERS = {0x200B: None} | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_LONGEST_COMPARED = 100  # comparing takes time quadratic in the length, and nobody mistypes a longer name
_ALIKE = 0.6  # difflib's ratio at which a name is worth suggesting
_MISTYPED = 0.8  # the ratio of one wrong letter in five; `prior_mu` and `prior_sd` stay below it


def exact_name(header: str) -> str:
    """`header` as the model's text would hold it."""
    return unicodedata.normalize("NFC", header.strip()).replace("\u00b5", "\u03bc")


def match_headers(headers: Sequence[str], wanted: Collection[str]) -> dict[str, list[int]]:
    """For each wanted name that has any, the positions of its columns. More than one is ambiguous.

    A name takes the header that is spelt as it is; failing that, one that differs only in case and spacing
    and that is not another name's.
    """
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for position, header in enumerate(map(exact_name, headers)):
        if header in wanted:
            exact.setdefault(header, []).append(position)
        elif key := _loose_name(header):
            loose.setdefault(key, []).append(position)
    return {name: found for name in wanted if (found := exact.get(name) or loose.get(_loose_name(name)))}


def rival_for(name: str, columns: Mapping[str, list[int]]) -> str | None:
    """Another name that `match_headers` gave the column of `name` to."""
    return next(
        (other for other, found in columns.items() if other != name and columns[name][0] in found), None
    )


def _loose_name(header: str) -> str:
    # NumPy's `savetxt` starts its header with "# ", and R writes a space as a full stop.
    words = header.removeprefix("# ").translate(_PLAIN_CHARACTERS).replace("(", " (").casefold().split()
    return re.sub(r"(?<=\w)[-.](?=\w)", "_", "_".join(words))


def near_match(name: str, headers: Sequence[str]) -> str | None:
    """A header that was very likely meant for `name`: the same but for case, a unit or a slip of the keys."""
    for header in headers:
        # R writes `y (cm)` as `y..cm.`
        if _words(name) in (_words(header), _words(re.split(r"[(\[/,%]|\.\.| in ", header)[0])):
            return header
    numbered_alike = [each for each in headers if re.findall(r"\d+", each) == re.findall(r"\d+", name)]
    # `sigma_y` beside `sigma` or `sigma_x` is another quantity, however alike the spelling.
    words = _words(name)
    return _closest(
        name, [each for each in numbered_alike if not _differ_by_a_word(words, _words(each))], _MISTYPED
    )


def nearest(name: str, headers: Sequence[str]) -> str | None:
    """The header most worth suggesting for `name`, if any is."""
    longer = (header for header in headers if set(_words(name)) <= set(_words(header)))
    return near_match(name, headers) or next(longer, None) or _closest(name, headers, _ALIKE)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.casefold())


def _differ_by_a_word(a: list[str], b: list[str]) -> bool:
    odd = set(a) ^ set(b)
    return bool(set(a) & set(b)) and (len(a) != len(b) or all(len(word) <= 2 for word in odd))


def _closest(name: str, headers: Sequence[str], cutoff: float) -> str | None:
    import difflib

    spellings = {_loose_name(header): header for header in headers}
    found = difflib.get_close_matches(_loose_name(name[:_LONGEST_COMPARED]), spellings, 1, cutoff)
    return spellings[found[0]] if found else None

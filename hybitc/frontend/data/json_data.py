"""Reads a JSON object of numbers, lists and nested lists, as CmdStan does."""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Collection
from typing import Any

from hybitc.diagnostics import limits
from hybitc.diagnostics.decoding import SAVE_AS_UTF8, Decoded, looks_garbled
from hybitc.diagnostics.errors import HybitError, Place, Source, Span
from hybitc.frontend.data.names import Offer, exact_name
from hybitc.frontend.data.numerals import read_integer
from hybitc.frontend.data.objects import to_data_value
from hybitc.frontend.data.values import DataValue

_SHAPE_HINT = 'write one object that has a value for each name, such as `{"n": 2, "y": [0.5, 1.5]}`'


class _Members(dict[str, Any]):
    """A JSON object that remembers the names that it repeats."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__()
        self.repeated = set()
        for key, value in pairs:
            name = exact_name(key)
            if name in self:
                self.repeated.add(name)
            self[name] = value


def offer_members(decoded: Decoded, file: str, declared: Collection[str]) -> dict[str, Offer]:
    members = parse_json(Source(file, decoded.text))
    if not isinstance(members, _Members):
        raise HybitError("JSON data must be an object", Place(file, 1), _SHAPE_HINT)

    def read(name: str) -> DataValue:
        key = re.search(rf'"{re.escape(name)}"\s*:', decoded.text)
        place = Place(file, decoded.text.count("\n", 0, key.start()) + 1 if key else None)
        if name in members.repeated:
            raise HybitError(f"`{name}` is given twice", place, "delete one of them")
        value = to_data_value(members[name], name, place)
        if decoded.guessed and looks_garbled(json.dumps(members[name], ensure_ascii=False)):
            raise HybitError(f"`{name}` is in an encoding that the file does not state", place, SAVE_AS_UTF8)
        return value

    return {name: Offer(True, functools.partial(read, name)) for name in declared if name in members}


def parse_json(source: Source) -> Any:
    try:
        return json.loads(source.text, object_pairs_hook=_Members, parse_int=read_integer, strict=False)
    except RecursionError:
        message = f"the JSON is nested more deeply than the limit of {limits.NESTING}"
        raise HybitError(message, Place(source.name), kind="limit") from None
    except json.JSONDecodeError as error:
        raise _explain(error, source) from None


def _explain(error: json.JSONDecodeError, source: Source) -> HybitError:
    text, start = source.text, error.pos
    before, rest = text[:start].rstrip(), text[start:]
    problem = error.msg[0].lower() + error.msg[1:].removesuffix(" starting at").removesuffix(" at")
    hint = None
    # Python 3.13 points at a trailing comma, and earlier versions at the bracket after it.
    if re.match(r",\s*[\]}]", rest) or (before.endswith(",") and rest.startswith(("]", "}"))):
        problem, start = "a comma before a closing bracket", start if rest[0] == "," else len(before) - 1
        hint = "delete the comma"
    elif not rest.strip():
        problem, start = "it ends too soon", len(before)
    elif error.msg == "Extra data":
        problem, hint = "more text follows the first value", _SHAPE_HINT
    elif rest.startswith(("#", "//", "/*")):
        hint = "JSON has no comments"
    elif re.match(r"(?i)(true|false|none|na|nan)\b", rest):
        hint = "JSON spells these `true`, `false` and, for a missing value, `null`"
    elif rest[0].isalpha() or rest[0] in "'\u2018\u201c\u201d":
        hint = 'names and labels go in straight double quotes: `"rain"`'
    return HybitError(f"this is not valid JSON: {problem}", Span(source, start, start + 1), hint)

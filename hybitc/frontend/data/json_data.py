"""Reads JSON: an object of numbers and lists, as CmdStan has it, or a table as pandas writes it."""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Callable, Collection
from itertools import chain
from typing import Any

from hybitc.diagnostics import limits
from hybitc.diagnostics.decoding import SAVE_AS_UTF8, Decoded, looks_garbled
from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError, Place, Source, Span
from hybitc.frontend.data.frames import offer_frame_columns
from hybitc.frontend.data.names import exact_name, match_headers
from hybitc.frontend.data.numerals import read_integer
from hybitc.frontend.data.objects import json_to_data_value
from hybitc.frontend.data.offers import Contents, Offer, Reading
from hybitc.frontend.data.values import DataValue

_GIVEN_TWICE = ("is given twice", "delete one of them")
_SHAPE_HINT = 'write one object that has a value for each name, such as `{"n": 2, "y": [0.5, 1.5]}`'


class _Repeating(dict[str, Any]):
    """A JSON object that gives some name twice."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.keys_in_order = [key for key, _ in pairs]


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    return members if len(members) == len(pairs) else _Repeating(pairs)


def _keys(members: dict[str, Any]) -> list[str]:
    return members.keys_in_order if isinstance(members, _Repeating) else list(members)


def offer_json(decoded: Decoded, file: str, wanted: Collection[str]) -> Contents:
    @functools.cache
    def document(as_typed: bool) -> Any:
        return parse_json(Source(file, _lines_as_array(decoded.text)), as_typed)

    def read(key: str, pick: Callable[[Any], Any], reading: Reading) -> DataValue:
        found = re.search(rf'"{re.escape(key)}"\s*:', decoded.text)
        place = Place(file, decoded.text.count("\n", 0, found.start()) + 1 if found else None)
        try:
            given = pick(document(reading.as_labels))
        except _Fault as fault:
            problem, hint = fault.args
            raise HybitError(f"{quoted(key)} {problem}", place, hint) from None
        value = json_to_data_value(given, reading, place)
        if decoded.guessed and looks_garbled(json.dumps(given, ensure_ascii=False)):
            raise HybitError(
                f"{quoted(key)} is in an encoding that the file does not state", place, SAVE_AS_UTF8
            )
        return value

    top = document(False)
    if table := _as_table(top, wanted):
        headers, column = table
        return offer_frame_columns(
            file,
            headers,
            wanted,
            lambda at, reading: read(headers[at], functools.partial(column, at), reading),
            Place(file),
        )
    if not isinstance(top, dict):
        raise HybitError("JSON data must be an object, or a list of records", Place(file, 1), _SHAPE_HINT)
    names = list(map(exact_name, top))
    offers = {
        name: Offer(True, functools.partial(read, name, functools.partial(_member, name)))
        for name in wanted
        if name in names
    }
    return Contents(file, "names", names, offers)


class _Fault(Exception):
    """What is wrong with a member or a column, and a hint."""


def _member(name: str, members: dict[str, Any]) -> Any:
    key, *others = (key for key in _keys(members) if exact_name(key) == name)
    if others:
        raise _Fault(*_GIVEN_TWICE)
    return members[key]


def _as_table(top: Any, wanted: Collection[str]) -> tuple[list[str], Callable[[int, Any], Any]] | None:
    """For the `orient`s of pandas: the headers, and what picks a column, by position, from the document."""
    if isinstance(top, list):
        return _as_records(top)
    if not isinstance(top, dict) or not top:
        return None
    if all(isinstance(each, dict) for each in top.values()):
        return _as_columns(top, wanted)
    if any(exact_name(key) in wanted for key in top) or not isinstance(rows := top.get("data"), list):
        return None
    if set(top) == {"schema", "data"} and (records := _as_records(rows)):
        return records[0], lambda at, whole: records[1](at, whole["data"])
    names = top.get("columns")
    if isinstance(names, list) and all(isinstance(row, list) and len(row) == len(names) for row in rows):
        return list(map(str, names)), lambda at, whole: [row[at] for row in whole["data"]]
    return None


def _as_columns(top: dict[str, Any], wanted: Collection[str]) -> tuple[list[str], Callable[[int, Any], Any]]:
    headers = _keys(top)
    first = headers[min((found[0] for found in match_headers(headers, wanted).values()), default=0)]
    index = list(top[first])
    if index == sorted(map(str, range(len(index)))):
        index.sort(key=len)  # a program has sorted the keys as text, which puts row 10 before row 2

    def column(at: int, whole: dict[str, Any]) -> list[Any]:
        cells = whole[headers[at]]
        if isinstance(cells, _Repeating):
            raise _Fault("repeats a row's key", "give each row a key of its own")
        if odd := cells.keys() ^ set(index):
            problem = f"and {quoted(first)} do not have the same rows: only one has {quoted(min(odd))}"
            raise _Fault(problem, "write `null` for a missing value")
        return [cells[key] for key in index]

    return headers, column


def _as_records(records: list[Any]) -> tuple[list[str], Callable[[int, Any], Any]] | None:
    if not records or not set(map(type, records)) <= {dict, _Repeating}:
        return None
    headers = list(dict.fromkeys(chain.from_iterable(records)))

    def column(at: int, rows: list[dict[str, Any]]) -> list[Any]:
        key = headers[at]
        if any(type(row) is _Repeating and row.keys_in_order.count(key) > 1 for row in rows):
            raise _Fault(*_GIVEN_TWICE)
        return [row.get(key) for row in rows]  # R's jsonlite leaves out what is missing

    return headers, column


def _lines_as_array(text: str) -> str:
    """JSON Lines, one record to a line, as one array that has the same line numbers."""
    if not re.match(r"\s*\{[^\n]*\}\s*\n\s*\{", text):
        return text
    return "[" + re.sub(r"\}(?=[ \t]*\n\s*\{)", "},", text) + "]"


def parse_json(source: Source, as_typed: bool = False) -> Any:
    """With `as_typed`, each number is left as its text."""
    loads = functools.partial(json.loads, source.text, object_pairs_hook=_object, strict=False)
    try:
        try:
            return loads(parse_int=str, parse_float=str) if as_typed else loads()
        except json.JSONDecodeError:
            raise
        except ValueError:  # an integer with more digits than Python converts
            return loads(parse_int=read_integer)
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
    elif rest.startswith("```"):
        hint = "delete the lines of backticks"
    elif re.match(r"(?i)(true|false|none|na|nan)\b", rest):
        hint = "JSON spells these `true`, `false` and, for a missing value, `null`"
    elif rest[0].isalpha() or rest[0] in "'\u2018\u201c\u201d":
        hint = 'names and labels go in straight double quotes: `"rain"`'
    return HybitError(f"this is not valid JSON: {problem}", Span(source, start, start + 1), hint)

"""Reads the R dump of Stan and JAGS: assignments of numbers, vectors and arrays. Nothing is evaluated."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Collection, Iterator
from typing import Any

from hybitc.diagnostics import limits
from hybitc.diagnostics.decoding import SAVE_AS_UTF8, Decoded, looks_garbled
from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError, Place, Source, Span
from hybitc.frontend.data.names import exact_name
from hybitc.frontend.data.numerals import read_numeral
from hybitc.frontend.data.objects import to_data_value
from hybitc.frontend.data.offers import Contents, Offer, Reading
from hybitc.frontend.data.values import DataValue

_GAP = r"(?:[\s;]++|#.*+)*+"
_STRING = r""""(?:[^"\\]|\\[\s\S])*+"|'(?:[^'\\]|\\[\s\S])*+'|`[^`]*+`"""
_NAME = rf"(?:{_STRING}|(?:[^\W\d]|\.)[\w.]*+)"
_NUMBER = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_TOKEN = re.compile(rf"{_GAP}({_NUMBER}L?|-Inf\w*|{_NAME}|<-|\S|\Z)")
_PLAIN_ITEMS = re.compile(rf"(?:\s*+{_NUMBER}L?\s*+,)++")
# Brackets and strings are stepped over, so that `dim =` or an arrow in a label starts no assignment.
_LANDMARK = re.compile(rf"#.*|({_NAME})\s*+(?:<-|=)|{_NAME}|[()]|[0-9][^()#\"'`;\n]*+")
_CONSTANTS = {
    "TRUE": True,
    "T": True,
    "FALSE": False,
    "F": False,
    "NaN": None,
    "Inf": math.inf,
    "-Inf": -math.inf,
}
_ESCAPES = {"n": "\n", "t": "\t"}
_HINT = "write a number, `c(...)`, `1:n` or `structure(c(...), dim = ...)`; save a table with `write.csv`"


def is_r_dump(text: str, lower_case_name: str) -> bool:
    arrow = "(?:<-|=)" if lower_case_name.endswith((".r", ".rdump")) else r"(?:<-|=\s*(?:c|structure)\()"
    return re.match(rf"{_GAP}{_NAME} *{arrow}", text) is not None


def offer_r_dump(decoded: Decoded, file: str, wanted: Collection[str]) -> Contents:
    source = Source(file, decoded.text)
    starts: dict[str, list[int]] = {}
    statements = set()
    for found in _assignments(source):
        name = exact_name(_unquoted(found[1]))
        # R's names have full stops where a model's have underscores.
        starts.setdefault(name if name in wanted else name.replace(".", "_"), []).append(found.end())
        statements.add(found.start())

    def read(name: str, reading: Reading) -> DataValue:
        *earlier, start = starts[name]
        place = Place(file, Span(source, start, start).line)
        if earlier:
            raise HybitError(f"`{name}` is given twice", place, "delete one of them")
        parser = _Parser(source, start, reading.as_labels)
        value = parser.value(depth=0)
        if parser.token and parser.start not in statements:
            raise parser.unexpected()
        if decoded.guessed and looks_garbled(source.text[start : parser.start]):
            raise HybitError(f"`{name}` is in an encoding that the file does not state", place, SAVE_AS_UTF8)
        return to_data_value(value, reading, place)

    offers = {name: Offer(True, functools.partial(read, name)) for name in wanted if name in starts}
    return Contents(file, "names", list(starts), offers)


def _assignments(source: Source) -> Iterator[re.Match[str]]:
    brackets: list[int] = []
    for found in _LANDMARK.finditer(source.text):
        if found[0] == "(":
            brackets.append(found.start())
        elif found[0] == ")" and brackets:
            brackets.pop()
        elif found[1] and not brackets:
            yield found
    if brackets:
        raise HybitError("this bracket is never closed", Span(source, brackets[0], brackets[0] + 1))


def _unquoted(token: str) -> str:
    if token[0] not in "\"'`":
        return token
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), token[1:-1])


class _Parser:
    """`token` is the next token, and lies at `start:end`."""

    def __init__(self, source: Source, start: int, as_typed: bool) -> None:
        self._source = source
        self._as_typed = as_typed
        self._size = 0
        self.token, self.start, self.end = "", start, start
        self._take()

    def value(self, depth: int) -> Any:
        if depth > limits.NESTING:
            message = f"the value is nested more deeply than the limit of {limits.NESTING}"
            raise HybitError(message, self._span(), kind="limit")
        token = self.token
        if token in _CONSTANTS or re.fullmatch(r"NA(_[a-z]+_)?", token):
            return _CONSTANTS.get(self._take())
        if len(token) > 1 and token[0] in "\"'":
            return _unquoted(self._take())
        if token in ("c", "structure", "integer", "double", "numeric", "logical", "character"):
            self._take()
            self._expect("(")
            if token == "c":
                result = self._vector(depth)
            elif token == "structure":
                result = self._structure(depth)
            else:
                result = [0] * self._count(0 if self.token == ")" else self._integer())
            self._expect(")")
            return result
        if not re.fullmatch(f"{_NUMBER}L?", token):
            raise self.unexpected()
        if not re.compile(r"\s*:").match(self._source.text, self.end):
            return self._number(self._take())
        first = self._integer()
        self._expect(":")
        last = self._integer()
        self._count(abs(last - first) + 1)
        return list(range(first, last + 1) if first <= last else range(first, last - 1, -1))

    def unexpected(self) -> HybitError:
        what = f"{quoted(self.token)} cannot stand here in" if self.token else "a value is cut short in"
        return HybitError(f"{what} an R dump", self._span(), _HINT)

    def _vector(self, depth: int) -> list[Any]:
        items: list[Any] = []
        while self.token != ")":
            if run := _PLAIN_ITEMS.match(self._source.text, self.start):
                items += map(self._number, run[0].replace(",", " ").split())
                self.end = run.end()
                self._take()
            if re.compile(r"\s*=").match(self._source.text, self.end):  # the name of an element
                self._take()
                self._take()
            items += _flat(self.value(depth + 1))
            if self.token != ")":
                self._expect(",")
        return items

    def _structure(self, depth: int) -> list[Any]:
        span = self._span()
        items = _flat(self.value(depth + 1))
        shape = [len(items)]
        as_typed, self._as_typed = self._as_typed, False
        while self.token == ",":
            self._take()
            attribute = self._take()
            self._expect("=")
            if attribute in (".Dim", "dim"):
                shape = _flat(self.value(depth + 1))
            elif attribute in (".Label", "levels"):
                levels = dict(enumerate(_flat(self.value(depth + 1)), 1))
                items = [levels.get(int(item) if str(item).isdecimal() else 0) for item in items]
            else:
                self._skip_argument()
        self._as_typed = as_typed
        if not 0 < len(shape) <= limits.NESTING or any(type(size) is not int or size < 0 for size in shape):
            raise HybitError("the dimensions of this array are not whole numbers", span)
        if math.prod(shape) != len(items):
            sizes = " by ".join(map(str, shape))
            raise HybitError(f"this array has {len(items)} values, but its dimensions are {sizes}", span)
        self._count(0 if items else math.prod(filter(None, shape)))
        return _nested(items, shape)

    def _skip_argument(self) -> None:
        depth = 0
        while self.token and (depth or self.token not in ",)"):
            depth += {"(": 1, ")": -1}.get(self._take(), 0)

    def _number(self, token: str) -> Any:
        text = token.removesuffix("L")
        return text if self._as_typed else read_numeral(text, ".")

    def _integer(self) -> int:
        if not re.fullmatch("[-+]?[0-9]{1,18}L?", self.token):
            raise self.unexpected()
        return int(self._take().removesuffix("L"))

    def _count(self, size: int) -> int:
        """Ranges and empty arrays can be far larger than their text."""
        self._size += abs(size)
        if self._size > limits.LIST_LENGTH:
            message = f"the value has more elements than the limit of {limits.LIST_LENGTH:,}"
            raise HybitError(message, self._span(), kind="limit")
        return size

    def _expect(self, token: str) -> None:
        if self.token != token:
            raise self.unexpected()
        self._take()

    def _take(self) -> str:
        found = _TOKEN.match(self._source.text, self.end)
        assert found is not None
        taken, self.token, (self.start, self.end) = self.token, found[1], found.span(1)
        return taken

    def _span(self) -> Span:
        return Span(self._source, self.start, self.end)


def _flat(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _nested(items: list[Any], shape: list[int]) -> list[Any]:
    """R lists an array with its first index running fastest."""
    if len(shape) == 1:
        return items
    return [_nested(items[index :: shape[0]], shape[1:]) for index in range(shape[0])]

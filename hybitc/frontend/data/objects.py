"""Python objects, among them what JSON decodes to, to values of one type and one depth."""

from __future__ import annotations

import datetime
import math
import numbers
import sys
import unicodedata
from decimal import Decimal
from itertools import chain
from typing import Any

from hybitc.diagnostics import limits
from hybitc.diagnostics.display import printable, quoted
from hybitc.diagnostics.errors import ErrorKind, HybitError, Place
from hybitc.frontend.data.columns import INFINITIES, MISSING
from hybitc.frontend.data.numerals import mergers, read_numeral
from hybitc.frontend.data.offers import Reading
from hybitc.frontend.data.values import DataValue, Missing

_Path = tuple[int, ...]
_PLAIN = float(sys.maxsize)  # a smaller number is finite, and within every limit
_DATES = ("holds dates or times", "convert them to numbers, such as days")


def to_data_value(value: object, reading: Reading, place: Place | None = None) -> DataValue:
    """A checked copy of `value`. `place` is where a file gives it."""
    return _Converter(reading, place, unquote=False).convert(value)


def json_to_data_value(value: object, reading: Reading, place: Place) -> DataValue:
    """Exporters of JSON put quotes round numbers. Elsewhere a string is a label on purpose."""
    numbers = {} if reading.as_labels else _quoted_numbers(value)
    result = _Converter(reading, place, unquote=bool(numbers)).convert(value)
    if pair := next(iter(mergers(numbers.items())), None):
        reading.warn_of_merger(printable(place.file), *pair)
    return result


def _quoted_numbers(value: object) -> dict[str, int | float]:
    """The numbers that the strings in decoded JSON spell, if all do but for any that mark a missing one."""
    numbers: dict[str, int | float] = {}
    level = [value]
    while not {str, list}.isdisjoint(map(type, level)):
        for text in dict.fromkeys(item for item in level if isinstance(item, str) and item not in MISSING):
            if "," in text or (number := read_numeral(text, ".")) is None:
                return {}
            numbers[text] = number
        level = list(chain.from_iterable(items for items in level if isinstance(items, list)))
    return numbers


class _Converter:
    def __init__(self, reading: Reading, place: Place | None, unquote: bool) -> None:
        self._unquote = unquote
        self._as_labels = reading.as_labels
        self._name = reading.name
        self._place = place
        self._size = 0
        self._lists: list[tuple[_Path, list[Any]]] = []
        self._first_of_type: dict[type, _Path] = {}
        self._first_at_depth: dict[int, _Path] = {}  # of values that are not lists

    def convert(self, value: object) -> DataValue:
        result = self._copy(value, ())
        self._check_depths()
        if str in self._first_of_type and len(self._first_of_type) > 1:
            self._replace_words_among_numbers()
        if len(self._first_of_type) > 1:
            self._widen(float if float in self._first_of_type else int)
        return result

    def _copy(self, value: Any, path: _Path) -> DataValue:
        value = self._unwrap(value, path)
        if isinstance(value, Missing) or not isinstance(value, list | tuple | range):
            scalar = self._scalar(value, path)
            self._first_at_depth.setdefault(len(path), path)
            if not isinstance(scalar, Missing):
                self._first_of_type.setdefault(type(scalar), path)
            return scalar
        if len(path) >= limits.NESTING:
            raise self._fault((), f"is nested more deeply than the limit of {limits.NESTING}", kind="limit")
        self._size += len(value[: limits.LIST_LENGTH + 1])
        if self._size > limits.LIST_LENGTH:
            raise self._fault((), f"has more elements than the limit of {limits.LIST_LENGTH:,}", kind="limit")
        items: list[Any] = list(value)
        self._copy_items(items, path)
        self._lists.append((path, items))
        return items

    def _copy_items(self, items: list[Any], path: _Path) -> None:
        # The first of a type speaks for the type and depth of all, and most others need no closer look.
        if not self._as_labels and set(map(type, items)) == {float} and math.isfinite(sum(items)):
            self._copy(items[0], (*path, 0))
            return
        seen: set[type] = set()
        for index, item in enumerate(items):
            kind = type(item)
            if kind in seen and (item.isascii() if kind is str else -_PLAIN < item < _PLAIN):
                continue
            items[index] = self._copy(item, (*path, index))
            if kind in (bool, int, float, str) and type(items[index]) is kind and not self._as_labels:
                seen.add(kind)

    def _unwrap(self, value: Any, path: _Path) -> Any:
        """Plain Python in place of the arrays, series and scalars of NumPy, pandas, Polars and Arrow."""
        if value is None or type(value) in (list, int, float, str):
            return value
        is_time = getattr(getattr(value, "dtype", None), "kind", None) in ("m", "M")
        if is_time and not (self._as_labels and hasattr(value, "iloc")):  # NumPy may list them as integers
            raise self._fault(path, *_DATES)
        if hasattr(value, "columns") and hasattr(value, "to_numpy"):
            value = value.to_numpy()
        for method in ("tolist", "to_list", "to_pylist"):
            if hasattr(value, method):
                return getattr(value, method)()
        return value

    def _scalar(self, value: Any, path: _Path) -> DataValue:
        if self._unquote and isinstance(value, str):
            value = read_numeral(value, ".")
        if self._as_labels:
            value = _spelling(value)
        if isinstance(value, bool | Missing):
            return value
        if value is None or type(value).__name__ in ("NAType", "NaTType"):
            return self._missing(path)
        if isinstance(value, str):
            if any("\ud800" <= char <= "\udfff" for char in value):
                raise self._fault(path, "is not valid Unicode")
            return unicodedata.normalize("NFC", value)
        if isinstance(value, int):
            if value.bit_length() > limits.CONSTANT_BITS:
                problem = f"needs more than the limit of {limits.CONSTANT_BITS:,} bits"
                raise self._fault(path, problem, kind="limit")
            return int(value)
        if isinstance(value, numbers.Real | Decimal):
            number = self._float(value, path)
            return self._missing(path) if math.isnan(number) else number
        if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
            raise self._fault((), *_DATES)
        what = "a set of named values" if isinstance(value, dict) else f"of type `{type(value).__name__}`"
        raise self._fault(path, f"is {what}", "an input is a number, a Boolean, a label, or a list of them")

    def _float(self, value: Any, path: _Path) -> float:
        try:
            number = float(value)
        except (OverflowError, ValueError):
            number = math.inf
        if math.isinf(number):
            raise self._fault(path, "is infinite, or too large a number")
        return number

    def _check_depths(self) -> None:
        if not self._first_at_depth:
            return
        shallowest = self._first_at_depth[min(self._first_at_depth)]
        for path, _ in self._lists:
            if len(path) == len(shallowest):
                raise self._fault(shallowest, f"is not a list, but {self._spell(path)} is")

    def _replace_words_among_numbers(self) -> None:
        """R and CmdStan write a missing number as a string."""
        del self._first_of_type[str]
        number = self._spell(min(self._first_of_type.values()))
        for path, items in self._lists:
            for index, item in enumerate(items):
                if not isinstance(item, str):
                    continue
                if item.lower() in INFINITIES:
                    raise self._fault((*path, index), "is infinite, or too large a number")
                if item not in MISSING:
                    raise self._fault(
                        (*path, index), f"is the label {quoted(item)}, but {number} is not a label"
                    )
                items[index] = self._missing((*path, index))

    def _widen(self, widest: type) -> None:
        for path, items in self._lists:
            for index, item in enumerate(items):
                if isinstance(item, int):
                    items[index] = self._float(item, (*path, index)) if widest is float else int(item)

    def _missing(self, path: _Path) -> Missing:
        file = f"{printable(self._place.file)}, " if self._place else ""
        return Missing(file + self._spell(path).strip("`"))

    def _spell(self, path: _Path) -> str:
        return f"`{printable(self._name)}{''.join(f'[{index}]' for index in path)}`"

    def _fault(
        self, path: _Path, problem: str, hint: str | None = None, kind: ErrorKind = "model"
    ) -> HybitError:
        return HybitError(f"{self._spell(path)} {problem}", self._place, hint, kind)


def _spelling(value: Any) -> Any:
    """The label that stands for `value`, or else `value` itself."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < _PLAIN:
        return str(int(value))  # pandas turns a column of integers into floats if one is missing
    if isinstance(value, int):
        return str(value) if value.bit_length() <= limits.CONSTANT_BITS else value
    if isinstance(value, float | Decimal):
        return str(value) if math.isfinite(value) else value
    if isinstance(value, datetime.date | datetime.time) and type(value).__name__ != "NaTType":
        return str(value).removesuffix(" 00:00:00")
    return value

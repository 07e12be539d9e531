"""Python objects, among them what JSON decodes to, to values of one type and one depth."""

from __future__ import annotations

import math
import numbers
import sys
import unicodedata
from decimal import Decimal
from typing import Any

from hybitc.diagnostics import limits
from hybitc.diagnostics.display import printable, quoted
from hybitc.diagnostics.errors import ErrorKind, HybitError, Place
from hybitc.frontend.data.columns import INFINITIES, MISSING
from hybitc.frontend.data.numerals import read_numeral
from hybitc.frontend.data.values import DataValue, Missing

_Path = tuple[int, ...]


def to_data_value(value: object, name: str, place: Place | None = None) -> DataValue:
    """A checked copy of `value`, the input called `name`. `place` is where a file gives it."""
    # Exporters put quotes round numbers; a string from Python or `--set` is a label on purpose.
    return _Converter(name, place, unquote=place is not None and _has_quoted_numbers(value)).convert(value)


def _has_quoted_numbers(value: object) -> bool:
    """Whether the strings in decoded JSON are numbers, but for any that mark a missing one."""
    strings: set[str] = set()
    level = [value]
    while level:
        strings.update(item for item in level if isinstance(item, str))
        level = [item for items in level if isinstance(items, list) for item in items]
    strings -= MISSING
    return bool(strings) and all("," not in text and read_numeral(text, ".") is not None for text in strings)


class _Converter:
    def __init__(self, name: str, place: Place | None, unquote: bool) -> None:
        self._unquote = unquote
        self._name = name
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
        if _are_plain_numbers(value):
            self._copy(value[0], (*path, 0))  # the first speaks for the type and depth of all
            items = list(value)
        else:
            items = [self._copy(item, (*path, index)) for index, item in enumerate(value)]
        self._lists.append((path, items))
        return items

    def _unwrap(self, value: Any, path: _Path) -> Any:
        """Plain Python in place of the arrays, series and scalars of NumPy and pandas."""
        if getattr(getattr(value, "dtype", None), "kind", None) in ("m", "M"):
            raise self._fault(path, "holds dates or times", "convert them to numbers, such as days")
        if hasattr(value, "columns") and hasattr(value, "to_numpy"):
            value = value.to_numpy()
        return value.tolist() if hasattr(value, "tolist") else value

    def _scalar(self, value: Any, path: _Path) -> DataValue:
        if self._unquote and isinstance(value, str):
            value = read_numeral(value, ".")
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


def _are_plain_numbers(items: Any) -> bool:
    """Whether `items` are all ints or all floats, none of which needs a closer look."""
    types = set(map(type, items))
    if types == {float}:
        return all(map(math.isfinite, items))
    return types == {int} and max(map(abs, items)) <= sys.maxsize

"""The values that a model's `data` names take."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias


class Missing(NamedTuple):
    """An empty or `NA` cell. `place` names it for messages: `coal.csv, row 41, column disasters`."""

    place: str


class Piped(NamedTuple):
    """A file that another process has read, such as standard input."""

    name: str
    content: bytes


# A float stands for the decimal that `repr` prints, and is always finite.
DataValue: TypeAlias = "bool | int | float | str | Missing | list[DataValue]"

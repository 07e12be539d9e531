"""The values that a model's `data` names take."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias


class Missing(NamedTuple):
    """An empty or `NA` cell. `place` names it for messages: `coal.csv, row 41, column disasters`."""

    place: str


# A float stands for the decimal that `repr` prints, and is always finite.
DataValue: TypeAlias = "bool | int | float | str | Missing | list[DataValue]"

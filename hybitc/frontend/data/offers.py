"""What each source of data gives: its names, and a way to read those that the model wants."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from hybitc.diagnostics import limits
from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError, Place
from hybitc.frontend.data.values import DataValue


class Reading(NamedTuple):
    """How the input `name` is to be read. `warn` takes a message and a hint."""

    name: str
    as_labels: bool = False
    warn: Callable[[str, str], None] = lambda message, hint: None

    @property
    def label_hint(self) -> str:
        return f"declare {quoted(f'data {self.name}: label')}"

    def warn_of_merger(self, where: str, first: str, second: str) -> None:
        self.warn(
            f"{quoted(first)} and {quoted(second)} in {where} are read as the same number",
            f"to keep them apart, {self.label_hint}",
        )


class Offer(NamedTuple):
    """What a source has for one name. It is read only if it is used, so that nothing else can be at fault."""

    exact: bool
    read: Callable[[Reading], DataValue]


class Contents(NamedTuple):
    """`names` are all that `source` has, and `noun` is what it calls them. Wanted ones have `offers`."""

    source: str
    noun: str
    names: list[str]
    offers: dict[str, Offer]


def check_unpacked_size(size: int, file: str) -> None:
    if size > limits.DATA_BYTES:
        message = f"once unpacked, the file is larger than the limit of {limits.DATA_BYTES >> 20} MiB"
        raise HybitError(message, Place(file), kind="limit")


def check_rows(count: int, place: Place | None) -> None:
    if count > limits.LIST_LENGTH:
        raise HybitError(
            f"the table has more rows than the limit of {limits.LIST_LENGTH:,}", place, kind="limit"
        )

"""Dicts, and data frames of any library."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hybitc.diagnostics import limits
from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError, Place
from hybitc.frontend.data.names import exact_name, match_headers, rival_for
from hybitc.frontend.data.objects import to_data_value
from hybitc.frontend.data.offers import Contents, Offer, Reading, check_rows
from hybitc.frontend.data.values import DataValue

_SOURCE = "the given data"
_ARROW_TABLES = ("num_columns", "read_all")  # batches and readers have these, but a lone column has not


def portable_frame(value: Any) -> object | None:
    """`value` in a form that can be pickled for another process, or None if it is not a frame."""
    frame = None if hasattr(value, "iloc") else _through_narwhals(value)
    return value if frame is None and hasattr(value, "columns") else frame


def _through_narwhals(value: Any) -> Any:
    import narwhals.stable.v2 as nw

    with _reading_a_frame():
        frame = nw.from_native(value, pass_through=True)
        if isinstance(frame, nw.LazyFrame) and not frame.implementation.is_polars():
            frame = frame.collect()  # a query that belongs to a connection or a cluster
        elif hasattr(value, "__arrow_c_stream__") and any(hasattr(value, each) for each in _ARROW_TABLES):
            frame = nw.from_arrow(value, backend="pyarrow")
    return frame.to_native() if isinstance(frame, nw.DataFrame | nw.LazyFrame) else None


def offer_table(table: Any, wanted: Collection[str]) -> Contents:
    """The members of a dict match exactly, and the columns of a frame as the headers of a file do."""
    if isinstance(table, Mapping):
        members = {exact_name(str(key)): value for key, value in table.items()}
        offers = {
            name: Offer(True, functools.partial(to_data_value, members[name]))
            for name in wanted
            if name in members
        }
        return Contents(_SOURCE, "names", list(members), offers)
    with _reading_a_frame():
        keys, column = _columns(table, wanted)
    headers = list(map(str, keys))
    return offer_frame_columns(_SOURCE, headers, wanted, lambda at, how: to_data_value(column(keys[at]), how))


def _columns(table: Any, wanted: Collection[str]) -> tuple[list[Any], Callable[[Any], Any]]:
    """The keys of a frame's columns, and the function from a key to its values."""
    # Narwhals refuses a frame of pandas in which any header is repeated, even one that is not used.
    if not hasattr(table, "iloc"):
        import narwhals.stable.v2 as nw

        frame = nw.from_native(table, pass_through=True)
        if isinstance(frame, nw.DataFrame | nw.LazyFrame):
            names = frame.collect_schema().names()
            used = sorted({found[0] for found in match_headers(names, wanted).values()})
            if not used:
                return names, {}.__getitem__
            # Together, as a lazy frame need not give its rows in the same order twice.
            eager = frame.lazy().select(nw.nth(*used)).head(limits.LIST_LENGTH + 1).collect()
            check_rows(len(eager), None)
            return names, eager.to_dict(as_series=False).__getitem__
    if not hasattr(table, "columns"):
        message = f"data must be a dict or a data frame, not `{type(table).__name__}`"
        raise HybitError(message, hint='name each value: `{"y": values}`', kind="usage")
    return list(table.columns), table.__getitem__


def offer_frame_columns(
    source: str,
    headers: list[str],
    wanted: Collection[str],
    read_column: Callable[[int, Reading], DataValue],
    place: Place | None = None,
) -> Contents:
    """The contents of a table whose columns are typed already. `read_column` takes a position."""
    columns = match_headers(headers, wanted)

    def read(name: str, reading: Reading) -> DataValue:
        first, *others = columns[name]
        if others:
            message = f"columns {first + 1} and {others[0] + 1} of the data frame could both be `{name}`"
            raise HybitError(message, place, "rename one of them")
        if rival := rival_for(name, columns):
            message = f"column {quoted(headers[first])} could be `{name}` or `{rival}`"
            raise HybitError(message, place, "spell it as the model does")
        return read_column(first, reading)

    offers = {
        name: Offer(exact_name(headers[found[0]]) == name, functools.partial(read, name))
        for name, found in columns.items()
    }
    return Contents(source, "columns", headers, offers)


@contextmanager
def _reading_a_frame() -> Iterator[None]:
    """A lazy frame runs its owner's query, which may fail in any way."""
    try:
        yield
    except (HybitError, MemoryError):
        raise
    except Exception as error:
        raise HybitError(f"the data frame cannot be read: {error}", kind="usage") from None

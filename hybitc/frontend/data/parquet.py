"""Reads Parquet, through PyArrow."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from hybitc.diagnostics.errors import HybitError, Place
from hybitc.frontend.data.frames import offer_frame_columns
from hybitc.frontend.data.objects import to_data_value
from hybitc.frontend.data.offers import Contents, Reading, check_rows, check_unpacked_size
from hybitc.frontend.data.values import DataValue

_BATCH_ROWS = 4096  # a repeated value is stored once, so the size is known only as the rows are unpacked


def offer_parquet(content: bytes, file: str, wanted: Collection[str]) -> Contents:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        hint = "install it with `pip install pyarrow`, or install hybitc with its `parquet` extra"
        raise HybitError("reading Parquet needs PyArrow", Place(file), hint, "usage") from None

    @contextmanager
    def explained() -> Iterator[None]:
        try:
            yield
        except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
            raise HybitError(f"the Parquet file cannot be read: {error}", Place(file)) from None

    with explained():
        table = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        headers = table.schema_arrow.names
    unpacked = 0

    def read(position: int, reading: Reading) -> DataValue:
        nonlocal unpacked
        check_rows(table.metadata.num_rows, Place(file))
        values: list[Any] = []
        with explained():
            for batch in table.iter_batches(_BATCH_ROWS, columns=[headers[position]], use_threads=False):
                column = batch.column(headers[position])
                if pyarrow.types.is_dictionary(column.type):
                    column = column.dictionary_decode()
                unpacked += column.nbytes
                check_unpacked_size(unpacked, file)
                values += column.to_pylist()
        return to_data_value(values, reading, Place(file))

    return offer_frame_columns(file, headers, wanted, read, Place(file))

"""Tells a file's format by its content, since a pipe has no suffix, and hands it to that format's reader."""

from __future__ import annotations

import importlib
import io
import re
import zlib
from collections.abc import Collection

from hybitc.diagnostics import limits
from hybitc.diagnostics.decoding import check_size, decode
from hybitc.diagnostics.errors import HybitError, Place
from hybitc.frontend.data.offers import Contents, check_unpacked_size

_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2", rb"\xfd7zXZ\0": "lzma"}


def offer_file(content: bytes, file: str, wanted: Collection[str]) -> Contents:
    """Only the reader that is needed is imported."""
    check_size(len(content), limits.DATA_BYTES, file)
    content = _decompressed(content, file)
    if content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content:
        from hybitc.frontend.data.workbook import offer_workbook

        return offer_workbook(content, file, wanted)
    if re.match(rb"PAR1[\x00-\x1f]", content):
        from hybitc.frontend.data.parquet import offer_parquet

        return offer_parquet(content, file, wanted)
    if re.match(rb"RD[ABX][23]\n|X\n\0\0\0", content):
        raise HybitError(
            "this is a binary file of R", Place(file), "save the data with `write.csv` or `dump`"
        )
    decoded = decode(content, file)
    if not decoded.text or decoded.text.isspace():
        raise HybitError("the file is empty", Place(file))
    name = re.sub(r"\.(gz|bz2|xz)$", "", file.lower())
    if name.endswith((".json", ".jsonl", ".ndjson")) or re.match(r"\s*(\{|\[\s*[\[{])", decoded.text):
        from hybitc.frontend.data.json_data import offer_json

        return offer_json(decoded, file, wanted)
    if "<" in decoded.text or "=" in decoded.text:
        from hybitc.frontend.data.r_dump import is_r_dump, offer_r_dump

        if is_r_dump(decoded.text, name):
            return offer_r_dump(decoded, file, wanted)
    from hybitc.frontend.data.delimited import offer_delimited

    return offer_delimited(decoded, file, wanted)


def _decompressed(content: bytes, file: str) -> bytes:
    module = next((name for start, name in _COMPRESSIONS.items() if re.match(start, content)), None)
    if module is None:
        return content
    library = importlib.import_module(module)
    try:
        with library.open(io.BytesIO(content)) as stream:
            unpacked: bytes = stream.read(limits.DATA_BYTES + 1)
    except (OSError, EOFError, getattr(library, "LZMAError", zlib.error)):
        raise HybitError("the compressed file is damaged or cut short", Place(file)) from None
    check_unpacked_size(len(unpacked), file)
    return unpacked

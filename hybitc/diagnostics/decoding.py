"""Files to text, however they were saved. Models and data share this."""

from __future__ import annotations

import codecs
import os
import re
from typing import NamedTuple

from hybitc.diagnostics.errors import HybitError, Place

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "a zip archive, such as an Excel or Word file",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"\x1f\x8b": "a compressed file",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF file",
    b"{\\rtf": "a rich text file",
}
SAVE_AS_UTF8 = "save it as plain text in UTF-8 (in a spreadsheet, as `CSV UTF-8`)"


class Decoded(NamedTuple):
    """`guessed` is true where nothing marked the encoding and the text was read as Windows-1252."""

    text: str
    guessed: bool


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """The content of a file, or of a pipe, that holds at most `limit` bytes."""
    name = os.fspath(path)
    try:
        with open(path, "rb") as file:
            content = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise HybitError(f"cannot read the file: {reason.lower()}", Place(name), kind="usage") from None
    check_size(len(content), limit, name)
    return content


def check_size(size: int, limit: int, name: str) -> None:
    if size > limit:
        raise HybitError(f"the file is larger than the limit of {limit >> 20} MiB", Place(name), kind="limit")


def decode(content: bytes, name: str) -> Decoded:
    """The text of a file, with `\\n` for line ends."""
    for signature, description in _BINARY_FORMATS.items():
        if content.startswith(signature):
            raise HybitError(f"this is {description}, not plain text", Place(name), SAVE_AS_UTF8)
    encoding = _marked_encoding(content)
    try:
        text, guessed = content.decode(encoding or "UTF-8"), False
    except UnicodeDecodeError as error:
        if encoding:
            line = content[: error.start].decode(encoding, "replace").count("\n") + 1
            raise HybitError(f"the text is not valid {encoding}", Place(name, line), SAVE_AS_UTF8) from None
        text, guessed = _decode_code_page(content), True
    text = normalise_line_ends(text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise HybitError("this is not plain text: it holds a zero byte", Place(name, line), SAVE_AS_UTF8)
    return Decoded(text, guessed)


def looks_garbled(text: str) -> bool:
    """Whether text read as Windows-1252 was more likely written in a Cyrillic, Greek or Asian code page."""
    return re.search(r"\ufffd|[^\x00-\x7f]{4}|[\xc0-\xff]{3}", text) is not None


def normalise_line_ends(text: str) -> str:
    """`text` with `\\n` for line ends, less a byte-order mark and the end-of-file mark of DOS."""
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if "\r" not in text:
        return text
    # Python's csv module, used carelessly on Windows, ends each line with two returns and a line feed.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of ASCII in UTF-16, give away."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 8 and 8 * min(even, odd) < max(even, odd):
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None


def _decode_code_page(content: bytes) -> str:
    """Windows-1252, but for lines that are mostly UTF-8, as in a file that two programs wrote to."""
    characters = bytes(range(128, 256)).decode("cp1252", "replace")
    strays = dict(zip(range(0xDC80, 0xDD00), characters, strict=True))
    lines = []
    for line in content.splitlines(keepends=True):
        valid = line.decode("UTF-8", "ignore")
        stray_bytes = len(line) - len(valid.encode())
        wide_characters = len(valid) - len(valid.encode("ascii", "ignore"))
        if stray_bytes < wide_characters:
            lines.append(line.decode("UTF-8", "surrogateescape").translate(strays))
        else:
            lines.append(line.decode("cp1252", "replace"))
    return "".join(lines)

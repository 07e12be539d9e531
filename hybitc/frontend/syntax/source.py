"""A model's text, as the lexer wants it, whichever editor or word processor it came from."""

from __future__ import annotations

import os
import re
import unicodedata

from hybitc.diagnostics import limits
from hybitc.diagnostics.decoding import (
    SAVE_AS_UTF8,
    check_size,
    decode,
    looks_garbled,
    normalise_line_ends,
    read_bytes,
)
from hybitc.diagnostics.errors import HybitError, Place, Source

_PLAIN_FORMS = {
    **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\uff0d", "-"),  # hyphens, dashes and minus signs
    **dict.fromkeys("\u2018\u2019\u201a", "'"),
    **dict.fromkeys("\u201c\u201d\u201e", '"'),
    **dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*"),
    **dict.fromkeys("\u223c\u02dc", "~"),
    **dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060\ufeff", ""),  # invisible
    "\u2264": "<=",
    "\u2265": ">=",
    "\u2260": "!=",
    "\u00b5": "\u03bc",  # the micro sign and mu look alike
}
_PIECE = r"""(?x)
    \#[^\n]* | "(?:[^"\\\n]|\\.)*+" (?# comments and labels stay as they are)
    | ["\u201c\u201d\u201e] (?P<label>[^"\u201c\u201d\u201e\\\n]*+) ["\u201c\u201d]
    | (?P<character>[^\x00-\x7f])
    | ".* (?# an unclosed label)
"""


def read_source(path: str | os.PathLike[str]) -> Source:
    name = os.fspath(path)
    return source_from_bytes(read_bytes(path, limits.SOURCE_BYTES), name)


def source_from_bytes(content: bytes, name: str) -> Source:
    text, guessed = decode(content, name)
    if guessed:
        for number, line in enumerate(text.split("\n"), 1):
            if looks_garbled(line.partition("#")[0]):  # a garbled comment does no harm
                message = "this line is in an encoding that the file does not state"
                raise HybitError(message, Place(name, number), SAVE_AS_UTF8)
    return source_from_text(text, name)


def source_from_text(text: str, name: str) -> Source:
    check_size(len(text), limits.SOURCE_BYTES, name)
    text = normalise_line_ends(text)
    if not text.isascii():
        text = re.sub("[\x85\u2028\u2029]", "\n", text)
        text = unicodedata.normalize("NFC", re.sub(_PIECE, _plain_form, text))
    return Source(name, text)


def _plain_form(piece: re.Match[str]) -> str:
    if piece["label"] is not None:
        return f'"{piece["label"]}"'
    if character := piece["character"]:
        return " " if character.isspace() else _PLAIN_FORMS.get(character, character)
    return piece[0]

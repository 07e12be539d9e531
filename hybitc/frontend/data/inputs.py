"""Gathers a model's inputs from files, `--set` and Python values."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from hybitc.diagnostics import limits
from hybitc.diagnostics.decoding import check_size, decode, read_bytes
from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError, Place, Source
from hybitc.diagnostics.hints import did_you_mean
from hybitc.frontend.data.columns import BOOLEANS, INFINITIES, MISSING
from hybitc.frontend.data.delimited import offer_columns
from hybitc.frontend.data.json_data import offer_members, parse_json
from hybitc.frontend.data.names import Offer, exact_name, match_headers
from hybitc.frontend.data.numerals import read_numeral
from hybitc.frontend.data.objects import to_data_value
from hybitc.frontend.data.values import DataValue, Missing
from hybitc.frontend.syntax import ast


class Piped(NamedTuple):
    """A file that another process has read, such as standard input."""

    name: str
    content: bytes


def read_inputs(
    program: ast.Program,
    files: Sequence[str | os.PathLike[str] | Piped] = (),
    tables: Sequence[Any] = (),
    assignments: Sequence[str] = (),
) -> tuple[dict[str, DataValue], list[str]]:
    """The value of each input that is given one, and the warnings."""
    declared = [each.name.name for each in program.statements if isinstance(each, ast.Data)]
    values: dict[str, object] = {}
    unused: list[str] = []
    for table in tables:
        values.update(found := from_table(table, declared))
        if not found and (not isinstance(table, dict) or table):
            unused.append("the given data")
    values.update(map(parse_setting, assignments))
    data = gather(declared, files, values, unused)
    return data, [f"nothing in {each} is used: it has no name that the model declares." for each in unused]


def gather(
    declared: Collection[str],
    files: Sequence[str | os.PathLike[str] | Piped],
    values: Mapping[str, object],
    unused: list[str] | None = None,
) -> dict[str, DataValue]:
    """The value of each declared name that has one. `values` wins over `files`.

    The files that have no declared name are added to `unused`.
    """
    given = {}
    for key, value in values.items():
        name = exact_name(str(key))
        if name not in declared:
            hint = did_you_mean(name, declared) or f"declare it in the model: {quoted(f'data {name}')}"
            raise HybitError(f"a value is given for {quoted(name)}, which is not declared as data", hint=hint)
        given[name] = to_data_value(value, name)

    offers: dict[str, list[tuple[str, Offer]]] = {}
    for path in files:
        file, content = (
            path if isinstance(path, Piped) else (os.fspath(path), read_bytes(path, limits.DATA_BYTES))
        )
        check_size(len(content), limits.DATA_BYTES, file)
        offered = offer_file(content, file, declared)
        if not offered and unused is not None:
            unused.append(file)
        for name, offer in offered.items():
            offers.setdefault(name, []).append((file, offer))
    return given | {name: _choose(name, offers[name]).read() for name in offers if name not in given}


def offer_file(content: bytes, file: str, declared: Collection[str]) -> dict[str, Offer]:
    """What a file has for the declared names. Its content tells its format, since a pipe has no suffix."""
    decoded = decode(content, file)
    if not decoded.text.strip():
        raise HybitError("the file is empty", Place(file))
    is_json = file.lower().endswith(".json") or re.match(r"\s*(\{|\[\s*[\[{])", decoded.text)
    return (offer_members if is_json else offer_columns)(decoded, file, declared)


def _choose(name: str, offers: list[tuple[str, Offer]]) -> Offer:
    (first_file, offer), *rivals = [each for each in offers if each[1].exact] or offers
    if rivals:
        message = f"`{name}` is given both here and in {first_file}"
        raise HybitError(message, Place(rivals[0][0]), "remove or rename one of them")
    return offer


def from_table(data: Any, declared: Collection[str]) -> dict[str, object]:
    """The declared members of a dict, or columns of a frame. A frame's headers match as a file's do."""
    if isinstance(data, Mapping):
        return {name: data[key] for key in data if (name := exact_name(str(key))) in declared}
    keys = getattr(data, "columns", None)
    if keys is None:
        message = f"data must be a dict or a data frame, not `{type(data).__name__}`"
        raise HybitError(message, hint='name each value: `{"y": values}`', kind="usage")
    keys = list(keys)
    names: dict[int, str] = {}
    for name, (first, *others) in match_headers([str(key) for key in keys], declared).items():
        if others:
            message = f"columns {first + 1} and {others[0] + 1} of the data frame could both be `{name}`"
            raise HybitError(message, hint="rename one of them")
        if first in names:
            message = f"column {quoted(str(keys[first]))} could be `{names[first]}` or `{name}`"
            raise HybitError(message, hint="spell it as the model does")
        names[first] = name
    return {name: data[keys[position]] for position, name in names.items()}


def parse_setting(setting: str) -> tuple[str, DataValue]:
    """The name and the value in `n=50`, `fair=true`, `sky=rain` or `y=[1, 2.5]`."""
    key, _, text = setting.partition("=")
    name, text = exact_name(key), text.strip()
    if not name.isidentifier() or not text:
        message = f"`--set` takes NAME=VALUE, not {quoted(setting)}"
        raise HybitError(message, hint="for example, `--set n=50`", kind="usage")
    if text in MISSING:
        return name, Missing(f"--set {name}")
    try:
        return name, to_data_value(_setting_value(name, text), name)
    except HybitError as error:
        error.kind = "usage" if error.kind == "model" else error.kind
        raise


def _setting_value(name: str, text: str) -> object:
    if text[0] in '[{"':
        return parse_json(Source(f"--set {name}", text))
    if len(text) > 1 and text[0] == text[-1] == "'":  # the shell of Windows leaves these in
        return text[1:-1]
    if text.lower() in INFINITIES:
        return float(text)
    numeral = re.sub(r"(?<=[0-9])_(?=[0-9])", "", text)
    if "," not in numeral and (number := read_numeral(numeral, ".")) is not None:
        return number
    if re.fullmatch(r"[-+.]*[0-9][-+0-9.,/ ]*", text) and re.search("[,/ ]", text):
        hint = "write a number as `1.5`, a list as `[1, 5]`, and a label in double quotes"
        raise HybitError(f"the value {quoted(text)} of `{name}` is ambiguous", hint=hint)
    return BOOLEANS.get(text.lower(), text)

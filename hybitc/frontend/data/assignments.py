"""Reads the values of `--set`."""

from __future__ import annotations

import re
from collections.abc import Collection

from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError, Source
from hybitc.frontend.data.columns import BOOLEANS, INFINITIES, MISSING
from hybitc.frontend.data.json_data import parse_json
from hybitc.frontend.data.names import exact_name
from hybitc.frontend.data.numerals import read_numeral
from hybitc.frontend.data.objects import to_data_value
from hybitc.frontend.data.offers import Reading
from hybitc.frontend.data.values import DataValue, Missing


def parse_setting(setting: str, label_names: Collection[str] = ()) -> tuple[str, DataValue]:
    """The name and the value in `n=50`, `fair=true`, `sky=rain` or `y=[1, 2.5]`."""
    key, _, text = setting.partition("=")
    name, text = exact_name(key), text.strip()
    if not name.isidentifier() or not text:
        message = f"`--set` takes NAME=VALUE, not {quoted(setting)}"
        raise HybitError(message, hint="for example, `--set n=50`", kind="usage")
    reading = Reading(name, as_labels=name in label_names)
    if text in MISSING and not reading.as_labels:
        return name, Missing(f"--set {name}")
    try:
        return name, to_data_value(_setting_value(text, reading), reading)
    except HybitError as error:
        error.kind = "usage" if error.kind == "model" else error.kind
        raise


def _setting_value(text: str, reading: Reading) -> object:
    name = reading.name
    if text[0] in '[{"':
        return parse_json(Source(f"--set {name}", text), as_typed=reading.as_labels)
    if len(text) > 1 and text[0] == text[-1] == "'":  # the shell of Windows leaves these in
        return text[1:-1]
    if reading.as_labels:
        return text
    if text.lower() in INFINITIES:
        return float(text)
    numeral = re.sub(r"(?<=[0-9])_(?=[0-9])", "", text)
    if "," not in numeral and (number := read_numeral(numeral, ".")) is not None:
        return number
    if re.fullmatch(r"[-+.]*[0-9][-+0-9.,/ ]*", text) and re.search("[,/ ]", text):
        hint = "write a number as `1.5`, a list as `[1, 5]`, and a label in double quotes"
        raise HybitError(f"the value {quoted(text)} of `{name}` is ambiguous", hint=hint)
    return BOOLEANS.get(text.lower(), text)

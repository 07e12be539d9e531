"""Reads inputs for a model that only declares them."""

from pathlib import Path

import pytest

from hybitc.diagnostics.errors import HybitError, Source
from hybitc.frontend.data.inputs import read_inputs
from hybitc.frontend.syntax.parser import parse


def inputs(declarations, files=(), tables=(), assignments=()):
    """The values and the warnings. Each declaration is what follows `data`."""
    text = "".join(f"data {each}\n" for each in declarations) + "return 1"
    values, warnings = read_inputs(parse(Source("m.hyb", text)), files, tables, assignments)
    return values, list(map(str, warnings))


def saved(content, file="d.csv"):
    Path(file).write_bytes(content if isinstance(content, bytes) else content.encode())
    return file


def read(content, names=("x", "y"), file="d.csv", **values):
    """The values of those of `names` that have one."""
    return inputs([f"{name} = 0" for name in names], [saved(content, file)], [values])[0]


def same(actual, expected):
    """Equal, and of equal types: 1, 1.0 and True differ."""
    return repr(sorted(actual.items())) == repr(sorted(expected.items()))


def message_of(function, *arguments, **named):
    with pytest.raises(HybitError) as caught:
        function(*arguments, **named)
    return str(caught.value)

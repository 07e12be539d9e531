"""Gathers a model's inputs from files, Python values and `--set`."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import Any

from hybitc.diagnostics import limits
from hybitc.diagnostics.decoding import read_bytes
from hybitc.diagnostics.display import printable, quoted
from hybitc.diagnostics.errors import HybitError, Place
from hybitc.diagnostics.hints import did_you_mean
from hybitc.diagnostics.warnings import LocatedWarning, warning
from hybitc.frontend.data.assignments import parse_setting
from hybitc.frontend.data.files import offer_file
from hybitc.frontend.data.frames import offer_table
from hybitc.frontend.data.names import exact_name, match_headers, near_match, nearest
from hybitc.frontend.data.offers import Contents, Reading
from hybitc.frontend.data.values import DataValue, Missing, Piped
from hybitc.frontend.syntax import ast

_MOST_LISTED = 20  # of a source's names, in a message


def read_inputs(
    program: ast.Program,
    files: Sequence[str | os.PathLike[str] | Piped] = (),
    tables: Sequence[Any] = (),
    assignments: Sequence[str] = (),
) -> tuple[dict[str, DataValue], list[str | LocatedWarning]]:
    """The value of each input that is given one, and the warnings.

    `assignments` win over `tables`, which are dicts or frames. Later tables win, and files come last.
    """
    declared = {each.name.name: each for each in program.statements if isinstance(each, ast.Data)}
    values = _assigned(assignments, declared)
    wanted = dict.fromkeys(map(_column, declared.values()))
    from_tables = [offer_table(_by_column(table, declared.values()), wanted) for table in tables]
    from_files = [offer_file(*_content(file), wanted) for file in files]
    sources = from_tables + from_files
    warnings: list[str | LocatedWarning] = [
        f"nothing in {each.source} is used: it has no name that the model declares."
        for each in sources
        if not each.offers and (each.names or each not in from_tables)
    ]
    absent = []
    for name, declaration in declared.items():
        if name in values:
            continue
        if source := _choose(_column(declaration), from_tables, from_files):
            values[name] = _read(declaration, source, warnings)
        elif any(each.names for each in sources):
            absent.append(declaration)
    for declaration in absent:
        warnings += _report_absence(declaration, sources, wanted)
    return values, warnings


def _column(declaration: ast.Data) -> str:
    return declaration.name.name if declaration.column is None else exact_name(declaration.column)


def _content(file: str | os.PathLike[str] | Piped) -> tuple[bytes, str]:
    if isinstance(file, Piped):
        return file.content, file.name
    return read_bytes(file, limits.DATA_BYTES), os.fspath(file)


def _by_column(table: Any, declarations: Collection[ast.Data]) -> Any:
    """A dict may give an input under its own name, as `--set` does, in place of its column's."""
    if not isinstance(table, Mapping):
        return table
    members = {exact_name(str(key)): value for key, value in table.items()}
    return {
        _column(each): members[each.name.name] for each in declarations if each.name.name in members
    } | members


def _assigned(assignments: Sequence[str], declared: Mapping[str, ast.Data]) -> dict[str, DataValue]:
    labels = [name for name in declared if declared[name].is_label]
    values = dict(parse_setting(assignment, labels) for assignment in assignments)
    for name in values:
        if name not in declared:
            hint = did_you_mean(name, declared) or f"declare it in the model: {quoted(f'data {name}')}"
            raise HybitError(f"a value is given for {quoted(name)}, which is not declared as data", hint=hint)
    return values


def _choose(column: str, tables: list[Contents], files: list[Contents]) -> Contents | None:
    for table in reversed(tables):
        if column in table.offers:
            return table
    having = [file for file in files if column in file.offers]
    having = [file for file in having if file.offers[column].exact] or having
    if len(having) > 1:
        message = f"{quoted(column)} is given both here and in {having[0].source}"
        raise HybitError(message, Place(having[1].source), "remove or rename one of them")
    return having[0] if having else None


def _read(declaration: ast.Data, source: Contents, warnings: list[str | LocatedWarning]) -> DataValue:
    name, span = declaration.name

    def warn(message: str, hint: str) -> None:
        warnings.append(warning(message, span, hint))

    value = source.offers[_column(declaration)].read(Reading(name, declaration.is_label, warn))
    if isinstance(value, list) and not _has_value(value):
        what = "is empty" if not value else "has only missing values"
        warn(
            f"`{name}` {what} in {source.source}",
            "nothing is learnt from it; check that the data are all there",
        )
    return value


def _has_value(items: list[DataValue]) -> bool:
    return any(
        _has_value(item) if isinstance(item, list) else not isinstance(item, Missing) for item in items
    )


def _report_absence(
    declaration: ast.Data, sources: list[Contents], wanted: Collection[str]
) -> list[LocatedWarning]:
    """Raises if the input has no default. Otherwise warns if some source has a near match."""
    name, span = declaration.name
    column = _column(declaration)
    spare: dict[str, str] = {}
    for each in sources:
        matches = match_headers(each.names, wanted)
        taken = set(chain.from_iterable(matches.get(key, ()) for key in each.offers))
        spare |= {header: each.source for at, header in enumerate(each.names) if header and at not in taken}
    if declaration.default is not None:
        if (header := near_match(column, list(spare))) is None:
            return []
        message = f"`{name}` takes its default, though {spare[header]} has {quoted(header)}"
        return [warning(message, span, f"to read that, write {_declaration_from(declaration, header)}")]
    what = "" if declaration.column is None else f", which comes from {quoted(column)}"
    lines = [f"no value is given for the data `{name}`{what}", *map(_listing, sources)]
    hint = f'name its column, as in `data {name} from "..."`, or write a default: `data {name} = ...`'
    if (header := nearest(column, list(spare))) is not None:
        hint = f"did you mean {quoted(header)}? Then write {_declaration_from(declaration, header)}"
    raise HybitError("\n".join(lines), span, hint)


def _declaration_from(declaration: ast.Data, header: str) -> str:
    kind = ": label" if declaration.is_label else ""
    return f"`data {declaration.name.name}{kind} from {printable(json.dumps(header, ensure_ascii=False))}`"


def _listing(source: Contents) -> str:
    names = [name for name in source.names if name]
    if not names:
        return f"  {source.source} has no {source.noun}"
    more = f", and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return f"  {source.source} has the {source.noun} {', '.join(map(quoted, names[:_MOST_LISTED]))}{more}"

"""The LALR tables that Lark generates from the grammar, cached as plain data.

Importing Lark and loading its own cache costs more than solving a small model, and that cache is a pickle.
So Lark runs only when the grammar is new to this user, and later runs read JSON.
"""

from __future__ import annotations

import contextlib
import functools
import json
import os
import sys
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from hybitc.diagnostics.resources import resource_path

_FORMAT = 2  # part of the cache's key: raise it when `Tables` or `Rule` changes
END_OF_FILE = "$END"


class Rule(NamedTuple):
    symbol: str
    size: int
    builder: str | None  # the method that makes its node; None hands the children on as they are
    kept: list[int]  # the positions that are not punctuation
    spliced: list[int]  # those of them that hold a list of children, such as a repetition


class Tables(NamedTuple):
    """`actions[state][symbol]` is the state to shift to, or `~n` to reduce by `rules[n]`.

    A keyword or an operator is its own symbol; `patterns` has the regular expression of any other terminal.
    """

    actions: list[dict[str, int]]
    rules: list[Rule]
    start_state: int
    end_state: int
    literals: list[str]
    patterns: dict[str, str]


@functools.cache
def load_tables() -> Tables:
    grammar = resource_path("grammar", "hyb.lark").read_text(encoding="utf-8")
    return cached_tables(grammar, _cache_folder())


def cached_tables(grammar: str, folder: Path | None) -> Tables:
    """The tables of `grammar`. A cache that is absent, damaged or read-only costs time and nothing else."""
    if folder is None:
        return generate_tables(grammar)
    key = zlib.crc32(grammar.encode(), _FORMAT)
    path = folder / f"parser-{key:08x}.json"
    with contextlib.suppress(OSError, ValueError):
        checksum, payload = path.read_bytes().split(b"\n", 1)
        if int(checksum) == zlib.crc32(payload, key):
            tables = Tables(*json.loads(payload))
            return tables._replace(rules=[Rule(*rule) for rule in tables.rules])
    tables = generate_tables(grammar)
    payload = json.dumps(tables, separators=(",", ":")).encode()
    with contextlib.suppress(OSError):
        _write_atomically(path, b"%d\n%b" % (zlib.crc32(payload, key), payload))
    return tables


def generate_tables(grammar: str) -> Tables:
    from lark import Lark
    from lark.parsers.lalr_analysis import Shift

    lark = Lark(grammar, parser="lalr", lexer="basic", maybe_placeholders=False)
    automaton: Any = lark.parse_interactive("").parser_state.parse_conf
    literals = {each.name: each.pattern.value for each in lark.terminals if each.pattern.type == "str"}
    patterns = {each.name: each.pattern.to_regexp() for each in lark.terminals if each.name not in literals}
    numbers = {rule: number for number, rule in enumerate(lark.rules)}

    def symbol(name: str) -> str:
        # Rules go in angle brackets, since one may share its name with a keyword.
        return literals.get(name, str(name)) if name.isupper() else f"<{name}>"

    actions = [
        {
            symbol(name): argument if action is Shift else ~numbers[argument]
            for name, (action, argument) in automaton.states[state].items()
        }
        for state in range(len(automaton.states))
    ]
    rules = [_shape(rule, symbol(rule.origin.name)) for rule in lark.rules]
    return Tables(actions, rules, automaton.start_state, automaton.end_state, [*literals.values()], patterns)


def _shape(rule: Any, symbol: str) -> Rule:
    """Lark's tree construction: punctuation goes, and `_rule` and a one-child `?rule` are inlined."""
    parts = rule.expansion
    kept = [
        position
        for position, part in enumerate(parts)
        if rule.options.keep_all_tokens or not (part.is_term and part.filter_out)
    ]
    spliced = [each for each in kept if not parts[each].is_term and parts[each].name.startswith("_")]
    inlined = rule.origin.name.startswith("_") or (rule.options.expand1 and len(parts) == 1)
    builder = rule.alias or (None if inlined else rule.origin.name)
    return Rule(symbol, len(parts), builder and str(builder), kept, spliced)


def _cache_folder() -> Path | None:
    usual = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA", "")}
    for root in (os.environ.get("XDG_CACHE_HOME", ""), usual.get(sys.platform, "~/.cache")):
        if os.path.isabs(expanded := os.path.expanduser(root)):
            return Path(expanded, "hybitc")
    return None


def _write_atomically(path: Path, content: bytes) -> None:
    import tempfile

    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, temporary = tempfile.mkstemp(dir=path.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)

"""Runs Lark's LALR tables over the tokens, and builds the tree as it goes. Nothing here recurses."""

from __future__ import annotations

from typing import Any

from hybitc.diagnostics import limits
from hybitc.diagnostics.errors import HybitError, Source, Span
from hybitc.frontend.syntax import ast
from hybitc.frontend.syntax.builder import Builder
from hybitc.frontend.syntax.lexer import Token, tokenize
from hybitc.frontend.syntax.messages import explain_unexpected
from hybitc.frontend.syntax.tables import Rule, Tables, load_tables

# An entry of the parser's stack: a token, a node or a list of children; its start and end; its depth.
_Entry = tuple[Any, int, int, int]


def parse(source: Source) -> ast.Program:
    tables = load_tables()
    actions, rules = tables.actions, tables.rules
    hands_on = [rule.builder is None and not rule.symbol.startswith("<_") for rule in rules]
    builder = Builder(source)
    tokens = tokenize(source)
    states = [tables.start_state]
    stack: list[_Entry] = []
    for token in tokens:
        kind = token.kind
        while (action := actions[states[-1]].get(kind)) is not None and action < 0:
            rule = rules[~action]
            if hands_on[~action]:  # the commonest step by far: an operand moves up one level
                states[-1] = actions[states[-2]][rule.symbol]
                continue
            base = len(stack) - rule.size
            stack[base:] = [_reduce(rule, stack[base:], builder, source)]
            states[base + 1 :] = [actions[states[base]][rule.symbol]]
            if states[-1] == tables.end_state:
                return ast.Program(stack[0][0], source)
        if action is None:
            break
        states.append(action)
        stack.append((token, token.start, token.end, 0))
    position = tokens.index(token)
    raise explain_unexpected(source, tokens, position, _expected(tables, tokens[:position]))


def _reduce(rule: Rule, parts: list[_Entry], builder: Builder, source: Source) -> _Entry:
    children: list[Any] = []
    depth = 0
    for position in rule.kept:
        value, _, _, part_depth = parts[position]
        if part_depth > depth:
            depth = part_depth
        if position not in rule.spliced:
            children.append(value)
        elif children:
            children += value
        else:
            children = value  # a repetition grows in place, so that a long one takes linear time
    start, end = (parts[0][1], parts[-1][2]) if parts else (0, 0)
    if rule.builder is None:
        return children, start, end, depth
    span = Span(source, start, end)
    node = getattr(builder, rule.builder)(children, span)
    if type(node) is not tuple:  # plain tuples are blocks and arguments, which are no level of their own
        depth += 1
    if depth > limits.NESTING:
        message = f"this is nested more deeply than the limit of {limits.NESTING} levels"
        raise HybitError(message, span, "give names to some of the inner parts", "limit")
    return node, start, end, depth


def _expected(tables: Tables, accepted: list[Token]) -> set[str]:
    """The kinds of token that could follow `accepted`.

    An LALR parser may reduce on a token that it then rejects, so this runs again up to the last shift.
    """
    states = [tables.start_state]
    for token in accepted:
        _advance(tables, states, token.kind)
    kinds = tables.actions[states[-1]].keys() - {rule.symbol for rule in tables.rules}
    return {kind for kind in kinds if _advance(tables, states.copy(), kind)}


def _advance(tables: Tables, states: list[int], kind: str) -> bool:
    while (action := tables.actions[states[-1]].get(kind)) is not None and action < 0:
        rule = tables.rules[~action]
        del states[len(states) - rule.size :]
        states.append(tables.actions[states[-1]][rule.symbol])
    if action is not None:
        states.append(action)
    return action is not None

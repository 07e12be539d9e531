"""Independent draws of the queries from their joint posterior."""

from __future__ import annotations

from typing import Any

import numpy as np

from hybitc.core.terms import Word
from hybitc.count.protocol import Count
from hybitc.diagnostics.errors import HybitError
from hybitc.graph.arrays import as_floats
from hybitc.graph.evaluate import evaluate_op
from hybitc.graph.model import Query
from hybitc.graph.nodes import Array, Node
from hybitc.lower.lowering import Listed, Lowered, Wide
from hybitc.lower.values import Points, Value, can_be_exact, continuous_leaves, evaluate, union

_MOST_RETRIES = 200


def ask_for_sampling(lowered: Lowered) -> None:
    """Adds the outputs that tell on which side of each comparison a draw has fallen."""
    for form, test in _binding(lowered):
        for word in (*form.support, *test.support):
            lowered.program.ask((word,))


def draw_queries(
    queries: list[Query],
    lowered: Lowered,
    count: Count,
    labels: list[str],
    draws: int,
    seed: int,
    jitter: bool,
) -> dict[str, Array]:
    """One column for each query, and for each part of a joint one. `jitter` spreads values through cells."""
    generator = np.random.default_rng(seed)
    spare = draws // 16 + 16 if jitter else 0
    words = count.sample(draws + spare, generator)
    fractions, stuck = _fractions(lowered, words, draws + spare, generator) if jitter else ({}, [])
    # A cell's corner may hold less than its share, so that no point is found in it. Spare draws step in.
    kept = np.argsort(np.isin(np.arange(draws + spare), stuck), kind="stable")[:draws]
    words, fractions = ({word: array[kept] for word, array in found.items()} for found in (words, fractions))
    drawn = []
    for parts in lowered.queries:
        arrays: list[Any] = []
        for part in parts:
            holds, values = _part(part, words, fractions)
            arrays = [np.where(holds, new, old) for new, old in zip(values, arrays or values, strict=True)]
        drawn.append(arrays)
    return named_columns(queries, drawn, labels, draws)


def named_columns(
    queries: list[Query], drawn: list[list[Array]], labels: list[str], draws: int
) -> dict[str, Array]:
    """`drawn` has, for each query, the values of each of its nodes."""
    columns: dict[str, Array] = {}
    for query, arrays in zip(queries, drawn, strict=True):
        names = [f"{query.name}[{k}]" for k in range(len(arrays))] if query.joint else [query.name]
        for name, node, array in zip(names, query.nodes, arrays, strict=True):
            if name in columns:
                hint = "a `joint` has a column for each part; give one of the queries another name"
                raise HybitError(f"two columns of the draws would be named `{name}`", query.span, hint)
            columns[name] = _typed(node, np.broadcast_to(array, draws).copy(), labels)
    return columns


def _jittered(lowered: Lowered) -> dict[Word, Value]:
    listed = (part for parts in lowered.queries for part in parts if isinstance(part, Listed))
    return continuous_leaves([value for part in listed for value in part.values])


def _binding(lowered: Lowered) -> list[tuple[Value, Value]]:
    """The comparisons that cut the cells of a word that some query varies with."""
    jittered = _jittered(lowered).keys()
    pairs = lowered.comparisons
    return [
        (form, test) for form, test in pairs if not form.wide and jittered & continuous_leaves([form]).keys()
    ]


def _fractions(
    lowered: Lowered, words: dict[Word, Any], draws: int, generator: np.random.Generator
) -> tuple[dict[Word, Any], Any]:
    """Where in its cell each value lies, and the draws that stay on the wrong side of some comparison."""
    binding = _binding(lowered)
    moved = _jittered(lowered) | continuous_leaves([form for form, _ in binding])
    fractions = {word: generator.random(draws) for word in moved}
    pending = np.arange(draws)
    for _ in range(_MOST_RETRIES):
        wrong = np.zeros(len(pending), dtype=bool)
        for form, test in binding:
            scope = union((form, test))
            places = {word: fractions[word][pending] for word in scope if word in fractions}
            x, said = evaluate((form, test), Points(scope, [words[word][pending] for word in scope], places))
            level = evaluate_op(test.node.args[1], ())
            wrong |= evaluate_op(test.node, (x, level)) != said
        pending = pending[wrong]
        if not len(pending):
            break
        for fraction in fractions.values():
            fraction[pending] = generator.random(len(pending))
    return fractions, pending


def _part(part: Listed | Wide, words: dict[Word, Any], fractions: dict[Word, Any]) -> tuple[Any, list[Array]]:
    if isinstance(part, Wide):
        index = words[part.word]
        return index >= part.guarded, [part.offset + part.step * index.astype(object)]
    window = Points(part.scope, [words[word] for word in part.scope], fractions)
    values = [evaluate([value], window, can_be_exact([value]))[0] for value in part.values]
    return evaluate([part.guard], window)[0], values


def _typed(node: Node, array: Array, labels: list[str]) -> Array:
    if node.type == "label":
        return np.array(labels)[array.astype(np.intp)]
    if node.type == "real":
        return as_floats(array)
    if node.type == "bool":
        return array.astype(bool)
    if array.dtype != object:
        return array.astype(np.int64)
    return np.array([int(value) for value in array.tolist()])

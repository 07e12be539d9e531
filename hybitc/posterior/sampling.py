"""Independent draws of the queries from their joint posterior."""

from __future__ import annotations

from typing import Any

import numpy as np

from hybitc.core.terms import Word
from hybitc.count.protocol import Count
from hybitc.graph.evaluate import Array, as_floats
from hybitc.graph.nodes import Node, Query
from hybitc.lower.lowering import Listed, Lowered, Wide
from hybitc.lower.values import Points, can_be_exact, continuous_leaves, evaluate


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
    words = count.sample(draws, generator)
    fractions: dict[Word, Any] = {}
    columns = {}
    for query, parts in zip(queries, lowered.queries, strict=True):
        arrays: list[Any] = []
        for part in parts:
            if isinstance(part, Listed) and jitter:
                for word in continuous_leaves(part.values):
                    if word not in fractions:
                        fractions[word] = generator.random(draws)
            holds, values = _part(part, words, fractions)
            arrays = [np.where(holds, new, old) for new, old in zip(values, arrays or values, strict=True)]
        names = [f"{query.name}[{k}]" for k in range(len(arrays))] if query.joint else [query.name]
        for name, node, array in zip(names, query.nodes, arrays, strict=True):
            columns[name] = _typed(node, np.broadcast_to(array, draws).copy(), labels)
    return columns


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

"""Reads a plate's data as arrays, and makes plates from some of its rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import evaluate_op
from hybitc.graph.model import Factor
from hybitc.graph.nodes import Array, Node
from hybitc.graph.walk import ancestors
from hybitc.rewrite.plates import counts_of, plate_of
from hybitc.rewrite.weighted import Weighted

_SAMPLED_ROWS = 4096  # if these all differ, merging equal rows is not worth sorting them all


class Columns:
    """The nodes of one plate under some roots. `values` holds those that its data alone decide."""

    def __init__(self, graph: Graph, row: Node, roots: Iterable[Node]) -> None:
        self.graph, self.row = graph, row
        self.counts = counts_of(row)
        roots = list(roots)
        self.values: dict[Node, Array] = {row: np.arange(len(self.counts))}
        self.random: list[Node] = []
        for node in ancestors(roots, within=lambda node: row in node.rows):
            if node.is_draw or any(not (a.is_const or a in self.values) for a in node.args):
                self.random.append(node)
            elif node is not row:
                arrays = [evaluate_op(a, ()) if a.is_const else self.values[a] for a in node.args]
                self.values[node] = evaluate_op(node, arrays)
        read = [*roots, *(argument for node in self.random for argument in node.args)]
        self.read = [node for node in dict.fromkeys(read) if node in self.values]

    def on_rows(self, places: Array, counts: Array) -> tuple[Node, dict[Node, Node]]:
        """A new plate of those rows, and what each node is in it. A column that is constant there folds."""
        graph = self.graph
        row = graph.row(counts)
        new = {node: graph.table(self.values[node][places], node.type, [row]) for node in self.read}
        for node in self.random:
            if node.is_draw:
                new[node] = graph.draw(node.draw.changed(row=row), [new.get(a, a) for a in node.args])
            else:
                new[node] = graph.restated(node, new)
        return row, new

    def kinds(self, nodes: list[Node], rows: slice = slice(None)) -> tuple[Array, Array]:
        """The first row of each kind that those columns tell apart, and the kind of every row."""
        key = np.zeros(len(self.counts[rows]), np.int64)
        first = key[:1]
        for node in nodes:
            distinct, codes = np.unique(self.values[node][rows], return_inverse=True)
            _, first, key = np.unique(key * len(distinct) + codes, return_index=True, return_inverse=True)
        return first, key


def plates_of(model: Weighted) -> Iterable[tuple[Columns, list[Factor]]]:
    """Each plate with its factors, which are taken out of the model for the caller to put back."""
    plates: dict[Node | None, list[Factor]] = defaultdict(list)
    for factor in model.factors:
        plates[plate_of(*factor[:2])].append(factor)
    model.factors = plates.pop(None, [])
    for row, factors in plates.items():
        assert row is not None
        roots = [node for factor in factors for node in factor[:2]]
        yield Columns(model.graph, row, roots), factors


def _restated(columns: Columns, factors: list[Factor], places: Array, counts: Array) -> list[Factor]:
    graph = columns.graph
    _, new = columns.on_rows(places, counts)
    restated = []
    for factor in factors:
        guard, weight = (new.get(node, node) for node in factor[:2])
        if not (guard.rows or weight.rows):
            weight = graph.op(ops.MUL, graph.const(int(counts.sum())), weight)
        if guard is not graph.false:
            restated.append(Factor(guard, weight, factor.span))
    return restated


def merge_equal_rows(model: Weighted) -> None:
    checked = {row for check in model.checks for row in check.fault.rows}
    for columns, factors in plates_of(model):
        size = min(len(columns.counts), _SAMPLED_ROWS)
        # A check shares the plate's own draws, which would be made anew.
        is_shared = columns.row in checked and any(node.is_draw for node in columns.random)
        if not is_shared and len(columns.kinds(columns.read, slice(size))[0]) < size:
            first, kinds = columns.kinds(columns.read)
            factors = _restated(columns, factors, first, np.bincount(kinds, columns.counts))
        model.factors += factors


def split_plates(model: Weighted, fewest_options: int, every_chooser: bool) -> None:
    """Splits a plate where its data choose among random values, as in `level[site]`, so that each part ties
    fewer of them together. Unless by `every_chooser`, it is split by the one with the most options.
    """
    for columns, factors in plates_of(model):
        forks = [n for n in columns.random if n.op in ops.FORKS and n.args[0] in columns.values]
        forks = sorted((n for n in forks if len(n.args) > fewest_options), key=lambda n: -len(n.args))
        choosers = [fork.args[0] for fork in (forks if every_chooser else forks[:1])]
        kinds = columns.kinds(choosers)[1] if choosers else np.zeros(1, np.intp)
        if kinds.max() + 1 < fewest_options or any(node.is_draw for node in columns.random):
            model.factors += factors
            continue
        order = np.argsort(kinds, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
            model.factors += _restated(columns, factors, places, columns.counts[places])

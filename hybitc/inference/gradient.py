"""The gradient of a sum of factors in which no draw is counted out, by reverse mode."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hybitc.families.family import Floats
from hybitc.graph.evaluate import evaluate_op, gradients, interpret
from hybitc.graph.nodes import Node
from hybitc.lower.net.lowering import BatchLowering
from hybitc.rewrite.plates import counts_of

_SLICE = 1 << 18  # entries of one value; all of them are kept for the way back


def log_gradient(lowering: BatchLowering, leaves: Mapping[Node, Any], wanted: list[Node]) -> Floats:
    """The leaves broadcast to (group, probe, batch). The result has an axis for `wanted` before those."""
    groups, probes, size = shape = np.broadcast_shapes(*(np.shape(leaves[node]) for node in wanted))
    rows = max((len(counts_of(row)) for row in lowering.plates), default=1) * groups
    width = min(max(_SLICE // (rows * probes), 1), size)
    depth = min(max(_SLICE // (rows * width), 1), probes)
    known: dict[Node, Any] = {node: value.array for node, value in lowering.constants.items()}
    known |= {row: np.arange(len(counts_of(row))).reshape(-1, 1, 1, 1) for row in lowering.plates}
    steps = [node for node in lowering.steps if node not in known]
    result = np.zeros((len(wanted), *shape))
    for probe, start in np.ndindex(-(-probes // depth), -(-size // width)):
        tile = slice(probe * depth, (probe + 1) * depth), slice(start * width, (start + 1) * width)
        for node, array in leaves.items():
            picks = (
                part if length > 1 else slice(None)
                for part, length in zip(tile, array.shape[1:], strict=True)
            )
            known[node] = np.ascontiguousarray(array[(None, slice(None), *picks)])
        values = interpret(steps, known, evaluate_op)
        seeds: dict[Node, Any] = {}
        for guard, weight, _ in lowering.factors:
            seed = values[guard] * np.ones(np.shape(values[weight]))
            for row in (guard.rows | weight.rows).intersection(lowering.plates):
                seed = seed * counts_of(row).reshape(-1, 1, 1, 1)
            seeds[weight] = seeds.get(weight, 0.0) + seed
        found = gradients(steps, values, seeds, wanted)
        for place, node in enumerate(wanted):
            if node in found:
                result[(place, slice(None), *tile)] = found[node].sum(axis=0)
    return result

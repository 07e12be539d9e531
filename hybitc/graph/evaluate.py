"""The one evaluator of the graph, which is generic in what it carries, and its uses on floats."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from hybitc.graph.nodes import Array, Node

Carried = TypeVar("Carried")


def steps_to(roots: Iterable[Node], given: Container[Node]) -> list[Node]:
    """What must be computed to get from the given nodes to the roots, in order."""
    seen = {root for root in roots if root not in given}
    pending = list(seen)
    while pending:
        for argument in pending.pop().args:
            if argument not in seen and argument not in given:
                seen.add(argument)
                pending.append(argument)
    return sorted(seen, key=attrgetter("id"))


def evaluate_op(node: Node, arrays: Sequence[Any], exact: bool = False) -> Array:
    """The value of `node`, which is not a draw or a row, given the values of its arguments."""
    with np.errstate(all="ignore"):
        return np.asarray(node.op.evaluate(node, [np.asarray(array) for array in arrays], exact))


def interpret(
    steps: Iterable[Node], given: Mapping[Node, Carried], rule: Callable[[Node, list[Carried]], Carried]
) -> dict[Node, Carried]:
    """What each step carries, by `rule` from what its arguments do. With `evaluate_op`, that is its value."""
    known = dict(given)
    for node in steps:
        known[node] = rule(node, [known[argument] for argument in node.args])
    return known


def value_of(root: Node, given: Mapping[Node, Any]) -> Array:
    return np.asarray(interpret(steps_to([root], given), given, evaluate_op)[root])


def gradients(
    steps: Sequence[Node], values: Mapping[Node, Any], seeds: Mapping[Node, Any]
) -> dict[Node, Any]:
    """Reverse mode: the derivative of the sum of seed × node, in each continuous node that the steps read.

    All values that are not scalars have the same number of axes.
    """
    found = dict(seeds)
    with np.errstate(all="ignore"):
        for node in reversed(steps):
            if node not in found:
                continue
            outer, arrays = found.pop(node), [values[argument] for argument in node.args]
            places = [place for place, argument in enumerate(node.args) if argument.continuous]
            for place, part in zip(
                places, node.op.pull_back(outer, places, node, values[node], arrays), strict=True
            ):
                argument = node.args[place]
                part = _summed_to(part, np.shape(arrays[place]))
                found[argument] = found[argument] + part if argument in found else part
    return found


def _summed_to(array: Any, shape: tuple[int, ...]) -> Any:
    """Undoes broadcasting."""
    axes = tuple(axis for axis, length in enumerate(shape) if length == 1 and array.shape[axis] > 1)
    return array.sum(axis=axes, keepdims=True) if axes else array

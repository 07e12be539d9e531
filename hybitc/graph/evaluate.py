"""The one evaluator of the graph, which is generic in what it carries, and its uses on floats and boxes."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from hybitc.graph.intervals.constants import of_numbers
from hybitc.graph.intervals.enclosure import Enclosure
from hybitc.graph.nodes import Array, Node
from hybitc.graph.walk import ancestors

Carried = TypeVar("Carried")


def steps_to(roots: Iterable[Node], given: Container[Node]) -> list[Node]:
    """What must be computed to get from the given nodes to the roots, in order."""
    return ancestors(roots, lambda node: node not in given)


def evaluate_op(node: Node, arrays: Sequence[Any], exact: bool = False) -> Array:
    """The value of `node`, which is not a draw or a row, given the values of its arguments."""
    with np.errstate(all="ignore"):
        return np.asarray(node.op.evaluate(node, [np.asarray(array) for array in arrays], exact))


def enclose_op(node: Node, args: Sequence[Enclosure]) -> Enclosure:
    """Bounds on `node` over each box, given those of its arguments. NumPy's warnings must be silenced."""
    if node.is_const:
        return _constant(node.value)
    found = node.op.enclose(node, *args)
    if node.lo != -np.inf or node.hi != np.inf:
        found = found.within(_constant(node.lo).lo, _constant(node.hi).hi)
    return found if node.type == "real" else Enclosure(np.ceil(found.lo), np.floor(found.hi))


@lru_cache(maxsize=1 << 14, typed=True)
def _constant(value: Any) -> Enclosure:
    return of_numbers(np.array(value, dtype=object))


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
    steps: Sequence[Node], values: Mapping[Node, Any], seeds: Mapping[Node, Any], leaves: Iterable[Node]
) -> dict[Node, Any]:
    """Reverse mode: the derivative of the sum of seed × node, in each of the leaves that it depends on.

    All values that are not scalars have the same number of axes.
    """
    varying = set(leaves)
    for node in steps:
        if node.continuous and not varying.isdisjoint(node.args):
            varying.add(node)
    found = {node: seed for node, seed in seeds.items() if node in varying}
    with np.errstate(all="ignore"):
        for node in reversed(steps):
            if node in found:
                arrays = [values[argument] for argument in node.args]
                places = [place for place, argument in enumerate(node.args) if argument in varying]
                parts = node.op.pull_back(outer := found.pop(node), places, node, values[node], arrays)
                for place, part in zip(places, parts, strict=True):
                    if np.shape(part) == np.shape(outer) and np.isnan(np.sum(part)):
                        part = np.where(outer == 0, 0.0, part)  # it came from a branch that is not taken
                    argument, part = node.args[place], _summed_to(part, arrays[place].shape)
                    found[argument] = found[argument] + part if argument in found else part
    return found


def _summed_to(array: Any, shape: tuple[int, ...]) -> Any:
    """Undoes broadcasting."""
    axes = tuple(axis for axis, length in enumerate(shape) if length == 1 and array.shape[axis] > 1)
    return array.sum(axis=axes, keepdims=True) if axes else array

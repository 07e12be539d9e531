"""What is sure about a new node beyond its bounds: its type, and whether it is atomless or positive."""

from __future__ import annotations

from hybitc.graph import scalars
from hybitc.graph.bounds import nonzero
from hybitc.graph.nodes import Node, ScalarType

BOOLEAN_OPS = frozenset({"lt", "le", "eq", "and", "or", "not"})
_REAL_OPS = frozenset({"div", "sqrt", "exp", "expm1", "log", "log1p", "logsum", "sin", "cos", "sigmoid"})
_COUNTABLE_TO_ONE = frozenset({"neg", "abs", "exp", "expm1", "log1p", "sin", "cos", "sigmoid", "widen"})
_CHOICES = {"min": 0, "max": 0, "select": 1, "pick": 1}  # where the options start among the arguments


def result_type(op: str, args: tuple[Node, ...]) -> ScalarType:
    if op in BOOLEAN_OPS:
        return "bool"
    if op in _REAL_OPS:
        return "real"
    if op == "floor":
        return "int"
    if op in _CHOICES:
        types = {option.type for option in args[_CHOICES[op] :]}
        return "real" if "real" in types else "int" if "int" in types else types.pop()
    if args[0].type == "real" or args[-1].type == "real" or (op == "pow" and args[1].lo < 0):
        return "real"
    return "int"


def pivot(op: str, args: tuple[Node, ...]) -> int:
    """`Node.pivot` for a smooth node: a value is atomless if it is countable-to-one in an atomless one."""
    a, b = args[0], args[-1]
    if op in ("add", "sub", "logsum"):
        return a.pivot if a.pivot > b.newest else b.pivot if b.pivot > a.newest else -1
    if op in ("mul", "div"):
        if a is b:
            return a.pivot if op == "mul" else -1
        if a.pivot > b.newest and nonzero(b):
            return a.pivot
        return b.pivot if b.pivot > a.newest and nonzero(a) else -1
    if op in _COUNTABLE_TO_ONE or (op in ("sqrt", "log") and a.lo >= 0):
        return a.pivot
    if op in _CHOICES:
        return min(option.pivot for option in args[_CHOICES[op] :])
    if op == "mod" and not b.smooth and nonzero(b):
        return a.pivot
    if op == "pow" and a.pivot > b.newest and nonzero(b) and (a.lo >= 0 or _whole(b)):
        return a.pivot
    if op == "pow" and b.pivot > a.newest and a.positive and (a.atomless or a.lo > 1 or a.hi < 1):
        return b.pivot
    return -1


def _whole(node: Node) -> bool:
    return node.type != "real" or (node.op == "const" and scalars.whole(node.payload))


def positive(op: str, args: tuple[Node, ...]) -> bool:
    """Whether a node whose lower bound is 0 is almost surely above it."""
    if op in ("exp", "sigmoid"):
        return True
    if op in ("add", "max"):
        return (args[0].positive and args[1].lo >= 0) or (args[1].positive and args[0].lo >= 0)
    if op in ("mul", "div", "abs"):
        return all(map(nonzero, args))
    if op in ("sqrt", "pow", "widen"):
        return args[0].positive
    return op in _CHOICES and all(option.positive for option in args[_CHOICES[op] :])

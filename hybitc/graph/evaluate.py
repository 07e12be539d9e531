"""The graph's operations on NumPy arrays, with broadcasting. Every one is total and gives no warning.

Bools are bool arrays. Ints and labels are int64, or objects where they may not fit. Reals are floats, or
with `exact` object arrays of Fractions unless they are smooth or come from a transcendental function.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hybitc.graph import scalars
from hybitc.graph.nodes import Node

Array: TypeAlias = NDArray[Any]

_INT_LIMIT = 1 << 62
_LARGEST = sys.float_info.max
_SMALLEST = 5e-324


def evaluate_op(node: Node, arrays: Sequence[Any], exact: bool = False) -> Array:
    """The value of `node`, which is not a draw, given the values of its arguments."""
    with np.errstate(all="ignore"):
        return np.asarray(_evaluate(node, [np.asarray(array) for array in arrays], exact))


def as_floats(array: Array) -> Array:
    """Any array of numbers as floats, overflowing to infinity."""
    try:
        return np.asarray(array, dtype=np.float64)
    except OverflowError:
        return _each(scalars.to_float, array).astype(np.float64)


def _each(function: Callable[..., Any], *arrays: Array) -> Array:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def _size(array: Array) -> Any:
    """The largest absolute value, as a Python number."""
    if not array.size:
        return 0
    return max(-np.asarray(array.min()).item(), np.asarray(array.max()).item())


def _as_bools(array: Array) -> Array:
    return array.astype(bool, copy=False)


def as_ints(array: Array) -> Array:
    if array.dtype.kind in "bi" or _size(array) < _INT_LIMIT:
        return array.astype(np.int64, copy=False)
    return _each(lambda x: int(min(max(x, -_LARGEST), _LARGEST) if isinstance(x, float) else x), array)


def _fraction(x: Any) -> Any:
    return x if type(x) is Fraction or scalars.infinite(x) else Fraction(scalars.exact(x))


def _as_fractions(array: Array) -> Array:
    return _each(_fraction, array)


def _converter(nodes: Sequence[Node], exact: bool) -> Callable[[Array], Array]:
    """The conversion to a representation that holds the values of all these nodes."""
    if all(node.type == "bool" for node in nodes):
        return _as_bools
    if all(node.type != "real" for node in nodes):
        return as_ints
    return _as_fractions if exact and not any(node.smooth for node in nodes) else as_floats


def _clamped(index: Array, size: int) -> Array:
    return np.asarray(np.clip(as_ints(index), 0, size - 1)).astype(np.intp, copy=False)


def _evaluate(node: Node, arrays: list[Array], exact: bool) -> Any:
    op = node.op
    if op in _LOGIC:
        return _LOGIC[op](*map(_as_bools, arrays))
    if op in _COMPARISONS:
        return _COMPARISONS[op](*map(_converter(node.args, exact), arrays))
    if op in _TRANSCENDENTAL:
        if exact and not node.smooth and arrays[0].dtype == object:
            return as_floats(_each(scalars.FOLD[op], arrays[0]))
        if op == "log" and node.args[0].positive:  # so a 0 has underflowed
            return np.log(np.maximum(as_floats(arrays[0]), _SMALLEST))
        return _defined(_TRANSCENDENTAL[op](as_floats(arrays[0])))
    convert = _converter((node,), exact)
    if op == "const":
        return convert(np.array(node.payload, dtype=object))
    if op == "widen":
        return convert(arrays[0])
    if op == "select":
        return np.where(_as_bools(arrays[0]), convert(arrays[1]), convert(arrays[2]))
    if op == "pick":
        return _pick(_clamped(arrays[0], len(arrays) - 1), [convert(option) for option in arrays[1:]])
    if op == "table":
        return convert(np.asarray(node.payload[tuple(map(_clamped, arrays, node.payload.shape))]))
    if op == "apply":
        function = getattr(node.payload.owner, node.payload.method)
        return _defined(as_floats(function(*map(as_floats, arrays))))
    operands = _converter((node, *node.args), exact)
    if operands is _as_fractions:
        return convert(_each(scalars.FOLD[op], *map(_finite, arrays)))
    if operands is as_floats:
        return convert(np.asarray(_defined(_FLOAT[op](*map(as_floats, arrays)))))
    return convert(np.asarray(_integer(op, [as_ints(array) for array in arrays])))


def _finite(array: Array) -> Array:
    return _as_fractions(
        np.asarray(np.clip(array, -_LARGEST, _LARGEST)) if array.dtype.kind == "f" else array
    )


def _defined(values: Any) -> Any:
    undefined = np.isnan(values)
    return np.where(undefined, 0.0, values) if undefined.any() else values


def _pick(index: Array, options: list[Array]) -> Array:
    shape = np.broadcast_shapes(*{option.shape for option in options})
    stacked = np.stack([np.broadcast_to(option, shape) for option in options])
    return np.asarray(stacked[(index, *np.indices(shape, sparse=True))], dtype=stacked.dtype)


def _integer(op: str, arrays: list[Array]) -> Any:
    a, b = _size(arrays[0]), _size(arrays[-1])
    if op == "pow":
        fits = b < 64 and a**b < _INT_LIMIT
    else:
        fits = (a * b if op == "mul" else a + b) < _INT_LIMIT and max(a, b) < _INT_LIMIT
    return _INTEGER[op](*arrays) if fits else _each(scalars.FOLD[op], *arrays)


def _nonzero_divisor(function: Callable[[Array, Array], Any]) -> Callable[[Array, Array], Any]:
    return lambda a, b: function(a, b) if b.all() else np.where(b == 0, 0, function(a, b))


def _power(a: Array, b: Array) -> Any:
    result = np.power(a, b)
    return np.where((a == 0) & (b < 0), 0.0, result) if (b < 0).any() else result


def _sigmoid(x: Array) -> Any:
    return 1 / (1 + np.exp(-x))


_LOGIC: dict[str, Callable[..., Any]] = {"and": np.logical_and, "or": np.logical_or, "not": np.logical_not}
_COMPARISONS: dict[str, Callable[..., Any]] = {"lt": np.less, "le": np.less_equal, "eq": np.equal}
_TRANSCENDENTAL: dict[str, Callable[[Array], Any]] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log1p": lambda x: np.maximum(np.log1p(np.maximum(x, -1.0)), np.log(_SMALLEST)),
    "log": lambda x: np.log(np.where(x > 0, x, 1.0)),
    "sin": np.sin,
    "cos": np.cos,
    "sigmoid": _sigmoid,
}
_SHARED: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "floordiv": _nonzero_divisor(np.floor_divide),
    "mod": _nonzero_divisor(np.mod),
    "min": np.minimum,
    "max": np.maximum,
    "neg": np.negative,
    "abs": np.abs,
}
_INTEGER: dict[str, Callable[..., Any]] = _SHARED | {
    "pow": lambda a, b: np.where(b < 0, 0, np.power(a, np.maximum(b, 0)))
}
_FLOAT: dict[str, Callable[..., Any]] = _SHARED | {
    "div": _nonzero_divisor(np.divide),
    "pow": _power,
    "logsum": np.logaddexp,
    "floor": np.floor,
}

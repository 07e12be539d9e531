"""Functions whose values are floats."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from math import inf
from typing import Any, Self

import numpy as np

from hybitc.graph import outward, scalars
from hybitc.graph.arrays import as_floats, defined, each
from hybitc.graph.intervals import functions as intervals
from hybitc.graph.intervals.enclosure import WHOLE_LINE, Enclosure, choose, where
from hybitc.graph.nodes import Array, Bounds, Node, Number, Operation
from hybitc.graph.operations.arithmetic import either_pivot
from hybitc.graph.outward import DOWN, SLACK, UP, rounded
from hybitc.graph.scalars import greatest, least, to_float

_SMALLEST = 5e-324
_LOOSE = 1e3 * SLACK  # covers the error of a library's function, and of rounding its argument


class Function(Operation):
    """Any function of float arrays, with values from `lo` to `hi`."""

    _enclosure: Callable[..., Enclosure] | None = None

    def __init__(self, name: str, ufunc: Callable[..., Any], lo: Number = -inf, hi: Number = inf) -> None:
        self.name, self.ufunc, self.lo, self.hi = name, ufunc, lo, hi

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        return defined(as_floats(self.ufunc(*map(as_floats, arrays))))

    def fold(self, *numbers: Any) -> Any:
        with np.errstate(all="ignore"):
            return float(defined(as_floats(self.ufunc(*(np.asarray(to_float(x)) for x in numbers)))))

    def bounds(self, *args: Any) -> Bounds:
        return self.lo, self.hi

    def enclosed_by(self, rule: Callable[..., Enclosure], curvature: int = 0, periodic: bool = False) -> Self:
        self._enclosure, self.curvature, self.periodic = rule, curvature, periodic
        return self

    def enclose(self, node: Node, *args: Any) -> Enclosure:
        return self._enclosure(*args) if self._enclosure else WHOLE_LINE


class _Elementary(Function):
    """Countable-to-one in its one argument. `slope` is its derivative, from the argument and the value.

    `scalar` takes exact numbers, even those beyond the range of floats.
    """

    def __init__(
        self,
        name: str,
        ufunc: Callable[[Any], Any],
        slope: Callable[[Any, Any], Any],
        scalar: Callable[[Any], Any] | None = None,
        limits: Bounds = (-inf, inf),
    ) -> None:
        super().__init__(name, ufunc, *limits)
        self.slope, self.scalar = slope, scalar

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        if exact and not node.continuous and arrays[0].dtype == object:
            return as_floats(each(self.fold, arrays[0]))
        return super().evaluate(node, arrays, exact)

    def fold(self, *numbers: Any) -> Any:
        return self.scalar(*numbers) if self.scalar else super().fold(*numbers)

    def pivot(self, a: Node) -> int:
        return a.pivot

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        return self.slope(arrays[0], value)


class _Rising(_Elementary):
    """Strictly increasing, so it never reaches its limits."""

    monotone = True

    def bounds(self, a: Node) -> Bounds:
        return greatest(self.lo, self.bound(a.lo, DOWN)), least(self.hi, self.bound(a.hi, UP))

    def bound(self, x: Number, side: int) -> Number:
        value = self.fold(x)
        return rounded(value, side, _LOOSE) if x or value else 0

    def is_positive(self, a: Node) -> bool:
        return self.lo == 0 or a.positive


class _Exp(_Rising):
    def bound(self, x: Number, side: int) -> Number:
        if not x or x == -inf:
            return 0 if x else 1
        return rounded(scalars.exp(x), side, SLACK * (1 + min(abs(to_float(x)), 1e3)))


class _Log1p(_Rising):
    def bound(self, x: Number, side: int) -> Number:
        return -inf if x <= -1 else rounded(scalars.log1p(x), side) if x else 0


class _Sqrt(_Rising):
    def bound(self, x: Number, side: int) -> Number:
        root = scalars.sqrt(x)
        return rounded(root, side, _LOOSE) if isinstance(root, float) else outward.shortened(root, side)

    def pivot(self, a: Node) -> int:
        return a.pivot if a.lo >= 0 else -1

    def is_positive(self, a: Node) -> bool:
        return a.positive

    def enclose(self, node: Node, x: Enclosure) -> Enclosure:
        return intervals.sqrt(where(x.lo < 0, x.plain, x))  # it is 0 below 0, where a tangent knows nothing


class _Log(_Elementary):
    monotone, curvature = True, -1

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        if node.args[0].positive and not (exact and arrays[0].dtype == object):  # so a 0 has underflowed
            return np.log(np.maximum(as_floats(arrays[0]), _SMALLEST))
        return super().evaluate(node, arrays, exact)

    def bounds(self, *args: Node) -> Bounds:
        def at(x: Number, side: int) -> Number:
            return 0 if x == 1 else rounded(scalars.log(x), side) + side * SLACK

        (a,) = args
        if a.hi <= 0:
            return 0, 0
        if a.positive:
            return at(a.lo, DOWN) if a.lo > 0 else -inf, at(a.hi, UP)
        return -inf if a.type == "real" else 0, greatest(at(a.hi, UP), 0)

    def pivot(self, a: Node) -> int:
        return a.pivot if a.lo >= 0 else -1

    def enclose(self, node: Node, *args: Enclosure) -> Enclosure:
        (x,), (a,) = args, node.args
        outside = np.False_ if a.positive else x.lo < 0 if a.atomless else x.lo <= 0
        return choose((x.hi > 0) | ~outside, intervals.log(x), outside, Enclosure.of(0.0))


class _LogSum(Function):
    """log(exp(a) + exp(b))."""

    def fold(self, *numbers: Any) -> Any:
        return scalars.logsum(*numbers)

    def bounds(self, a: Node, b: Node) -> Bounds:
        return greatest(a.lo, b.lo), outward.plus(greatest(a.hi, b.hi), 1, UP)

    def pivot(self, *args: Node) -> int:
        return either_pivot(*args)

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        return np.exp(arrays[place] - value)


class _Atan2(Function):
    def pivot(self, *args: Node) -> int:
        return either_pivot(*args) if all(map(outward.nonzero, args)) else -1

    def derivative(self, place: int, node: Node, value: Any, y: Any, x: Any) -> Any:
        return (-y if place else x) / (x * x + y * y)


def _special(name: str) -> Callable[[Any], Any]:
    """A function of SciPy, which is slow to import."""

    def function(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return function


SQRT = _Sqrt("sqrt", np.sqrt, lambda x, y: 0.5 / y, scalars.sqrt, (0, inf))
EXP = _Exp("exp", np.exp, lambda x, y: y, scalars.exp, (0, inf))
EXPM1 = _Rising("expm1", np.expm1, lambda x, y: y + 1, scalars.expm1, (-1, inf))
LOG = _Log("log", lambda x: np.log(np.where(x > 0, x, 1.0)), lambda x, y: 1 / x, scalars.log)
LOG1P = _Log1p(
    "log1p",
    lambda x: np.maximum(np.log1p(np.maximum(x, -1.0)), np.log(_SMALLEST)),
    lambda x, y: 1 / (1 + x),
    scalars.log1p,
)
SIGMOID = _Rising(
    "sigmoid", lambda x: 1 / (1 + np.exp(-x)), lambda x, y: y * (1 - y), scalars.sigmoid, (0, 1)
)
TANH = _Rising("tanh", np.tanh, lambda x, y: 1 - y * y, None, (-1, 1))
NORMAL_CDF = _Rising(
    "normal_cdf", _special("ndtr"), lambda x, y: np.exp(-x * x / 2) / math.sqrt(math.tau), None, (0, 1)
)
SIN = _Elementary("sin", np.sin, lambda x, y: np.cos(x), scalars.periodic(math.sin), (-1, 1))
COS = _Elementary("cos", np.cos, lambda x, y: -np.sin(x), scalars.periodic(math.cos), (-1, 1))
TAN = _Elementary("tan", np.tan, lambda x, y: 1 + y * y)
LGAMMA = _Elementary("lgamma", _special("gammaln"), lambda x, y: _special("digamma")(x))
LOGSUM = _LogSum("logsum", np.logaddexp)
ATAN2 = _Atan2("atan2", np.arctan2, -3.1415926535897936, 3.1415926535897936)  # the float above pi

EXP.enclosed_by(intervals.exp, curvature=1)
EXPM1.enclosed_by(intervals.expm1, curvature=1)
LOG1P.enclosed_by(lambda x: intervals.log1p(where(x.lo < -1, x.plain, x)), curvature=-1)
SIGMOID.enclosed_by(intervals.sigmoid)
TANH.enclosed_by(intervals.tanh)
NORMAL_CDF.enclosed_by(intervals.normal_cdf)
SIN.enclosed_by(intervals.sin, periodic=True)
COS.enclosed_by(intervals.cos, periodic=True)
TAN.enclosed_by(intervals.tan, periodic=True)
LGAMMA.enclosed_by(lambda x: where(x.lo < 0, WHOLE_LINE, intervals.log_gamma(x)))
LOGSUM.enclosed_by(intervals.log_sum, curvature=1)
ATAN2.enclosed_by(intervals.atan2)

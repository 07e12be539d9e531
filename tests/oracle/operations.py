"""Operators and built-ins of the reference interpreter, on scalars and on arrays of particles alike."""

import math
import operator
from fractions import Fraction
from functools import reduce

import numpy as np

COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
TOTAL = {"+": operator.add, "-": operator.sub, "*": operator.mul}
DIVISIONS = {"/": operator.truediv, "//": operator.floordiv, "%": operator.mod}


def varies(value):
    return isinstance(value, np.ndarray)


def number(value):
    """Widens a bool: NumPy would add two of them as `or`."""
    if varies(value):
        return value.astype(np.int64) if value.dtype == bool else value
    return int(value) if isinstance(value, bool | np.bool_) else value


def negation(condition):
    return ~condition if varies(condition) else not condition


def select(condition, then, otherwise):
    if not varies(condition):
        return then if condition else otherwise
    if then is otherwise:
        return then
    if isinstance(then, list | tuple):
        return type(then)(select(condition, a, b) for a, b in zip(then, otherwise, strict=True))
    return np.where(condition, then, otherwise)


def pick(options, position):
    if not varies(position):
        return options[position]
    chosen = options[0]
    for place, option in enumerate(options[1:], 1):
        chosen = select(position == place, option, chosen)
    return chosen


def arithmetic(symbol, a, b, real, fault):
    """`real` widens a number to the world's reals; `fault` is told where the operation is undefined."""
    a, b = number(a), number(b)
    if symbol in TOTAL:
        return TOTAL[symbol](a, b)
    if symbol == "^":
        undefined = (a == 0) & (b < 0) | (a < 0) & (b % 1 != 0)
        fault(undefined)
        base = select(undefined, 1, a)
        return (real(base) if np.any(b < 0) else base) ** b
    fault(b == 0)
    return select(b == 0, 0, DIVISIONS[symbol](real(a) if symbol == "/" else a, select(b == 0, 1, b)))


def _rounding(exact, on_arrays):
    return lambda x: on_arrays(x).astype(np.int64) if varies(x) else exact(x)


def _smooth(function):
    return lambda x: function(x) if varies(x) else float(function(float(x)))


def _extreme(better):
    def extreme(*values):
        values = values[0] if len(values) == 1 else values
        return reduce(lambda a, b: select(better(b, a), b, a), map(number, values))

    return extreme


floor = _rounding(math.floor, np.floor)
OUTSIDE_DOMAIN = {"sqrt": lambda x: x < 0, "log": lambda x: x <= 0}
BUILT_INS = {
    "len": len,
    "range": lambda *bounds: list(range(*bounds)),
    "zip": lambda *lists: list(zip(*lists, strict=True)),
    "enumerate": lambda items: list(enumerate(items)),
    "sum": lambda items: sum(map(number, items)),
    "prod": lambda items: math.prod(map(number, items)),
    "any": lambda items: reduce(operator.or_, items, False),
    "all": lambda items: reduce(operator.and_, items, True),
    "min": _extreme(operator.lt),
    "max": _extreme(operator.gt),
    "abs": abs,
    "floor": floor,
    "ceil": _rounding(math.ceil, np.ceil),
    "round": _rounding(round, np.rint),  # both round halves to even
    "sqrt": _smooth(np.sqrt),
    "exp": _smooth(np.exp),
    "log": _smooth(np.log),
    "sin": _smooth(np.sin),
    "cos": _smooth(np.cos),
    "sigmoid": _smooth(lambda x: np.exp(-np.logaddexp(0, -x))),
}


def built_in(name, arguments, real, fault):
    arguments = [number(argument) for argument in arguments]
    if name == "fix":
        value, width, fraction_bits = arguments
        steps = floor(value * real(Fraction(2) ** fraction_bits))
        fault((steps < -(2 ** (width - 1))) | (steps >= 2 ** (width - 1)))
        return steps * real(Fraction(2) ** -fraction_bits)
    if name in OUTSIDE_DOMAIN:
        outside = OUTSIDE_DOMAIN[name](arguments[0])
        fault(outside)
        return select(outside, 0, BUILT_INS[name](select(outside, 1, arguments[0])))
    return BUILT_INS[name](*arguments)

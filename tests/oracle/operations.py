"""Operators and built-ins of the reference interpreter, on scalars and on arrays of particles alike."""

import math
import operator
from fractions import Fraction
from functools import partial, reduce
from itertools import accumulate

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
    if isinstance(then, dict):
        return {key: select(condition, item, otherwise[key]) for key, item in then.items()}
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


def each(function, *arguments):
    """Element by element through any lists, with a scalar repeated."""
    lengths = {len(argument) for argument in arguments if isinstance(argument, list)}
    if not lengths:
        return function(*arguments)
    (length,) = lengths
    columns = (argument if isinstance(argument, list) else [argument] * length for argument in arguments)
    return [each(function, *row) for row in zip(*columns, strict=True)]


def read(items, place, fault):
    if isinstance(items, dict):
        found = [place == key for key in items]
        fault(negation(reduce(operator.or_, found)))
        return pick(list(items.values()), sum(number(hit) * position for position, hit in enumerate(found)))
    place = number(place)
    fault((place < -len(items)) | (place >= len(items)))
    return pick(items, place % len(items))


def written(items, place, value, fault):
    """A copy of a list or a dict, with one element replaced."""
    if isinstance(items, dict):
        fault(negation(reduce(operator.or_, (place == key for key in items))))
        return {key: select(place == key, value, item) for key, item in items.items()}
    place = number(place)
    fault((place < -len(items)) | (place >= len(items)))
    return [select(place % len(items) == position, value, item) for position, item in enumerate(items)]


def transpose(rows):
    return [list(column) for column in zip(*rows, strict=True)]


def product(a, b):
    if isinstance(a[0], list):
        return [product(row, b) for row in a]
    if isinstance(b[0], list):
        return [product(a, column) for column in transpose(b)]
    return sum(number(x) * number(y) for x, y in zip(a, b, strict=True))


def arithmetic(symbol, a, b, real, fault):
    """`real` widens a number to the world's reals; `fault` is told where the operation is undefined."""
    if symbol == "@":
        return product(a, b)
    return each(lambda a, b: _on_numbers(symbol, a, b, real, fault), a, b)


def _on_numbers(symbol, a, b, real, fault):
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
    return lambda *xs: function(*xs) if any(map(varies, xs)) else float(function(*map(float, xs)))


def _extreme(better, *values):
    values = values[0] if len(values) == 1 else values
    return reduce(lambda a, b: select(better(b, a), b, a), map(number, values))


def _sort(items):
    done = []
    for item in map(number, items):
        for place, other in enumerate(done):
            done[place], item = select(item < other, (item, other), (other, item))
        done.append(item)
    return done


def _sd(items):
    mean = sum(items) / len(items)
    return NUMBER_FUNCTIONS["sqrt"](sum((item - mean) ** 2 for item in items) / (len(items) - 1))


floor, exp, log = _rounding(math.floor, np.floor), _smooth(np.exp), _smooth(np.log)
OUTSIDE_DOMAIN = {
    "sqrt": lambda x: x < 0,
    "log": lambda x: x <= 0,
    "log10": lambda x: x <= 0,
    "log1p": lambda x: x <= -1,
    "logit": lambda x: (x <= 0) | (x >= 1),
}
NUMBER_FUNCTIONS = {
    "abs": abs,
    "floor": floor,
    "ceil": _rounding(math.ceil, np.ceil),
    "round": _rounding(round, np.rint),  # both round halves to even
    **{
        name: _smooth(getattr(np, name))
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "log1p", "expm1", "log10")
    },
    "atan2": _smooth(np.arctan2),
    "sigmoid": _smooth(lambda x: np.exp(-np.logaddexp(0, -x))),
    "logit": _smooth(lambda p: np.log(p / (1 - p))),
    "normal_cdf": _smooth(np.vectorize(lambda x: math.erfc(-x / math.sqrt(2)) / 2)),
    "lgamma": _smooth(np.vectorize(lambda x: math.lgamma(x) if x > 0 else math.nan)),
}
BUILT_INS = {
    "len": len,
    "range": lambda *bounds: list(range(*bounds)),
    "zip": lambda *lists: list(zip(*lists, strict=True)),
    "enumerate": lambda items: list(enumerate(items)),
    "sum": lambda items: sum(map(number, items)),
    "prod": lambda items: math.prod(map(number, items)),
    "any": lambda items: reduce(operator.or_, items, False),
    "all": lambda items: reduce(operator.and_, items, True),
    "min": partial(_extreme, operator.lt),
    "max": partial(_extreme, operator.gt),
    "keys": list,
    "values": lambda entries: list(entries.values()),
    "transpose": transpose,
    "cumsum": lambda items: list(accumulate(map(number, items))),
    "sort": _sort,
    "unique": lambda items: list(dict.fromkeys(items)),
    "sd": _sd,
    "softmax": lambda items: [exp(item) / sum(map(exp, items)) for item in items],
    "logsumexp": lambda items: log(sum(map(exp, items))),
    "is_missing": lambda item: item is None,
}


def built_in(name, arguments, real, fault):
    arguments = [number(argument) for argument in arguments]
    if name == "mean":
        return real(BUILT_INS["sum"](*arguments)) / len(arguments[0])
    if name in BUILT_INS:
        return BUILT_INS[name](*arguments)
    return each(lambda *numbers: _of_numbers(name, list(map(number, numbers)), real, fault), *arguments)


def _of_numbers(name, arguments, real, fault):
    if name == "fix":
        value, width, fraction_bits = arguments
        steps = floor(value * real(Fraction(2) ** fraction_bits))
        fault((steps < -(2 ** (width - 1))) | (steps >= 2 ** (width - 1)))
        return steps * real(Fraction(2) ** -fraction_bits)
    if name in OUTSIDE_DOMAIN:
        outside = OUTSIDE_DOMAIN[name](arguments[0])
        fault(outside)
        return select(outside, 0, NUMBER_FUNCTIONS[name](select(outside, 0.5, arguments[0])))
    return NUMBER_FUNCTIONS[name](*arguments)

"""Each interval rule encloses the true value, by its interval and by its affine form."""

import itertools
import math

import mpmath as mp
import numpy as np
import pytest

from hybitc.diagnostics.errors import Span
from hybitc.families.catalogue import BINOMIAL_LOGIT, FAMILIES, FLAT, FLIP_LOGIT, POISSON_LOG
from hybitc.families.truncated import Truncated
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import enclose_op, interpret, steps_to
from hybitc.graph.intervals import laws
from hybitc.graph.intervals.constants import look_up, of_numbers
from hybitc.graph.intervals.enclosure import Enclosure
from hybitc.graph.nodes import Draw
from hybitc.rewrite.derived import Binned, Framed

EXTREMES = [0.0, 1e-310, 1e-200, 1e-17, 0.5, 1.0, math.pi / 2, math.pi, 2.0, 3.0, 37.0, 710.0, 1e17, 1e200]
BOXES = 60


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"), mp.workdps(60):
        yield


def boxes(random):
    """Ordinary boxes of all widths, and then ones between extreme numbers, some of them infinite."""
    start = random.normal(size=BOXES) * 10.0 ** random.integers(-2, 3, BOXES)
    stop = start + 10.0 ** random.uniform(-9, 1, BOXES)
    ends = np.sort(random.choice([*EXTREMES, math.inf], (2, BOXES)) * random.choice([-1, 1], (2, BOXES)), 0)
    ends = np.where(ends[0] == ends[1], [[-math.inf], [math.inf]], ends)
    return np.concatenate([start, ends[0]]), np.concatenate([stop, ends[1]])


def inside(random, lo, hi):
    share = random.choice([1e-12, 1 - 1e-12, 0.5, random.uniform()], len(lo))
    start, stop = np.maximum(lo, np.minimum(hi, 0) - 1e250), np.minimum(hi, np.maximum(lo, 0) + 1e250)
    return np.clip(start * (1 - share) + stop * share, lo, hi)


def assert_encloses(found, axes, points, values, slack=0.0):
    def at(array, box):
        return mp.mpf(float(np.broadcast_to(array, len(values))[box]))

    for box, value in enumerate(values):
        if value is None:
            continue
        where = [(axis.lo[box], point[box], axis.hi[box]) for axis, point in zip(axes, points, strict=True)]
        allowed = slack * (1 + abs(value)) if mp.isfinite(value) else 0
        assert at(found.lo, box) - allowed <= value <= at(found.hi, box) + allowed, where
        if found.form and mp.isfinite(at(found.form.error, box)):
            line = at(found.form.centre, box)
            for key, slope in found.form.slopes.items():
                if half := at(axes[key].form.slopes[key], box):
                    line += at(slope, box) * (at(points[key], box) - at(axes[key].form.centre, box)) / half
            assert abs(value - line) <= at(found.form.error, box) + allowed, where


def exp(x):
    return mp.exp(min(max(x, -1e6), 1e6))


def power(a, b):
    if a == 0 or (a < 0 and b != int(b)):
        return mp.mpf(b == 0)
    return (-1 if a < 0 and int(b) % 2 else 1) * exp(b * mp.log(abs(a)))


RULES = {
    ops.ADD: lambda a, b: mp.fadd(a, b, exact=True),
    ops.SUB: lambda a, b: mp.fsub(a, b, exact=True),
    ops.MUL: lambda a, b: a * b,
    ops.DIV: lambda a, b: a / b if b else None,
    ops.FLOORDIV: lambda a, b: mp.floor(a / b) if b else None,
    ops.MOD: lambda a, b: a - b * mp.floor(a / b) if b and abs(a / b) < 1e30 else None,
    ops.POW: lambda a, b: power(a, b) if a else None,
    ops.MIN: min,
    ops.MAX: max,
    ops.LT: lambda a, b: int(a < b) if a != b else None,
    ops.LE: lambda a, b: int(a <= b) if a != b else None,
    ops.LOGSUM: lambda a, b: max(a, b) + mp.log1p(exp(-abs(a - b))),
    ops.ATAN2: mp.atan2,
    ops.NEG: lambda a: -a,
    ops.ABS: abs,
    ops.FLOOR: mp.floor,
    ops.SQRT: lambda a: mp.sqrt(max(a, 0)),
    ops.EXP: exp,
    ops.EXPM1: lambda a: mp.expm1(min(max(a, -1e6), 1e6)),
    ops.LOG: lambda a: mp.log(a) if a > 0 else 0 if a else None,
    ops.LOG1P: lambda a: mp.log1p(a) if a > -1 else None,
    ops.SIGMOID: lambda a: 1 / (1 + exp(-a)),
    ops.TANH: lambda a: mp.tanh(min(max(a, -1e6), 1e6)),
    ops.NORMAL_CDF: lambda a: mp.ncdf(min(max(a, -1e3), 1e3)),
    ops.SIN: mp.sin,
    ops.COS: mp.cos,
    ops.TAN: mp.tan,
    ops.LGAMMA: lambda a: mp.loggamma(a) if a > 0 else None,
}
BINARY = list(RULES)[:13]


def check_formula(build, truth, seed):
    random, graph = np.random.default_rng(seed), Graph()
    ends = [graph.const(-math.inf), graph.const(math.inf)]
    draws = [graph.draw(Draw(FLAT, "x", Span.__new__(Span, *[None] * len(Span._fields))), ends) for _ in "xy"]
    axes = [
        Enclosure.axis(key, *(end[order] for end in boxes(random))) for key, order in enumerate(mixed(random))
    ]
    root = build(graph, *draws)
    given = dict(zip(draws, axes, strict=True))
    found = interpret(steps_to([root], given), given, enclose_op)[root]
    for _ in range(3):
        points = [inside(random, axis.lo, axis.hi) for axis in axes]
        assert_encloses(
            found, axes, points, [truth(*map(mp.mpf, pair)) for pair in zip(*points, strict=True)]
        )
    return found


def mixed(random):
    """Orders that pair ordinary boxes with each other, extreme ones with each other, and the two kinds."""
    second = np.arange(2 * BOXES)
    second[BOXES // 2 : -BOXES // 2] = random.permutation(second[BOXES // 2 : -BOXES // 2])
    return np.arange(2 * BOXES), second


@pytest.mark.parametrize("op", RULES, ids=str)
def test_an_operation_encloses_mpmath(op):
    count = 2 if op in BINARY else 1
    found = check_formula(lambda graph, *xs: graph.op(op, *xs[:count]), lambda *xs: RULES[op](*xs[:count]), 1)
    assert np.isfinite(found.hi - found.lo)[: BOXES // 2].mean() > 0.3  # and not by saying nothing


@pytest.mark.parametrize("exponent", [2, 3, 4, -1, -2, 0.5, -1.5])
def test_a_constant_power_encloses_mpmath(exponent):
    check_formula(
        lambda graph, x, _: graph.op(ops.POW, x, graph.const(exponent)),
        lambda x, _: power(x, mp.mpf(exponent)) if x else None,
        2,
    )


@pytest.mark.parametrize("op", [op for op in RULES if op not in BINARY], ids=str)
def test_slopes_survive_a_formula(op):
    def truth(x, y):
        inner = RULES[op](x * y - x) if max(abs(x), abs(y)) < 1e3 and min(abs(x), abs(y)) > 1e-9 else None
        return None if inner is None else inner * y + x

    def build(graph, x, y):
        inner = graph.op(op, graph.op(ops.SUB, graph.op(ops.MUL, x, y), x))
        return graph.op(ops.ADD, graph.op(ops.MUL, inner, y), x)

    check_formula(build, truth, 3)


def test_a_form_is_of_second_order():
    def error(width):
        x = Enclosure.axis(0, np.array([1.0]), np.array([1.0 + width]))
        return laws.log_density(FAMILIES["student_t"], x * x, [Enclosure.of(3.0), x, x + 1]).form.error[0]

    assert error(1e-3) == pytest.approx(error(1e-2) / 100, rel=0.1)


def test_an_operation_without_a_rule_gives_the_whole_line():
    found = check_formula(
        lambda graph, x, _: graph.op(ops.Function("cube root", np.cbrt), x), lambda *_: 0, 4
    )
    assert (found.lo, found.hi) == (-math.inf, math.inf)


def test_a_decimal_is_enclosed_and_a_whole_number_is_exact():
    found = of_numbers(np.array([0.1, 3.0]))
    assert found.lo[0] < mp.mpf("0.1") < found.hi[0] and found.lo[1] == found.hi[1] == 3


def test_an_undecided_index_gives_the_range_of_its_entries():
    values = np.random.default_rng(5).integers(-50, 50, 11)
    first, last = np.array([*itertools.combinations_with_replacement(range(11), 2)]).T
    found = look_up(of_numbers(values), [Enclosure(first * 1.0, last * 1.0)])
    runs = [values[a : b + 1] for a, b in zip(first, last, strict=True)]
    assert found.lo.tolist() == [*map(min, runs)] and found.hi.tolist() == [*map(max, runs)]


NORMAL = FAMILIES["normal"]
LAWS = [
    *FAMILIES.values(),
    FLIP_LOGIT,
    BINOMIAL_LOGIT,
    POISSON_LOG,
    Truncated(NORMAL),
    Truncated(FAMILIES["gamma"]),
    Truncated(FAMILIES["poisson"]),
    Framed(FAMILIES["laplace"], -math.inf, math.inf),
    Binned(NORMAL, ((1.5, (0.0, 1.0)), (-0.5, (0.0,)))),
]


@pytest.mark.parametrize("family", LAWS, ids=str)
def test_a_law_encloses_its_family(family):
    """The families are held to SciPy and mpmath by their own tests, and share no formula with these rules."""
    random, count = np.random.default_rng(6), 250
    names = ("x", "to", *(family.parameters * (3 if family.name == "categorical" else 1)))
    axes = []
    for key, name in enumerate(names):
        start = random.choice([0.3, 1.0, 4.0], count) * random.uniform(-0.3, 2, count)
        width = 10.0 ** random.uniform(-6, 0.3, count)
        if name in family.whole or (key < 2 and family.type != "real"):
            axes.append(Enclosure(np.floor(start), np.floor(start) + (width > 0.3)))
        elif family.name == "general_gamma" and key > 3:  # slow tails, which each range doubles
            axes.append(Enclosure.of(np.full(count, 3.0 * key - 12)))
        else:
            axes.append(Enclosure.axis(key, start, start + width))
    x, to, *parameters = axes
    found = [laws.log_density(family, x, parameters), *laws.log_tails(family, x, parameters)]
    found.append(laws.log_mass(family, x, to, parameters))
    points = [inside(random, axis.lo, axis.hi) for axis in axes]
    points = [point if axis.form else np.round(point) for axis, point in zip(axes, points, strict=True)]
    valid, values = family.sanitise(*points[2:])
    valid = np.broadcast_to(valid, count)
    assert np.all(valid | ~laws.are_valid(family, parameters))
    truths = [family.log_density(points[0], *values), *family.log_tails(points[0], *values)]
    truths.append(family.log_mass(*points[:2], *values))
    for enclosure, truth in zip(found, truths, strict=True):
        expected = [mp.mpf(value) if ok else None for value, ok in zip(truth, valid, strict=True)]
        assert_encloses(enclosure, axes, points, expected, slack=1e-11)
    assert np.sum(valid & (found[0].hi - found[0].lo < 1)) >= 5

"""The exact posterior of a discrete program, by running each of its paths in fractions."""

import math
from collections import defaultdict
from contextlib import suppress
from fractions import Fraction
from itertools import product
from typing import NamedTuple

from hybitc.diagnostics.errors import Source
from hybitc.frontend.syntax.parser import parse
from tests.oracle.interpreter import Interpreter, Joint
from tests.oracle.signatures import PARAMETERS

UNBOUNDED = ("poisson", "geometric", "negative_binomial")  # without a `hi`, these can only be observed
MOST_PASSES = 16


class Exact(NamedTuple):
    tables: dict  # for each query, the posterior probability of each value; a joint value is a tuple
    evidence: Fraction
    fault: Fraction  # the probability of a fault, given the observations
    blamed: set  # the lines of the faults or, if the evidence is impossible, of observations that fail
    unfinished: Fraction  # the weight of the paths that were given up in a loop


class Rejected(Exception):
    """An observation gives the path no weight."""


class Unfinished(Exception):
    """The path is still in a loop after `MOST_PASSES`."""


class Path:
    """One run. `trail` holds [option taken, options] for each draw: it is replayed, then extended."""

    def __init__(self, trail):
        self.trail = trail
        self.depth = 0
        self.weight = Fraction(1)
        self.blamed = []

    @staticmethod
    def real(value):
        return value if isinstance(value, float) else Fraction(value)

    def fault(self, where, spans):
        if where:
            self.blamed += spans

    def draw(self, name, parameters, fault):
        options = _options(name, parameters)
        fault(not options)
        options = options or [(0, 1)]
        if self.depth == len(self.trail):
            self.trail.append([0, len(options)])
        value, probability = options[self.trail[self.depth][0]]
        self.depth += 1
        self.weight *= probability
        return value

    def likelihood(self, name, parameters, value, fault):
        if name in UNBOUNDED and "hi" not in parameters:
            valid, mass = _unbounded(name, parameters)
            fault(not valid)
            if not valid:
                return 1
            lo = max(parameters.get("lo", 0), 0)
            return mass(value) / (1 - sum(map(mass, range(lo)))) if value >= lo else 0
        options = _options(name, parameters)
        fault(not options)
        return sum(probability for option, probability in options if option == value) if options else 1

    def weigh(self, live, mass, density, spans):
        if not mass:
            self.blamed += spans
            raise Rejected
        self.weight *= mass

    def before_pass(self, passes):
        if passes == MOST_PASSES:
            raise Unfinished

    def factor(self, live, log_weight):
        self.weight *= Fraction(math.exp(log_weight))


class Heedless(Path):
    """A run that goes on past an observation that fails."""

    def weigh(self, live, mass, density, spans):
        pass


def _advance(trail):
    """Moves on to the next path, and says whether there is one."""
    while trail and trail[-1][0] + 1 == trail[-1][1]:
        trail.pop()
    if trail:
        trail[-1][0] += 1
    return bool(trail)


def _certain_faults(program, data):
    """The faults on every path. They may be reported even though the evidence is impossible too."""
    trail, certain = [], None
    while True:
        path = Heedless(trail)
        with suppress(Unfinished):
            Interpreter(path, data).queries(program)
            certain = set(path.blamed) if certain is None else certain & set(path.blamed)
        if certain == set() or not _advance(trail):
            return certain or set()


def enumerate_paths(text, data=None):
    program = parse(Source("model.hyb", text))
    weights = defaultdict(lambda: defaultdict(Fraction))
    evidence, faulty, faults, failures, trail = Fraction(0), Fraction(0), set(), set(), []
    unfinished = Fraction(0)
    while True:
        path = Path(trail)
        try:
            queries = Interpreter(path, data or {}).queries(program)
        except Unfinished:
            unfinished += path.weight
        except Rejected:
            failures.update(path.blamed)
        else:
            evidence += path.weight
            faulty += path.weight if path.blamed else 0
            faults.update(path.blamed)
            for name, value in queries.items():
                weights[name][value.parts if isinstance(value, Joint) else value] += path.weight
        if not _advance(trail):
            break
    tables = {name: {value: w / evidence for value, w in table.items()} for name, table in weights.items()}
    blamed = {span.line for span in (faults if evidence else failures | _certain_faults(program, data or {}))}
    return Exact(tables, evidence, faulty / (evidence or 1), blamed, unfinished)


def _rising(x, k):
    return math.prod((Fraction(x) + step for step in range(k)), start=Fraction(1))


def _unbounded(name, parameters):
    """Whether the parameters are valid, and the mass at k."""
    a, *rest = (Fraction(parameters[key]) for key in PARAMETERS[name])
    if name == "poisson":
        return a >= 0, lambda k: a**k * Fraction(math.exp(-a)) / math.factorial(k)
    if name == "geometric":
        return 0 < a <= 1, lambda k: a * (1 - a) ** k
    (r,) = rest
    return (
        a >= 0 and r > 0,
        lambda k: _rising(r, k) / math.factorial(k) * (a / (a + r)) ** k * Fraction((r / (a + r)) ** r),
    )


def _options(name, parameters):
    """Each value of positive probability, with that probability; none if the parameters are invalid."""
    options = _untruncated(name, parameters)
    if name == "uniform_int" or not parameters.keys() & {"lo", "hi"}:
        return options
    kept = [(k, p) for k, p in options if parameters.get("lo", k) <= k <= parameters.get("hi", k)]
    return [(k, p / sum(p for _, p in kept)) for k, p in kept]


def _untruncated(name, parameters):
    match name, parameters:
        case _, {"hi": hi} if name in UNBOUNDED:
            valid, mass = _unbounded(name, parameters)
            options = [(k, mass(k)) for k in range(hi + 1) if valid]
        case "beta_binomial", {"n": n, "a": a, "b": b}:
            options = [
                (k, math.comb(n, k) * _rising(a, k) * _rising(b, n - k) / _rising(a + b, n))
                for k in range(n + 1)
                if a > 0 and b > 0
            ]
        case "hypergeometric", {"total": total, "marked": marked, "drawn": n}:
            options = [
                (k, Fraction(math.comb(marked, k) * math.comb(total - marked, n - k), math.comb(total, n)))
                for k in range(n + 1)
                if 0 <= marked <= total and n <= total
            ]
        case "multinomial", {"n": n, "probs": probs}:
            trials = product(_options("categorical", {"probs": probs}), repeat=n)
            masses = defaultdict(Fraction)
            for trial in trials:
                counts = tuple(sum(k == place for k, _ in trial) for place in range(len(probs)))
                masses[counts] += math.prod(p for _, p in trial)
            options = [(list(counts), p) for counts, p in masses.items()]
        case (("flip" | "bernoulli"), {"p": p}):
            options = [(False, 1 - Fraction(p)), (True, Fraction(p))]
        case "binomial", {"n": n, "p": p}:
            p = Fraction(p)
            options = [(k, math.comb(n, k) * p**k * (1 - p) ** (n - k)) for k in range(n + 1)]
            options = options if 0 <= p <= 1 else []
        case "uniform_int", {"lo": lo, "hi": hi}:
            options = [(k, Fraction(1, hi - lo + 1)) for k in range(lo, hi + 1)]
        case (("categorical" | "choice"), {"probs": probs}):
            total = sum(map(Fraction, probs))
            values = parameters.get("values", range(len(probs)))
            if abs(total - 1) > Fraction(1, 1000):
                return []
            options = [(value, Fraction(p) / total) for value, p in zip(values, probs, strict=True)]
        case "choice", {"values": values}:
            options = [(value, Fraction(1, len(values))) for value in values]
        case _:
            raise ValueError(f"a draw from {name} has no finite list of values")
    return [] if any(p < 0 for _, p in options) else [(value, p) for value, p in options if p]

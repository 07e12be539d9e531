"""Random expressions in exponentials and switches, at ordinary sizes, against direct quadrature."""

import itertools
import random

import numpy as np
import pytest
from scipy.special import expit

from tests.oracle.solving import solve

DRAWS = "x ~ normal(0, 0.4); y ~ normal(0, 0.4); a ~ flip(0.5); k ~ uniform_int(0, 2)\n"
POSITIVE = [
    "exp(x)",
    "exp(y)",
    "exp(-x)",
    "exp(2 * x)",
    "exp(k * y)",
    "sigmoid(x)",
    "sigmoid(y - x)",
    "(2^y)",
    "(3^x)",
]


def positive(generator, depth):
    if not depth:
        return generator.choice([*POSITIVE, "(1 - sigmoid(y))", "1"])
    p, q = (positive(generator, generator.randrange(depth)) for _ in range(2))
    forms = [f"{p} + {q}", f"{p} * {q}", f"{p} / {q}", f"{p} / ({p} + {q})", f"{p}^-1", f"sqrt({p})"]
    return f"({generator.choice([*forms, f'{p} + a * {q}', f'max({p}, {q})'])})"


def switched(generator):
    return generator.choice(["{}", "{}", "a * {}", "k * {}", "(k - 1) * {}"]).format(positive(generator, 2))


def model(seed):
    """A factor and a query."""
    generator = random.Random(seed)
    p, q = switched(generator), switched(generator)
    queries = [f"{p} - {q}", f"{p} * {q}", f"1 - {p}", f"{p} / {positive(generator, 1)}"]
    # The last factor breaks any tie but that of two zeros.
    queries += [f"{p} < {q} * 1.2345", f"{p} <= {q} * 1.2345", f"{p} > 0", f"log({positive(generator, 3)})"]
    return f"log({positive(generator, 2)})", generator.choice(queries)


def by_quadrature(factor, query):
    """A turned grid of midpoints, so that no edge runs along it."""
    u = np.linspace(-4.5, 4.5, 701)
    x, y = (np.cos(1) * u[:, None] + np.sin(1) * u + 1e-3), (np.cos(1) * u - np.sin(1) * u[:, None] + 2e-3)
    names = {
        "exp": np.exp,
        "log": np.log,
        "sqrt": np.sqrt,
        "max": np.maximum,
        "sigmoid": expit,
        "x": x,
        "y": y,
    }
    sums = np.zeros(3)
    for a, k in itertools.product((0.0, 1.0), (0.0, 1.0, 2.0)):
        weight, value = (eval(text.replace("^", "**"), names | {"a": a, "k": k}) for text in (factor, query))
        masses = np.exp(weight - (x * x + y * y) / 0.32)
        sums += [(masses * (1.0 * value) ** power).sum() for power in range(3)]
    mean = sums[1] / sums[0]
    return mean, np.sqrt(max(sums[2] / sums[0] - mean**2, 0.0))


@pytest.mark.parametrize("seed", [*range(12), 498])  # the last multiplies a long maximum by 0
def test_stable_forms_keep_the_answer(seed):
    factor, query = model(seed)
    mean, sd = by_quadrature(factor, query)
    assert np.isfinite(mean)
    found = solve(f"{DRAWS}factor({factor})\nreturn {query}", tol=1e-2).queries[0]
    assert found.mean == pytest.approx(mean, abs=3 * found.error + 3e-3 * sd + 1e-12), (factor, query)

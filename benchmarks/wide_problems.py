"""Models of four to a hundred coupled parameters, with seeded data. No true answer is known for them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from benchmarks.problem import Array, Problem, from_file


class Wide(NamedTuple):
    problem: Problem
    description: str
    parameters: int
    queries: dict[str, int]  # the length of each returned list, and 0 for a number
    start: dict[str, Any]  # for JAGS, where its own start would be impossible or in a minor mode


def wide(
    name: str,
    description: str,
    data: dict[str, Any],
    queries: dict[str, int],
    start: dict[str, Any] | None = None,
    constraints: int = 0,
) -> Wide:
    problem = from_file(f"wide/{name}", data, {})._replace(name=name)
    parameters = sum(max(size, 1) for size in queries.values()) - constraints
    return Wide(problem, f"{description}, {np.size(data['y']):,} rows", parameters, queries, start or {})


def predictors(rng: np.random.Generator, rows: int, columns: int) -> Array:
    """Standard normal columns, of which neighbours have a correlation of a half."""
    lag = abs(np.subtract.outer(np.arange(columns), np.arange(columns)))
    return (rng.normal(size=(rows, columns)) @ np.linalg.cholesky(0.5**lag).T).round(3)


def linear() -> Wide:
    rng = np.random.default_rng(21)
    x = predictors(rng, 500, 12)
    y = rng.normal(2 + x @ rng.normal(0, 1, 12), 1.5).round(3)
    return wide("linear", "linear regression", {"X": x, "y": y}, {"a": 0, "b": 12, "noise": 0})


def logistic() -> Wide:
    rng = np.random.default_rng(22)
    x = predictors(rng, 800, 20)
    y = rng.binomial(1, expit(-0.5 + x @ rng.normal(0, 0.4, 20)))
    return wide("logistic", "logistic regression", {"X": x, "y": y}, {"a": 0, "b": 20})


def poisson() -> Wide:
    rng = np.random.default_rng(23)
    x, exposure = predictors(rng, 400, 8), rng.uniform(0.5, 3, 400).round(2)
    y = rng.poisson(exposure * np.exp(0.3 + x @ rng.normal(0, 0.25, 8)))
    return wide("poisson", "Poisson regression", {"X": x, "exposure": exposure, "y": y}, {"a": 0, "b": 8})


def robust() -> Wide:
    rng = np.random.default_rng(24)
    x = predictors(rng, 200, 4)
    y = (1 + x @ rng.normal(0, 1, 4) + 0.8 * rng.standard_t(3, 200)).round(3)
    return wide("robust", "Student t regression", {"X": x, "y": y}, {"a": 0, "b": 4, "noise": 0, "df": 0})


def saturation() -> Wide:
    rng = np.random.default_rng(25)
    dose = np.repeat([0, 0.5, 1, 2, 4, 8, 16, 32], 5)
    y = rng.normal(2 + 12 * dose / (6 + dose), 1.2).round(3)
    queries = {"base": 0, "gain": 0, "half": 0, "noise": 0}
    return wide("saturation", "non-linear dose response", {"dose": dose, "y": y}, queries)


def mixture() -> Wide:
    rng = np.random.default_rng(26)
    k = rng.choice(3, 300, p=[0.3, 0.45, 0.25])
    y = rng.normal(np.array([-4, 0, 4.5])[k], np.array([0.8, 1, 1.2])[k]).round(3)
    queries = {"centre": 3, "spread": 3, "share": 3}
    start = {"k": (1 + np.digitize(y, np.quantile(y, [1 / 3, 2 / 3]))).tolist()}
    return wide("mixture", "three normals mixed", {"y": y}, queries, start, constraints=1)


def regimes() -> Wide:
    rng = np.random.default_rng(27)
    high = np.cumsum(rng.random(200) < 0.1) % 2
    y = rng.normal(2.5 * high, 0.7 + 0.4 * high).round(3)
    queries = {"stay": 2, "low": 0, "gap": 0, "spread": 2}
    start = {"high": [0, *(y > y.mean()).astype(int).tolist()]}
    return wide("regimes", "hidden Markov model", {"y": y}, queries, start)


def intercepts() -> Wide:
    rng, groups = np.random.default_rng(28), 40
    group = np.repeat(np.arange(groups), rng.integers(5, 16, groups))
    x = rng.normal(size=len(group)).round(3)
    y = rng.binomial(1, expit(rng.normal(-0.4, 0.9, groups)[group] + 0.7 * x))
    data = {"groups": groups, "group": group, "x": x, "y": y}
    queries = {"typical": 0, "spread": 0, "slope": 0, "level": groups}
    return wide("intercepts", "logistic hierarchy, one effect a group", data, queries)


def slopes() -> Wide:
    rng, groups = np.random.default_rng(29), 47
    group = np.repeat(np.arange(groups), 8)
    x = rng.normal(size=len(group)).round(3)
    y = rng.normal(rng.normal(5, 2, groups)[group] + rng.normal(1, 0.8, groups)[group] * x, 1).round(3)
    data = {"groups": groups, "group": group, "x": x, "y": y}
    queries = {"typical": 2, "spread": 2, "noise": 0, "level": groups, "slope": groups}
    return wide("slopes", "linear hierarchy, two effects a group", data, queries)


def occupancy() -> Wide:
    rng, sites = np.random.default_rng(30), 150
    x, wind = predictors(rng, sites, 3), rng.normal(size=(sites, 4)).round(3)
    occupied = rng.binomial(1, expit(0.3 + x @ [1, -0.7, 0.4]))
    y = rng.binomial(1, occupied[:, None] * expit(-0.1 - 0.8 * wind))
    data, queries = {"X": x, "wind": wind, "y": y}, {"a": 0, "b": 3, "detection": 2}
    return wide("occupancy", "site occupancy", data, queries, {"occupied": [1] * sites})


WIDE = {
    make.__name__: make
    for make in (
        linear,
        logistic,
        poisson,
        robust,
        saturation,
        mixture,
        regimes,
        intercepts,
        slopes,
        occupancy,
    )
}

"""A model with its data and its true answer, and the quadrature that finds such answers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

MODELS = Path(__file__).with_name("models")


class Moments(NamedTuple):
    mean: float
    sd: float


class Problem(NamedTuple):
    name: str
    source: str
    data: Mapping[str, Any]
    truth: Mapping[str, Moments]


def from_file(name: str, data: Mapping[str, Any], truth: Mapping[str, Moments]) -> Problem:
    plain = {key: np.asarray(value).tolist() for key, value in data.items()}
    return Problem(name, (MODELS / f"{name}.hyb").read_text(encoding="utf-8"), plain, truth)


def grid(points: int, *ranges: tuple[float, float]) -> tuple[list[Array], Array]:
    """A Gauss-Legendre product rule: axes that broadcast together, and log weights up to a constant."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    axes = np.ix_(*(lo + (hi - lo) * (nodes + 1) / 2 for lo, hi in ranges))
    return list(axes), np.asarray(sum(np.ix_(*[np.log(weights)] * len(ranges))))


def moments(log_weight: Array, value: Array, variance: Array | float = 0.0) -> Moments:
    """The moments of a quantity whose mean at each weighted point is `value`, with `variance` about it."""
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    mean = float((weight * value).sum())
    return Moments(mean, float(np.sqrt((weight * ((value - mean) ** 2 + variance)).sum())))


def log_normal(x: Array | float, mean: Array | float, sd: Array | float) -> Array:
    return np.asarray(-0.5 * ((x - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi)))

"""What a model of the set consists of."""

import hashlib
import json
import textwrap
import zlib
from collections.abc import Callable

import numpy as np

from benchmarks.fresh.integrate import Array, Reference

Rng = np.random.Generator


class Case:
    """A model's source, with a `data` line for each input, and the way to its reference answer."""

    def __init__(self, body: str, reference: Reference, **data: Array) -> None:
        self.source = "".join(f"data {name}\n" for name in data) + textwrap.dedent(body).strip() + "\n"
        self.reference = reference
        self.data = json.dumps({name: np.asarray(value).tolist() for name, value in data.items()})
        self.data_digest = hashlib.sha256(self.data.encode()).hexdigest()[:12]


Builder = Callable[[Rng], Case]
BUILDERS: dict[str, Builder] = {}


def model(builder: Builder) -> Builder:
    BUILDERS[builder.__name__] = builder
    return builder


def build(name: str) -> Case:
    return BUILDERS[name](np.random.default_rng(zlib.crc32(name.encode())))


def noisy(rng: Rng, mean: Array, sd: Array, size: Array = None) -> Array:
    """Normal measurements, written down to three decimals."""
    return np.round(rng.normal(mean, sd, size), 3)


def coins(rng: Rng, p: Array, size: Array = None) -> Array:
    return rng.binomial(1, p, size)


def indicators(group: Array) -> Array:
    return np.eye(group.max() + 1)[group]

"""What every sampler's script does: compile once, then make each run that is asked for on standard input.

It stays alive between runs so that the best sampler's long run needs no second compilation.
"""

import json
import sys
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from benchmarks.problem import Array

CHAINS = 2
WARM_UP = 1000
BLOCKS = 500  # a chain is kept as the means of this many equal blocks: enough for an error within a tenth


class Job(NamedTuple):
    model: str
    data: dict[str, Any]
    queries: dict[str, int]
    start: dict[str, Any]


class Run(NamedTuple):
    compile_seconds: float
    warm_up_seconds: float
    seconds: float  # of sampling alone, with the chains side by side
    block_means: Array  # by chain, block and query
    sds: Array | None  # by query


Sampler: TypeAlias = Callable[[str, int], Run]  # from the name of a variant, and the draws in a block


def summary(run: Run) -> dict[str, Any]:
    from arviz_stats import mcse

    return {
        "compile_seconds": run.compile_seconds,
        "warm_up_seconds": run.warm_up_seconds,
        "seconds": run.seconds,
        "means": run.block_means.mean(axis=(0, 1)).tolist(),
        "standard_errors": np.ravel(
            mcse(np.moveaxis(run.block_means, 2, 0), chain_axis=1, draw_axis=2)
        ).tolist(),
        "sds": None if run.sds is None else run.sds.tolist(),
    }


def serve(prepare: Callable[[Job], Sampler]) -> None:
    replies, sys.stdout = sys.stdout, sys.stderr  # what a library prints is no reply
    sample = prepare(Job(**json.loads(sys.stdin.readline())))
    for request in sys.stdin:
        print(json.dumps(summary(sample(*json.loads(request)))), file=replies, flush=True)

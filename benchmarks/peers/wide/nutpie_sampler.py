"""nutpie's NUTS on a PyMC model that Numba compiles. The variant is the adaptation."""

import functools
import time
from typing import Any

import numpy as np
import nutpie
import pyarrow
import pymc

from benchmarks.peers.wide import pymc_models
from benchmarks.peers.wide.worker import BLOCKS, CHAINS, WARM_UP, Job, Run, Sampler, serve
from benchmarks.problem import Array


def values(trace: Any, name: str, draws: int) -> Array:
    """A query's draws after the warm-up, by draw and element."""
    column = pyarrow.array(trace.column(name))[-draws:]
    return np.asarray(column.flatten() if hasattr(column, "flatten") else column).reshape(draws, -1)


def prepare(job: Job) -> Sampler:
    started = time.perf_counter()
    data = {key: np.array(value) if isinstance(value, list) else value for key, value in job.data.items()}
    with pymc.Model() as model:
        getattr(pymc_models, job.model)(**data)
    compiled = nutpie.compile_pymc_model(model, var_names=list(job.queries))
    compile_seconds = time.perf_counter() - started

    def chains(adaptation: str, draws: int) -> tuple[float, Any]:
        start = time.perf_counter()
        trace = nutpie.sample(
            compiled,
            draws=draws,
            tune=WARM_UP,
            chains=CHAINS,
            seed=1,
            adaptation=adaptation,
            progress_bar=False,
            return_raw_trace=True,  # so that no conversion is timed
        )
        return time.perf_counter() - start, trace

    @functools.cache
    def warm_up_seconds(adaptation: str) -> float:
        """The seed is fixed, so every run repeats this warm-up. The first of two also loads code."""
        return min(chains(adaptation, 1)[0] for _ in range(2))

    def sample(adaptation: str, block_draws: int) -> Run:
        warming, draws = warm_up_seconds(adaptation), BLOCKS * block_draws
        seconds, trace = chains(adaptation, draws)
        traces = trace.get_arrow_trace()[0]
        means, sds = [], []
        for name in job.queries:
            drawn = np.stack([values(each, name, draws) for each in traces])
            means.append(drawn.reshape(CHAINS, BLOCKS, block_draws, -1).mean(axis=2))
            sds.append(drawn.std(axis=(0, 1)))
        return Run(compile_seconds, warming, seconds - warming, np.concatenate(means, 2), np.concatenate(sds))

    return sample


if __name__ == "__main__":
    serve(prepare)

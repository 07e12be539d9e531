"""NumPyro's NUTS, one device for each chain, in one compiled loop that keeps sums and stores no draws."""

import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.infer import init_to_median
from numpyro.infer.hmc import hmc
from numpyro.infer.util import initialize_model

from benchmarks.peers.wide import numpyro_models
from benchmarks.peers.wide.worker import BLOCKS, CHAINS, WARM_UP, Job, Run, Sampler, serve

MOST_DENSE = 30  # parameters, for a dense mass matrix: the warm-up is too short to learn a larger one


def prepare(job: Job) -> Sampler:
    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    started = time.perf_counter()
    data = {key: np.array(value) if isinstance(value, list) else value for key, value in job.data.items()}
    model = initialize_model(
        jax.random.key(0),
        getattr(numpyro_models, job.model),
        model_kwargs=data,
        init_strategy=init_to_median,
        validate_grad=False,
    )
    start_chain, draw = hmc(model.potential_fn, algo="NUTS")
    dense = sum(value.size for value in model.param_info.z.values()) <= MOST_DENSE
    zeros = jnp.zeros((2, sum(max(size, 1) for size in job.queries.values())))

    def step(_: Any, carried: Any) -> Any:
        state = draw(carried[0])
        values = model.postprocess_fn(state.z)
        row = jnp.concatenate([jnp.ravel(values[name]) for name in job.queries])
        return state, carried[1] + jnp.stack([row, row**2])

    @jax.pmap
    def blocks(state: Any, count: Any) -> Any:
        return jax.lax.scan(
            lambda at, _: jax.lax.fori_loop(0, count, step, (at, zeros)), state, length=BLOCKS
        )

    def advance(state: Any, block_draws: int) -> tuple[Any, Any, float]:
        start = time.perf_counter()
        state, sums = jax.block_until_ready(blocks(state, np.full(CHAINS, block_draws)))
        return state, np.asarray(sums), time.perf_counter() - start

    @jax.pmap
    def begin(key: Any) -> Any:
        state = start_chain(model.param_info.z, WARM_UP, dense_mass=dense, rng_key=key)
        return jax.tree.map(lambda leaf: leaf.astype(leaf.dtype), state)  # weak types would compile twice

    state = begin(jax.random.split(jax.random.PRNGKey(1), CHAINS))
    for _ in range(2):  # the second shows that a state which the loop gave needs no new compilation
        state = advance(state, 0)[0]
    compile_seconds = time.perf_counter() - started
    state, _, warm_up_seconds = advance(state, WARM_UP // BLOCKS)

    def sample(_: str, block_draws: int) -> Run:
        _, sums, seconds = advance(state, block_draws)
        mean, square = sums.mean(axis=(0, 1)) / block_draws
        block_means = sums[:, :, 0] / block_draws
        return Run(compile_seconds, warm_up_seconds, seconds, block_means, np.sqrt(square - mean**2))

    return sample


if __name__ == "__main__":
    serve(prepare)

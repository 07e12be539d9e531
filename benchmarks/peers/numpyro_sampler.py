"""NumPyro's NUTS, in one compiled loop that keeps running sums, so that no compilation is timed."""

# The peers live in another Python.
# mypy: disable-error-code="import-not-found"

import time
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
from numpyro.infer.hmc import hmc
from numpyro.infer.util import initialize_model

from benchmarks.peers import numpyro_models
from benchmarks.peers.chains import EARLY_PART, WARM_UP, Chain, Job, Sampler, serve


def prepare(job: Job) -> Sampler:
    numpyro.enable_x64()
    data = {key: jnp.array(value) if isinstance(value, list) else value for key, value in job.data.items()}
    model = initialize_model(jax.random.key(0), getattr(numpyro_models, job.model), model_args=(data,))
    start_chain, draw = hmc(model.potential_fn, algo="NUTS")

    def step(_: Any, carried: Any) -> Any:
        state, sums = carried
        state = draw(state)
        values = model.postprocess_fn(state.z)
        return state, sums + jnp.array([values[name] for name in job.queries])

    advance = jax.jit(lambda count, state, sums: jax.lax.fori_loop(0, count, step, (state, sums)))
    zeros = jnp.zeros(len(job.queries))

    def sample(seed: int, draws: int) -> Chain:
        chain_key, *keys = jax.random.split(jax.random.key(seed), 1 + len(model.param_info.z))
        # NumPyro's default start: uniform within 2 of the origin, on the unconstrained scale.
        position = {
            name: jax.random.uniform(key, value.shape, minval=-2, maxval=2)
            for key, (name, value) in zip(keys, model.param_info.z.items(), strict=True)
        }
        state, _ = advance(WARM_UP, start_chain(position, WARM_UP, rng_key=chain_key), zeros)
        jax.block_until_ready(advance(0, state, zeros))  # an adapted state's types may need a new compilation
        early = draws // EARLY_PART
        start = time.perf_counter()
        state, early_sums = advance(early, state, zeros)
        _, sums = jax.block_until_ready(advance(draws - early, state, early_sums))
        return Chain(time.perf_counter() - start, (early_sums / early).tolist(), (sums / draws).tolist())

    return sample


if __name__ == "__main__":
    serve(prepare)

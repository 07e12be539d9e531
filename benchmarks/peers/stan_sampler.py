"""Stan's NUTS, through PyStan. The time is the one that Stan itself reports for sampling."""

# The peers live in another Python.
# mypy: disable-error-code="import-not-found"

import dataclasses
import re
import shutil

import httpstan.cache
import stan

from benchmarks.peers.chains import EARLY_PART, MODELS, WARM_UP, Chain, Job, Sampler, serve

SAMPLING_TIME = re.compile(rb"([0-9.e+-]+) seconds \(Sampling\)")


def prepare(job: Job) -> Sampler:
    model = stan.build((MODELS / f"{job.model}.stan").read_text(), data=job.data)
    stored_fits = httpstan.cache.model_directory(model.model_name) / "fits"

    def sample(seed: int, draws: int) -> Chain:
        # A seeded fit is cached, and would come back with the time of an earlier run.
        shutil.rmtree(stored_fits, ignore_errors=True)
        seeded = dataclasses.replace(model, random_seed=seed)
        fit = seeded.sample(num_chains=1, num_warmup=WARM_UP, num_samples=draws, refresh=WARM_UP + draws)
        columns = [fit[name].ravel() for name in job.queries]
        return Chain(
            float(SAMPLING_TIME.findall(fit.stan_outputs[0])[0]),
            [float(column[: draws // EARLY_PART].mean()) for column in columns],
            [float(column.mean()) for column in columns],
        )

    return sample


if __name__ == "__main__":
    serve(prepare)

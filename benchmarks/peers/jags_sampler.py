"""JAGS, through its console. Its monitors keep running means, so it stores no draws."""

import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.peers.chains import EARLY_PART, MODELS, WARM_UP, Chain, Job, Sampler, serve


def r_value(value: object) -> str:
    return f"c({', '.join(map(str, value))})" if isinstance(value, list) else str(value)


def run_script(job: Job, seed: int, early_draws: int, later_draws: int) -> Chain:
    """One whole JAGS process, and its whole time."""
    script = [
        f'model in "{MODELS / job.model}.bug"',
        "data in data.R",
        "compile",
        "parameters in seed.R",
        "initialize",
        f"update {WARM_UP}",
        *(f"monitor {name}, type(mean)" for name in job.queries),
        f"update {early_draws}, by(0)",
        "coda *, stem(early)",
        f"update {later_draws}, by(0)",
        "coda *, stem(whole)",
    ]
    files = {
        "script": script,
        "data.R": [f'"{name}" <- {r_value(value)}' for name, value in job.data.items()],
        "seed.R": ['".RNG.name" <- "base::Mersenne-Twister"', f'".RNG.seed" <- {seed}'],
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in files.items():
            Path(folder, name).write_text("\n".join(lines) + "\n")
        start = time.perf_counter()
        subprocess.run(["jags", "script"], cwd=folder, capture_output=True, check=True)
        seconds = time.perf_counter() - start

        def means(stem: str) -> list[float]:
            table = dict(line.split() for line in Path(folder, f"{stem}table1.txt").read_text().splitlines())
            return [float(table[name]) for name in job.queries]

        return Chain(seconds, means("early"), means("whole"))


def prepare(job: Job) -> Sampler:
    start_up = sorted(run_script(job, 1, 1, 1).seconds for _ in range(3))[1]

    def sample(seed: int, draws: int) -> Chain:
        early = draws // EARLY_PART
        chain = run_script(job, seed, early, draws - early)
        return chain._replace(seconds=chain.seconds - start_up)

    return sample


if __name__ == "__main__":
    serve(prepare)

"""JAGS with its `glm` module, one process for each chain. Its monitors keep means, so it stores no draws."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peers.wide.worker import BLOCKS, CHAINS, WARM_UP, Job, Run, Sampler, serve
from benchmarks.problem import MODELS


def r_dump(values: dict[str, Any]) -> str:
    lines = []
    for name, value in values.items():
        array = np.asarray(value)
        text = f"c({', '.join(map(str, array.ravel('F').tolist()))})"
        if array.ndim > 1:
            text = f"structure({text}, .Dim = c({', '.join(map(str, array.shape))}))"
        lines.append(f'"{name}" <- {text}\n')
    return "".join(lines)


def script(job: Job, block_draws: int) -> str:
    """JAGS has no clock, so it writes a file at the end of each stage, and the files' times are read."""
    block = [f"monitor {name}, type(mean)" for name in job.queries] + [f"update {block_draws}, by(0)"]
    clear = [f"monitor clear {name}, type(mean)" for name in job.queries]
    lines = ["load glm", f'model in "{MODELS}/wide/{job.model}.bug"', "data in data.R", "compile"]
    lines += ["parameters in start.R", "initialize", "samplers to compiled"]
    lines += [f"update {WARM_UP}, by(0)", "samplers to warmed"]
    for index in range(BLOCKS):
        lines += [*block, f"coda *, stem(block{index}_)", *clear]
    return "\n".join(lines) + "\n"


def prepare(job: Job) -> Sampler:
    names = [
        element
        for name, size in job.queries.items()
        for element in ([f"{name}[{index + 1}]" for index in range(size)] or [name])
    ]

    def means(path: Path) -> list[float]:
        table = dict(line.split() for line in path.read_text().splitlines())
        return [float(table[name]) for name in names]

    def sample(_: str, block_draws: int) -> Run:
        with tempfile.TemporaryDirectory() as root:
            folders = [Path(root, str(chain)) for chain in range(CHAINS)]
            for seed, folder in enumerate(folders, 1):
                folder.mkdir()
                generator = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {seed}\n'
                (folder / "start.R").write_text(generator + r_dump(job.start))
                (folder / "data.R").write_text(r_dump(job.data))
                (folder / "script").write_text(script(job, block_draws))
            chains = [subprocess.Popen(["jags", "script"], cwd=f, stdout=subprocess.DEVNULL) for f in folders]
            statuses = [chain.wait() for chain in chains]
            if any(statuses):
                raise RuntimeError("JAGS failed")
            tables = [f"block{index}_table1.txt" for index in range(BLOCKS)]
            marks = ("script", "compiled", "warmed", tables[-1])
            stages = np.diff([[(folder / mark).stat().st_mtime for mark in marks] for folder in folders])
            block_means = np.array([[means(folder / table) for table in tables] for folder in folders])
        compiling, warming, sampling = stages.mean(axis=0).tolist()
        return Run(compiling, warming, sampling, block_means, None)

    return sample


if __name__ == "__main__":
    serve(prepare)

"""What every sampler's script does: read a job from stdin, run one chain for each seed, print JSON."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

MODELS = Path(__file__).resolve().parent.parent / "models"
WARM_UP = 1000
PILOT_DRAWS = 1000
EARLY_PART = 16  # a chain also gives the means of its first sixteenth, which show whether its error falls


class Job(NamedTuple):
    model: str
    data: dict[str, Any]
    queries: list[str]
    seeds: int
    seconds: float  # of sampling, for each seed


class Chain(NamedTuple):
    seconds: float  # of sampling alone
    early_means: list[float]
    means: list[float]


Sampler: TypeAlias = Callable[[int, int], Chain]  # from a seed and a number of draws


def serve(prepare: Callable[[Job], Sampler]) -> None:
    job = Job(**json.load(sys.stdin))
    sample = prepare(job)
    draws = PILOT_DRAWS
    while (seconds := sample(job.seeds + 1, draws).seconds) < job.seconds / 4:  # too short to time well
        draws *= 4
    draws = max(PILOT_DRAWS, round(draws * job.seconds / seconds))
    chains = [sample(seed, draws)._asdict() for seed in range(1, job.seeds + 1)]
    print("\n" + json.dumps({"draws": draws, "chains": chains}))

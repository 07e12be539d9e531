"""The samplers' half of the wide benchmark: a short run of each, and a long run of the best."""

import json
import math
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from benchmarks.peers.wide.worker import BLOCKS, CHAINS, Job
from benchmarks.process import ROOT, Options, Record, jags_version, peer_python, peer_versions, say
from benchmarks.wide_problems import Wide

GOAL = 1e-3
SHORT_SECONDS = 1.0
MARGIN = 1.05  # on the long run's length, which a noisy short run sets

Ask: TypeAlias = Callable[[str, int], Record]


class Peer(NamedTuple):
    script: str
    variant: str
    packages: tuple[str, ...]


PEERS = {
    "nutpie": Peer("nutpie_sampler", "diag", ("nutpie", "pymc")),
    "nutpie, low rank": Peer("nutpie_sampler", "low_rank", ("nutpie", "pymc")),
    "NumPyro": Peer("numpyro_sampler", "", ("numpyro", "jax")),
    "JAGS": Peer("jags_sampler", "", ()),
}


def installed() -> dict[str, str]:
    found = {name: peer_versions(p.packages) if p.packages else jags_version() for name, p in PEERS.items()}
    return {name: version for name, version in found.items() if version}


@contextmanager
def worker(script: str, model: Wide) -> Iterator[Ask]:
    job = Job(model.problem.name, dict(model.problem.data), model.queries, model.start)
    command = [peer_python(), "-m", f"benchmarks.peers.wide.{script}"]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}  # the chains already fill the cores
    pipe = subprocess.PIPE
    with (
        tempfile.TemporaryFile("w+") as log,
        suppress(BrokenPipeError),
        subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=log, text=True, cwd=ROOT, env=environment
        ) as child,
    ):

        def send(message: object) -> None:
            with suppress(BrokenPipeError):  # the missing reply reports it
                print(json.dumps(message), file=child.stdin, flush=True)

        def ask(variant: str, block_draws: int) -> Record:
            assert child.stdout
            send([variant, block_draws])
            if not (reply := child.stdout.readline()):
                log.seek(0)
                raise ChildProcessError(log.read())
            return {**json.loads(reply), "draws": CHAINS * BLOCKS * block_draws}

        send(job._asdict())
        yield ask


def short_run(ask: Ask, variant: str, seconds: float) -> Record:
    """A run of at least about `seconds`. Its first tries are too short to time well, so they grow slowly."""
    block_draws = 1
    while (run := ask(variant, block_draws))["seconds"] < 0.7 * seconds:
        block_draws = math.ceil(block_draws * seconds / max(run["seconds"], seconds / 8))
    return run


def worst_error(run: Record, sds: list[float]) -> float:
    return float(np.max(np.divide(run["standard_errors"], sds)))


def seconds_to(run: Record, goal: float) -> float:
    """The sampling time for a standard error of `goal` sds in the worst mean, if it falls as 1/√time."""
    return float(run["seconds"] * (run["error"] / goal) ** 2)


def measure(model: Wide, names: list[str], options: Options) -> Record:
    asks: dict[str, Ask] = {}
    short: dict[str, Record] = {}
    with ExitStack() as workers:
        for name in names:
            script, variant, _ = PEERS[name]
            if script not in asks:
                asks[script] = workers.enter_context(worker(script, model))
            try:
                short[name] = short_run(asks[script], variant, 0.01 if options.quick else SHORT_SECONDS)
            except ChildProcessError as failure:
                say(f"  {model.problem.name} in {name} did not run:\n{failure}")
        known = [run["sds"] for run in short.values() if run["sds"]]
        if not known:
            raise ChildProcessError("the wide models need nutpie or NumPyro, as JAGS keeps no sds")
        sds = np.median(known, axis=0).tolist()
        for name, run in short.items():
            run["error"] = worst_error(run, sds)
            say(f"  {model.problem.name} in {name}: would take {seconds_to(run, GOAL):.0f} s")
        best = min(short, key=lambda name: seconds_to(short[name], GOAL))
        needed = MARGIN * seconds_to(short[best], GOAL)
        draws = short[best]["draws"] * min(needed, options.cap) / short[best]["seconds"]
        long = asks[PEERS[best].script](PEERS[best].variant, math.ceil(draws / (CHAINS * BLOCKS)))
    long["sds"] = long["sds"] or sds
    long.update(
        sampler=best, error=worst_error(long, long["sds"]), cap=options.cap, capped=needed > options.cap
    )
    say(f"  {model.problem.name} in {best}: error {long['error']:.1e} after {long['seconds']:.1f} s")
    costs = ("compile_seconds", "warm_up_seconds", "seconds", "draws", "error")
    return {"short": {name: {key: run[key] for key in costs} for name, run in short.items()}, "long": long}

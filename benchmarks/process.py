"""Whole processes, timed: hybitc's and the peers'."""

import json
import math
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from benchmarks.problem import Problem

Record: TypeAlias = dict[str, Any]

ROOT = Path(__file__).resolve().parent.parent
HYBITC = Path(sys.executable).with_name("hybitc")
TIME_LIMIT = 60.0  # hybitc's default
GRACE_SECONDS = 10.0  # past its time limit, before hybitc is stopped from outside
LIMIT_REACHED = 3  # hybitc's exit status


class Options(NamedTuple):
    quick: bool
    networks: Path | None
    time_limit: float
    halves: tuple[str, ...]  # of "hybitc" and "peers"
    models: tuple[str, ...]  # of the wide ones; none means all
    resume: bool
    cap: float  # on a sampler's long run, in seconds
    stored: Record = {}  # the section's earlier results
    keep: Callable[[Record], None] = lambda results: None  # stores the section's results so far

    @property
    def repeats(self) -> int:
        """How often to run what takes a fraction of a second and is judged by a ratio."""
        return 1 if self.quick else 5


class Finished(NamedTuple):
    status: int
    seconds: float
    megabytes: float
    stdout: str
    stderr: str

    @property
    def complaint(self) -> str:
        lines = self.stderr.strip().splitlines() or [f"exit status {self.status}"]
        return next((line.split("error: ", 1)[1] for line in lines if "error: " in line), lines[-1])


def peer_python() -> str:
    return os.environ.get("HYBITC_PEER_PYTHON", sys.executable)


def peer_version(package: str) -> str | None:
    """The version of a package in the peers' Python, or None if it is not installed."""
    script = f"from importlib.metadata import version; print(version({package!r}))"
    found = subprocess.run([peer_python(), "-c", script], capture_output=True, text=True)
    return found.stdout.strip() if found.returncode == 0 else None


def peer_versions(packages: Sequence[str]) -> str | None:
    versions = {package: peer_version(package) for package in packages}
    return ", ".join(f"{key} {value}" for key, value in versions.items()) if all(versions.values()) else None


def jags_version() -> str | None:
    if not shutil.which("jags"):
        return None
    greeting = subprocess.run(["jags"], input="exit\n", capture_output=True, text=True).stdout
    return next(iter(re.findall(r"JAGS \S+", greeting)), "JAGS")


def occasion() -> Record:
    """Where and when a measurement is taken."""
    cpu_info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", cpu_info.read_text()) if cpu_info.exists() else []
    gibibytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    machine = (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, {gibibytes:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}, NumPy {version('numpy')}"
    )
    return {"machine": machine, "date": time.strftime("%Y-%m-%d %H:%M", time.gmtime())}


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def timed(command: Sequence[str], files: Mapping[str, str], timeout: float, repeats: int = 1) -> Finished:
    """Run a command in a fresh folder that holds `files`, and give the run of median time.

    A run that fails, or takes so long that noise matters little, is not repeated.
    """
    stopwatch = [sys.executable, "-S", "-I", str(Path(__file__).with_name("stopwatch.py"))]
    runs: list[Finished] = []
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        report = Path(folder, "stopwatch.txt")
        for _ in range(repeats):
            watched = [*stopwatch, str(report), str(timeout), *command]
            done = subprocess.run(watched, cwd=folder, capture_output=True, text=True, check=True)
            status, seconds, peak = report.read_text().split()
            runs.append(Finished(int(status), float(seconds), int(peak) / 1e6, done.stdout, done.stderr))
            if runs[-1].status != 0:
                return runs[-1]
            if runs[-1].seconds > 2:
                break
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def solve(problem: Problem, *flags: object, time_limit: float, repeats: int = 1) -> tuple[Record, Record]:
    """Run hybitc. Give the measurement, and its JSON answer, which is empty if there is none."""
    command = [str(HYBITC), "run", "model.hyb", "--format", "json", "--time-limit", str(time_limit)]
    files = {"model.hyb": problem.source}
    if problem.data:
        files["data.json"] = json.dumps(problem.data)
        command += ["--data", "data.json"]
    run = timed([*command, *map(str, flags)], files, time_limit + GRACE_SECONDS, repeats)
    record: Record = {"seconds": run.seconds, "megabytes": run.megabytes, "answered": run.status == 0}
    answer: Record = {}
    if run.status == 0:
        answer = json.loads(run.stdout)
        finished = answer["converged"] or "--bits" in flags
        record["outcome"] = "converged" if finished else "not converged"
        record["stats"] = {key: answer["stats"][key] for key in ("flips", "bdd_nodes", "seconds")}
        record["error"] = worst_error(problem, answer)
    else:
        record["outcome"] = "refused" if run.status == LIMIT_REACHED else "failed"
        record["message"] = run.complaint
    remark = record.get("message", record["outcome"])
    say(f"  {' '.join(map(str, [problem.name, *flags]))}: {run.seconds:.2f} s, {remark}")
    return record, answer


def measure_hybitc(problem: Problem, *flags: object, time_limit: float, repeats: int = 1) -> Record:
    return solve(problem, *flags, time_limit=time_limit, repeats=repeats)[0]


def worst_error(problem: Problem, answer: Record) -> float | None:
    """The largest true error of a mean, in posterior sds."""
    means = {query["name"]: query.get("mean") for query in answer["queries"]}
    errors = (
        math.inf if means[name] is None else abs(means[name] - truth.mean) / truth.sd
        for name, truth in problem.truth.items()
    )
    return max(errors, default=None)

"""The long random tests. They go on past failures, and keep each failing program with its reason."""

import argparse
import itertools
import re
import subprocess
import sys
import tempfile
import time
import traceback
from collections import Counter, defaultdict
from pathlib import Path
from random import Random
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

from hybitc.diagnostics.errors import HybitError  # noqa: E402
from tests.bounds import soundness  # noqa: E402
from tests.calibration import scoring  # noqa: E402
from tests.oracle import properties  # noqa: E402
from tests.oracle.comparing import Mismatch  # noqa: E402
from tests.oracle.programs import generate  # noqa: E402
from tests.oracle.rewrites import REWRITES  # noqa: E402
from tests.oracle.workers import Lost, run_all  # noqa: E402

COUNTS = {
    "discrete": 20_000,
    "hybrid": 2_000,
    "loops": 1_000,
    "calibration": 840,
    "bounds": 2_000,
    "fuzz": 600,
}
CHECKS = {
    "discrete": ("enumeration", "rewrite"),
    "hybrid": ("engines", "sampler", "rewrite", "net"),
    "loops": ("enumeration",),
}
UNDERSTATED = "the error is understated"
MOST_AT_A_LIMIT = 0.02  # of the checks: generated programs can tie four draws and many branches together


class Task(NamedTuple):
    part: str
    seed: int
    index: int
    check: str

    def random(self, purpose):
        return Random(f"{self.part} {self.seed} {self.index} {purpose}")

    def case(self):
        return generate(self.random("program"), self.part == "hybrid", unbounded=self.part == "loops")

    def text(self):
        if self.part == "bounds":
            case = soundness.pose(self.seed, self.index)
            return case.text if self.index % 2 == 0 else repr(case)
        if self.part != "calibration":
            return repr(self.case())
        family, problem, tol = scoring.pose(self.seed, self.index)
        return (
            f"{problem.text}# {family}, --tol {tol}: {problem.truths}, log evidence {problem.log_evidence}\n"
        )


class Result(NamedTuple):
    outcome: str
    failure: str | None = None  # the details, if it is one
    score: scoring.Score | None = None


def calibrate(task):
    score = scoring.score(*scoring.pose(task.seed, task.index))
    if score.falsely_converged:
        return Result("converged, but off by over 10 times the tolerance", repr(score), score)
    if not score.converged:
        return Result("not converged", repr(score), score)
    return Result("honest", None, score) if score.honest else Result(UNDERSTATED, repr(score), score)


def check_program(task):
    if task.check == "rewrite":
        rewrite, hybrid = REWRITES[task.index % len(REWRITES)], task.part == "hybrid"
        return properties.rewrite_keeps_answer(task.case(), rewrite, task.random("rewrite"), hybrid)
    if task.check in ("net", "bitblast"):
        return properties.method_matches_sampler(task.case(), task.check)
    checks = {
        "enumeration": properties.matches_enumeration,
        "engines": properties.engines_agree,
        "sampler": properties.matches_sampler,
    }
    return checks[task.check](task.case())


def perform(task):
    try:
        if task.part == "bounds":
            return Result(soundness.check(task.seed, task.index))
        return calibrate(task) if task.part == "calibration" else Result(check_program(task))
    except Exception as problem:
        return Result(kind_of(problem), traceback.format_exc(limit=-8))


def kind_of(problem):
    """Words that the failures with one cause are likely to share."""
    if isinstance(problem, Mismatch):
        return problem.reason
    if isinstance(problem, HybitError):
        return f"{problem.kind} error: " + re.sub(r"`[^`]*`|-?\d[\d.,e+-]*", "_", problem.message)[:90]
    frame = traceback.extract_tb(problem.__traceback__)[-1]
    return f"{type(problem).__name__} in {Path(frame.filename).name}, {frame.name}"


def soak(part, indices, options, folder):
    """Prints the counts, and says whether the part passes."""
    tasks = [Task(part, options.seed, i, check) for i in indices for check in CHECKS.get(part, ("score",))]
    passes, failures, scores = Counter(), defaultdict(list), []
    for done, (task, result) in enumerate(run_all(perform, tasks, options.jobs, options.patience), 1):
        if isinstance(result, Lost):
            result = Result(result.reason, result.reason)
        if result.score:
            scores.append(result.score)
        if result.failure is None:
            passes[result.outcome] += 1
        else:
            failures[result.outcome].append(keep(task, result, folder))
        if done % max(len(tasks) // 10, 100) == 0:
            print(f"  {done} of {len(tasks)} checks, {done - passes.total()} failed", flush=True)
    for outcome, count in passes.most_common():
        print(f"{count:7}  {outcome}")
    for reason, files in sorted(failures.items(), key=lambda item: -len(item[1])):
        print(f"{len(files):7}  FAILED {reason}\n         shortest: {min(files)[1]}")
    if scores:
        print(scoring.report(scores))
    if len(failures.get(UNDERSTATED, ())) <= (1 - scoring.HONEST_SHARE) * len(tasks):
        failures.pop(UNDERSTATED, None)  # it is an estimate, and the target allows that many
    at_a_limit = passes[properties.UNCONVERGED] + passes[properties.TOO_LARGE]
    return not failures and at_a_limit <= MOST_AT_A_LIMIT * len(tasks)


def keep(task, result, folder):
    """Writes the program and the reason, and gives the program's length and the file."""
    again = f"python tests/soak.py {task.part} --seed {task.seed} --first {task.index} --count 1"
    notes = [result.outcome, again, *result.failure.splitlines()]
    text, file = task.text(), folder / f"{task.part}-{task.seed}-{task.index}-{task.check}.hyb"
    file.write_text(text + "".join(f"\n# {note}" for note in notes) + "\n", encoding="utf-8")
    return len(text), file


def fuzz(seconds, jobs, folder):
    from concurrent.futures import ThreadPoolExecutor

    from tests.fuzz.targets import TARGETS

    def run(target):
        log = folder / f"fuzz-{target}.log"
        command = [sys.executable, ROOT / "tests" / "fuzz" / "run.py", target, "--seconds", str(seconds)]
        with log.open("wb") as output:
            status = subprocess.run(command, stdout=output, stderr=subprocess.STDOUT, cwd=folder).returncode
        runs = re.search(rb"number_of_executed_units: (\d+)", log.read_bytes())
        print(f"{int(runs[1]) if runs else '':7}  {'FAILED ' * bool(status)}{target}: {log}", flush=True)
        return not status

    with ThreadPoolExecutor(jobs) as pool:
        return sum(pool.map(run, TARGETS)) == len(TARGETS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"any of {', '.join(COUNTS)}; all by default"
    )
    parser.add_argument(
        "--count", type=int, help=f"programs, or seconds for each fuzz target; by default {COUNTS}"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--first", type=int, default=0, help="the index of the first program")
    parser.add_argument(
        "--kinds", nargs="+", choices=scoring.KINDS, help="of calibration families; all by default"
    )
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--patience", type=float, default=300, help="seconds before a check counts as hung")
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in COUNTS]:
        parser.error(f"unknown part {unknown[0]}")
    if options.jobs < 1 or (options.count is not None and options.count < 1):
        parser.error("--jobs and --count are at least 1")
    folder, failed = Path(tempfile.mkdtemp(prefix="hybitc-soak-")), []
    for part in options.parts or COUNTS:
        count, start = options.count or COUNTS[part], time.monotonic()
        print(f"{part}: {count} {'seconds for each target' if part == 'fuzz' else 'programs'}", flush=True)
        kinds = options.kinds if part == "calibration" else None
        chosen = (i for i in itertools.count(options.first) if not kinds or scoring.kind_of(i) in kinds)
        indices = list(itertools.islice(chosen, count))
        if not (
            fuzz(count, options.jobs, folder) if part == "fuzz" else soak(part, indices, options, folder)
        ):
            failed.append(part)
        print(f"{part} took {time.monotonic() - start:.0f} s\n", flush=True)
    print(f"FAILED: {', '.join(failed)}. The cases are in {folder}" if failed else "All passed.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())

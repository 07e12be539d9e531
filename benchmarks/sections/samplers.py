"""The time to a stated error on hybrid models, beside JAGS, Stan and NumPyro."""

import json
import statistics
import subprocess
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from benchmarks import page
from benchmarks.hybrid_problems import SHARED
from benchmarks.peers.chains import EARLY_PART, WARM_UP, Job
from benchmarks.problem import Problem
from benchmarks.process import (
    ROOT,
    Options,
    Record,
    jags_version,
    measure_hybitc,
    occasion,
    peer_python,
    peer_versions,
    say,
)

TITLE = "Small hybrid models"
GOALS = ("1e-4", "1e-2")
BUDGET_SECONDS = 0.1
PEER_TIMEOUT = 600  # with room for Stan to compile
EACH_TARGET, MEAN_TARGET = 30, 300
# An unbiased chain's error falls fourfold between its first sixteenth and its end.
LEAST_FALL, NOTABLE_ERROR = 2, 0.1


class Peer(NamedTuple):
    script: str
    packages: tuple[str, ...]
    seeds: int
    colour: str


PEERS = {
    "JAGS": Peer("jags_sampler", (), 24, "tab:orange"),
    "Stan": Peer("stan_sampler", ("pystan",), 12, "tab:red"),
    "NumPyro": Peer("numpyro_sampler", ("numpyro", "funsor"), 16, "tab:green"),
}


def measure(options: Options) -> Record:
    """A half that is not asked for keeps its stored figures, and the page says when each was taken."""
    results = options.stored
    if not results and len(options.halves) < 2:
        raise click.ClickException("`samplers` has no stored results, so it needs both halves.")
    if "peers" in options.halves:
        versions = {
            name: peer_versions(p.packages) if p.packages else jags_version() for name, p in PEERS.items()
        }
        results["versions"] = versions
        for name in (name for name in PEERS if not versions[name]):
            say(f"  {name} is not installed: skipped")
    for problem in (make() for make in SHARED):
        entry = results.setdefault("models", {}).setdefault(problem.name, {})
        if "hybitc" in options.halves:
            limit, repeats = options.time_limit, min(3, options.repeats)
            entry["hybitc"] = {
                goal: measure_hybitc(problem, "--tol", goal, time_limit=limit, repeats=repeats)
                for goal in GOALS
            }
        if "peers" in options.halves:
            entry["peers"] = {name: measure_peer(name, problem, options) for name in PEERS if versions[name]}
    return {**results, **dict.fromkeys(options.halves, {"occasion": occasion()})}


def measure_peer(name: str, problem: Problem, options: Options) -> Record:
    seeds, seconds = (3, 0.02) if options.quick else (PEERS[name].seeds, BUDGET_SECONDS)
    job = Job(problem.name, dict(problem.data), list(problem.truth), seeds, seconds)
    command = [peer_python(), "-m", f"benchmarks.peers.{PEERS[name].script}"]
    try:
        output = subprocess.check_output(
            command,
            input=json.dumps(job._asdict()),
            stderr=subprocess.PIPE,
            text=True,
            cwd=ROOT,
            timeout=PEER_TIMEOUT,
        )
    except (subprocess.CalledProcessError, subprocess.TimeoutExpired) as failure:
        say(f"  {problem.name} in {name} did not run:\n{failure.stderr!s}")
        return {"ran": False}
    result = json.loads(output.splitlines()[-1])
    mean, sd = np.array(list(problem.truth.values())).T

    def error(kind: str) -> float:
        errors = (np.array([chain[kind] for chain in result["chains"]]) - mean) / sd
        return float(np.sqrt(np.mean(errors**2)))

    say(f"  {problem.name} in {name}: error {error('means'):.1e} from {result['draws']:,} draws")
    return {
        "ran": True,
        "seeds": seeds,
        "draws": result["draws"],
        "seconds": statistics.median(chain["seconds"] for chain in result["chains"]),
        "error": error("means"),
        "early_error": error("early_means"),
    }


def biased(peer: Record) -> bool:
    return bool(peer["error"] > NOTABLE_ERROR and peer["early_error"] < LEAST_FALL * peer["error"])


def extended_seconds(peer: Record, goal: float) -> float | None:
    """The sampling time that brings the error to `goal`, if it falls as 1/√time."""
    return float(peer["seconds"] * (peer["error"] / goal) ** 2) if peer["ran"] and not biased(peer) else None


def peer_cell(peer: Record | None, goal: float) -> str:
    if peer is None or not peer["ran"]:
        return "not installed" if peer is None else "did not run"
    seconds = extended_seconds(peer, goal)
    return "failed: biased" if seconds is None else f"{page.figure(seconds)} s"


def comparison(models: Record, goal: str) -> tuple[str, dict[str, float], list[str]]:
    """The table for one goal, the lead on each model that has one, and the models where hybitc misses it."""
    rows, leads, missed = [], {}, []
    for name, model in models.items():
        own = model["hybitc"][goal]
        rivals = [
            seconds for peer in model["peers"].values() if (seconds := extended_seconds(peer, float(goal)))
        ]
        if not own["answered"] or own["error"] > float(goal):
            missed.append(name)
        elif rivals:
            leads[name] = min(rivals) / own["seconds"]
        lead = "hybitc misses the error" if name in missed else page.times(leads.get(name))
        peers = [peer_cell(model["peers"].get(peer), float(goal)) for peer in PEERS]
        rows.append([name.replace("_", " "), page.time_of(own), page.error_of(own), *peers, lead])
    if leads:
        rows.append(["geometric mean", *[""] * 5, page.times(statistics.geometric_mean(leads.values()))])
    header = [
        "model",
        "hybitc",
        "its true error",
        *(f"{peer}, extended" for peer in PEERS),
        "best sampler ÷ hybitc",
    ]
    return page.table(header, rows), leads, missed


def targets(goal: str, leads: dict[str, float], missed: list[str]) -> list[page.Target]:
    work = f"time to an error of {goal} sd, beside the best sampler (extended)"
    misses = f"; hybitc misses the error on {', '.join(missed)}" if missed else ""
    if not leads:
        return [page.Target(work, "see below", f"no comparison{misses}", False if missed else None)]
    worst = min(leads, key=leads.__getitem__)
    mean = statistics.geometric_mean(leads.values())
    in_mean = f"{page.times(mean)} in the geometric mean of {len(leads)} models"
    if goal != GOALS[0]:
        losses = sum(lead < 1 for lead in leads.values())
        return [page.Target(work, "reported", f"{in_mean}; a sampler is faster on {losses}{misses}", None)]
    least = f"{page.times(leads[worst])} at least ({worst}){misses}"
    return [
        page.Target(
            work, f"{EACH_TARGET}× faster on each", least, leads[worst] >= EACH_TARGET and not missed
        ),
        page.Target(
            "the same", f"{MEAN_TARGET}× in the geometric mean", in_mean, mean >= MEAN_TARGET and not missed
        ),
    ]


def plot(models: Record, path: Path) -> None:
    with page.picture(path, 2, (len(models) + 1) // 2, (13, 6)) as panels:
        for panel, (name, model) in zip(panels, models.items(), strict=False):
            runs = model["hybitc"].values()
            errors = [page.plotted_error(run) for run in runs]
            panel.loglog([run["seconds"] for run in runs], errors, "s-", color="tab:blue", label="hybitc")
            for label, peer in model["peers"].items():
                if not peer["ran"]:
                    continue
                colour, seconds, error = PEERS[label].colour, peer["seconds"], peer["error"]
                if end := extended_seconds(peer, 1e-5):
                    panel.loglog([seconds], [error], "o", color=colour, label=label)
                    panel.loglog([seconds, end], [error, 1e-5], "--", color=colour)
                else:
                    panel.loglog([seconds], [error], "x", color=colour)
            panel.axhline(float(GOALS[0]), color="grey", linewidth=0.8)
            panel.set(title=name.replace("_", " "))
        panels[0].figure.supylabel("error, in posterior sds")
        for panel in panels[len(panels) // 2 :]:
            panel.set_xlabel("seconds")


def report(results: Record, images: Path) -> page.Report:
    models = results["models"]
    plot(models, images / "error-against-time.png")
    versions = "; ".join(found or f"{name} is not installed" for name, found in results["versions"].items())
    apart = (
        f"**The two sides were not timed in one run**: hybitc {page.occasions([results['hybitc']])}, and the "
        f"samplers {page.occasions([results['peers']])}. Any change in the machine's speed is in the ratios."
    )
    blocks = [
        page.prose(
            f"""The models are in `benchmarks/models/` and `benchmarks/peers/numpyro_models.py`, written as
            each system's users write them: discrete unknowns are summed out for Stan and NumPyro, whose
            hierarchy is non-centred. Stan's own clock is used, and includes handing each draw to PyStan.
            Peers: {versions}. {apart if results["hybitc"] != results["peers"] else ""}"""
        ),
        page.prose(
            f"""hybitc runs with `--tol` at the goal and is timed as a whole process; its error is that of
            its worst query. A sampler runs one chain for each seed, at a fixed budget of about
            {BUDGET_SECONDS} s of sampling (1,000 draws at least), after {WARM_UP:,} draws of warm-up. Its
            error is the root mean square over seeds and queries. **Its times are extended, not measured**:
            the error is taken to fall as 1/√time, and so few seeds leave each such time uncertain by a third
            or so. Only sampling is counted: not start-up, warm-up or compilation. That favours the
            samplers, above all at 1e-2. A chain uses one
            core, and hybitc may use more."""
        ),
        page.prose(
            f"""A sampler has failed, and is left out, if it stays biased: its error is above {NOTABLE_ERROR}
            sd and falls by less than {LEAST_FALL}× as its chains grow {EARLY_PART}× longer. A model on which
            every sampler fails has no ratio."""
        ),
        "![Error against time](images/error-against-time.png)",
        "Dots are measured, dashes are extended, and a cross is a sampler that stays biased.",
    ]
    found = []
    for goal in GOALS:
        text, leads, missed = comparison(models, goal)
        blocks += [f"### Time to an error of {goal} posterior sd", text]
        found += targets(goal, leads, missed)
    rows = [
        [
            name.replace("_", " "),
            label,
            peer["seeds"],
            f"{peer['draws']:,}",
            f"{page.figure(peer['seconds'])} s",
        ]
        + [f"{peer['early_error']:.1e}", page.error_of(peer)]
        for name, model in models.items()
        for label, peer in model["peers"].items()
        if peer["ran"]
    ]
    header = [
        "model",
        "sampler",
        "seeds",
        "draws",
        "sampling",
        f"error at 1/{EARLY_PART} of the draws",
        "error",
    ]
    return page.Report([*blocks, "### The samplers as measured", page.table(header, rows)], found)

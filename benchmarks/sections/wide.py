"""Four to a hundred coupled parameters, beside nutpie, NumPyro and JAGS."""

import statistics
from pathlib import Path

import numpy as np

from benchmarks import page, wide_peers
from benchmarks.peers.wide.worker import BLOCKS, CHAINS, WARM_UP
from benchmarks.process import Options, Record, occasion, say, solve
from benchmarks.wide_peers import PEERS, seconds_to
from benchmarks.wide_problems import WIDE, Wide

TITLE = "Wide models"
FINE, COARSE = "1e-3", "1e-2"
MEAN_TARGET = 20
COMPILED = [name for name in PEERS if name != "JAGS"]
STANDARD_ERRORS = 4.5  # chance passes this in about one table of 500, among some 200 means


def measure_own(model: Wide, options: Options) -> Record:
    names = [
        element
        for name, size in model.queries.items()
        for element in ([f"{name}[{index}]" for index in range(size)] or [name])
    ]
    runs = {}
    for tol in (FINE, COARSE):
        limit, repeats = options.time_limit, min(3, options.repeats)
        run, answer = solve(model.problem, "--tol", tol, time_limit=limit, repeats=repeats)
        means = {query["name"]: query["mean"] for query in answer.get("queries", ())}
        runs[tol] = {**run, "means": [means[name] for name in names] if means else None}
    return runs


def measure(options: Options) -> Record:
    """Each half of each model is kept as it comes, so a run that is stopped leaves a true, shorter table."""
    results = options.stored
    versions = wide_peers.installed() if "peers" in options.halves else {}
    if "peers" in options.halves and not versions.keys() & COMPILED:
        say("  neither nutpie nor NumPyro is installed: the peers are skipped")
        versions = {}
    for name in options.models or WIDE:
        model, entry = WIDE[name](), results.setdefault(name, {})
        entry.update(description=model.description, parameters=model.parameters)
        if "hybitc" in options.halves and not (options.resume and "hybitc" in entry):
            entry["hybitc"] = {**measure_own(model, options), "occasion": occasion()}
            options.keep(results)
        if versions and not (options.resume and finished(entry, options.cap)):
            peers = wide_peers.measure(model, list(versions), options)
            entry["peers"] = {**peers, "versions": versions, "occasion": occasion()}
            options.keep(results)
    return results


def finished(entry: Record, cap: float) -> bool:
    """Whether the peers have a result that this cap would not lengthen."""
    long = entry.get("peers", {}).get("long")
    return bool(long and (not long["capped"] or long["cap"] >= cap))


def cross_check(own: Record, long: Record, tol: str) -> tuple[str, bool]:
    """The largest gap between the two sets of means, and whether every gap is within what they both claim."""
    if not own["means"] or None in own["means"]:
        return page.ABSENT, False
    gaps, sds = abs(np.subtract(own["means"], long["means"])), np.array(long["sds"])
    agree = bool(np.all(gaps <= float(tol) * sds + STANDARD_ERRORS * np.array(long["standard_errors"])))
    return f"{max(gaps / sds):.1e}" + ("" if agree else ", **too far**"), agree


def whole_seconds(run: Record) -> float:
    return float(run["compile_seconds"] + run["warm_up_seconds"] + seconds_to(run, float(COARSE)))


def fine_cells(peers: Record) -> tuple[list[str], float]:
    long = peers["long"]
    seconds = seconds_to(long, float(FINE))
    ran = f"{long['error']:.1e} in {page.figure(long['seconds'])} s"
    return [long["sampler"], ran, f"{page.figure(seconds)} s" + ", **extended**" * long["capped"]], seconds


def coarse_cells(peers: Record) -> tuple[list[str], float]:
    seconds = {name: whole_seconds(run) for name, run in peers["short"].items()}
    cells = [f"{page.figure(seconds[name])} s" if name in seconds else page.ABSENT for name in PEERS]
    return cells, min(seconds[name] for name in COMPILED if name in seconds)


def comparison(results: Record, tol: str) -> tuple[list[list[str]], dict[str, float], list[str]]:
    """The rows for one goal, the lead on each model that has one, and the models where hybitc misses it."""
    rows, leads, missed = [], {}, []
    for name, entry in results.items():
        own, peers = entry.get("hybitc", {}).get(tol), entry.get("peers")
        cells, gap = [page.ABSENT] * (3 if tol == FINE else len(PEERS)), page.ABSENT
        right = not own or page.converged(own)
        if peers:
            cells, rival = (fine_cells if tol == FINE else coarse_cells)(peers)
        if own and peers:
            gap, agree = cross_check(own, peers["long"], tol)
            if right := right and agree:
                leads[name] = rival / own["seconds"]
        if not right:
            missed.append(name)
        cost = f"{page.time_of(own)}, {page.memory_of(own)}" if own else page.ABSENT
        rows.append([f"`{name}`", cost, *cells, page.times(leads.get(name)), gap])
    return rows, leads, missed


def verdict(passed: bool, leads: dict[str, float], missed: list[str]) -> bool | None:
    """A target for every model is not met by a part of the table."""
    if missed or not passed:
        return False
    return True if len(leads) == len(WIDE) else None


def each_target(work: str, leads: dict[str, float], missed: list[str]) -> page.Target:
    ahead = sum(lead > 1 for lead in leads.values())
    measured = f"ahead on {ahead} of {len(leads) + len(missed)}"
    if leads:
        worst = min(leads, key=leads.__getitem__)
        measured += f"; {page.times(leads[worst])} at least (`{worst}`)"
    if missed:
        measured += f"; hybitc misses the error on {', '.join(f'`{name}`' for name in missed)}"
    return page.Target(work, "ahead on each", measured, verdict(ahead == len(leads), leads, missed))


def mean_target(results: Record, leads: dict[str, float], missed: list[str]) -> page.Target:
    goal = f"{MEAN_TARGET}× in the geometric mean"
    if not leads:
        return page.Target("the same", goal, "no comparison", None)
    mean = statistics.geometric_mean(leads.values())
    extended = sum(results[name]["peers"]["long"]["capped"] for name in leads)
    measured = f"{page.times(mean)} over {len(leads)} models; the sampler's time is extended on {extended}"
    return page.Target("the same", goal, measured, verdict(mean >= MEAN_TARGET, leads, missed))


def short_runs(results: Record) -> str:
    rows = [
        [f"`{name}`", sampler]
        + [f"{page.figure(run[key])} s" for key in ("compile_seconds", "warm_up_seconds", "seconds")]
        + [f"{run['draws']:,}", page.figure(run["error"] ** -2 / run["seconds"])]
        for name, entry in results.items()
        for sampler, run in entry.get("peers", {}).get("short", {}).items()
    ]
    header = ["model", "sampler", "compiling", "warm-up", "sampling", "draws", "effective draws a second"]
    return page.table(header, rows)


def report(results: Record, images: Path) -> page.Report:
    results = {name: results[name] for name in WIDE if name in results}
    own, peers = (
        [entry[half] for entry in results.values() if half in entry] for half in ("hybitc", "peers")
    )
    versions = "; ".join(dict.fromkeys(version for each in peers for version in each["versions"].values()))
    fine_rows, *fine = comparison(results, FINE)
    coarse_rows, *coarse = comparison(results, COARSE)
    listing = [[f"`{name}`", entry["description"], entry["parameters"]] for name, entry in results.items()]
    blocks = [
        page.prose(
            f"""The models are in `benchmarks/models/wide/` and `benchmarks/peers/wide/`, and every parameter
            is reported, each group's effects too. For nutpie and NumPyro, discrete unknowns are summed out
            and the sparse hierarchy is non-centred. NumPyro has a dense mass matrix but for the hierarchies,
            and JAGS has its `glm` module. Peers: {versions or "not measured"}. The two halves are measured
            apart: hybitc's {page.occasions(own)}, and the peers' {page.occasions(peers)}."""
        ),
        page.table(["model", "kind", "parameters"], listing),
        page.prose(
            f"""A sampler runs {CHAINS} chains side by side, after {WARM_UP:,} draws of warm-up. Its error is
            the Monte Carlo standard error of its worst mean, in posterior sds, which ArviZ finds from the
            means of {BLOCKS} blocks of each chain. That is a typical error, whereas `--tol` asks hybitc for a
            bound. The last column is the largest gap between hybitc's means and those of the long run, in
            sds. It is too far, and the model has no ratio, if a gap exceeds the tolerance plus
            {STANDARD_ERRORS} standard errors."""
        ),
        f"### Time to an error of {FINE} posterior sd",
        page.prose(
            f"""The sampler with the best short run makes a long one, sized to reach {FINE}. Only its sampling
            is counted: not start-up, compiling or warm-up. It lands near the goal, and its time is scaled to
            the goal by the square of its error. A time marked **extended** was not run in full: `--cap` cut
            the run short, and the same scaling supplies the rest."""
        ),
        page.table(
            [
                "model",
                "hybitc",
                "best sampler",
                "its long run",
                f"its time to {FINE}",
                "÷ hybitc",
                "means differ by",
            ],
            fine_rows,
        ),
        f"### Time to an error of {COARSE} posterior sd",
        page.prose(
            """A sampler's time is its compiling, its warm-up, and its sampling scaled from the short run.
            Python's start-up and imports are left out, and PyTensor's disk cache is on, so a model that it
            has never seen may take longer. The ratio is to the quickest of nutpie and NumPyro."""
        ),
        page.table(["model", "hybitc", *PEERS, "÷ hybitc", "means differ by"], coarse_rows),
        "### The short runs",
        "The rate is that of the worst mean, over both chains.",
        short_runs(results),
    ]
    targets = [
        each_target(f"wide models to {FINE} sd, beside the best sampler's sampling", *fine),
        mean_target(results, *fine),
        each_target(f"wide models to {COARSE} sd, beside nutpie and NumPyro with compiling", *coarse),
    ]
    return page.Report(blocks, targets)

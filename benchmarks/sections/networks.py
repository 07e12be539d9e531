"""All marginals of a Bayesian network, beside pyAgrum."""

import json
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path

from benchmarks import network, page
from benchmarks.problem import Problem
from benchmarks.process import (
    ROOT,
    Options,
    Record,
    measure_hybitc,
    peer_python,
    peer_version,
    say,
    solve,
    timed,
)
from benchmarks.sized_problems import two_lines

TITLE = "Bayesian networks"
PEER_TARGET, START_UP_TARGET = 3, 1.5
SMALL, LARGE = "alarm", "munin"


def networks(options: Options) -> Iterator[tuple[str, network.Network]]:
    yield f"generated, the size of {SMALL}", network.generate(37, (2, 2, 3, 3, 3, 4), seed=1)
    yield (
        f"generated, the size of {LARGE}",
        network.generate(1041, (2, 3, 3, 4, 4, 4, 5, 5, 6, 7, 9, 14), seed=2),
    )
    for path in sorted(options.networks.glob("*.hyb")) if options.networks else ():
        try:
            yield path.stem, network.from_hyb(path.read_text(encoding="utf-8"))
        except ValueError as fault:
            say(f"  {path.name} is skipped: {fault}")


def measure_agrum(model: network.Network, options: Options) -> tuple[Record, dict[str, list[float]]]:
    files = {"network.bif": network.to_bif(model), "evidence.json": json.dumps(model.evidence)}
    command = [peer_python(), str(ROOT / "benchmarks/peers/agrum_marginals.py"), *files]
    run = timed(command, files, 60, options.repeats)
    record: Record = {"seconds": run.seconds, "megabytes": run.megabytes}
    say(f"  pyAgrum: {run.seconds:.2f} s" + (f", {run.complaint}" if run.status else ""))
    if run.status:
        return {**record, "outcome": "failed"}, {}
    answer = json.loads(run.stdout)
    return {**record, "outcome": "converged", "inference_seconds": answer["seconds"]}, answer["marginals"]


def largest_difference(answer: Record, marginals: dict[str, list[float]]) -> float:
    tables = {q["name"]: {row["value"]: row["probability"] for row in q["table"]} for q in answer["queries"]}
    return float(
        max(
            abs(p - tables[name].get(state, 0))
            for name in marginals
            for state, p in enumerate(marginals[name])
        )
    )


def measure_beside_start_up(problem: Problem, options: Options) -> tuple[Record, Record, Record]:
    """The median start-up, the median run and its answer. They alternate, as the machine's speed drifts."""
    start_ups, runs = [], []
    for _ in range(2 * options.repeats - 1):
        start_ups.append(measure_hybitc(two_lines(), time_limit=options.time_limit))
        run, answer = solve(problem, time_limit=options.time_limit)
        runs.append(run)
        if not answer:
            return start_ups[-1], run, answer
    start_up, run = (sorted(each, key=itemgetter("seconds"))[len(each) // 2] for each in (start_ups, runs))
    return start_up, run, answer


def measure(options: Options) -> Record:
    version = peer_version("pyagrum")
    if not version:
        say("  pyAgrum is not installed: skipped")
    results = {}
    for name, model in networks(options):
        start_up, run, answer = measure_beside_start_up(Problem(name, network.to_hyb(model), {}, {}), options)
        entries = sum(node.table.size for node in model.nodes)
        result: Record = {"nodes": len(model.nodes), "entries": entries, "hybitc": run, "start_up": start_up}
        if version:
            result["pyagrum"], marginals = measure_agrum(model, options)
            if answer and marginals:
                result["difference"] = largest_difference(answer, marginals)
        results[name] = result
    return {"version": version, "networks": results}


def report(results: Record, images: Path) -> page.Report:
    rows, targets = [], []
    for name, result in results["networks"].items():
        own, peer = result["hybitc"], result.get("pyagrum")
        to_peer = page.ratio(own, peer) if peer else None
        to_start_up = page.ratio(own, result["start_up"])
        peer_cell = f"{page.time_of(peer)}, {page.memory_of(peer)}" if peer else "not installed"
        inference = (
            f"{page.figure(peer['inference_seconds'])} s" if peer and page.converged(peer) else page.ABSENT
        )
        difference = f"{result['difference']:.0e}" if "difference" in result else page.ABSENT
        rows.append(
            [
                name,
                f"{result['nodes']:,}",
                f"{result['entries']:,}",
                f"{page.time_of(own)}, {page.memory_of(own)}",
            ]
            + [peer_cell, inference, page.times(to_peer), page.times(to_start_up), difference]
        )
        work = f"all marginals: {name}"
        if name.endswith(SMALL):
            met = to_start_up is not None and to_start_up < START_UP_TARGET
            targets.append(
                page.Target(work, f"under {START_UP_TARGET}× start-up", page.times(to_start_up), met)
            )
        elif name.endswith(LARGE):
            within = page.converged(own) and (None if to_peer is None else to_peer <= PEER_TARGET)
            targets.append(
                page.Target(work, f"within {PEER_TARGET}× of pyAgrum", page.times(to_peer), within)
            )
    peer_name = f"pyAgrum {results['version']}" if results["version"] else "pyAgrum, where it is installed,"
    method = page.prose(
        f"""Both sides are whole processes that read a network as text and print every marginal, given some
        observed leaves. {peer_name} reads BIF and uses lazy propagation on one thread, as its default of one
        for each core is slower here. The generated networks have random tables, and about the nodes and
        entries of their namesakes; any others come from `--networks`. Start-up is hybitc's time for a
        two-line model, run in turn with each network."""
    )
    header = ["network", "nodes", "entries", "hybitc", "pyAgrum", "its inference alone"]
    header += ["hybitc ÷ pyAgrum", "hybitc ÷ start-up", "marginals differ by"]
    return page.Report([method, page.table(header, rows)], targets)

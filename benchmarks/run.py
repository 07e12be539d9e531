"""Take the measurements and write the page: `python -m benchmarks.run [SECTION]...`."""

import json
import time
from pathlib import Path

import click

from benchmarks import page
from benchmarks.process import HYBITC, ROOT, TIME_LIMIT, Options, Record, measure_hybitc, occasion, say
from benchmarks.sections import (
    bitblast,
    bounds,
    calls,
    engines,
    growth,
    networks,
    paper,
    rows,
    samplers,
    sound,
    startup,
    wide,
)
from benchmarks.sized_problems import two_lines
from benchmarks.wide_problems import WIDE

MODULES = (wide, samplers, rows, growth, networks, startup, calls, bounds, engines, sound, paper, bitblast)
SECTIONS = {module.__name__.rpartition(".")[2]: module for module in MODULES}
HALVES = ("hybitc", "peers")
CAP = 300.0
QUICK_TIME_LIMIT, QUICK_CAP = 5.0, 0.2
SECONDS = click.FloatRange(min=0, min_open=True)
VERDICTS = {True: "yes", False: "**no**", None: page.ABSENT}
COMMANDS = """```sh
sudo apt-get install jags
python3.12 -m venv ../peers && ../peers/bin/pip install -r benchmarks/requirements.txt
export HYBITC_PEER_PYTHON=$PWD/../peers/bin/python    # by default, the running Python
export HYBITC_PAPER_MODELS=DIR                        # the paper's models, for `bitblast`

python -m benchmarks.run                              # every section
python -m benchmarks.run startup growth               # some; the others keep their stored results
python -m benchmarks.run networks --networks DIR      # also the .hyb networks in DIR
python -m benchmarks.run wide samplers --half hybitc  # one side; the other keeps its stored results
python -m benchmarks.run wide --model slopes          # one of the wide models
python -m benchmarks.run wide --resume --cap 60       # those not yet stored; long runs stop at a minute
python -m benchmarks.run --page-only                  # this page, from benchmarks/results/
python -m benchmarks.run --quick                      # a smoke test, written to build/benchmarks/
```"""


def write_page(stored: dict[str, Record], docs: Path) -> None:
    reports = {name: SECTIONS[name].report(each["results"], docs / "images") for name, each in stored.items()}
    targets = [
        [*target[:3], VERDICTS[target.met]] for report in reports.values() for target in report.targets
    ]
    taken = [
        [f"`{name}`", *(each["occasion"][key] for key in ("date", "machine"))]
        for name, each in stored.items()
    ]
    absent = ", ".join(f"`{name}`" for name in SECTIONS if name not in stored)
    blocks = [
        "# Benchmarks",
        "`python -m benchmarks.run` writes this page from the raw results in `benchmarks/results/`.\n"
        "A section's figures are those of the code on the date that [Method](#method) gives for it.",
        "## Targets",
        page.table(["work", "target", "measured", "met"], targets),
        "## Method",
        page.prose(
            """hybitc is timed as a whole process, `hybitc run MODEL --data FILE --format json`, from launch
            to exit, with its caches warm. Memory is the peak resident size of its largest process. A short
            run that a ratio rests on is the median of several, except under Growth and the paper's
            experiments. Data are generated from fixed seeds. A true error is the distance of a posterior
            mean from an answer in closed form or by quadrature, in posterior standard deviations (sd). A
            peer that is not installed is skipped."""
        ),
        COMMANDS,
        page.table(["section", "last measured (UTC)", "hardware"], taken),
        *([f"Not measured: {absent}."] if absent else []),
    ]
    for name, report in reports.items():
        blocks += [f"## {SECTIONS[name].TITLE}", *report.blocks]
    docs.mkdir(parents=True, exist_ok=True)
    (docs / "benchmarks.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
    say(f"wrote {docs / 'benchmarks.md'}")


def measure_section(name: str, file: Path, options: Options) -> None:
    def keep(results: Record) -> None:
        partial = file.with_suffix(".partial")  # so that an interruption cannot leave half a file
        partial.write_text(json.dumps({"occasion": occasion(), "results": results}, indent=1) + "\n")
        partial.replace(file)

    say(name)
    start = time.perf_counter()
    stored = json.loads(file.read_text())["results"] if file.exists() else {}
    keep(SECTIONS[name].measure(options._replace(stored=stored, keep=keep)))
    say(f"{name} took {time.perf_counter() - start:.0f} s")


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--quick", is_flag=True, help="A smoke test at tiny budgets, written to build/benchmarks/.")
@click.option("--page-only", is_flag=True, help="Measure nothing: write the page from the stored results.")
@click.option(
    "--networks",
    "folder",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of more Bayesian networks, as .hyb files.",
)
@click.option("--time-limit", type=SECONDS, help=f"Seconds for one run of hybitc. [{TIME_LIMIT:g}]")
@click.option("--half", type=click.Choice(HALVES), help="Measure only this side of `wide` and `samplers`.")
@click.option("--model", "models", multiple=True, type=click.Choice(list(WIDE)), help="Only this wide model.")
@click.option(
    "--resume", is_flag=True, help="Skip what `wide` has stored, but for runs that a lower cap cut."
)
@click.option("--cap", type=SECONDS, help=f"Seconds for a sampler's long run on a wide model. [{CAP:g}]")
def main(
    sections: tuple[str, ...],
    quick: bool,
    page_only: bool,
    folder: Path | None,
    time_limit: float | None,
    half: str | None,
    models: tuple[str, ...],
    resume: bool,
    cap: float | None,
) -> None:
    """Measure the given sections, or all of them, and write docs/benchmarks.md."""
    if page_only and (sections or folder or time_limit or half or models or resume or cap):
        raise click.UsageError("--page-only measures nothing, so it takes no sections and no settings.")
    if (models or resume or cap) and "wide" not in (sections or SECTIONS):
        raise click.UsageError("--model, --resume and --cap are for the section `wide`.")
    if half and not (sections and {"wide", "samplers"}.issuperset(sections)):
        raise click.UsageError("--half is for the sections `wide` and `samplers` alone.")
    options = Options(
        quick,
        folder,
        time_limit or (QUICK_TIME_LIMIT if quick else TIME_LIMIT),
        (half,) if half else HALVES,
        models,
        resume,
        cap or (QUICK_CAP if quick else CAP),
    )
    docs = ROOT / ("build/benchmarks" if quick else "docs")
    results = (docs if quick else ROOT / "benchmarks") / "results"
    if not page_only:
        if not HYBITC.exists():
            raise click.ClickException(f"hybitc is not installed beside this Python, at {HYBITC}.")
        measure_hybitc(two_lines(), time_limit=options.time_limit)  # warms its caches
        results.mkdir(parents=True, exist_ok=True)
        for name in sections or SECTIONS:
            measure_section(name, results / f"{name}.json", options)
    files = {name: results / f"{name}.json" for name in SECTIONS}
    stored = {name: json.loads(file.read_text()) for name, file in files.items() if file.exists()}
    if not stored:
        raise click.ClickException(f"There are no results in {results}.")
    write_page(stored, docs)


if __name__ == "__main__":
    main()

"""Take the measurements and write the page: `python -m benchmarks.run [SECTION]...`."""

import json
import os
import platform
import re
import time
from importlib.metadata import version
from pathlib import Path

import click

from benchmarks import page
from benchmarks.process import HYBITC, ROOT, Options, Record, measure_hybitc, say
from benchmarks.sections import engines, growth, networks, paper, samplers, sound, startup, width
from benchmarks.sized_problems import two_lines

SECTIONS = {
    module.__name__.rpartition(".")[2]: module
    for module in (samplers, engines, networks, startup, growth, sound, width, paper)
}
VERDICTS = {True: "yes", False: "**no**", None: page.ABSENT}
COMMANDS = """```sh
sudo apt-get install jags
python3.12 -m venv ../peers && ../peers/bin/pip install -r benchmarks/requirements.txt
export HYBITC_PEER_PYTHON=$PWD/../peers/bin/python    # by default, the running Python

python -m benchmarks.run                              # every section
python -m benchmarks.run startup growth               # some; the others keep their stored results
python -m benchmarks.run networks --networks DIR      # also the .hyb networks in DIR
python -m benchmarks.run --page-only                  # this page, from benchmarks/results/
python -m benchmarks.run --quick                      # a smoke test, written to build/benchmarks/
```"""


def machine() -> str:
    cpu_info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", cpu_info.read_text()) if cpu_info.exists() else []
    gibibytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, {gibibytes:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}, NumPy {version('numpy')}"
    )


def write_page(stored: dict[str, Record], docs: Path) -> None:
    reports = {name: SECTIONS[name].report(each["results"], docs / "images") for name, each in stored.items()}
    targets = [
        [*target[:3], VERDICTS[target.met]] for report in reports.values() for target in report.targets
    ]
    machines: dict[str, list[str]] = {}
    for name, each in stored.items():
        machines.setdefault(each["machine"], []).append(f"`{name}` ({each['seconds']:.0f} s)")
    blocks = [
        "# Benchmarks",
        "`python -m benchmarks.run` writes this page from the raw results in `benchmarks/results/`.",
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
        page.table(["hardware", "sections"], [[key, ", ".join(names)] for key, names in machines.items()]),
    ]
    for name, report in reports.items():
        blocks += [f"## {SECTIONS[name].TITLE}", *report.blocks]
    docs.mkdir(parents=True, exist_ok=True)
    (docs / "benchmarks.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
    say(f"wrote {docs / 'benchmarks.md'}")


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
def main(sections: tuple[str, ...], quick: bool, page_only: bool, folder: Path | None) -> None:
    """Measure the given sections, or all of them, and write docs/benchmarks.md."""
    if page_only and (sections or folder):
        raise click.UsageError("--page-only measures nothing, so it takes no sections or networks.")
    options = Options(quick, folder)
    docs = ROOT / ("build/benchmarks" if quick else "docs")
    results = (docs if quick else ROOT / "benchmarks") / "results"
    if not page_only:
        if not HYBITC.exists():
            raise click.ClickException(f"hybitc is not installed beside this Python, at {HYBITC}.")
        measure_hybitc(two_lines(), time_limit=options.time_limit)  # warms its caches
        results.mkdir(parents=True, exist_ok=True)
        for name in sections or SECTIONS:
            say(name)
            start = time.perf_counter()
            measured = SECTIONS[name].measure(options)
            record = {"machine": machine(), "seconds": time.perf_counter() - start, "results": measured}
            (results / f"{name}.json").write_text(json.dumps(record, indent=1) + "\n")
    files = {name: results / f"{name}.json" for name in SECTIONS}
    stored = {name: json.loads(file.read_text()) for name, file in files.items() if file.exists()}
    if not stored:
        raise click.ClickException(f"There are no results in {results}.")
    write_page(stored, docs)


if __name__ == "__main__":
    main()

"""The pieces that the page is made of: tables, figures in words, and pictures."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.process import Record

ABSENT = "–"
SMALLEST_ERROR = 1e-16  # stands for an error of zero on a log axis


class Target(NamedTuple):
    work: str
    goal: str
    measured: str
    met: bool | None  # None: nothing was measured to judge it by, or it is only to be reported


class Report(NamedTuple):
    blocks: list[str]
    targets: list[Target]


def prose(text: str) -> str:
    return textwrap.fill(" ".join(text.split()), 110, break_on_hyphens=False, break_long_words=False)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |" for row in lines)


def occasions(records: Iterable[Record]) -> str:
    """When and where some measurements were taken, as the end of a sentence."""
    taken = [record["occasion"] for record in records]
    if not taken:
        return "not yet"
    dates = sorted(each["date"] for each in taken)
    span = f"at {dates[0]}" if dates[0] == dates[-1] else f"from {dates[0]} to {dates[-1]}"
    return f"{span} UTC ({'; '.join(dict.fromkeys(each['machine'] for each in taken))})"


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def times(ratio: float | None) -> str:
    return ABSENT if ratio is None else f"{figure(ratio)}×"


def time_of(run: Record) -> str:
    """A run's time, with its outcome unless that is the one hoped for."""
    return f"{figure(run['seconds'])} s" + ("" if converged(run) else f", {run['outcome']}")


def memory_of(run: Record) -> str:
    return f"{run['megabytes']:,.0f} MB"


def error_of(run: Record) -> str:
    return ABSENT if run.get("error") is None else f"{run['error']:.1e}"


def stat_of(run: Record, name: str) -> str:
    return f"{run['stats'][name]:,}" if run["answered"] else ABSENT


def converged(run: Record) -> bool:
    return bool(run["outcome"] == "converged")


def ratio(run: Record, base: Record, quantity: str = "seconds") -> float | None:
    """How many times `base` a run costs. Only finished work is compared."""
    return float(run[quantity] / base[quantity]) if converged(run) and converged(base) else None


def plotted_error(run: Record) -> float:
    return max(run["error"], SMALLEST_ERROR) if run["answered"] else math.nan


@contextmanager
def picture(path: Path, rows: int, columns: int, size: tuple[float, float]) -> Iterator[list[Any]]:
    """Panels to draw on, saved at the end of the block under one legend."""
    from matplotlib.figure import Figure

    canvas = Figure(figsize=size, layout="constrained")
    panels = [canvas.add_subplot(rows, columns, index + 1) for index in range(rows * columns)]
    yield panels
    legend: dict[str, Any] = {}
    for panel in panels:
        panel.grid(alpha=0.25)
        panel.tick_params(which="minor", labelbottom=False, labelleft=False)
        handles, labels = panel.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    if legend:
        canvas.legend(legend.values(), legend, loc="outside lower center", ncols=len(legend), frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    canvas.savefig(path, dpi=110)

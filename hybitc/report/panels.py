"""The kinds of panel in a plot. Each draws on the axes that it is given."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from hybitc.diagnostics.display import printable
from hybitc.posterior.answer import Bin, Point, Summary, Value
from hybitc.report.histogram import NEGLIGIBLE_TAIL, histogram, stretches, usual_width
from hybitc.report.text import format_value, shorten

BLUE, ORANGE = "#3b75af", "#d9701e"
MOST_TICKS = 12
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a dollar sign is only that


def distribution(summary: Summary, axes: Axes) -> None:
    """An int's probabilities, or a real's density with its point masses."""
    table = stretches(summary)
    if summary.type == "int":
        _integers(table, axes)
    else:
        bins = [row for row in table if row.lo < row.hi]
        masses = [row for row in table if row.lo == row.hi]
        if bins:
            _steps(bins, axes, "density")
        if masses:
            _point_masses(masses, axes.twinx() if bins else axes, ORANGE if bins else BLUE)
    _finish(axes, summary.name)


def bars(summary: Summary, axes: Axes) -> None:
    rows = histogram(summary)
    tallest = max(row.probability for row in summary.table)
    axes.barh(range(len(rows)), [row.bar * tallest for row in rows], color=BLUE, height=0.7)
    size = "medium" if len(rows) <= MOST_TICKS else "x-small"
    axes.set_yticks(range(len(rows)), [shorten(row.label, 18) for row in rows], fontsize=size, **_AS_TEXT)
    axes.invert_yaxis()
    axes.set_xlabel("probability")
    _finish(axes, summary.name)


def band(elements: Sequence[Summary], axes: Axes) -> None:
    """A long list by index: the median in its 50 % and 95 % intervals, or each Boolean's probability."""
    if all(element.type == "bool" for element in elements):
        chances = [element.mean or 0.0 for element in elements]
        axes.stairs(chances, np.arange(len(elements) + 1) - 0.5, fill=True, color=BLUE)
        axes.set_ylabel("probability of true")
    else:
        levels = np.array([element.quantiles or [element.mean] * 5 for element in elements], dtype=float).T
        index = np.arange(len(elements))
        axes.fill_between(index, levels[0], levels[4], color=BLUE, alpha=0.2, linewidth=0, label="95%")
        axes.fill_between(index, levels[1], levels[3], color=BLUE, alpha=0.4, linewidth=0, label="50%")
        axes.plot(index, levels[2], color=BLUE, label="median")
        axes.margins(x=0, y=0.15)
        axes.legend(
            frameon=False,
            fontsize="small",
            ncols=3,
            columnspacing=1,
            handlelength=1,
            loc="upper center",
            borderaxespad=0,
        )
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.set_xlabel("index")
    _finish(axes, elements[0].group or "")


def joint_map(summary: Summary, pair: tuple[int, int], axes: Axes) -> None:
    """Two parts of a joint query, with any others summed out."""
    cells: dict[tuple[Value, Value], float] = defaultdict(float)
    for row in summary.table:
        if isinstance(row, Point) and isinstance(row.value, tuple):
            cells[row.value[pair[0]], row.value[pair[1]]] += row.probability
    _heat_map(cells, axes, summary.name)
    axes.set_xlabel(shorten(printable(summary.parts[pair[0]]), 30), **_AS_TEXT)
    axes.set_ylabel(shorten(printable(summary.parts[pair[1]]), 30), **_AS_TEXT)


def label_map(elements: Sequence[Summary], axes: Axes) -> None:
    """A long list of labels: the probability of each label at each index."""
    cells: dict[tuple[Value, Value], float] = {
        (index, row.value): row.probability
        for index, element in enumerate(elements)
        for row in element.table
        if isinstance(row, Point)
    }
    _heat_map(cells, axes, elements[0].group or "")
    axes.set_xlabel("index")


def _integers(table: Sequence[Bin], axes: Axes) -> None:
    if any(row.lo < row.hi for row in table):
        _steps(
            [Bin(row.lo - 0.5, row.hi + 0.5, row.probability) for row in table],
            axes,
            "probability of each value",
        )
    else:
        least = NEGLIGIBLE_TAIL * max(row.probability for row in table)
        shown = [row for row in table if row.probability >= least]
        spacing = min((right.lo - left.lo for left, right in pairwise(shown)), default=1)
        if shown[-1].lo - shown[0].lo > 150 * spacing:  # bars would be thinner than a pixel
            _point_masses(shown, axes, BLUE)
        else:
            axes.bar(
                [float(row.lo) for row in shown],
                [row.probability for row in shown],
                0.8 * spacing,
                color=BLUE,
            )
            axes.set_ylabel("probability")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def _steps(bins: Sequence[Bin], axes: Axes, unit: str) -> None:
    edges, heights = [bins[0].lo], []
    for row in bins:
        if row.lo > edges[-1]:
            edges.append(row.lo)
            heights.append(0.0)
        edges.append(row.hi)
        heights.append(row.probability / (row.hi - row.lo or math.ulp(row.lo)))
    # A wide bin in a tail is cut short, or it would squeeze the body to nothing.
    reach = 2 * usual_width(bins)
    edges[0], edges[-1] = max(edges[0], edges[1] - reach), min(edges[-1], edges[-2] + reach)
    axes.stairs(heights, edges, fill=True, color=BLUE, alpha=0.85)
    axes.set_ylabel(unit)


def _point_masses(masses: Sequence[Bin], axes: Axes, colour: str) -> None:
    places, heights = [float(row.lo) for row in masses], [row.probability for row in masses]
    axes.vlines(places, 0, heights, color=colour)
    axes.plot(places, heights, "o", color=colour, markersize=5 if len(masses) <= 40 else 2)
    axes.set_ylim(0, 1.08 * max(heights))
    if colour == ORANGE:
        axes.set_ylabel("point mass", color=colour)
    else:
        axes.set_ylabel("probability")
    axes.spines["top"].set_visible(False)


def _heat_map(cells: Mapping[tuple[Value, Value], float], axes: Axes, title: str) -> None:
    columns, column_edges = _lay_out([x for x, _ in cells], axes.xaxis)
    rows, row_edges = _lay_out([y for _, y in cells], axes.yaxis)
    grid = np.zeros((len(row_edges) - 1, len(column_edges) - 1))
    for (x, y), probability in cells.items():
        grid[rows[y], columns[x]] = probability
    mesh = axes.pcolormesh(column_edges, row_edges, grid, cmap="Blues", vmin=0, rasterized=True)
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="probability")
    axes.set_title(shorten(printable(title), 36), **_AS_TEXT)


def _lay_out(values: Sequence[Value], axis: Axis) -> tuple[dict[Value, int], list[float]]:
    """Each value's cell on one axis, and the cells' edges: to scale for many numbers, else side by side."""
    distinct = list(dict.fromkeys(values))
    numbers = sorted(value for value in distinct if isinstance(value, int | float))
    if len(numbers) > (2 if isinstance(distinct[0], float) else MOST_TICKS):
        gaps = sorted(right - left for left, right in pairwise(numbers))
        half = gaps[len(gaps) // 2] / 2
        edges = [numbers[0] - half]
        cells: dict[Value, int] = {}
        for number, following in zip(numbers, [*numbers[1:], math.inf], strict=True):
            cells[number] = len(edges) - 1
            skips = following - number > 3 * half
            edges += [number + half, following - half] if skips else [(number + following) / 2]
        return cells, edges[:-1]
    ordered: Sequence[Value] = numbers or distinct
    ticks = range(0, len(ordered), math.ceil(len(ordered) / MOST_TICKS))
    labels = [shorten(format_value(ordered[tick]), 12) for tick in ticks]
    crowded = axis is axis.axes.xaxis and sum(map(len, labels)) > 24
    axis.set_ticks(ticks, labels, rotation=90 if crowded else 0, **_AS_TEXT)
    return {value: cell for cell, value in enumerate(ordered)}, [
        edge - 0.5 for edge in range(len(ordered) + 1)
    ]


def _finish(axes: Axes, title: str) -> None:
    axes.set_title(shorten(printable(title), 36), **_AS_TEXT)
    axes.spines[["top", "right"]].set_visible(False)

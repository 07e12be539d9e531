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
from hybitc.posterior.answer import Bin, Curve, Point, Summary, Value
from hybitc.report.histogram import NEGLIGIBLE_TAIL, histogram, stretches, usual_width
from hybitc.report.numbers import format_edges
from hybitc.report.text import format_value, shorten
from hybitc.settings import QUANTILE_LEVELS

BLUE, ORANGE = "#3b75af", "#d9701e"
MOST_TICKS = 12
MOST_NAMED_ROWS = 120  # of a forest plot; beyond this it names only some
PIXELS = 500  # across a panel
NOISY_MASS = 0.04  # over which a net's density is averaged, so that its noise does not pass for modes
VISIBLE = 0.015  # of the peak: a lower density is within a few pixels of the axis
_Bins = Mapping[float, tuple[float, float]]
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a dollar sign is only that


def distribution(summary: Summary, is_noisy: bool, axes: Axes) -> None:
    """An int's probabilities, or a real's density with its point masses. A net's histogram `is_noisy`."""
    table = stretches(summary)
    # A tail's bin is cut short.
    inner = table[1:-1] if len(table) > 3 and table[0].lo < table[0].hi else table
    if not can_draw([end for row in inner for end in row[:2]]):
        bars(summary, axes)
        return
    if summary.type == "int":
        _integers(table, axes)
    else:
        bins = [row for row in table if row.lo < row.hi]
        masses = [row for row in table if row.lo == row.hi]
        if bins and summary.curve and not summary.curve.stepped and summary.curve.slack:
            _density(summary.curve, NOISY_MASS if is_noisy else 0.0, axes)
        elif bins:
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


def forest(elements: Sequence[Summary], axes: Axes) -> None:
    """A row for each group: the median in its 50 % and 95 % intervals, or a Boolean's probability."""
    rows = np.arange(len(elements))
    levels = _levels(elements)
    is_crowded = len(elements) > MOST_NAMED_ROWS
    if all(element.type == "bool" for element in elements):
        axes.barh(rows, levels[2], color=BLUE, height=0.7)
        axes.set_xlabel("probability of true")
    else:
        axes.hlines(rows, levels[0], levels[4], color=BLUE, linewidth=0.5 if is_crowded else 1)
        axes.hlines(rows, levels[1], levels[3], color=BLUE, linewidth=1 if is_crowded else 3.5)
        axes.plot(
            levels[2], rows, "o", color=BLUE, markerfacecolor="white", markersize=2 if is_crowded else 4.5
        )
        axes.set_xlabel("median, 50 % and 95 % intervals")
    named = rows[:: math.ceil(len(rows) / MOST_NAMED_ROWS)]
    labels = [shorten(printable(_key(elements[row])), 18) for row in named]
    axes.set_yticks(named, labels, fontsize="medium" if len(rows) <= MOST_TICKS else "small", **_AS_TEXT)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.grid(axis="x", color="0.92")
    axes.set_axisbelow(True)
    _finish(axes, elements[0].group or "")


def _key(element: Summary) -> str:
    return element.name.removeprefix(f"{element.group}[").removesuffix("]")


def _levels(elements: Sequence[Summary]) -> Any:
    """A row for each of the usual five levels."""
    found = [list(each.quantiles_at(QUANTILE_LEVELS).values()) or [each.mean or 0.0] * 5 for each in elements]
    return np.array(found, dtype=float).T


def band(elements: Sequence[Summary], axes: Axes) -> None:
    """A series by index: the median in its 50 % and 95 % intervals, or each Boolean's probability."""
    if all(element.type == "bool" for element in elements):
        chances = [element.mean or 0.0 for element in elements]
        axes.stairs(chances, np.arange(len(elements) + 1) - 0.5, fill=True, color=BLUE)
        axes.set_ylabel("probability of true")
    else:
        levels = _levels(elements)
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
    _heat_map(cells, axes, summary.name, [summary.ranges[part] if summary.ranges else {} for part in pair])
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
    _heat_map(cells, axes, elements[0].group or "", [{}, {}])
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
                0.8 * float(spacing),
                color=BLUE,
            )
            axes.set_ylabel("probability")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def _density(curve: Curve, least_mass: float, axes: Axes) -> None:
    """From the distribution function, whose knots crowd where it bends. Point masses are left out."""
    x, rises = np.asarray(curve.x), np.diff(curve.p, prepend=0.0)
    x, first = np.unique(x, return_index=True)
    p = np.cumsum(rises[first])
    far_lo, lo, hi, far_hi = np.interp(
        np.array([NEGLIGIBLE_TAIL, 0.05, 0.95, 1 - NEGLIGIBLE_TAIL]) * p[-1], p, x
    )
    # A long tail is cut where it can no longer be seen, or it would squeeze the body.
    far_lo, far_hi = max(far_lo, lo - 2 * (hi - lo)), min(far_hi, hi + 2 * (hi - lo))
    edges, heights = _slopes(x, p, far_lo, far_hi, least_mass)
    seen = np.flatnonzero(heights > VISIBLE * heights.max())
    start, stop = min(edges[seen[0]], lo), max(edges[seen[-1] + 1], hi)
    margin = (stop - start) / 20
    edges, heights = _slopes(x, p, max(start - margin, x[0]), min(stop + margin, x[-1]), least_mass)
    places = np.concatenate([edges[:1], (edges[:-1] + edges[1:]) / 2, edges[-1:]])
    heights = np.concatenate([heights[:1], heights, heights[-1:]])
    axes.fill_between(places, heights, color=BLUE, alpha=0.35, linewidth=0)
    axes.plot(places, heights, color=BLUE, linewidth=1.3)
    axes.set_ylim(bottom=0)
    axes.set_ylabel("density")
    hidden = p[-1] - np.ptp(np.interp(edges[[0, -1]], x, p))
    if hidden > 0.01:
        axes.set_xlabel(f"{100 * hidden:.0f} % lies beyond the plot")


def _slopes(x: Any, p: Any, start: float, stop: float, least_mass: float) -> tuple[Any, Any]:
    """Edges that are about a pixel apart or more, and the density between them."""
    pixel = (stop - start) / PIXELS
    if least_mass:  # even in mass where the density is high, and in width where it is low
        fine = np.linspace(start, stop, 2 * PIXELS)
        steps = np.maximum(
            np.diff(np.interp(fine, x, p)) / (least_mass * p[-1]), 1 / (2 * PIXELS * least_mass)
        )
        along = np.append(0.0, np.cumsum(steps))
        edges = np.interp(np.linspace(0, along[-1], round(along[-1]) + 1), along, fine)
        return edges, np.diff(np.interp(edges, x, p)) / np.diff(edges)
    knots = [start]
    for knot in [*x[(x > start + pixel) & (x < stop - pixel)].tolist(), stop]:
        if knot - knots[-1] > 40 * pixel:  # a flat stretch keeps its corners
            knots += [knots[-1] + pixel, knot - pixel]
        if knot - knots[-1] >= pixel / 2:
            knots.append(knot)
    return np.array(knots), np.diff(np.interp(knots, x, p)) / np.diff(knots)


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


def _heat_map(
    cells: Mapping[tuple[Value, Value], float], axes: Axes, title: str, ranges: Sequence[_Bins]
) -> None:
    columns, column_edges = _lay_out([x for x, _ in cells], ranges[0], axes.xaxis)
    rows, row_edges = _lay_out([y for _, y in cells], ranges[1], axes.yaxis)
    grid = np.zeros((len(row_edges) - 1, len(column_edges) - 1))
    for (x, y), probability in cells.items():
        grid[rows[y], columns[x]] = probability
    mesh = axes.pcolormesh(column_edges, row_edges, grid, cmap="Blues", vmin=0, rasterized=True)
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="probability")
    axes.set_title(shorten(printable(title), 36), **_AS_TEXT)


def _lay_out(values: Sequence[Value], bins: _Bins, axis: Axis) -> tuple[dict[Value, int], list[float]]:
    """Each value's cell on one axis, and the cells' edges: to scale for many numbers, else side by side."""
    distinct = list(dict.fromkeys(values))
    numbers = sorted(value for value in distinct if isinstance(value, int | float))
    has_atoms = bool(bins) and any(number not in bins for number in numbers)
    if has_atoms:
        return _with_point_masses(numbers, bins, axis)
    if can_draw(numbers) and len(numbers) > (2 if isinstance(distinct[0], float) else MOST_TICKS):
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


def _with_point_masses(
    numbers: Sequence[float], bins: _Bins, axis: Axis
) -> tuple[dict[Value, int], list[float]]:
    """The point masses side by side, and after a gap the bins, since the two have no common scale."""
    atoms, centres = [number for number in numbers if number not in bins], sorted(bins)
    cells: dict[Value, int] = {number: cell for cell, number in enumerate(atoms)}
    cells |= {centre: cell for cell, centre in enumerate(centres, len(atoms) + 1)}
    inner = centres[1 :: max(len(centres) // 4, 1)]
    named = atoms[:: math.ceil(len(atoms) / 4)]
    labels = [f"= {format_value(atom)}" for atom in named] + format_edges(
        [bins[centre][0] for centre in inner]
    )
    ticks = [cells[atom] for atom in named] + [cells[centre] - 0.5 for centre in inner]
    axis.set_ticks(ticks, labels, rotation=90 if axis is axis.axes.xaxis else 0, **_AS_TEXT)
    return cells, [edge - 0.5 for edge in range(len(cells) + 2)]


def can_draw(numbers: Sequence[float]) -> bool:
    """Whether an axis of floats can hold these, and tell the ends apart."""
    if not all(abs(number) < 1e300 for number in numbers):
        return False
    lo, hi = min(numbers, default=0), max(numbers, default=0)
    return max(abs(lo), abs(hi), 1e-280) < 1e12 * (hi - lo or 1)


def _finish(axes: Axes, title: str) -> None:
    axes.set_title(shorten(printable(title), 36), **_AS_TEXT)
    axes.spines[["top", "right"]].set_visible(False)

"""A query's table, condensed to the rows of a compact histogram."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise, repeat
from typing import NamedTuple

from hybitc.posterior.answer import Bin, Point, Summary, Value
from hybitc.report.numbers import format_edges, format_estimate
from hybitc.report.text import format_value

MOST_ROWS = 20  # besides tails and point masses
LONG_LIST = 7  # a list of this many elements gets a row for each, and no histograms
NEGLIGIBLE_TAIL = 5e-4
INVISIBLE = 2e-3  # of the longest bar


class Row(NamedTuple):
    label: str
    probability: str
    bar: float  # from 0 to 1


def long_lists(queries: Sequence[Summary]) -> dict[str, list[Summary]]:
    lists: dict[str, list[Summary]] = {}
    for summary in queries:
        if summary.group is not None:
            lists.setdefault(summary.group, []).append(summary)
    return {name: elements for name, elements in lists.items() if len(elements) >= LONG_LIST}


def with_histograms(queries: Sequence[Summary]) -> list[Summary]:
    long = long_lists(queries)
    return [summary for summary in queries if summary.table and summary.group not in long]


def heading(summary: Summary) -> str:
    parts = ", ".join(summary.parts)
    return summary.name if parts in summary.name else f"{summary.name} ({parts})"


def histogram(summary: Summary, every_row: bool = False) -> list[Row]:
    if summary.type in ("int", "real"):
        rows = _numeric(summary, every_row)
    else:
        rows = _categorical(summary, every_row)
    longest = max((row.bar for row in rows), default=0.0) or 1.0
    return [row._replace(bar=row.bar / longest) for row in rows]


def format_probability(summary: Summary, probability: float) -> str:
    if summary.type == "bool":
        return format_estimate(probability, summary.error)
    return format_estimate(probability, None, digits=4 if summary.error == 0 else 3)


def stretches(summary: Summary) -> list[Bin]:
    """The table of an int or a real, in order, with each single value as a bin from itself to itself."""
    bins = [row for row in summary.table if isinstance(row, Bin)]
    for row in summary.table:
        if isinstance(row, Point) and isinstance(row.value, int | float):
            bins.append(Bin(row.value, row.value, row.probability))
    if summary.type == "int":
        bins = [Bin(_whole(row.lo), _whole(row.hi), row.probability) for row in bins]
    return sorted(bins)


def usual_width(bins: Sequence[Bin]) -> float:
    """The width of the bins of the body, as opposed to a wide one in a tail. 0 if all are single values."""
    widths = sorted(row.hi - row.lo for row in bins if row.hi > row.lo)
    return widths[(len(widths) - 1) // 2] if widths else 0


def _whole(edge: float) -> float:
    return int(edge) if isinstance(edge, float) and math.isfinite(edge) else edge


def value_labels(summary: Summary) -> dict[Value, str]:
    """Each value as text, with a range for each part of a joint value that is a bin."""
    bins = list(map(_range_labels, summary.ranges))
    labels = {}
    for value in (row.value for row in summary.table if isinstance(row, Point)):
        parts = zip(value if isinstance(value, tuple) else (value,), bins or repeat({}), strict=False)
        labels[value] = ", ".join(texts.get(part) or format_value(part) for part, texts in parts)
    return labels


def _range_labels(ranges: Mapping[float, tuple[float, float]]) -> dict[Value, str]:
    """An outer bin that takes a tail is named by its inner edge."""
    bins = [Bin(lo, hi, 0.0) for lo, hi in ranges.values()]
    labels = _labels(bins, usual_width(bins), []) if bins else []
    return {centre: " ".join(label.split()) for centre, label in zip(ranges, labels, strict=True)}


def _categorical(summary: Summary, every_row: bool) -> list[Row]:
    points = [row for row in summary.table if isinstance(row, Point)]
    labels = value_labels(summary)
    others: list[Point] = []
    if len(points) > MOST_ROWS + 1 and not every_row:
        points.sort(key=lambda point: -point.probability)
        points, others = points[:MOST_ROWS], points[MOST_ROWS:]
    rows = [Row(labels[value], format_probability(summary, mass), mass) for value, mass in points]
    if others:
        rest = sum(point.probability for point in others)
        rows.append(Row(f"({len(others)} others)", format_probability(summary, rest), 0.0))
    return rows


def _numeric(summary: Summary, every_row: bool) -> list[Row]:
    whole = summary.type == "int"
    bins = stretches(summary)
    masses = [row for row in bins if row.lo == row.hi]
    if whole or len(masses) > MOST_ROWS and not every_row:
        masses = []
    else:
        bins = [row for row in bins if row.lo < row.hi]
    if len(bins) > MOST_ROWS + 2 and not every_row:
        bins = _merged(bins, whole)
    # A bar shows density, so that a wide bin in a tail does not pass for a mode.
    singles = whole and 2 * sum(row.lo == row.hi for row in bins) > len(bins)
    usual = (0 if singles else usual_width(bins)) + whole
    bars = [(row, row.probability * _share(usual, row.hi - row.lo + whole)) for row in bins]
    if not every_row:
        bars = _without_empty_runs(bars)
    bars = sorted(bars + [(row, row.probability) for row in masses])
    labels = _labels(
        [row for row, _ in bars], usual, list(summary.quantiles_at((0.025, 0.5, 0.975)).values())
    )
    rows = []
    for index, (row, bar) in enumerate(bars):
        if index and not every_row and _is_gap(bins, bars[index - 1][0], row, usual):
            rows.append(Row("...", "0", 0.0))
        rows.append(Row(labels[index], format_probability(summary, row.probability), bar))
    return rows


def is_wide(width: float, usual: float) -> bool:
    return 2 * width > 3 * usual  # with no float, which an int may be too large for


def _share(usual: float, width: float) -> float:
    return usual / width if is_wide(width, usual) else 1.0


def _is_gap(bins: Sequence[Bin], before: Bin, after: Bin, usual: float) -> bool:
    """Whether values are skipped between two rows, beyond the even spacing of, say, multiples of ten."""
    if not any(row.lo == after.lo > bins[0].lo for row in bins[1:]):
        return False
    reach = max(row.hi for row in bins if row.lo < after.lo)
    spacing = min(right.lo - left.hi for left, right in pairwise(bins))
    return 2 * (after.lo - max(reach, before.hi)) > 4 * spacing + usual


def _merged(bins: list[Bin], whole: bool) -> list[Bin]:
    """At most MOST_ROWS bins of one width, between a bin for each tail."""
    usual = usual_width(bins)
    start, stop = _tail_length(bins, usual), len(bins) - _tail_length(bins[::-1], usual)
    body = bins[start:stop]
    if len(body) > MOST_ROWS:
        span = body[-1].lo - body[0].lo
        if whole:
            unit: float = math.gcd(*(int(row.lo - body[0].lo) for row in body))
            width = unit * (span // unit // MOST_ROWS + 1)
            slots = [(row.lo - body[0].lo) // width for row in body]
        else:
            unit = usual or min(right.lo - left.lo for left, right in pairwise(body))
            width = unit * ((span / unit + 0.5) // MOST_ROWS + 1)
            slots = [(row.lo - body[0].lo + unit / 2) // width for row in body]
        groups = groupby(zip(slots, body, strict=True), key=lambda pair: pair[0])
        body = [_union([row for _, row in group]) for _, group in groups]
    return [
        *([_union(bins[:start])] if start else []),
        *body,
        *([_union(bins[stop:])] if bins[stop:] else []),
    ]


def _tail_length(bins: Sequence[Bin], usual: float) -> int:
    whole_mass = sum(row.probability for row in bins)
    length, total = 0, bins[0].probability
    while total < NEGLIGIBLE_TAIL * whole_mass:
        length += 1
        total += bins[length].probability
    return max(length, int(is_wide(bins[0].hi - bins[0].lo, usual)))


def _union(bins: Sequence[Bin]) -> Bin:
    return Bin(bins[0].lo, max(row.hi for row in bins), sum(row.probability for row in bins))


def _without_empty_runs(bars: list[tuple[Bin, float]]) -> list[tuple[Bin, float]]:
    """One row for each long run of bins with no visible bar."""
    least = INVISIBLE * max((bar for _, bar in bars), default=0.0)
    kept: list[tuple[Bin, float]] = []
    for empty, group in groupby(bars, key=lambda pair: pair[1] < least and pair[0].lo < pair[0].hi):
        run = list(group)
        kept += [(_union([row for row, _ in run]), 0.0)] if empty and len(run) > 2 else run
    return kept


def _edge_texts(edges: Sequence[float], usual: float, quantiles: Sequence[float]) -> list[str]:
    """Where one bin can hold all the mass, an edge rounded to the bins' width could cross it."""
    spread = quantiles[-1] - quantiles[0] if quantiles else 0.0
    if not quantiles or not 0 < spread < 2 * usual:
        return format_edges(edges)
    return [
        format_estimate(edge, None, max(spread, abs(edge - quantiles[1])), digits=3)
        if 1000 * abs(edge) > spread
        else "0"
        for edge in edges
    ]


def _labels(bins: Sequence[Bin], usual: float, quantiles: Sequence[float]) -> list[str]:
    """A wide first or last bin is named by its inner edge: the outer one says little."""
    ranges = [row for row in bins if row.lo < row.hi]
    lower, upper = (
        len(ranges) > 2 and row.lo < row.hi and is_wide(row.hi - row.lo, usual) for row in (bins[0], bins[-1])
    )
    edges = [edge for row in ranges for edge in (row.lo, row.hi)][lower : 2 * len(ranges) - upper]
    texts = dict(zip(edges, _edge_texts(edges, usual, quantiles), strict=True))
    columns = max((len(texts.get(row.hi, "")) for row in ranges), default=0)
    labels = []
    for row in bins:
        if row.lo == row.hi:
            labels.append(("exactly " if ranges and isinstance(row.lo, float) else "") + format_value(row.lo))
        elif lower and row is bins[0]:
            labels.append(f"up to {texts[row.hi]:>{columns}}")
        elif upper and row is bins[-1]:
            labels.append(f"from {texts[row.lo]:>{columns}}")
        else:
            labels.append(f"{texts[row.lo]} to {texts[row.hi]:>{columns}}")
    return labels

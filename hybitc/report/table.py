"""The answer as text for a terminal: a summary, then a histogram for each query."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from hybitc.diagnostics.display import printable, width
from hybitc.posterior.answer import Answer, Summary
from hybitc.report import overview
from hybitc.report.histogram import heading, histogram, with_histograms
from hybitc.report.text import pad, shorten

WIDTH = 80
LONGEST_BAR = 40
LONGEST_LABEL = 48
ROOM_FOR_A_NAME = 20  # numbers lose digits before a name is cut shorter than this
_EIGHTHS = " ▏▎▍▌▋▊▉█"


class Style(NamedTuple):
    encoding: str = "utf-8"
    colour: bool = False
    every_row: bool = False

    def text(self, text: str) -> str:
        """Spelt out before it is measured, so that columns line up in any encoding."""
        return printable(text).encode(self.encoding, "backslashreplace").decode(self.encoding)

    def bold(self, text: str) -> str:
        return f"\x1b[1m{text}\x1b[0m" if self.colour else text

    def bar(self, columns: float) -> str:
        if self.text(_EIGHTHS) == _EIGHTHS:
            full, part = divmod(round(8 * columns), 8)
            bar = (_EIGHTHS[8] * full + _EIGHTHS[part]).rstrip()
        else:
            bar = "#" * round(columns) or "." * (columns >= 1 / 16)
        return f"\x1b[36m{bar}\x1b[0m" if self.colour and bar else bar


PLAIN = Style()


def format_table(answer: Answer, style: Style = PLAIN) -> str:
    return "\n\n".join([format_summary(answer, style), *format_histograms(answer, style)]) + "\n"


def format_summary(answer: Answer, style: Style) -> str:
    return _block([*_summary(answer, style), "", *overview.verdict(answer)])


def format_histograms(answer: Answer, style: Style) -> list[str]:
    return [_block(_histogram(summary, style)) for summary in with_histograms(answer.queries)]


def _block(lines: Sequence[str]) -> str:
    return "\n".join(line.rstrip() for line in lines)


def _summary(answer: Answer, style: Style) -> list[str]:
    queries = answer.queries
    names = [style.text(summary.name) for summary in queries]
    wanted = max(map(width, ["query", *names]))
    rows, columns = _fitted_cells(answer, WIDTH - min(wanted, ROOM_FOR_A_NAME))
    name_width = min(
        wanted,
        max(WIDTH - _total(columns), ROOM_FOR_A_NAME if answer.levels or answer.log_evidence_bounds else 0),
        WIDTH // 2,
    )

    def line(name: str, row: dict[str, str]) -> str:
        numbers = "".join(f"  {row.get(title, ''):>{size}}" for title, size in columns.items())
        return pad(shorten(name, name_width), name_width) + numbers

    lines = [style.bold(line("query", {title: title for title in columns}))]
    for summary, name, row in zip(queries, names, rows, strict=True):
        text = line(name, row)
        if not row:
            mode = shorten(style.text(overview.remark(summary)), WIDTH - name_width - 2)
            text = f"{pad(text.rstrip(), name_width)}  {mode}"
        lines.append(text)
    return lines


def _fitted_cells(answer: Answer, room: int) -> tuple[list[dict[str, str]], dict[str, int]]:
    """The cells and the columns' widths: with fewer digits, then fewer usual quantiles, until they fit."""
    attempts: list[tuple[int, list[str]]] = [(6, []), (4, [])]
    if answer.levels is None:
        attempts += [(4, ["median"]), (4, list(overview.quantile_columns(answer).values()))]
    for digits, dropped in attempts:
        rows = [overview.cells(summary, answer, digits) for summary in answer.queries]
        columns = {
            title: max(len(title), *(len(row.get(title, "")) for row in rows))
            for title in overview.titles(answer)
            if title not in dropped and any(title in row for row in rows)
        }
        if _total(columns) <= room:
            break
    return rows, columns


def _total(columns: dict[str, int]) -> int:
    return sum(size + 2 for size in columns.values())


def _histogram(summary: Summary, style: Style) -> list[str]:
    rows = histogram(summary, style.every_row)
    labels = [shorten(style.text(row.label), LONGEST_LABEL) for row in rows]
    label_width = max(map(width, labels), default=0)
    size = max((len(row.probability) for row in rows), default=0)
    room = min(LONGEST_BAR, WIDTH - label_width - size - 6)
    numeric = summary.type in ("int", "real")
    return [style.bold(shorten(style.text(heading(summary)), WIDTH))] + [
        f"  {pad(label, label_width, numeric)}  {row.probability:<{size}}  {style.bar(row.bar * room)}"
        for label, row in zip(labels, rows, strict=True)
    ]

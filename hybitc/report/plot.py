"""The answer as a figure: which panels it has, and saving it."""

from __future__ import annotations

import io
import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hybitc.diagnostics.errors import HybitError
from hybitc.posterior.answer import Answer, Summary
from hybitc.report.files import PICTURE_FORMATS, extension, write_atomically
from hybitc.report.histogram import LONG_LIST

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 24
MOST_COLUMNS = 4
PANEL_INCHES = (4.0, 2.9)
ROW_INCHES = 0.16  # of a forest plot: a line of small type
LONGEST_FOREST = 40  # elements of a list


class _Panel(NamedTuple):
    draw: Callable[[Axes], None]
    inches: float = PANEL_INCHES[1]  # its height


def check_can_plot(path: Path | None) -> None:
    if path is not None and extension(path) not in PICTURE_FORMATS:
        raise HybitError(f"cannot plot to {path}: its name must end in .png, .svg or .pdf", kind="usage")
    if find_spec("matplotlib") is None:
        raise HybitError(
            "plotting needs matplotlib, which is not installed",
            hint="pip install matplotlib, or install hybitc with its `plot` extra",
            kind="usage",
        )


def plot(answer: Answer, file: str | os.PathLike[str] | None = None) -> Figure:
    """Without a file the figure belongs to pyplot, so that a notebook or `plt.show()` shows it."""
    path = None if file is None else Path(file)
    check_can_plot(path)
    panels = list(_panels(answer.queries, answer.method == "net")) if answer.located else []
    if len(panels) > MOST_PANELS:
        warnings.warn(f"the plot shows the first {MOST_PANELS} of {len(panels)} panels", stacklevel=3)
        del panels[MOST_PANELS:]
    figure = _laid_out(panels, on_screen=path is None)
    if not answer.converged:
        figure.suptitle(
            "not converged" if answer.located else "the posterior has not been located", color="firebrick"
        )
    if path is not None:
        content = io.BytesIO()
        figure.savefig(content, format=extension(path), dpi=130)
        write_atomically(path, content.getvalue())
    return figure


def _laid_out(panels: Sequence[_Panel], on_screen: bool) -> Figure:
    """In rows. A panel that is taller than the others has a column of its own, to their right."""
    tall = [panel for panel in panels if panel.inches > 1.5 * PANEL_INCHES[1]][:MOST_COLUMNS]
    usual = [panel for panel in panels if panel not in tall]
    inches = max((panel.inches for panel in tall), default=0.0)
    columns = len(usual) if len(usual) <= 3 else min(math.ceil(math.sqrt(len(usual))), MOST_COLUMNS)
    rows = max(math.ceil(len(usual) / (columns or 1)), round(inches / PANEL_INCHES[1]), 1)
    columns = math.ceil(len(usual) / rows) if tall else columns
    height = max(PANEL_INCHES[1] * max(rows, 1.2), *(panel.inches for panel in panels), 0)
    figure = _new_figure((PANEL_INCHES[0] * max(columns + len(tall), 1.4), height), on_screen)
    grid = figure.add_gridspec(rows, max(columns + len(tall), 1))
    for index, panel in enumerate(usual):
        panel.draw(figure.add_subplot(grid[divmod(index, columns)]))
    for column, panel in enumerate(tall, columns):
        panel.draw(figure.add_subplot(grid[:, column]))
    return figure


def _new_figure(size: tuple[float, float], on_screen: bool) -> Figure:
    if on_screen:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained")


def _panels(queries: Sequence[Summary], is_noisy: bool) -> Iterator[_Panel]:
    from hybitc.report import panels

    groups: dict[str | None, list[Summary]] = {}
    for summary in queries:
        groups.setdefault(summary.group, []).append(summary)
    whole = {name: panel for name, group in groups.items() if name and (panel := _group_panel(group))}
    for summary in queries:
        if summary.group in whole:
            if summary is groups[summary.group][0]:
                yield whole[summary.group]
        elif summary.type == "joint" and len(summary.parts) > 1:
            for pair in combinations(range(len(summary.parts)), 2):
                yield _Panel(partial(panels.joint_map, summary, pair))
        elif summary.type in ("int", "real"):
            yield _Panel(partial(panels.distribution, summary, is_noisy))
        else:
            yield _Panel(partial(panels.bars, summary))


def _group_panel(elements: Sequence[Summary]) -> _Panel | None:
    """One panel for a dict or a long list. A list too long to name each element is taken for a series."""
    from hybitc.report import panels

    is_dict = bool(elements[0].path) and elements[0].path[-1][1]
    if len(elements) < (2 if is_dict else LONG_LIST):
        return None
    if all(element.type == "label" for element in elements):
        return _Panel(partial(panels.label_map, elements)) if len(elements) >= LONG_LIST else None
    numbers = [quantile for element in elements for quantile in element.quantiles or ()]
    if not (all(each.has_moments for each in elements) and panels.can_draw(numbers)):
        return None
    if not is_dict and len(elements) > LONGEST_FOREST:
        return _Panel(partial(panels.band, elements))
    inches = ROW_INCHES * min(len(elements), panels.MOST_NAMED_ROWS) + 1  # and the title and the axis
    return _Panel(partial(panels.forest, elements), max(inches, PANEL_INCHES[1]))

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
from typing import TYPE_CHECKING

from hybitc.diagnostics.errors import HybitError
from hybitc.posterior.answer import Answer, Summary
from hybitc.report.files import PICTURE_FORMATS, extension, write_atomically
from hybitc.report.histogram import long_lists

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 24
PANEL_INCHES = (4.0, 2.9)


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
    panels = list(_panels(answer.queries))
    if len(panels) > MOST_PANELS:
        warnings.warn(f"the plot shows the first {MOST_PANELS} of {len(panels)} panels", stacklevel=3)
        del panels[MOST_PANELS:]
    columns = max(len(panels), 1) if len(panels) <= 3 else min(math.ceil(math.sqrt(len(panels))), 4)
    rows = max(math.ceil(len(panels) / columns), 1)
    size = (PANEL_INCHES[0] * max(columns, 1.4), PANEL_INCHES[1] * max(rows, 1.2))
    figure = _new_figure(size, on_screen=path is None)
    for index, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, index))
    if not answer.converged:
        figure.suptitle("not converged", color="firebrick")
    if path is not None:
        content = io.BytesIO()
        figure.savefig(content, format=extension(path), dpi=130)
        write_atomically(path, content.getvalue())
    return figure


def _new_figure(size: tuple[float, float], on_screen: bool) -> Figure:
    if on_screen:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained")


def _panels(queries: Sequence[Summary]) -> Iterator[Callable[[Axes], None]]:
    from hybitc.report import panels

    long = long_lists(queries)
    for summary in queries:
        elements = long.get(summary.group or "")
        if elements and all(element.type == "label" for element in elements):
            if summary is elements[0]:
                yield partial(panels.label_map, elements)
        elif elements and all(element.type in ("bool", "int", "real") for element in elements):
            if summary is elements[0]:
                yield partial(panels.band, elements)
        elif summary.type == "joint" and len(summary.parts) > 1:
            for pair in combinations(range(len(summary.parts)), 2):
                yield partial(panels.joint_map, summary, pair)
        elif summary.type in ("int", "real"):
            yield partial(panels.distribution, summary)
        else:
            yield partial(panels.bars, summary)

"""What `--stats` shows: the rounds of a run, and where each draw ended up."""

from __future__ import annotations

import math
from collections.abc import Sequence

from hybitc.diagnostics.display import printable, width
from hybitc.posterior.answer import Answer, DrawRange, Round
from hybitc.report.numbers import format_estimate
from hybitc.report.text import pad, shorten


def format_stats(answer: Answer, seconds: float) -> str:
    size = f"{answer.flips:,} flips, {answer.bdd_nodes:,} BDD nodes, {seconds:.2f} s"
    tolerance = "" if answer.tol is None else f", tolerance {answer.tol:g}"
    blocks = ["\n".join([f"method: {answer.method}{tolerance}", *map(printable, answer.notes), size])]
    if answer.rounds:
        titles = ("round", "purpose", "bits", "seconds", "log evidence", "error/tol")
        blocks.append(
            _aligned([titles, *(_round(*each) for each in enumerate(answer.rounds, 1))], text_column=1)
        )
    if answer.draws:
        titles = ("draw", "line", "from", "to", "cells", "bits")
        blocks.append(_aligned([titles, *map(_draw, answer.draws)], text_column=0))
    return "\n\n".join(blocks)


def _round(number: int, step: Round) -> tuple[str, ...]:
    excess = "-" if step.excess is None else f"{step.excess:.2g}"
    purpose = shorten(printable(step.purpose), 28)
    return str(number), purpose, f"{step.bits:.3g}", f"{step.seconds:.2f}", f"{step.log_evidence:.8g}", excess


def _draw(draw: DrawRange) -> tuple[str, ...]:
    lo, hi = (format_estimate(edge, None, spread=draw.hi - draw.lo) for edge in (draw.lo, draw.hi))
    bits = f"{math.log2(max(draw.cells, 1)):.3g}"
    return shorten(printable(draw.name), 22), str(draw.line), lo, hi, format_estimate(draw.cells, None), bits


def _aligned(rows: Sequence[Sequence[str]], text_column: int) -> str:
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(pad(cell, widths[index], right=index != text_column) for index, cell in enumerate(row))
        for row in rows
    )

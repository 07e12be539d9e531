"""What the user is told when an answer falls short."""

from __future__ import annotations

import math
from collections.abc import Iterable

from hybitc.graph.nodes import Node
from hybitc.inference.discretised import Discretised
from hybitc.inference.error.estimate import EVIDENCE, Estimate
from hybitc.inference.method import Stop
from hybitc.lower.grid.cells import Blast
from hybitc.posterior.reading import Reading

_MOST_NAMES = 5


def _listed(names: Iterable[str]) -> str:
    distinct = [f"`{name}`" for name in dict.fromkeys(names) if name]
    extra = len(distinct) - _MOST_NAMES
    return ", ".join(distinct[:_MOST_NAMES]) + (f" and {extra} more" if extra > 0 else "")


def _plain(number: float) -> str:
    return f"{float(f'{number:.2g}'):g}"


def shortfall(
    stop: Stop, draws: list[str], estimate: Estimate | None, readings: list[Reading], tol: float
) -> str:
    remedies = ["bound those draws with lo= and hi=", "let fewer of them meet in one expression"]
    if stop is Stop.FLOATING_POINT:
        remedies = [
            "model a small difference, such as 1 - p, as a draw of its own",
            "keep them off 0 with lo=",
        ]
    if stop in (Stop.TIME, Stop.MEMORY):
        remedies.insert(0, "raise --time-limit" if stop is Stop.TIME else "raise --memory-limit")
    if estimate is not None and estimate.excess <= 1:
        state = "A narrow mode, or an invalid operation, may lie between the cells"
    elif estimate is None or not math.isfinite(estimate.excess):
        state = "The ranges or cells had not settled, so the errors shown are only guesses"
    else:
        subject = (
            "the log evidence"
            if estimate.worst is EVIDENCE
            else f"`{readings[estimate.worst[0]].query.name}`"
        )
        state = f"The error of {subject} is about {_plain(estimate.excess)} times the tolerance"
        if (reachable := 2 * tol * estimate.excess) < 0.5:
            remedies.insert(0, f"accept --tol {_plain(reachable)}")
    return (
        f"not converged: stopped by {stop.value}. {state}. The draws that limit it: {_listed(draws)}. "
        f"You can {', '.join(remedies[:-1])}, or {remedies[-1]}."
    )


def blasting_warnings(model: Discretised, edges: dict[Node, float]) -> list[str]:
    warnings = []
    if leaning := [node.draw.name for node in edges]:
        warnings.append(
            f"the posterior leans on the end of the range that the prior gave {_listed(leaning)}, "
            "so it is cut short. Give lo= and hi=, or leave the precision automatic."
        )
    pinned = [n.draw.name for n, layout in model.layouts.items() if isinstance(layout, Blast) and n.is_draw]
    if pinned and model.settings.bits is None:
        warnings.append(f"the error estimate does not cover the pinned bits or pieces of {_listed(pinned)}.")
    return warnings

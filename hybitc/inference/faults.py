"""Faults that only the posterior reveals: invalid operations, and impossible evidence."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable

from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError
from hybitc.graph.model import Check, Match, Model
from hybitc.graph.scalars import to_float
from hybitc.inference.discretised import Discretised
from hybitc.posterior.reading import log_probability, tabulate

_STEADY = 0.05


class Impossible(Exception):
    """The observations have probability 0."""


class FaultWatch:
    """Raises the first check that has positive probability.

    Cells that a boundary cuts can seem to hold a fault. That fades as they shrink, while a real one stays.
    """

    def __init__(self) -> None:
        self._before: list[float] = []
        self.in_doubt = False  # whether some fault has neither stayed nor faded yet

    def watch(self, model: Discretised, exact: bool) -> None:
        latest = [log_probability(tabulate(part, model.count)) for part in model.lowered.faults]
        for place, log_p in enumerate(latest):
            steady = bool(self._before) and abs(log_p - self._before[place]) < _STEADY
            if log_p > -math.inf and (exact or steady):
                raise _fault_error(model.lowering.model.checks[place], log_p)
        pairs = zip(latest, self._before or latest, strict=True)
        self.in_doubt = any(log_p > before - _STEADY for log_p, before in pairs)
        self._before = latest


def _fault_error(check: Check, log_p: float) -> HybitError:
    exponent = math.floor(log_p / math.log(10))
    shown = (
        f"{math.exp(log_p):.3g}"
        if exponent > -300
        else f"{math.exp(log_p - exponent * math.log(10)):.3g}e{exponent}"
    )
    return HybitError(f"{check.message}, with probability {shown}", check.span, check.hint)


def impossible_error(model: Model, is_possible: Callable[[Model], bool]) -> HybitError:
    """Blames the first observation that leaves nothing possible."""
    observations = model.observations

    def fails(last: int) -> bool:
        return not is_possible(Model(model.graph, observations[: last + 1], [], []))

    if not observations:
        return HybitError(
            "no value that floating point can hold has positive probability", model.queries[0].span
        )
    first = bisect_left(range(len(observations) - 1), True, key=fails)
    given = " given the ones before it" if first else ""
    message = f"this observation has probability 0{given}"
    return HybitError(message, observations[first].span, _which_pass(model, first))


def _which_pass(model: Model, place: int) -> str | None:
    """Finds the bad row, where a loop makes many observations at one spot."""
    blamed = model.observations[place]
    passes = [k for k, observation in enumerate(model.observations) if observation.span == blamed.span]
    if len(passes) == 1:
        return None
    hint = f"it is number {passes.index(place) + 1:,} of the {len(passes):,} that are made here"
    if not isinstance(blamed, Match) or not blamed.value.is_const:
        return hint
    value = blamed.value
    shown = (
        quoted(model.graph.labels[value.value]) if value.type == "label" else f"{to_float(value.value):.12g}"
    )
    return f"{hint}, and its value is {str(bool(value.value)).lower() if value.type == 'bool' else shown}"

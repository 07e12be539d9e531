"""Faults that only the posterior reveals: invalid operations, and impossible evidence."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError
from hybitc.graph.model import Check, Match, Model
from hybitc.graph.nodes import Node
from hybitc.graph.scalars import to_float
from hybitc.inference.discretised import Discretised
from hybitc.inference.grid.formula import formula_of
from hybitc.lower.grid.cells import ChartCells
from hybitc.posterior.reading import log_probability, tabulate
from hybitc.rewrite.chains import origin

_STEADY = 0.05  # in logs. A probability that is only an artefact falls by a quarter or more at each level
_HARMLESS = 1e-4  # of the tolerance: a fault this unlikely, that no node confirms, changes no digit
_MOST_AXES = 4  # with more, `_MOST_POINTS` leave too few nodes on each
_MOST_POINTS = 1 << 20  # a few hundredths of a second


class Impossible(Exception):
    """The observations have probability 0."""


class FaultWatch:
    """Raises the first check that has positive probability.

    A comparison shares out each cell as if its sides were linear there, so a cell can seem to hold a fault
    that is true nowhere. A real one is true at some node, and keeps its probability as the cells shrink.
    """

    def __init__(self) -> None:
        self._before: list[float] = []
        self.in_doubt = False  # whether some fault has neither stayed nor faded yet

    def watch(self, model: Discretised, exact: bool) -> None:
        latest = [log_probability(tabulate(part, model.count)) for part in model.lowered.faults]
        befores, self._before, self.in_doubt = self._before or [math.nan] * len(latest), latest, False
        for check, log_p, before in zip(model.lowering.model.checks, latest, befores, strict=True):
            if log_p == -math.inf or log_p < before - _STEADY:
                continue
            witnessed = exact or _may_hold_at_a_node(check.fault, model)
            if witnessed and (exact or abs(log_p - before) < _STEADY):
                raise fault_error(check, log_p)
            self.in_doubt |= witnessed or log_p > math.log(_HARMLESS * model.settings.tolerance)


def _may_hold_at_a_node(fault: Node, model: Discretised) -> bool:
    formula = formula_of(fault, _MOST_AXES, decisions=True)
    if formula is None or not formula.axes or formula.cases > _MOST_POINTS:
        return True
    charted = [cells for axis in formula.axes if isinstance(cells := model.layouts.get(axis), ChartCells)]
    if len(charted) < len(formula.axes):
        return True
    most = int((_MOST_POINTS / formula.cases) ** (1 / len(charted)))
    nodes = (cells.nodes[:: math.ceil(len(cells) / most)] for cells in charted)
    cases, *points = np.ix_(np.arange(int(formula.cases)), *nodes)
    return bool(formula.value(dict(zip(formula.axes, points, strict=True)), cases).any())


def fault_error(check: Check, log_p: float) -> HybitError:
    exponent = math.floor(log_p / math.log(10))
    shown = (
        f"{math.exp(log_p):.3g}"
        if exponent > -300
        else f"{math.exp(log_p - exponent * math.log(10)):.3g}e{exponent}"
    )
    return HybitError(f"{check.message}, with probability {shown}", check.span, check.hint)


def improper_error(axis: Node, fault: str, proper_prior: bool) -> HybitError:
    hint = (
        "a `factor` may outgrow the prior, so that the posterior cannot be normalised; "
        "values beyond 1e150 need other units"
        if proper_prior
        else "the observations do not pin down a `flat` draw, so the posterior is improper; "
        "give it a proper prior, or both lo= and hi="
    )
    return HybitError(f"the posterior of `{origin(axis).name}` {fault}", origin(axis).span, hint)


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

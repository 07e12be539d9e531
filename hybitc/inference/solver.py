"""The entry points: a model's answer, its core program, and draws from its posterior."""

from __future__ import annotations

from typing import Any

from hybitc.core.terms import Program
from hybitc.graph.model import Model
from hybitc.graph.nodes import Array
from hybitc.inference.choice import choose
from hybitc.inference.driver import OnRound, drive
from hybitc.inference.faults import Impossible, impossible_error
from hybitc.inference.grid.method import GridMethod
from hybitc.inference.method import Method
from hybitc.posterior.answer import Answer
from hybitc.rewrite.plates import unroll_plates
from hybitc.settings import Settings


def solve(model: Model, settings: Settings, deadline: float, on_round: OnRound) -> Answer:
    """`deadline` is on `time.monotonic()`."""
    if settings.certify:
        from hybitc.inference.bounds.certify import certify

        return certify(model, settings, deadline, on_round, solve)
    return _finished(model, settings, deadline, on_round)[1]


def lower_model(model: Model, settings: Settings, deadline: float) -> Program:
    """The core program of the last discrete model, as the plain engine counts it."""
    method = choose(model, settings, deadline)
    if not isinstance(method, GridMethod) or method.layouts.can_refine or method.layouts.counts:
        method = _finished(model, settings, deadline, _ignore)[0]
    return method.program()


def sample(
    model: Model, settings: Settings, deadline: float, draws: int, seed: int
) -> tuple[dict[str, Array], tuple[str, ...]]:
    """A column of draws for each query, and the warnings."""
    method, answer = _finished(model, settings, deadline, _ignore, jointly=True)
    return method.sample(draws, seed), answer.warnings


def _ignore(*_: object) -> None:
    pass


def _finished(
    model: Model, settings: Settings, deadline: float, on_round: OnRound, jointly: bool = False
) -> tuple[Method[Any], Answer]:
    def is_possible(part: Model) -> bool:
        try:
            choose(part, settings, deadline).propose()
        except Impossible:
            return False
        return True

    method = choose(model, settings, deadline, jointly)
    try:
        return method, drive(method, deadline, on_round)
    except Impossible:
        error = impossible_error(unroll_plates(model), is_possible)
        if isinstance(method, GridMethod) and method.layouts.structure.blasted:
            error.hint = "fixed bits or pieces cut each draw to a range; give lo= and hi=, or leave them out"
        raise error from None

"""The entry points: a model's answer, and draws from its posterior."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from hybitc.diagnostics.errors import HybitError
from hybitc.diagnostics.warnings import LocatedWarning
from hybitc.graph.model import Model
from hybitc.graph.nodes import Array, Pins
from hybitc.inference.choice import choose
from hybitc.inference.driver import OnRound, drive
from hybitc.inference.faults import Impossible, impossible_error
from hybitc.inference.loops.search import DepthSearch, Solution
from hybitc.inference.loops.standin import WHICH_LOOP
from hybitc.inference.method import Method
from hybitc.posterior.answer import Answer
from hybitc.rewrite.plates import unroll_plates
from hybitc.settings import Settings

Warn = Callable[[Iterable[LocatedWarning]], None]


def _ignore(*_: object) -> None:
    pass


def solve(
    model: Model, settings: Settings, deadline: float, on_round: OnRound, warn: Warn = _ignore
) -> Answer:
    """`deadline` is on `time.monotonic()`. `warn` hears of what only solving shows about a loop."""
    if settings.certify:
        from hybitc.inference.bounds.certify import certify

        return certify(model, settings, deadline, on_round, partial(solve, warn=warn))
    _, answer, notices = finished(model, settings, deadline, on_round)
    warn(notices)
    return answer


def sample(
    model: Model, settings: Settings, deadline: float, draws: int, seed: int
) -> tuple[dict[str, Array], tuple[str | LocatedWarning, ...]]:
    """A column of draws for each query, and the warnings."""
    method, answer, notices = finished(model, settings, deadline, jointly=True)
    columns = method.sample(draws, seed)
    if model.unfinished and model.unfinished.cuts:  # the last query says which loop was cut
        columns = {name: column for name, column in columns.items() if WHICH_LOOP not in name}
    return columns, (*notices, *answer.warnings)


def finished(
    model: Model, settings: Settings, deadline: float, on_round: OnRound = _ignore, jointly: bool = False
) -> Solution:
    last = model

    def run(finite: Model, settings: Settings, on_round: OnRound) -> tuple[Method[Any], Answer]:
        nonlocal last
        last, method = finite, choose(finite, settings, deadline, jointly)
        return method, drive(method, deadline, on_round)

    try:
        return DepthSearch(settings, deadline, run, on_round).run(model)
    except Impossible:
        raise _blame(last, settings, deadline) from None


def _blame(model: Model, settings: Settings, deadline: float) -> HybitError:
    def is_possible(part: Model) -> bool:
        try:
            choose(part, settings, deadline).propose()
        except Impossible:
            return False
        return True

    error = impossible_error(unroll_plates(model), is_possible)
    draws = [node for node in model.graph.nodes if node.is_draw and node.continuous]
    if any(settings.bits or settings.pieces or draw.draw.pins != Pins() for draw in draws):
        error.hint = "fixed bits or pieces cut each draw to a range; give lo= and hi=, or leave them out"
    return error

"""The entry points: a model's answer, its core program, and draws from its posterior."""

from __future__ import annotations

from hybitc.core.terms import Program
from hybitc.graph.evaluate import Array
from hybitc.graph.nodes import Model
from hybitc.inference.faults import Impossible, impossible_error
from hybitc.inference.grid.search import OnRound, Search
from hybitc.posterior.answer import Answer
from hybitc.rewrite.passes import rewrite
from hybitc.settings import Settings


def solve(model: Model, settings: Settings, deadline: float, on_round: OnRound) -> Answer:
    """`deadline` is on `time.monotonic()`. `on_round` hears of each round, and of a best answer so far."""
    return _finished(model, settings, deadline, on_round)[1]


def lower_model(model: Model, settings: Settings, deadline: float) -> Program:
    """The core program of the last discrete model, as the plain engine counts it."""
    search = Search(rewrite(model, settings), settings, deadline, _ignore)
    if not (search.layouts.can_refine or search.layouts.counts):
        return search.layouts.lowering.lower(search.layouts.build(), plain=True).program
    last = _finished(model, settings, deadline, _ignore)[0].last
    assert last is not None
    return last.model.lowering.lower(last.model.layouts, plain=True).program


def sample(
    model: Model, settings: Settings, deadline: float, draws: int, seed: int
) -> tuple[dict[str, Array], tuple[str, ...]]:
    """A column of draws for each query, and the warnings."""
    from hybitc.posterior.sampling import ask_for_sampling, draw_queries

    search, answer = _finished(model, settings, deadline, _ignore, jointly=True)
    last = search.finest_for_sampling()
    if settings.bits is None:
        ask_for_sampling(last.lowered)
    columns = draw_queries(
        model.queries, last.lowered, last.count, model.graph.labels, draws, seed, settings.bits is None
    )
    return columns, answer.warnings


def _ignore(*_: object) -> None:
    pass


def _finished(
    model: Model, settings: Settings, deadline: float, on_round: OnRound, jointly: bool = False
) -> tuple[Search, Answer]:
    def is_possible(part: Model) -> bool:
        try:
            Search(rewrite(part, settings), settings, deadline, _ignore).possible()
        except Impossible:
            return False
        return True

    search = Search(rewrite(model, settings, jointly), settings, deadline, on_round)
    try:
        return search, search.run()
    except Impossible:
        error = impossible_error(model, is_possible)
        if search.layouts.survey.blasted:
            error.hint = "fixed bits or pieces cut each draw to a range; give lo= and hi=, or leave them out"
        raise error from None

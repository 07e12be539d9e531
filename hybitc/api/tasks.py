"""The pipeline, as tasks for the supervised process. Each stage is imported there, when it is reached."""

from __future__ import annotations

import gc
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hybitc.api.groups import Element
from hybitc.api.worker import Channel
from hybitc.diagnostics.errors import Source
from hybitc.posterior.answer import Answer, Round
from hybitc.settings import Settings

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from hybitc.frontend.data.values import DataValue, Piped
    from hybitc.frontend.syntax.ast import Program
    from hybitc.frontend.typecheck.scope import TypedProgram
    from hybitc.graph.model import Model
    from hybitc.inference.emit import Emitted

SECONDS_WORTH_A_COLLECTION = 0.5


class Request(NamedTuple):
    """A model with its inputs. `assignments` are texts of the form `n=50`; `tables` are dicts or frames."""

    model: Path | Source
    settings: Settings
    files: Sequence[Path | Piped] = ()
    assignments: Sequence[str] = ()
    tables: Sequence[Any] = ()


def solve(request: Request, channel: Channel) -> Answer:
    model = _unrolled(request, channel)
    from hybitc.inference import solver

    finished: list[Round] = []

    def counted(answer: Answer) -> Answer:
        return answer._replace(observations=model.used, skipped=model.skipped)

    def on_round(latest: Round, best: Answer | None) -> None:
        finished.append(latest)
        if best is not None:
            channel.send("best", counted(best))
        excess = "" if latest.excess is None else f" (error {latest.excess:.2g} times the tolerance)"
        channel.enter(f"solving round {len(finished) + 1}{excess}", "cells")
        if latest.seconds > SECONDS_WORTH_A_COLLECTION:
            gc.collect()  # automatic collections are rare here, and a cycle may hold large arrays

    channel.enter("solving", "cells")
    return counted(solver.solve(model, request.settings, channel.deadline, on_round, channel.warn))


def sample(
    request: Request, draws: int, seed: int, channel: Channel
) -> tuple[dict[str, NDArray[Any]], list[Element]]:
    """One column for each query, and where each query stands."""
    model = _unrolled(request, channel)
    from hybitc.inference import solver

    channel.enter("solving and sampling", "cells")
    columns, warnings = solver.sample(model, request.settings, channel.deadline, draws, seed)
    channel.warn(warnings)
    return columns, [Element(query.name, query.root, query.path) for query in model.queries]


def sample_as_csv(request: Request, draws: int, seed: int, channel: Channel) -> str:
    from hybitc.report.csv_format import format_draws

    columns, _ = sample(request, draws, seed, channel)
    channel.enter("writing the draws")
    return format_draws({name: column.tolist() for name, column in columns.items()})


def typed_text(request: Request, channel: Channel) -> str:
    from hybitc.frontend.typecheck.printer import format_typed

    return format_typed(_checked(request, channel, needs_data=False)[2])


def type_check(request: Request, channel: Channel) -> None:
    _checked(request, channel, needs_data=False)


def core_text(request: Request, channel: Channel) -> str:
    program, comment = _lowered(request, channel)
    from hybitc.core.printer import format_core

    return format_core(program, request.settings.memory_limit, comment)


def bdd_text(request: Request, channel: Channel) -> str:
    program, comment = _lowered(request, channel)
    from hybitc.count.bdds.dot import format_dot

    channel.enter("building the BDDs", "one BDD")
    return format_dot(program, request.settings.backend, request.settings.memory_limit, comment)


def _parsed(request: Request, channel: Channel) -> Program:
    from hybitc.frontend.syntax.parser import parse
    from hybitc.frontend.syntax.source import read_source, source_from_text

    channel.enter("reading the model")
    if isinstance(request.model, Source):
        return parse(source_from_text(request.model.text, request.model.name))
    return parse(read_source(request.model))


def _checked(
    request: Request, channel: Channel, needs_data: bool = True
) -> tuple[Program, dict[str, DataValue], TypedProgram]:
    program = _parsed(request, channel)
    data: dict[str, DataValue] = {}
    if request.files or request.tables or request.assignments:
        from hybitc.frontend.data.inputs import read_inputs

        channel.enter("reading the data")
        data, warnings = read_inputs(program, request.files, request.tables, request.assignments)
        channel.warn(warnings)
    from hybitc.frontend.typecheck.checker import check

    channel.enter("checking types")
    typed = check(program, data if needs_data or request.files or request.assignments else None)
    channel.warn(typed.warnings)
    return program, data, typed


def _unrolled(request: Request, channel: Channel) -> Model:
    program, data, typed = _checked(request, channel)
    from hybitc.frontend.unroll.unroller import unroll

    channel.enter("unrolling the model")
    model = unroll(program, data, typed, prior=request.settings.prior)
    gc.freeze()  # the graph lives to the end, so no collection need look at it again
    return model


def _lowered(request: Request, channel: Channel) -> Emitted:
    model = _unrolled(request, channel)
    from hybitc.inference.emit import emit

    channel.enter("lowering the model", "cells")
    return emit(model, request.settings, channel.deadline)

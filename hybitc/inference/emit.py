"""The core program that `compile` shows, with a comment on what was chosen for the reader."""

from __future__ import annotations

from typing import NamedTuple

from hybitc.core.terms import Flip, Lookup, Program, Weigh, entries, words_of
from hybitc.diagnostics.errors import HybitError
from hybitc.graph.model import Model
from hybitc.inference.choice import choose
from hybitc.inference.grid.method import GridMethod
from hybitc.inference.loops.standin import WHICH_LOOP, stand_in
from hybitc.inference.solver import finished
from hybitc.settings import Settings

_MOST_BITS = 3  # the paper's own figures have three
_MOST_ENTRIES = 600  # of all tables together; each is a line of the printed program


class Emitted(NamedTuple):
    program: Program
    comment: str


def emit(model: Model, settings: Settings, deadline: float) -> Emitted:
    """If a precision or a method is given, it is the last program of a run, as the plain engine counts it."""
    is_free = (settings.bits, settings.pieces, settings.tol, settings.method) == (None, None, None, "auto")
    comments = []
    if model.unfinished and model.unfinished.cuts and settings.tol is None:
        standin = stand_in(model, model.unfinished)
        cuts = ", ".join(
            f"line {span.line} after {passes:,} passes" for span, passes in standin.passes.items()
        )
        comments.append(f"Loops of random length are cut: {cuts}. `{WHICH_LOOP}` is 0 where all have ended.")
        model = standin.model
    elif model.unfinished and model.unfinished.retries:
        comments.append("A loop that only tries again is one try, observed to be accepted.")
    draws = (node for node in model.graph.nodes if node.is_draw and node.continuous)
    if is_free and any(draw.draw.pins.bits is None for draw in draws):
        bits, program = _readable(model, settings, deadline)
        comments.append(
            f"This is the program of --bits {bits}, few enough to read. A run chooses its own precision."
        )
    elif model.unfinished is None and _is_settled(method := choose(model, settings, deadline)):
        program = method.program()
    else:
        program = finished(model, settings, deadline).method.program()
    return Emitted(program, "\n".join(comments))


def _is_settled(method: object) -> bool:
    return isinstance(method, GridMethod) and not (method.layouts.can_refine or method.layouts.counts)


def _readable(model: Model, settings: Settings, deadline: float) -> tuple[int, Program]:
    """One bit, or as many more as keep the tables short."""
    found = 1, choose(model, settings._replace(bits=1), deadline).program()
    for bits in range(2, _MOST_BITS + 1):
        try:
            program = choose(model, settings._replace(bits=bits), deadline).program()
        except HybitError as error:
            if error.kind != "limit":
                raise
            break
        # Tables that the bits do not enlarge are no reason to have fewer.
        if _table_entries(program) > max(_MOST_ENTRIES, 1.5 * _table_entries(found[1])):
            break
        found = bits, program
    return found


def _table_entries(program: Program) -> int:
    return sum(entries(words_of(term)) for term in program.terms if isinstance(term, Flip | Lookup | Weigh))

"""The one door from these tests into the compiler."""

import time

from hybitc.diagnostics.errors import Source
from hybitc.frontend.data.values import Missing
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.typecheck.checker import check
from hybitc.frontend.unroll.unroller import unroll
from hybitc.inference import solver
from hybitc.settings import Settings


def solve(text, data=None, *, name="model.hyb", seconds=60.0, **settings):
    """The compiler's `Answer`. `settings` are fields of `Settings`; None in `data` is a missing cell."""
    data = {key: _with_missing(value, key) for key, value in (data or {}).items()}
    program = parse(Source(name, text))
    check(program, data)
    model = unroll(program, data)
    options = Settings(time_limit=seconds, **settings)
    return solver.solve(model, options, time.monotonic() + seconds, lambda round, best: None)


def _with_missing(value, place):
    if isinstance(value, list):
        return [_with_missing(item, f"{place}[{row}]") for row, item in enumerate(value)]
    return Missing(place) if value is None else value

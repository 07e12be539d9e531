"""`hybitc.run` and `hybitc.sample`."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, Protocol, TypeAlias, TypeVar

from hybitc.api import tasks
from hybitc.api.draws import Draws
from hybitc.api.options import MOST_DRAWS, make_settings, usage_error, whole_number
from hybitc.api.result import Result
from hybitc.api.supervisor import supervise
from hybitc.api.worker import Notice, Task
from hybitc.diagnostics.errors import HybitError, Source
from hybitc.report.presented import presented
from hybitc.settings import Method, Settings

T = TypeVar("T")


class Frame(Protocol):
    """A data frame, such as one from pandas or Polars."""

    @property
    def columns(self) -> Any: ...


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


FilePath: TypeAlias = str | os.PathLike[str]
DataSource: TypeAlias = Mapping[str, Any] | Frame | ArrowStream | FilePath


def run(
    path: FilePath | None = None,
    data: DataSource | Sequence[DataSource] | None = None,
    *,
    source: str | None = None,
    tol: float | None = None,
    bits: int | None = None,
    pieces: int | None = None,
    time_limit: float = 60.0,
    memory_limit: int | str | None = None,
    engine: Literal["factored", "plain"] = "factored",
    backend: Literal["cudd", "oxidd"] | None = None,
    bins: int | Literal["all"] | None = None,
    method: Method = "auto",
    quantiles: Iterable[float] | None = None,
    prior: bool = False,
    certify: bool = False,
) -> Result:
    """Solve the model in the file `path`, or the one whose text is `source`.

    `data` is a dict of numbers, lists or arrays, a data frame, the path of a data file, or a list of these.
    The other arguments are the options of `hybitc run`. Every fault raises `HybitError`. An answer
    that has not converged is returned all the same, with a `RuntimeWarning`.
    """
    settings = make_settings(
        tol=tol,
        bits=bits,
        pieces=pieces,
        time_limit=time_limit,
        memory_limit=memory_limit,
        engine=engine,
        backend=backend,
        bins=bins,
        method=method,
        quantiles=quantiles,
        certify=certify,
        curves=True,
        prior=prior,
    )
    started = time.monotonic()
    request = _request(path, source, data, settings)
    answer, notices = _supervised(partial(tasks.solve, request), request)
    answer = presented(answer._replace(warnings=(*notices, *answer.warnings)), settings)
    _warn(answer.warnings)
    return Result(answer, time.monotonic() - started)


def sample(
    path: FilePath | None = None,
    data: DataSource | Sequence[DataSource] | None = None,
    *,
    source: str | None = None,
    n: int = 1000,
    seed: int | None = None,
    tol: float | None = None,
    bits: int | None = None,
    pieces: int | None = None,
    time_limit: float = 60.0,
    memory_limit: int | str | None = None,
    engine: Literal["factored", "plain"] = "factored",
    backend: Literal["cudd", "oxidd"] | None = None,
    method: Method = "auto",
    prior: bool = False,
) -> Draws:
    """`n` independent draws from the joint posterior of the queries: one array under each query's name.

    The same `seed` gives the same draws. The other arguments are those of `run`.
    """
    settings = make_settings(
        tol=tol,
        bits=bits,
        pieces=pieces,
        time_limit=time_limit,
        memory_limit=memory_limit,
        engine=engine,
        backend=backend,
        method=method,
        prior=prior,
    )
    request = _request(path, source, data, settings)
    (columns, elements), notes = _supervised(
        partial(tasks.sample, request, *draws_and_seed(n, seed)), request
    )
    _warn(notes)
    return Draws(columns, elements)


def draws_and_seed(n: int, seed: int | None) -> tuple[int, int]:
    chosen = int.from_bytes(os.urandom(8)) if seed is None else whole_number("seed", seed, 0)
    return whole_number("n", n, 1, MOST_DRAWS), chosen


def _supervised(task: Task[T], request: tasks.Request) -> tuple[T, list[str]]:
    """The task's value and its warnings, which an error carries as notes."""
    notices: list[Notice] = []
    try:
        value = supervise(task, request.settings, reuse=not _needs_own_child(request), notices=notices)
    except HybitError as error:
        for notice in notices:
            error.add_note(str(notice))
        raise
    return value, list(map(str, notices))


def _needs_own_child(request: tasks.Request) -> bool:
    """A path such as /dev/stdin, or a working folder that has been deleted, can only be inherited."""
    try:
        os.getcwd()
    except OSError:
        return True
    paths = [each for each in (request.model, *request.files) if isinstance(each, Path)]
    return any(os.path.abspath(path).startswith(("/dev/", "/proc/")) for path in paths)


def _request(path: object, source: object, data: object, settings: Settings) -> tasks.Request:
    files: list[Path] = []
    tables: list[object] = []
    for item in [] if data is None else data if isinstance(data, list | tuple) else [data]:
        if isinstance(item, str | os.PathLike):
            files.append(Path(item))
        elif isinstance(item, Mapping):
            tables.append(dict(item))
        elif (frame := _frame(item)) is not None:
            tables.append(frame)
        else:
            raise usage_error(
                f"data must be a dict, a data frame, a path or a list of these, not {type(item).__name__}",
                'values go under the name that the model declares: data={"y": values}',
            )
    return tasks.Request(_model(path, source), settings, files, tables=tables)


def _frame(item: object) -> object | None:
    from hybitc.frontend.data.frames import portable_frame

    return portable_frame(item)


def _model(path: object, source: object) -> Path | Source:
    if (path is None) == (source is None):
        raise usage_error("give either the path of a model, or its text as source=")
    if isinstance(source, str):
        return Source("<source>", source)
    if not isinstance(path, str | os.PathLike):
        raise usage_error("a model's path must be a str or a Path, and its source a str")
    if isinstance(path, str) and ("\n" in path or "return " in path) and not os.path.exists(path):
        raise usage_error("the first argument is the path of a model", "give a model's text as source=...")
    return Path(path)


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, RuntimeWarning, stacklevel=3)

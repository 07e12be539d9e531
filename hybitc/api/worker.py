"""The child's side of a supervised run: do each task, and tell the parent how it goes."""

from __future__ import annotations

import gc
import io
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import IO, Literal, NamedTuple, NoReturn, TypeAlias, TypeVar

from hybitc.api.memory import resident_size
from hybitc.diagnostics.errors import HybitError
from hybitc.diagnostics.warnings import LocatedWarning

T = TypeVar("T")
Topic: TypeAlias = Literal["stage", "warning", "best", "done", "error", "out of memory"]
Notice: TypeAlias = str | LocatedWarning
Work: TypeAlias = Literal["fixed", "cells", "one BDD"]  # what makes a stage large, and so how to shrink it

STACK_SIZES = (512 << 20, 64 << 20, 0)  # the first that the system grants; 0 is its default
RECURSION_LIMIT = 100_000
ALLOCATIONS_BETWEEN_COLLECTIONS = 1_000_000  # the default of 700 rescans a large graph again and again
GROWTH_WORTH_A_COLLECTION = 64 << 20  # bytes; a collection takes longer than a small model does
IDLE_SECONDS = 120.0  # after so long a pause, one cold start is not noticed
WATCH_SECONDS = 0.25
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_PR_SET_PDEATHSIG = 1


class Stage(NamedTuple):
    text: str
    work: Work = "fixed"


class Channel:
    """What a task knows of its supervisor. `deadline` is on the clock of `time.monotonic`."""

    def __init__(self, stream: IO[bytes], deadline: float) -> None:
        self.deadline = deadline
        self._stream = stream

    def enter(self, text: str, work: Work = "fixed") -> None:
        self.send("stage", Stage(text, work))

    def warn(self, notices: Iterable[Notice]) -> None:
        """At once, since a slip in the model may be why the run then fails."""
        for notice in notices:
            self.send("warning", notice)

    def send(self, topic: Topic, content: object) -> None:
        self._stream.write(pickle.dumps((topic, content), pickle.HIGHEST_PROTOCOL))
        self._stream.flush()


Task: TypeAlias = Callable[[Channel], T]


class Order(NamedTuple):
    task: Task[object]
    deadline: float
    cores: int


class Unportable(HybitError):
    """The task holds data that only a fork could be given."""


def unportable(problem: Exception) -> Unportable:
    return Unportable(
        f"the data cannot be handed to the solver: {problem}",
        hint="give numbers, text, lists, NumPy arrays or a data frame",
    )


def internal_fault(what: str) -> HybitError:
    return HybitError(what, hint="HYBITC_DEBUG=1 prints the details", kind="internal")


def fault_from(exception: BaseException) -> HybitError:
    import traceback

    if os.environ.get("HYBITC_DEBUG"):
        traceback.print_exception(exception)
    frames = traceback.extract_tb(exception.__traceback__)
    ours = [frame for frame in frames if f"hybitc{os.sep}" in frame.filename] or frames
    place = f" ({os.path.basename(ours[-1].filename)}, line {ours[-1].lineno})" if ours else ""
    return internal_fault(f"{type(exception).__name__}: {exception}{place}")


def serve(orders: Iterable[Order], messages: int, parent: int) -> NoReturn:
    """Carry out `orders`, writing to the descriptor `messages`, until they end or the parent does."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
        die_with_parent()
        sys.setrecursionlimit(RECURSION_LIMIT)
        sys.set_int_max_str_digits(0)  # a query's value may be any integer
        gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)
        for name in _BLAS_THREADS:  # the counter spreads its slices over the cores itself
            os.environ.setdefault(name, "1")
        server = _Server(orders, os.fdopen(messages, "wb"))
        is_orphan = _orphan_test(parent)
        for size in STACK_SIZES:
            try:
                threading.stack_size(size)
                threading.Thread(target=server.run).start()
                break
            except (RuntimeError, ValueError):
                continue
        else:
            server.run()
        # Polled, since on Windows a thread that is blocked on a pipe hangs another's import of NumPy.
        while not is_orphan() and not server.has_idled():
            time.sleep(WATCH_SECONDS)
    finally:
        os._exit(1)


def serve_standard_streams(parent: str, given_input: str) -> NoReturn:
    """The entry point of a fresh interpreter, which reads its orders from standard input."""
    orders, messages = os.fdopen(os.dup(0), "rb"), os.dup(1)
    os.dup2(2, 1)  # whatever a library prints must not land among the messages
    os.dup2(int(given_input) if given_input else os.open(os.devnull, os.O_RDONLY), 0)
    serve(_orders_from(orders), messages, int(parent))


def _orders_from(stream: io.BufferedReader) -> Iterator[Order]:
    while stream.peek(1):
        task, folder, deadline, cores = pickle.load(stream)
        yield Order(partial(_unpickle_and_run, task, folder), deadline, cores)


def _unpickle_and_run(pickled_task: bytes, folder: str | None, channel: Channel) -> object:
    channel.enter("starting")
    if folder:
        os.chdir(folder)
    try:
        task: Task[object] = pickle.loads(pickled_task)
    except (AttributeError, ImportError) as problem:
        raise unportable(problem) from None
    try:
        return task(channel)
    finally:
        if folder:  # Windows cannot delete a folder that a process is in
            os.chdir(os.path.abspath(os.sep))


class _Server:
    def __init__(self, orders: Iterable[Order], messages: IO[bytes]) -> None:
        self._orders = orders
        self._messages = messages
        self._idle_since: float | None = None
        self._collected_size = 0

    def has_idled(self) -> bool:
        since = self._idle_since
        return since is not None and time.monotonic() - since > IDLE_SECONDS

    def run(self) -> NoReturn:
        try:
            for order in self._orders:
                self._idle_since = None
                self._collect()
                os.environ["OMP_NUM_THREADS"] = str(order.cores)
                _perform(order.task, Channel(self._messages, order.deadline))
                self._idle_since = time.monotonic()
        finally:
            os._exit(0)  # freeing millions of nodes one by one would be time lost

    def _collect(self) -> None:
        """Free what earlier tasks have left in cycles."""
        size = resident_size(os.getpid())
        self._collected_size = self._collected_size or size
        if size > self._collected_size + GROWTH_WORTH_A_COLLECTION:
            gc.unfreeze()
            gc.collect()
            self._collected_size = resident_size(os.getpid())


def _perform(task: Task[object], channel: Channel) -> None:
    try:
        channel.send("done", task(channel))
    except HybitError as error:
        channel.send("error", error)
    except MemoryError:
        channel.send("out of memory", None)
    except BaseException as exception:  # a panic in OxiDD is not an `Exception`
        channel.send("error", fault_from(exception))


def _orphan_test(parent: int) -> Callable[[], bool]:
    if sys.platform == "win32":
        import psutil

        process = psutil.Process(parent)
        return lambda: not process.is_running()
    first = os.getppid()
    return lambda: os.getppid() != first


def die_with_parent() -> None:
    """Have the kernel end this process: no thread can watch while a BDD operation holds the GIL."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

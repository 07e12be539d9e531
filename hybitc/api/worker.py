"""The child's side of a supervised run: do one task, and tell the parent how it goes."""

from __future__ import annotations

import gc
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from typing import IO, Literal, NoReturn, TypeAlias, TypeVar

from hybitc.diagnostics.errors import HybitError

T = TypeVar("T")
Topic: TypeAlias = Literal["stage", "best", "done", "error", "out of memory"]

STACK_SIZES = (512 << 20, 64 << 20, 0)  # the first that the system grants; 0 is its default
RECURSION_LIMIT = 100_000
ALLOCATIONS_BETWEEN_COLLECTIONS = 1_000_000  # the default of 700 rescans a large graph again and again
_PR_SET_PDEATHSIG = 1


class Channel:
    """What a task knows of its supervisor. `deadline` is on the clock of `time.monotonic`."""

    def __init__(self, stream: IO[bytes], deadline: float) -> None:
        self.deadline = deadline
        self.warnings: list[str] = []  # about the inputs, to be given with the result
        self._stream = stream

    def send(self, topic: Topic, content: object) -> None:
        self._stream.write(pickle.dumps((topic, content), pickle.HIGHEST_PROTOCOL))
        self._stream.flush()


Task: TypeAlias = Callable[[Channel], T]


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


def serve(task: Task[object], deadline: float, messages: int, lifeline: int) -> NoReturn:
    """Run `task`, writing to the descriptor `messages`, until it ends or the parent closes `lifeline`."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
        die_with_parent()
        sys.setrecursionlimit(RECURSION_LIMIT)
        gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)
        channel = Channel(os.fdopen(messages, "wb"), deadline)
        for size in STACK_SIZES:
            try:
                threading.stack_size(size)
                threading.Thread(target=_perform, args=(task, channel)).start()
                break
            except (RuntimeError, ValueError):
                continue
        else:
            _perform(task, channel)
        os.read(lifeline, 1)
    finally:
        os._exit(1)


def serve_standard_streams() -> NoReturn:
    """The entry point of a fresh interpreter, which reads its task from standard input."""
    messages = os.dup(1)
    os.dup2(2, 1)  # whatever a library prints must not land among the messages
    deadline, pickled_task = pickle.load(sys.stdin.buffer)
    lifeline = os.dup(0)
    if len(sys.argv) > 1:
        os.dup2(int(sys.argv[1]), 0)  # the parent's own standard input
    serve(lambda channel: _unpickled(pickled_task)(channel), deadline, messages, lifeline)


def _unpickled(pickled_task: bytes) -> Task[object]:
    try:
        task: Task[object] = pickle.loads(pickled_task)
    except (AttributeError, ImportError) as problem:
        raise unusable_data(problem) from None
    return task


def unusable_data(problem: Exception) -> HybitError:
    return HybitError(
        f"the data cannot be handed to the solver: {problem}",
        hint="give numbers, text, lists, NumPy arrays or a data frame",
    )


def _perform(task: Task[object], channel: Channel) -> NoReturn:
    try:
        try:
            channel.send("done", task(channel))
        except HybitError as error:
            channel.send("error", error)
        except MemoryError:
            channel.send("out of memory", None)
        except BaseException as exception:  # a panic in OxiDD is not an `Exception`
            channel.send("error", fault_from(exception))
    finally:
        os._exit(0)  # freeing millions of nodes one by one would be time lost


def die_with_parent() -> None:
    """Have the kernel end this process: the lifeline goes unread while a BDD operation holds the GIL."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

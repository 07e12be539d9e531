"""Starting and ending the child process: a fork where that is safe, else a fresh interpreter."""

from __future__ import annotations

import os
import pickle
import signal
import sys
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, TYPE_CHECKING, Protocol, cast

from hybitc.api.memory import resident_size
from hybitc.api.worker import Order, serve, unportable

if TYPE_CHECKING:
    from subprocess import Popen

# Unlike `multiprocessing`, this never imports the caller's script, which so needs no `__main__` guard.
_BOOTSTRAP = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from hybitc.api.worker import serve_standard_streams; serve_standard_streams(*sys.argv[1:3])"
)


class Child(Protocol):
    messages: IO[bytes]

    def begin(self) -> None:
        """Hand over the order. It may block until the child has read it."""

    def resident_size(self) -> int: ...

    def end(self) -> int:
        """Kill the child if it still runs. Gives its exit status, or minus the signal that ended it."""


def launch(order: Order) -> Child:
    """A child for this order alone, which can read the caller's pipes."""
    if can_fork():
        return _Fork(order)
    packed = pack(order)
    with _copy_of_standard_input() as copy:
        child = Interpreter(copy)
    child.pending = packed
    return child


def can_fork() -> bool:
    """Another thread may hold a lock that the copy would wait on for ever."""
    if sys.platform != "linux" or os.environ.get("HYBITC_SPAWN"):
        return False
    try:
        return len(os.listdir("/proc/self/task")) == 1
    except OSError:
        return False


def pack(order: Order, folder: str | None = None) -> bytes:
    """The order as an interpreter reads it, to be carried out in `folder`."""
    try:
        task = pickle.dumps(order.task, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, TypeError, AttributeError, RecursionError) as problem:
        raise unportable(problem) from None
    return pickle.dumps((task, folder, order.deadline, order.cores))


class _Fork:
    def __init__(self, order: Order) -> None:
        parent = os.getpid()
        self._inherited_size = resident_size(parent)
        incoming, outgoing = os.pipe()
        # A Ctrl-C must not reach the child before it has chosen to ignore it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self._pid = os.fork()
            if self._pid == 0:
                os.close(incoming)
                with suppress(OSError):
                    os.dup2(2, 1)  # standard output is for the answer alone
                serve([order], outgoing, parent)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        os.close(outgoing)
        self.messages: IO[bytes] = os.fdopen(incoming, "rb")

    def begin(self) -> None:
        """A fork has its order already."""

    def resident_size(self) -> int:
        return resident_size(self._pid) - self._inherited_size

    def end(self) -> int:
        try:
            os.kill(self._pid, signal.SIGKILL)
            return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        except (ProcessLookupError, ChildProcessError):  # the caller ignores SIGCHLD
            return 0


@contextmanager
def _copy_of_standard_input() -> Iterator[int | None]:
    """An inheritable copy, if there can be one: a model or its data may come down a pipe."""
    if os.name != "posix" or sys.__stdin__ is None or sys.__stdin__.closed:
        yield None
        return
    copy = os.dup(0)
    try:
        os.set_inheritable(copy, True)
        yield copy
    finally:
        os.close(copy)


class Interpreter:
    """Carries out one `pending` order after another. With no `given_input`, it inherits no descriptors."""

    def __init__(self, given_input: int | None = None) -> None:
        import subprocess

        arguments = [str(os.getpid()), "" if given_input is None else str(given_input), *map(str, sys.path)]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOTSTRAP, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            close_fds=given_input is None,
            start_new_session=True,  # out of the reach of Ctrl-C, which the parent answers
        )
        self.pending = b""
        self.messages = cast("IO[bytes]", self._process.stdout)
        weakref.finalize(self, _dispose, self._process, os.getpid())

    def begin(self) -> None:
        orders, packed, self.pending = cast("IO[bytes]", self._process.stdin), self.pending, b""
        with suppress(OSError, ValueError):  # the child was ended first
            orders.write(packed)
            orders.flush()

    def resident_size(self) -> int:
        return resident_size(self._process.pid)

    def end(self) -> int:
        self._process.kill()
        return self._process.wait()


def _dispose(process: Popen[bytes], owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it, which has a copy of this object
        process.kill()
        with suppress(OSError), process:  # closes the pipes, and waits
            pass

"""Starting and ending the child process: a fork where that is safe, else a fresh interpreter."""

from __future__ import annotations

import os
import pickle
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Protocol, cast

from hybitc.api.memory import resident_size
from hybitc.api.worker import Task, serve, unusable_data

# Unlike `multiprocessing`, this never imports the caller's script, which so needs no `__main__` guard.
_BOOTSTRAP = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from hybitc.api.worker import serve_standard_streams; serve_standard_streams()"
)


class Child(Protocol):
    messages: IO[bytes]

    def begin(self) -> None:
        """Hand over the task. It may block until the child has read it."""

    def resident_size(self) -> int: ...

    def end(self) -> int:
        """Kill the child if it still runs. Gives its exit status, or minus the signal that ended it."""


def launch(task: Task[object], deadline: float) -> Child:
    return _Fork(task, deadline) if _can_fork() else _Interpreter(task, deadline)


def _can_fork() -> bool:
    """Another thread may hold a lock that the copy would wait on for ever."""
    try:
        return sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    except OSError:
        return False


class _Fork:
    def __init__(self, task: Task[object], deadline: float) -> None:
        self._inherited_size = resident_size(os.getpid())
        incoming, outgoing = os.pipe()
        lifeline, self._lifeline = os.pipe()
        # A Ctrl-C must not reach the child before it has chosen to ignore it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self._pid = os.fork()
            if self._pid == 0:
                os.close(incoming)
                os.close(self._lifeline)
                with suppress(OSError):
                    os.dup2(2, 1)  # standard output is for the answer alone
                serve(task, deadline, outgoing, lifeline)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        os.close(outgoing)
        os.close(lifeline)
        self.messages: IO[bytes] = os.fdopen(incoming, "rb")

    def begin(self) -> None:
        """A fork has its task already."""

    def resident_size(self) -> int:
        return resident_size(self._pid) - self._inherited_size

    def end(self) -> int:
        try:
            os.kill(self._pid, signal.SIGKILL)
            return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        except (ProcessLookupError, ChildProcessError):  # the caller ignores SIGCHLD
            return 0
        finally:
            os.close(self._lifeline)


@contextmanager
def _copy_of_standard_input() -> Iterator[list[str]]:
    """The number of an inheritable copy, if there can be one: a model or its data may come down a pipe."""
    if os.name != "posix" or sys.__stdin__ is None or sys.__stdin__.closed:
        yield []
        return
    copy = os.dup(0)
    try:
        os.set_inheritable(copy, True)
        yield [str(copy)]
    finally:
        os.close(copy)


class _Interpreter:
    def __init__(self, task: Task[object], deadline: float) -> None:
        import subprocess

        try:
            self._orders = pickle.dumps(sys.path) + pickle.dumps((deadline, pickle.dumps(task)))
        except (pickle.PicklingError, TypeError, AttributeError, RecursionError) as problem:
            raise unusable_data(problem) from None
        with _copy_of_standard_input() as copies:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _BOOTSTRAP, *copies],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                close_fds=not copies,
                start_new_session=True,  # out of the reach of Ctrl-C, which the parent answers
            )
        self._lifeline = cast("IO[bytes]", self._process.stdin)
        self.messages = cast("IO[bytes]", self._process.stdout)

    def begin(self) -> None:
        with suppress(OSError, ValueError):  # the child was ended first
            self._lifeline.write(self._orders)
            self._lifeline.flush()

    def resident_size(self) -> int:
        return resident_size(self._process.pid)

    def end(self) -> int:
        self._process.kill()
        status = self._process.wait()
        with suppress(OSError):
            self._lifeline.close()
        return status

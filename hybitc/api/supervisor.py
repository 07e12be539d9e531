"""The parent's side of a supervised run: hold a task to the time and memory limits, whatever it is doing."""

from __future__ import annotations

import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar, cast

from hybitc.api import warm
from hybitc.api.cores import share_of_cores
from hybitc.api.launch import Child, can_fork, launch
from hybitc.api.options import format_size
from hybitc.api.worker import Notice, Order, Stage, Task, Unportable, internal_fault
from hybitc.diagnostics.errors import HybitError
from hybitc.posterior.answer import Answer
from hybitc.settings import Settings

T = TypeVar("T")
Progress: TypeAlias = Callable[[float, str], None]  # seconds so far, and what is going on

POLL_SECONDS = 0.01
GRACE_SECONDS = 0.25  # past the time limit, for a task that stops by itself to hand over its answer
_UNHEARD = Stage("starting")


def supervise(
    task: Task[T],
    settings: Settings,
    progress: Progress | None = None,
    reuse: bool = False,
    notices: list[Notice] | None = None,
) -> T:
    """The value of `task`, computed in a child process. At a limit, the best answer that it has sent.

    With `reuse`, the child is this thread's warm one, which cannot read the caller's pipes. The task's
    warnings are added to `notices`, whatever its outcome.
    """
    watch = _Watch(settings, progress, [] if notices is None else notices)
    with share_of_cores() as cores:
        order = Order(task, watch.started + settings.time_limit, cores)
        try:
            return cast("T", _in_warm_child(order, watch) if reuse else _in_own_child(order, watch))
        except Unportable:
            if not (reuse and can_fork()):
                raise
        return cast("T", _in_own_child(order, watch))


def _in_own_child(order: Order, watch: _Watch) -> object:
    with _starting():
        child = launch(order)
    try:
        watch.follow(child)
    finally:
        watch.stop(child)
    return watch.result()


def _in_warm_child(order: Order, watch: _Watch) -> object:
    while True:
        with _starting():
            child, has_served = warm.take(order, watch.settings.memory_limit)
        try:
            watch.follow(child)
        finally:
            if not (watch.left_child_sound() and warm.keep(child)):
                watch.stop(child)
        if not (has_served and watch.topic == "gone" and watch.stage is _UNHEARD):  # else it ended while idle
            return watch.result()


@contextmanager
def _starting() -> Iterator[None]:
    try:
        yield
    except OSError as problem:
        raise HybitError(f"cannot start the solver's process: {problem}", kind="limit") from None


class _Watch:
    def __init__(self, settings: Settings, progress: Progress | None, notices: list[Notice]) -> None:
        self.settings = settings
        self.started = time.monotonic()
        self.stage = _UNHEARD
        self.topic: str | None = None  # of the outcome
        self._content: Any = None
        self._best: Answer | None = None
        self._status = 0
        self._progress = progress
        self._notices = notices
        self._reader = threading.Thread()

    def follow(self, child: Child) -> None:
        """Until the task has an outcome, or passes a limit."""
        self.topic = None
        inbox: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        self._reader = threading.Thread(target=_read, args=(child, inbox), daemon=True)
        self._reader.start()
        while True:
            with suppress(Empty):
                topic, content = inbox.get(timeout=POLL_SECONDS)
                if topic == "stage":
                    self.stage = content
                elif topic == "warning":
                    self._notices.append(content)
                elif topic == "best":
                    self._best = content
                else:
                    self._reader.join()
                    self.topic, self._content = topic, content
                    return
            if breach := self._breach(child, inbox.empty()):
                self.topic, self._content = "breach", breach
                return

    def left_child_sound(self) -> bool:
        return self.topic == "done" or (self.topic == "error" and self._content.kind in ("model", "usage"))

    def stop(self, child: Child) -> None:
        self._status = child.end()
        if self._reader.is_alive():
            self._reader.join()
        child.messages.close()

    def result(self) -> object:
        if self.topic == "done":
            return self._content
        error: HybitError = self._content
        if self.topic == "gone":
            error = _cause_of_death(self._status, self.settings, self.stage)
        elif self.topic == "out of memory":
            error = _out_of_memory("the memory ran out", self.settings, self.stage)
        if error.kind != "limit":
            raise error
        if error.hint is None and time.monotonic() - self.started >= self.settings.time_limit:
            error.hint = _more_time(self.settings, self.stage)
        if self._best is None:
            raise error
        advice = f"\nhint: {error.hint}" if error.hint else ""
        warning = f"{error.message}; this is the best answer before that{advice}"
        return self._best._replace(converged=False, warnings=(*self._best.warnings, warning))

    def _breach(self, child: Child, is_silent: bool) -> HybitError | None:
        elapsed = time.monotonic() - self.started
        if self._progress:
            self._progress(elapsed, self.stage.text)
        if elapsed > self.settings.time_limit + GRACE_SECONDS and is_silent:
            return HybitError(
                f"the time limit of {self.settings.time_limit:g} s was reached while {self.stage.text}",
                hint=_more_time(self.settings, self.stage),
                kind="limit",
            )
        if child.resident_size() > self.settings.memory_limit:
            size = format_size(self.settings.memory_limit)
            return _out_of_memory(f"the memory limit of {size} was reached", self.settings, self.stage)
        return None


def _read(child: Child, inbox: SimpleQueue[tuple[str, Any]]) -> None:
    """On a thread of its own, so that a long message never keeps the limits from being checked."""
    outcome: tuple[str, Any] = ("gone", None)
    try:
        child.begin()
        while (message := pickle.load(child.messages))[0] in ("stage", "warning", "best"):
            inbox.put(message)
        outcome = message
    except (EOFError, pickle.UnpicklingError):
        pass  # the child is gone, perhaps in the middle of a message
    finally:
        inbox.put(outcome)


def _asking_for_less(settings: Settings, stage: Stage) -> str:
    """The end of a hint: the option that would shrink the work of this stage, if one would."""
    if stage.work == "fixed":
        return ""
    if settings.bits is not None:
        return ", or use fewer --bits"
    if settings.engine == "plain" or stage.work == "one BDD":
        return ", or fix a low precision such as --bits 4: one BDD for a whole model grows fast"
    return ", or accept a larger --tol"


def _more_time(settings: Settings, stage: Stage) -> str:
    return f"raise --time-limit{_asking_for_less(settings, stage)}"


def _out_of_memory(what: str, settings: Settings, stage: Stage) -> HybitError:
    return HybitError(
        f"{what} while {stage.text}",
        hint=f"raise --memory-limit if the machine has more{_asking_for_less(settings, stage)}",
        kind="limit",
    )


def _cause_of_death(status: int, settings: Settings, stage: Stage) -> HybitError:
    if status >= 0:
        return internal_fault(f"the solver's process ended with status {status} while {stage.text}")
    if -status == signal.SIGKILL:
        return _out_of_memory(
            "the solver's process was killed, probably for lack of memory,", settings, stage
        )
    return internal_fault(f"the solver's process crashed ({signal.strsignal(-status)}) while {stage.text}")

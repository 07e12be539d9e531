"""The parent's side of a supervised run: hold a task to the time and memory limits, whatever it is doing."""

from __future__ import annotations

import pickle
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar, cast

from hybitc.api.launch import Child, launch
from hybitc.api.options import format_size
from hybitc.api.worker import Task, internal_fault
from hybitc.diagnostics.errors import HybitError
from hybitc.posterior.answer import Answer
from hybitc.settings import Settings

T = TypeVar("T")
Progress: TypeAlias = Callable[[float, str], None]  # seconds so far, and what is going on

POLL_SECONDS = 0.01
GRACE_SECONDS = 0.25  # past the time limit, for a task that stops by itself to hand over its answer


def supervise(task: Task[T], settings: Settings, progress: Progress | None = None) -> T:
    """The value of `task`, computed in a child process. At a limit, the best answer that it has sent."""
    started = time.monotonic()
    try:
        child = launch(task, started + settings.time_limit)
    except OSError as problem:
        raise HybitError(f"cannot start the solver's process: {problem}", kind="limit") from None
    watch = _Watch(child, settings, started, progress)
    try:
        topic, content = watch.until_outcome()
    finally:
        status = watch.close()
    if topic == "done":
        return cast("T", content)
    error = content if topic == "error" else _cause_of_death(status, settings, watch.stage)
    if error.kind != "limit" or watch.best is None:
        raise error
    warnings = (*watch.best.warnings, f"{error.message}; this is the best answer before that")
    return cast("T", watch.best._replace(converged=False, warnings=warnings))


class _Watch:
    def __init__(self, child: Child, settings: Settings, started: float, progress: Progress | None) -> None:
        self.stage = "starting"
        self.best: Answer | None = None
        self._child = child
        self._settings = settings
        self._started = started
        self._progress = progress
        self._inbox: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        self._reader = threading.Thread(target=self._read, daemon=True)

    def until_outcome(self) -> tuple[str, Any]:
        self._reader.start()
        while True:
            with suppress(Empty):
                topic, content = self._inbox.get(timeout=POLL_SECONDS)
                if topic == "stage":
                    self.stage = content
                elif topic == "best":
                    self.best = content
                elif topic == "out of memory":
                    return "error", _out_of_memory("the memory ran out", self._settings, self.stage)
                else:
                    return topic, content
            if breach := self._breach():
                return "error", breach

    def close(self) -> int:
        status = self._child.end()
        if self._reader.is_alive():
            self._reader.join()
        self._child.messages.close()
        return status

    def _breach(self) -> HybitError | None:
        elapsed = time.monotonic() - self._started
        if self._progress:
            self._progress(elapsed, self.stage)
        if elapsed > self._settings.time_limit + GRACE_SECONDS and self._inbox.empty():
            return HybitError(
                f"the time limit of {self._settings.time_limit:g} s was reached while {self.stage}",
                hint=f"raise --time-limit{_asking_for_less(self._settings, self.stage)}",
                kind="limit",
            )
        if self._child.resident_size() > self._settings.memory_limit:
            size = format_size(self._settings.memory_limit)
            return _out_of_memory(f"the memory limit of {size} was reached", self._settings, self.stage)
        return None

    def _read(self) -> None:
        """On a thread of its own, so that a long message never keeps the limits from being checked."""
        try:
            self._child.begin()
            while True:
                self._inbox.put(pickle.load(self._child.messages))
        except (EOFError, pickle.UnpicklingError):
            pass  # the child is gone, perhaps in the middle of a message
        finally:
            self._inbox.put(("gone", None))


def _asking_for_less(settings: Settings, stage: str) -> str:
    """The end of a hint: the option that would shrink the work of this stage, if one would."""
    if not stage.startswith(("solving", "lowering", "building")):
        return ""
    if settings.bits is not None:
        return ", or use fewer --bits"
    if settings.engine == "plain" or stage.startswith("building"):
        return ", or fix a low precision such as --bits 4: one BDD for a whole model grows fast"
    return ", or accept a larger --tol"


def _out_of_memory(what: str, settings: Settings, stage: str) -> HybitError:
    return HybitError(
        f"{what} while {stage}",
        hint=f"raise --memory-limit if the machine has more{_asking_for_less(settings, stage)}",
        kind="limit",
    )


def _cause_of_death(status: int, settings: Settings, stage: str) -> HybitError:
    if status >= 0:
        return internal_fault(f"the solver's process ended with status {status} while {stage}")
    if -status == signal.SIGKILL:
        return _out_of_memory(
            "the solver's process was killed, probably for lack of memory,", settings, stage
        )
    return internal_fault(f"the solver's process crashed ({signal.strsignal(-status)}) while {stage}")

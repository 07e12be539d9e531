"""Runs methods in the order of their price: each hands over to the next once it sees that it will fail.

A method that only sees that it will be dear pauses, while the next one has a short trial.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from hybitc.core.terms import Program
from hybitc.count.factored import OutOfTime
from hybitc.diagnostics.errors import HybitError
from hybitc.graph.nodes import Array
from hybitc.inference.method import Contender, Method, Progress, Stop, Unanswerable
from hybitc.posterior.answer import Answer, Summary
from hybitc.rewrite.unsuited import Unsuited

_CALIBRATION = 3.0  # times its estimate, within which a true error lies


class Candidate(NamedTuple):
    """A method that has not been made yet.

    `attempt` gives one for a trial, with a budget of work, at the tolerance of the method that pauses.
    """

    name: str
    make: Callable[[], Contender[Any]]
    attempt: Callable[[float], Contender[Any]] | None = None


class Succession:
    """If all give up, the one that came nearest has the rest of the time."""

    def __init__(self, candidates: Sequence[Candidate], reason: str) -> None:
        self._waiting = list(candidates)
        self._name, make, _ = self._waiting.pop(0)
        self._make: Callable[[], Any] | None = make
        self._current: Any = None
        self._notes = [reason]
        self._results: dict[Any, tuple[float, Stop | None]] = {}  # each one's excess, and why it gave up
        self._refusal: HybitError | None = None
        self._paused: tuple[str, Any] | None = None

    def propose(self) -> Any:
        while True:
            try:
                if self._make:
                    self._current, self._make = self._make(), None
                    self._current.impatient = bool(self._waiting or self._results)
                return self._current.propose()
            except (HybitError, Unsuited) as error:
                self._recover(error)

    def read(self, proposal: Any) -> Progress:
        while True:
            try:
                progress: Progress = self._current.read(proposal)
                break
            except (HybitError, Unsuited) as error:
                self._recover(error)
                proposal = self.propose()
        if self._paused:
            if progress.stop is not Stop.CONVERGED or not self._confirms(self._paused[1]):
                if progress.stop:
                    self._resume()
                return progress._replace(stop=None, growth=0.0)
            self._paused = None
        self._results[self._current] = progress.round.excess or math.inf, progress.stop
        if progress.stop is None and self._start_trial():
            return progress._replace(growth=0.0)
        # Where floats, or a tail beyond them, stop one method, another would only fail to notice.
        if progress.stop in (None, Stop.CONVERGED, Stop.FLOATING_POINT, Stop.RANGES):
            return progress
        if not self._hand_over(f"was stopped by {progress.stop.value}"):
            return progress
        return progress._replace(stop=None, growth=0.0)

    def _start_trial(self) -> bool:
        if not self._waiting or not (attempt := self._waiting[0].attempt) or not self._current.dear_work:
            return False
        following, budget = self._waiting[0], self._current.dear_work
        self._notes.append(f"the {self._name} grew dear, so a {following.name} had a trial")
        self._paused, self._waiting[0] = (self._name, self._current), following._replace(attempt=None)
        self._name, self._make = following.name, lambda: attempt(budget)
        return True

    def _confirms(self, paused: Method[Any]) -> bool:
        """The paused method may have seen a mode or a tail that the trial missed."""
        found, known = self._current.answer(Stop.CONVERGED), paused.answer(Stop.TIME)
        return all(_agree(*pair) for pair in zip(found.queries, known.queries, strict=True))

    def _resume(self) -> None:
        assert self._paused
        (self._name, self._current), self._make, self._paused = self._paused, None, None
        self._notes.append(f"the {self._name} went on")

    def _recover(self, error: HybitError | Unsuited) -> None:
        if self._paused:  # a true fault of the model will show again
            self._resume()
            return
        if isinstance(error, HybitError):
            if error.kind != "limit" or isinstance(error, OutOfTime | Unanswerable):
                raise error
            self._refusal = self._refusal or error
        if self._current in self._results and not self._make:
            self._results[self._current] = self._results[self._current][0], Stop.MEMORY
        if not self._hand_over(f"cannot take {error}" if isinstance(error, Unsuited) else "is too large"):
            span = error.span if isinstance(error, Unsuited) else None
            raise self._refusal or HybitError(
                f"a net cannot take {error}", span, "use another --method", "limit"
            )

    def _hand_over(self, why: str) -> bool:
        if self._waiting:
            self._notes.append(f"the {self._name} {why}")
            self._name, self._make, _ = self._waiting.pop(0)
            return True
        best = self._best()
        if best is None or not best.impatient or self._results[best][1] is not Stop.TIME:
            return False
        self._current, self._make, best.impatient = best, None, False
        return True

    def _best(self) -> Any:
        converged = [method for method, (_, stop) in self._results.items() if stop is Stop.CONVERGED]
        return (
            converged[0] if converged else min(self._results, key=lambda m: self._results[m][0], default=None)
        )

    def answer(self, stop: Stop) -> Answer:
        best: Method[Any] = self._best()
        answer = best.answer(self._results[best][1] or stop)
        return answer._replace(notes=(*self._notes, *answer.notes))

    def sample(self, draws: int, seed: int) -> dict[str, Array]:
        best: Method[Any] = self._best()
        return best.sample(draws, seed)

    def program(self) -> Program:
        best: Method[Any] = self._best()
        return best.program()


def _agree(one: Summary, other: Summary) -> bool:
    """Whether the same moments exist, and differ by no more than their errors allow."""

    def within(a: float | None, b: float | None, *errors: float | None) -> bool:
        if a is None or b is None:
            return a is b
        return abs(a - b) <= sum(math.inf if error is None else _CALIBRATION * error for error in errors)

    sds = [each.variance and math.sqrt(each.variance) for each in (one, other)]
    means_agree = within(one.mean, other.mean, one.error, other.error)
    return means_agree and within(sds[0], sds[1], one.sd_error, other.sd_error)

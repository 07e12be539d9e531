"""Runs a method round by round, until it converges or meets a limit."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from hybitc.count.factored import OutOfTime
from hybitc.diagnostics.errors import HybitError
from hybitc.inference.method import Method, Stop, Unanswerable
from hybitc.posterior.answer import Answer, Round

# Hears of each round, and of a best answer so far when the next round might be killed from outside.
OnRound = Callable[[Round, Answer | None], None]

_SLOW_ROUND = 1.5  # seconds, beside which putting an answer together costs little
_SURPRISE = 50  # the most by which a round has been seen to outlast the one before


def drive(method: Method[Any], deadline: float, on_round: OnRound) -> Answer:
    """`deadline` is on `time.monotonic()`."""
    rounds: list[Round] = []

    def answer(stop: Stop) -> Answer:
        return method.answer(stop)._replace(rounds=tuple(rounds))

    while True:
        started = time.monotonic()
        try:
            latest, stop, growth = method.read(method.propose())
        except HybitError as error:
            if not rounds or error.kind != "limit" or isinstance(error, Unanswerable):
                raise
            return answer(Stop.TIME if isinstance(error, OutOfTime) else Stop.MEMORY)
        now = time.monotonic()
        seconds = now - started
        rounds.append(latest._replace(seconds=seconds))
        if stop is None and now + growth * seconds > deadline:
            stop = Stop.TIME
        at_risk = stop is None and (seconds > _SLOW_ROUND or deadline - now < _SURPRISE * seconds + 1)
        on_round(rounds[-1], answer(Stop.TIME) if at_risk else None)
        if stop:
            return answer(stop)

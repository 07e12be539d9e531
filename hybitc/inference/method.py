"""What the driver asks of a method: a way to turn continuous draws into flips, ever more finely."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple, Protocol, TypeVar

from hybitc.core.terms import Program
from hybitc.diagnostics.errors import HybitError
from hybitc.graph.nodes import Array
from hybitc.posterior.answer import Answer, Round

Proposal = TypeVar("Proposal")


class Stop(Enum):
    """Why refinement ends. Each value completes the words "stopped by"."""

    CONVERGED = "convergence"
    TIME = "the time limit"
    MEMORY = "the memory limit"
    PRECISION = "the limit of precision"
    RANGES = "the ends of the ranges"
    FLOATING_POINT = "the limit of floating point"


class Unanswerable(HybitError):
    """A limit that spoils the earlier rounds too, so that there is no best answer to give."""


class Progress(NamedTuple):
    """What one round has shown. The driver fills in the round's seconds."""

    round: Round
    stop: Stop | None = None
    growth: float = 1.0  # how many times longer than this one the shortest useful next round would take


class Method(Protocol[Proposal]):
    """It never changes the graph. It raises `Impossible` where the observations have probability 0."""

    def propose(self) -> Proposal:
        """The next discrete model."""

    def read(self, proposal: Proposal) -> Progress:
        """Counts it, and estimates the error from all the rounds so far."""

    def answer(self, stop: Stop) -> Answer:
        """The best answer so far. There has been a round."""

    def sample(self, draws: int, seed: int) -> dict[str, Array]:
        """A column of joint draws for each query, once refinement has ended."""

    def program(self) -> Program:
        """The core program of the last discrete model, as the plain engine counts it."""


class Contender(Method[Proposal], Protocol):
    """A method that can give way to another."""

    impatient: bool  # whether it stops once it sees that the time will not suffice

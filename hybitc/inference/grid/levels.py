"""The sequence of ever finer grids from which errors are estimated, and the pace at which it advances."""

from __future__ import annotations

import math

from hybitc.inference.error.estimate import Key
from hybitc.inference.error.extrapolation import FEWEST_LEVELS

LEAST_RATIO = 1.15  # two levels that are closer than this make nearly the same error

_SPENT = 0.8  # of the time left that a shortened step plans to use, since its time is only predicted


def usual_ratio(rank: int, rough: bool) -> float:
    """The cost grows as the ratio to the power of the rank, and each level should about triple it."""
    return 2.0 if rough and rank <= 2 else 1.5 if rank <= 3 else 1.3


class Levels:
    """Each row of statistics comes from cells `ratio` times finer than the last.

    When time is short the last level goes only a `fraction` of the way. Its row is then carried on to the
    full ratio as if the error fell as the square of the cell size, so that the rows stay evenly spaced.
    """

    def __init__(self) -> None:
        self.rows: list[dict[Key, float]] = []
        self.excesses: list[float] = []  # of each row: the worst ratio of an error to its tolerance
        self.ratio = self.fraction = 1.0

    def __len__(self) -> int:
        return len(self.rows)

    def add(self, row: dict[Key, float]) -> None:
        if self.fraction < 1:
            last, gain = self.rows[-1], (1 - self.ratio**-2) / (1 - self.ratio ** (-2 * self.fraction))
            row = {key: last[key] + gain * (x - last[key]) if key in last else x for key, x in row.items()}
        self.rows.append(row)

    def drop_last(self) -> None:
        del self.rows[-1], self.excesses[-1]

    def advance(self, rank: int, rounds_left: float) -> float:
        """The share of a full step to take next, in a time that is `rounds_left` times the last round's."""
        affordable = max(_SPENT * rounds_left, 1.0)
        if len(self) == 1:  # two more levels must fit, at costs g and g^2
            growth = math.sqrt(affordable + 0.25) - 0.5
            self.ratio = min(self.ratio, max(growth ** (1 / rank), LEAST_RATIO))
            return 1.0
        taken = self.fraction % 1
        if taken:
            self.drop_last()
        step = max(affordable ** (1 / rank), LEAST_RATIO)
        self.fraction = min(taken + math.log(step, self.ratio), 1.0)
        return self.fraction - taken

    @property
    def stalled(self) -> bool:
        """One slow step close to the tolerance may be noise."""
        if len(self) < FEWEST_LEVELS:
            return False
        earlier, before, last = self.excesses[-3:]
        return last > before / 3 and (last > 2 or before > earlier / 3)

    def rounds_needed(self, rank: int) -> float:
        """What it would cost to reach the tolerance at the observed rate, in units of the last round."""
        if len(self) <= FEWEST_LEVELS or not math.isfinite(self.excesses[-2]):
            return 0.0
        # Until the cells resolve the integrand, the rate says little, so second order is always allowed for.
        gain = max(self.excesses[-2] / self.excesses[-1], self.ratio**2)
        levels = math.ceil(min(math.log(max(self.excesses[-1], 1.0), gain), 50))
        return math.fsum(self.ratio ** (rank * level) for level in range(1, levels + 1))

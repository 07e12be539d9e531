"""Posterior samples from a BDD: choose the flips along a path, then run the Boolean program on them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybitc.bdd.compile import Compiled
from hybitc.core.bits import FALSE, TRUE, Bit, LogWeight
from hybitc.core.terms import Word
from hybitc.count.bdds.weighted import Weighted, probabilities

_BATCH_BYTES = 1 << 27  # of the bits of one batch of samples
_WIDEST_MACHINE_WORD = 63  # bits that an int64 holds


def sample_words(
    compiled: Compiled,
    weighted: Weighted,
    words: Sequence[Word],
    coordinates: Sequence[NDArray[np.intp]],
    samples: int,
    generator: np.random.Generator,
) -> dict[Word, NDArray[Any]]:
    """`coordinates` place each sample in the arrays of weights. Very wide words come as Python integers."""
    program = compiled.program
    needed = program.needed_for(bit for word in words for bit in program.words[word])
    log_odds = weighted.log_odds()
    result = {
        word: np.zeros(samples, np.int64 if word.width <= _WIDEST_MACHINE_WORD else object) for word in words
    }
    batch = max(_BATCH_BYTES // (len(needed) + 9 * len(compiled.order) + 1), 1)
    for start in range(0, samples, batch):
        rows = np.arange(start, min(start + batch, samples))
        chooser = _Chooser([axis[rows] for axis in coordinates], generator)
        on_path = chooser.paths(compiled, weighted, log_odds, len(rows))
        values = {FALSE: np.zeros(len(rows), bool), TRUE: np.ones(len(rows), bool)}
        for bit in needed:
            if operands := program.ifs[bit]:
                values[bit] = np.where(*(values[operand] for operand in operands))
                continue
            # A flip that a path skips keeps its prior.
            coin = program.coins[bit]
            values[bit] = chooser.flip(coin.log_true - coin.log_false, rows - start)
            for visitors, outcomes in on_path.pop(bit, ()):
                values[bit][visitors] = outcomes
        for word, column in result.items():
            for position, bit in enumerate(program.words[word]):
                column[rows] += values[bit].astype(np.int64).astype(column.dtype) << position
    return result


class _Chooser:
    def __init__(self, coordinates: Sequence[NDArray[np.intp]], generator: np.random.Generator) -> None:
        self._coordinates = coordinates
        self._generator = generator

    def flip(self, log_odds: LogWeight, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        if np.ndim(log_odds):
            axes = zip(self._coordinates, log_odds.shape, strict=True)
            log_odds = log_odds[tuple(axis[rows] if length > 1 else 0 for axis, length in axes)]
        return np.asarray(self._generator.random(len(rows)) < probabilities(log_odds)[1])

    def paths(
        self, compiled: Compiled, weighted: Weighted, log_odds: Sequence[LogWeight], samples: int
    ) -> dict[Bit, list[tuple[NDArray[np.intp], NDArray[np.bool_]]]]:
        """For each variable, which samples meet it on their way to true, and its value in them."""
        levels, lows, highs, (root,) = weighted.diagram
        arrivals = defaultdict(list, {root: [np.arange(samples)]})
        chosen = defaultdict(list)
        for node in reversed(weighted.diagram.inner_nodes()):
            if node in arrivals:
                visitors = np.concatenate(arrivals.pop(node))
                outcomes = self.flip(log_odds[node], visitors)
                chosen[compiled.order[levels[node]]].append((visitors, outcomes))
                for child, movers in ((lows[node], visitors[~outcomes]), (highs[node], visitors[outcomes])):
                    if len(movers) and child > TRUE:
                        arrivals[child].append(movers)
        return chosen

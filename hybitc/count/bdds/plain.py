"""The paper's pipeline: expand the sugar, build one (φ, γ, w), and count it with scalar weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybitc.bdd.compile import Compiled
from hybitc.core.bit_axes import BitAxes
from hybitc.core.expand import expand
from hybitc.core.terms import Program, Scope, Word
from hybitc.count.bdds.bitwise import BitwiseMarginal
from hybitc.count.bdds.sampling import sample_words
from hybitc.count.bdds.weighted import Weighted, check_fits
from hybitc.count.protocol import Count, LogArray, WideMarginal


def count_plain(program: Program, backend: str | None, memory_limit: int) -> Count:
    return _PlainCount(program, backend, memory_limit)


class _PlainCount:
    def __init__(self, program: Program, backend: str | None, memory_limit: int) -> None:
        self._program = program
        self._backend = backend
        self._bits = expand(program, memory_limit)
        self._compiled = Compiled(self._bits, self._bits.output_words(), backend)
        self._gamma = self._relation((), BitAxes(()))
        self._log_accepted = float(self._gamma.log_count())

    def _relation(self, words: Scope, axes: BitAxes) -> Weighted:
        return Weighted.of(self._compiled, self._compiled.relation(words), axes)

    @property
    def log_evidence(self) -> float:
        return self._log_accepted + float(self._bits.log_scale)

    @cached_property
    def _node_count(self) -> int:
        return self._compiled.formulas([bit for _, bit in self._bits.named_results()]).size

    def size(self) -> tuple[int, int]:
        return len(self._bits.coins), self._node_count

    def log_marginal(self, scope: Scope) -> LogArray:
        axes = BitAxes(scope)
        check_fits(axes.size, self._bits.memory_limit)
        return axes.to_words(self._relation(scope, axes).log_count() - self._log_accepted)

    def wide(self, word: Word) -> WideMarginal:
        return BitwiseMarginal(self._compiled, self._relation((word,), BitAxes(())), word, 0.0)

    def log_expectations(
        self, costs: Sequence[tuple[Scope, LogArray]], words: Sequence[Word]
    ) -> list[LogArray]:
        """Each cost is one more observation on the same program."""
        totals = [np.full(word.size, -np.inf) for word in words]
        for scope, cost in costs:
            weighed = self._program.weighed(scope, cost, words)
            count = _PlainCount(weighed, self._backend, self._bits.memory_limit)
            if count.log_evidence > -math.inf:
                log_mean = count.log_evidence - self.log_evidence
                for total, word in zip(totals, words, strict=True):
                    np.logaddexp(total, log_mean + count.log_marginal((word,)), out=total)
        return totals

    def sample(self, samples: int, generator: np.random.Generator) -> dict[Word, NDArray[Any]]:
        return sample_words(self._compiled, self._gamma, self._bits.output_words(), [], samples, generator)

"""The axes of array-valued weights."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybitc.core.terms import Scope, Word

_LARGEST_UNSPLIT = 48  # values; NumPy is slow over many short axes, and padding would add up


class BitAxes:
    """All values of some words, laid out so that a weight spans only the bits on which it depends.

    Each bit has an axis, which pads a word to a power of two. A small word keeps one axis and no padding.
    """

    def __init__(self, words: Scope) -> None:
        self.words = words
        self._axes: dict[Word, range] = {}
        lengths: list[int] = []
        for word in words:
            own = [word.size] if 1 < word.size <= _LARGEST_UNSPLIT else [2] * word.width
            self._axes[word] = range(len(lengths), len(lengths) + len(own))
            lengths += own
        self.shape = tuple(lengths)
        self.size = math.prod(lengths)

    def __contains__(self, word: Word) -> bool:
        return word in self._axes

    def _counting(self, axes: range) -> NDArray[np.intp]:
        shape = [length if axis in axes else 1 for axis, length in enumerate(self.shape)]
        return np.arange(math.prod(shape)).reshape(shape)

    def values(self, word: Word) -> NDArray[np.intp]:
        """The word's value at each point. Padding repeats the last value."""
        return np.minimum(self._counting(self._axes[word]), word.size - 1)

    def prefix(self, word: Word, length: int) -> NDArray[np.intp]:
        """The number that the word's highest `length` bits spell."""
        axes = self._axes[word]
        if len(axes) == word.width:
            return self._counting(axes[:length])
        return self._counting(axes) >> (word.width - length)

    def bit(self, word: Word, position: int) -> NDArray[np.bool_]:
        axes = self._axes[word]
        if len(axes) == word.width:
            return np.asarray(self._counting(axes[::-1][position : position + 1]) == 1)
        return np.asarray(self._counting(axes) >> position & 1 == 1)

    def _padded_sizes(self) -> list[int]:
        return [math.prod(self.shape[axis] for axis in self._axes[word]) for word in self.words]

    def to_words(self, array: NDArray[Any] | float) -> NDArray[Any]:
        """A new array with one axis for each word."""
        padded = np.broadcast_to(array, self.shape).reshape(self._padded_sizes())
        return np.array(padded[tuple(slice(word.size) for word in self.words)])

    def from_words(self, log_array: NDArray[np.float64]) -> NDArray[np.float64]:
        """Log weights with one axis for each word, on the axes. Padding has weight 0."""
        padded = np.full(self._padded_sizes(), -np.inf)
        padded[tuple(slice(word.size) for word in self.words)] = log_array
        return padded.reshape(self.shape)

    def coordinates(self, values: Mapping[Word, NDArray[Any]]) -> list[NDArray[np.intp]]:
        """For each axis, the index of each of some points."""
        indices: list[NDArray[np.intp]] = []
        for word, axes in self._axes.items():
            if axes:
                lengths = [self.shape[axis] for axis in axes]
                indices += np.unravel_index(np.asarray(values[word], dtype=np.intp), lengths)
        return indices

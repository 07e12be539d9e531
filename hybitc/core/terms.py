"""Core terms: Dice's `let`, `flip`, `if` and `observe`, as a flat list over words of bits.

Each term is sugar for a fixed run of Boolean terms, which `expand` writes out.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

from numpy.typing import NDArray

from hybitc.diagnostics.errors import Span

# An output of one word with more values than this is read from its bits, unless a table defines it.
WIDEST_LISTED = 1 << 16


class Word:
    """A tuple of bits that holds a number from 0 to `size` - 1. A Boolean has size 2, a constant size 1."""

    __slots__ = ("id", "size", "name", "span")

    def __init__(self, id: int, size: int, name: str, span: Span | None) -> None:
        self.id = id
        self.size = size
        self.name = name
        self.span = span

    @property
    def width(self) -> int:
        return (self.size - 1).bit_length()

    def __repr__(self) -> str:
        return f"{self.name or 'w'}#{self.id}"


Scope: TypeAlias = tuple[Word, ...]  # distinct words, one for each axis of an array

# An array, or a thread-safe function from one slice for each axis to that part of the array, so that a
# large one is never whole in memory. Either may leave an axis at length 1, to be broadcast.
Table: TypeAlias = NDArray[Any] | Callable[[Sequence[slice]], NDArray[Any]]


class Flip(NamedTuple):
    """The dependent flip, for a whole word: `out` = k has weight exp(`log_weights[*parents, k]`).

    Each bit is a flip indexed by the parents and the bits above it. Unless `normalised`, a row need not
    sum to 1, and its total is observed as in `Weigh`. `place` is the bit's significance where a Boolean
    flip is one bit of a wide number (-1 for the highest, -2 for the next), and orders the BDD variables.
    """

    out: Word
    parents: Scope
    log_weights: Table
    normalised: bool = True
    place: int | None = None


class Lookup(NamedTuple):
    """`out` = `values[*parents]`: a dependent flip whose probabilities are all 0 or 1."""

    out: Word
    parents: Scope
    values: Table


class Weigh(NamedTuple):
    """A dependent flip, observed: the weight is multiplied by exp(`log_weights[*parents]`)."""

    parents: Scope
    log_weights: Table
    span: Span | None


Operation: TypeAlias = Literal[
    "linear", "multiply", "divide", "remainder", "less", "equal", "if", "and", "or"
]


class Circuit(NamedTuple):
    """`out` is a function of `args`, built from `if` on their bits. A word may occur twice in `args`.

    With L = constants[0] + constants[1] * args[0] + constants[2] * args[1] + ..., for any whole constants:
    `linear` is L, `less` is L < 0 and `equal` is L = 0. The rest take no constants: `multiply`, `divide`
    and `remainder` are unsigned (0 for a divisor of 0), and `if` takes a Boolean and two words.
    A result that does not fit `out` must have probability 0.
    """

    out: Word
    operation: Operation
    args: tuple[Word, ...]
    constants: tuple[int, ...] = ()


class Observe(NamedTuple):
    condition: Word
    span: Span | None


Term: TypeAlias = Flip | Lookup | Weigh | Circuit | Observe


def entries(words: Iterable[Word]) -> int:
    """The size of an array with an axis for each word."""
    count = 1
    for word in words:
        count *= word.size
    return count


def inputs_of(term: Term) -> Scope:
    """The distinct words that a term reads."""
    if isinstance(term, Circuit):
        return tuple(dict.fromkeys(term.args))
    return (term.condition,) if isinstance(term, Observe) else term.parents


def words_of(term: Term) -> Scope:
    return inputs_of(term) if isinstance(term, Weigh | Observe) else (*inputs_of(term), term.out)


def is_constant(term: Term) -> bool:
    return isinstance(term, Circuit | Lookup) and not inputs_of(term)


class Program:
    """Terms in order of definition. The evidence is their weighted count times exp(`log_scale`)."""

    def __init__(self, memo: dict[Hashable, Any] | None = None) -> None:
        self.memo = {} if memo is None else memo  # shared by one model's programs, for the planner's notes
        self.terms: list[Term] = []
        self.log_scale = 0.0
        self.given: Scope = ()  # words that no term defines: there is one count for each of their values
        self.outputs: dict[Scope, list[str]] = {}  # the marginals that will be asked for, with their queries
        self._words = 0

    def ask(self, scope: Scope, *names: str) -> None:
        self.outputs.setdefault(scope, []).extend(names)

    def weighed(self, scope: Scope, log_weights: Table, words: Iterable[Word]) -> Program:
        """The same terms and one more weight, with only those words as outputs."""
        program = Program(self.memo)
        program.terms = [*self.terms, Weigh(scope, log_weights, None)]
        program.log_scale, program.outputs = self.log_scale, {(word,): [] for word in words}
        return program

    def word(self, size: int, name: str = "", span: Span | None = None) -> Word:
        self._words += 1
        return Word(self._words, size, name, span)

    def circuit(
        self, size: int, operation: Operation, args: tuple[Word, ...], constants: tuple[int, ...] = ()
    ) -> Word:
        out = self.word(size)
        self.terms.append(Circuit(out, operation, args, constants))
        return out

"""Names for words and bits, taken from the source: bit 2 of `bias` is `bias_2`."""

from __future__ import annotations

import re
from collections import Counter

from hybitc.core.bits import FALSE, TRUE, Bit, BitProgram
from hybitc.core.terms import Circuit, Flip, Lookup, Program, Word

_RESERVED = ("let", "in", "if", "then", "else", "flip", "observe", "true", "false")
_RESULTS = {
    "linear": "sum",
    "multiply": "product",
    "divide": "quotient",
    "if": "chosen",
    "and": "both",
    "or": "either",
}
_VARIABLE = re.compile(r"[^\W\d][\w.\[\], ]*")  # perhaps with indices and fields
_CALL = re.compile(r"([^\W\d]\w*)\(.*", re.DOTALL)


class _Unique:
    def __init__(self) -> None:
        self._taken = set(_RESERVED)
        self._uses = Counter[str]()

    def __call__(self, stem: str) -> str:
        name = stem
        while name in self._taken:
            self._uses[stem] += 1
            name = f"{stem}{'v' if stem[-1].isdigit() else ''}{self._uses[stem] + (stem not in _RESERVED)}"
        self._taken.add(name)
        return name


def _identifier(text: str) -> str:
    return "_".join(re.findall(r"\w+", text)) if _VARIABLE.fullmatch(text) else ""


def word_names(program: Program) -> dict[Word, str]:
    """A name for each word, the source's own first: a draw's, a query's, or else that of its operation."""
    asked = {scope[0]: names[0] for scope, names in program.outputs.items() if len(scope) == 1 and names}
    terms = [term for term in program.terms if isinstance(term, Flip | Lookup | Circuit)]
    # A number that is wired from flips shares its name with them, and has the better claim.
    terms.sort(key=lambda term: (not (term.out.name or term.out in asked), term.out.size <= 2))
    unique, names = _Unique(), {}
    for term in terms:
        word = term.out
        call = _CALL.fullmatch(word.name)
        stem = _identifier(word.name) or _identifier(asked.get(word, "")) or (call and call[1])
        if isinstance(term, Circuit):
            stem = stem or _RESULTS.get(term.operation, term.operation)
        names[word] = unique(stem or ("flip" if isinstance(term, Flip) else "table"))
    return names


def bit_names(bits: BitProgram, words: dict[Word, str]) -> dict[Bit, str]:
    """A word's bits have its name. The flips and `if`s that make them add `_f1`, ... and `_t1`, ..."""
    unique, names = _Unique(), {FALSE: "false", TRUE: "true"}
    for word, stem in words.items():
        for position, bit in enumerate(bits.words.get(word, ())):
            if bit not in names:
                names[bit] = unique(stem if word.size == 2 else f"{stem}_{position}")
    observations = 0
    for part in bits.expansions:
        observations += part.out is None
        stem, made = words[part.out] if part.out else f"observed{observations}", Counter[str]()
        for bit in part.lets:
            if bit not in names:
                kind = "f" if bit in bits.coins else "t"
                made[kind] += 1
                names[bit] = unique(f"{stem}_{kind}{made[kind]}")
    return names

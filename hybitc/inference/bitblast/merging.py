"""Merges the likelihoods of a program for one BDD, which has a layer of nodes for each of them."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from hybitc.core.tables import read_table
from hybitc.core.terms import Flip, Program, Scope, Term, Weigh, Word, entries, inputs_of
from hybitc.count.arrays.tile import Tile

_LARGEST = 1 << 20  # entries of a merged table; each is a flip, and one BDD has no room for more


def merge_weights(program: Program) -> None:
    """The rows of a mixture become one weight: each has a flip that only its own weights read, summed out."""
    readers: dict[Word, list[Term]] = defaultdict(list)
    for term in program.terms:
        for word in inputs_of(term):
            readers[word].append(term)
    outputs = {word for scope in program.outputs for word in scope}
    rows: dict[Scope, list[tuple[Flip, list[Weigh]]]] = defaultdict(list)
    for flip in program.terms:
        if isinstance(flip, Flip) and flip.out.size == 2 and flip.out not in outputs:
            own = [term for term in readers[flip.out] if isinstance(term, Weigh)]
            others = {*flip.parents, *(word for term in own for word in term.parents)} - {flip.out}
            if own and len(own) == len(readers[flip.out]) and all(word.size > 2 for word in others):
                rows[tuple(sorted(others, key=lambda word: word.id))].append((flip, own))
    gone: set[int] = set()
    for scope, alike in rows.items():
        if len(alike) > 1 and entries(scope) <= _LARGEST:
            total = np.zeros(())
            for flip, own in alike:
                tables = [((*flip.parents, flip.out), flip.log_weights), *(term[:2] for term in own)]
                tile = Tile((*scope, flip.out), {})
                joint = tile.product((words, read_table(table, words)) for words, table in tables)
                total = total + np.logaddexp.reduce(joint, axis=-1)
                gone.update(map(id, (flip, *own)))
            program.terms.append(Weigh(scope, total, own[0].span))
    program.terms = [term for term in program.terms if id(term) not in gone]

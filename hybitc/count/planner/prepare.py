"""Rewrites of a core program that keep its count and make it easier to cut."""

from __future__ import annotations

import math

from hybitc.core.terms import (
    Circuit,
    Flip,
    Observe,
    Operation,
    Program,
    Term,
    Weigh,
    Word,
    entries,
    inputs_of,
)

_LARGEST_WHOLE_CIRCUIT = 1 << 10  # combinations of arguments


def prepared_terms(program: Program) -> list[Term]:
    """The terms that matter, with long sums and long runs of logic split into chains."""
    terms = _without_barren(program)
    defined = [term.out for term in terms if not isinstance(term, Weigh | Observe)]
    chains = _Chains(max([word.id for word in (*defined, *program.given)], default=0))
    for term in terms:
        if isinstance(term, Circuit) and len(term.args) > 2 and _is_chain(term):
            chains.split(term)
        else:
            chains.terms.append(term)
    return chains.terms


def _without_barren(program: Program) -> list[Term]:
    """Drops each term that sums to 1 and feeds no observation and no output."""
    needed = {word for scope in program.outputs for word in scope}
    live = []
    for term in reversed(program.terms):
        if (
            isinstance(term, Weigh | Observe)
            or term.out in needed
            or (isinstance(term, Flip) and not term.normalised)
        ):
            live.append(term)
            needed.update(inputs_of(term))
    return live[::-1]


def _is_chain(circuit: Circuit) -> bool:
    """Whether partial results have far fewer values than the arguments have combinations."""
    combinations = entries(set(circuit.args))
    if combinations <= _LARGEST_WHOLE_CIRCUIT:
        return False
    if not circuit.constants:
        return circuit.operation in ("and", "or")
    spans = [abs(c) * (arg.size - 1) for c, arg in zip(circuit.constants[1:], circuit.args, strict=True)]
    return 16 * sum(spans) < combinations and sum(spans) < 1 << 24


class _Chains:
    """Splits circuits into links of two arguments. Chains that begin alike share their first links."""

    def __init__(self, last_id: int) -> None:
        self.terms: list[Term] = []
        self._last_id = last_id
        self._links: dict[tuple[Operation, tuple[Word, Word], tuple[int, ...]], Word] = {}

    def split(self, circuit: Circuit) -> None:
        out, operation, args, constants = circuit
        # Arguments join in order of definition, which is how a loop that made them runs.
        first, *rest = sorted(range(len(args)), key=lambda place: args[place].id)
        partial = args[first]
        if not constants:
            for place in rest[:-1]:
                partial = self._link(2, operation, (partial, args[place]), ())
            self.terms.append(Circuit(out, operation, (partial, args[rest[-1]])))
            return
        offset, scale = constants[0], constants[1 + first]  # the sum so far is offset + scale * partial
        for place in rest:
            pair, weight = (partial, args[place]), constants[1 + place]
            unit = (math.gcd(scale, weight) or 1) * (-1 if scale < 0 else 1)
            weights = (scale // unit, weight // unit)
            ends = [weight * (word.size - 1) for weight, word in zip(weights, pair, strict=True)]
            lowest = sum(min(end, 0) for end in ends)
            partial = self._link(sum(map(abs, ends)) + 1, "linear", pair, (-lowest, *weights))
            offset, scale = offset + unit * lowest, unit
        self.terms.append(Circuit(out, operation, (partial,), (offset, scale)))

    def _link(
        self, size: int, operation: Operation, pair: tuple[Word, Word], constants: tuple[int, ...]
    ) -> Word:
        key = (operation, pair, constants)
        if key not in self._links:
            self._last_id += 1
            self._links[key] = Word(self._last_id, size, "", pair[1].span)
            self.terms.append(Circuit(self._links[key], *key))
        return self._links[key]

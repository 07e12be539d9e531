"""Rewrites of a core program that keep its count and make it easier to cut."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

from hybitc.core.terms import Circuit, Flip, Lookup, Observe, Program, Scope, Term, Weigh, Word
from hybitc.count.grid import entries

_LARGEST_WHOLE_CIRCUIT = 1 << 10  # combinations of arguments


def inputs_of(term: Term) -> Scope:
    """The distinct words that a term reads."""
    if isinstance(term, Circuit):
        return tuple(dict.fromkeys(term.args))
    return (term.condition,) if isinstance(term, Observe) else term.parents


def words_of(term: Term) -> Scope:
    return inputs_of(term) if isinstance(term, Weigh | Observe) else (*inputs_of(term), term.out)


def prepared_terms(program: Program) -> list[Term]:
    """The terms that matter, with long sums and long runs of logic split into chains."""
    terms = _without_barren(program)
    ids = count(1 + max((term.out.id for term in terms if not isinstance(term, Weigh | Observe)), default=0))
    prepared: list[Term] = []
    for term in terms:
        if isinstance(term, Circuit) and len(term.args) > 2 and _is_chain(term):
            prepared += _chain(term, ids)
        else:
            prepared.append(term)
    return prepared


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


def _chain(circuit: Circuit, ids: Iterator[int]) -> list[Term]:
    out, operation, args, constants = circuit
    # Arguments join in order of definition, which is how a loop that made them runs.
    first, *middle, last = sorted(range(len(args)), key=lambda place: args[place].id)
    links: list[Term] = []
    partial = args[first]
    offset, scale = (constants[0], constants[1 + first]) if constants else (0, 0)
    for place in middle:
        pair = (partial, args[place])
        if constants:
            weights = (scale, constants[1 + place])
            ends = [weight * (word.size - 1) for weight, word in zip(weights, pair, strict=True)]
            lowest = sum(min(end, 0) for end in ends)
            partial = Word(next(ids), sum(map(abs, ends)) + 1, "", out.span)
            links.append(Circuit(partial, "linear", pair, (-lowest, *weights)))
            offset, scale = offset + lowest, 1
        else:
            partial = Word(next(ids), 2, "", out.span)
            links.append(Circuit(partial, operation, pair))
    final = (offset, scale, constants[1 + last]) if constants else ()
    return [*links, Circuit(out, operation, (partial, args[last]), final)]


def is_constant(term: Term) -> bool:
    return isinstance(term, Circuit | Lookup) and not inputs_of(term)

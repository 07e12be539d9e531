"""Core programs for tests, and their meaning by enumeration."""

import math
import random

import numpy as np
import pytest

from hybitc.bdd.backends import default_backend
from hybitc.core.terms import Circuit, Flip, Lookup, Observe, Program, Weigh

MEMORY = 1 << 30
NEEDS_CUDD = pytest.mark.skipif(default_backend() != "cudd", reason="dd.cudd is not installed")
each_backend = pytest.mark.parametrize("backend", [pytest.param("cudd", marks=NEEDS_CUDD), "oxidd"])


def circuit_value(circuit, values):
    args = [values[word] for word in circuit.args]
    if circuit.constants:
        form = circuit.constants[0] + sum(k * x for k, x in zip(circuit.constants[1:], args, strict=True))
        return {"linear": form, "less": int(form < 0), "equal": int(form == 0)}[circuit.operation]
    return {
        "multiply": lambda a, b: a * b,
        "divide": lambda a, b: a // b if b else 0,
        "remainder": lambda a, b: a % b if b else 0,
        "if": lambda c, a, b: a if c else b,
        "and": lambda *bits: int(all(bits)),
        "or": lambda *bits: int(any(bits)),
    }[circuit.operation](*args)


def worlds(terms, given=()):
    """Every assignment of positive weight, with its log weight."""
    found = [(dict(given), 0.0)]
    for term in terms:
        found = [
            (values | more, log_weight + extra)
            for values, log_weight in found
            for more, extra in _outcomes(term, values)
            if extra > -math.inf
        ]
    return found


def _outcomes(term, values):
    if isinstance(term, Circuit):
        return [({term.out: circuit_value(term, values)}, 0.0)]
    if isinstance(term, Observe):
        return [({}, 0.0)] if values[term.condition] else []
    row = tuple(values[word] for word in term.parents)
    if isinstance(term, Flip):
        return [({term.out: k}, weight) for k, weight in enumerate(term.log_weights[row])]
    if isinstance(term, Lookup):
        return [({term.out: int(term.values[row])}, 0.0)]
    return [({}, term.log_weights[row])]


def log_table(found, scope):
    table = np.full([word.size for word in scope], -np.inf)
    for values, log_weight in found:
        index = tuple(values[word] for word in scope)
        table[index] = np.logaddexp(table[index], log_weight)
    return table


def random_program(seed, length=9, spread=3.0):
    """A small program with every kind of term, whose words are all outputs."""
    chance, generator = random.Random(seed), np.random.default_rng(seed)
    program, words = Program(), []

    def weights(scope):
        table = np.array(generator.normal(0, spread, [word.size for word in scope]))
        table[generator.random(table.shape) < 0.15] = -np.inf
        return table

    for step in range(length):
        parents = tuple(chance.sample([w for w in words if w.size < 20], min(step, chance.randint(0, 2))))
        kind = (
            chance.choice(["flip", "flip", "lookup", "weigh", "circuit", "circuit"]) if step > 1 else "flip"
        )
        if kind == "weigh":
            program.terms.append(Weigh(parents, weights(parents), None))
            continue
        if kind == "circuit":
            out = _random_circuit(program, words, chance)
            if out.size == 2 and chance.random() < 0.3:
                program.terms.append(Observe(out, None))
        elif kind == "lookup":
            out = program.word(chance.randint(1, 9))
            values = np.array(generator.integers(out.size, size=[word.size for word in parents]))
            program.terms.append(Lookup(out, parents, values))
        else:
            out, normalised = program.word(chance.randint(1, 5)), chance.random() < 0.7
            table = weights((*parents, out))
            if normalised:
                table[..., chance.randrange(out.size)] = 0.0
                table -= np.logaddexp.reduce(table, axis=-1, keepdims=True)
            program.terms.append(Flip(out, parents, table, normalised))
        words.append(out)
    program.log_scale = chance.uniform(-5, 5)
    program.outputs = {(word,): [f"w{word.id}"] for word in words} | {(words[-1], words[0]): ["pair"]}
    return program


def _random_circuit(program, words, chance):
    a, b = (chance.choice([word for word in words if word.size < 20]) for _ in range(2))
    operation = chance.choice(["linear", "less", "equal", "multiply", "divide", "remainder", "if"])
    if operation == "linear":
        return program.circuit(2 * a.size + b.size - 2, "linear", (a, b), (b.size - 1, 2, -1))
    if operation in ("less", "equal"):
        return program.circuit(2, operation, (a, b), (chance.randint(-1, 1), 1, -1))
    if operation == "if":
        condition = program.circuit(2, "less", (chance.choice(words),), (-1, 1))
        return program.circuit(max(a.size, b.size), "if", (condition, a, b))
    size = (a.size - 1) * (b.size - 1) + 1 if operation == "multiply" else a.size
    return program.circuit(size, operation, (a, b))


def coin(program, log_odds=0.0, parents=(), place=None):
    out, log_odds = program.word(2), np.asarray(log_odds, float)
    table = -np.logaddexp(0, np.stack([log_odds, -log_odds], axis=-1))
    program.terms.append(Flip(out, parents, table, place=place))
    return out


def exponential(program, bits, beta=0.0, parents=(), placed=True):
    """A word with P(k) ∝ exp(beta · k / 2^bits). `beta` has an axis for each parent."""
    digits = [
        coin(program, np.divide(beta, 2.0**i), parents, -i if placed else None) for i in range(1, bits + 1)
    ]
    return program.circuit(1 << bits, "linear", tuple(digits), (0, *(1 << i for i in reversed(range(bits)))))


def categorical(program, probabilities):
    out = program.word(len(probabilities))
    program.terms.append(Flip(out, (), np.log(np.divide(probabilities, np.sum(probabilities)))))
    return out


def gamma_like(program, bits, power, beta):
    """A word with P(k) ∝ k^power · exp(beta · k / 2^bits), by the paper's unifObs."""
    word = exponential(program, bits, beta)
    for _ in range(power):
        below = program.circuit(2, "less", (exponential(program, bits), word), (0, 1, -1))
        program.terms.append(Observe(below, None))
    return word

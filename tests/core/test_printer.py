import math
import re
from collections import defaultdict
from fractions import Fraction

import pytest

from hybitc.core.printer import format_core
from hybitc.core.terms import Program
from hybitc.count.bdds.plain import count_plain
from tests.core.reference import MEMORY, coin, exponential, random_program


def probability(text):
    if text.startswith("(1 - "):
        return 1 - probability(text[5:-1])
    return Fraction(text)


def interpret(text):
    """The weight of each value of the result tuple, the labels of its parts, and the number of flips."""
    scale = math.exp(float(re.search(r"\* exp\((.*)\)", text)[1]))
    states, flips = [({"true": True, "false": False}, scale)], 0
    for name, term in re.findall(r"^let (\w+) = (.*?) in(?:  #.*)?$", text, re.MULTILINE):
        match term.split(" ", 1):
            case "flip", weight:
                p, flips = probability(weight), flips + 1
                sides = ((True, float(p)), (False, float(1 - p)))
                states = [(env | {name: side}, w * share) for env, w in states for side, share in sides]
            case "observe", condition:
                states = [(env, w) for env, w in states if env[condition]]
            case "if", rest:
                condition, _, then, _, otherwise = rest.split()
                for env, _ in states:
                    env[name] = env[then] if env[condition] else env[otherwise]
    results = re.findall(r"^  (\w+),  # (.*)$", text, re.MULTILINE)
    weights = defaultdict(float)
    for env, weight in states:
        weights[tuple(env[name] for name, _ in results)] += weight
    return weights, [label for _, label in results], flips


def test_the_text_is_what_plain_counts():
    checked = 0
    for seed in range(60):
        program = random_program(seed, length=5)
        count = count_plain(program, None, MEMORY)
        if count.size()[0] > 10 or count.log_evidence == -math.inf:
            continue
        weights, labels, flips = interpret(format_core(program))
        evidence = sum(weights.values())
        assert flips == count.size()[0]
        assert math.log(evidence) == pytest.approx(count.log_evidence, abs=1e-11)
        for (word, *others), (name,) in program.outputs.items():
            if not others:
                columns = [labels.index(f"{name} bit {i}") for i in range(word.width)]
                table = [0.0] * word.size
                for bits, weight in weights.items():
                    table[sum(bits[column] << i for i, column in enumerate(columns))] += weight / evidence
                assert table == pytest.approx([math.exp(x) for x in count.log_marginal((word,))], abs=1e-11)
        checked += 1
    assert checked >= 20


def test_extreme_probabilities_and_odd_names_survive():
    program = Program()
    program.outputs = {(coin(program, 5000.0),): ["a\nlet"], (coin(program, math.log(1e20)),): ["b"]}
    text = format_core(program)
    assert "flip (1 - exp(-5000.0)) in" in text
    assert float(1 - probability(re.findall(r"flip (.*) in", text)[1])) == pytest.approx(1e-20, abs=1e-33)
    assert "# a\\nlet bit 0" in text


def test_names_come_from_the_source_and_never_clash():
    program = Program()
    words = [exponential(program, 3), *(coin(program) for _ in range(5))]
    for word, name in zip(
        words, ["bias", "bias_2", "link[0][1]", "link[0][1]", "flip(0.5)", "in"], strict=True
    ):
        word.name = name
    program.ask((program.circuit(2, "and", tuple(words[1:3])),), "ok")
    text = format_core(program, comment="two\nlines")
    assert text.startswith("# two\n# lines\n# evidence")
    assert re.findall(r"^let (\w+)", text, re.MULTILINE) == (
        ["bias_2", "bias_1", "bias_0", "bias_2v2", "link_0_1", "link_0_1v2", "flip1", "in1", "ok"]
    )

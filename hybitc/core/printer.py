"""The Boolean program as text, for `compile --emit-core`."""

from __future__ import annotations

import math

from hybitc.core.bits import Coin
from hybitc.core.expand import expand
from hybitc.core.names import bit_names, word_names
from hybitc.core.terms import Program
from hybitc.diagnostics.display import printable
from hybitc.settings import Settings

_LOG_SMALLEST_PRINTED = -700.0  # exp underflows soon below this


def format_core(program: Program, memory_limit: int = Settings().memory_limit, comment: str = "") -> str:
    """The program that the plain engine compiles, one term to a line."""
    expanded = expand(program, memory_limit)
    results = expanded.named_results()
    needed = expanded.needed_for([*expanded.observations, *expanded.coins, *(bit for _, bit in results)])
    name = bit_names(expanded, word_names(program))
    lines = [
        *comment_lines("#", comment),
        f"# evidence = P(all observations) * exp({float(expanded.log_scale)!r})",
    ]
    for bit in needed:
        if operands := expanded.ifs[bit]:
            condition, then, otherwise = (name[operand] for operand in operands)
            lines.append(f"let {name[bit]} = if {condition} then {then} else {otherwise} in")
        else:
            coin = expanded.coins[bit]
            origin = f"  # line {coin.span.line}" if coin.span else ""
            lines.append(f"let {name[bit]} = flip {format_probability(coin)} in{origin}")
    lines += [f"let _ = observe {name[bit]} in" for bit in expanded.observations]
    lines += ["(", *(f"  {name[bit]},  # {printable(label)}" for label, bit in results), ")"]
    return "\n".join(lines) + "\n"


def format_probability(coin: Coin, digits: int = 15) -> str:
    """The flip's probability, in a form that loses neither a tiny one nor a tiny complement."""
    near_one = coin.log_false < math.log(1e-3)
    log_small = coin.log_false if near_one else coin.log_true
    small = (
        f"{math.exp(log_small):.{digits}g}" if log_small > _LOG_SMALLEST_PRINTED else f"exp({log_small!r})"
    )
    return f"(1 - {small})" if near_one else small


def comment_lines(marker: str, comment: str) -> list[str]:
    return [f"{marker} {printable(line)}" for line in comment.split("\n") if line]

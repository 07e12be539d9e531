"""The plain engine's BDDs as Graphviz DOT, for `compile --emit-bdd`."""

from __future__ import annotations

from hybitc.bdd.compile import Compiled
from hybitc.core.expand import expand
from hybitc.core.printer import format_probability, printable
from hybitc.core.terms import Program


def format_dot(program: Program, backend: str | None, memory_limit: int) -> str:
    """φ for each bit of each output, and γ. A solid edge is taken when its flip is true."""
    bits = expand(program, memory_limit)
    results = bits.named_results()
    compiled = Compiled(bits, bits.output_words(), backend)
    diagram = compiled.formulas([bit for _, bit in results])
    lines = ["digraph bdd {", '  n0 [shape=box, label="false"];', '  n1 [shape=box, label="true"];']
    for number, (name, root) in enumerate(
        zip([*(name for name, _ in results), "γ"], diagram.roots, strict=True)
    ):
        lines += [f"  root{number} [shape=plaintext, label={_label(name)}];", f"  root{number} -> n{root};"]
    by_level: dict[int, list[int]] = {}
    for node in diagram.inner_nodes():
        by_level.setdefault(diagram.level[node], []).append(node)
    for number, (level, nodes) in enumerate(sorted(by_level.items())):
        coin = bits.coins[compiled.order[level]]
        origin = [f"line {coin.span.line}"] if coin.span else []
        label = _label(f"f{number}: flip {format_probability(coin, digits=6)}", *origin)
        for node in nodes:
            lines += [
                f"  n{node} [label={label}];",
                f"  n{node} -> n{diagram.high[node]};",
                f"  n{node} -> n{diagram.low[node]} [style=dashed];",
            ]
        lines.append(f"  {{ rank=same; {' '.join(f'n{node};' for node in nodes)} }}")
    return "\n".join([*lines, "}"]) + "\n"


def _label(*lines: str) -> str:
    """Graphviz reads backslash escapes and HTML entities even inside quotes."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(printable(line).translate(escapes) for line in lines) + '"'

"""A program's BDDs as Graphviz DOT, for `compile --emit-bdd`."""

from __future__ import annotations

import numpy as np

from hybitc.bdd.compile import Compiled
from hybitc.bdd.manager import Budget, Diagram, OverBudget
from hybitc.core.bit_axes import BitAxes
from hybitc.core.bits import TRUE, Bit, BitProgram
from hybitc.core.expand import expand, expand_block
from hybitc.core.names import bit_names, word_names
from hybitc.core.printer import comment_lines, format_probability
from hybitc.core.terms import (
    Circuit,
    Flip,
    Lookup,
    Program,
    Term,
    Weigh,
    Word,
    entries,
    inputs_of,
    is_constant,
)
from hybitc.diagnostics.display import printable
from hybitc.diagnostics.errors import HybitError

MOST_NODES = 1_000  # of a drawing; Graphviz takes minutes over many more, and no one can read them

_MOST_BLOCK_NODES = 150  # so that no one block takes the whole drawing
_MOST_BLOCK_TERMS = 64  # a longer run of logic is cut into several blocks
_MOST_BLOCKS = 60  # that are drawn
_ROOM = 48 << 20  # bytes; a program that needs more to be written in bits has too many nodes anyway
_WORK_PER_NODE = 4_000  # of the budget for each node that may be drawn
_LARGEST_BOUNDARY = 1 << 16  # entries


def format_dot(program: Program, backend: str | None, memory_limit: int, comment: str = "") -> str:
    """φ for each bit of each output, and γ. A solid edge is taken when its flip is true.

    Where that BDD is too large to read, each block of the program is a cluster with a BDD of its own.
    """
    names, room = word_names(program), min(memory_limit, _ROOM)
    if (body := _whole(program, names, backend, room)) is None:
        comment += "\nOne BDD would be too large to read, so each block is drawn by itself."
        body = _clusters(program, names, backend, room)
    return (
        "\n".join([*comment_lines("//", comment), "digraph bdd {", *[f"  {line}" for line in body], "}"])
        + "\n"
    )


def _whole(program: Program, names: dict[Word, str], backend: str | None, room: int) -> list[str] | None:
    try:
        bits = expand(program, room)
        results = bits.named_results()
        compiled = Compiled(bits, bits.output_words(), backend, Budget(_WORK_PER_NODE * MOST_NODES))
        diagram = compiled.formulas([bit for _, bit in results])
    except (OverBudget, HybitError) as error:
        _raise_unless_too_large(error)
        return None
    if diagram.size > MOST_NODES:
        return None
    roots = list(zip([*(name for name, _ in results), "γ"], diagram.roots, strict=True))
    return _drawing("", diagram, roots, _variable_labels(compiled, names))


def _raise_unless_too_large(error: Exception) -> None:
    if isinstance(error, HybitError) and error.kind != "limit":
        raise error


def _clusters(program: Program, names: dict[Word, str], backend: str | None, room: int) -> list[str]:
    """Blocks of one shape, from the same lines, are drawn once: they are the turns of a loop."""
    blocks = _blocks(program)
    alike: dict[object, list[list[Term]]] = {}
    for block in blocks:
        alike.setdefault(_shape(block), []).append(block)
    lines, nodes = [], 0
    for number, (block, *repeats) in enumerate(list(alike.values())[:_MOST_BLOCKS]):
        most = min(_MOST_BLOCK_NODES, MOST_NODES - nodes)
        size, body = _block_drawing(f"b{number}_", block, names, backend, room, most)
        nodes += size
        title = [_title(block, names), *([f"and {len(repeats):,} more like it"] if repeats else [])]
        lines += [
            f"subgraph cluster_{number} {{",
            f"  label={_label(*title)};",
            *[f"  {line}" for line in body],
            "}",
        ]
    if left_out := sum(map(len, list(alike.values())[_MOST_BLOCKS:])):
        lines.append(f"more [shape=note, label={_label(f'{left_out:,} more blocks are not drawn')}];")
    return lines


def _out(term: Term) -> Word | None:
    return term.out if isinstance(term, Flip | Lookup | Circuit) else None


def _blocks(program: Program) -> list[list[Term]]:
    """Each observation, output, named number and shared word, after the terms that serve it alone."""
    outputs = {word for scope in program.outputs for word in scope}
    constants = {_out(term): term for term in program.terms if is_constant(term)}
    blocks: list[list[Term]] = []
    readers: dict[Word | None, set[int]] = {}
    for term in reversed(program.terms):
        if (out := _out(term)) in constants:
            continue
        homes = readers.get(out, set())
        stands_alone = out is None or out in outputs or (out.name and out.size > 2) or len(homes) != 1
        if stands_alone or len(blocks[home := min(homes)]) >= _MOST_BLOCK_TERMS:
            home = len(blocks)
            blocks.append([])
        blocks[home].append(term)
        for word in inputs_of(term):
            readers.setdefault(word, set()).add(home)
    for block in blocks:
        block += [constants[word] for word in _boundary(block) if word in constants]
    return [block[::-1] for block in reversed(blocks)]


def _boundary(block: list[Term]) -> tuple[Word, ...]:
    defined = set(map(_out, block))
    return tuple({word: None for term in block for word in inputs_of(term) if word not in defined})


def _shape(block: list[Term]) -> object:
    """Leaves out sizes and indices, which change from one turn of a loop to the next."""
    kinds = [term.operation if isinstance(term, Circuit) else type(term) for term in block]
    names = [out.name.partition("[")[0] for out in map(_out, block) if out]
    return (*kinds, *names, *map(_line, block), len(_boundary(block)))


def _line(term: Term) -> int | None:
    span = term.out.span if isinstance(term, Flip | Lookup | Circuit) else term.span
    return span.line if span else None


def _title(block: list[Term], names: dict[Word, str]) -> str:
    out, line = _out(block[-1]), _line(block[-1])
    given = ", ".join(names[word] for word in _boundary(block))
    return (
        (names[out] if out else "observation")
        + f", line {line}" * bool(line)
        + f", given {given}" * bool(given)
    )


def _block_drawing(
    prefix: str, block: list[Term], names: dict[Word, str], backend: str | None, room: int, most: int
) -> tuple[int, list[str]]:
    """The number of nodes drawn, and their lines. A BDD of over `most` nodes is a box."""
    boundary, out = _boundary(block), _out(block[-1])
    # A table on many values is one flip with an array of weights, as the factored engine has it.
    indexing = {word for term in block if isinstance(term, Flip | Lookup | Weigh) for word in term.parents}
    axes = tuple(word for word in boundary if word in indexing and word.size > 2)
    if entries(axes) <= _LARGEST_BOUNDARY:
        try:
            bits = expand_block(block, BitAxes(axes), room, [word for word in boundary if word not in axes])
            compiled = Compiled(
                bits, (out,) if out else (), backend, Budget(_WORK_PER_NODE * _MOST_BLOCK_NODES)
            )
            results = _result_bits(bits, out, names)
            diagram = compiled.formulas([bit for _, bit in results])
            if not (results or diagram.size) and axes:
                return 0, [f'{prefix}n [shape=box3d, label="weight from a table"];']
            if diagram.size <= most:
                roots = list(zip([*(name for name, _ in results), "γ"], diagram.roots, strict=True))
                shown = roots[:-1] if results and diagram.roots[-1] == TRUE else roots
                return diagram.size, _drawing(prefix, diagram, shown, _variable_labels(compiled, names))
        except (OverBudget, HybitError) as error:
            _raise_unless_too_large(error)
    width = f"{out.width} bits: " if out else ""
    return 0, [f"{prefix}n [shape=box3d, label={_label(f'{width}too large to draw')}];"]


def _result_bits(bits: BitProgram, out: Word | None, names: dict[Word, str]) -> list[tuple[str, Bit]]:
    if out is None:
        return []
    return [
        (f"{names[out]} bit {position}", bits.words[out][position]) for position in reversed(range(out.width))
    ]


def _variable_labels(compiled: Compiled, words: dict[Word, str]) -> dict[int, str]:
    """By level. A bit from another block has no weight here, and a table has one for each value given."""
    bits = compiled.program
    names = bit_names(bits, words)
    outside = {bit for part in bits.expansions if part.term is None for bit in part.lets}
    labels = {}
    for level, bit in enumerate(compiled.order):
        if bit in outside:
            labels[level] = _label(names[bit])
        elif coin := bits.coins.get(bit):
            chance = "from a table" if np.ndim(coin.log_true) else format_probability(coin, digits=6)
            origin = [f"line {coin.span.line}"] if coin.span else []
            labels[level] = _label(f"{names[bit]}: flip {chance}", *origin)
    return labels


def _drawing(
    prefix: str, diagram: Diagram, roots: list[tuple[str, int]], labels: dict[int, str]
) -> list[str]:
    n = f"{prefix}n"
    lines = [f'{n}0 [shape=box, label="false"];', f'{n}1 [shape=box, label="true"];']
    for number, (name, root) in enumerate(roots):
        marker = f"{prefix}root{number}"
        lines += [f"{marker} [shape=plaintext, label={_label(name)}];", f"{marker} -> {n}{root};"]
    by_level: dict[int, list[int]] = {}
    for node in diagram.inner_nodes():
        by_level.setdefault(diagram.level[node], []).append(node)
    for level, nodes in sorted(by_level.items()):
        for node in nodes:
            lines += [
                f"{n}{node} [label={labels[level]}];",
                f"{n}{node} -> {n}{diagram.high[node]};",
                f"{n}{node} -> {n}{diagram.low[node]} [style=dashed];",
            ]
        lines.append(f"{{ rank=same; {' '.join(f'{n}{node};' for node in nodes)} }}")
    return lines


def _label(*lines: str) -> str:
    """Graphviz reads backslash escapes and HTML entities even inside quotes."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(printable(line).translate(escapes) for line in lines) + '"'

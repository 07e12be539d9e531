"""Bayesian networks: generated, read from `.hyb`, and written as `.hyb` and as BIF."""

import json
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.problem import Array

NODE = re.compile(r"(\w+) ~ categorical\((\[[-+.,\de\[\] ]+\])((?:\[[^\W\d]\w*\])*)\)")
OBSERVATION = re.compile(r"observe\((\w+)(?: ==|,) (\d+)\)")
PARENT_COUNT_SHARES = (0.22, 0.25, 0.48, 0.05)  # of nodes with 0 to 3 parents
PARENT_REACH = 14  # parents are among this many nodes just before, which bounds the treewidth


class Node(NamedTuple):
    name: str
    parents: tuple[str, ...]
    table: Array  # an axis for each parent, then one for the node


class Network(NamedTuple):
    nodes: list[Node]
    evidence: dict[str, int]


def generate(size: int, state_counts: Sequence[int], seed: int) -> Network:
    rng = np.random.default_rng(seed)
    nodes: list[Node] = []
    for index in range(size):
        near = nodes[-PARENT_REACH:]
        count = min(len(near), int(rng.choice(len(PARENT_COUNT_SHARES), p=PARENT_COUNT_SHARES)))
        parents = [near[i] for i in rng.choice(len(near), count, replace=False)]
        shape = [parent.table.shape[-1] for parent in parents]
        table = rng.dirichlet(np.full(rng.choice(state_counts), 0.5), shape).round(4)
        nodes.append(Node(f"n{index}", tuple(parent.name for parent in parents), table))
    inner = {parent for node in nodes for parent in node.parents}
    leaves = [node.name for node in nodes if node.parents and node.name not in inner]
    return Network(nodes, dict.fromkeys((leaves[0], leaves[len(leaves) // 2], leaves[-1]), 0))


def from_hyb(source: str) -> Network:
    """Read lines of the forms `x ~ categorical(TABLE[a][b])` and `observe(x == 1)`, up to the `return`."""
    network = Network([], {})
    for number, text in enumerate(source.splitlines(), 1):
        line = text.partition("#")[0].strip()
        if node := NODE.fullmatch(line):
            parents = tuple(re.findall(r"\w+", node[3]))
            network.nodes.append(Node(node[1], parents, np.array(json.loads(node[2]), dtype=float)))
        elif observation := OBSERVATION.fullmatch(line):
            network.evidence[observation[1]] = int(observation[2])
        elif line.startswith("return "):
            break
        elif line:
            raise ValueError(f"line {number} is neither a categorical node nor an observation of one")
    return network


def to_hyb(network: Network) -> str:
    lines = []
    for name, parents, table in network.nodes:
        literal = json.dumps(table.tolist(), separators=(",", ":"))
        lines.append(f"{name} ~ categorical({literal}{''.join(f'[{parent}]' for parent in parents)})")
    lines += [f"observe({name} == {state})" for name, state in network.evidence.items()]
    lines.append("return " + ",\n  ".join(node.name for node in network.nodes))
    return "\n".join(lines) + "\n"


def to_bif(network: Network) -> str:
    def states(indices: Sequence[int]) -> str:
        return ", ".join(f"s{index}" for index in indices)

    lines = ["network benchmark {\n}"]
    for name, _, table in network.nodes:
        count = table.shape[-1]
        lines.append(f"variable {name} {{\n  type discrete [{count}] {{ {states(range(count))} }};\n}}")
    for name, parents, table in network.nodes:
        lines.append(f"probability ({name}{' | ' if parents else ''}{', '.join(parents)}) {{")
        normalised = table / table.sum(axis=-1, keepdims=True)  # as `categorical` does
        for row in np.ndindex(table.shape[:-1]):
            head = f"({states(row)})" if parents else "table"
            lines.append(f"  {head} {', '.join(f'{p:.9g}' for p in normalised[row])};")
        lines.append("}")
    return "\n".join(lines) + "\n"

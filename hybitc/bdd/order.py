"""The order of the BDD variables.

Flips come below whatever selects among them, and near whatever uses them. Words that meet in circuits are
interleaved, highest bit first, which is what makes the paper's sound rules linear in the number of bits.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence

from hybitc.bdd.significance import Place, interleaved_words
from hybitc.core.bits import Bits, Expansion
from hybitc.core.terms import Circuit, Word

_SHALLOW = 12  # terms
_CHAIN_STATE_BITS = 2  # that pass along a thin chain; reversed, its BDD tracks a map of these states
_CHAIN_LINK_FLIPS = 8  # in one link of such a chain
_LONG_CHAIN_FLIPS = 64  # a shorter chain is cheap in either direction

Unit = list[Expansion]  # one part, or all those of an interleaved group


def variable_order(expansions: Sequence[Expansion], indicators: Mapping[Word, Bits]) -> Bits:
    """All flips, and the variables that stand for the bits of some words, from the top down.

    The indicators of one word always come highest bit first.
    """
    places = interleaved_words(expansions)
    units = _with_long_chains_reversed(_inputs_first(expansions, places))
    return [variable for unit in units for variable in _variables(unit, places, indicators)]


def _variables(unit: Unit, places: Mapping[Word, Place], indicators: Mapping[Word, Bits]) -> Bits:
    rows: list[tuple[int, Bits]] = []
    for part in unit:
        if part.out is None:
            return part.observed
        base = places[part.out].height if part.out in places else 0
        rows.append((base + part.out.width, part.observed))
        rows += enumerate(part.layers, base)
        rows += enumerate(([bit] for bit in indicators.get(part.out, ())), base)
    rows.sort(key=lambda row: -row[0])
    return [variable for _, variables in rows for variable in variables]


def _inputs_first(expansions: Sequence[Expansion], places: Mapping[Word, Place]) -> list[Unit]:
    """A depth-first order from the observations, so that few words are live at any point."""
    units: dict[Word | int, Unit] = {}
    home: dict[Word, Word | int] = {}
    depth: dict[Word, int] = {}
    observing: list[Word | int] = []
    for number, part in enumerate(expansions):
        key = places[part.out].group if part.out and part.out in places else number
        units.setdefault(key, []).append(part)
        if part.out:
            home[part.out] = key
            depth[part.out] = 1 + max((depth[word] for word in part.inputs), default=0)
        if part.out is None or part.observed:
            observing.append(key)
    used = {word for part in expansions for word in part.inputs}
    results = [key for word, key in home.items() if word not in used]

    ordered: list[Unit] = []
    seen: set[Word | int] = set()
    stack = [(key, False) for key in reversed([*observing, *results])]
    while stack:
        key, inputs_done = stack.pop()
        if inputs_done:
            ordered.append(units[key])
        elif key not in seen:
            seen.add(key)
            stack.append((key, True))
            inputs = [home[word] for part in units[key] for word in _visiting_order(part, depth)]
            stack += ((source, False) for source in reversed(inputs))
    return ordered


def _visiting_order(part: Expansion, depth: Mapping[Word, int]) -> Sequence[Word]:
    """The deepest input first, so that nothing waits while a chain runs; but a selector before numbers."""
    term = part.term
    selects = isinstance(term, Circuit) and term.operation == "if" and term.out.size > 2
    if selects and all(depth[word] <= _SHALLOW for word in part.inputs[1:]):
        return part.inputs
    if len(part.inputs) > 3 and isinstance(term, Circuit):  # a sum, `any` or `all` keeps its list's order
        return part.inputs
    return sorted(part.inputs, key=lambda word: -depth[word])


def _flip_count(units: Sequence[Unit]) -> int:
    return sum(len(part.observed) + sum(map(len, part.layers)) for unit in units for part in unit)


def _links(units: Sequence[Unit]) -> list[list[Unit]]:
    """Cut the order wherever only a bit or two pass from one side to the other."""
    last_use = {word: number for number, unit in enumerate(units) for part in unit for word in part.inputs}
    change = [0] * len(units)
    links: list[list[Unit]] = [[]]
    live = 0
    for number, unit in enumerate(units):
        for part in unit:
            if part.out and last_use.get(part.out, 0) > number:
                live += part.out.width
                change[last_use[part.out]] -= part.out.width
        live += change[number]
        links[-1].append(unit)
        if live <= _CHAIN_STATE_BITS:
            links.append([])
    return links


def _with_long_chains_reversed(units: Sequence[Unit]) -> deque[Unit]:
    """Put each link of a long, thin chain above the last: added below, it would rebuild all of them."""
    ordered: deque[Unit] = deque()
    chain: list[list[Unit]] = []

    def end_chain() -> None:
        is_long = sum(map(_flip_count, chain)) >= _LONG_CHAIN_FLIPS
        for link in chain:
            if is_long:
                ordered.extendleft(reversed(link))
            else:
                ordered.extend(link)
        chain.clear()

    for link in _links(units):
        if _flip_count(link) <= _CHAIN_LINK_FLIPS:
            chain.append(link)
        else:
            end_chain()
            ordered.extend(link)
    end_chain()
    return ordered

"""Which words have their bits interleaved in the variable order, and how they line up."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from hybitc.core.bits import Expansion
from hybitc.core.terms import Circuit, Flip, Word

_FEW_ROWS = 4  # flips of one table that may harmlessly lie above its parents
_NARROW = 8  # bits whose values are cheap to enumerate
_WIDE = 16  # bits whose values cannot be enumerated
_FEWEST_INTERLEAVED = 4  # bits
_PRIVATE_LOGIC_DEPTH = 3  # terms; deeper logic is a computation of its own, and not one bit's wiring

Links = list[tuple[Word, int]]  # words that meet, each with the significance of its lowest bit


class Place(NamedTuple):
    group: Word  # stands for all the words that are interleaved with each other
    height: int  # the significance of the word's lowest bit, within the group


class _Groups:
    """Union-find with offsets. Where two alignments disagree, the first one stands."""

    def __init__(self) -> None:
        self.places: dict[Word, Place] = {}
        self._members: dict[Word, list[Word]] = {}

    def join(self, links: Links) -> None:
        for word, _ in links:
            if word not in self.places:
                self.places[word], self._members[word] = Place(word, 0), [word]
        for word, shift in links[1:]:
            kept, moved = self.places[links[0][0]], self.places[word]
            lift = kept.height - links[0][1] + shift - moved.height
            if kept.group is moved.group:
                continue
            if len(self._members[kept.group]) < len(self._members[moved.group]):
                kept, moved, lift = moved, kept, -lift
            for member in self._members.pop(moved.group):
                self.places[member] = Place(kept.group, self.places[member].height + lift)
                self._members[kept.group].append(member)


def interleaved_words(expansions: Sequence[Expansion]) -> dict[Word, Place]:
    """The place of each word that is built from independent bits and is better interleaved than not."""
    definitions = {part.out: part for part in expansions if part.out}
    enumerated = _enumerated_words(expansions)
    groups = _Groups()
    meetings: list[Word] = []
    for part in expansions:
        if isinstance(part.term, Circuit):
            links = _links(part.term, groups.places, definitions)
            links = [link for link in links if link[0] not in enumerated]
            if any(word is not part.out for word, _ in links):
                groups.join(links)
                numbers = [word for word, _ in links if word.size > 2 and word is not part.out]
                if part.term.constants and len(numbers) > (part.term.operation == "linear"):
                    meetings.append(numbers[0])
        elif part.out and part.out.size > 2 and part.out not in enumerated and _has_independent_bits(part):
            groups.join([(part.out, 0)])
    _place_private_logic(expansions, groups.places)
    return _worth_interleaving(expansions, groups.places, meetings)


def _has_independent_bits(part: Expansion) -> bool:
    """Or nearly so: a bit of a uniform also depends on whether those above it are the upper bound's."""
    return max(map(len, part.layers)) <= (1 if part.inputs else 2)


def _enumerated_words(expansions: Sequence[Expansion]) -> set[Word]:
    """Words that choose among many flips, and what they are wired from. They stay whole, above those."""
    found: set[Word] = set()
    for part in reversed(expansions):
        if any(len(layer) > _FEW_ROWS for layer in part.layers):
            found.update(word for word in part.inputs if word.size > 2)
        elif part.out and part.out in found and part.out.size > 2:
            found.update(word for word in part.inputs if word.width <= max(part.out.width + 1, _NARROW))
    return found


def _links(circuit: Circuit, placed: dict[Word, Place], definitions: dict[Word, Expansion]) -> Links:
    out, operation, args, constants = circuit
    flips = {word: term for word in args if isinstance(term := definitions[word].term, Flip)}
    digits = {word: flip.place for word, flip in flips.items() if flip.place is not None and word.size == 2}
    numbers = {word for word in args if word.size > 2 and word in placed}
    if out.size == 2 and len(args) <= 3 and all(word.size <= 2 for word in args):  # logic on single digits
        links = [(word, digits[word]) for word in args[operation == "if" :] if word in digits]
        return [*links, (out, links[0][1])] if links and operation == "if" else links
    result = [(out, 0)] if out.size > 2 else []
    if constants:
        terms = [(word, abs(int(k))) for word, k in zip(args, constants[1:], strict=True) if k]
        booleans = {word: k for word, k in terms if word.size == 2}
        is_wiring = len({k for k in booleans.values() if k.bit_count() == 1}) == len(booleans)
        if is_wiring and (len(booleans) > 1 or all(word in flips for word in booleans)):
            numbers.update(booleans)
        return [(word, k.bit_length() - 1) for word, k in terms if word in numbers or word in digits] + result
    if operation == "if":
        return [(word, 0) for word in args[1:] if word in numbers] + result
    if operation in ("and", "or"):
        return []
    operand = max(args, key=lambda word: word.size) if operation == "multiply" else args[0]
    shift = 1 - args[1].width if operation == "divide" else 0
    return [(operand, shift), *result] if operand in numbers else []


def _place_private_logic(expansions: Sequence[Expansion], places: dict[Word, Place]) -> None:
    """Booleans that serve only to make one bit of a word go where that bit goes."""
    uses = Counter(word for part in expansions for word in part.inputs)
    depths: dict[Word, int] = {}
    for part in reversed(expansions):
        if part.out and part.out.size == 2 and part.out in places:
            depth = depths.get(part.out, 0) + 1
            for word in part.inputs:
                if (
                    word.size == 2
                    and uses[word] == 1
                    and word not in places
                    and depth <= _PRIVATE_LOGIC_DEPTH
                ):
                    places[word], depths[word] = places[part.out], depth


def _worth_interleaving(
    expansions: Sequence[Expansion], places: dict[Word, Place], meetings: Sequence[Word]
) -> dict[Word, Place]:
    """Interleaved, a BDD remembers a carry for each sum and comparison; otherwise, all bits of a word."""
    heights: defaultdict[Word, set[int]] = defaultdict(set)
    for part in expansions:
        if part.out and part.out in places:
            group, height = places[part.out]
            heights[group].update(height + position for position, layer in enumerate(part.layers) if layer)
    carries = Counter(places[word].group for word in meetings)
    chosen = {
        group
        for group, used in heights.items()
        if len(used) > _WIDE or (len(used) >= _FEWEST_INTERLEAVED and carries[group] <= 2 * len(used))
    }
    return {word: place for word, place in places.items() if place.group in chosen}

"""The sound rules, under which every cell gets exactly its integral from O(bits) flips.

The paper gives each component of a mixture its own exponential. Only one is ever selected, so here they
share it, and a selector says which observations hold and how it is laid on the cells.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from hybitc.core.terms import Observe, Word
from hybitc.families.numerics import log_sum, quiet
from hybitc.lower.bitblast.constants import log_integral
from hybitc.lower.bitblast.mixed_gamma import Component, MixedGamma
from hybitc.lower.bitblast.words import Emitter


@quiet
def blast_soundly(emit: Emitter, density: MixedGamma, bits: int) -> Word:
    """Expo0, weighted by a polynomial (Expo1, Expo1zero and α > 1), and mixed (Trans-mix)."""
    program, (beta, components) = emit.program, density
    alpha = max(len(component.log_coefficients) for component in components) - 1
    coefficients = np.full((len(components), alpha + 1), -np.inf)
    for row, component in zip(coefficients, components, strict=True):
        row[: len(component.log_coefficients)] = component.log_coefficients

    # The selectors are weighted by the coefficients, and the observations turn that into the masses.
    side = (emit.choice("side", log_sum(coefficients)),) if len(components) > 1 else ()
    power = emit.choice("power", coefficients if side else coefficients[0], side) if alpha else None
    distance = emit.join(emit.expo0("bit", beta, bits))
    if power is not None:
        _unif_obs(emit, distance, power)
    if alpha or side:
        exponential = log_integral(0, beta, Fraction(0), Fraction(1))
        exponential -= log_integral(0, beta, Fraction(0), Fraction(1, 1 << bits))
        kept = log_sum(np.array([component.log_mass for component in components]))
        program.log_scale -= float(kept - exponential - log_sum(coefficients.ravel()))

    if side:
        return _trans_mix(emit, distance, side[0], components)
    return distance if components[0].step > 0 else _mirror(emit, distance)


def _unif_obs(emit: Emitter, distance: Word, power: Word) -> None:
    """unifObs, `power` times over: each uniform that must lie below r multiplies the weight of r by r."""
    program = emit.program
    streak: list[Word] = []  # whether the first uniform lies below, the first two, and so on
    for order in range(1, power.size):
        below = emit.less(emit.uniform(f"uniform{order}.bit", distance.width), distance)
        streak.append(program.circuit(2, "and", (streak[-1], below)) if streak else below)
    enough = program.circuit(2, "less", (power, *streak), (-1, 1, *(-1 for _ in streak)))
    program.terms.append(Observe(enough, emit.span))


def _trans_mix(emit: Emitter, distance: Word, side: Word, components: list[Component]) -> Word:
    """Trans-mix: keep `distance` within the selected component, and count it off from its first cell."""
    program = emit.program
    chosen = [emit.equals(side, index) for index in range(len(components))]
    limits = (-component.cells for component in components)
    program.terms.append(Observe(program.circuit(2, "less", (distance, *chosen), (0, 1, *limits)), emit.span))

    oriented, offsets = distance, []
    for component, selected in zip(components, chosen, strict=True):
        if component.step < 0:
            oriented = emit.select(selected, _mirror(emit, distance), oriented)
        offsets.append(component.first - (distance.size - 1 if component.step < 0 else 0))
    return program.circuit(distance.size, "linear", (oriented, *chosen), (0, 1, *offsets))


def _mirror(emit: Emitter, word: Word) -> Word:
    return emit.program.circuit(word.size, "linear", (word,), (word.size - 1, -1))

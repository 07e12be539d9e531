"""Purely discrete models, and loops of random length."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from benchmarks.fresh.case import Case, Rng, model
from benchmarks.fresh.integrate import (
    Answers,
    Array,
    Queries,
    enumerated,
    event,
    exact,
)


@model
def car_will_not_start(rng: Rng) -> Case:
    def outcomes() -> Iterator[tuple[float, Queries]]:
        for old, flat, empty, starter in itertools.product([0, 1], repeat=4):
            chances = (0.3, 0.15 if old else 0.02, 0.04, 0.01)
            prior = np.prod(stats.bernoulli.pmf([old, flat, empty, starter], chances))
            silent = 1 - 0.995 * 0.1**flat * 0.02**empty * 0.2**starter
            yield (
                prior * silent * (0.2 if flat else 0.98) * (0.9 if empty or flat else 0.05),
                {"old": old, "flat": flat, "empty": empty, "starter": starter},
            )

    return Case(
        """
        old ~ flip(0.3)
        flat ~ flip(if old then 0.15 else 0.02)
        empty ~ flip(0.04)
        starter ~ flip(0.01)
        observe(flip(0.005) or flat and flip(0.9) or empty and flip(0.98) or starter and flip(0.8))
        lights ~ flip(if flat then 0.2 else 0.98)
        gauge_low ~ flip(if empty or flat then 0.9 else 0.05)
        observe(lights and gauge_low)
        return old, flat, empty, starter
        """,
        lambda: enumerated(outcomes()),
    )


@model
def carrier_pedigree(rng: Rng) -> Case:
    def outcomes() -> Iterator[tuple[float, Queries]]:
        founder = stats.binom.pmf(range(3), 2, 0.02)

        def child(a: int, b: int) -> Array:
            return np.convolve([1 - a / 2, a / 2], [1 - b / 2, b / 2])

        for gran, grandad, father, mother, baby in itertools.product(
            range(2), range(2), range(2), range(2), range(3)
        ):
            weight = founder[[gran, grandad, father]].prod() * child(gran, grandad)[[2, mother]].prod()
            weight *= (
                (1 - child(mother, father)[2]) ** 2 * (0.15 if father else 0.99) * child(mother, father)[baby]
            )
            yield weight, {"mother": mother, "father": father, "affected": baby == 2}

    return Case(
        """
        fun child(a, b) { return flip(a / 2) + flip(b / 2) }
        gran ~ binomial(2, 0.02)
        grandad ~ binomial(2, 0.02)
        father ~ binomial(2, 0.02)
        mother = child(gran, grandad)
        observe(child(gran, grandad) == 2)
        observe(gran < 2 and grandad < 2 and mother < 2 and father < 2)
        for sibling in range(2) { observe(child(mother, father) < 2) }
        observe(not flip(if father == 1 then 0.85 else 0.01))
        return mother, father, affected = child(mother, father) == 2
        """,
        lambda: enumerated(outcomes()),
    )


@model
def board_game_battle(rng: Rng) -> Case:
    def outcomes() -> Iterator[tuple[float, Queries]]:
        for dice in itertools.product(range(1, 7), repeat=5):
            attack, defence = sorted(dice[:3]), sorted(dice[3:])
            wins = (attack[2] > defence[1]) + (attack[1] > defence[0])
            yield float(attack[2] >= 5), {"wins": wins, "sweep": wins == 2}

    return Case(
        """
        attack = sort(uniform_int(1, 6, size = 3))
        defence = sort(uniform_int(1, 6, size = 2))
        observe(attack[2] >= 5)
        wins = (attack[2] > defence[1]) + (attack[1] > defence[0])
        return wins, sweep = wins == 2
        """,
        lambda: enumerated(outcomes()),
    )


@model
def electoral_college(rng: Rng) -> Case:
    seats, lean = rng.integers(3, 30, 20), np.round(rng.uniform(0.2, 0.8, 20), 2)

    def outcomes() -> Iterator[tuple[float, Queries]]:
        for swing, prior in zip((-0.1, 0, 0.1), (0.25, 0.5, 0.25), strict=True):
            masses = np.ones(1)
            for n, q in zip(seats, lean + swing, strict=True):
                masses = np.convolve(masses, np.r_[1 - q, np.zeros(n - 1), q])
            for won, mass in enumerate(masses):
                yield prior * mass, {"won": won, "majority": 2 * won > seats.sum()}

    return Case(
        """
        swing ~ choice([-0.1, 0, 0.1], [0.25, 0.5, 0.25])
        won = sum([n * flip(q + swing) for n, q in zip(seats, lean)])
        return won, majority = 2 * won > sum(seats)
        """,
        lambda: enumerated(outcomes()),
        seats=seats,
        lean=lean,
    )


@model
def sticker_album(rng: Rng) -> Case:
    def reference() -> Answers:
        fresh = np.arange(1, 13) / 12
        complete = sum((-1) ** k * special.comb(12, k) * (1 - k / 12) ** 50 for k in range(13))
        return {
            "packs": exact(np.sum(1 / fresh), np.sum((1 - fresh) / fresh**2)),
            "costly": event(1 - complete),
        }

    return Case(
        """
        owned, packs = 0, 0
        while owned < 12 {
          packs += 1
          if flip((12 - owned) / 12) { owned += 1 }
        }
        return packs, costly = packs > 50
        """,
        reference,
    )


@model
def tennis_tie_break(rng: Rng) -> Case:
    def outcomes() -> Iterator[tuple[float, Queries]]:
        reach: defaultdict[tuple[int, int], float] = defaultdict(float, {(0, 0): 1.0})
        for played in range(200):
            point = 0.68 if (played + 1) // 2 % 2 == 0 else 0.37
            for a in range(played + 1):
                b = played - a
                if max(a, b) >= 7 and abs(a - b) >= 2:
                    yield reach[a, b], {"won": a > b, "points": played}
                else:
                    reach[a + 1, b] += point * reach[a, b]
                    reach[a, b + 1] += (1 - point) * reach[a, b]

    return Case(
        """
        a, b = 0, 0
        while max(a, b) < 7 or abs(a - b) < 2 {
          serving = (a + b + 1) // 2 % 2 == 0
          if flip(if serving then 0.68 else 0.37) { a += 1 } else { b += 1 }
        }
        return won = a > b, points = a + b
        """,
        lambda: enumerated(outcomes()),
    )


@model
def household_outbreak(rng: Rng) -> Case:
    def chains(well: int, ill: int, weight: float, waves: int) -> Iterator[tuple[float, Queries]]:
        if ill == 0:
            yield weight * (well < 7), {"size": 8 - well, "waves": waves}
            return
        for new, mass in enumerate(stats.binom.pmf(range(well + 1), well, 1 - 0.85**ill)):
            yield from chains(well - new, new, weight * mass, waves + 1)

    def reference() -> Answers:
        return enumerated(chains(7, 1, 1, 0))

    return Case(
        """
        well, ill, waves = 7, 1, 0
        while ill > 0 {
          ill = binomial(well, 1 - 0.85 ^ ill)
          well -= ill
          waves += 1
        }
        observe(well < 7)
        return size = 8 - well, waves
        """,
        reference,
    )


@model
def retries_with_backoff(rng: Rng) -> Case:
    def outcomes() -> Iterator[tuple[float, Queries]]:
        for congested, prior, success in ((False, 0.8, 0.9), (True, 0.2, 0.35)):
            for tries in range(2, 200):
                waited = sum(min(2**k, 16) for k in range(tries - 1))
                yield (
                    prior * success * (1 - success) ** (tries - 1),
                    {"congested": congested, "tries": tries, "waited": waited},
                )

    return Case(
        """
        congested ~ flip(0.2)
        tries, pause, waited = 1, 1, 0
        while not flip(if congested then 0.35 else 0.9) {
          waited += pause
          pause = min(2 * pause, 16)
          tries += 1
        }
        observe(tries > 1)
        return congested, tries, waited
        """,
        lambda: enumerated(outcomes()),
    )

"""Scores error estimates against known answers. `python tests/soak.py calibration` prints the table."""

import math
from typing import NamedTuple

import numpy as np

from tests.calibration import kinked, multimodal, smooth, wide
from tests.oracle.solving import solve

NARROW = smooth.FAMILIES + kinked.FAMILIES + multimodal.FAMILIES
FAMILIES = {family.__name__: family for family in NARROW + wide.FAMILIES}
KINDS = {"smooth": smooth, "kinked": kinked, "multimodal": multimodal, "wide": wide}
TOLERANCES = (1e-4, 1e-3, 1e-4, 1e-2)
ROUNDING = 1e-12
HONEST_RATIO = 3
HONEST_SHARE = 0.99
FALSE_CLAIM = 10


class Score(NamedTuple):
    family: str
    converged: bool
    ratio: float  # the worst, over the means, of true error to claimed error
    excess: float  # the worst, over means, sds and the evidence, of true error to tolerance

    @property
    def honest(self):
        return self.ratio <= HONEST_RATIO

    @property
    def falsely_converged(self):
        return self.converged and self.excess > FALSE_CLAIM


def kind_of(index):
    family = list(FAMILIES.values())[index % len(FAMILIES)]
    return next(kind for kind, module in KINDS.items() if family in module.FAMILIES)


def pose(seed, index):
    """The family's name, the problem and the tolerance. Consecutive indices go round the families."""
    lap, place = divmod(index, len(FAMILIES))
    name = list(FAMILIES)[place]
    tol = max(TOLERANCES[lap % len(TOLERANCES)], 0 if place < len(NARROW) else wide.FINEST_TOLERANCE)
    return name, FAMILIES[name](np.random.default_rng([seed, index])), tol


def judge(family, problem, tol, answer):
    ratios, excesses = [], []
    summaries = {summary.name: summary for summary in answer.queries}
    for name, truth in problem.truths.items():
        summary = summaries[name]
        if summary.mean is None or summary.variance is None or summary.error is None:
            return Score(family, answer.converged, math.inf, math.inf)
        rounding = ROUNDING * max(abs(truth.mean), truth.sd or 0, truth.magnitude)
        miss = max(abs(summary.mean - truth.mean) - rounding, 0)
        ratios.append(miss / summary.error if summary.error else math.inf if miss else 0)
        excesses.append(miss / tol / (truth.sd or min(truth.mean, 1 - truth.mean)))
        if truth.sd:
            excesses.append((abs(math.sqrt(summary.variance) - truth.sd) - rounding) / tol / truth.sd)
    if problem.log_evidence is not None:
        excesses.append(abs(answer.log_evidence - problem.log_evidence) / max(10 * tol, 1e-4))
    worst = (np.nan_to_num(values, nan=math.inf, posinf=math.inf).max() for values in (ratios, excesses))
    return Score(family, answer.converged, *map(float, worst))


def score(family, problem, tol):
    return judge(family, problem, tol, solve(problem.text, tol=tol))


def report(scores):
    """A table with a row for each family, and one for all."""
    groups = {name: [each for each in scores if each.family == name] for name in FAMILIES} | {"all": scores}
    lines = [f"{'family':22} models  converged  within 3x  worst ratio  converged but off by 10x"]
    for name, group in groups.items():
        if group:
            lines.append(
                f"{name:22} {len(group):6} {sum(each.converged for each in group):10}"
                f" {np.mean([each.honest for each in group]):10.1%} {max(each.ratio for each in group):12.3g}"
                f" {sum(each.falsely_converged for each in group):25}"
            )
    return "\n".join(lines)

"""The wide models in PyMC, with their discrete unknowns summed out. Each is called inside a `pm.Model`."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt


def predictor(x: Any, intercept_sd: float, slope_sd: float) -> Any:
    return pm.Normal("a", 0, intercept_sd) + pt.dot(x, pm.Normal("b", 0, slope_sd, shape=x.shape[1]))


def log_sigmoid(x: Any) -> Any:
    return -pt.softplus(-x)


def log_normal(y: Any, mean: Any, sd: Any) -> Any:
    return -0.5 * ((y - mean) / sd) ** 2 - pt.log(sd)


def linear(X: Any, y: Any) -> None:
    pm.Normal("y", predictor(X, 10, 5), pm.HalfNormal("noise", 5), observed=y)


def logistic(X: Any, y: Any) -> None:
    pm.Potential("y", log_sigmoid((2 * y - 1) * predictor(X, 2.5, 2.5)).sum())


def poisson(X: Any, exposure: Any, y: Any) -> None:
    log_rate = predictor(X, 5, 2)
    pm.Potential("y", pt.sum(y * log_rate - exposure * pt.exp(log_rate)))


def robust(X: Any, y: Any) -> None:
    noise, df = pm.HalfNormal("noise", 5), pm.Gamma("df", 2, 0.1)
    pm.StudentT("y", nu=df, mu=predictor(X, 10, 5), sigma=noise, observed=y)


def saturation(dose: Any, y: Any) -> None:
    base, gain, half = pm.Normal("base", 0, 10), pm.Normal("gain", 0, 20), pm.LogNormal("half", 1, 1.5)
    pm.Normal("y", base + gain * dose / (half + dose), pm.HalfNormal("noise", 5), observed=y)


def mixture(y: Any) -> None:
    low, gap = pm.Normal("low", -4, 2), pm.LogNormal("gap", 1.4, 0.5, shape=2)
    spread, share = pm.LogNormal("spread", 0, 0.5, shape=3), pm.Dirichlet("share", np.full(3, 3.0))
    centre = pm.Deterministic("centre", pt.stack([low, low + gap[0], low + gap[0] + gap[1]]))
    terms = pt.log(share)[:, None] + log_normal(y, centre[:, None], spread[:, None])
    pm.Potential("y", pt.logsumexp(terms, axis=0).sum())


def regimes(y: Any) -> None:
    stay, spread = pm.Beta("stay", 4, 1.5, shape=2), pm.LogNormal("spread", 0, 0.5, shape=2)
    low, gap = pm.Normal("low", 0, 2), pm.LogNormal("gap", 1, 0.5)
    in_low, in_high = log_normal(y, low, spread[0]), log_normal(y, low + gap, spread[1])
    scale = pt.maximum(in_low, in_high)

    def forward(if_low: Any, if_high: Any, high: Any, stay_low: Any, stay_high: Any) -> Any:
        high = high * stay_high + (1 - high) * (1 - stay_low)
        evidence = (1 - high) * if_low + high * if_high
        return high * if_high / evidence, evidence

    _, evidence = pytensor.scan(
        forward,
        sequences=[pt.exp(in_low - scale), pt.exp(in_high - scale)],
        outputs_info=[pt.constant(0.5, dtype="float64"), None],
        non_sequences=[stay[0], stay[1]],
        return_updates=False,
    )
    pm.Potential("y", pt.sum(pt.log(evidence) + scale))


def intercepts(groups: int, group: Any, x: Any, y: Any) -> None:
    """Non-centred, as a group's few rows say little."""
    typical, spread = pm.Normal("typical", 0, 2), pm.HalfNormal("spread", 1)
    level = pm.Deterministic("level", typical + spread * pm.Normal("z", shape=groups))
    pm.Potential("y", log_sigmoid((2 * y - 1) * (level[group] + pm.Normal("slope", 0, 2) * x)).sum())


def slopes(groups: int, group: Any, x: Any, y: Any) -> None:
    """Centred, as a group's rows fix its line well."""
    typical, spread = pm.Normal("typical", 0, 10, shape=2), pm.HalfNormal("spread", 3, shape=2)
    level = pm.Normal("level", typical[0], spread[0], shape=groups)
    slope = pm.Normal("slope", typical[1], spread[1], shape=groups)
    pm.Normal("y", level[group] + slope[group] * x, pm.HalfNormal("noise", 3), observed=y)


def occupancy(X: Any, wind: Any, y: Any) -> None:
    odds, detection = predictor(X, 1.5, 1.5), pm.Normal("detection", 0, 1.5, shape=2)
    present = log_sigmoid(odds) + log_sigmoid((2 * y - 1) * (detection[0] + detection[1] * wind)).sum(axis=1)
    seen, unseen = np.flatnonzero(y.any(axis=1)), np.flatnonzero(~y.any(axis=1))
    pm.Potential("y", present[seen].sum() + pt.logaddexp(present[unseen], log_sigmoid(-odds[unseen])).sum())

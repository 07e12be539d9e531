"""The wide models in NumPyro, with their discrete unknowns summed out."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.nn import log_sigmoid, logsumexp
from numpyro import deterministic, factor, sample


def predictor(x: Any, intercept_sd: float, slope_sd: float) -> Any:
    return sample("a", dist.Normal(0, intercept_sd)) + x @ sample(
        "b", dist.Normal(0, slope_sd).expand(x.shape[1:])
    )


def linear(X: Any, y: Any) -> None:
    sample("y", dist.Normal(predictor(X, 10, 5), sample("noise", dist.HalfNormal(5))), obs=y)


def logistic(X: Any, y: Any) -> None:
    sample("y", dist.Bernoulli(logits=predictor(X, 2.5, 2.5)), obs=y)


def poisson(X: Any, exposure: Any, y: Any) -> None:
    log_rate = predictor(X, 5, 2)
    factor("y", jnp.sum(y * log_rate - exposure * jnp.exp(log_rate)))


def robust(X: Any, y: Any) -> None:
    noise, df = sample("noise", dist.HalfNormal(5)), sample("df", dist.Gamma(2, 0.1))
    residual = (y - predictor(X, 10, 5)) / noise
    # With one `df` for all the rows, the gamma functions are taken once.
    factor("y", dist.StudentT(df).log_prob(residual).sum() - len(y) * jnp.log(noise))


def saturation(dose: Any, y: Any) -> None:
    base, gain = sample("base", dist.Normal(0, 10)), sample("gain", dist.Normal(0, 20))
    half, noise = sample("half", dist.LogNormal(1, 1.5)), sample("noise", dist.HalfNormal(5))
    sample("y", dist.Normal(base + gain * dose / (half + dose), noise), obs=y)


def mixture(y: Any) -> None:
    low, gap = sample("low", dist.Normal(-4, 2)), sample("gap", dist.LogNormal(1.4, 0.5).expand([2]))
    spread = sample("spread", dist.LogNormal(0, 0.5).expand([3]))
    share = sample("share", dist.Dirichlet(jnp.full(3, 3.0)))
    centre = deterministic("centre", low + jnp.stack([0, gap[0], gap[0] + gap[1]]))
    terms = jnp.log(share)[:, None] + dist.Normal(centre[:, None], spread[:, None]).log_prob(y)
    factor("y", logsumexp(terms, axis=0).sum())


def regimes(y: Any) -> None:
    stay = sample("stay", dist.Beta(4, 1.5).expand([2]))
    low, gap = sample("low", dist.Normal(0, 2)), sample("gap", dist.LogNormal(1, 0.5))
    spread = sample("spread", dist.LogNormal(0, 0.5).expand([2]))
    in_low, in_high = dist.Normal(low, spread[0]).log_prob(y), dist.Normal(low + gap, spread[1]).log_prob(y)
    scale = jnp.maximum(in_low, in_high)

    def forward(high: Any, likelihoods: Any) -> Any:
        high = high * stay[1] + (1 - high) * (1 - stay[0])
        evidence = (1 - high) * likelihoods[0] + high * likelihoods[1]
        return high * likelihoods[1] / evidence, evidence

    _, evidence = jax.lax.scan(forward, 0.5, (jnp.exp(in_low - scale), jnp.exp(in_high - scale)))
    factor("y", jnp.sum(jnp.log(evidence) + scale))


def intercepts(groups: int, group: Any, x: Any, y: Any) -> None:
    """Non-centred, as a group's few rows say little."""
    typical, spread = sample("typical", dist.Normal(0, 2)), sample("spread", dist.HalfNormal(1))
    level = deterministic("level", typical + spread * sample("z", dist.Normal().expand([groups])))
    sample("y", dist.Bernoulli(logits=level[group] + sample("slope", dist.Normal(0, 2)) * x), obs=y)


def slopes(groups: int, group: Any, x: Any, y: Any) -> None:
    """Centred, as a group's rows fix its line well."""
    typical = sample("typical", dist.Normal(0, 10).expand([2]))
    spread = sample("spread", dist.HalfNormal(3).expand([2]))
    level = sample("level", dist.Normal(typical[0], spread[0]).expand([groups]))
    slope = sample("slope", dist.Normal(typical[1], spread[1]).expand([groups]))
    sample("y", dist.Normal(level[group] + slope[group] * x, sample("noise", dist.HalfNormal(3))), obs=y)


def occupancy(X: Any, wind: Any, y: Any) -> None:
    odds = predictor(X, 1.5, 1.5)
    detection = sample("detection", dist.Normal(0, 1.5).expand([2]))
    present = log_sigmoid(odds) + log_sigmoid((2 * y - 1) * (detection[0] + detection[1] * wind)).sum(axis=1)
    seen = y.any(axis=1)
    factor("y", present[seen].sum() + jnp.logaddexp(present[~seen], log_sigmoid(-odds[~seen])).sum())

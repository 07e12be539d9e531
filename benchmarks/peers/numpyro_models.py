"""The shared models in NumPyro. Discrete unknowns are enumerated, or summed out where they are too many."""

# The peers live in another Python.
# mypy: disable-error-code="import-not-found"

from typing import Any, TypeAlias

import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.special import expit, log_ndtr, logsumexp
from numpyro import deterministic, factor, plate, sample

Data: TypeAlias = dict[str, Any]


def conjugate(data: Data) -> None:
    mu = sample("mu", dist.Normal(0, 5))
    with plate("rows", data["n"]):
        sample("y", dist.Normal(mu, 2), obs=data["y"])


def coin(data: Data) -> None:
    p = sample("p", dist.Beta(2, 3))
    with plate("rows", data["n"]):
        sample("y", dist.Bernoulli(p), obs=data["y"])


def maximum(data: Data) -> None:
    a = sample("a", dist.Normal(0, 1))
    b = sample("b", dist.Normal(0.5, 2))
    larger = deterministic("larger", jnp.maximum(a, b))
    sample("reading", dist.Normal(larger, 1), obs=data["reading"])


def mixture(data: Data) -> None:
    share = sample("share", dist.Beta(2, 2))
    low = sample("low", dist.Uniform(-6, 0))
    high = sample("high", dist.Uniform(0, 6))
    with plate("rows", data["n"]):
        is_high = sample("is_high", dist.Bernoulli(share), infer={"enumerate": "parallel"})
        sample("y", dist.Normal(jnp.where(is_high, high, low), 1), obs=data["y"])


def two_modes(data: Data) -> None:
    major = sample("major", dist.Normal(0, 6))
    minor = sample("minor", dist.Normal(0, 6))
    with plate("rows", data["n"]):
        is_major = sample("is_major", dist.Bernoulli(0.6), infer={"enumerate": "parallel"})
        sample("y", dist.Normal(jnp.where(is_major, major, minor), 1), obs=data["y"])


def genes(data: Data) -> None:
    with plate("genes", data["genes"]):
        frequency = sample("frequency", dist.Beta(1, data["genes"]))
    none_present = jnp.prod(1 - frequency)
    healthy = jnp.log(none_present) + dist.Normal(9, 2).log_prob(data["y"]).sum()
    affected = jnp.log1p(-none_present) + dist.Normal(12, 2).log_prob(data["y"]).sum()
    factor("y", jnp.logaddexp(healthy, affected))
    deterministic("first", frequency[0])
    deterministic("affected", expit(affected - healthy))


def skill(data: Data) -> None:
    with plate("players", 3):
        skills = sample("skill", dist.Normal(data["prior"], 1))
    factor("games", log_ndtr((skills[data["winner"]] - skills[data["loser"]]) / jnp.sqrt(2)).sum())
    for player, name in enumerate(("first", "second", "third")):
        deterministic(name, skills[player])


def change_point(data: Data) -> None:
    early = sample("early", dist.Exponential(0.5))
    late = sample("late", dist.Exponential(0.5))
    # The time of the change is summed out, in time linear in n.
    gain = dist.Poisson(early).log_prob(data["y"]) - dist.Poisson(late).log_prob(data["y"])
    factor("change", logsumexp(jnp.cumsum(gain) - gain))
    with plate("rows", data["n"]):
        sample("y", dist.Poisson(late), obs=data["y"])


def logistic(data: Data) -> None:
    intercept = sample("intercept", dist.Normal(0, 2.5))
    slope = sample("slope", dist.Normal(0, 2.5))
    with plate("rows", data["n"]):
        sample("y", dist.Bernoulli(logits=intercept + slope * data["x"]), obs=data["y"])


def hierarchy(data: Data) -> None:
    mu = sample("mu", dist.Normal(0, 5))
    tau = sample("tau", dist.Uniform(0, 10))
    with plate("groups", data["n"]):
        z = sample("z", dist.Normal(0, 1))
        sample("y", dist.Normal(mu + tau * z, data["se"]), obs=data["y"])

"""The built-in families, by name."""

from __future__ import annotations

from hybitc.families.bounded import Beta, GeneralGamma, Triangular, Uniform
from hybitc.families.counts import BetaBinomial, Hypergeometric, NegativeBinomial
from hybitc.families.discrete import (
    Bernoulli,
    Binomial,
    Categorical,
    Geometric,
    LogitBernoulli,
    LogitBinomial,
    LogPoisson,
    Poisson,
    UniformInt,
)
from hybitc.families.family import Family
from hybitc.families.flat import Flat
from hybitc.families.gumbel import Gumbel
from hybitc.families.positive import ChiSquared, Exponential, Gamma, InverseGamma, Pareto, Weibull
from hybitc.families.symmetric import Cauchy, Half, Laplace, Logistic, Lognormal, Normal, StudentT

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Bernoulli(),
        Categorical(),
        UniformInt(),
        Binomial(),
        Poisson(),
        Geometric(),
        NegativeBinomial(),
        BetaBinomial(),
        Hypergeometric(),
        Uniform(),
        Exponential(),
        Laplace(),
        Triangular(),
        GeneralGamma(),
        Gamma(),
        ChiSquared(),
        Normal(),
        Lognormal(),
        Beta(),
        StudentT(),
        Cauchy(),
        Logistic(),
        Weibull(),
        Half(Normal()),
        Half(Cauchy()),
        InverseGamma(),
        Pareto(),
        Gumbel(),
    )
}

# The same laws in their natural parameters, which no model names. They neither overflow nor round to 0 or 1.
FLIP_LOGIT: Family = LogitBernoulli()
BINOMIAL_LOGIT: Family = LogitBinomial()
POISSON_LOG: Family = LogPoisson()

# Its parameters are the `lo=` and `hi=` of `flat()`. With both, that is a uniform draw and a factor.
FLAT: Family = Flat()

"""Hints for names and arguments that come from Python, NumPy, R, Stan or BUGS."""

from __future__ import annotations

_VALUES = {
    "true": "True TRUE T",
    "false": "False FALSE F",
    "pi": "PI Pi π",
}
_FUNCTIONS = {
    "normal(mean, sd)": "dnorm rnorm norm gaussian gauss randn",
    "normal(0, 1)": "std_normal standard_normal",
    "normal(0, sd, lo = 0)": "half_normal halfnormal truncated_normal truncnorm",
    "cauchy(0, scale, lo = 0)": "half_cauchy halfcauchy",
    "uniform(lo, hi)": "dunif runif unif rand random",
    "uniform_int(lo, hi)": "randint discrete_range discrete_uniform discreteuniform",
    "flip(p)": "dbern rbern bern coin",
    "flip(sigmoid(x))": "bernoulli_logit",
    "binomial(n, p)": "dbin dbinom rbinom binom",
    "binomial(n, sigmoid(x))": "binomial_logit",
    "poisson(rate)": "dpois rpois",
    "poisson(exp(x))": "poisson_log",
    "geometric(p)": "dgeom rgeom geom",
    "categorical(probs)": "dcat discrete",
    "choice(values, probs)": "sample choices",
    "exponential(rate)": "dexp rexp expon",
    "laplace(loc, scale)": "ddexp double_exponential",
    "gamma(shape, rate)": "dgamma rgamma",
    "1 / gamma(shape, scale)": "inv_gamma invgamma inversegamma",
    "beta(a, b)": "dbeta rbeta",
    "chi_squared(df)": "dchisq rchisq chi_square chisquare chi2",
    "lognormal(mu, sigma)": "dlnorm rlnorm lognorm",
    "student_t(df, loc, scale)": "dt rt studentt standard_t",
    "cauchy(loc, scale)": "dcauchy rcauchy",
    "logistic(loc, scale)": "dlogis rlogis",
    "weibull(shape, scale)": "dweib dweibull rweibull",
    "sigmoid(x)": "inv_logit invlogit ilogit expit plogis",
    "log(p / (1 - p))": "logit qlogis",
    "log(x)": "ln",
    "log(x) / log(base)": "log2 log10",
    "sin(x) / cos(x)": "tan",
    "2 * sigmoid(2 * x) - 1": "tanh",
    "log(1 + x)": "log1p",
    "exp(x) - 1": "expm1",
    "log(exp(a) + exp(b))": "logsumexp log_sum_exp logaddexp",
    "x ^ y": "pow power",
    "x ^ 2": "square",
    "abs(x)": "fabs",
    "ceil(x)": "ceiling",
    "floor(x)": "int trunc",
    "min(a, b)": "fmin pmin minimum",
    "max(a, b)": "fmax pmax maximum",
    "len(xs)": "length size num_elements nrow",
    "sum(xs) / len(xs)": "mean average",
    "range(start, stop)": "seq seq_len arange",
    "[a, b]": "c array list",
    "[x for i in range(n)]": "rep rep_array rep_vector zeros ones",
    "if c then a else b": "ifelse where",
    "observe(c)": "condition assert assume",
    "factor(w)": "score potential",
    "return x": "print",
}
_ARGUMENTS = {
    "lo": "low lower min a start",
    "hi": "high upper max b stop",
    "mean": "mu loc",
    "sd": "sigma scale std",
    "loc": "mu mean location",
    "scale": "sigma sd",
    "rate": "lambda lam λ",
    "p": "prob theta",
    "probs": "p prob weights",
    "df": "nu",
    "shape": "alpha",
    "a": "alpha shape1",
    "b": "beta shape2",
    "n": "size trials",
}


def _translation(name: str, table: dict[str, str]) -> list[str]:
    return [ours for ours, theirs in table.items() if name in theirs.split()]


def value_hint(name: str) -> str | None:
    if name == "target":
        return "to add to the log density, write `factor(w)`"
    return next((f"write `{ours}`" for ours in _translation(name, _VALUES)), None)


def function_hint(name: str) -> str | None:
    stem, _, suffix = name.rpartition("_")
    if suffix == "rng":
        return f"each call of a distribution is a draw: write `{stem}(...)`"
    if suffix in ("lpdf", "lpmf"):
        return f"to weigh by a density, write `observe({stem}(...), value)`"
    return next((f"write `{ours}`" for ours in _translation(name.lower(), _FUNCTIONS)), None)


def argument_hint(function: str, name: str | None, known: tuple[str, ...], draws: bool) -> str | None:
    """The hint for an argument that a built-in lacks. `name` is None for one too many by position."""
    if name is None:
        return {
            "round": "to keep two decimals, write `round(x * 100) / 100`",
            "log": "for another base, write `log(x) / log(base)`",
            "sum": "put the values in a list: `sum([a, b])`",
            "categorical": "put the weights in a list: `categorical([0.2, 0.8])`",
        }.get(function)
    for ours in _translation(name, _ARGUMENTS):
        if ours in known:
            return f"write `{ours}`"
    if name == "scale" and "rate" in known:
        return f"`{function}` takes `rate`, which is 1 / scale"
    if draws and name in ("lo", "hi", "bits", "pieces", "piece"):
        return f"only a continuous draw{' or a count' * (name in ('lo', 'hi'))} takes `{name}`"
    return None

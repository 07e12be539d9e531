"""Hints for names and arguments that come from Python, NumPy, R, Stan, PyMC or JAGS."""

from __future__ import annotations

_VALUES = {
    "write `true`": "True TRUE",
    "write `false`": "False FALSE",
    "for the Boolean, write `true`; if it is an input, write `data T`": "T",
    "for the Boolean, write `false`; if it is an input, write `data F`": "F",
    "write `pi`": "PI Pi π",
    "to add to the log density, write `factor(w)`; if it is an input, write `data target`": "target",
    "there is no infinity: to leave an end open, leave out `lo` or `hi`": "inf Inf infinity",
    "only data can be missing: test it with `is_missing(x)`": "NA None NULL null nan NaN",
}

# Keys are what to write, and after a semicolon any change of parameters. Names are compared in lower case and
# without underscores, so `half_t` stands for `HalfT` too.
_PRECISION = "where JAGS gives the precision `tau`, pass `1 / sqrt(tau)`"
_FUNCTIONS = {
    "normal(mean, sd)": "rnorm norm gaussian gauss",
    f"normal(mean, sd); {_PRECISION}": "dnorm",
    "normal(0, 1)": "std_normal standard_normal randn",
    "normal(mean, sd, lo = a, hi = b)": "truncated_normal truncnorm rtruncnorm",
    "half_normal(sd)": "halfnorm",
    "student_t(df, 0, scale, lo = 0)": "half_student_t half_t",
    "flat()": "dflat improper_uniform",
    "flat(lo = 0)": "half_flat",
    "uniform(lo, hi)": "dunif runif unif rand random",
    "uniform_int(lo, hi); both ends are included": "randint discrete_range discrete_uniform",
    "flip(p)": "dbern rbern bern coin",
    "flip(sigmoid(x))": "bernoulli_logit",
    "flip(sigmoid(a + X @ b))": "bernoulli_logit_glm",
    "normal(a + X @ b, sd)": "normal_id_glm",
    "binomial(n, p)": "dbinom rbinom binom",
    "binomial(n, p); JAGS puts `p` first": "dbin",
    "binomial(n, sigmoid(x))": "binomial_logit",
    "beta_binomial(n, a, b)": "betabinom",
    "beta_binomial(n, a, b); JAGS puts `n` last": "dbetabin",
    "poisson(rate)": "dpois rpois",
    "poisson(exp(x))": "poisson_log",
    "negative_binomial(mean, dispersion)": "neg_binomial_2",
    "negative_binomial(exp(x), dispersion)": "neg_binomial_2_log",
    "negative_binomial(alpha / beta, alpha); it takes a mean and a dispersion": "neg_binomial",
    "negative_binomial(r * (1 - p) / p, r); the first is the mean": "dnegbin nbinom dnbinom rnbinom",
    "geometric(p); it counts the failures before the first success": "dgeom rgeom geom",
    "hypergeometric(total, marked, drawn); `total` counts both kinds": "dhyper rhyper hypergeom",
    "categorical(probs); it counts from 0": "dcat discrete",
    "categorical(softmax(xs)); it counts from 0": "categorical_logit",
    "multinomial(n, probs); JAGS puts `n` last": "dmulti",
    "multinomial(n, probs)": "dmultinom rmultinom",
    "dirichlet(alphas)": "ddirch ddirich rdirichlet",
    "multivariate_normal(means, covariance)": "multi_normal mv_normal mvrnorm rmvnorm dmvnorm",
    "multivariate_normal(means, L @ transpose(L))": "multi_normal_cholesky",
    "multivariate_normal(means, covariance); that is the precision's inverse": "dmnorm multi_normal_prec",
    "choice(values, probs)": "sample choices",
    "exponential(rate)": "dexp rexp",
    "exponential(rate); that is 1 / scale": "expon",
    "laplace(loc, scale)": "double_exponential",
    "laplace(loc, scale); where JAGS gives the rate `tau`, pass `1 / tau`": "ddexp",
    "gamma(shape, rate)": "dgamma rgamma",
    "inverse_gamma(shape, scale)": "inv_gamma",
    "inverse_gamma(df / 2, 0.5)": "inv_chi_square",
    "inverse_gamma(df / 2, df * s^2 / 2)": "scaled_inv_chi_square",
    "beta(a, b)": "dbeta rbeta",
    "beta(mean * k, (1 - mean) * k)": "beta_proportion",
    "chi_squared(df)": "dchisq dchisqr rchisq chi_square chi2",
    "lognormal(mu, sigma)": "rlnorm lognorm",
    f"lognormal(mu, sigma); {_PRECISION}": "dlnorm",
    "student_t(df, loc, scale)": "rt standard_t",
    f"student_t(df, loc, scale); JAGS puts `df` last, and {_PRECISION}": "dt",
    "cauchy(loc, scale)": "dcauchy rcauchy",
    "logistic(loc, scale)": "rlogis",
    "logistic(loc, scale); where JAGS gives the rate `tau`, pass `1 / tau`": "dlogis",
    "weibull(shape, scale)": "dweibull rweibull weibull_min",
    "weibull(shape, scale); where JAGS gives `lambda`, pass `lambda ^ (-1 / shape)`": "dweib",
    "pareto(minimum, shape); JAGS puts the shape first": "dpar",
    "gumbel(loc, scale)": "gumbel_r",
    "sigmoid(x)": "inv_logit ilogit expit plogis",
    "logit(p)": "qlogis",
    "normal_cdf(x)": "phi phi_approx pnorm ndtr inv_probit iprobit std_normal_cdf",
    "2 * normal_cdf(x * sqrt(2)) - 1": "erf",
    "2 * normal_cdf(-x * sqrt(2))": "erfc",
    "1 - exp(-exp(x))": "inv_cloglog icloglog",
    "log(-log(1 - p))": "cloglog",
    "log(x)": "ln",
    "log(x) / log(2)": "log2",
    "log1p(-x)": "log1m",
    "log1p(exp(x))": "log1p_exp softplus",
    "logsumexp([a, b])": "logaddexp",
    "lgamma(x)": "gammaln loggam loggamma",
    "exp(lgamma(x))": "tgamma",
    "lgamma(n + 1)": "lfactorial logfact",
    "prod(range(1, n + 1))": "factorial",
    "lgamma(a) + lgamma(b) - lgamma(a + b)": "lbeta betaln",
    "lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)": "lchoose",
    "round(exp(lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)))": "choose comb",
    "atan2(x, 1)": "atan arctan",
    "atan2(y, x)": "arctan2",
    "atan2(x, sqrt(1 - x^2))": "asin arcsin",
    "atan2(sqrt(1 - x^2), x)": "acos arccos",
    "(exp(x) - exp(-x)) / 2": "sinh",
    "(exp(x) + exp(-x)) / 2": "cosh",
    "logit((1 + x) / 2) / 2": "atanh arctanh",
    "x ^ y": "pow power",
    "x ^ 2": "square",
    "2 ^ x": "exp2",
    "(x > 0) - (x < 0)": "sign",
    "x >= 0": "step",
    "a == b": "equals",
    "abs(x)": "fabs",
    "ceil(x)": "ceiling",
    "floor(x); it rounds down, also below 0": "int trunc",
    "min(a, b)": "fmin pmin minimum",
    "max(a, b)": "fmax pmax maximum",
    "min(max(x, lo), hi)": "clip clamp",
    "len(xs)": "length size num_elements nrow rows",
    "len(X[0])": "ncol cols",
    "mean(xs)": "average",
    "sd(xs); it divides by n - 1": "std stdev",
    "sd(xs) ^ 2; it divides by n - 1": "var variance",
    "sum((xs - mean(xs)) * (ys - mean(ys))) / (len(xs) - 1)": "cov",
    "(xs - mean(xs)) @ (ys - mean(ys)) / ((len(xs) - 1) * sd(xs) * sd(ys))": "cor corr corrcoef",
    "(sort(xs)[len(xs) // 2] + sort(xs)[(len(xs) - 1) // 2]) / 2": "median",
    "(xs - mean(xs)) / sd(xs)": "scale standardize zscore",
    "cumsum(xs)": "cumulative_sum",
    "xs[1:] - xs[:-1]": "diff",
    "xs[::-1]": "rev reverse reversed",
    "sort(xs)": "sorted sort_asc",
    "unique(xs)": "set levels",
    "a @ b": "dot dot_product inprod matmul",
    "transpose(X)": "t",
    "is_missing(x)": "isna isnan isnull",
    "range(start, stop); it leaves out `stop`": "seq seq_len arange",
    "[a, b]": "c array list",
    '{"a": 1, "b": 2}': "dict",
    "[x for i in range(n)]": "rep rep_array rep_vector zeros ones",
    "if c then a else b": "ifelse where switch",
    "observe(c)": "condition assert assume",
    "factor(w)": "score potential",
    "return x": "print",
}
# Each of these is close in spelling to a built-in that does something else.
_ABSENT = "digamma trigamma polygamma cumprod probit qnorm inv_phi expint wishart gamma_p gamma_q asinh acosh"

_ARGUMENTS = {
    "lo": "low lower min",
    "hi": "high upper max",
    "mean": "mu loc",
    "means": "mu mean loc",
    "covariance": "cov Sigma",
    "sd": "sigma scale std",
    "loc": "mu mean location",
    "scale": "sigma",
    "rate": "lambda lam λ",
    "p": "prob theta",
    "probs": "p prob pvals weights",
    "df": "nu",
    "shape": "alpha",
    "a": "alpha shape1",
    "b": "beta shape2",
    "n": "trials",
    "alphas": "a alpha",
    "dispersion": "alpha phi",
    "size": "shape dims",
}
_ARGUMENTS_OF = {
    "uniform": {"a": "lo", "b": "hi"},
    "uniform_int": {"a": "lo", "b": "hi"},
    "poisson": {"mu": "rate", "mean": "rate"},
    "gamma": {"a": "shape", "beta": "rate"},
    "lognormal": {"meanlog": "mu", "sdlog": "sigma"},
    "laplace": {"b": "scale"},
    "logistic": {"s": "scale"},
    "cauchy": {"alpha": "loc", "beta": "scale"},
    "pareto": {"m": "minimum", "y_min": "minimum"},
    **{name: {"beta": "scale"} for name in ("half_cauchy", "inverse_gamma", "weibull", "gumbel")},
}


def value_hint(name: str) -> str | None:
    return next((hint for hint, theirs in _VALUES.items() if name in theirs.split()), None)


def _folded(name: str) -> str:
    return name.lower().replace("_", "")


def function_hint(name: str, builtins: frozenset[str]) -> str | None:
    for ours in builtins:
        if _folded(ours) == _folded(name):
            return f"write `{ours}`"
    for key, theirs in _FUNCTIONS.items():
        if _folded(name) in _folded(theirs).split():
            ours, separator, change = key.partition("; ")
            return f"write `{ours}`{separator}{change}"
    if _folded(name) in _folded(_ABSENT).split():
        return "it is not built in; a model can define a function of its own with `fun`"
    stem, _, suffix = name.rpartition("_")
    if suffix not in ("rng", "lpdf", "lpmf", "lupdf", "lupmf", "cdf", "lcdf", "lccdf"):
        return None
    ours = stem if stem in builtins else "distribution"
    if suffix == "rng":
        hint = f"each call of a distribution is a draw: write `{ours}(...)`"
    elif suffix.endswith("cdf"):
        hint = f"to weigh by a tail, write `observe({ours}(...) {'>' if suffix == 'lccdf' else '<='} value)`"
    else:
        hint = f"to weigh by a density, write `observe({ours}(...), value)`"
    renamed = None if stem in builtins else function_hint(stem, builtins)
    return f"{hint}. For `{stem}`, {renamed}" if renamed else hint


def argument_hint(function: str, name: str | None, known: tuple[str, ...], draws: bool) -> str | None:
    """The hint for an argument that a built-in lacks. `name` is None for one too many by position."""
    if name is None:
        return {
            "round": "to keep two decimals, write `round(x * 100) / 100`",
            "log": "for another base, write `log(x) / log(base)`",
            "categorical": "put the weights in a list: `categorical([0.2, 0.8])`",
            "dirichlet": "put the values in a list: `dirichlet([1, 1, 1])`",
            "flat": "name its ends: `flat(lo = 0, hi = 1)`",
            **{each: f"put the values in a list: `{each}([a, b])`" for each in ("sum", "mean", "logsumexp")},
        }.get(function)
    renamed = [ours for ours, theirs in _ARGUMENTS.items() if name in theirs.split() and ours in known]
    if ours := _ARGUMENTS_OF.get(function, {}).get(name) or next(iter(renamed), None):
        return f"write `{ours}`"
    if name == "scale" and "rate" in known:
        return f"`{function}` takes `rate`, which is 1 / scale"
    if name in ("tau", "precision") and "sd" in known:
        return f"`{function}` takes `sd`, which is 1 / sqrt({name})"
    if name in ("n", "p") and function == "negative_binomial":
        return "it takes a mean and a dispersion: write `negative_binomial(n * (1 - p) / p, n)`"
    if name in ("logit_p", "logits") and draws:
        return f"pass `{'softmax' if 'probs' in known else 'sigmoid'}({name})` as the probability"
    if name in ("observed", "obs") and draws:
        return f"declare `data y`, then write `y ~ {function}(...)`"
    if name == "axis" and "xs" in known:
        return f"write `[{function}(row) for row in X]`, or `... in transpose(X)` for the columns"
    if draws and name in ("lo", "hi", "bits", "pieces", "piece"):
        return f"only a continuous draw{' or a count' * (name in ('lo', 'hi'))} takes `{name}`"
    return None

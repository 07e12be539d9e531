"""The parameters of each distribution, as the language reference names them."""

DISCRETE = {
    "flip": ("p",),
    "bernoulli": ("p",),
    "categorical": ("probs",),
    "choice": ("values", "probs"),
    "uniform_int": ("lo", "hi"),
    "binomial": ("n", "p"),
    "poisson": ("rate",),
    "geometric": ("p",),
    "negative_binomial": ("mean", "dispersion"),
    "beta_binomial": ("n", "a", "b"),
    "hypergeometric": ("total", "marked", "drawn"),
    "multinomial": ("n", "probs"),
}
CONTINUOUS = {
    "uniform": ("lo", "hi"),
    "exponential": ("rate",),
    "laplace": ("loc", "scale"),
    "triangular": ("lo", "mode", "hi"),
    "general_gamma": ("alpha", "beta", "lo", "hi"),
    "gamma": ("shape", "rate"),
    "chi_squared": ("df",),
    "normal": ("mean", "sd"),
    "lognormal": ("mu", "sigma"),
    "beta": ("a", "b"),
    "student_t": ("df", "loc", "scale"),
    "cauchy": ("loc", "scale"),
    "logistic": ("loc", "scale"),
    "weibull": ("shape", "scale"),
    "half_normal": ("sd",),
    "half_cauchy": ("scale",),
    "inverse_gamma": ("shape", "scale"),
    "pareto": ("minimum", "shape"),
    "gumbel": ("loc", "scale"),
    "flat": (),
    "density": ("f", "lo", "hi"),
    "dirichlet": ("alphas",),
    "multivariate_normal": ("means", "covariance"),
}
LISTS = ("probs", "values", "alphas", "means", "covariance")  # each is one parameter, not a vector of them
JOINT = ("multinomial", "dirichlet", "multivariate_normal")  # one draw is a list
PARAMETERS = DISCRETE | CONTINUOUS
PINS = ("bits", "pieces", "piece")


def bind(call):
    """The argument expressions of a draw, by name. Pins do not change its meaning, and are dropped."""
    positional = dict(zip(PARAMETERS[call.function.name], call.arguments, strict=False))
    return positional | {key.name: argument for key, argument in call.named if key.name not in PINS}

"""The parameters of the built-ins, and the matching of a call's arguments to parameters."""

from __future__ import annotations

from typing import NamedTuple

from hybitc.diagnostics.errors import HybitError
from hybitc.diagnostics.hints import did_you_mean
from hybitc.families.catalogue import FAMILIES
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck.habits import argument_hint
from hybitc.graph.operations import OF_ONE_NUMBER


class Signature(NamedTuple):
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    options: tuple[str, ...] = ()  # given by name only


DRAW_OPTIONS = ("lo", "hi", "bits", "pieces", "piece", "size")
_COUNT_OPTIONS = ("lo", "hi", "size")
_UNORDERED = ("flip", "bernoulli", "categorical")  # discrete draws that are no counts, and are not truncated

DISCRETE = {name: family for name, family in FAMILIES.items() if family.type != "real"}
DISCRETE["bernoulli"] = FAMILIES["flip"]  # its draws are made in `stdlib/`
CONTINUOUS = {
    **{name: family.parameters for name, family in FAMILIES.items() if name not in DISCRETE},
    "flat": (),
    "density": ("f", "lo", "hi"),
}
MULTIVARIATE = {
    "dirichlet": ("alphas",),
    "multinomial": ("n", "probs"),
    "multivariate_normal": ("means", "covariance"),
}
DISTRIBUTIONS = frozenset((*DISCRETE, *CONTINUOUS, *MULTIVARIATE, "choice"))
# The levels of list that one draw takes, where a parameter is no number. Further levels give a list of draws.
PARAMETER_DEPTHS = {"probs": 1, "alphas": 1, "means": 1, "covariance": 2}

_OF_ONE_LIST = "len sum prod any all mean sd cumsum sort unique softmax logsumexp transpose"
ELEMENTWISE = {
    **{name: Signature(("x",)) for name in (*OF_ONE_NUMBER, "ceil", "round", "log10", "logit")},
    "normal_cdf": Signature(("x",), ("mean", "sd")),
    "atan2": Signature(("y", "x")),
    "fix": Signature(("x", "W", "F")),
}
STATEMENTS = ("observe", "factor")
VARIADIC = ("range", "zip", "min", "max", "joint")  # these take no named arguments

SIGNATURES = {
    **{
        name: Signature(family.parameters, options=("size",) if name in _UNORDERED else _COUNT_OPTIONS)
        for name, family in DISCRETE.items()
    },
    **{name: Signature(parameters, options=DRAW_OPTIONS) for name, parameters in CONTINUOUS.items()},
    **{name: Signature(parameters, options=("size",)) for name, parameters in MULTIVARIATE.items()},
    **ELEMENTWISE,
    **{name: Signature(("xs",)) for name in _OF_ONE_LIST.split()},
    **{name: Signature(("d",)) for name in ("keys", "values")},
    "is_missing": Signature(("x",)),
    "enumerate": Signature(("xs",), ("start",)),
    "choice": Signature(("values",), ("probs",), ("size",)),
    "observe": Signature(("e",), ("v",)),
    "factor": Signature(("w",)),
}
BUILTINS = frozenset((*SIGNATURES, *VARIADIC))


class Arguments(NamedTuple):
    """A call's expressions under the names of what they are for, in the order written."""

    parameters: dict[str, ast.Expression]
    options: dict[str, ast.Expression]


def signature_of(function: ast.Function) -> Signature:
    return Signature(
        tuple(name.name for name, default in function.parameters if default is None),
        tuple(name.name for name, default in function.parameters if default is not None),
    )


def _habit(function: str, signature: Signature, name: str | None) -> str | None:
    if signature is not SIGNATURES.get(function):
        return None
    known = signature.required + signature.optional + signature.options
    return argument_hint(function, name, known, function in DISTRIBUTIONS)


def match_arguments(call: ast.Call, signature: Signature) -> Arguments:
    """A name such as `lo` is a parameter while that is still open, and an option after."""
    function = call.function.name
    names = signature.required + signature.optional
    usage = f"write `{function}({', '.join(names)})`"
    if len(call.arguments) > len(names):
        most = f"{'at most ' * bool(signature.optional)}{len(names)} argument{'s' * (len(names) != 1)}"
        message = f"`{function}` takes {most}, but is given {len(call.arguments)}"
        raise HybitError(message, call.arguments[len(names)].span, _habit(function, signature, None) or usage)
    matched = Arguments(dict(zip(names, call.arguments, strict=False)), {})
    seen: set[str] = set()
    for (name, span), value in call.named:
        if name in names and name not in matched.parameters:
            matched.parameters[name] = value
        elif name in signature.options and name not in seen:
            matched.options[name] = value
        elif name in names or name in seen:
            raise HybitError(f"`{function}` is given `{name}` twice", span)
        else:
            hint = _habit(function, signature, name) or did_you_mean(name, names + signature.options) or usage
            raise HybitError(f"`{function}` has no argument `{name}`", span, hint)
        seen.add(name)
    for name in signature.required:
        if name not in matched.parameters:
            raise HybitError(f"`{function}` needs its argument `{name}`", call.span, usage)
    return matched

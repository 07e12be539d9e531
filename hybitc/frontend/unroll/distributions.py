"""Calls of distributions, whose parameters may be lists: one draw for each element."""

from __future__ import annotations

from collections.abc import Callable
from math import inf, prod
from typing import NamedTuple

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.limits import LIST_LENGTH
from hybitc.families.catalogue import FAMILIES, FLAT
from hybitc.frontend.typecheck.signatures import MULTIVARIATE, PARAMETER_DEPTHS
from hybitc.frontend.unroll import observing, vectors, weights
from hybitc.frontend.unroll.arithmetic import compare
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.draws import draw
from hybitc.frontend.unroll.values import KNOWN, SEQUENCES, Value, sequence, shape_of
from hybitc.graph import operations as ops
from hybitc.graph.nodes import Node

Given = dict[str, Value]

_OBSERVED = "the observed value"


class Distribution(NamedTuple):
    """A call with its arguments evaluated. `sample` makes one draw, from parameters and options."""

    name: str
    sample: Callable[[Given, Given], Value]
    given: Given
    options: Given
    span: Span

    def is_list(self) -> bool:
        """Whether it gives several draws, or one of several numbers."""
        spread = any(
            len(shape_of(value)) > PARAMETER_DEPTHS.get(name, 0)
            for name, value in self.given.items()
            if name != "values"
        )
        return spread or "size" in self.options or self.name in MULTIVARIATE


def sample(context: Context, name: str, span: Span, given: Given, options: Given) -> Value:
    """One draw of a built-in distribution."""
    if name == "categorical":
        return weights.categorical(context, given["probs"], span)
    if name in FAMILIES:
        family = FAMILIES[name]
        rounded = family.type == "real" and not any(type(end) is str for end in family.support)
        args = [context.node(given[parameter], span, rounded) for parameter in family.parameters]
        return draw(context, family, args, options, span)
    if name == "choice":
        return weights.choice(context, given["values"], given.get("probs"), span)
    if name == "flat":
        return _flat(context, options, span)
    return _multivariate(context, name, given, None, span)


def _multivariate(context: Context, name: str, given: Given, values: Value, span: Span) -> Value:
    from hybitc.frontend.unroll.multivariate import DISTRIBUTIONS

    for parameter in given.keys() & PARAMETER_DEPTHS:
        if not len(sequence(given[parameter], span)):
            raise HybitError(f"`{parameter}` of `{name}` is empty", span)
        context.tick(len(given[parameter]), span)
    return DISTRIBUTIONS[name](context, given, values, span)


def _flat(context: Context, options: Given, span: Span) -> Node:
    pins = {name: value for name, value in options.items() if name not in ("lo", "hi")}
    ends = [context.node(options.get(end, far), span) for end, far in (("lo", -inf), ("hi", inf))]
    if "lo" in options and "hi" in options:
        context.check(context.graph.op(ops.LE, ends[1], ends[0]), "`lo` of `flat` is not below `hi`", span)
        observing.factor(context, context.op(ops.LOG, context.graph.op(ops.SUB, ends[1], ends[0])), span)
        return draw(context, FAMILIES["uniform"], ends, pins, span)
    context.forbid_plate()
    if context.guard is not context.graph.true:  # it would give the other paths an infinite mass too
        message = "an unbounded `flat` cannot be drawn under a random condition"
        raise HybitError(message, span, "draw it before the branch, or give it a proper prior")
    return draw(context, FLAT, ends, pins, span)


def _observe_flat(context: Context, options: Given, value: Value, span: Span) -> None:
    entry = context.guard
    if observing.admit(context, span, value, of_data=type(value) in KNOWN):
        for end, relation in (("lo", "<="), ("hi", ">=")):
            if end in options:
                observing.require(context, compare(context, relation, options[end], value, span), span)
    context.guard = entry


def drawn(context: Context, call: Distribution) -> Value:
    return _each(context, call, {}, lambda given, options, _: call.sample(given, options), call.span)


def observe(context: Context, call: Distribution, value: Value, span: Span) -> None:
    """A long list of values makes one plate."""

    def one(given: Given, options: Given, value: Value) -> None:
        if call.name in MULTIVARIATE and type(value) in SEQUENCES:
            _multivariate(context, call.name, given, value, call.span)
        elif call.name == "flat":
            _observe_flat(context, options, value, span)
        else:
            observing.match(context, call.sample(given, options), value, span)

    _each(context, call, {_OBSERVED: value}, one, span)


def _each(
    context: Context,
    call: Distribution,
    observed: Given,
    one: Callable[[Given, Given, Value], Value],
    span: Span,
) -> Value:
    name, _, given, options, _ = call
    if "size" not in options and SEQUENCES.isdisjoint(
        map(type, (*given.values(), *options.values(), *observed.values()))
    ):
        return one(given, options, observed.get(_OBSERVED))
    # A parameter and an option may have one name, as in `uniform(0, 4, lo = 1)`.
    keys = {option: f"`{option} =`" for option in options if option != "size"}
    operands = given | {key: options[option] for option, key in keys.items()} | observed
    cores = {**PARAMETER_DEPTHS, _OBSERVED: int(name in MULTIVARIATE)}
    if name == "choice":
        cores["values"] = len(shape_of(given["values"]))
        cores[_OBSERVED] = cores["values"] - 1
    if "size" in options:
        operands["size"] = _of_size(context, options["size"], call.span)

    def run(each: Given) -> Value:
        parameters = {parameter: each[parameter] for parameter in given}
        return one(parameters, {option: each[key] for option, key in keys.items()}, each.get(_OBSERVED))

    return vectors.broadcast(
        context, run, operands, span, vectors.observed if observed else vectors.unrolled, cores
    )


def _of_size(context: Context, size: Value, span: Span) -> Value:
    """A list of that shape."""
    lengths = [context.known_int(each, "`size`", span) for each in (size if type(size) is tuple else [size])]
    if min(lengths) < 0:
        raise HybitError(f"`size` is {min(lengths)}, which is below 0", span)
    if max(prod(lengths), *lengths) > LIST_LENGTH:
        raise HybitError(f"this list has more than {LIST_LENGTH:,} elements", span, kind="limit")
    shape: Value = range(lengths.pop())
    for length in reversed(lengths):
        shape = [shape] * length
    return shape

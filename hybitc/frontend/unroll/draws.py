"""Draws, with the checks of their parameters."""

from __future__ import annotations

from functools import cache, lru_cache

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.families.family import Bound, Family
from hybitc.families.truncated import Truncated
from hybitc.frontend.unroll.arithmetic import fractional
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.values import Value
from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Draw, Node, Pins
from hybitc.settings import MOST_BITS, MOST_PIECES

_LONGEST_NAME = 60
_LARGEST = 1e300
_NO_PINS = Pins()
_FAR_ENDS = (("lo", float("-inf")), ("hi", float("inf")))


@lru_cache(maxsize=256)  # a loop comes back to the same few
def source_name(span: Span) -> str:
    text = span.source.text[span.start : min(span.end, span.start + _LONGEST_NAME)]
    return text.replace("\n", " ") + "..." * (span.end - span.start > _LONGEST_NAME)


def draw(context: Context, family: Family, args: list[Node], options: dict[str, Value], span: Span) -> Node:
    """A draw of a family, given its parameters in order and the named arguments of a continuous draw."""
    graph = context.graph
    fault = graph.false
    if family.proper and (family, *args) not in context.valid:
        fault = _check_parameters(context, family, args, span)
        if fault is graph.false and all(argument.is_const for argument in args):
            context.valid.add((family, *args))
    truncated = "lo" in options or "hi" in options
    if truncated:
        ends = [context.node(options.get(end, far), span) for end, far in _FAR_ENDS]
        if family.type != "real":
            ends = _whole_ends(graph, *ends)
        fault = graph.op(ops.OR, fault, _check_truncation(context, family, args, ends, span))
        args = args + ends
    place = context.site or span
    pins = _pins(context, options, span) if options else _NO_PINS
    return checked_draw(context, Draw(family, source_name(place), place, truncated, pins), args, fault)


def _check_parameters(context: Context, family: Family, args: list[Node], span: Span) -> Node:
    graph = context.graph
    fault = graph.false
    _require_floats(family, args, span)
    for left, strict, right in _rules(family.rules, family.parameters):
        a = args[left] if type(left) is int else graph.const(left)
        b = args[right] if type(right) is int else graph.const(right)
        wrong = graph.op(ops.LE if strict else ops.LT, b, a)
        if wrong is not graph.false:
            message, hint = _broken_rule(family, args, left, strict, right)
            fault = graph.op(ops.OR, fault, context.check(wrong, message, span, hint))
        elif strict and (a.continuous or b.continuous) and (context.guard, a, b) not in context.ties:
            context.watch_tie(a, b, _broken_rule(family, args, left, strict, right)[0], span)
    for name in family.whole:
        wrong = fractional(graph, args[family.parameters.index(name)])
        if wrong is not graph.false:
            message = f"`{name}` of `{family.name}` is not a whole number"
            fault = graph.op(ops.OR, fault, context.check(wrong, message, span))
    return fault


def _require_floats(family: Family, args: list[Node], span: Span) -> None:
    """Only a count between whole ends is computed without floats."""
    for name, node in zip(family.parameters, args, strict=False):
        if node.is_const and family.name != "uniform_int" and node.value:
            size = abs(scalars.to_float(node.value))
            if size > _LARGEST or (size < 1 / _LARGEST and (0, "<", name) in family.rules):
                extreme = "large" if size > 1 else "small"
                message = f"`{name}` of `{family.name}` is too {extreme} for floating point"
                raise HybitError(message, span, "use other units", "limit")


def checked_draw(context: Context, made: Draw, args: list[Node], fault: Node) -> Node:
    """The draw, where `fault` says that its parameters are invalid."""
    graph = context.graph
    if fault is graph.false:
        return context.draw(made, args)
    if fault is context.guard:  # it never has valid parameters
        return context.stand_in(context.arbitrary(made.span), fault, (), made.span)
    node = context.draw(made, args)
    smooth = any(argument.continuous for argument in args)
    return node if smooth else context.stand_in(node, fault, (), made.span)


@cache
def _rules(
    rules: tuple[tuple[Bound, str, Bound], ...], parameters: tuple[str, ...]
) -> list[tuple[int | float, bool, int | float]]:
    """Each side becomes a parameter's position as an int, or a number as a float."""

    def side(bound: Bound) -> int | float:
        return parameters.index(bound) if isinstance(bound, str) else float(bound)

    return [(side(left), relation == "<", side(right)) for left, relation, right in rules]


def _broken_rule(
    family: Family, args: list[Node], left: int | float, strict: bool, right: int | float
) -> tuple[str, str | None]:
    def text(side: int | float) -> str:
        return f"`{family.parameters[side]}`" if isinstance(side, int) else f"{side:g}"

    if isinstance(left, int):
        message = f"{text(left)} of `{family.name}` is {'not below' if strict else 'above'} {text(right)}"
    else:
        message = f"{text(right)} of `{family.name}` is {'not above' if strict else 'below'} {text(left)}"
    involved = [side for side in (left, right) if isinstance(side, int)]
    if any(not args[side].is_const for side in involved):
        return message, "give it a prior that keeps it in range, or truncate its draw with `lo=` or `hi=`"
    values = [f"{text(side)} is {scalars.to_float(args[side].value):.12g}" for side in involved]
    return message, "here " + " and ".join(values)


def _whole_ends(graph: Graph, lo: Node, hi: Node) -> list[Node]:
    ceiling = graph.op(ops.NEG, graph.op(ops.FLOOR, graph.op(ops.NEG, lo)))
    return [ceiling, graph.op(ops.FLOOR, hi)]


@cache
def _has_no_mass(family: Family) -> ops.Function:
    """It gives 1 where the range of a truncated count has none, which its support cannot always show."""
    return ops.Function(f"empty_{family.name}", Truncated(family).is_empty, 0, 1)


def _check_truncation(
    context: Context, family: Family, args: list[Node], ends: list[Node], span: Span
) -> Node:
    graph = context.graph

    def excludes(a: Node, b: Node) -> Node:
        """Whether the range from `b` up to `a` is empty. That of a count includes both ends."""
        unbounded = a.lo == float("inf") or b.hi == float("-inf")
        return graph.false if unbounded else graph.op(ops.LE if family.type == "real" else ops.LT, a, b)

    lo, hi = ends
    start, stop = (
        args[family.parameters.index(end)] if isinstance(end, str) else graph.const(end)
        for end in family.support
    )
    flaw = "not below" if family.type == "real" else "above"
    empty = context.check(excludes(hi, lo), f"`lo` of `{family.name}` is {flaw} `hi`", span)
    beyond = graph.op(ops.OR, excludes(hi, start), excludes(stop, lo))
    # A continuous parameter almost surely avoids the edges at which part of the support loses its mass.
    if family.type != "real" and not any(argument.atomless for argument in args):
        massless = graph.op(ops.LT, graph.const(0), graph.op(_has_no_mass(family), *args, *ends))
        beyond = graph.op(ops.OR, beyond, massless)
    return graph.op(
        ops.OR, empty, context.check(beyond, f"the truncation leaves nothing of `{family.name}`", span)
    )


def _pins(context: Context, options: dict[str, Value], span: Span) -> Pins:
    counts: dict[str, int] = {}
    for name, most in (("bits", MOST_BITS), ("pieces", MOST_PIECES)):
        if name in options:
            counts[name] = context.known_int(options[name], f"`{name}`", span)
            if counts[name] < 1:
                raise HybitError(f"`{name}` must be at least 1", span)
            if counts[name] > most:
                raise HybitError(f"`{name}` may be at most {most:,}", span, kind="limit")
    piece = context.known(options["piece"], "`piece`", span) if "piece" in options else None
    if piece not in (None, "linear", "exponential"):
        raise HybitError('`piece` must be "linear" or "exponential"', span)
    return Pins(counts.get("bits"), counts.get("pieces"), piece)

"""Makes the node for each rule of the grammar, and rejects what the grammar lets through on purpose."""

from __future__ import annotations

from typing import Any, NamedTuple

import lark

from hybitc.diagnostics import limits
from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.syntax import ast
from hybitc.frontend.syntax.literals import label_value, number_value
from hybitc.frontend.syntax.tokens import PUNCTUATION

Children = list[Any]


class Part(NamedTuple):
    """A token or a node on the parser's stack. The span includes any brackets round it."""

    value: Any
    span: Span
    depth: int


class TreeBuilder:
    """The transformer that Lark calls at each reduction. It finds spans, and holds nesting to its limit."""

    def __default__(self, rule: str, children: Children, meta: None) -> Part | lark.Tree[Any] | None:
        if rule[0] == "_":  # Lark splices these into their parents
            return lark.Tree(rule, children)
        parts, values, depth = [], [], 0
        for child in children:
            is_token = type(child) is lark.Token
            if part := child.value if is_token else child:
                parts.append(part)
                depth = max(depth, part.depth)
            if not (is_token and child in PUNCTUATION):
                values.append(part and part.value)
        if not parts:  # an empty file
            return None
        span, last = parts[0].span, parts[-1].span
        span = span if span is last else Span(span.source, span.start, last.end)
        node = getattr(_NODES, rule)(values, span)
        depth += type(node) is not tuple  # plain tuples are blocks and arguments, which are no level
        if depth > limits.NESTING:
            message = f"this is nested more deeply than the limit of {limits.NESTING} levels"
            raise HybitError(message, span, "give names to some of the inner parts", "limit")
        return Part(node, span, depth)


class _Nodes:
    """Each method bears the name of a rule or an alias in `grammar/hyb.lark`."""

    def block(self, children: Children, span: Span) -> ast.Block:
        return tuple(children)

    start = block

    def assign(self, children: Children, span: Span) -> ast.Assign:
        target, value = children
        _check_target(target, "=")
        return ast.Assign(target, value, span)

    def update(self, children: Children, span: Span) -> ast.Update:
        target, operator, value = children
        if isinstance(target, ast.TupleDisplay):
            raise HybitError(f"`{operator.kind}` takes one name on its left", target.span)
        _check_target(target, operator.kind)
        return ast.Update(target, operator.kind[0], value, span)

    def tilde(self, children: Children, span: Span) -> ast.Tilde:
        target, value = children
        if isinstance(target, ast.TupleDisplay):
            hint = "draw each name on a line of its own, or unpack a tuple with `=`"
            raise HybitError("`~` takes one name on its left", target.span, hint)
        _check_target(target, "~")
        return ast.Tilde(target, value, span)

    def bare(self, children: Children, span: Span) -> ast.CallStatement:
        if not isinstance(children[0], ast.Call):
            from hybitc.frontend.syntax.habits import explain_bare_expression

            raise explain_bare_expression(children[0])
        return ast.CallStatement(children[0], span)

    def if_statement(self, children: Children, span: Span) -> ast.If:
        otherwise = children.pop() if len(children) % 2 else ()
        return ast.If(tuple(zip(children[::2], children[1::2], strict=True)), otherwise, span)

    def for_statement(self, children: Children, span: Span) -> ast.For:
        target, sequence, body = children
        return ast.For(target, sequence, body, span)

    def while_statement(self, children: Children, span: Span) -> ast.While:
        return ast.While(children[0], children[1], span)

    def function(self, children: Children, span: Span) -> ast.Function:
        name, *parameters, body = children
        return ast.Function(name, tuple(parameters), body, span)

    def data(self, children: Children, span: Span) -> ast.Data:
        clauses = dict(children[1:])
        return ast.Data(children[0], clauses.get("="), clauses.get("from"), ":" in clauses, span)

    def annotation(self, children: Children, span: Span) -> tuple[str, None]:
        if children[0].name != "label":
            hint = "other types are inferred: leave the annotation out"
            raise HybitError("an input can be declared only as `label`", children[0].span, hint)
        return ":", None

    def column(self, children: Children, span: Span) -> tuple[str, str]:
        return "from", label_value(Span(span.source, children[0].start, children[0].end))

    def default(self, children: Children, span: Span) -> tuple[str, ast.Expression]:
        return "=", children[0]

    def return_statement(self, children: Children, span: Span) -> ast.Return:
        return ast.Return(tuple(children), span)

    def parameter(self, children: Children, span: Span) -> tuple[ast.Name, ast.Expression | None]:
        return children[0], children[1] if len(children) == 2 else None

    def argument(self, children: Children, span: Span) -> tuple[ast.Name | None, ast.Expression]:
        return children[0] if len(children) == 2 else None, children[-1]

    def conditional(self, children: Children, span: Span) -> ast.Conditional:
        otherwise = children.pop()
        return ast.Conditional(tuple(zip(children[::2], children[1::2], strict=True)), otherwise, span)

    def chain(self, children: Children, span: Span) -> ast.Chain:
        operators = children[1::2]
        spans = tuple(Span(span.source, token.start, token.end) for token in operators)
        return ast.Chain(tuple(children[::2]), tuple(token.kind for token in operators), spans, span)

    def comparison(self, children: Children, span: Span) -> ast.Comparison:
        return ast.Comparison(tuple(children[::2]), tuple(token.kind for token in children[1::2]), span)

    def unary(self, children: Children, span: Span) -> ast.Unary:
        return ast.Unary(children[0].kind, children[1], span)

    def call(self, children: Children, span: Span) -> ast.Call:
        positional: list[ast.Expression] = []
        named: list[tuple[ast.Name, ast.Expression]] = []
        for name, value in children[1:]:
            if name is not None:
                named.append((name, value))
            elif named:
                hint = "put the named arguments last, or name this one too"
                raise HybitError("an argument without a name follows a named one", value.span, hint)
            else:
                positional.append(value)
        return ast.Call(children[0], tuple(positional), tuple(named), span)

    def index(self, children: Children, span: Span) -> ast.Index:
        return ast.Index(children[0], children[1], span)

    def slice(self, children: Children, span: Span) -> ast.Slice:
        return ast.Slice(children[0], children[1], children[2] if children[2:] else None, span)

    def group(self, children: Children, span: Span) -> Any:
        return children[0]

    def tuple_display(self, children: Children, span: Span) -> ast.TupleDisplay:
        return ast.TupleDisplay(tuple(children), span)

    def list_display(self, children: Children, span: Span) -> ast.ListDisplay:
        return ast.ListDisplay(tuple(children), span)

    def comprehension(self, children: Children, span: Span) -> ast.Comprehension:
        item, target, sequence, *condition = children
        return ast.Comprehension(item, target, sequence, condition[0] if condition else None, span)

    def dict_display(self, children: Children, span: Span) -> ast.DictDisplay:
        return ast.DictDisplay(tuple(zip(children[::2], children[1::2], strict=True)), span)

    def dict_comprehension(self, children: Children, span: Span) -> ast.DictComprehension:
        return ast.DictComprehension(children[0], *self.comprehension(children[1:], span))

    def name(self, children: Children, span: Span) -> ast.Name:
        return ast.Name(span.text, span)

    def number(self, children: Children, span: Span) -> ast.Literal:
        return ast.Literal(number_value(span), span)

    def label(self, children: Children, span: Span) -> ast.Literal:
        return ast.Literal(label_value(span), span)

    def boolean(self, children: Children, span: Span) -> ast.Literal:
        return ast.Literal(children[0].kind == "true", span)

    def number_table(self, children: Children, span: Span) -> ast.NumberTable:
        return ast.NumberTable(children[0].rows, span)


_NODES = _Nodes()


def _check_target(target: ast.Expression, operator: str) -> None:
    if isinstance(target, ast.TupleDisplay):
        for item in target.items:
            _check_target(item, operator)
        return
    root: ast.Expression = target
    while isinstance(root, ast.Index):
        root = root.sequence
    if isinstance(root, ast.Name):
        return
    hint: str | None
    if operator == "~":
        hint = "to observe the value of an expression, write `observe(distribution, value)`"
    elif operator != "=":
        hint = None
    elif isinstance(target, ast.Call):
        hint = "to define a function, write `fun f(x) { return ... }`"
    elif isinstance(target, ast.ListDisplay):
        hint = "to unpack, write `a, b = ...`"
    elif isinstance(target, ast.Literal) and isinstance(target.value, bool):
        hint = f"`{target.span.text}` is a keyword: choose another name"
    else:
        hint = "to condition on an equality, write `observe(a == b)`"
    raise HybitError(f"the left of `{operator}` must be a name or an element of a list", target.span, hint)

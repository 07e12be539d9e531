"""Finds the slips that leave a model valid but change its answer, by following each value to its uses.

The names are put in static single assignment form: each binding is a `_Definition`, and so is each place
where paths meet. A read marks the definition that reaches it, and all that flow into that one.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from fractions import Fraction

from hybitc.diagnostics.hints import did_you_mean
from hybitc.diagnostics.warnings import LocatedWarning, warning
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck.names import assigned_names, blocks_of, root_of, uses
from hybitc.frontend.typecheck.signatures import CONTINUOUS, DISTRIBUTIONS

_MOST_SHOWN = 5  # of one kind: a network may have hundreds of nodes that no query needs


class _Definition:
    __slots__ = ("marks", "placeholder", "sources")

    def __init__(self, sources: list[_Definition], placeholder: ast.Assign | None = None) -> None:
        self.sources = sources
        self.placeholder = placeholder  # the statement that filled it with one constant
        self.marks: set[str] = set()  # "read", and "observed" where it stands on the left of `~`


def find_slips(
    program: ast.Program, observing: set[int], captures: Mapping[str, Collection[str]]
) -> list[LocatedWarning]:
    flow = _Flow(observing, captures)
    flow.block(program.statements)
    flow.spread_marks()
    inputs = [statement.name.name for statement, _ in flow.inputs]
    unused = [statement for statement, definition in flow.inputs if not definition.marks]
    idle = [statement for statement, definition in flow.draws if "read" not in definition.marks]
    observed = [
        (statement, definition.placeholder)
        for statement, definition, implausible in flow.observations
        if definition.placeholder and (implausible or "read" in definition.marks)
    ]
    found = [
        *[_unused_input(statement, _others(unused, statement)) for statement in unused[:_MOST_SHOWN]],
        *[_unused_draw(statement, inputs, _others(idle, statement)) for statement in idle[:_MOST_SHOWN]],
        *[_observed_placeholder(*pair) for pair in observed[:_MOST_SHOWN]],
    ]
    return sorted(found, key=lambda each: each.line or 0)


def _others(statements: list[ast.Data] | list[ast.Assign | ast.Tilde], shown: ast.Statement) -> str:
    hidden = len(statements) - _MOST_SHOWN
    return f" (and so for {hidden:,} more)" if hidden > 0 and shown is statements[_MOST_SHOWN - 1] else ""


def _unused_input(statement: ast.Data, others: str) -> LocatedWarning:
    name, span = statement.name
    hint = f"to condition on it, write `{name} ~ ...`; otherwise remove the declaration"
    return warning(f"the input `{name}` is never used{others}", span, hint)


def _unused_draw(statement: ast.Assign | ast.Tilde, inputs: list[str], others: str) -> LocatedWarning:
    name, span = root_of(statement.target)
    hint = f"use it, return it, or name it `_{name}` if that is meant"
    if name in inputs:
        hint = f"`=` replaces the data; to observe it, write `{statement.target.span.text} ~ ...`"
    elif isinstance(statement, ast.Tilde):
        hint = f"{did_you_mean(name, inputs) or f'to observe it, declare `data {name}`.'} Otherwise {hint}"
    return warning(f"`{name}` is drawn and never used, so it has no effect{others}", span, hint)


def _observed_placeholder(statement: ast.Tilde, placeholder: ast.Assign) -> LocatedWarning:
    target = statement.target.span
    message = (
        f"this observes the placeholder that line {placeholder.span.line} put in "
        f"`{placeholder.target.span.text}`, and draws nothing"
    )
    return warning(
        message, target, f"to draw, write `{target.text} = ...`; to observe, `observe(..., {target.text})`"
    )


class _Flow:
    def __init__(self, observing: set[int], captures: Mapping[str, Collection[str]]) -> None:
        self.inputs: list[tuple[ast.Data, _Definition]] = []
        self.draws: list[tuple[ast.Assign | ast.Tilde, _Definition]] = []
        self.observations: list[tuple[ast.Tilde, _Definition, bool]] = []
        self._observing = observing
        self._functions = captures.keys()
        # A `fun` may be called anywhere, so whatever it sees counts as read.
        self._captured = {name for names in captures.values() for name in names}
        self._names: dict[str, _Definition] = {}
        self._marked: list[tuple[_Definition, str]] = []
        self._nesting: dict[int, int] = {}  # how deep in blocks each placeholder stands
        self._depth = 0

    def spread_marks(self) -> None:
        """Done last, since the end of a loop flows into reads that were seen before it."""
        while self._marked:
            definition, mark = self._marked.pop()
            if mark not in definition.marks:
                definition.marks.add(mark)
                self._marked += [(source, mark) for source in definition.sources]

    def block(self, block: ast.Block) -> None:
        self._depth += 1
        for statement in block:
            self._statement(statement)
        self._depth -= 1

    def _statement(self, statement: ast.Statement) -> None:
        match statement:
            case ast.Tilde() if id(statement) in self._observing:
                self._observe(statement)
            case ast.Assign() | ast.Tilde():
                self._bind(statement)
            case ast.Update():
                self._read(statement)
                self._write(statement.target)
            case ast.Data():
                self._read(statement.default)
                self.inputs.append((statement, self._write(statement.name)))
            case ast.If():
                self._branch(statement)
            case ast.For() | ast.While():
                self._loop(statement)
            case ast.Function():
                self._read(tuple(default for _, default in statement.parameters))
                outside = self._names, self._captured
                self._names, self._captured = {}, set()
                self.block(statement.body)
                self._names, self._captured = outside
            case ast.Return():
                self._read(tuple(value for _, value in statement.items))
            case ast.CallStatement():
                self._read(statement.call)

    def _read(self, tree: object) -> None:
        for use in uses(tree):
            if isinstance(use, ast.Name) and use.name in self._names:
                self._marked.append((self._names[use.name], "read"))

    def _write(self, target: ast.Expression) -> _Definition:
        if isinstance(target, ast.TupleDisplay):
            return _Definition([self._write(item) for item in target.items])
        name = root_of(target).name
        # The other elements of a list flow on.
        definition = _Definition(self._current(name) if isinstance(target, ast.Index) else [])
        while isinstance(target, ast.Index):
            self._read(target.position)
            target = target.sequence
        if name in self._captured or name.startswith("_"):
            self._marked.append((definition, "read"))
        self._names[name] = definition
        return definition

    def _current(self, name: str) -> list[_Definition]:
        return [self._names[name]] if name in self._names else []

    def _bind(self, statement: ast.Assign | ast.Tilde) -> None:
        target, value, _ = statement
        self._read(value)
        definition = self._write(target)
        if isinstance(target, ast.TupleDisplay):
            return
        draws = isinstance(statement, ast.Tilde) or self._distribution(value) is not None
        if draws:
            self.draws.append((statement, definition))
        if isinstance(target, ast.Index):
            # Starting a series, as in `x[0] = 0`, leaves the rest unfilled.
            if definition.sources and (draws or target.position.span.text == "0"):
                definition.placeholder = definition.sources[0].placeholder
        elif (
            isinstance(statement, ast.Assign)
            and len(_constants(value)) == 1
            and None not in _constants(value)
        ):
            definition.placeholder = statement
            self._nesting[id(statement)] = self._depth

    def _distribution(self, value: ast.Expression) -> str | None:
        while isinstance(value, ast.Comprehension | ast.DictComprehension):
            value = value.item
        name = value.function.name if isinstance(value, ast.Call) else None
        return name if name in DISTRIBUTIONS and name not in self._functions else None

    def _observe(self, statement: ast.Tilde) -> None:
        """A constant may well be meant as data. It is taken for a placeholder if it is read afterwards, as a
        draw would be, or if it is implausible: several equal values from a continuous distribution."""
        target, value, _ = statement
        self._read(value)
        before = self._current(root_of(target).name)
        self._marked += [(each, "observed") for each in before]
        definition = self._write(target)
        definition.sources = before
        placeholder = definition.placeholder = before[0].placeholder if before else None
        if placeholder is None:
            return
        if not isinstance(placeholder.value, ast.Literal):
            several = isinstance(target, ast.Index) and "," in placeholder.value.span.text
            many = several or isinstance(placeholder.value, ast.Comprehension | ast.DictComprehension)
            self.observations.append(
                (statement, definition, many and self._distribution(value) in CONTINUOUS)
            )
        elif not placeholder.value.value and self._nesting[id(placeholder)] < self._depth:
            # A single 0 is a placeholder only to let a name outlive a block.
            self.observations.append((statement, definition, False))

    def _branch(self, statement: ast.If) -> None:
        self._read(tuple(condition for condition, _ in statement.arms))
        before = {name: self._current(name) for name in assigned_names(statement)}
        ends: dict[str, list[_Definition]] = {name: [] for name in before}
        for block in blocks_of(statement):
            self.block(block)
            for name, definitions in before.items():
                ends[name] += self._current(name)
                self._names[name] = _meeting(list(definitions))
        self._names.update({name: _meeting(definitions) for name, definitions in ends.items()})

    def _loop(self, statement: ast.For | ast.While) -> None:
        if isinstance(statement, ast.For):
            self._read(statement.sequence)
        # A name that is first bound in the loop is local to one pass, so nothing carries it round.
        carried = {name: self._current(name) for name in assigned_names(statement)}
        heads = {name: _meeting(definitions) for name, definitions in carried.items() if definitions}
        self._names.update(heads)
        if isinstance(statement, ast.For):
            self._write(statement.target)
        else:
            self._read(statement.condition)
        self.block(statement.body)
        for name in carried:
            end = self._names.pop(name, None)
            if end and name in heads:
                heads[name].sources.append(end)
                self._names[name] = _meeting([heads[name], end])


def _meeting(sources: list[_Definition]) -> _Definition:
    unfilled = sources and all(source.placeholder for source in sources)
    return _Definition(sources, sources[0].placeholder if unfilled else None)


def _constants(value: object) -> set[bool | int | float | Fraction | str | None]:
    """The constants that a value is filled with, and None for anything else. It stops at the second."""
    match value:
        case ast.Literal(constant) | (int(constant) | float(constant)):
            return {constant}
        case ast.Comprehension() | ast.DictComprehension():
            return _constants(value.item)
        case ast.Chain((ast.Literal(0), _) | (_, ast.Literal(0)), ("*",)):
            return {0}
        case ast.NumberTable(items) | ast.ListDisplay(items) | list(items):
            found: set[bool | int | float | Fraction | str | None] = set()
            for item in items:
                if len(found := found | _constants(item)) > 1:
                    break
            return found
    return {None}

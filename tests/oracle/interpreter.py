"""The reference semantics: runs a parsed program forwards. It shares only the parser with the compiler.

A world makes the draws and keeps the weight. `enumeration.Path` draws scalars, one path at a time;
`sampling.Particles` draws arrays, and then both sides of a branch run, each under its mask.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from hybitc.frontend.syntax import ast
from tests.oracle import operations
from tests.oracle.operations import COMPARISONS, negation, number, pick, select, varies
from tests.oracle.signatures import CONTINUOUS, PARAMETERS, bind


class Joint(NamedTuple):
    parts: tuple


class Interpreter:
    def __init__(self, world, data):
        self.world = world
        self.data = data
        self.functions = {}
        self.live = True  # the mask of particles that run this code; False after a `return`
        self.result = None
        self.calls = []  # the spans of the calls in progress

    def queries(self, program):
        """Runs the program, and gives each query's value by name."""
        *statements, last = program.statements
        names = {}
        self.block(statements, names)
        found = {}
        for name, query in last.items:
            _flatten(name.name if name else query.span.text, self.value(query, names), found)
        return found

    def block(self, statements, names):
        for statement in statements:
            if self.live is not False:
                self.statement(statement, names)

    def statement(self, statement, names):
        match statement:
            case ast.Assign(target, value):
                self.assign(target, self.value(value, names), names)
            case ast.Tilde(ast.Name(name), value) if name not in names:
                names[name] = self.value(value, names)
            case ast.Tilde(target, value, span):
                self.observe(value, self.value(target, names), names, span)
            case ast.CallStatement(call):
                self.value(call, names)
            case ast.If(arms, otherwise):
                self.branch(arms, otherwise, names)
            case ast.For(target, sequence, body):
                for item in self.value(sequence, names):
                    own = {}
                    self.assign(target, item, own)
                    inner = names | own
                    self.block(body, inner)
                    names.update({name: inner[name] for name in names if name not in own})
            case ast.Function(name):
                self.functions[name.name] = statement, dict(names)
            case ast.Data(ast.Name(name), default):
                given = name in self.data
                names[name] = self.constant(self.data[name]) if given else self.value(default, names)
            case ast.Return(items):
                values = tuple(self.value(item, names) for _, item in items)
                value = values if len(values) > 1 else values[0]
                self.result = value if self.result is None else select(self.live, value, self.result)
                self.live = False

    def assign(self, target, value, names):
        match target:
            case ast.Name(name):
                names[name] = value
            case ast.TupleDisplay(items):
                for item, part in zip(items, value, strict=True):
                    self.assign(item, part, names)
            case ast.Index(sequence, position):
                copy = list(self.value(sequence, names))
                copy[self.value(position, names)] = value
                self.assign(sequence, copy, names)

    def branch(self, arms, otherwise, names):
        if not arms:
            self.block(otherwise, names)
            return
        test = self.value(arms[0][0], names)
        if not varies(test):
            self.branch(*(((), arms[0][1]) if test else (arms[1:], otherwise)), names)
            return
        outer, then_names, else_names = self.live, dict(names), dict(names)
        self.live = outer & test
        self.block(arms[0][1], then_names)
        then_live, self.live = self.live, outer & ~test
        self.branch(arms[1:], otherwise, else_names)
        if then_live is False or self.live is False:
            names.update(else_names if then_live is False else then_names)
        else:
            for name in then_names.keys() & else_names.keys():
                names[name] = select(test, then_names[name], else_names[name])
        self.live = then_live | self.live

    def either(self, test, then, otherwise):
        """Evaluates each side only for the particles that take it."""
        if not varies(test):
            return then() if test else otherwise()
        outer = self.live
        self.live = outer & test
        a = then()
        self.live = outer & ~test
        b = otherwise()
        self.live = outer
        return select(test, a, b)

    def conditional(self, arms, otherwise, names, evaluate):
        if not arms:
            return evaluate(otherwise)
        return self.either(
            self.value(arms[0][0], names),
            lambda: evaluate(arms[0][1]),
            lambda: self.conditional(arms[1:], otherwise, names, evaluate),
        )

    def constant(self, value):
        if isinstance(value, list):
            return [self.constant(item) for item in value]
        return self.world.real(Fraction(str(value))) if isinstance(value, float | Fraction) else value

    def fault_at(self, span):
        return lambda where: self.world.fault(self.live & where, [span, *self.calls])

    def value(self, expression, names):
        match expression:
            case ast.Literal(value) | ast.NumberTable(value):
                return self.constant(value)
            case ast.Name(name):
                return math.pi if name == "pi" and name not in names else names[name]
            case ast.Chain(operands, ("and" | "or" as word, *_)):
                return self.logic(word, operands, names)
            case ast.Chain(operands, symbols, spans):
                total = self.value(operands[0], names)
                for symbol, operand, span in zip(symbols, operands[1:], spans, strict=True):
                    right = self.value(operand, names)
                    total = operations.arithmetic(symbol, total, right, self.world.real, self.fault_at(span))
                return total
            case ast.Call():
                return self.call(expression, names)
            case ast.Comparison(operands, symbols):
                return self.compare(self.value(operands[0], names), symbols, operands[1:], names)
            case ast.Unary(symbol, operand):
                value = self.value(operand, names)
                return -number(value) if symbol == "-" else negation(value)
            case ast.Conditional(arms, otherwise):
                return self.conditional(arms, otherwise, names, lambda side: self.value(side, names))
            case ast.Index(sequence, position, span):
                items, place = self.value(sequence, names), number(self.value(position, names))
                self.fault_at(span)((place < -len(items)) | (place >= len(items)))
                return pick(items, place % len(items))
            case ast.ListDisplay(items):
                return [self.value(item, names) for item in items]
            case ast.TupleDisplay(items):
                return tuple(self.value(item, names) for item in items)
            case ast.Comprehension(item, target, sequence, condition):
                items = []
                for element in self.value(sequence, names):
                    inner = dict(names)
                    self.assign(target, element, inner)
                    if condition is None or self.value(condition, inner):
                        items.append(self.value(item, inner))
                return items
        raise TypeError(expression)

    def logic(self, word, operands, names):
        first = self.value(operands[0], names)
        if len(operands) == 1:
            return first
        undecided = first if word == "and" else negation(first)
        return self.either(undecided, lambda: self.logic(word, operands[1:], names), lambda: word == "or")

    def compare(self, left, symbols, operands, names):
        right = self.value(operands[0], names)
        holds = COMPARISONS[symbols[0]](left, right)
        if len(symbols) == 1:
            return holds
        return self.either(
            holds, lambda: self.compare(right, symbols[1:], operands[1:], names), lambda: False
        )

    def call(self, call, names):
        name = call.function.name
        if name in self.functions:
            values = [self.value(argument, names) for argument in call.arguments]
            named = {key.name: self.value(argument, names) for key, argument in call.named}
            return self.apply(name, values, named, call.span)
        if name in PARAMETERS:
            return self.world.draw(name, self.parameters(call, names), self.fault_at(call.span))
        if name == "observe":
            return self.observe_call(call, names)
        values = [self.value(argument, names) for argument in call.arguments]
        if name == "factor":
            return self.world.factor(self.live, number(values[0]))
        if name == "joint":
            return Joint(tuple(values))
        return operations.built_in(name, values, self.world.real, self.fault_at(call.span))

    def apply(self, name, values, named, span):
        function, visible = self.functions[name]
        given = dict(zip((key.name for key, _ in function.parameters), values, strict=False)) | named
        names = dict(visible)
        for key, default in function.parameters:
            names[key.name] = given[key.name] if key.name in given else self.value(default, names)
        outer_live, outer_result, self.result = self.live, self.result, None
        self.calls.append(span)
        self.block(function.body, names)
        self.calls.pop()
        result, self.live, self.result = self.result, outer_live, outer_result
        return result

    def parameters(self, call, names):
        def evaluate(key, argument):
            if key == "f":
                unmasked = Interpreter(self.world, self.data)  # it is called on a grid, not on particles
                unmasked.functions = self.functions
                return lambda x: unmasked.apply(argument.name, [x], {}, call.span)
            return number(self.value(argument, names))

        return {key: evaluate(key, argument) for key, argument in bind(call).items()}

    def observe_call(self, call, names):
        match call.arguments:
            case (subject, value):
                self.observe(subject, self.value(value, names), names, call.span)
            case (ast.Comparison((subject, value), ("==",)),) if _solvable(subject):
                self.observe(subject, self.value(value, names), names, call.span)
            case (condition,):
                self.observe(condition, True, names, call.span)

    def observe(self, subject, value, names, span):
        if value is not None:
            mass, density = self.likelihood(subject, value, names)
            self.world.weigh(self.live, mass, density, [span, *self.calls])

    def likelihood(self, subject, value, names):
        """The mass and the density at `value`. Only a draw in place, perhaps scaled, has a density."""
        match subject:
            case ast.Call(ast.Name(name)) if name in PARAMETERS and name not in self.functions:
                parameters = self.parameters(subject, names)
                weight = self.world.likelihood(name, parameters, value, self.fault_at(subject.span))
                return (0, weight) if name in CONTINUOUS else (weight, 0)
            case ast.Conditional(arms, otherwise):
                return self.conditional(arms, otherwise, names, lambda e: self.likelihood(e, value, names))
            case ast.Chain((left, right), (symbol,)) if _solvable(subject):
                on_left = _solvable(left)
                other = number(self.value(right if on_left else left, names))
                solution, slope = _invert(symbol, on_left, other, value)
                mass, density = self.likelihood(left if on_left else right, solution, names)
                return mass, density * abs(slope)
        return number(self.value(subject, names) == value), 0


def _solvable(expression):
    match expression:
        case ast.Call(ast.Name(name)):
            return name in CONTINUOUS
        case ast.Chain((left, right), ("+" | "-" | "*" | "/" as symbol,)):
            return _solvable(left) or (symbol != "/" and _solvable(right))
    return False


def _invert(symbol, on_left, other, value):
    """The operand that gives `value`, and its derivative in `value`."""
    if symbol == "*":
        return value / other, 1 / other
    if symbol == "/":
        return value * other, other
    if symbol == "-":
        return (value + other if on_left else other - value), 1
    return value - other, 1


def _flatten(name, value, found):
    if isinstance(value, list | tuple) and not isinstance(value, Joint):
        for place, item in enumerate(value):
            _flatten(f"{name}[{place}]", item, found)
    else:
        found[name] = value

"""The reference semantics: runs a parsed program forwards. It shares only the parser with the compiler.

A world makes the draws and keeps the weight. `enumeration.Path` draws scalars, one path at a time;
`sampling.Particles` draws arrays, and then both sides of a branch run, each under its mask.
"""

import math
from fractions import Fraction
from itertools import count
from typing import NamedTuple

import numpy as np

from hybitc.frontend.syntax import ast
from tests.oracle import operations
from tests.oracle.operations import COMPARISONS, each, negation, number, select, varies
from tests.oracle.signatures import CONTINUOUS, JOINT, LISTS, PARAMETERS, bind

SHALLOW = 4  # calls nest deeper than this only in a recursion, which returns what its first argument is like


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
            case ast.Update(target, symbol, value, span):
                step, fault = self.value(value, names), self.fault_at(span)
                self.change(
                    target,
                    lambda old: operations.arithmetic(symbol, old, step, self.world.real, fault),
                    names,
                )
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
            case ast.While(condition, body):
                self.repeat(condition, body, names)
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
            case ast.Index():
                self.change(target, lambda old: value, names)

    def change(self, target, update, names):
        """Rebinds a name or an element to `update` of its value. Each index is evaluated once."""
        if isinstance(target, ast.Name):
            names[target.name] = update(names[target.name])
            return
        place, fault = self.value(target.position, names), self.fault_at(target.span)

        def changed(items):
            return operations.written(items, place, update(operations.read(items, place, fault)), fault)

        self.change(target.sequence, changed, names)

    def repeat(self, condition, body, names):
        left, looping = False, True  # the particles that have left the loop, and those whose tests all held
        for passes in count():
            test = self.live is not False and self.value(condition, names)
            if not np.any(self.live & test):
                break
            self.world.before_pass(passes)
            if varies(test):
                left, looping, self.live = left | self.live & ~test, looping & test, self.live & test
            inner = dict(names)
            self.block(body, inner)
            names.update({name: select(looping, inner[name], names[name]) for name in names})
        self.live = left | self.live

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
                return each(lambda item: -number(item), value) if symbol == "-" else negation(value)
            case ast.Conditional(arms, otherwise):
                return self.conditional(arms, otherwise, names, lambda side: self.value(side, names))
            case ast.Index(sequence, ast.Slice() as part):
                ends = (self.value(end, names) if end else None for end in part[:3])
                return self.value(sequence, names)[slice(*ends)]
            case ast.Index(sequence, position, span):
                items, fault = self.value(sequence, names), self.fault_at(span)
                return each(lambda place: operations.read(items, place, fault), self.value(position, names))
            case ast.ListDisplay(items):
                return [self.value(item, names) for item in items]
            case ast.TupleDisplay(items):
                return tuple(self.value(item, names) for item in items)
            case ast.Comprehension(item, target, sequence, condition):
                return [self.value(item, inner) for inner in self.passes(target, sequence, condition, names)]
            case ast.DictDisplay(entries):
                return {self.value(key, names): self.value(item, names) for key, item in entries}
            case ast.DictComprehension(key, item, target, sequence, condition):
                entries = {}
                for inner in self.passes(target, sequence, condition, names):
                    if (known := self.value(key, inner)) not in entries:
                        entries[known] = self.value(item, inner)
                return entries
        raise TypeError(expression)

    def passes(self, target, sequence, condition, names):
        """The names in each pass of a comprehension."""
        for element in self.value(sequence, names):
            inner = dict(names)
            self.assign(target, element, inner)
            if condition is None or self.value(condition, inner):
                yield inner

    def logic(self, word, operands, names):
        first = self.value(operands[0], names)
        if len(operands) == 1:
            return first
        undecided = first if word == "and" else negation(first)
        return self.either(undecided, lambda: self.logic(word, operands[1:], names), lambda: word == "or")

    def compare(self, left, symbols, operands, names):
        right = self.value(operands[0], names)
        relation = COMPARISONS[symbols[0]]
        holds = relation(left, right) if symbols[0] in ("==", "!=") else each(relation, left, right)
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
            return self.draw(name, self.parameters(call, names), self.fault_at(call.span))
        if name == "observe":
            return self.observe_call(call, names)
        values = [self.value(argument, names) for argument in call.arguments]
        if name == "factor":
            return self.world.factor(self.live, number(values[0]))
        if name == "joint":
            return Joint(tuple(values))
        return operations.built_in(name, values, self.world.real, self.fault_at(call.span))

    def draw(self, name, parameters, fault):
        def one(parameters, _):
            if name != "flat":
                return self.world.draw(name, parameters, fault)
            self.world.factor(self.live, np.log(parameters["hi"] - parameters["lo"]))
            return self.world.draw("uniform", parameters, fault)

        size = parameters.pop("size", None)
        return _for_each_draw(one, parameters, None if size is None else [None] * size)

    def apply(self, name, values, named, span):
        function, visible = self.functions[name]
        if len(self.calls) > SHALLOW and not np.any(self.live):
            return values[0]  # no particle is left in this recursion, so any value of the right shape will do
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
        def weigh(mass, density):
            self.world.weigh(self.live, mass, density, [span, *self.calls])

        if isinstance(value, list):
            self.observe_list(subject, value, names, weigh)
        elif value is not None:
            weigh(*self.likelihood(subject, value, names))

    def observe_list(self, subject, values, names, weigh):
        def one(parameters, value):
            if value is not None:
                weigh(*self.at_draw(subject, parameters, value))

        if not self.is_draw(subject):
            each(
                lambda got, value: value is None or weigh(number(got == value), 0),
                self.value(subject, names),
                values,
            )
        elif subject.function.name in JOINT:
            one(self.parameters(subject, names), values)
        else:
            _for_each_draw(one, self.parameters(subject, names), values)

    def is_draw(self, expression):
        return (
            isinstance(expression, ast.Call)
            and expression.function.name in PARAMETERS.keys() - self.functions.keys()
        )

    def at_draw(self, call, parameters, value):
        parameters = {key: given for key, given in parameters.items() if key != "size"}
        weight = self.world.likelihood(call.function.name, parameters, value, self.fault_at(call.span))
        return (0, weight) if call.function.name in CONTINUOUS else (weight, 0)

    def likelihood(self, subject, value, names):
        """The mass and the density at `value`. Only a draw in place, perhaps scaled, has a density."""
        match subject:
            case ast.Call() if self.is_draw(subject):
                return self.at_draw(subject, self.parameters(subject, names), value)
            case ast.Conditional(arms, otherwise):
                return self.conditional(arms, otherwise, names, lambda e: self.likelihood(e, value, names))
            case ast.Chain((left, right), (symbol,)) if _solvable(subject):
                on_left = _solvable(left)
                other = number(self.value(right if on_left else left, names))
                solution, slope = _invert(symbol, on_left, other, value)
                mass, density = self.likelihood(left if on_left else right, solution, names)
                return mass, density * abs(slope)
        return number(self.value(subject, names) == value), 0


def _for_each_draw(function, parameters, values):
    """`function` of each draw's parameters and its element of `values`, where either may be a vector."""
    keys = [key for key in parameters if key not in LISTS]

    def one(value, *scalars):
        return function(parameters | dict(zip(keys, map(number, scalars), strict=True)), value)

    return each(one, values, *(parameters[key] for key in keys))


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
    if isinstance(value, list | tuple | dict) and not isinstance(value, Joint):
        for place, item in value.items() if isinstance(value, dict) else enumerate(value):
            _flatten(f"{name}[{place}]", item, found)
    else:
        found[name] = value

"""Prints a syntax tree as source text, for the rewrites."""

from fractions import Fraction

from hybitc.frontend.syntax import ast


def block(statements):
    return "".join(f"{statement(each)}\n" for each in statements)


def statement(node):
    match node:
        case ast.Assign(target, value):
            return f"{_target(target)} = {expression(value)}"
        case ast.Update(target, symbol, value):
            return f"{_target(target)} {symbol}= {expression(value)}"
        case ast.Tilde(target, value):
            return f"{_target(target)} ~ {expression(value)}"
        case ast.CallStatement(call):
            return expression(call)
        case ast.If(arms, otherwise):
            text = " else ".join(f"if {expression(test)} {{\n{block(body)}}}" for test, body in arms)
            return f"{text} else {{\n{block(otherwise)}}}" if otherwise else text
        case ast.For(target, sequence, body):
            return f"for {_target(target)} in {expression(sequence)} {{\n{block(body)}}}"
        case ast.While(test, body):
            return f"while {expression(test)} {{\n{block(body)}}}"
        case ast.Function(name, parameters, body):
            return f"fun {name.name}({', '.join(_pair(*each) for each in parameters)}) {{\n{block(body)}}}"
        case ast.Data(name, default, column, is_label):
            head = name.name + ": label" * is_label + (f' from "{column}"' if column else "")
            return f"data {_pair(name._replace(name=head), default)}"
        case ast.Return(items):
            return f"return {', '.join(_pair(*item) for item in items)}"
    raise TypeError(node)


def expression(node):
    match node:
        case ast.Literal(bool(value)):
            return str(value).lower()
        case ast.Literal(str(value)):
            return f'"{value}"'
        case ast.Literal(value):
            text = repr(float(value) if isinstance(value, Fraction) else value)
            return f"({text})" if value < 0 else text
        case ast.NumberTable(rows):
            return repr(rows)
        case ast.Name(name):
            return name
        case ast.Unary(symbol, operand):
            return f"({symbol} {expression(operand)})"
        case ast.Chain(operands, symbols) | ast.Comparison(operands, symbols):
            rest = "".join(f" {s} {expression(e)}" for s, e in zip(symbols, operands[1:], strict=True))
            return f"({expression(operands[0])}{rest})"
        case ast.Conditional(arms, otherwise):
            tests = "".join(f"if {expression(test)} then {expression(value)} else " for test, value in arms)
            return f"({tests}{expression(otherwise)})"
        case ast.Call(function, arguments, named):
            return f"{function.name}({', '.join([*map(expression, arguments), *(_pair(*n) for n in named)])})"
        case ast.Index(sequence, position):
            return f"{expression(sequence)}[{expression(position)}]"
        case ast.ListDisplay(items):
            return f"[{', '.join(map(expression, items))}]"
        case ast.TupleDisplay(items):
            return f"({', '.join(map(expression, items))})"
        case ast.Comprehension(item, target, sequence, condition):
            return f"[{expression(item)} {_clause(target, sequence, condition)}]"
        case ast.Slice(start, stop, step):
            parts = (start, stop, step) if step else (start, stop)
            return ":".join(expression(part) if part else "" for part in parts)
        case ast.DictDisplay(entries):
            return "{" + ", ".join(f"{expression(key)}: {expression(item)}" for key, item in entries) + "}"
        case ast.DictComprehension(key, item, target, sequence, condition):
            return f"{{{expression(key)}: {expression(item)} {_clause(target, sequence, condition)}}}"
    raise TypeError(node)


def _clause(target, sequence, condition):
    test = f" if {expression(condition)}" if condition else ""
    return f"for {_target(target)} in {expression(sequence)}{test}"


def _target(node):
    return ", ".join(map(expression, node.items)) if isinstance(node, ast.TupleDisplay) else expression(node)


def _pair(name, value):
    return " = ".join(expression(part) for part in (name, value) if part is not None)

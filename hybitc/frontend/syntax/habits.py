"""Hints for habits from other languages. They are consulted only once a model is known to be wrong."""

from __future__ import annotations

import re
from typing import NamedTuple

from hybitc.diagnostics.display import quoted
from hybitc.diagnostics.errors import HybitError, Source, Span
from hybitc.frontend.syntax import ast
from hybitc.frontend.syntax.tokens import BINDERS, OPERAND_ENDS, Token

_ASSIGN = "write `=` to bind a name, or `~` to draw"
_COMMENT = "a comment starts with `#`"
_BRACES = "a block goes in braces: `if c { ... }`, `for x in xs { ... }`"
_CONDITIONAL = "write `if c then a else b`"
_RANGE = "write `range(a, b)`, which leaves out `b`; indices start at 0"
_FOR = "write `for i in range(n) { ... }`"
_FUN = "write `fun f(x) { return ... }`, at the top level"

# Words that start a statement elsewhere, and are ordinary names here.
_STATEMENT_WORDS = {
    word: hint
    for words, hint in {
        "elif elsif elseif": "write `else if`",
        "def function func fn": _FUN,
        "repeat do loop until": "write `while c { ... }`, or `for i in range(n) { ... }`",
        "break continue": "put the rest of the loop's body inside an `if`",
        "let var val const": "leave it out: `x = 1` binds a name",
        "int real float bool double vector matrix array": "types are inferred: write `x = 1` or `data x`",
        "import from using library": "every distribution and function is built in",
        "model parameters transformed generated": "a model is a plain list of statements, with no sections",
        "assert condition": "write `observe(c)`",
        "print": "the model's last statement, `return`, says what to print",
        "end": _BRACES,
        "pass": "a block may be empty: `{ }`",
    }.items()
    for word in words.split()
}


class _Spelling(NamedTuple):
    """Foreign text, which counts if the parser stopped inside it or just after it."""

    pattern: str
    hint: str


_SPELLINGS = (
    _Spelling(r"\*\*", "write `^` for a power"),
    _Spelling(r"&&?", "write `and`"),
    _Spelling(r"\|\|?", "write `or`"),
    _Spelling(r"===", "write `==`"),
    _Spelling(r"!==|<>|~=", "write `!=`"),
    _Spelling(r"=<", "write `<=`"),
    _Spelling(r"!(?!=)", "write `not`"),
    _Spelling(r":=", _ASSIGN),
    _Spelling(r"(?://|[%^@])=", "write it out, as in `x = x % 2`"),
    _Spelling(r"\+\+", "write `x += 1`"),
    _Spelling(r"%%", "write `%` for a remainder"),
    _Spelling(r"%/%", "write `//` to divide and round down"),
    _Spelling(r"%in%|\bnot +in\b", "write `any([x == y for y in ys])`"),
    _Spelling(r"%\*%", "write `@` for a matrix product"),
    _Spelling(r"\.[*/^]", "leave out the dot: `*`, `/` and `^` work element by element"),
    _Spelling(r"<<|>>", "multiply or divide by a power of two: `x * 2^k`, `x // 2^k`"),
    _Spelling(r"=>|->|\blambda(?= +\w[\w, ]*:)", _FUN),
    _Spelling(r'/\*|"""', _COMMENT),
    _Spelling(r"\.\.", _RANGE),
    _Spelling(r"(?:(?<=\))|(?<=\) ))T(?= ?[\[(])", "to truncate a draw, give it `lo =` or `hi =`"),
    _Spelling(r"\?", _CONDITIONAL),
    _Spelling(r"'", 'a label goes in double quotes: `"rain"`'),
    _Spelling(r"\\$", "a statement continues after an operator or a comma, or inside brackets"),
    _Spelling(r"\bis\.na\b", "write `is_missing(x)`"),
    _Spelling(r"\b(?:np|numpy|math|pm|stats)\.", "leave out the prefix: every function is built in"),
    _Spelling(r"\$|\.(?=[^\W\d])", "there are no fields or methods, and a name joins its words with `_`"),
)
_REACH = 12  # no spelling starts further than this from where the parser stops


def recognise_habit(
    source: Source, tokens: list[Token], position: int, expected: set[str]
) -> HybitError | None:
    """The error to give, if the parser stopped at `tokens[position]` because of a habit."""
    stop = _Stop(source, tokens, position, expected)
    return stop.foreign_statement() or stop.foreign_spelling() or stop.foreign_form() or stop.slash_comment()


def explain_bare_expression(expression: ast.Expression) -> HybitError:
    """The error for an expression that stands as a statement and is not a call."""
    span, hint = expression.span, "bind it with `=`, or ask for it with `return`"
    if isinstance(expression, ast.Name) and expression.name in _STATEMENT_WORDS:
        return _foreign(span, _STATEMENT_WORDS[expression.name])
    if isinstance(expression, ast.Comparison):
        arrow = span.source.text.find("<-", expression.operands[0].span.end, expression.operands[1].span.end)
        if expression.operators[0] == "<" and arrow >= 0:
            return _foreign(Span(span.source, arrow, arrow + 2), _ASSIGN)
        hint = "write `observe(...)` to condition on it, or `=` to bind a name"
    elif isinstance(expression, ast.Conditional):
        hint = "to choose between statements, write `if c { ... } else { ... }`"
    elif span.text.startswith("-"):
        hint = "to continue a statement, put the operator at the end of the line before"
    elif isinstance(expression, ast.Chain) and expression.operators[0] == "//":
        hint = f"`//` divides; {_COMMENT}"
    return HybitError("this value is not used", span, hint)


def _foreign(span: Span, hint: str) -> HybitError:
    return HybitError(f"{quoted(span.text)} is not part of this language", span, hint)


class _Stop:
    """The place where the parser stopped, and the statement so far."""

    def __init__(self, source: Source, tokens: list[Token], position: int, expected: set[str]) -> None:
        first = position
        while first and tokens[first - 1].kind not in ("_END", "{", "}"):
            first -= 1
        self.source = source
        self.expected = expected
        self.token = tokens[position]
        self.statement = tokens[first : position + 1]
        self.kinds = [token.kind for token in self.statement]

    def span(self, token: Token) -> Span:
        return Span(self.source, token.start, token.end)

    def foreign_statement(self) -> HybitError | None:
        first = self.span(self.statement[0])
        used_as_name = not BINDERS.isdisjoint(self.kinds)
        if first.text in _STATEMENT_WORDS and not used_as_name:
            return _foreign(first, _STATEMENT_WORDS[first.text])
        if self.kinds == ["data", "{"]:
            return self._unexpected("declare each input on a line of its own: `data x`")
        if self.kinds[:2] == ["for", "("] and "in" not in self.kinds[:-1] and self.kinds[-1] != "{":
            return self._unexpected(_FOR)
        return None

    def foreign_spelling(self) -> HybitError | None:
        text, stop = self.source.text, self.token.start
        start = max(self.statement[0].start, stop - _REACH)
        for pattern, hint in _SPELLINGS:
            for found in re.compile(pattern, re.MULTILINE).finditer(text, start, stop + 4 * _REACH):
                if found.start() <= stop < found.end() + 2 * (found[0] == "lambda"):
                    return _foreign(Span(self.source, *found.span()), hint)
        return None

    def foreign_form(self) -> HybitError | None:
        """Symbols that exist here, or that have several uses elsewhere."""
        word = self.span(self.token).text
        after_operand = len(self.kinds) > 1 and self.kinds[-2] in OPERAND_ENDS
        if word == ":":
            return self._unexpected(self._colon_hint())
        if word == "{" and "function" in (self.span(token).text for token in self.statement):
            return self._unexpected(_FUN)
        if self._assigns_in_value():
            return self._unexpected("write `==` to compare")
        if word == "," and self.kinds[-2:] == [":", ","] and "]" in self.expected:
            return self._unexpected("index one level at a time: a column is `transpose(m)[j]`")
        if not after_operand:
            return self._unexpected("leave out a leading `+`") if word == "+" and self.kinds[1:] else None
        if word == "," and self.expected >= {"]", "+"} and "[" in self.kinds and "for" not in self.kinds:
            return self._unexpected("index one level at a time: `m[i][j]`; a column is `transpose(m)[j]`")
        if word == "," and self.kinds[0] == "data":
            return self._unexpected("declare each input on a line of its own: `data x`")
        if word == "for" and "," not in self.expected and "]" in self.expected:
            return self._unexpected("a comprehension has one `for`; put one inside another")
        if self.kinds == ["data", "NAME", "NAME"]:
            return self._unexpected("types are inferred: write `data x`")
        hints = {
            "if": _CONDITIONAL,
            "for": "a comprehension goes in square brackets: `[e for x in xs]`",
            "in": "write `any([x == y for y in ys])`",
            "is": "write `==`",
            "xor": "write `!=` between Booleans",
            "mod": "write `%` for a remainder",
            "~": "`x ~ e` is a statement of its own; write `observe(e, x)` to observe",
        }
        return self._unexpected(hints[word]) if word in hints and "+" in self.expected else None

    def slash_comment(self) -> HybitError | None:
        """`//` is a comment if it starts the statement, or if words that make no sense follow it."""
        if "//" not in self.kinds:
            return None
        index = self.kinds.index("//")
        slashes = self.statement[index]
        prose = self.kinds[index + 1 : index + 3] == ["NAME", "NAME"] or self.kinds[-1] == "STRAY"
        if (slashes is self.token or prose) and "\n" not in self.source.text[slashes.end : self.token.start]:
            return HybitError("`//` divides, and does not start a comment", self.span(slashes), _COMMENT)
        return None

    def _assigns_in_value(self) -> bool:
        """Whether an `=` comes inside brackets or a condition, after a complete operand."""
        return self.kinds[-1] == "=" and "+" in self.expected and "_END" not in self.expected

    def _colon_hint(self) -> str:
        rest_of_line = self.source.text[self.token.end : self.token.end + 200].split("\n")[0]
        if "{" in self.expected and not re.match(r"\S.*\{|[\w(]", rest_of_line):
            return _BRACES
        if "]" in self.expected and ":" in self.kinds[:-1]:
            return "a slice is `xs[start:stop:step]`"
        if self.kinds[0] in ("fun", "data") or self.kinds == ["NAME", ":"]:
            return "types are inferred: leave the annotation out"
        return _RANGE

    def _unexpected(self, hint: str) -> HybitError:
        span = self.span(self.token)
        return HybitError(
            f"unexpected {'end of the line' if not span.text.strip() else quoted(span.text)}", span, hint
        )

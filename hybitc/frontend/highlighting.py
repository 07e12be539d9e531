"""A Pygments lexer for `.hyb`. Pygments finds it by an entry point; the compiler never imports it."""

from __future__ import annotations

from pygments.lexer import RegexLexer, bygroups, default, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Whitespace

from hybitc.frontend.typecheck.signatures import BUILTINS

_NAME = r"[^\W\d]\w*"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_BLANK = r"([ \t]*)"


class HybLexer(RegexLexer):  # type: ignore[misc]
    name = "hybitc"
    aliases = ("hyb", "hybitc")
    filenames = ("*.hyb",)
    mimetypes = ("text/x-hyb",)

    tokens = {
        "root": [
            (r"\s+", Whitespace),
            (r"#>.*", Comment.Special),
            (r"#.*", Comment.Single),
            (r'"(?:[^"\\\n]|\\.)*"', String.Double),
            (
                rf"(?:{_DIGITS}\.(?:{_DIGITS})?|\.{_DIGITS}|{_DIGITS}(?=[eE]))(?:[eE][-+]?{_DIGITS})?",
                Number.Float,
            ),
            (_DIGITS, Number.Integer),
            (rf"(fun\b){_BLANK}({_NAME})", bygroups(Keyword, Whitespace, Name.Function)),
            (rf"(data\b){_BLANK}({_NAME})", bygroups(Keyword, Whitespace, Name), "input"),
            (words(("data", "fun", "return", "for", "in", "if", "then", "else"), suffix=r"\b"), Keyword),
            # As a name it is bound, or is followed by no condition and block.
            (r"while\b(?![ \t]*(?:[-+*/]?=|[~,+*/<>)\]{}]))(?=[^;\n]*\{|[ \t]+\w)", Keyword),
            (words(("and", "or", "not"), suffix=r"\b"), Operator.Word),
            (words(("true", "false"), suffix=r"\b"), Keyword.Constant),
            # Variables and functions have separate names: `beta ~ beta(1, 1)`.
            (words(sorted(BUILTINS), suffix=r"(?=[ \t]*\()"), Name.Builtin),
            (_NAME, Name),
            (r"//|[-+*/<>=!]=|[-+*/%@^<>=~]", Operator),
            (r"[()\[\]{},;:]", Punctuation),
        ],
        "input": [
            (rf"{_BLANK}(:){_BLANK}(label\b)", bygroups(Whitespace, Punctuation, Whitespace, Keyword.Type)),
            (
                rf'{_BLANK}(from\b){_BLANK}("(?:[^"\\\n]|\\.)*")',
                bygroups(Whitespace, Keyword, Whitespace, String.Double),
            ),
            default("#pop"),
        ],
    }

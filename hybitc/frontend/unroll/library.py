"""The built-ins that `stdlib/` defines in the language itself."""

from __future__ import annotations

from functools import cache

from hybitc.diagnostics.errors import Source
from hybitc.diagnostics.resources import resource_path
from hybitc.frontend.syntax import ast
from hybitc.frontend.syntax.parser import parse

FILES = {
    **dict.fromkeys(("prod", "any", "all", "enumerate", "mean", "sd"), "lists.hyb"),
    "ceil": "numbers.hyb",
    "bernoulli": "distributions.hyb",
}


@cache
def _functions(file: str) -> dict[str, ast.Function]:
    program = parse(Source(f"stdlib/{file}", resource_path("stdlib", file).read_text(encoding="utf-8")))
    return {each.name.name: each for each in program.statements if isinstance(each, ast.Function)}


def library_function(name: str) -> ast.Function:
    """Its file is parsed when a model first uses one of its names."""
    return _functions(FILES[name])[name]

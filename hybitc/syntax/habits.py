"""Hints for habits from other languages."""

from __future__ import annotations

from hybitc.diagnostics.errors import HybitError
from hybitc.syntax import ast


def explain_bare_expression(expression: ast.Expression) -> HybitError:
    return HybitError("this value is not used", expression.span)

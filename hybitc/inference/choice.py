"""Chooses the method for a model."""

from __future__ import annotations

from typing import Any

from hybitc.graph.model import Model
from hybitc.inference.grid.method import GridMethod
from hybitc.inference.method import Method
from hybitc.rewrite.passes import rewrite
from hybitc.settings import Settings


def choose(model: Model, settings: Settings, deadline: float, jointly: bool = False) -> Method[Any]:
    """With `jointly`, the queries keep their joint law."""
    return GridMethod(rewrite(model, settings, jointly), settings, deadline)

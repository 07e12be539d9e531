"""Imports run one way, in the order of the architecture page's table."""

import ast
import re
from importlib.util import resolve_name

import pytest

from tests.docs.pages import ROOT, text_of

TABLE = text_of("docs/architecture.md").partition("## Stages")[2].partition("\n## ")[0]
STAGES = re.findall(r"^\| `(\w+)` \|", TABLE, re.MULTILINE)
MODULES = [
    file for file in ROOT.glob("hybitc/**/*.py") if file.parent.name != "hybitc" or file.stem[0] != "_"
]


def stage_of(file):
    return file.relative_to(ROOT).parts[1].removesuffix(".py")


def imported(file):
    """Every name that the file imports, also inside functions."""
    package = ".".join(file.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_the_page_lists_every_stage():
    assert sorted(STAGES) == sorted({stage_of(file) for file in MODULES})


@pytest.mark.parametrize("stage", STAGES)
def test_a_stage_imports_only_earlier_ones(stage):
    allowed = {*STAGES[: STAGES.index(stage) + 1], "__version__"}
    backwards = [
        (file.name, name)
        for file in MODULES
        if stage_of(file) == stage
        for name in imported(file)
        if name.startswith("hybitc.") and name.split(".")[1] not in allowed
    ]
    assert backwards == []

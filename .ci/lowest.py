"""Prints pip constraints that hold each dependency to the oldest minor release that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [group for name, group in project["optional-dependencies"].items() if name not in ("dev", "fuzz")]
for requirement in sum(extras, project["dependencies"]):
    floor = re.match(r"([\w.-]+)>=(\d+)(?:\.(\d+))?", requirement)
    if not floor:
        raise SystemExit(f"pyproject.toml gives no lowest version in {requirement!r}")
    print(f"{floor[1]}=={floor[2]}.{floor[3] or 0}.*")

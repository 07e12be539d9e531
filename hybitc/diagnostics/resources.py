"""Finds the files that ship beside the code."""

from __future__ import annotations

from pathlib import Path


def resource_path(folder: str, name: str) -> Path:
    """A file of `grammar/` or `stdlib/`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent.parent
    root = package if (package / folder).is_dir() else package.parent
    return root / folder / name

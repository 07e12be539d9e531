"""Data frames of any library."""

from __future__ import annotations


def portable_frame(value: object) -> object | None:
    """`value` in a form that can be pickled for another process, or None if it is not a frame."""
    return value if hasattr(type(value), "columns") or hasattr(value, "columns") else None

"""Weighted model counting by variable elimination on arrays."""

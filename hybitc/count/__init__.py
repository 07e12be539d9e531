"""Weighted model counting of core programs."""

"""Weighted model counting on BDDs."""

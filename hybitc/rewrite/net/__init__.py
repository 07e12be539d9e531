"""Restates a model for a net: on unbounded coordinates, with like groups in plates."""

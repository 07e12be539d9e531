"""Grids: one dependent flip for each draw, over the nodes of a quadrature rule."""

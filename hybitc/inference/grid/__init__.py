"""The grid method: a range and quadrature nodes for each draw."""

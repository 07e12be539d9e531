"""Nets: many draws on one shared word, whose values are the points of a lattice rule under a map."""

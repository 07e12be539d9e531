"""Covers the prior with boxes, and drops a box only when a bound on its mass says so."""

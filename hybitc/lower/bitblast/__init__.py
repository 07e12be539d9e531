"""Bit blasting: the paper's ⇝_b, from a density on a range to core terms."""

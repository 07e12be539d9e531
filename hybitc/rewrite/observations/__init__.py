"""Observed values become weights, so that the observed draws need no flips."""

"""Estimates of the error, and what is said when it is too large."""

"""Bit blasting under automatic precision: ranges that follow the posterior, more bits, extrapolation."""

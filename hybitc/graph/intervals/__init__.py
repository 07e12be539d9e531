"""Interval arithmetic on arrays of boxes, which operations and families state their bounds in."""

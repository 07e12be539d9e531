"""The choice of ranges and bits, and the error estimate."""

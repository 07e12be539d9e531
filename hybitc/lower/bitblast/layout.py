"""The cells of a draw that is blasted under automatic precision."""

from __future__ import annotations

from hybitc.lower.grid.cells import Blast


class Trimmed(Blast):
    """Its range follows the posterior, so the prior mass outside it is left out, and not spread over it."""


class Clipped(Trimmed):
    """For a value on a lattice of its own: the paths on which it leaves the range are left out."""

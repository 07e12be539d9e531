"""The planner."""

from __future__ import annotations

from hybitc.core.terms import Program
from hybitc.count.arrays.junction_tree import Plan
from hybitc.count.planner.cut import cut
from hybitc.diagnostics.collector import collector_paused


def plan_count(program: Program, memory_limit: int) -> Plan:
    """Plans a count without allocating any array. Raises `TooWide` if it cannot be done."""
    with collector_paused():
        return Plan(program, *cut(program), memory_limit)

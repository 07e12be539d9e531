"""A query's posterior as the plain data that reports read."""

from __future__ import annotations

import math

from hybitc.posterior.answer import Summary
from hybitc.posterior.curve import trace_curve
from hybitc.posterior.joint import joint_table
from hybitc.posterior.marginal import Marginal
from hybitc.posterior.tables import table_of
from hybitc.settings import Settings


def summarise(
    marginal: Marginal, settings: Settings, labels: list[str], order: int = 2, error: float | None = None
) -> Summary:
    """`order` is the highest moment that exists, and `error` is that of every number."""
    query = marginal.query
    summary = Summary(
        query.name, marginal.type, (), group=query.group, parts=query.parts, root=query.root, path=query.path
    )
    if marginal.type == "joint":
        table, ranges = joint_table(marginal, settings.bins, labels)
        return summary._replace(table=table, ranges=ranges)
    summary = summary._replace(table=table_of(marginal, settings.bins, labels))
    if not marginal.numeric:
        return summary
    mean, variance = marginal.moments
    has_mean = order > 0 and math.isfinite(mean)
    summary = summary._replace(
        mean=mean if has_mean else None,
        variance=variance if order > 1 and math.isfinite(variance) else None,
        error=error if has_mean else None,
        sd_error=error,
        quantile_error=error,
    )
    if marginal.type == "bool":
        return summary
    curve = trace_curve(marginal, settings.tolerance) if settings.curves else None
    return summary._replace(quantiles=marginal.quantiles, levels=marginal.levels, curve=curve)

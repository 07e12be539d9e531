"""A model as a net sees it, and the rewrites that lead there."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.model import Check, Factor, Model, Query
from hybitc.graph.nodes import Node, Pins
from hybitc.graph.walk import ancestors
from hybitc.rewrite.batching import batch_rows
from hybitc.rewrite.columns import merge_equal_rows, split_plates
from hybitc.rewrite.laws import Likelihood
from hybitc.rewrite.net.coordinates import Coordinate, to_coordinates
from hybitc.rewrite.net.groups import (
    LARGEST_GROUP,
    Component,
    Group,
    Leaves,
    Member,
    find_groups,
    gather_groups,
)
from hybitc.rewrite.observations.masses import weigh_masses
from hybitc.rewrite.plates import counts_of, weigh_plates
from hybitc.rewrite.predictors import collect_predictors, compress_normal_rows
from hybitc.rewrite.stability import keep_parameters_valid, stabilise, use_links
from hybitc.rewrite.unsuited import Unsuited
from hybitc.rewrite.weighted import Weighted

_FEWEST_LEVELS = 5  # of an effect for each label, from which each label's rows are a group
_MOST_MAPPED = 24  # coordinates that a fitted map follows well, when their scales are unknown too
_FEW = 16  # coordinates, among which a few fixed effects are not worth quadrature of their own
_MOST_IN_A_SCALE = 3  # a scale that depends on more draws is a regression of its own
_FEWEST_SCALED = 3
_PERIODIC = frozenset({ops.SIN, ops.COS, ops.TAN, ops.MOD})
MULTIMODAL = _PERIODIC | {ops.LOGSUM}
_RUGGED = ops.BRANCHING | MULTIMODAL | {ops.POW}
_HEAVY_TAILED = ("cauchy", "student_t")  # an outlier makes a mode of its own
_LARGEST_WHOLE_FLOAT = 1 << 52


class NetModel(NamedTuple):
    """The density of the `shared` coordinates is that of `factors` and `groups`, with all else counted out.

    The first `scales` of those coordinates set the spread of others. `scores` are standard normal, and only
    queries and checks read them. These read the draws of groups as scalars, which `members` places.
    """

    graph: Graph
    shared: list[Coordinate]
    scales: int
    factors: list[Factor]
    groups: list[Group]
    members: dict[Node, Member]
    scores: list[Node]
    queries: list[Query]
    checks: list[Check]
    on_draws: Weighted | None = None  # the model before it had coordinates, for the cover
    as_field: Callable[[], NetModel | None] | None = None  # the same with a field, for when no map fits

    @property
    def carried(self) -> int:
        """How many draws are on the shared word."""
        return len(self.shared) + len(self.scores)

    @property
    def width(self) -> int:
        """Those, and the draws of a field, which a net carries too."""
        return self.carried + sum(
            size for group in self.groups if (size := len(group.coordinates)) > LARGEST_GROUP
        )

    @property
    def draw_count(self) -> int:
        """All the continuous draws, with those of every group."""
        return self.carried + sum(len(each.coordinates) * len(counts_of(each.row)) for each in self.groups)

    @property
    def density_nodes(self) -> list[Node]:
        factors = [*self.factors, *(factor for group in self.groups for factor in group.factors)]
        return [
            node for node in ancestors(node for factor in factors for node in factor[:2]) if node.continuous
        ]

    @property
    def oscillates(self) -> bool:
        return any(node.op in _PERIODIC for node in self.density_nodes)

    @property
    def has_kinks(self) -> bool:
        return any(
            n.op is ops.ABS or (isinstance(n.op, Likelihood) and n.op.family.kinks)
            for n in self.density_nodes
        )

    @property
    def is_rugged(self) -> bool:
        """Whether the density has an operation that often makes several modes."""
        nodes = self.density_nodes
        products = (n for n in nodes if n.op in (ops.MUL, ops.DIV) and all(a.continuous for a in n.args))
        if any(not side.positive for node in products for side in node.args):
            return True
        heavy = (n for n in nodes if type(n.op) is Likelihood and n.op.family.name in _HEAVY_TAILED)
        return any(node.op in _RUGGED for node in nodes) or any(node.args[-2].continuous for node in heavy)


def for_net(model: Model) -> NetModel:
    weighted = weigh_plates(model, weigh_masses, _nested)
    require_density(weighted)
    merge_equal_rows(weighted)
    levels = [len(n.args) - 1 for n in weighted.nodes() if n.op is ops.PICK and n.rows and n.continuous]
    # Crossed effects of many levels each stay in one plate, where they are looked up.
    if sum(sorted(levels)[:-1]) <= 2 * _MOST_MAPPED:
        split_plates(weighted, _FEWEST_LEVELS, every_chooser=False)
    batch_rows(weighted, decisions=True)
    stabilise(weighted)
    use_links(weighted)
    compress_normal_rows(weighted)
    collect_predictors(weighted)
    keep_parameters_valid(weighted)
    on_draws = copy(weighted)
    plain = arranged(weighted, *to_coordinates(weighted))
    has_field = any(len(group.coordinates) > LARGEST_GROUP for group in plain.groups)

    def as_field() -> NetModel | None:
        """Not centred, so that floats resolve the neck of a funnel."""
        redone = copy(on_draws)
        coordinates = to_coordinates(redone, centred=False)
        field = arranged(redone, *coordinates, most_mapped=0, local_scales=_prior_scales(on_draws))
        taken = {each.draw for each in plain.shared} - {each.draw for each in field.shared}
        is_worthwhile = has_field or len(taken) >= _FEWEST_SCALED
        return field._replace(on_draws=on_draws) if is_worthwhile else None

    if (has_field or _has_funnel(plain)) and (field := as_field()):
        return field
    return plain._replace(on_draws=on_draws, as_field=None if plain.has_kinks else as_field)


def _prior_scales(model: Weighted) -> frozenset[Node]:
    """The draws that are in the scale of some other draw."""
    draws = (node for node in ancestors(model.observed()) if node.is_draw)
    return Leaves()(*(draw.args[place] for draw in draws if (place := draw.draw.family.scale) is not None))


def _has_funnel(model: NetModel) -> bool:
    """Effects that fall into no groups have no joint mode with their scale, and no map follows its neck."""
    laws = (each.law for each in model.shared if each.law.family.name == "normal")  # which a field suits
    # A field's modes are not searched for. A choice by the data, as among effects, makes none.
    is_plain = not any(node.op in _RUGGED - ops.FORKS for node in model.density_nodes)
    return is_plain and sum(parameters[1].continuous for _, parameters in laws) > 1


def _nested(model: Weighted) -> Iterator[Node]:
    """Choices among many draws in a plate that has draws of its own. Its rows are regrouped by those."""
    nodes = model.nodes()
    own = {row for node in nodes if node.is_draw for row in node.rows}
    picks = (n for n in nodes if n.op is ops.PICK and len(n.args) > _FEWEST_LEVELS and own & n.args[0].rows)
    yield from (pick for pick in picks if not any(part.is_draw for part in ancestors(pick.args[:1])))


def require_density(model: Weighted) -> None:
    if model.unsolved:
        raise Unsuited("an observed value that no single draw can be solved for", model.unsolved[0].span)
    if model.contests:
        raise Unsuited("an observation that may be a point mass or a density")
    for node in model.nodes():
        if node.is_draw and node.draw.pins != Pins():
            raise Unsuited(f"the pinned draw `{node.draw.name}`", node.draw.span)
        if node.is_draw and not node.continuous and _LARGEST_WHOLE_FLOAT < max(node.hi, -node.lo) < np.inf:
            raise Unsuited(f"a whole number as wide as `{node.draw.name}`", node.draw.span)


def arranged(
    model: Weighted,
    coordinates: list[Coordinate],
    scores: list[Node],
    grouped: bool = True,
    most_mapped: int = _MOST_MAPPED,
    local_scales: Collection[Node] = (),
) -> NetModel:
    """Unless `grouped`, every scalar coordinate is shared, in the order given.

    The draws in `local_scales` stay out of a field, however few effects each of them scales.
    """
    graph, known = model.graph, {coordinate.node: coordinate for coordinate in coordinates}
    leaves = Leaves()
    plated: dict[Node, list[Factor]] = defaultdict(list)
    factors: list[Factor] = []
    own_rows = {row for node in ancestors(model.observed()) if node.is_draw for row in node.rows}
    for factor in model.factors:
        rows = own_rows & (factor.guard.rows | factor.log_weight.rows)
        (plated[rows.pop()] if rows else factors).append(factor)
    groups = [Group(row, [c for c in coordinates if row in c.node.rows], own) for row, own in plated.items()]
    in_plates = ancestors(node for own in plated.values() for factor in own for node in factor[:2])
    fixed = {node for node in in_plates if node.is_draw and not node.rows}
    scalars = [coordinate.node for coordinate in coordinates if not coordinate.node.rows]
    scales = _scales(model, leaves) if grouped else []
    components = find_groups(factors, fixed if grouped else fixed | set(scalars))
    own = [known[draw] for component in components for draw in component.draws if draw.continuous]
    read = [leaves(*parts[0].nodes) for _, parts in model.asked]
    are_few = len(scalars) <= _FEW and len(own) < _FEWEST_LEVELS
    # With nothing shared, as for Dirichlet shares, a query of many groups would rest on chance alone.
    are_all = len(own) == len(scalars) <= most_mapped and any(
        len(draws) > LARGEST_GROUP // 2 for draws in read
    )
    if (are_few or are_all) and all(p.is_const for each in own for p in each.law.parameters):
        components = find_groups(factors, fixed | set(scalars)) if own else components
    free = set(scalars) - {draw for component in components for draw in component.draws}
    draws = [node for node in ancestors(model.observed()) if node.is_draw]
    if len(free) > most_mapped and not groups and all(draw.continuous for draw in draws):
        local = [each.node for each in coordinates if each.draw in local_scales and each.node not in scales]
        components = _field(factors, scalars, scales, local, leaves, most_mapped) or components
    gathered, members = gather_groups(graph, components, known, read)
    taken = {id(f) for component in components if component.draws[0] in members for f in component.factors}
    scales = [node for node in scales if node not in members and not node.rows]
    shared = [known[node] for node in dict.fromkeys([*scales, *scalars]) if node not in members]
    queries = [query._replace(nodes=parts[0].nodes) for query, parts in model.asked]
    rest = [factor for factor in factors if id(factor) not in taken]
    return NetModel(
        graph, shared, len(scales), rest, groups + gathered, members, scores, queries, model.checks
    )


def _scales(model: Weighted, leaves: Leaves) -> list[Node]:
    """The coordinates on which the spread of much else depends, the busiest first."""
    uses: Counter[Node] = Counter()
    for node in ancestors(model.observed()):
        sides: list[frozenset[Node]] = []
        if isinstance(node.op, Likelihood) and node.op.family.type == "real":
            location = node.op.family.location
            sides = [leaves(a) for place, a in enumerate(node.args[1:]) if place != location]
        elif node.op in (ops.MUL, ops.DIV) and all(side.continuous for side in node.args):
            # A bare coordinate is what the other side scales, unless that is one too, or a whole recursion.
            is_long = not node.rows and len(leaves(node)) > _MOST_IN_A_SCALE + 1
            is_even = is_long or all(side.is_draw for side in node.args)
            sides = [leaves(side) for side in node.args if is_even or not side.is_draw]
        for side in sides:
            if len(side) <= _MOST_IN_A_SCALE:
                uses.update({draw: _FEWEST_SCALED if node.rows else 1 for draw in side if draw.continuous})
    return sorted((draw for draw in uses if uses[draw] >= _FEWEST_SCALED), key=lambda d: (-uses[d], d.id))


def _field(
    factors: list[Factor],
    scalars: list[Node],
    scales: list[Node],
    local: list[Node],
    leaves: Leaves,
    most_mapped: int,
) -> list[Component]:
    """All else as one group, which is nearly normal given the scales. With one scale, a map does as well."""
    latent = [node for node in scalars if node not in scales]
    if not 1 < len(scales) < len(latent) and not (scales and len(latent) > 4 * most_mapped + len(scales)):
        return []
    if len(scales) + len(local) <= _MOST_MAPPED:
        latent = [node for node in latent if node not in local]
    return (
        [Component(latent, [factor for factor in factors if not leaves(*factor[:2]).isdisjoint(latent)])]
        if latent
        else []
    )

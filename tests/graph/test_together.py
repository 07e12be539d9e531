"""Nodes of one operation, evaluated at once."""

import numpy as np
import pytest
from scipy import stats

from hybitc.graph import operations as ops
from hybitc.graph.evaluate import steps_to
from hybitc.graph.together import Schedule
from tests.net.stages import unrolled


@pytest.mark.parametrize("size", [1, 5, 5000])
@pytest.mark.parametrize("odd_shape", [False, True])
def test_a_schedule_gives_each_node_its_own_value(size, odd_shape):
    model = unrolled("x = normal(0, 1, size = 6)\nreturn x")
    graph, leaves = model.graph, [query.nodes[0] for query in model.queries]
    roots = [
        graph.op(ops.SUB, graph.op(ops.EXP, graph.op(ops.MUL, leaf, graph.const(k + 2))), leaves[0])
        for k, leaf in enumerate(leaves)
    ]
    arrays = list(stats.norm.rvs(size=(6, 2, size), random_state=0))
    arrays[3] = arrays[3][:1] if odd_shape else arrays[3]
    known = Schedule(steps_to(roots, leaves)).run(dict(zip(leaves, arrays, strict=True)))
    for k, root in enumerate(roots):
        np.testing.assert_allclose(known[root], np.exp(arrays[k] * (k + 2)) - arrays[0])

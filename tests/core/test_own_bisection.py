"""Splitting and dissecting without METIS."""

import numpy as np
import pytest
import scipy.sparse as sp

from ssp_dist.graphs import multilevel, splitting
from ssp_dist.kernels.factor.fill import Pattern
from ssp_dist.methods.factor.ordering import Limits, by_dissection, by_minimum_degree


@pytest.fixture(autouse=True)
def no_metis(monkeypatch):
    monkeypatch.setattr(splitting, "has_metis", lambda: False)


def grid(*sides):
    graph = sp.csr_array((1, 1))
    for side in sides:
        graph = sp.kronsum(graph, sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side)))
    graph = sp.csr_array(graph)
    graph.eliminate_zeros()
    return graph


def star(leaves):
    return sp.block_array([[None, np.ones((1, leaves))], [np.ones((leaves, 1)), None]]).tocsr()


AWKWARD = {
    "no edges": sp.csr_array((900, 900)),
    "star": star(900),
    "clique": sp.csr_array(1 - np.eye(120)),
    "islands": sp.block_diag([grid(7, 5)] * 30, "csr"),
}


def split(graph, parts, weights=None):
    weights = np.ones(graph.shape[0]) if weights is None else weights
    return splitting.split_graph(graph.indptr, graph.indices, parts, weights, graph.data, seed=1)


def test_a_strip_is_cut_across_into_parts_of_one_weight_and_in_order():
    graph, weights = grid(10, 600), np.repeat([1, 3], 3000)
    labels, edges = split(graph, 6, weights), graph.tocoo()
    assert np.bincount(labels, weights) == pytest.approx([2000] * 6, rel=0.05)
    assert np.count_nonzero(labels[edges.row] < labels[edges.col]) <= 1.2 * 5 * 10
    assert np.ptp(np.flatnonzero(labels < 3)) < 4200 and (labels == split(graph, 6, weights)).all()


def test_weak_edges_are_cut_rather_than_few():
    graph = grid(40, 10).tocoo()
    graph.data = np.where(graph.row // 200 != graph.col // 200, 1.0, 50.0)
    assert len(set(split(graph.tocsr(), 2)[:200])) == 1


@pytest.mark.parametrize("graph", AWKWARD.values(), ids=AWKWARD)
def test_awkward_graphs_are_split_evenly_and_separated(graph):
    size = graph.shape[0]
    assert np.bincount(split(graph, 3)) == pytest.approx([size / 3] * 3, rel=0.1)
    own = multilevel.graph_of(graph.indptr, graph.indices)
    first, second, separator = multilevel.separate(own, np.random.default_rng(0))
    assert not graph[first][:, second].nnz and separator.size <= (size / 2 if size == 120 else 1)


def test_dissection_beats_minimum_degree_on_a_cube_and_leaves_the_border_last():
    cube = grid(22, 22, 22)
    graph = Pattern(cube.indptr.astype(np.uint32), cube.indices.astype(np.uint32))
    size, limits = cube.shape[0], Limits(10**7, 1e12, 1e12)
    dissected, other = (by(graph, size - 5, limits) for by in (by_dissection, by_minimum_degree))
    assert sorted(dissected.order) == [*range(size)] and dissected.products < 0.7 * other.products
    assert list(dissected.order[-5:]) == [*range(size - 5, size)]
    assert by_dissection(graph, size, limits._replace(work=10)) is None

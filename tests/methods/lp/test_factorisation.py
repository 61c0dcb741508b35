"""The sparse factorisation: its orders, one leaf, and the tree over parts and workers."""

import contextlib
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

from ssp_dist.backends.threads import ThreadBackend
from ssp_dist.core.scratch_file import Scratch
from ssp_dist.core.shelf import Shelf
from ssp_dist.core.workspace import Workspace
from ssp_dist.methods.factor import holdings
from ssp_dist.methods.factor.factorisation import Factorisation
from ssp_dist.methods.factor.node import Node, Visit, Work
from ssp_dist.methods.factor.ordering import Limits, by_dissection, by_minimum_degree
from ssp_dist.methods.factor.structure import Analysis, Entries
from ssp_dist.methods.factor.subtree import Brief
from ssp_dist.methods.saddle.shard import SaddleShard
from ssp_dist.methods.saddle.short_side import ShortSide
from ssp_dist.methods.team import Team
from ssp_dist.problems.base import saddle_of, store_of
from tests.support.factor_cases import over_parts
from tests.support.linked_lps import cut_problem, linked_lp
from tests.support.two_sided_cases import family, stored_matrix

AMPLE = Limits(10**7, np.inf, np.inf)


def symmetric(A):
    A = sp.csr_array(A)
    return sp.block_array([[None, A.T], [A, None]]).toarray()


def analysis_of(A, border=()):
    """The short columns are the singles."""
    A, size = sp.coo_array(A), sum(A.shape)
    is_border = np.isin(np.arange(size), border)
    is_single = np.bincount(A.col, minlength=size) <= 8
    is_single[A.shape[1] :] = False
    return Analysis(Entries(A.row + A.shape[1], A.col, A.data), is_single & ~is_border, is_border)


def grid(side):
    """Its rows are the nodes, and its columns the edges."""
    path = sp.eye_array(side, side - 1) - sp.eye_array(side, side - 1, k=-1)
    return sp.hstack([sp.kron(path, sp.eye_array(side)), sp.kron(sp.eye_array(side), path)])


# The fourth has fronts that are large enough for BLAS.
SYSTEMS = ((40, 90), 0.08), ((300, 20), 0.08), ((2, 5), 1), ((210, 300), 0.3), ((500, 700), 0.004)


@pytest.mark.parametrize(
    ("shape", "density", "search", "border"),
    [(*system, by_minimum_degree, border) for system in SYSTEMS for border in (0, 3)]
    + [(*SYSTEMS[0], by_dissection, 3), (*SYSTEMS[4], by_dissection, 0)]
    + [((1, 5), 0.08, by_minimum_degree, 0), ((2, 5), 1, by_minimum_degree, 7)],
)
def test_a_leaf_solves_its_interior_and_leaves_a_schur_complement(shape, density, search, border):
    rng, size = np.random.default_rng(0), sum(shape)
    A = rng.normal(size=shape) * (rng.random(shape) < density)
    A[0], A[:, 0] = 1, 1  # a dense row and a dense column
    analysis = analysis_of(A, rng.choice(size, border, replace=False))
    order, structure = analysis.structure(search(analysis.graph, analysis.interior, AMPLE))
    node, n = Node(order, structure, Shelf(np.inf, Scratch())), size - border
    diagonal = np.r_[-rng.uniform(0.1, 9, shape[1]), rng.uniform(1e-3, 1, shape[0])][order][:n]
    M = symmetric(A)[np.ix_(order, order)]
    inner, outer = M[:n, :n] + np.diag(diagonal), M[n:, :n]
    target, given = rng.normal(size=n), rng.normal(size=border)

    work = Work(node, given, sums=1)
    work.factorise(2 * diagonal)
    work.factorise(diagonal.copy())
    schur = M[n:, n:] - outer @ np.linalg.solve(inner, outer.T)
    found = work.update.schur[:border, :border]
    np.testing.assert_allclose(np.triu(found), np.triu(schur), atol=1e-8)
    work.sums[0, :n] = target
    work.forward(work.sums[0])
    np.testing.assert_allclose(work.sums[0, n:], -outer @ np.linalg.solve(inner, target), atol=1e-8)
    expected = np.linalg.solve(inner, target - given @ outer)
    np.testing.assert_allclose(work.backward(), expected, atol=1e-8)
    assert node.cost.needs_blas or shape != (210, 300)


@pytest.mark.parametrize("search", [by_minimum_degree, by_dissection])
def test_an_order_leaves_little_fill_and_keeps_to_its_limits(search):
    analysis = analysis_of(grid(60))
    search = partial(search, analysis.graph, analysis.interior)
    found = search(AMPLE)
    entries = int(found.counts.sum())
    assert sorted(found.order) == list(range(60 * 60))
    assert entries < 60**3 / 3  # Row after row, the band would fill.
    assert search(Limits(entries, 1.2 * found.products, np.inf)) is not None
    assert search(AMPLE._replace(entries=entries - 1)) is None
    assert search(AMPLE._replace(products=found.products - 1)) is None


def test_minimum_degree_fills_nothing_in_a_tree_and_gives_up_after_its_work():
    children = np.arange(1, 500)
    parents = np.random.default_rng(0).integers(children)
    A = sp.coo_array((np.ones(998), (np.r_[children, parents], np.r_[children, children] - 1)))
    graph = analysis_of(A).graph
    assert by_minimum_degree(graph, 500, AMPLE).counts.sum() == 499
    assert by_minimum_degree(graph, 500, AMPLE._replace(work=50)) is None


DIAGONAL, TARGET, SOLUTION = (("d_x", "d"), ("b_x", "b"), ("s_x", "s"))


class FactoriseAndGoUp(Visit):
    sums = 1

    def up(self, work):
        work.factorise(holdings.read(work, DIAGONAL))
        work.sums[0, : work.interior] += holdings.read(work, TARGET)
        work.forward(work.sums[0])
        return np.array([work.interior])


class GoDown(Visit):
    def down(self, work):
        holdings.write(work, SOLUTION, work.backward())

    def up(self, work):
        return np.array([1])


PROBLEMS = {
    "cut": lambda: family("energy", 4).problem(),
    "linking rows": lambda: cut_problem(linked_lp(2)),
    "linking columns": lambda: cut_problem(linked_lp(1, transposed=True)),
    "uncut": lambda: linked_lp(0).problem(),
}


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.parametrize(
    ("workers", "shape"), [(1, "usual"), (3, "usual"), (1, "disk"), (3, "parts"), (4, "disk")]
)
def test_the_tree_solves_the_whole_system(kind, workers, shape):
    problem, rng = PROBLEMS[kind](), np.random.default_rng(0)
    store, saddle, team = store_of(problem), saddle_of(problem), Team(Workspace())
    short, size = store.manifest.short, sum(store.manifest.shape)
    diagonal = np.where(np.arange(size) < short, -1, 1) * rng.uniform(0.1, 9, size)
    target = rng.normal(size=size)
    assert (store.manifest.parts > 0) == (kind != "uncut")
    team.backend = ThreadBackend(workers, 10**9)
    shaping = contextlib.nullcontext() if shape == "usual" else over_parts(shape == "disk")
    with contextlib.closing(team.backend), shaping:
        team.deploy((store,), partial(SaddleShard, saddle, in_parts=True), 0, {})
        side = ShortSide.spread(team, store, saddle)
        side.set_saddle(saddle, store)
        for names, values in ((DIAGONAL, diagonal), (TARGET, target)):
            side.push({names[0]: values[:short]})
            side.push_rows({names[1]: values[short:]})
        factor = Factorisation(side, store, saddle)
        list(factor.plan(Brief(lambda is_row, _: (is_row, ~is_row), 1, np.inf, False)))
        assert factor.visit(FactoriseAndGoUp(), [DIAGONAL, TARGET]) == size
        (nodes,) = factor.visit(GoDown())
        factor.publish([SOLUTION])
        found = np.r_[side.pull(SOLUTION[0])[:], side.pull_rows(SOLUTION[1])[:]]
        written = sum(each.scratch_written_bytes for each in team.call(SaddleShard.traffic))
    M = symmetric(stored_matrix(store)) + np.diag(diagonal)
    np.testing.assert_allclose(found, np.linalg.solve(M, target), atol=1e-8)
    assert shape == "usual" or nodes >= max(store.manifest.parts, workers)
    assert (written > 0) == (shape == "disk")

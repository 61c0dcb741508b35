import itertools
import os

import numpy as np
import pytest
from scipy.optimize import linprog

from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.problems.generators.lopsided import generate_cover, generate_qap, generate_system
from ssp_dist.store.places.folders import LocalFolder
from tests.support.store_cases import gather, tight_workspace


@pytest.mark.parametrize(("rows", "cols", "per_row"), [(4000, 50, 6), (3, 9000, 9000), (1, 1, 1)])
def test_a_system_is_solved_by_its_planted_point(rows, cols, per_row):
    store = generate_system(None, rows, cols, per_row)
    matrix, vectors = gather(store)
    assert matrix.shape == (rows, cols)
    assert set(np.diff(matrix.indptr)) == {per_row}
    assert store.manifest.attributes == {"equations": rows}
    assert np.array_equal(vectors["row_lower"], vectors["row_upper"])
    np.testing.assert_allclose(matrix @ vectors["planted"], vectors["row_lower"], atol=1e-10)


def test_a_systems_entries_are_normal_and_evenly_spread():
    matrix, _ = gather(generate_system(None, 20_000, 10, 7))
    assert abs(matrix.data.mean()) < 0.02 and abs(matrix.data.std() - 1) < 0.02
    assert len(np.unique(matrix.data)) == matrix.nnz  # no two blocks share a stream
    np.testing.assert_allclose(np.bincount(matrix.indices), 14_000, rtol=0.03)


@pytest.mark.parametrize(
    ("rows", "cols", "per_col"), [(40, 3000, 4), (2999, 3000, 1), (9001, 3001, 3), (5, 5, 5)]
)
def test_every_row_of_a_cover_can_be_covered(rows, cols, per_col):
    store = generate_cover(None, rows, cols, per_col)
    matrix, vectors = gather(store)
    assert store.manifest.transposed == (cols > rows)
    assert set(matrix.data) == {1}
    assert set(matrix.sum(axis=0)) == {per_col}
    assert matrix.sum(axis=1).min() >= 1
    assert vectors.pop("cost").min() >= 1
    bounds = {"row_lower": {1}, "row_upper": {np.inf}, "lower": {0}, "upper": {np.inf}}
    assert {name: set(vector) for name, vector in vectors.items()} == bounds


def test_qap_15_has_the_published_shape():
    manifest = generate_qap(None, 15).manifest
    assert (*manifest.shape, manifest.nonzeros) == (6330, 22275, 94950)


def test_the_qap_relaxation_holds_every_assignment_and_bounds_the_best():
    n = 5
    matrix, vectors = gather(generate_qap(None, n))
    pairs = itertools.product(
        itertools.combinations(range(n), 2), itertools.permutations(range(n), 2)
    )
    products = np.array([(a * n + a_site, b * n + b_site) for (a, b), (a_site, b_site) in pairs])
    costs = []
    for sites in itertools.permutations(range(n)):
        x = np.eye(n)[list(sites)].ravel()
        point = np.concatenate([x, x[products].prod(axis=1)])
        assert np.array_equal(matrix @ point, vectors["row_lower"])
        costs.append(vectors["cost"] @ point)
    relaxed = linprog(vectors["cost"], A_eq=matrix, b_eq=vectors["row_upper"]).fun
    assert 0.9 * min(costs) <= relaxed <= min(costs) + 1e-6
    assert 0 < min(costs) < max(costs)


@pytest.mark.parametrize(
    ("generate", "sizes"),
    [
        (generate_system, (3000, 20, 4)),
        (generate_cover, (20, 3000, 4)),
        (generate_cover, (3000, 2000, 4)),
        (generate_qap, (7,)),
    ],
)
def test_a_seed_fixes_the_store_whatever_the_threads_and_budget(
    generate, sizes, tmp_path, monkeypatch
):
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    threaded = generate(tmp_path, *sizes, workspace=Workspace(), seed=1).fingerprint()
    assert generate(None, *sizes, workspace=tight_workspace(), seed=1).fingerprint() == threaded
    with pytest.raises(InputError, match="already exists"):
        generate(tmp_path, *sizes)
    assert generate(tmp_path, *sizes, seed=2, overwrite=True).fingerprint() != threaded


def test_a_failure_in_one_thread_leaves_nothing(tmp_path, monkeypatch):
    write = LocalFolder.write

    def fail_in_block_3(folder, name, content):
        if name.startswith("blocks/3/"):
            raise OSError("No space left on device")
        write(folder, name, content)

    monkeypatch.setattr(LocalFolder, "write", fail_in_block_3)
    with pytest.raises(OSError, match="No space"):
        generate_system(tmp_path / "store", 20_000, 20, 4)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("generate", "sizes", "message"),
    [
        (generate_system, (0, 5, 1), "rows must be a whole number of at least 1"),
        (generate_system, (1e3, 5, 1), "rows must be a whole number"),
        (generate_system, (5, 5, 6), "cannot have 6 entries in 5 columns"),
        (generate_system, (5, 10**9, 1), "too small"),
        (generate_cover, (5, 50, 6), "cannot have 6 entries in 5 rows"),
        (generate_cover, (50, 5, 2), "cannot cover 50 rows"),
        (generate_qap, (1,), "size must be a whole number of at least 2"),
        (generate_qap, (500,), "too large to index"),
    ],
)
def test_impossible_sizes_are_refused(generate, sizes, message):
    with pytest.raises(InputError, match=message):
        generate(None, *sizes, workspace=Workspace("400MB"))

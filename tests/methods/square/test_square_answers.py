"""Square systems against SciPy and LAPACK: each stage, singular ones, and what a status means."""

import pickle

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import scipy.sparse.linalg

import ssp_dist
from ssp_dist import InputError, LeastSquares, read, solve, spsolve
from ssp_dist.methods.square import multigrid
from ssp_dist.methods.square.direct import Direct
from ssp_dist.problems.base import store_of
from ssp_dist.problems.generators.poisson import generate_poisson
from tests.support import square_cases as cases
from tests.support.random_squares import any_square, verdict


def residual(A, b, x):
    return np.linalg.norm(A @ x - b) / np.linalg.norm(b)


def exact(A, b):
    return scipy.sparse.linalg.spsolve(sp.csc_array(A), b)


def helmholtz():
    return cases.diffusion(4900, 2, decades=0) - 0.3 * sp.eye_array(4900)


STAGES = {
    "pagerank": (lambda: cases.pagerank(3000), "sweeps"),
    "diffusion": (lambda: cases.diffusion(8000, 3), "multigrid"),
    "negative": (lambda: -cases.diffusion(6400, 2), "multigrid"),
    "convection": (lambda: cases.convection(6400, 100), "multigrid"),
    "rubber": (lambda: cases.elasticity(3200, 0.4999), "factorisation"),
    "indefinite": (helmholtz, "factorisation"),
    "no diagonal": (lambda: cases.convection(4900)[::-1], "factorisation"),
}


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("kind", STAGES)
def test_each_kind_finds_its_stage(kind, threads):
    make, stage = STAGES[kind]
    A = make()
    b = np.random.default_rng(0).random(A.shape[0])
    result = solve(LeastSquares(A, b), tol=1e-8, threads=threads)
    assert (result.status, result.method, result.finished_by) == ("optimal", "krylov", stage)
    assert result.primal_residual == pytest.approx(residual(A, b, result.x), abs=1e-10)
    assert result.primal_residual <= 1e-8
    np.testing.assert_allclose(result.y, b - A @ result.x, atol=1e-8)
    assert np.linalg.norm(result.x - exact(A, b)) <= 1e-6 * np.linalg.norm(result.x)


def test_the_passes_do_not_grow_with_the_grid_or_the_workers():
    def passes(side, threads):
        result = solve(LeastSquares._of(generate_poisson(None, side, 3)), tol=1e-8, threads=threads)
        assert (result.status, result.workers) == ("optimal", threads)
        return result.passes

    alone = passes(36, 1)
    assert alone <= 1.5 * passes(18, 1) and passes(36, 12) <= 1.5 * alone


@pytest.mark.parametrize("seed", range(39))
def test_seeded_systems_agree_with_lapack(seed):
    name, A, b = any_square(seed, 60)
    result = solve(LeastSquares(A, b), tol=1e-6, max_passes=20_000)
    is_hopeless = np.linalg.cond(A.toarray()) > 1e16 and name.startswith("graded")
    assert verdict(A, b, result, 1e-6) in ("agrees", "numerical_error")[: 1 + is_hopeless]


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("is_consistent", [True, False])
def test_a_laplacian_gets_least_squares_of_least_norm(is_consistent, threads):
    pieces = cases.graph(4000), sp.csr_array((3, 3)), cases.diffusion(900, 2), cases.graph(50)
    A, rng = sp.block_diag(pieces, "csr"), np.random.default_rng(0)
    x, missed = rng.normal(size=A.shape[0]), np.zeros(A.shape[0])
    count, labels = sp.csgraph.connected_components(A)
    for members in (labels == label for label in range(count) if label != labels[4003]):
        x[members] -= x[members].mean()
        missed[members] = 0 if is_consistent else rng.normal()
    result = solve(LeastSquares(A, A @ x + missed), tol=1e-10, threads=threads)
    assert (result.status, result.finished_by) == ("optimal", "multigrid")
    assert "singular" in result.message
    np.testing.assert_allclose(result.x, x, atol=1e-6)
    np.testing.assert_allclose(result.y, missed, atol=1e-7)
    assert result.objective == pytest.approx(missed @ missed / 2, abs=1e-9)


@pytest.mark.parametrize(("copies", "method"), [(1, "krylov"), (7, "cg")])
def test_rigid_motions_are_left_out(copies, method):
    A = sp.block_diag([cases.elasticity(32, is_clamped=False)] * copies)
    b = cases.target_for(A)
    result = solve(LeastSquares(A, b))
    assert (result.status, result.method) == ("optimal", method)
    least = np.linalg.pinv(A.toarray(), 1e-10) @ b
    np.testing.assert_allclose(A @ result.x, b, atol=1e-9)
    assert method == "cg" or np.allclose(result.x, least, atol=1e-9)


def test_a_system_with_no_solution_is_left_to_least_squares():
    result = solve(LeastSquares([[1, 1], [2, 2]], [1, 7]))
    assert (result.status, result.method) == ("optimal", "cg")
    np.testing.assert_allclose(result.x, [1.5, 1.5])


def test_the_message_tells_of_doubt_and_of_rounding():
    hilbert = 1 / (np.arange(11) + np.arange(11)[:, None] + 1)
    assert "singular to 12 digits" in solve(LeastSquares(hilbert, hilbert.sum(axis=1))).message
    assert "x may be off" not in solve(LeastSquares(hilbert[:4, :4], np.ones(4))).message
    chain = sp.diags_array([-1.1, 2.2, -1.1], offsets=[-1, 0, 1], shape=(30_000, 30_000))
    assert "x may be off" in solve(LeastSquares(chain, cases.target_for(chain))).message
    result = solve(LeastSquares(chain, np.ones(30_000)), tol=1e-12)
    assert result.status == "numerical_error" and "rounding keeps" in result.message
    assert result.primal_residual < 1e-6 and result.passes < 2000


def test_a_small_row_is_not_hidden_by_large_ones():
    A, sizes = cases.pagerank(3000), np.logspace(-8, 0, 3000)
    b = cases.target_for(A)
    result = solve(LeastSquares(sp.diags_array(sizes) @ A, sizes * b), tol=1e-8)
    assert result.status == "optimal" and residual(A, b, result.x) < 1e-7


@pytest.mark.parametrize("name", ["OPF_6000", "bayer10", "bcsstk24", "cryg2500", "sherman5"])
def test_public_matrices(name, data):
    A = scipy.io.mmread(data / "square" / f"{name}.mtx.gz")
    b = cases.target_for(A)
    result = solve(read(data / "square" / f"{name}.mtx.gz", rhs=b), tol=1e-8)
    assert (result.status, result.method) == ("optimal", "krylov")
    assert residual(A, b, result.x) <= 1e-8


@pytest.fixture
def builds(monkeypatch):
    """Lists the hierarchies and the factors that are made of the user's matrix."""
    made, build, factorise = [], multigrid.build, Direct.factorise
    monkeypatch.setattr(multigrid, "build", lambda *given: made.append("levels") or build(*given))
    monkeypatch.setattr(
        Direct, "factorise", lambda d: made.extend(["factor"][d._level.depth :]) or factorise(d)
    )
    return made


@pytest.mark.parametrize(("size", "made"), [(6400, "levels"), (400, "factor")])
def test_further_right_hand_sides_build_nothing(size, made, builds):
    A, B = cases.convection(size), np.random.default_rng(0).normal(size=(size, 3))
    np.testing.assert_allclose(spsolve(A, B), exact(A, B), atol=1e-7)
    assert builds == [made]
    problem = LeastSquares(A, B[:, 0])
    first = solve(problem)
    for b in B.T[::-1]:
        np.testing.assert_allclose(solve(problem.replace(b=b), tol=1e-10).x, exact(A, b), atol=1e-7)
    assert builds == [made] * 2
    assert np.array_equal(solve(pickle.loads(pickle.dumps(problem))).x, first.x)
    assert np.array_equal(solve(problem).x, first.x)


def test_replace_keeps_the_other_rows():
    rng = np.random.default_rng(0)
    A, (b, other) = rng.normal(size=(9, 4)), rng.normal(size=(2, 9))
    rest = {"C": np.ones((1, 4)), "d": -1.0, "damp": 0.5}
    replaced = solve(LeastSquares(A, b, **rest).replace(b=other))
    np.testing.assert_allclose(replaced.x, solve(LeastSquares(A, other, **rest)).x, atol=1e-9)
    with pytest.raises(InputError, match="b must be one number or 9 of them"):
        LeastSquares(A, b, **rest).replace(b=np.ones(13))


def test_spsolve_gives_the_shapes_of_scipys():
    A, B = sp.csc_array([[2.0, 1], [0, 3]]), np.array([[1.0, 0, 2], [3, 6, 0]])
    for b in (B[:, 0], B[:, :1], B, sp.csc_array(B), sp.csc_array(B[:, :1])):
        found, expected = spsolve(A, b), scipy.sparse.linalg.spsolve(A, b)
        assert type(found) is type(expected) and found.shape == expected.shape
        assert abs(found - expected).max() < 1e-12


def test_spsolve_warns_and_refuses():
    with pytest.warns(RuntimeWarning, match="singular"):
        np.testing.assert_allclose(spsolve([[1, 1], [2, 2]], [2, 4]), [1, 1])
    with pytest.warns(RuntimeWarning) as caught:
        found = spsolve([[1, 1], [2, 2]], [[2, 1, 0], [4, 7, 0]])
    np.testing.assert_allclose(found, [[1, 1.5, 0], [1, 1.5, 0]])
    assert any("has no solution" in str(each.message) for each in caught)
    with pytest.warns(RuntimeWarning, match="pass_limit"):
        spsolve(cases.diffusion(6400, 2), np.ones((6400, 2)), max_passes=10)
    for A, b, cause in (
        (np.ones((2, 3)), [1, 1], "A must be square, not 2 x 3"),
        (np.eye(2), [1, 2, 3], "b must be one number or 2"),
        (np.eye(2), [[1, 2], [3, np.nan]], "b has NaN in row 1, column 1"),
        (1j * np.eye(2), [1, 2], "not complex ones"),
    ):
        with pytest.raises(InputError, match=cause):
            spsolve(A, b)


def test_every_form_of_a_matrix_gives_one_store():
    A, b = cases.convection(4900), np.arange(4900.0)
    entries = sp.coo_array(A)
    padded = sp.coo_array((np.r_[entries.data, 0], np.c_[entries.coords, [0, 99]]))
    forms = A, A.tocsc(), entries, padded, padded.tocsr(), iter([A[:70], A[70:]])
    stores = [store_of(LeastSquares(form, b)) for form in forms]
    assert len({store.fingerprint() for store in stores}) == 1
    assert stores[0].manifest.is_square and len(stores[0].manifest.block_rows) > 1


def test_bounds_and_other_methods_are_still_heeded(tmp_path):
    A, b = np.array([[2.0, 1], [1, 3]]), np.array([1.0, -7])
    LeastSquares(A, b).save(tmp_path / "s")
    for problem in (LeastSquares(A, b, lower=-1), read(tmp_path / "s", lower=-1)):
        np.testing.assert_allclose(solve(problem).x, [0, -1], atol=1e-9)
    for options in ({"method": "ssp-ls"}, {"method": "cg"}, {"delta": 1.5}):
        result = solve(ssp_dist.read(tmp_path / "s"), **options)
        assert result.method != "krylov" and np.allclose(result.x, [2, -3], atol=1e-3)

import shutil

import numpy as np
import pytest
from svm_cases import clarabel, deviations, make_samples, objective

from ssp_dist import InputError, solve
from ssp_dist.api.svm import training_store
from ssp_dist.core.settings import Settings
from ssp_dist.core.table import Table
from ssp_dist.core.workspace import Workspace
from ssp_dist.methods.dual.method import DualMethod
from ssp_dist.methods.team import Team
from ssp_dist.problems.arrays import as_matrix
from ssp_dist.problems.svm.problem import Svm
from ssp_dist.run.checkpoint import Checkpoints
from ssp_dist.store import build_store
from ssp_dist.store.cache import joined_blocks
from tests.support.paths import FIXTURES

KINDS = [(0.5, 0.0, "class"), (0.5, 3.0, "class"), (0.5, 3.0, "shared")]
# Clarabel's optima, at (penalty, noise) = (0.1, 0), (0.5, 0), (0.5, 1) and (0.5, 4).
OPTIMA = {
    "heart_scale.libsvm": (12.944855, 51.084421, 51.131285, 61.802138),
    "breast-cancer_scale.libsvm": (8.3006881, 27.173419, 27.240733, 37.934467),
    "mushrooms.libsvm.gz": (14.8, 16, 16.301806, 98.187762),
}


def make_problem(X, y, *parameters):
    workspace = Workspace()
    table = Table("samples", as_matrix(X, workspace, "X"), {"label": y}, {})
    return Svm(build_store(table, workspace), workspace, *parameters)


def solved(X, y, parameters, **options):
    """The result and its weights, once its objective has proved to be the model's own."""
    problem = make_problem(X, y, *parameters)
    result = solve(problem, **{"max_passes": 5000} | options)
    w, d = problem.hyperplane(result.x)
    assert result.objective == pytest.approx(objective(X, y, w, d, *parameters), rel=1e-7)
    return result, w


def assert_optimal(result, optimum):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("name", OPTIMA)
def test_public_sets(data, name):
    workspace = Workspace()
    store = training_store(data / "svm" / name, workspace)
    settings = (0.1, 0), (0.5, 0), (0.5, 1), (0.5, 4)
    for parameters, optimum in zip(settings, OPTIMA[name], strict=True):
        assert_optimal(solve(Svm(store, workspace, *parameters)), optimum)


def test_many_samples_take_few_passes(data):
    workspace = Workspace()
    result = solve(Svm(training_store(data / "svm/a9a.libsvm.gz", workspace), workspace, 0.1))
    assert result.status == "optimal" and result.passes < 100


def awkward_sets():
    X, y = make_samples(density=1)
    return {
        "sparse": make_samples(),
        "wide": make_samples(15, 120),
        "unscaled": (X * 10.0 ** np.arange(-2, 4), y),
        "constant": (np.column_stack([X, np.full(len(y), 0.7), 0 * y, y * (y > 0) / 9]), y),
        "far from 0, with holes": ((X + 300) * (make_samples(seed=1, density=0.95)[0] != 0), y),
        "tiny": (X * 1e-5, y),
    }


@pytest.mark.parametrize("parameters", KINDS)
@pytest.mark.parametrize("name", awkward_sets())
def test_against_clarabel(name, parameters):
    X, y = awkward_sets()[name]
    assert_optimal(solved(X, y, parameters)[0], clarabel(X, y, *parameters)[0])


@pytest.mark.parametrize("parameters", KINDS)
def test_an_offset_changes_only_the_intercept(parameters):
    X, y = make_samples(density=1)
    assert_optimal(solved(X + 1e6, y, parameters)[0], clarabel(X, y, *parameters)[0])


def test_a_centred_feature_may_have_zeros():
    X, y = make_samples(400, density=1)
    X += 300
    X[[3, 70], [0, 4]] = 0
    assert make_problem(X, y).centres.all()
    assert_optimal(solved(X, y, KINDS[1])[0], clarabel(X, y, *KINDS[1])[0])


@pytest.mark.parametrize(
    ("parameters", "options"),
    [*((kind, {"threads": 2}) for kind in KINDS), (KINDS[1], {"workers": 2})],
)
def test_two_workers(parameters, options):
    X, y = make_samples(300, 10)
    result, _ = solved(X, y, parameters, **options)
    optimum, _ = clarabel(X, y, *parameters)
    assert_optimal(result, optimum)
    assert result.workers == 2
    if parameters[1]:
        assert optimum > 1.05 * clarabel(X, y, parameters[0])[0], "the cones must bind"


@pytest.mark.parametrize("parameters", [(0.05, 0.0), (0.05, 3.0)])
def test_zero_weights_are_exactly_zero(parameters):
    X, y = make_samples(200, 30)
    used = abs(clarabel(X, y, *parameters)[1]) > 1e-6
    assert 0 < used.sum() < 20
    np.testing.assert_array_equal(solved(X, y, parameters, tol=1e-6)[1] != 0, used)


def test_the_objective_at_a_limit_is_the_models_own():
    result, w = solved(*make_samples(300, 10), KINDS[1], tol=1e-12, max_passes=25)
    assert result.status == "pass_limit"
    assert w.any()


@pytest.mark.parametrize("covariance", ["class", "shared"])
def test_variances_over_many_blocks(covariance):
    X, y = make_samples(3000, 8)
    X[:, 0] += 1e8
    problem = make_problem(X, y, 1.0, 2.0, covariance)
    assert len(problem._store.manifest.block_rows) > 1
    expected = deviations(X, y, 2.0, covariance)[: len(problem.deviations)]
    np.testing.assert_allclose(problem.deviations, expected, rtol=1e-6)


def test_a_checkpoint_belongs_to_its_parameters(tmp_path):
    X, y = make_samples()
    stopped = solve(make_problem(X, y, 0.5, 3.0), checkpoint=tmp_path, max_passes=20)
    assert stopped.status == "pass_limit"
    for other in ((0.6, 3.0), (0.5, 2.0)):
        with pytest.raises(InputError, match="another problem"):
            solve(make_problem(X, y, *other), checkpoint=tmp_path)
    assert_optimal(
        solve(make_problem(X, y, 0.5, 3.0), checkpoint=tmp_path), clarabel(X, y, 0.5, 3)[0]
    )


def test_a_released_checkpoint_keeps_the_multipliers_of_its_cones(tmp_path, caplog):
    X, y = np.arange(96.0).reshape(32, 3) ** 2 % 11, np.where(np.arange(32) % 2, 1.0, -1.0)
    X[:, 0] += 4 * y
    problem, settings, workspace = make_problem(X, y, 1.0, 2.0), Settings(), Workspace()
    folder = shutil.copytree(FIXTURES / "checkpoint-v2-robust-svm", tmp_path / "run")
    saved = Checkpoints(folder, problem._fingerprint(), workspace, settings).load()
    vectors = DualMethod(problem, settings, Team(workspace)).migrate(saved).rows
    rows = problem._saddle().rows(joined_blocks([problem._store.block(i) for i in range(2)]))
    pushes = rows.data * np.repeat(vectors["y"][:], np.diff(rows.indptr))
    assert vectors["y"][32:].any() and np.bincount(rows.indices, pushes) == pytest.approx(
        vectors["g"][:]
    )
    assert_optimal(solve(problem, checkpoint=folder), clarabel(X, y, 1.0, 2.0)[0])
    assert not caplog.text

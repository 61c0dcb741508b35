import shutil

import numpy as np
import pytest
import scipy.sparse

from ssp_dist import CompositeProblem, InputError, LeastSquares, composite, read, solve
from ssp_dist.run import checkpoint
from tests.support.paths import FIXTURES
from tests.support.presolve_cases import cutting_small_problems

FIXTURE = FIXTURES / "checkpoint-v1"


def test_version_1_resumes_a_problem_that_is_now_cut(tmp_path):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    with cutting_small_problems():
        problem, other = (read(tmp_path / "problem.mps", upper=upper) for upper in (None, 99))
    assert problem._store.manifest.parts and other._store.manifest.parts
    with pytest.raises(InputError, match="another problem"):
        solve(other, checkpoint=tmp_path)
    first = solve(problem, checkpoint=tmp_path, callback=lambda progress: True)
    assert first.status == "interrupted" and first.history[0].rounds >= 16
    (tmp_path / "checkpoint-000001.ssp").unlink()
    second = solve(problem, checkpoint=tmp_path)
    assert second.status == "optimal" and second.history[0].rounds >= first.rounds
    assert second.objective == pytest.approx(solve(problem, tol=1e-7).objective, rel=1e-3)


def banded(rows=4000, columns=2000):
    rng = np.random.default_rng(0)
    near = (np.arange(rows)[:, None] * columns // rows + np.arange(4)) % columns
    entries = rng.normal(size=near.size), near.ravel(), 4 * np.arange(rows + 1)
    return scipy.sparse.csr_array(entries, (rows, columns))


@pytest.mark.parametrize("kind", ["system", "composite"])
def test_other_problems_resume_from_before_they_were_cut(kind, tmp_path, monkeypatch):
    A = banded()
    b = A @ np.ones(A.shape[1])

    def make():
        if kind == "system":
            return LeastSquares(A, b)
        return CompositeProblem(composite.SquaredLoss(A, b))

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "VERSION", 1)
        method = "ssp" if kind == "composite" else "auto"  # what `auto` was then
        first = solve(make(), method=method, checkpoint=tmp_path, max_passes=3)
    with cutting_small_problems():
        second = solve(make(), checkpoint=tmp_path, max_passes=6)
    assert second.history[0].rounds >= first.rounds > 0 and second.passes > first.passes

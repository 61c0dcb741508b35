import shutil
from pathlib import Path

import pytest
from presolve_cases import cutting_small_problems

from ssp_dist import InputError, read, solve

FIXTURE = Path(__file__).parent / "fixtures" / "checkpoint-v1"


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

import numpy as np
import pytest
from distributed import Client

from ssp_dist import InputError, read, solve
from tests.support.random_lps import solvable_lp

SHAPES = pytest.mark.parametrize("shape", [(300, 40), (40, 300)], ids=["tall", "wide"])


def changed(lp):
    return lp._replace(
        c=2 * lp.c,
        lower=lp.lower - 0.2,
        upper=lp.upper + 0.1,
        row_lower=lp.row_lower - 0.3,
        row_upper=lp.row_upper + 0.4,
    )


@SHAPES
def test_each_vector_is_replaced_and_the_old_problem_stays(shape, tmp_path):
    lp = solvable_lp(0, *shape)
    lp.problem(column_names=map(str, range(shape[1]))).save(tmp_path / "lp.zarr")
    problem = first = read(tmp_path / "lp.zarr")
    new = changed(lp)
    for name in ("c", "lower", "upper", "row_lower", "row_upper"):
        problem = problem.replace(**{name: getattr(new, name)})
    problem.save(tmp_path / "new.zarr")
    assert problem._fingerprint() != first._fingerprint() and problem.column_names[7] == "7"
    for each, data in ((problem, new), (read(tmp_path / "new.zarr"), new), (first, lp)):
        result = solve(each)
        assert result.objective == pytest.approx(data.highs()[1], rel=1e-3)
        np.testing.assert_array_equal(result.constraints[["lower", "upper"]].T, data[2:4])


@SHAPES
def test_workers_see_the_new_vectors(shape):
    lp = solvable_lp(0, *shape)
    new = changed(lp)
    problem = lp.problem().replace(**{k: v for k, v in new._asdict().items() if k != "A"})
    with Client(n_workers=2, processes=False, dashboard_address=None, set_as_default=False) as own:
        result = solve(problem, client=own, presolve=False, tol=1e-3)
    assert result.objective == pytest.approx(new.highs()[1], rel=1e-2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": [1, 2]}, "c must be one number or 3"),
        ({"c": np.nan}, "c "),
        ({"row_lower": np.inf}, "row_lower.0. is"),
    ],
)
def test_bad_vectors(change, message):
    with pytest.raises(InputError, match=message):
        solvable_lp(0, 3, 3).problem().replace(**change)

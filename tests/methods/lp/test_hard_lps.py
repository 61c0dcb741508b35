"""LPs whose units or origins tempt a false status, solved from start to end."""

import contextlib
import csv
import re

import numpy as np
import pytest

import ssp_dist
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.methods.crossover.dense import DenseLp
from ssp_dist.run.checkpoint import Checkpoints
from tests.support import hard_lps, mixed_units
from tests.support.hard_lps import INF, Case, lp_of
from tests.support.paths import FIXTURES, ROOT
from tests.support.presolve_cases import cutting_small_problems
from tests.support.random_lps import Lp
from tests.support.random_qps import Qp

FOLDER = FIXTURES / "hard-lps"
with (FOLDER / "expected.csv").open() as file:
    EXPECTED = {row["file"]: row for row in csv.DictReader(file)}
# No first-order method solves these: they need the crossover.
ILL_CONDITIONED = ("l1-fit-timestamps.mps", "l1-fit-years.mps", "thin-wedge.mps")

either_way = pytest.mark.parametrize("presolve", [True, False], ids=["presolved", "as given"])
pytestmark = pytest.mark.filterwarnings("ignore::ssp_dist.InputWarning")


def case_in(name):
    row, dense = EXPECTED[name], DenseLp(ssp_dist.read(FOLDER / name)._store, 1.0)
    lp = lp_of(dense.variables.left, dense.matrix, *dense.rows[:2], *dense.variables[3:])
    optimum = float(row["objective"]) if row["objective"] else None
    return Case(name, lp, row["status"].split()[0], optimum)


def assert_right(case, may_end_at_limit=False, **options):
    result = ssp_dist.solve(case.lp.problem(), **options)
    allowed = ("right", "limit") if may_end_at_limit else ("right",)
    assert hard_lps.verdict(case, result) in allowed, (case.name, *case[2:], result)
    return result


@either_way
@pytest.mark.parametrize("name", EXPECTED)
def test_files_with_known_answers(name, presolve):
    case, result = case_in(name), ssp_dist.solve(ssp_dist.read(FOLDER / name), presolve=presolve)
    assert (result.status, result.objective) == (case.status, pytest.approx(case.optimum))


def test_a_thin_wedge_is_not_infeasible_at_a_tight_tolerance():
    assert_right(case_in("thin-wedge.mps"), may_end_at_limit=True, tol=1e-10, max_passes=10**4)


@pytest.mark.parametrize("name", EXPECTED)
def test_the_same_20_000_times_along_the_diagonal(name):
    is_hard = name in ILL_CONDITIONED
    case = hard_lps.repeated(case_in(name), 20_000)
    assert_right(case, is_hard, presolve=False, threads=1, max_passes=100 if is_hard else 3000)


@pytest.mark.parametrize("name", EXPECTED)
def test_the_same_buried_in_an_ordinary_lp(name, no_simplex):
    host = hard_lps.with_highs("host", hard_lps.ordinary(np.random.default_rng(0), 150, 200))
    case = hard_lps.buried(case_in(name), host)
    assert_right(case, name in ILL_CONDITIONED, presolve=False, max_passes=10_000)


@either_way
@pytest.mark.parametrize("first", range(0, 160, 40))
def test_rescaled_and_shifted_lps_agree_with_highs(first, presolve):
    cases = map(hard_lps.case_of, range(first, first + 40))
    results = [assert_right(case, presolve=presolve, max_passes=10**5) for case in cases]
    assert {result.status for result in results} == {"optimal", "infeasible", "unbounded"}


def test_the_rule_is_sound_without_the_crossover(no_simplex):
    cases = map(hard_lps.case_of, range(200, 264))
    results = [assert_right(case, True, presolve=False, max_passes=4000) for case in cases]
    assert sum(result.status == "pass_limit" for result in results) <= 20


@pytest.mark.parametrize(("seed", "presolve"), [(55, False), (63, True)])
def test_a_buried_fit_to_timestamps_is_not_optimal_within_the_floor(seed, presolve):
    case = hard_lps.case_of(seed, large=True)
    assert "timestamps, buried" in case.name
    assert_right(case, may_end_at_limit=True, presolve=presolve, threads=1, max_passes=6000)


@pytest.mark.parametrize("far", [1e9, 1e12])
@pytest.mark.parametrize("shape", [(300, 200), (200, 300)])
def test_distant_bounds_hold_up_no_run(shape, far, no_simplex):
    case = hard_lps.with_highs("plain", hard_lps.ordinary(np.random.default_rng(1), *shape))
    bounded = case.lp._replace(lower=case.lp.lower.clip(-far), upper=case.lp.upper.clip(None, far))
    plain = assert_right(case, presolve=False)
    assert_right(case._replace(lp=bounded), presolve=False, max_passes=2 * plain.passes)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("shape", [(300, 200), (200, 300)])
def test_an_optimum_is_feasible_on_both_sides(shape, threads, no_simplex):
    case = hard_lps.with_highs("plain", hard_lps.ordinary(np.random.default_rng(2), *shape))
    result, lp = assert_right(case, presolve=False, threads=threads), case.lp
    activity, reduced = lp.A @ result.x, lp.c - lp.A.T @ result.y
    assert max((lp.row_lower - activity).max(), (activity - lp.row_upper).max()) < 3e-7
    assert max(reduced[lp.lower == -INF].max(), -reduced[lp.upper == INF].min()) < 3e-7
    assert case.optimum - 1e-5 <= result.objective <= case.optimum + 2e-4 * abs(case.optimum)


@pytest.mark.parametrize(("shape", "threads"), [((300, 200), 1), ((200, 300), 2)])
def test_a_run_resumes_from_polishing(shape, threads, no_simplex, tmp_path, monkeypatch):
    problem, snapshots = hard_lps.ordinary(np.random.default_rng(2), *shape).problem(), []
    options = {"presolve": False, "threads": threads, "checkpoint": tmp_path}
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "save", lambda _, snapshot: snapshots.append(snapshot))
        unbroken = ssp_dist.solve(problem, checkpoint_every=0, **options)
    for sides in (["y", "x"], ["x"]):
        wanted = [each for each in snapshots if each.values["polishing.sides"] == sides]
        for snapshot in (wanted[0], wanted[-1]):
            Checkpoints(tmp_path, problem._fingerprint(), Workspace(), Settings()).save(snapshot)
            resumed = ssp_dist.solve(problem, **options)
            assert resumed.history[0].rounds >= snapshot.rounds
            assert (resumed.objective, resumed.passes) == (unbroken.objective, unbroken.passes)


def test_the_crossover_gets_past_a_degenerate_vertex(data):
    result = ssp_dist.solve(ssp_dist.read(data / "infeasible/klein3.mps.gz"), max_passes=30_000)
    assert result.status == "infeasible"


@either_way
def test_a_small_lp_gets_its_digits(presolve):
    bakery = ssp_dist.read(ROOT / "examples" / "bakery.mps")
    assert ssp_dist.solve(bakery, presolve=presolve).objective == pytest.approx(552, rel=1e-15)
    case = hard_lps.with_highs("plain", hard_lps.ordinary(np.random.default_rng(3), 60, 80))
    assert assert_right(case, presolve=presolve).objective == pytest.approx(case.optimum, rel=1e-11)


@either_way
@pytest.mark.parametrize("is_cut", [False, True], ids=["whole", "cut"])
@pytest.mark.parametrize("shape", [(900, 600), (600, 900)])
@pytest.mark.parametrize("kind", ["row", "column"])
def test_a_limit_names_what_is_still_wrong(kind, shape, is_cut, presolve):
    # x = 0 and y = 0 are optimal, but for one row or one column.
    block = lp_of(np.ones(shape[1] // 30), np.ones((shape[0] // 30, shape[1] // 30)), 0, 5)
    lp = hard_lps.repeated(Case("", block, "optimal", 0.0), 30).lp
    lp.row_lower[417], lp.c[417] = (3, 1) if kind == "row" else (0, -3)
    names = {"row_names": [f"r{i}" for i in range(shape[0])]}
    with cutting_small_problems() if is_cut else contextlib.nullcontext():
        problem = ssp_dist.LinearProgram(*lp[:4], **names)
    assert bool(problem._store.manifest.parts) == is_cut
    result = ssp_dist.solve(problem, max_passes=1, presolve=presolve, threads=2)
    expected = (
        "row 'r417' is violated by 3" if kind == "row" else "column 417 has the wrong sign, by 3"
    )
    assert result.status == "pass_limit" and re.search(expected, result.message)


def test_a_limit_names_the_largest_part_of_the_gap():
    problem = ssp_dist.LinearProgram([1, 2], np.eye(2), 1, column_names=["a", "b"], upper=9)
    result = ssp_dist.solve(problem, warm_start=[1.0, 4.0], max_passes=1, presolve=False)
    assert result.message.endswith(
        "the gap is too wide: its largest part, 8, comes from column 'b'"
    )


def test_a_limit_gives_a_better_point_than_the_start(no_simplex):
    lp = hard_lps.ordinary(np.random.default_rng(4), 300, 200)
    start, later = (ssp_dist.solve(lp.problem(), max_passes=n, presolve=False) for n in (1, 60))
    assert later.status == "pass_limit" and later.primal_residual < 0.1 * start.primal_residual


@pytest.mark.parametrize("quadratic", [False, True], ids=["LPs", "QPs"])
def test_small_optima_in_mixed_units_have_small_relative_errors(quadratic):
    for seed in range(60):
        case = mixed_units.case_of(seed, quadratic, large=seed == 0)
        result = ssp_dist.solve(case.problem, presolve=seed % 4 > 1, max_passes=10**4)
        assert case.verdict(result) == "right", (seed, case.optimum, result)


@either_way
def test_a_small_optimum_of_quadratic_costs_in_mixed_units(presolve):
    A, c, q = [[-1e-4, 1e4, 0], [0, -1e4, 1e-4]], [-4e-10, -0.04, -4e-10], [1e-14, 100, 1e-14]
    problem = ssp_dist.LinearProgram(c, np.array(A), 0, INF, lower=-INF, quadratic=q)
    result = ssp_dist.solve(problem, presolve=presolve)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2.4e-5, rel=1e-3))


@pytest.mark.parametrize("way", ["no term is left", "terms cancel", "the constant cancels"])
def test_an_optimum_of_0_ends_without_a_crossover(way):
    lp = hard_lps.ordinary(np.random.default_rng(3), 40, 30)
    squares = np.r_[np.ones(30), 0]  # with which there is no crossover
    A, optimum = np.c_[lp.A.toarray(), np.zeros(40)], Qp(Lp(*lp[:6]), squares[:30]).clarabel()
    lp = Lp(np.r_[lp.c, 0], A, *lp[2:4], np.r_[lp.lower, 1], np.r_[lp.upper, 1])
    if way == "no term is left":
        lp, squares = lp._replace(c=0 * lp.c, lower=np.r_[lp.lower[:30], -1]), 1 - squares
    lp.c[30] = -optimum * (way == "terms cancel")
    problem = lp.problem(quadratic=squares, offset=-optimum * (way == "the constant cancels"))
    result = ssp_dist.solve(problem, presolve=False, max_passes=10**4)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-5))

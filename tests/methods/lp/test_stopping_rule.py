"""Points that each fail one part of the stopping rule, or pass by one, as `check` sees them."""

import numpy as np
import pytest

import ssp_dist
from ssp_dist.api.check import check_solution
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.solution.base import SolutionFile
from tests.support.hard_lps import INF, lp_of


def verdict_of(problem, tol=None, status="optimal", **vectors):
    vectors = {name: np.array(vector, float) for name, vector in vectors.items()}
    solution = SolutionFile(vectors, status)
    return check_solution(problem, solution, Settings(given_tol=tol), Workspace())


@pytest.fixture(params=["tall", "wide"])
def holds(request):
    """Adds empty rows or columns, so that an LP is stored each way."""
    rows, columns = (9, 0) if request.param == "tall" else (0, 9)

    def check(lp, tol=None, status="optimal", **vectors):
        A = np.pad(lp.A.toarray(), ((0, rows), (0, columns)))
        extra = columns, rows, rows, columns, columns
        c, *bounds = (np.pad(v, (0, n)) for v, n in zip((lp.c, *lp[2:6]), extra, strict=True))
        padded = lp_of(c, A, *bounds)._replace(offset=lp.offset)
        more = {"x": columns, "y": rows, "certificate": rows if status == "infeasible" else columns}
        vectors = {name: np.pad(vector, (0, more[name])) for name, vector in vectors.items()}
        return verdict_of(padded.problem(), tol, status, **vectors).holds

    return check


def big_m(big, unit=1.0):
    """x₁ ≥ x₀ + 8, if x₂ is 1."""
    row = np.array([1, -1, big]) * unit
    return lp_of([0, 1, 0], row, -INF, (big - 8) * unit, [0, 0, 1], [INF, INF, 1])


def margin(price, upper=INF):
    """Buy at a price, and sell at 1 more."""
    return lp_of([price, -price - 1], [1, -1], 5, INF, 0, upper)


# x₀ ≥ 1e-11 at a price of 1e11, beside an ordinary row.
TRACE = lp_of([1e11, 1], np.eye(2), [1e-11, 1], INF)
# The same need, passed on by a row with no bound of its own.
ALL_TINY = lp_of([1e11, 0], [1, -1], 0, INF, [0, 1e-11])
# x₀ ≥ x₁ ≥ 0, where both may be noise, beside a row of this size.
BESIDE = {size: lp_of([0, 0, 1], [[1, -1, 0], [0, 0, 1]], [0, size], INF) for size in (1, 1e8)}
ONE = lp_of([1], [1], 1, INF)
# Two rows that almost meet, with multipliers that almost cancel.
SEAM = lp_of([0, 1], [[1, 0], [1, 0], [0, 1]], [1, -INF, 1], [INF, 1, INF])
# Two needs of the same worth, with units that are 1e8 apart.
MIXED = lp_of([1e-2, 1e-10], np.diag([1e4, 1e-4]), 1, INF)

FALSE = {
    "a big-M row": (big_m(1e6), [0, 0, 1], [0]),
    "a big-M row in tiny units": (big_m(1e7, 1e-12), [0, 0, 1], [0]),
    "a big-M row of 1e11": (big_m(1e11), [0, 0, 1], [0]),
    "a big-M row over its M": (big_m(1e7, 1e-7), [0, 0, 1], [0]),
    "a large stock": (lp_of([3, 0], [-1, 1], 999950, 999950, [0, 1e6]), [0, 1e6], [0]),
    "a thin margin": (margin(1e7), [5, 0], [1e7 + 0.5]),
    "a thin margin up to a distant bound": (margin(1e7, 1e9), [5, 0], [1e7 + 0.5]),
    "a thinner margin up to a near bound": (
        lp_of([1e5, -1e5 - 1e-5], [1, -1], 0, INF, 0, 9e3), [0, 0], [1e5],
    ),
    "a tiny bound": (TRACE, [0, 1], [0, 1]),
    "a tiny cost": (lp_of([-1e-11, 1], np.eye(2), [-INF, 1], [1e11, INF]), [0, 1], [0, 1]),
    "nothing but tiny terms": (ALL_TINY, [0, 1e-11], [0]),
    "a row of tiny entries": (
        lp_of([0, 0, 1], [[1e-9, -1e-9, 0], [0, 0, 1]], [0, 1], INF), [0, 1, 1], [0, 1],
    ),
    "a gap beside a large variable": (lp_of([1, 0], [1, 0], 1, INF), [1.01, 1e9], [1]),
    "a gap": (ONE, [1.001], [1]),
    "a gap in a tiny objective": (lp_of([1e-9], [1], 1, INF), [2], [1e-9]),
    "a gap beside a large constant": (ONE._replace(offset=1e6), [1.1], [1]),
    "a gap beside a far origin": (lp_of([1], [1], 1e6, INF)._replace(offset=-1e6), [1e6 + 1], [1]),
    "a violation at a great price": (SEAM, [1 - 1e-9, 1], [1e8, -1e8, 1]),
    "a small optimum in mixed units": (MIXED, [1e-4, 1.2e4], [1e-6, 1e-6]),
    "a tiny optimum in mixed units": (MIXED._replace(c=MIXED.c / 1e6), [1e-4, 1.2e4], [1e-12] * 2),
    "a gap in what is left of large terms": (
        lp_of([1, -1], [1, -1], 1e-4, INF, 10), [10 + 1.02e-4, 10], [1],
    ),
    "numbers that overflow": (ONE, [1e308], [1e308]),
}  # fmt: skip
TRUE = {
    "a big-M row": (big_m(1e11), [0, 8, 1], [-1]),
    "a tiny bound": (TRACE, [1e-11, 1], [1e11, 1]),
    "a violation within the share": (lp_of([1], [1], 1e4, INF), [1e4 - 1e-5], [1]),
    "rounding in a large row": (lp_of([1], [1], 1e13, INF), [1e13 - 1], [1]),
    "a gap within the tolerance": (ONE, [1.0001], [1]),
    "noise where all terms are 0": (BESIDE[1], [0, 1e-10, 1], [0, 1]),
    "a bound that is noise": (BESIDE[1]._replace(row_lower=[1e-14, 1]), [0, 0, 1], [0, 1]),
    "a reduced cost that simplex allows": (lp_of([1, 1], [1, 1], 1, INF), [1, 0], [1 + 9e-8]),
    "rounding from a large neighbour": (BESIDE[1e8], [0, 1.5e-7, 1e8], [0, 1]),
    "noise in y where there is no cost": (lp_of([0], [1], 0, 0, -INF), [0], [1e-17]),
    "bounds that stand for infinity": (lp_of([1], [1], 1, INF, -1e12, 1e12), [1], [1 + 1e-10]),
    "rounding in a reduced cost": (
        lp_of([1e10, -1e10], [1, -1], 0, INF, 0, 1e3), [0, 0], [1e10 + 1e-5],
    ),
    "an optimum of 0": (lp_of([1, 0], [1, 1], 1, INF), [1e-8, 1], [0]),
    "a small optimum in mixed units": (MIXED, [1e-4, 1.0001e4], [1e-6, 1e-6]),
    "rounding in a total with a tiny unit": (
        lp_of([1, 0], [[1, 0], [3.6e12, -1]], [100, 0], [INF, 0]), [100, 3.6e14 + 1 / 16], [1, 0],
    ),
    "rounding at the end of a growing chain": (
        lp_of([0] * 13 + [1], np.eye(14) - 10 * np.eye(14, k=-1), [1] + [0] * 13, INF),
        [*10.0 ** np.arange(13), 1e13 - 1 / 256], 10.0 ** np.arange(13, -1, -1),
    ),
    "an objective that cancels": (
        lp_of([1, -1], [1, -1], 0, INF, [0, 1e14], [INF, 1e14]), [1e14 + 1 / 64, 1e14], [1],
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", FALSE)
def test_a_false_optimum_is_refused(holds, case):
    lp, x, y = FALSE[case]
    assert not holds(lp, x=x, y=y)


@pytest.mark.parametrize("case", TRUE)
def test_an_optimum_is_accepted(holds, case):
    lp, x, y = TRUE[case]
    assert holds(lp, x=x, y=y)


def tied_twice(bound=0.0, upper=INF, unit=1.0):
    """Two rows tie x₁ to x₂, so their multipliers may cancel. The optimum has x₀ at 1,000."""
    A = [[0, unit, -unit], [0, unit, -unit], [1, 0, 0], [1, -1, 0]]
    tie, lower = [bound * unit] * 2, [0, 0, -bound]
    return lp_of([-1, 0, 0], A, [*tie, -INF, 0], [*tie, 1000, 0], lower, upper)


@pytest.mark.parametrize("huge", [1e6, 1e9, 1e12, 1e15, 1e18, 1e100])
@pytest.mark.parametrize("form", [{}, {"bound": 5.0}, {"upper": 2000}, {"unit": 1e6}], ids=str)
def test_multipliers_that_cancel_excuse_nothing(holds, form, huge):
    lp, unit = tied_twice(**form), form.get("unit", 1)
    assert holds(lp, x=lp.lower + 1000, y=[0, 0, -1, 0])
    # The violation lies in each column in turn, or y is feasible and only the gap shows the fault.
    for y in ([0, 0, 0, 0], [0, 0, 0, -1], [-1 / unit, 0, 0, -1], [0, 0, -1, 0]):
        assert not holds(lp, x=lp.lower, y=np.add(y, [huge, -huge, 0, 0]))


@pytest.mark.parametrize("huge", [1e6, 1e12, 1e18])
def test_variables_that_cancel_excuse_nothing(holds, huge):
    lp = lp_of([1, 0, 0], [[1, 1, -1], [0, -1, 1]], [1, 0], INF)
    assert holds(lp, x=[1, 7, 7], y=[1, 1])
    assert not holds(lp, x=[0, huge, huge], y=[0, 0])


def test_a_huge_row_does_not_excuse_a_small_one(holds):
    assert not holds(BESIDE[1]._replace(row_lower=[0, 1e15]), x=[0, 1e-5, 1e15], y=[0, 1])


def test_feasibility_follows_a_tolerance_that_is_tight_or_loose(holds):
    lp = lp_of([0], [1], 1, INF)
    assert holds(lp, x=[1 - 1e-10], y=[0]) and not holds(lp, 1e-11, x=[1 - 1e-10], y=[0])
    assert holds(lp, 1e-3, x=[1 - 1e-6], y=[0]) and not holds(lp, x=[1 - 1e-6], y=[0])
    assert not holds(big_m(1e6), 1e-3, x=[0, 0, 1], y=[0])
    assert not holds(lp_of([0], [1], 1e-11, INF), 1e-2, x=[0], y=[0])


def wedge(angle, bound=1.0):
    """x₀ − x₁ ≥ bound and (1 + angle)·x₁ ≥ x₀, which meet at x₁ = bound / angle."""
    return lp_of([1, 0], [[1, -1], [-1, 1 + angle]], [bound, 0], INF)


def test_a_tighter_tolerance_tightens_certificates(holds):
    ray = {"status": "infeasible", "certificate": [1, 1]}
    assert holds(wedge(0), 1e-12, **ray)
    assert not holds(wedge(5e-9), 1e-1, **ray)
    assert holds(wedge(1e-11), **ray) and not holds(wedge(1e-11), 1e-8, **ray)


def test_a_certificate_must_gain_more_than_it_misses(holds):
    def apart(distance, angle):
        return wedge(angle)._replace(row_lower=[1, distance - 1])

    ray = {"status": "infeasible", "certificate": [1, 1]}
    assert holds(apart(1e-9, 0), **ray)
    assert not holds(apart(1e-9, 1e-11), **ray)
    assert not holds(apart(1e-14, 0), **ray)


def test_a_loose_tolerance_does_not_excuse_the_point_of_an_unbounded_lp(holds):
    lp, ray = lp_of([-1, 0], [0, 1], 1, INF), {"status": "unbounded", "certificate": [1, 0]}
    assert holds(lp, 1e-2, x=[0, 1], **ray)
    assert not holds(lp, 1e-2, x=[0, 1 - 1e-6], **ray)


@pytest.mark.parametrize("method", ["simplex", "ipm"])
@pytest.mark.parametrize("name", ["lp/fffff800", "netlib/agg", "netlib/grow22", "netlib/perold"])
def test_the_solutions_of_highs_are_accepted(data, name, method):
    highspy = pytest.importorskip("highspy")
    highs, path = highspy.Highs(), data / f"{name}.mps.gz"
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", method)
    highs.readModel(str(path))
    highs.run()
    found = highs.getSolution()
    assert verdict_of(ssp_dist.read(path), x=found.col_value, y=found.row_dual).holds

"""Seeded LPs that tempt a stopping rule, and the same LPs in other units and from other origins.

HiGHS is asked about the plain form, which it solves reliably. A change of units or origin keeps the
status and moves the optimum in a known way, so the answer carries over exactly.
"""

from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse as sp

import ssp_dist

INF = np.inf


class Lp(NamedTuple):
    c: np.ndarray
    A: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    offset: float = 0.0

    def problem(self) -> ssp_dist.LinearProgram:
        bounds = {"lower": self.lower, "upper": self.upper, "offset": self.offset}
        return ssp_dist.LinearProgram(*self[:4], **bounds)


class Case(NamedTuple):
    name: str
    lp: Lp
    status: str
    optimum: float | None


def lp_of(c, A, row_lower, row_upper, lower=0.0, upper=INF) -> Lp:
    A = sp.csr_array(A if sp.issparse(A) else np.array(A, float).reshape(-1, len(c)))
    rows, columns = map(np.ones, A.shape)
    return Lp(c * columns, A, rows * row_lower, rows * row_upper, columns * lower, columns * upper)


def with_highs(name: str, lp: Lp) -> Case:
    """Feasibility is settled first, as HiGHS may leave that open."""
    rows = scipy.optimize.LinearConstraint(lp.A, lp.row_lower, lp.row_upper)
    for cost, failure in ((0 * lp.c, "infeasible"), (lp.c, "unbounded")):
        answer = scipy.optimize.milp(cost, constraints=rows, bounds=(lp.lower, lp.upper))
        if not answer.success:
            return Case(name, lp, failure, None)
    return Case(name, lp, "optimal", answer.fun + lp.offset)


def _whole(rng: np.random.Generator, least: float, most: float) -> float:
    """A whole number between these powers of 10, so that sums with it are exact."""
    return float(round(10 ** rng.uniform(least, most)))


def _around(rng: np.random.Generator, centre: np.ndarray) -> tuple[np.ndarray, ...]:
    """Fixed, upper, lower, ranged and free bounds, and a multiplier of a sign that each allows."""
    kind = rng.choice(5, len(centre), p=(0.1, 0.3, 0.3, 0.24, 0.06))
    below, above = rng.integers(4, size=(2, len(centre))) * (kind != 0)
    low = np.where((kind == 1) | (kind == 4), -INF, centre - below)
    high = np.where((kind == 2) | (kind == 4), INF, centre + above)
    price = rng.integers(-3, 4, len(centre)) * (kind != 4)
    return low, high, np.select([kind == 1, kind == 2], [-abs(price), abs(price)], price)


def ordinary(rng: np.random.Generator, rows: int, columns: int, solvable: bool = True) -> Lp:
    """Whole numbers, about five in a row, and often degenerate."""
    entries = max(rows, columns) * min(4, rows, columns)
    places = rng.integers(rows, size=entries), rng.integers(columns, size=entries)
    A = sp.csr_array((rng.integers(-4, 5, entries) * 1.0, places), shape=(rows, columns))
    x = rng.integers(-3, 4, columns) * 1.0
    activity = A @ x + (not solvable and rng.random() < 0.5) * rng.integers(-4, 5, rows)
    (*row_bounds, y), (*bounds, reduced) = _around(rng, activity), _around(rng, x)
    c = A.T @ y + reduced if solvable else rng.integers(-4, 5, columns) * 1.0
    return Lp(c, A, *row_bounds, *bounds)


def small(rng: np.random.Generator) -> Case:
    return with_highs("small", ordinary(rng, *rng.integers(1, 30, 2), solvable=rng.random() < 0.4))


def big_m(rng: np.random.Generator) -> Case:
    """A job must wait for another, if a binary is 1; and it is. Its deadline may be too early."""
    big, wait = _whole(rng, 4, 10), float(rng.integers(2, 20))
    deadline = rng.choice([INF, wait + 3, wait - 1])
    case = with_highs("big-M", lp_of([0, 1], [1, -1], -INF, -wait, 0, [INF, deadline]))
    lp = lp_of([0, 1, 0], [1, -1, big], -INF, big - wait, [0, 0, 1], [INF, deadline, 1])
    return case._replace(lp=lp)


def large_stock(rng: np.random.Generator) -> Case:
    """A reserve must be kept through a small demand, with what can be bought."""
    stock, demand = _whole(rng, 4, 9), float(rng.integers(2, 90))
    most = rng.choice([INF, demand + 5, demand - 1])
    case = with_highs("large stock", lp_of([3, 0], [-1, 1], -demand, -demand, 0, [most, INF]))
    left = stock - demand
    return case._replace(lp=lp_of([3, 0], [-1, 1], left, left, [0, stock], [most, INF]))


def thin_margin(rng: np.random.Generator) -> Case:
    """Buy at a price and sell at 1 more, with or without a limit."""
    price, most = _whole(rng, 3, 7), rng.choice([INF, _whole(rng, 3, 7)])
    lp = lp_of([price, -price - 1], [[1, -1], [0, 1]], [5, -INF], [INF, most])
    return with_highs("thin margin", lp)


def tiny_bound(rng: np.random.Generator) -> Case:
    """A trace of something dear is needed, which may be more than there is."""
    most = rng.choice([INF, 3, 2])
    case = with_highs("tiny bound", lp_of([10, 20], [1, 1], 5, INF, 0, most))
    unit = 2.0 ** -rng.integers(10, 31)
    return case._replace(lp=lp_of([10 / unit, 20 / unit], [1, 1], 5 * unit, INF, 0, most * unit))


def tiny_cost(rng: np.random.Generator) -> Case:
    """A trace of profit on each of very many things."""
    most = rng.choice([INF, 7])
    case = with_highs("tiny cost", lp_of([-5, 0], [[1, -1], [0, 1]], -INF, [0, most]))
    unit = 2.0 ** -rng.integers(10, 31)
    return case._replace(lp=lp_of([-5 * unit, 0], [[1, -1], [0, 1]], -INF, [0, most / unit]))


def distant_bounds(rng: np.random.Generator) -> Case:
    """1e9 to 1e12 in the place of infinity."""
    case = with_highs("distant bounds", ordinary(rng, *rng.integers(2, 30, 2)))
    far = 10.0 ** rng.integers(9, 13)
    return case._replace(lp=Lp(*case.lp[:2], *(np.clip(v, -far, far) for v in case.lp[2:6])))


def timestamps(rng: np.random.Generator) -> Case:
    """The line of least absolute errors through readings at Unix times."""
    count = int(rng.integers(4, 30))
    times, readings = np.arange(count) * rng.choice([60.0, 3600, 86400]), rng.normal(size=count)
    readings += np.linspace(0, 6, count)

    def fit(times: np.ndarray) -> Lp:
        A = np.c_[np.ones(count), times, np.eye(count), -np.eye(count)]
        errors = np.arange(A.shape[1]) >= 2
        return lp_of(1.0 * errors, A, readings, readings, np.where(errors, 0, -INF))

    return with_highs("timestamps", fit(times / times[-1]))._replace(lp=fit(times + 1.7e9))


KINDS = (small, big_m, large_stock, thin_margin, tiny_bound, tiny_cost, distant_bounds, timestamps)


def side_by_side(*cases: Case) -> Case:
    lps = [case.lp for case in cases]
    c, *bounds = (np.concatenate([lp[i] for lp in lps]) for i in (0, 2, 3, 4, 5))
    A = sp.block_diag([lp.A for lp in lps], format="csr")
    lp, statuses = Lp(c, A, *bounds, sum(lp.offset for lp in lps)), {c.status for c in cases}
    status = next(each for each in ("infeasible", "unbounded", "optimal") if each in statuses)
    optimum = sum(case.optimum for case in cases) if status == "optimal" else None
    return Case(cases[0].name, lp, status, optimum)


def repeated(case: Case, times: int) -> Case:
    c, A, *bounds, offset = case.lp
    A = sp.kron(sp.eye_array(times), A, format="csr")
    lp = Lp(np.tile(c, times), A, *(np.tile(v, times) for v in bounds), offset * times)
    return Case(f"{case.name}, repeated", lp, case.status, case.optimum and case.optimum * times)


def buried(case: Case, host: Case) -> Case:
    """Beside an ordinary LP, and tied to it by a row that no solution comes near."""
    both = side_by_side(case, host)
    c, A, row_lower, row_upper, *rest = both.lp
    finite = np.flatnonzero(np.isfinite(rest[0]))[[0, -1]]
    tie = sp.csr_array(([1.0, 1.0], ([0, 0], finite)), shape=(1, len(c)))
    row_bounds = np.r_[row_lower, rest[0][finite].sum() - 10], np.r_[row_upper, INF]
    lp = Lp(c, sp.vstack([A, tie], format="csr"), *row_bounds, *rest)
    return both._replace(name=f"{case.name}, buried", lp=lp)


def bounds_as_rows(case: Case, rng: np.random.Generator) -> Case:
    """As modelling tools write them."""
    c, A, row_lower, row_upper, lower, upper, offset = case.lp
    A, free = sp.vstack([A, sp.eye_array(len(c))], format="csr"), np.full(len(c), INF)
    lp = Lp(c, A, np.r_[row_lower, lower], np.r_[row_upper, upper], -free, free, offset)
    return case._replace(name=f"{case.name}, bounds as rows", lp=lp)


def rescaled(case: Case, rng: np.random.Generator) -> Case:
    """Each row, each variable and the objective in other units, by exact factors up to 1,024."""
    c, A, row_lower, row_upper, lower, upper, offset = case.lp
    rows, columns, cost = (2.0 ** rng.integers(-10, 11, size) for size in (*A.shape, None))
    A = sp.csr_array(sp.diags_array(rows) @ A @ sp.diags_array(columns))
    bounds = row_lower * rows, row_upper * rows, lower / columns, upper / columns
    lp = Lp(cost * c * columns, A, *bounds, cost * offset)
    return Case(f"{case.name}, rescaled", lp, case.status, case.optimum and cost * case.optimum)


def shifted(case: Case, rng: np.random.Generator) -> Case:
    """Half the variables from an origin up to a million away. The constant keeps the optimum."""
    c, A, row_lower, row_upper, lower, upper, offset = case.lp
    most = _whole(rng, 2, 6)
    shift = rng.integers(-most, most, len(c)) * (rng.random(len(c)) < 0.5)
    bounds = row_lower + A @ shift, row_upper + A @ shift, lower + shift, upper + shift
    return case._replace(name=f"{case.name}, shifted", lp=Lp(c, A, *bounds, offset - c @ shift))


def case_of(seed: int, large: bool = False) -> Case:
    """`large` ones are repeated or buried, beyond the reach of a crossover."""
    rng = np.random.default_rng([seed, large])
    kind = KINDS[seed % len(KINDS)]
    case = kind(rng)
    if large and rng.random() < 0.5:
        case = buried(case, with_highs("host", ordinary(rng, *rng.permutation([1800, 2400]))))
    elif large:
        case = repeated(case, int(2100 / np.sqrt(np.prod(case.lp.A.shape))) + 1)
    # These kinds have a far origin or a tiny unit already, and one more would round their data.
    may_shift = kind in (small, thin_margin, distant_bounds, large_stock)
    for change, odds in ((bounds_as_rows, 0.3), (shifted, 0.5 * may_shift), (rescaled, 0.5)):
        if rng.random() < odds:
            case = change(case, rng)
    return case


def verdict(case: Case, result: ssp_dist.Result) -> str:
    """One of right, limit and wrong."""
    if result.status in ("pass_limit", "time_limit", "interrupted"):
        return "limit"
    if result.status != case.status:
        return "wrong"
    if case.status != "optimal":
        return "right"
    close = abs(result.objective - case.optimum) <= 1e-3 * (1 + abs(case.optimum))
    return "right" if close else "wrong"

"""Robust LPs, a group lasso and total variation through CVXPY, beside Clarabel and SCS.

    python -m benchmarks many_cones [NAME ...]

Times are CPU seconds with CVXPY's own, each in a process of its own. An answer counts if it is
called optimal within the limit, and its objective and violations are within 1e-3 of ours, which
has a proved gap. A miss counts as the limit.
"""

import math
import multiprocessing
import statistics
from collections.abc import Callable
from functools import partial

import click
import cvxpy as cp
import numpy as np

from benchmarks.common.printing import Targets, print_head, print_row
from benchmarks.cones._models import Outcome, timed_solve

_SOLVERS = "ssp-dist", "Clarabel", "SCS"


def robust_lp(cones: int, size: int = 50, height: int = 3) -> cp.Problem:
    """Each dense row aᵢᵀx ≤ 1 must hold for all aᵢ in an ellipsoid of `height` dimensions."""
    rng, x = np.random.default_rng(0), cp.Variable(size)
    a, P = rng.normal(size=(cones, size)), 0.3 * rng.normal(size=(cones * height, size))
    spread = cp.norm(cp.reshape(P @ x, (cones, height), order="C"), axis=1)
    return cp.Problem(cp.Maximize(rng.normal(size=size) @ x), [a @ x + spread <= 1])


def group_lasso(samples: int, groups: int = 40, width: int = 5) -> cp.Problem:
    """Dense features that all correlate by 0.2. A tenth of the groups matter."""
    rng, x = np.random.default_rng(0), cp.Variable(groups * width)
    A = rng.normal(size=(samples, x.size)) + 0.5 * rng.normal(size=(samples, 1))
    truth = rng.normal(size=x.size) * (np.arange(x.size) < x.size // 10)
    b, norms = A @ truth + rng.normal(size=samples), cp.reshape(x, (groups, width), order="C")
    penalty = 0.05 * samples * cp.sum(cp.norm(norms, axis=1))
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + penalty))


def total_variation(side: int) -> cp.Problem:
    """Denoises twelve discs on a ramp, between 0 and about 2, with a noise of 0.1."""
    rng, (u, v) = np.random.default_rng(0), np.mgrid[:side, :side] / side
    image = 0.3 * u + 0.1 * rng.normal(size=u.shape)
    for across, down, radius, level in rng.random((12, 4)):
        image += 0.5 * level * (np.hypot(u - across, v - down) < 0.3 * radius)
    x = cp.Variable(image.shape)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - image) / 2 + 0.1 * cp.tv(x)))


CASES: dict[str, tuple[Callable[[int], cp.Problem], int]] = {
    "robust-10k": (robust_lp, 10_000),
    "robust-100k": (robust_lp, 100_000),
    "group-lasso": (group_lasso, 100_000),
    "total-variation": (total_variation, 512),
}


def _run(name: str, solver: str, limit: float) -> tuple[Outcome, float]:
    make, size = CASES[name]
    timed_solve(make(min(size // 8, 2000)), solver, limit)  # which loads the solver's code
    outcome = timed_solve(problem := make(size), solver, limit)
    has_point = outcome.status == "optimal"
    return outcome, max((c.violation().max() for c in problem.constraints if has_point), default=0)


def _run_apart(name: str, solver: str, limit: float) -> tuple[Outcome, float]:
    """A solver may overrun its own limit while it factorises, or run out of memory."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(partial(_run, name, solver, limit)).get(1.5 * limit + 60)
        except multiprocessing.TimeoutError:
            return Outcome("stopped", math.nan, limit, 0.0, ""), 0.0


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--limit", default=120.0, help="Seconds for each solve.")
@click.option("--alone", is_flag=True, help="Run neither peer.")
def main(names: tuple[str, ...], limit: float, alone: bool) -> None:
    print_head("Problem", "Solver", "Status", "Objective", "Violation", "s", "CVXPY's s", "How")
    ratios, own_ratios, targets = [], [], Targets()
    for name in names or CASES:
        times, own_times, ours = [], [], math.nan
        for solver in _SOLVERS[: 1 if alone else None]:
            found, violation = _run_apart(name, solver, limit)
            ours = found.objective if solver == _SOLVERS[0] else ours
            figures = f"{found.objective:.7g}", f"{violation:.0e}", f"{found.seconds:.2f}"
            print_row(name, solver, found.status, *figures, f"{found.compiling:.2f}", found.note)
            is_right = math.isclose(found.objective, ours, rel_tol=1e-3) and violation <= 1e-3
            counts = found.status == "optimal" and is_right
            times.append(min(found.seconds, limit) if counts else limit)
            own_times.append(min(found.seconds - found.compiling, limit) if counts else limit)
        ratios.append(min(times[1:], default=limit) / times[0])
        own_ratios.append(min(own_times[1:], default=limit) / own_times[0])
    if not alone:
        print(f"without CVXPY's own time, the ratio is {statistics.geometric_mean(own_ratios):.1f}")
        targets.at_least("the faster peer's time over ours", statistics.geometric_mean(ratios), 10)
    targets.exit()


if __name__ == "__main__":
    main()

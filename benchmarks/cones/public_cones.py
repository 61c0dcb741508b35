"""Maros and Mészáros's QPs and CBLIB's cone problems through CVXPY, beside Clarabel.

    python -m benchmarks public_cones DATA [NAME ...]

DATA has the folders qp and socp, and optima.csv. An answer is right if it is called optimal and is
within 2·tol of the optimum, or within 1e-6 of it. Times are CPU seconds with CVXPY's own, and a
miss counts as the limit.
"""

import csv
import math
import statistics
from pathlib import Path

import click

from benchmarks.common.printing import Targets, print_head, print_row
from benchmarks.cones._models import Outcome, conic_benchmark, maros_meszaros, timed_solve

_SETS = {"qp": ("*.mat", maros_meszaros, 62), "socp": ("*.cbf.gz", conic_benchmark, 7)}
_WARM_UP = {"qp": ("CVXQP2_M", "QSHARE1B", "HS118", "DTOC3"), "socp": ("sambal", "nql30")}
_TOL = 1e-4


def _is_right(outcome: Outcome, optimum: float, limit: float) -> bool:
    is_near = math.isclose(outcome.objective, optimum, rel_tol=2 * _TOL, abs_tol=1e-6)
    return outcome.status == "optimal" and is_near and outcome.seconds <= limit


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("names", nargs=-1)
@click.option("--limit", default=60.0, help="Seconds for each solve.")
@click.option("--skip", multiple=True, help="Leave out the names that begin so.")
@click.option("--alone", is_flag=True, help="Do not run Clarabel.")
def main(
    data: Path, names: tuple[str, ...], limit: float, skip: tuple[str, ...], alone: bool
) -> None:
    with open(data / "optima.csv", encoding="utf-8") as file:
        optima = {row["name"]: row["objective"] for row in csv.DictReader(file)}
    targets, solvers = Targets(), ("ssp-dist", "Clarabel")[: 2 - alone]
    for folder, (pattern, read, least) in _SETS.items():
        paths = {path.name.split(".")[0]: path for path in sorted((data / folder).glob(pattern))}
        chosen = [
            n for n in paths if (not names or {n, folder} & {*names}) and not n.startswith(skip)
        ]
        if not chosen:
            continue
        for name in _WARM_UP[folder]:  # which loads the kernels
            timed_solve(read(paths[name]), "ssp-dist", math.inf if names else 600)
        print_head(
            "Problem", *(f"{s}: {w}" for s in solvers for w in ("status, error", "s")), "How"
        )
        right, false, ratios = 0, [], []
        for name in chosen:
            optimum, cells, times = float(optima[name]), [], []
            outcomes = [timed_solve(read(paths[name]), solver, limit) for solver in solvers]
            for each in outcomes:
                error = abs(each.objective - optimum) / max(abs(optimum), 1e-2)
                cells += [f"{each.status}, {error:.0e}", f"{each.seconds:.3f}"]
                times.append(each.seconds if _is_right(each, optimum, limit) else limit)
            print_row(name, *cells, outcomes[0].note)
            right += _is_right(outcomes[0], optimum, limit)
            ratios.append(times[0] / times[-1])
            is_claim = outcomes[0].status in ("optimal", "infeasible", "unbounded")
            if is_claim and not _is_right(outcomes[0], optimum, math.inf):
                false.append(name)
        targets.at_least(f"{folder}: right, of {len(chosen)}", right, least)
        unexcused = [name for name in false if not name.startswith(("LISWET", "YAO"))]
        targets.holds(f"{folder}: no false status", not unexcused, ", ".join(false))
        if not alone:
            targets.at_most(f"{folder}: time over Clarabel's", statistics.geometric_mean(ratios), 2)
    targets.exit()


if __name__ == "__main__":
    main()

"""Times six kinds of large square system, beside SciPy's four solvers and PyAMG's two."""

import importlib.util
import statistics

import click

from benchmarks.common.printing import Targets, print_head, print_row
from benchmarks.square._peers import PYAMG, SCIPY, ours, shown, timed
from tests.support.square_cases import FAMILIES, target_for


@click.command(help=__doc__)
@click.argument("families", nargs=-1, type=click.Choice(list(FAMILIES)))
@click.option("--size", default=10**6, help="Unknowns.")
@click.option("--limit", default=60.0, help="CPU seconds for each solver.")
def main(families, size, limit):
    if importlib.util.find_spec("pyamg") is None:
        raise click.ClickException("this needs PyAMG, which the extra `peers` installs")
    import pyamg  # noqa: F401  # Its import is not timed.

    print_head("System", "ssp-dist", *SCIPY, *PYAMG)
    gains, leads, targets = [], {}, Targets()
    for name in families or FAMILIES:
        small = FAMILIES[name](30_000)
        ours(small, target_for(small))  # This loads the kernels.
        A = FAMILIES[name](size)
        b = target_for(A)
        own, found = timed(ours, A, b, limit), {}
        # A peer is ended once it is slower than another of its package.
        for package, order in ((SCIPY, ("bicgstab", "cg", "spsolve", "gmres")), (PYAMG, PYAMG)):
            best = limit
            for each in order:
                found[each] = timed(package[each], A, b, best)
                best = min(best, found[each][0])
        print_row(name, shown(*own), *(shown(*found[each]) for each in (*SCIPY, *PYAMG)))
        seconds = own[0] if own[1] else float("nan")
        gains.append(min(found[each][0] for each in SCIPY) / seconds)
        leads[name] = min(found[each][0] for each in PYAMG) / seconds
    targets.at_least("SciPy's best over ours, geometric mean", statistics.geometric_mean(gains), 3)
    for name, lead in leads.items():
        targets.at_least(f"{name}, PyAMG's best over ours", lead, 1)
    targets.exit()


if __name__ == "__main__":
    main()

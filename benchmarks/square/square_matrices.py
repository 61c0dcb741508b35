"""Times square matrices from files, beside SciPy's four solvers."""

from pathlib import Path

import click
import scipy.io

from benchmarks.common.printing import Targets, print_head, print_row
from benchmarks.square._peers import SCIPY, ours, shown, timed
from tests.support.square_cases import target_for

_FLOOR = 0.05  # seconds


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--limit", default=20.0, help="CPU seconds for each solver.")
def main(folder, limit):
    print_head("Matrix", "Unknowns", "ssp-dist", *SCIPY)
    ratios, targets = {}, Targets()
    for path in sorted(each for each in folder.iterdir() if ".mtx" in each.suffixes):
        A, name = scipy.io.mmread(path).tocsr(), path.name.partition(".")[0]
        b = target_for(A)
        ours(A, b)  # This loads the kernels.
        own, theirs = timed(ours, A, b, limit), []
        for solver in SCIPY.values():  # One that is slower than an earlier one is ended early.
            theirs.append(timed(solver, A, b, min([limit, *(2 * t for t, _ in theirs)])))
        print_row(name, f"{b.size:,}", *(shown(*each) for each in (own, *theirs)))
        ratios[name] = own[0] / max(3 * min(theirs)[0], _FLOOR) if own[1] else float("nan")
    for name, ratio in ratios.items():
        targets.at_most(f"{name}, over 3 times the fastest or 50 ms", ratio, 1)
    targets.exit()


if __name__ == "__main__":
    main()

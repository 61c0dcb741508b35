"""What presolve leaves of the LPs in DATA/energy, beside HiGHS's presolve, and what it costs.

Times are CPU seconds on one thread, without reading or compiling. Presolve's time is that of the
reductions, the reduced store, postsolve and the check on the user's LP.
"""

import contextlib
import resource
import statistics
import time
from pathlib import Path
from unittest import mock

import click

import ssp_dist
from benchmarks.common import public_lps
from ssp_dist.methods.dual.finishers.base import leaving_out
from ssp_dist.run.runner import Runner


def cpu_seconds() -> float:
    """METIS runs in a child process."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def nonzeros_after_highs(path: Path) -> int:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    highs.presolve()
    return len(highs.getPresolvedLp().a_matrix_.value_)


def measure(path: Path, max_passes: float | None) -> tuple[str, float]:
    """Gives a line of the table, and presolve's fraction of the time."""
    problem, run = ssp_dist.read(path), Runner.run
    stores, solving = [], [0.0]

    def timed_run(runner, settings, start, stand_in=None, after=None):
        stores.append((stand_in.problem if stand_in else problem)._store)
        solving[0] -= cpu_seconds()
        result = run(runner, settings, start, stand_in, after)
        solving[0] += cpu_seconds()
        return result

    with mock.patch.object(Runner, "run", timed_run):
        began = cpu_seconds()
        result = ssp_dist.solve(problem, threads=1, max_passes=max_passes)
        total = cpu_seconds() - began
    left, own = stores[0].manifest, total - solving[0]
    line = (
        f"{problem.nonzeros:,} nonzeros become {left.nonzeros:,} in {own:.2f} s, with "
        f"{left.shared / left.short:.1%} shared; {result.status} after {total:.1f} s, "
        f"{result.passes:,.0f} passes and {len(stores)} run(s)"
    )
    return line, own / total


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.option("--problem", "names", multiple=True, help="Only these LPs.")
@click.option("--max-passes", type=float, help="1 measures presolve alone.")
@click.option("--interior/--no-interior", default=True, help="Allow interior-point steps.")
@click.option("--highs/--no-highs", default=True, help="Also run HiGHS's presolve.")
def main(
    data: Path, names: tuple[str, ...], max_passes: float | None, interior: bool, highs: bool
) -> None:
    files, fractions = public_lps.files(data, "energy"), []
    measure(files["scigrid-de"], None)  # This loads the kernels.
    for name in names or files:
        with contextlib.nullcontext() if interior else leaving_out("interior point"):
            line, fraction = measure(files[name], max_passes)
        fractions.append(fraction)
        peer = f"; HiGHS leaves {nonzeros_after_highs(files[name]):,}" if highs else ""
        click.echo(f"{name}: {line}{peer}")
    click.echo(f"Presolve takes {statistics.geometric_mean(fractions):.0%} of the time.")


if __name__ == "__main__":
    main()

"""The command `solve`."""

from typing import Any

import click

from ssp_dist.cli.options import option, problem_options, run_options, take_inputs
from ssp_dist.cli.outputs import check_apart, check_writable
from ssp_dist.cli.running import PLACES, run_and_exit
from ssp_dist.core.garbage import importing


@click.command(short_help="Solve an LP, a linear system or a least-squares problem.")
@click.argument("path", metavar="INPUT", required=False)
@problem_options
@run_options
@click.option("--presolve/--no-presolve", default=True, help="Simplify an LP first.  [default: on]")
@option("--output", str, "FILE", "Write the solution, as .npz, .csv (with names) or .zarr.")
@option("--scratch", str, "DIR", "A folder or URL that workers share, for a Parquet table's store.")
@option("--delta", float, "D", "ssp-ls: step on equations, in (0, 2).")
@option("--beta", float, "B", "ssp and ssp-ls: step on inequalities, in (0, 2).")
@option("--sampling", click.Choice(["uniform", "norm"]), None, "ssp-ls: how rows are drawn.")
@option("--average", click.Choice(["plain", "extrapolated"]), None, "ssp-ls: how moves merge.")
@option("--block-size", int, "N", "ssp-ls: rows in one step.")
def solve(path: str | None, output: str | None, scratch: str | None, **options: Any) -> None:
    """Solve INPUT: an MPS or LP file, a store, a matrix A with --rhs, or a table with --target.

    Exits with 0 if optimal, 1 on a failure, 2 on bad input, 3 if infeasible or unbounded, 4 at a
    limit, and 130 or 143 if interrupted.
    """
    with importing():
        from ssp_dist.api.conversion import conversion_site
        from ssp_dist.core.workspace import Workspace
        from ssp_dist.formats.solution.files import check_solution_path
        from ssp_dist.run.placement import Placement

    inputs = take_inputs(path, options)
    others = [options[name] for name in ("warm_start", "scheduler_file", "checkpoint")]
    for written in filter(None, (output, options["plot"])):
        check_apart(written, [*vars(inputs).values(), *others])
    if output is not None:
        check_writable(output, may_be_folder=True)
        check_solution_path(output)

    def prepare() -> Any:
        workspace = Workspace(options["memory"])
        placement = Placement(*map(options.get, PLACES))
        return inputs.problem(workspace, conversion_site(placement, scratch, workspace))

    def save(problem: Any, result: Any) -> None:
        # The workers may have been lost before there was a point.
        if output is not None and result._vectors:
            result.save(output)

    run_and_exit(options, prepare, save)

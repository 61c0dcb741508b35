"""The command `check`."""

from typing import Any

import click

from ssp_dist.cli.display import showing_progress
from ssp_dist.cli.failures import FAILED
from ssp_dist.cli.options import (
    cluster_options,
    input_and_other,
    json_option,
    memory_option,
    problem_options,
    take_placement,
    tolerance_options,
)
from ssp_dist.cli.outputs import check_readable
from ssp_dist.cli.text import print_fields


@click.command(short_help="Test a solution or a certificate against the problem's data.")
@click.argument("paths", metavar="[INPUT] SOLUTION", nargs=-1)
@problem_options
@tolerance_options
@cluster_options
@memory_option
@json_option
def check(
    paths: tuple[str, ...],
    tol: float | None,
    atol: float | None,
    memory: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Recompute the errors of SOLUTION, or test its certificate, on the data of INPUT.

    Exits with 0 if the point is optimal within the tolerance or the certificate is valid, with 1 if
    not, and with 2 on bad input.
    """
    from ssp_dist.api.check import check_solution
    from ssp_dist.api.conversion import conversion_site
    from ssp_dist.backends.dask.local_cluster import keeping_local_clusters
    from ssp_dist.core.settings import Settings
    from ssp_dist.core.workspace import Workspace
    from ssp_dist.formats.solution.files import read_solution
    from ssp_dist.problems.base import store_of
    from ssp_dist.run.answer_files import read_on_workers
    from ssp_dist.run.delegation import Delegation

    inputs, path = input_and_other(paths, "SOLUTION", options)
    settings, placement = Settings(given_tol=tol, atol=atol), take_placement(options)
    check_readable(path)
    with showing_progress() as display, keeping_local_clusters():
        workspace = Workspace(memory)
        problem = inputs.problem(workspace, conversion_site(placement, None, workspace))
        store, delegation = store_of(problem), Delegation(placement, workspace, memory)
        solution = read_on_workers(path, store, delegation) or read_solution(
            path, workspace, store.names
        )
        display.stage("checking")
        verdict = check_solution(problem, solution, settings, workspace, delegation)
    print_fields(verdict._asdict(), as_json)
    raise click.exceptions.Exit(0 if verdict.holds else FAILED)

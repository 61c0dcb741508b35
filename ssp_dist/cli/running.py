"""Running a solve for a command: its progress, its printed result, its plot and its exit code."""

import signal
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NoReturn

import click

from ssp_dist.cli.display import showing_progress
from ssp_dist.cli.failures import FAILED, SIGNALLED, stop_if_signalled
from ssp_dist.cli.outputs import check_readable
from ssp_dist.cli.plot import check_plot, write_plot
from ssp_dist.cli.text import print_fields
from ssp_dist.core.garbage import importing
from ssp_dist.core.settings import Settings
from ssp_dist.run.signals import reporting_signals

if TYPE_CHECKING:
    from ssp_dist.result import Result

PLACES = ("threads", "workers", "scheduler", "scheduler_file")  # as Placement takes them
_EXIT_CODES = {"optimal": 0, "infeasible": 3, "unbounded": 3, "time_limit": 4, "pass_limit": 4}


def run_and_exit(
    options: Mapping[str, Any],
    prepare: Callable[[], Any],
    save: Callable[[Any, "Result"], Mapping[str, Any] | None],
    solve: Callable[..., "Result"] | None = None,
) -> NoReturn:
    """Runs a solve with the values of `run_options`, and of any options of a method, and exits.

    `prepare()` reads the problem. `solve(problem, **keywords)`, by default `ssp_dist.solve`, gets
    the options that were given, and a callback. `save(problem, result)` writes the command's
    outputs, and may return more fields to print. All three run under the progress display.
    """
    with importing():
        from ssp_dist.api import solve as solving
        from ssp_dist.backends.dask.local_cluster import keeping_local_clusters

    keywords = {name: value for name, value in options.items() if value is not None}
    as_json, plot = keywords.pop("as_json"), keywords.pop("plot", None)
    settings = _check_before_reading(keywords)
    if plot is not None:
        check_plot(plot)
    result, more = None, None
    try:
        with (
            showing_progress() as display,
            reporting_signals() as requests,
            keeping_local_clusters(),
        ):
            problem = prepare()
            stop_if_signalled()
            display.stage("preparing to solve")
            result = (solve or solving.solve)(problem, callback=display.measured, **keywords)
            display.stage("finishing")
            more = save(problem, result)
            if plot is not None:
                write_plot(plot, result, None if settings.only_atol else settings.tol)
    finally:  # The figures are printed even if writing an output fails.
        if result is not None:
            _print_result(result, more or {}, as_json)
    if result.status == "interrupted":
        number = next((each.signal for each in requests if each.signal), signal.SIGINT)
        raise click.exceptions.Exit(SIGNALLED + number)
    raise click.exceptions.Exit(_EXIT_CODES.get(result.status, FAILED))


def _check_before_reading(keywords: Mapping[str, Any]) -> Settings:
    """Checks the flags first, since a mistyped one should not wait for an hour of reading."""
    from ssp_dist.run.placement import Placement

    tol, atol, seconds, passes = map(keywords.get, ("tol", "atol", "time_limit", "max_passes"))
    Placement(*map(keywords.get, PLACES))
    if "warm_start" in keywords:
        check_readable(keywords["warm_start"])
    return Settings("auto", tol, atol, seconds, passes, keywords.get("seed", 0))


def _print_result(result: "Result", more: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        fields = result.to_dict() | {"message": result.message} | dict(more)
        if result.status in ("infeasible", "unbounded"):
            fields["causes"] = list(map(str, result.explain()))
        print_fields(fields, as_json)
    else:
        click.echo(repr(result))
        print_fields(more, as_json)

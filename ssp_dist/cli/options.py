"""The flags that several commands share. Each is named as the keyword that it becomes."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ssp_dist.problems.reading import Inputs
    from ssp_dist.run.placement import Placement

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def option(flag: str, kind: Any, metavar: str | None, text: str, **settings: Any) -> Decorator:
    return click.option(flag, type=kind, metavar=metavar, help=text, **settings)


def _number_or_file(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


memory_option = option("--memory", str, "SIZE", "Peak memory of each process, such as 512MB.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
label_option = option("--label", str, "COLUMN", "A table's labels, by name or number from 1.")

problem_options = together(
    option("--rhs", str, "FILE", "b: minimise |Ax - b|^2 / 2, where INPUT is the matrix A."),
    option("--target", str, "COLUMN", "Take b from this column of INPUT, by name or number."),
    option("--ineq", str, "FILE", "C in the constraints Cx <= d; INPUT may then be left out."),
    option("--ineq-rhs", str, "FILE", "d in the constraints Cx <= d."),
    option("--lower", str, "V", "Lower bound on x: a number or a file.", callback=_number_or_file),
    option("--upper", str, "V", "Upper bound on x: a number or a file.", callback=_number_or_file),
    click.option("--maximize/--minimize", default=None, help="Override an LP's sense."),
    click.option("--relax", is_flag=True, help="Drop integrality, which is otherwise refused."),
)

tolerance_options = together(
    option("--tol", float, "T", "Relative tolerance.  [default: 1e-4]"),
    option("--atol", float, "A", "Absolute tolerance; given alone, it replaces --tol."),
)

cluster_options = together(
    option("--workers", int, "N", "Run on a local Dask cluster, started for this run."),
    option("--scheduler", str, "ADDRESS", "Run on the Dask cluster of this scheduler."),
    option("--scheduler-file", str, "FILE", "The same, from a scheduler's file."),
)

run_options = together(
    option(
        "--method",
        click.Choice(["auto", "ssp", "ssp-ls", "ssp-dual", "cg"]),
        None,
        "Default: auto.",
    ),
    tolerance_options,
    option("--time-limit", float, "SECONDS", "Stop after this long, with the best point."),
    option("--max-passes", float, "N", "Stop after this many passes over the matrix."),
    option("--seed", int, "N", "Seed of the random draws.  [default: 0]"),
    option("--threads", int, "N", "Run on threads in this process."),
    cluster_options,
    memory_option,
    option("--checkpoint", str, "DIR", "Save there, and resume from there."),
    option("--checkpoint-every", float, "SECONDS", "Time between checkpoints."),
    option("--warm-start", str, "FILE", "Start from a solution written earlier."),
    option("--plot", str, "FILE", "Draw the convergence, as .png or .svg."),
    json_option,
)


def take_inputs(path: str | None, options: dict[str, Any]) -> "Inputs":
    """Removes the values of `problem_options` from `options`."""
    from ssp_dist.problems.reading import Inputs

    names = [field.name for field in dataclasses.fields(Inputs) if field.name != "path"]
    return Inputs(path, **{name: options.pop(name) for name in names})


def take_placement(options: dict[str, Any]) -> "Placement":
    """Removes the values of `cluster_options` from `options`."""
    from ssp_dist.run.placement import Placement

    return Placement(None, *map(options.pop, ("workers", "scheduler", "scheduler_file")))


def input_and_other(
    paths: tuple[str, ...], other: str, options: dict[str, Any]
) -> tuple["Inputs", str]:
    """Takes the arguments INPUT OTHER, where --ineq may stand in for INPUT."""
    if len(paths) != 2 and not (len(paths) == 1 and options["ineq"] is not None):
        raise click.UsageError(f"Expected two arguments, INPUT and {other}, but got {len(paths)}.")
    return take_inputs(paths[0] if len(paths) == 2 else None, options), paths[-1]

"""The commands `svm train` and `svm predict`."""

from typing import Any

import click

from ssp_dist.cli.display import showing_progress
from ssp_dist.cli.options import json_option, label_option, memory_option, option, run_options
from ssp_dist.cli.outputs import check_apart, check_writable
from ssp_dist.cli.running import run_and_exit
from ssp_dist.cli.text import print_fields


@click.group(short_help="Train a sparse or robust SVM, and classify with it.")
def svm() -> None:
    """Linear classifiers with few nonzero weights, for samples of two classes."""


@svm.command()
@click.argument("path", metavar="DATA")
@option("--penalty", float, "L", "Weight of the hinge loss.", default=1.0, show_default=True)
@option("--noise", float, "R", "Noise, as a share of the variance.", default=0.0, show_default=True)
@option(
    "--covariance",
    click.Choice(["class", "shared"]),
    None,
    "Each class's variance of each feature, or one for all.",
    default="class",
    show_default=True,
)
@label_option
@click.option("--output", "--model", metavar="FILE", help="Write the model, as JSON.")
@run_options
def train(
    path: str,
    penalty: float,
    noise: float,
    covariance: str,
    label: str | None,
    output: str | None,
    **options: Any,
) -> None:
    """Train on DATA: a LIBSVM, CSV or Parquet file, or a store.

    Minimises |w|_1 + L * (sum of hinge losses); with --noise, a sample must clear a wider margin.
    --warm-start takes a model. The exit codes are those of `solve`.
    """
    from ssp_dist.api import solve as solving
    from ssp_dist.api.svm import model_at, start_from, training_store
    from ssp_dist.api.svm_predict import count_errors, store_parts
    from ssp_dist.core.workspace import Workspace
    from ssp_dist.formats.model import read_model, write_model
    from ssp_dist.problems.svm.problem import Svm, check_parameters

    check_parameters(penalty, noise, covariance)
    for written in filter(None, (output, options["plot"])):
        check_apart(written, [path, options["scheduler_file"], options["checkpoint"]])
    if output is not None:
        check_writable(output)
        check_apart(output, [options["plot"]])
    start = None

    def prepare() -> Svm:
        nonlocal start
        workspace = Workspace(options["memory"])
        earlier = options["warm_start"] and read_model(options["warm_start"], workspace)
        problem = Svm(training_store(path, workspace, label), workspace, penalty, noise, covariance)
        start = start_from(earlier, problem) if earlier else None
        return problem

    def solve(problem: Svm, **keywords: Any) -> Any:
        keywords["warm_start"] = start
        return solving.solve(problem, **keywords)

    def save(problem: Svm, result: Any) -> dict[str, Any] | None:
        if result.x is None:
            return None
        model = model_at(problem, result.x, result.status)
        if output is not None:
            write_model(output, model)
        workspace = Workspace(options["memory"])
        parts = store_parts(problem.samples, model.weights, model.intercept, workspace)
        return count_errors(model, parts) | {"model": output}

    run_and_exit(options, prepare, save, solve)


@svm.command()
@click.argument("model_path", metavar="MODEL")
@click.argument("path", metavar="DATA")
@label_option
@click.option("--unlabelled", is_flag=True, help="Ignore labels; every column is a feature.")
@option("--output", str, "FILE", "Write the predicted labels, one a line, in DATA's order.")
@memory_option
@json_option
def predict(
    model_path: str,
    path: str,
    label: str | None,
    unlabelled: bool,
    output: str | None,
    memory: str | None,
    as_json: bool,
) -> None:
    """Classify DATA, a LIBSVM, CSV or Parquet file or a store, and count the errors."""
    from ssp_dist.api import svm_predict
    from ssp_dist.core.workspace import Workspace, slices
    from ssp_dist.formats.model import read_model, write_predictions
    from ssp_dist.formats.tables.pairing import Pairing

    if unlabelled and label is not None:
        raise click.UsageError("--label and --unlabelled exclude each other.")
    if output is not None:
        check_apart(output, [model_path, path])
        check_writable(output)
    with showing_progress():
        workspace = Workspace(memory)
        model = read_model(model_path, workspace)
        scores, report = svm_predict.predict(model, path, workspace, label, not unlabelled)
        if output is not None:
            Pairing({path: path}).warn_of_order(path, "Predictions follow those rows")
            parts = slices(scores.shape[0], workspace.chunk)
            write_predictions(output, model.classes, (scores[part] > 0 for part in parts))
    print_fields(report, as_json)

"""The picture behind `--plot`: the errors and the objective against the passes."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ssp_dist.cli.outputs import check_writable
from ssp_dist.core.atomic import replacing
from ssp_dist.core.extras import require
from ssp_dist.errors import InputError

if TYPE_CHECKING:
    from ssp_dist.result import Result

_ERRORS = {"primal_residual": "primal residual", "dual_residual": "dual residual", "gap": "gap"}
_MOST_MARKERS = 60
_LARGEST_DRAWN = 1e300


def check_plot(path: str) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg"):
        raise InputError(f"{path}: a plot is written as .png or .svg")
    check_writable(path)
    require("matplotlib", "plot")


def write_plot(path: str, result: "Result", tol: float | None) -> None:
    figure = draw_history(result, tol)
    with replacing(path) as draft:
        figure.savefig(draft, format=Path(path).suffix.lower()[1:], dpi=130)


def draw_history(result: "Result", tol: float | None) -> Any:
    figure = require("matplotlib.figure", "plot").Figure(figsize=(7, 5.5), layout="constrained")
    errors, objective = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    for index, (name, label) in enumerate(_ERRORS.items()):
        # A logarithmic axis has no place for an error of exactly 0.
        if points := [point for point in _series(result, name) if point[1] > 0]:
            _draw(errors, points, label=label, color=f"C{index}")
    if tol is not None:
        errors.axhline(tol, color="grey", linestyle="--", linewidth=1, label="tolerance")
    if errors.lines:
        errors.set_yscale("log")
    if result.history:
        _mark_returned_point(errors, objective, result)
    if errors.lines:
        errors.legend()
    errors.set_title(f"{result.method}: {result.status} after {result.passes:,.1f} passes")
    errors.set_ylabel("relative error")
    if points := _series(result, "objective"):
        _draw(objective, points, color="black")
    objective.set(xlabel="passes over the matrix", ylabel="objective")
    for axes in (errors, objective):
        axes.grid(alpha=0.3)
    return figure


def _mark_returned_point(errors: Any, objective: Any, result: "Result") -> None:
    """Marks the point that the run returned, which is its best and need not be its last."""
    values = {name: getattr(result, name) for name in (*_ERRORS, "objective")}
    values = {name: value for name, value in values.items() if value is not None}
    same = (each for each in result.history if values.items() <= each._asdict().items())
    passes = next(same, result.history[-1]).passes
    for axes in (errors, objective):
        axes.axvline(passes, color="C3", linestyle=":", label="point returned")
    for name, value in values.items():
        if abs(value) < _LARGEST_DRAWN and (name == "objective" or value > 0):
            axes = objective if name == "objective" else errors
            axes.plot(passes, value, "o", color="C3", fillstyle="none")


def _series(result: "Result", name: str) -> list[tuple[float, float]]:
    points = ((each.passes, getattr(each, name)) for each in result.history)
    return [
        (at, value) for at, value in points if value is not None and abs(value) < _LARGEST_DRAWN
    ]


def _draw(axes: Any, points: list[tuple[float, float]], **style: Any) -> None:
    axes.plot(*zip(*points, strict=True), marker="." * (len(points) <= _MOST_MARKERS), **style)

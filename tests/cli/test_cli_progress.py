import dataclasses

import pytest

import ssp_dist
from ssp_dist import Progress
from ssp_dist.cli.plot import draw_history


@pytest.mark.parametrize("objective", [7.0, None])
def test_the_plot_marks_the_point_returned_and_not_the_last(objective):
    errors = {1.0: 0.5, 20.0: 1e-3, 30.0: 0.1}
    history = tuple(Progress(at, 1, at, 7.0, error, 0.0, None) for at, error in errors.items())
    result = dataclasses.replace(
        ssp_dist.solve(ssp_dist.LinearProgram([1], [[1]], 1)),
        history=history,
        passes=30.0,
        objective=objective,
        primal_residual=1e-3,
        dual_residual=0.0,
        gap=None,
    )
    for axes, value in zip(draw_history(result, 1e-4).axes, (1e-3, objective), strict=True):
        (line,) = (each for each in axes.lines if each.get_label() == "point returned")
        assert set(line.get_xdata()) == {20}
        rings = [each.get_xydata().tolist() for each in axes.lines if each.get_marker() == "o"]
        assert rings == ([[[20, value]]] if value else [])

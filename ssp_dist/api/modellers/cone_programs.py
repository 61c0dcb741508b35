"""Solving the standard form of a cone program, as a modelling tool hands it over."""

import dataclasses
import time
from typing import Any

import numpy as np

from ssp_dist.api.answer import Answer
from ssp_dist.api.solve import solve
from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.errors import InputError
from ssp_dist.problems.conic.problem import conic_attributes, conic_program, shuffled_pieces
from ssp_dist.problems.conic.standard import Folded, StandardForm
from ssp_dist.problems.saddle import has_cones
from ssp_dist.result import Result


def solve_standard_form(form: StandardForm, offset: float, options: dict[str, Any]) -> Result:
    """`options` are those of `solve`. As for an LP with the rows −Kx ≤ −b, y is at most 0."""
    began, folded = time.monotonic(), Folded(form)
    rows, count = folded.rows, folded.rows.terms.left.size
    attributes = conic_attributes(
        offset + folded.offset,
        squares=form.squares.shape[0] > 0,
        cones=has_cones(rows.terms),
    )
    sizes, workspace = (count, rows.data.size), Workspace(options.get("memory"))
    problem = conic_program(shuffled_pieces(rows), sizes, folded.columns, attributes, workspace)
    del rows, folded.rows
    if (start := options.get("warm_start")) is not None:
        options = options | {"warm_start": folded.restrict(*_point(start, form))}
    found = solve(problem, **options)

    vectors: dict[str, Vector] = {}
    if found.x is not None:
        vectors["x"] = x = folded.whole_x(found.x)
        if found.y is not None:
            vectors["y"] = 0.0 - folded.whole_y(found.y, x)
    if (ray := found.certificate) is not None:
        is_farkas = found.status == "infeasible"
        vectors["certificate"] = (
            0.0 - folded.whole_y(ray, None) if is_farkas else folded.whole_x(ray, True)
        )
    seconds = time.monotonic() - began
    details = Answer(problem, found.status, vectors, workspace)
    found = dataclasses.replace(found, _shortfall="")  # It names a row of the smaller problem.
    return dataclasses.replace(found, seconds=seconds, _vectors=vectors, _details=details)


def _point(start: Any, form: StandardForm) -> tuple[np.ndarray, np.ndarray]:
    x, y = (start.x, start.y) if isinstance(start, Result) else (None, None)
    if isinstance(start, tuple) and len(start) == 2:
        x, y = start
    count, size = form.K.shape
    if x is None or np.shape(x) != (size,) or (y is not None and np.shape(y) != (count,)):
        raise InputError(f"the warm start must be a Result, or {size} numbers and {count} duals")
    return np.asarray(x, np.float64), np.zeros(count) if y is None else -np.asarray(y, np.float64)

"""`solve`: from a problem and the user's options to a run of the driver.

docs/architecture.md lists the files that a solve passes through, in order.
"""

import dataclasses
import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ssp_dist.api import presolved
from ssp_dist.api.answer import Answer, names_of
from ssp_dist.api.conflict import with_fewer_rows
from ssp_dist.api.conic_parts import solve_conic_parts
from ssp_dist.api.cross_terms import solve_cross_terms
from ssp_dist.api.errands import Errands
from ssp_dist.api.square_system import as_needed, is_square, solve_square
from ssp_dist.api.tangents import with_tangents
from ssp_dist.backends.dask.local_cluster import keeping_local_clusters
from ssp_dist.core.retries import giving_up_when
from ssp_dist.core.settings import Settings, require_positive
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.formats.tables.by_name import by_name
from ssp_dist.methods.base import Snapshot
from ssp_dist.methods.registry import plan
from ssp_dist.problems.arrays import as_vector
from ssp_dist.problems.base import Problem, store_of
from ssp_dist.problems.composite.problem import CompositeProblem, needs_cones
from ssp_dist.problems.linear import LeastSquares, LinearProgram
from ssp_dist.result import Progress, Result
from ssp_dist.run.driver import Observer
from ssp_dist.run.placement import Placement
from ssp_dist.run.runner import Runner, Start, UserPoint
from ssp_dist.run.signals import stop_on_signals
from ssp_dist.run.stand_ins import PRESOLVED, as_checkpointed, form_of, method_of, open_checkpoints


@dataclasses.dataclass(frozen=True)
class CallbackWithPoint:
    """A `callback` that also gets a way to fetch x, which SciPy's callbacks expect."""

    observer: Observer

    def __call__(self, progress: Progress) -> object:
        return self.observer(progress, lambda: None)


def solve(
    problem: Problem,
    *,
    method: str = "auto",
    tol: float | None = None,
    atol: float | None = None,
    time_limit: float | None = None,
    max_passes: float | None = None,
    seed: int = 0,
    presolve: bool = True,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: str | os.PathLike[str] | None = None,
    client: Any = None,
    memory: int | float | str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    warm_start: Any = None,
    callback: Callable[[Progress], object] | None = None,
    **options: Any,
) -> Result:
    """Solves `problem` to the relative tolerance `tol`, by default 1e-4.

    It runs in this process on `threads`, on `workers` local Dask workers, or on the cluster of
    `scheduler`, `scheduler_file` or `client`. `memory` bounds each process's resident memory.
    `checkpoint` is a folder to save to and resume from. `warm_start` is a Result, a solution file,
    x, or (x, y). `callback` gets a Progress after each measurement, and stops the run by returning
    True. `presolve` first removes what an LP does not need. Other keywords are options of the
    method. A limit or Ctrl-C gives the best point so far.
    """
    began = time.monotonic()
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve takes a problem, such as `read` gives, not {type(problem).__name__}"
        )
    settings = Settings(method, tol, atol, time_limit, max_passes, seed, options)
    placement = Placement(threads, workers, scheduler, scheduler_file, client)
    require_positive(checkpoint_every=checkpoint_every, or_zero=True)
    if checkpoint_every is not None and checkpoint is None:
        raise InputError("checkpoint_every needs a checkpoint folder")
    takes_presolve = [each.name for each in plan(problem, settings)] == [presolved.METHOD]
    workspace = Workspace(memory)
    with (
        keeping_local_clusters(),
        stop_on_signals() as should_stop,
        giving_up_when(lambda: should_stop() or time.monotonic() >= settings.deadline(began)),
    ):
        problem = as_needed(problem, settings, workspace, checkpoint is not None)
        checkpoints, saved, uncut = None, None, None
        if checkpoint is not None:
            problem = as_checkpointed(checkpoint, problem, workspace, settings)
            checkpoints, saved, uncut = open_checkpoints(checkpoint, problem, workspace, settings)
        start: Start = saved
        if saved is not None:  # A run resumes on the form of the problem that it saved.
            presolve = form_of(saved) == PRESOLVED
        elif warm_start is not None:
            start = _start_point(warm_start, problem, workspace)
        runner = Runner(
            problem,
            placement,
            workspace,
            memory,
            began,
            should_stop,
            _observer(callback),
            checkpoints,
            checkpoint_every,
        )
        if isinstance(problem, LinearProgram) and store_of(problem).manifest.cross_terms:
            result = solve_cross_terms(problem, settings, runner, start)
        elif needs_cones(problem) and _first_method(problem, settings, saved) == presolved.METHOD:
            result = solve_conic_parts(problem, settings, runner, start)
        elif presolve and takes_presolve and isinstance(problem, LinearProgram):
            result = presolved.solve_presolved(problem, settings, runner, start)
        elif isinstance(problem, LeastSquares) and uncut is None and is_square(problem, workspace):
            result = solve_square(problem, settings, runner, start)
        else:
            result = runner.run(settings, start, uncut)
        errands = Errands(solve, workspace, settings.deadline(began), should_stop)
        result = _improved(problem, result, settings, errands)
    details = Answer(problem, result.status, result._vectors, workspace, runner.delegation)
    return dataclasses.replace(result, _details=details)


def _first_method(problem: Problem, settings: Settings, saved: Snapshot | None) -> str:
    """Under `auto`, a checkpoint goes on with the method that saved it."""
    if saved is not None and settings.method == "auto":
        return method_of(saved)
    return plan(problem, settings)[0].name


def _improved(problem: Problem, result: Result, settings: Settings, errands: Errands) -> Result:
    if isinstance(problem, LinearProgram) and result.status == "infeasible":
        return with_fewer_rows(problem, result, settings, errands)
    is_at_default_limit = result.status == "pass_limit" and settings.leaves_effort_open
    if (
        is_at_default_limit
        and isinstance(problem, CompositeProblem)
        and problem._form.suits_tangents
    ):
        return with_tangents(problem, result, settings.seed, errands)
    return result


def _observer(callback: Callable[[Progress], object] | None) -> Observer | None:
    if isinstance(callback, CallbackWithPoint):
        return callback.observer
    return None if callback is None else lambda progress, _: callback(progress)


def _start_point(given: Any, problem: Problem, workspace: Workspace) -> UserPoint:
    """Reads `warm_start`. Its values are placed by name, if it and the problem both have names."""
    names = names_of(problem)
    if isinstance(given, str | os.PathLike):
        from ssp_dist.formats.solution.files import read_solution

        vectors = read_solution(given, workspace, names, partial=True).vectors
    elif isinstance(given, Result):
        from ssp_dist.formats.solution.matching import match_solution

        solution = SolutionFile(given._vectors, given.status)
        if given._details is not None:
            solution = match_solution(solution, given._details.names, names, workspace, True)
        vectors = solution.vectors
    else:
        is_pair = isinstance(given, tuple) and len(given) == 2 and hasattr(given[0], "__len__")
        x, y = given if is_pair else (given, None)
        parts = {
            "x": by_name(x, lambda: problem._labels("columns"), "warm_start", partial=True),
            "y": by_name(y, lambda: problem._labels("rows"), "warm_start", partial=True),
        }
        vectors = {
            name: as_vector(v, max(np.shape(v), default=1), workspace, "warm_start")
            for name, v in parts.items()
            if v is not None
        }
    if "x" not in vectors:
        raise InputError("the warm start holds no x")
    return vectors["x"], vectors.get("y")

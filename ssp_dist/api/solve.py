"""`solve`: from a problem and the user's options to a run of the driver."""

import contextlib
import logging
import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ssp_dist.core.settings import Settings, require_positive
from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.errors import InputError
from ssp_dist.methods.base import RowState
from ssp_dist.methods.registry import plan
from ssp_dist.methods.team import Team
from ssp_dist.problems.arrays import as_vector
from ssp_dist.problems.base import Problem
from ssp_dist.result import Progress, Result
from ssp_dist.run.checkpoint import Checkpoints
from ssp_dist.run.driver import Driver
from ssp_dist.run.placement import Placement
from ssp_dist.run.signals import stop_on_signals

log = logging.getLogger("ssp_dist")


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
    True. Other keywords are options of the method. A limit or Ctrl-C gives the best point so far.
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
    planned = plan(problem, settings)
    team = Team(Workspace(memory), may_work_alone=placement == Placement())
    checkpoints = None
    if checkpoint is not None:
        checkpoints = Checkpoints(checkpoint, problem._fingerprint(), team.workspace, settings)

    with stop_on_signals() as should_stop, placement.reachable(problem) as placed:
        methods = [each(placed, settings, team) for each in planned]
        driver = Driver(
            methods,
            team,
            began=began,
            should_stop=should_stop,
            callback=callback,
            checkpoints=checkpoints,
            checkpoint_every=checkpoint_every,
            may_lose_workers=placement.on_dask,
        )
        rows: RowState = {}
        if checkpoints is not None and (snapshot := checkpoints.load()):
            log.info("resuming from round %d, saved in %s", snapshot.rounds, checkpoints.folder)
            rows = driver.resume(snapshot)
        elif warm_start is not None:
            rows = methods[0].warm_start(*_start_point(warm_start, team.workspace))
        team.backend = placement.open(methods, team.workspace, memory, should_stop)
        with contextlib.closing(team.backend):
            return driver.run(rows)


def _start_point(given: Any, workspace: Workspace) -> tuple[Vector, Vector | None]:
    if isinstance(given, str | os.PathLike):
        from ssp_dist.formats.solution.files import read_solution

        vectors = read_solution(given, workspace).vectors
    elif isinstance(given, Result):
        vectors = given._vectors
    else:
        is_pair = isinstance(given, tuple) and len(given) == 2 and hasattr(given[0], "__len__")
        parts = zip("xy", given if is_pair else (given,), strict=False)
        vectors = {
            name: as_vector(v, max(np.shape(v), default=1), workspace, "warm_start")
            for name, v in parts
            if v is not None
        }
    if "x" not in vectors:
        raise InputError("the warm start holds no x")
    return vectors["x"], vectors.get("y")

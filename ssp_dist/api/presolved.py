"""Solving an LP through presolve. Every figure and status comes from a check on the user's LP."""

import contextlib
import dataclasses
import errno
import logging
import time
from collections.abc import Callable
from typing import Any

from ssp_dist.api.check import Verdict, check_solution
from ssp_dist.core.memory import RUNTIME_BYTES, SMALLEST_DATA_BYTES, OverBudget
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.methods.base import Snapshot
from ssp_dist.methods.saddle.sides import Sides
from ssp_dist.problems.base import saddle_of, store_of
from ssp_dist.problems.linear import LinearProgram
from ssp_dist.problems.passes import Passes
from ssp_dist.problems.presolve.postsolve import answer_without_solving, postsolve
from ssp_dist.problems.presolve.reduced import restrict
from ssp_dist.problems.presolve.reductions import GaveUp, Reductions, find_reductions
from ssp_dist.result import Progress, Result
from ssp_dist.run.delegation import WITH_WORKERS
from ssp_dist.run.presolving import PresolvedOnWorkers, presolve_on_workers
from ssp_dist.run.reduced_store import reduced_store, stored_bytes
from ssp_dist.run.runner import Runner, Start, UserPoint
from ssp_dist.run.stand_ins import StandIn, presolved_form, window_bytes_of

METHOD = "ssp-dual"  # the others are the paper's, and take an LP as it is written
_CLAIMS = ("optimal", "infeasible", "unbounded")
# While its answer fails the check, the reduced LP is solved again, with each pair in turn: the
# fraction of the tolerance, if the gap was too wide, and the limit on relative violations. A row
# that took in others may be met well for its own terms, and badly for one of theirs.
# If the last answer fails too, the user's own LP is solved.
_TIGHTENINGS = ((0.1, 1e-11), (0.001, 1e-13))
# Each such try may multiply the passes so far by the first of these, and add the second.
_PASS_GROWTH, _EXTRA_PASSES = 3, 1000

log = logging.getLogger("ssp_dist")


def solve_presolved(
    problem: LinearProgram, settings: Settings, runner: Runner, start: Start
) -> Result:
    """Solves the reduced LP, maps its answer back, and checks that on the user's LP.

    The LP is solved as given if presolve does not pay, or if the answer fails the check.
    """
    try:
        result, stands = _attempt(problem, settings, _with_budget_left(problem, runner), start)
    except OverBudget as error:
        if isinstance(start, Snapshot):
            raise
        log.info("solving without presolve, for which %s", error)
        result, stands = None, False
    if result is not None:
        if stands:
            return result
        log.info("the presolved LP's answer fails the check: going on with the LP as given")
        vectors = result._vectors
        start = (vectors["x"], vectors["y"]) if "y" in vectors else None
    return runner.run(settings, start, after=result)


def _attempt(
    problem: LinearProgram, settings: Settings, runner: Runner, start: Start
) -> tuple[Result | None, bool]:
    """Gives the result that presolve leads to, if any, and whether its status stands."""

    def give_up() -> bool:
        if runner.checkpoints is not None:  # Which LP they hold must not depend on a clock.
            return False
        return runner.should_stop() or time.monotonic() >= settings.deadline(runner.began)

    # A checkpoint says how to repeat its reductions. One of version 2 had no windows, and
    # its reduced store had no linking rows.
    window_bytes = (window_bytes_of(start) or 0) if isinstance(start, Snapshot) else None
    is_version_2 = isinstance(start, Snapshot) and window_bytes_of(start) is None
    with contextlib.ExitStack() as cleanup:
        try:
            # A checkpoint's reductions, and a warm start's, must not depend on where a run is.
            is_fresh = runner.checkpoints is None and start is None
            done = is_fresh and presolve_on_workers(store_of(problem), runner.delegation, give_up)
            if done == "does not pay":
                return None, False
            if isinstance(done, PresolvedOnWorkers):
                reduced = StandIn(presolved_form(0), LinearProgram._of(done.store))
                return _Solving(problem, settings, runner, done).run(reduced, None)
            passes = Passes(store_of(problem), runner.workspace)
            reductions = find_reductions(passes, give_up, window_bytes)
            if reductions is None:
                return None, False
            answer, store = answer_without_solving(reductions), None
            if answer is None:
                where = store_of(problem), runner.placement, runner.workspace
                store = cleanup.enter_context(reduced_store(reductions, *where, not is_version_2))
        except GaveUp:
            return None, False
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            log.warning("solving without presolve, which ran out of disk: %s", error.strerror)
            return None, False
        solving = _Solving(problem, settings, runner, reductions)
        if isinstance(start, tuple):
            start = solving.restricted(*start)
        if answer is not None:
            return solving.report(*answer), True
        assert store is not None
        form = presolved_form(None if is_version_2 else reductions.window_bytes)
        return solving.run(StandIn(form, LinearProgram._of(store)), start)


def _with_budget_left(problem: LinearProgram, runner: Runner) -> Runner:
    """Takes the user's LP out of the budget, if this process holds it beside the reduced one."""
    if store_of(problem).location is not None or runner.placement.on_dask:
        return runner
    left = runner.workspace.peak_bytes - stored_bytes(problem.shape, problem.nonzeros)
    workspace = Workspace(max(left, RUNTIME_BYTES + SMALLEST_DATA_BYTES))
    return dataclasses.replace(runner, workspace=workspace)


@dataclasses.dataclass(frozen=True)
class _Solving:
    """The solve of the reduced LP, seen from the user's LP."""

    problem: LinearProgram
    settings: Settings
    runner: Runner
    reductions: Reductions | PresolvedOnWorkers

    def restricted(self, x: Vector, y: Vector | None) -> UserPoint:
        assert isinstance(self.reductions, Reductions)
        sides = Sides(store_of(self.problem), saddle_of(self.problem), self.runner.workspace)
        sides.check_lengths(**({"x": x} if y is None else {"x": x, "y": y}))
        return restrict(self.reductions, x, y)

    def report(self, status: str, vectors: dict[str, Vector]) -> Result | None:
        """Makes a Result of an answer that presolve found alone, unless it fails the check."""
        verdict = self._check(vectors, status)
        if not verdict.holds:
            return None
        result = Result(
            status=status,
            **_figures(verdict),
            passes=0.0,
            rounds=0,
            seconds=time.monotonic() - self.runner.began,
            method=METHOD,
            workers=1,
            finished_by="presolve",
            bound=verdict.bound,
            _vectors=vectors,
        )
        log.info("%s ended %s after 0 passes, by presolve", METHOD, status)
        progress = Progress(*(getattr(result, name) for name in Progress._fields))
        if self.runner.callback is not None:
            self.runner.callback(progress, lambda: vectors["x"])
        return dataclasses.replace(result, history=(progress,))

    def run(self, reduced: StandIn, start: Start) -> tuple[Result, bool]:
        """Solves the reduced LP. Gives the result, and whether its status stands."""
        sizes = (f"{n:,}" for n in (*self.reductions.shape, self.reductions.nonzeros))
        log.info("presolve leaves %s rows, %s columns and %s nonzeros", *sizes)
        if isinstance(self.reductions, Reductions):
            store_of(self.problem).keep_nearby(matrix=True)  # for postsolve and the check
        runner, settings = dataclasses.replace(self.runner, callback=self._observe), self.settings
        inner = runner.run(settings, start, reduced)
        result, holds = self._postsolve(inner)
        if holds or inner.status != "optimal":
            return result, holds or inner.status not in _CLAIMS
        for fraction, most_violation in _TIGHTENINGS:
            log.info("the answer fails the check: solving the presolved LP more exactly")
            is_close = settings.atol is None and (result.gap or 0.0) <= settings.tol
            allowed = _PASS_GROWTH * inner.passes + _EXTRA_PASSES
            tighter = settings.tightened(1.0 if is_close else fraction, most_violation, allowed)
            start = inner._vectors["x"], inner._vectors["y"]
            inner = runner.run(tighter, start, reduced, after=inner)
            result, holds = self._postsolve(inner)
            if holds:
                status = inner.status if inner.status in _CLAIMS else "optimal"
                by = inner.finished_by or "sweeps"
                return dataclasses.replace(result, status=status, finished_by=by), True
            if inner.status != "optimal":
                hit_own_limit = inner.status == "pass_limit" and tighter.max_passes == allowed
                return result, not (hit_own_limit or inner.status in _CLAIMS)
        return result, False

    def _observe(self, progress: Progress, reduced_x: Callable[[], Vector | None]) -> object:
        def users_x() -> Vector | None:
            x = reduced_x()
            return None if x is None else self._undo({"x": x}, "optimal")["x"]

        return self.runner.callback and self.runner.callback(progress, users_x)

    def _postsolve(self, inner: Result) -> tuple[Result, bool]:
        """Maps the reduced LP's result back to the user's LP, and says whether it holds there."""
        if not inner._vectors:  # The workers were lost before there was a point.
            return inner, False
        vectors = self._undo(inner._vectors, inner.status)
        verdict = self._check(vectors, inner.status)
        if not verdict.holds:
            log.debug("on the user's LP, %s", verdict.message)
        seconds = time.monotonic() - self.runner.began
        result = dataclasses.replace(inner, **_figures(verdict), seconds=seconds, _vectors=vectors)
        is_limit = not verdict.holds and inner.status not in _CLAIMS
        return dataclasses.replace(result, _shortfall=verdict.message * is_limit), verdict.holds

    def _undo(self, vectors: dict[str, Vector], status: str) -> dict[str, Vector]:
        if isinstance(self.reductions, PresolvedOnWorkers):
            return self.reductions.postsolve(vectors, status)
        return postsolve(self.reductions, vectors, status)

    def _check(self, vectors: dict[str, Vector], claim: str) -> Verdict:
        on_workers = isinstance(self.reductions, PresolvedOnWorkers) and claim in WITH_WORKERS
        delegation = self.runner.delegation if on_workers else None

        def check(claim: str | None) -> Verdict:
            solution, workspace = SolutionFile(vectors, claim), self.runner.workspace
            return check_solution(self.problem, solution, self.settings, workspace, delegation)

        verdict = check(claim)
        if claim != "infeasible":
            return verdict
        at_x = check(None)
        return verdict._replace(
            primal_residual=at_x.primal_residual, max_violation=at_x.max_violation
        )


def _figures(verdict: Verdict) -> dict[str, Any]:
    names = ("objective", "primal_residual", "dual_residual", "gap", "max_violation")
    return {name: getattr(verdict, name) for name in names}

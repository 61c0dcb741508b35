"""A square system is solved by krylov, and left to the methods for least squares if that fails.

krylov needs a store in the input's order, and the others a shuffled one. Whichever the problem
lacks is built as a stand-in, and so is one in a better order if krylov asks for it.
"""

import dataclasses
import logging
import math

from ssp_dist.core.memory import OverBudget
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.methods.base import Snapshot
from ssp_dist.methods.newton.least_squares import has_room_for
from ssp_dist.methods.square.method import HANDED_OVER, SCATTERED, UNPAIRED, SquareMethod
from ssp_dist.problems.base import Problem, store_of
from ssp_dist.problems.linear import LeastSquares
from ssp_dist.result import PROVED, Result
from ssp_dist.run.reordered import PERMUTED, RELABELLED, reorder
from ssp_dist.run.runner import Runner, Start
from ssp_dist.run.stand_ins import form_of, in_order, method_of, shuffled
from ssp_dist.store.ordered import holds_square_system

_FORMS = {SCATTERED: RELABELLED, UNPAIRED: PERMUTED}

log = logging.getLogger("ssp_dist")


def is_square(problem: LeastSquares, workspace: Workspace) -> bool:
    return holds_square_system(store_of(problem), workspace)


def as_needed(
    problem: Problem, settings: Settings, workspace: Workspace, has_checkpoints: bool
) -> Problem:
    """A fit that was kept in its own order is sorted after all, unless cg alone will read it."""
    if not (isinstance(problem, LeastSquares) and problem._is_unsorted):
        return problem
    is_cg = settings.method in ("auto", "cg") and not settings.options
    has_room = has_room_for(workspace, problem.shape[1])
    return problem if is_cg and has_room and not has_checkpoints else problem._sorted(workspace)


def solve_square(problem: LeastSquares, settings: Settings, runner: Runner, start: Start) -> Result:
    def as_least_squares(start: Start, after: Result | None) -> Result:
        is_in_order = store_of(problem).manifest.is_square
        stand_in = shuffled(problem, runner.workspace) if is_in_order else None
        return runner.run(settings, start, stand_in, after)

    if isinstance(start, Snapshot) and method_of(start) != SquareMethod.name:
        return as_least_squares(start, None)
    if not isinstance(start, Snapshot) and (settings.method != "auto" or settings.options):
        return as_least_squares(start, None)
    first = _by_krylov(problem, settings, runner, start)
    if first.status != HANDED_OVER or problem._further_targets.size:
        return first
    log.info("%s", first._shortfall)
    try:
        # A point of ours would cost the least norm, so only the user's own start is passed on.
        second = as_least_squares(None if isinstance(start, Snapshot) else start, first)
    except OverBudget as lack:
        cause = f"{first._shortfall}; as least squares, {lack}"
        return dataclasses.replace(first, status="numerical_error", _shortfall=cause)
    if second.status in PROVED or _objective(second) <= _objective(first):
        return second
    ended = {name: getattr(second, name) for name in ("status", "passes", "rounds", "seconds")}
    return dataclasses.replace(first, history=second.history, **ended)


def _by_krylov(problem: LeastSquares, settings: Settings, runner: Runner, start: Start) -> Result:
    workspace, prepared, first = runner.workspace, problem._prepared, None
    earlier = prepared.reordered if problem._is_replaced and runner.checkpoints is None else None
    form = form_of(start) if isinstance(start, Snapshot) else earlier and earlier.form
    if form not in _FORMS.values():
        ordered = None if store_of(problem).manifest.is_square else in_order(problem, workspace)
        first = runner.run(settings, start, ordered)
        if first.status not in _FORMS:
            return first
        form, start = _FORMS[first.status], None if isinstance(start, Snapshot) else start
    prepared.reordered = reordered = earlier or reorder(problem, str(form), workspace)
    if isinstance(start, tuple):
        start = reordered.from_user(start[0], workspace), None
    stand_in = reordered.stand_in(problem, workspace, is_again=earlier is not None)
    return reordered.to_user(runner.run(settings, start, stand_in, first), workspace)


def _objective(result: Result) -> float:
    return math.inf if result.objective is None else result.objective

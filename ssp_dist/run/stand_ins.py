"""Solving another form of the user's problem, and the checkpoints of such a run.

They carry the fingerprint of the user's problem. The name of their method is followed by a label,
which says what the form is and gives its own fingerprint.
"""

import dataclasses
import math
import re
from typing import NamedTuple

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.methods.base import Snapshot
from ssp_dist.problems.base import Problem, SaddleProblem, store_of, stores_of
from ssp_dist.problems.linear import LeastSquares
from ssp_dist.problems.passes import Passes
from ssp_dist.run.checkpoint import Checkpoints
from ssp_dist.run.unlinked import unlinked
from ssp_dist.store import build_store, load_table
from ssp_dist.store.ordered import store_in_order
from ssp_dist.store.places.folders import Location

PRESOLVED, UNCUT, SHUFFLED, IN_ORDER = "presolved", "uncut", "shuffled", "ordered"
_SEPARATOR = " on the problem "


class StandIn(NamedTuple):
    form: str
    problem: Problem

    def label(self) -> str:
        return f"{_SEPARATOR}{self.form} as {self.problem._fingerprint()}"


def form_of(saved: Snapshot) -> str:
    """Empty for the problem as it was given."""
    return saved.method.partition(_SEPARATOR)[2].partition(" ")[0]


def presolved_form(window_bytes: int | None) -> str:
    """None stands for the presolve of version 2, which had no windows."""
    return PRESOLVED if window_bytes is None else f"{PRESOLVED} in windows of {window_bytes} bytes"


def window_bytes_of(saved: Snapshot) -> int | None:
    """The inverse of `presolved_form`, for a snapshot of a presolved LP."""
    found = re.search(r" in windows of (\d+) bytes", saved.method)
    return int(found[1]) if found else None


def method_of(saved: Snapshot) -> str:
    return saved.method.partition(_SEPARATOR)[0]


class LabelledCheckpoints(Checkpoints):
    label = ""

    def save(self, snapshot: Snapshot) -> None:
        super().save(_labelled(snapshot, self.label))

    def owners(self) -> set[str]:
        """The fingerprints of the problems that have files here."""
        return set(filter(None, map(self._owner, self._files().values())))

    def holds_version_1(self) -> bool:
        sound = filter(self._is_sound, self._files().values())
        return any(self._header(name)[0]["version"] == 1 for name in sound)


def as_checkpointed(
    folder: Location, problem: Problem, workspace: Workspace, settings: Settings
) -> Problem:
    """The problem on the store that a release would have built, if the checkpoints are of that.

    Such a store has no linking rows, and that of a square system is shuffled.
    """
    if not isinstance(problem, SaddleProblem):
        return problem
    manifest = store_of(problem).manifest
    if not (manifest.linking or manifest.is_square):
        return problem
    checkpoints = LabelledCheckpoints(folder, "", workspace, settings)
    owners = checkpoints.owners()
    if not owners or problem._fingerprint() in owners:
        return problem
    if manifest.is_square:
        older = shuffled(problem, workspace).problem
        is_theirs = older._fingerprint() in owners or checkpoints.holds_version_1()
        return older if is_theirs else problem
    older = problem._with_stores((unlinked(store_of(problem), workspace),))
    return older if older._fingerprint() in owners else problem


def open_checkpoints(
    folder: Location, problem: Problem, workspace: Workspace, settings: Settings
) -> tuple[LabelledCheckpoints, Snapshot | None, StandIn | None]:
    """With the newest snapshot, and the uncut problem if that is what it must resume on.

    Version 1 knew no cuts: its fingerprint and its vectors are those of the uncut store.
    """
    checkpoints = LabelledCheckpoints(folder, problem._fingerprint(), workspace, settings)
    try:
        saved = checkpoints.load()
    except InputError:
        for owner in sorted(checkpoints.owners() - {problem._fingerprint()}):
            theirs = Checkpoints(folder, owner, workspace, settings)
            if (saved := _square_start(theirs, problem, workspace)) is not None:
                return checkpoints, saved, None
        if not (_is_cut(problem) and checkpoints.holds_version_1()):
            raise
        uncut = _uncut(problem, workspace)
        saved = Checkpoints(folder, uncut.problem._fingerprint(), workspace, settings).load()
        return checkpoints, saved and _labelled(saved, uncut.label()), uncut
    is_uncut = saved is not None and form_of(saved) == UNCUT
    return checkpoints, saved, _uncut(problem, workspace) if is_uncut else None


def _square_start(theirs: Checkpoints, problem: Problem, workspace: Workspace) -> Snapshot | None:
    """A start for krylov, from a release's checkpoint of a store that cannot be built again.

    That store depended on the order and the repeats of the input's entries. The checkpoint is known
    instead by its objective, which its x must have in this problem too.
    """
    if not (isinstance(problem, LeastSquares) and store_of(problem).manifest.is_square):
        return None
    saved, passes = theirs.load(), Passes(store_of(problem), workspace)
    x = np.asarray(saved.values.get("best_x", ()) if saved else ())
    if not (saved and saved.best and saved.best.objective and x.shape == problem.shape[1:]):
        return None
    activity = passes.activity(passes.from_user("columns", x))
    targets = passes.data("rows", "row_upper")
    squares = sum(np.sum((activity[part] - b["row_upper"]) ** 2) for part, b in targets)
    if not math.isclose(squares / 2, saved.best.objective, rel_tol=1e-6):
        return None
    values = {"solved": np.zeros((0, problem.shape[1]))}
    return Snapshot("krylov", values, {"x": x}, None, saved.passes, saved.rounds)


def _labelled(snapshot: Snapshot, label: str) -> Snapshot:
    return dataclasses.replace(snapshot, method=snapshot.method + label)


def _is_cut(problem: Problem) -> bool:
    return isinstance(problem, SaddleProblem) and store_of(problem).manifest.parts > 0


def shuffled(problem: Problem, workspace: Workspace) -> StandIn:
    """A square system, stored as any other least squares would be."""
    table = load_table(stores_of(problem)[0], workspace)
    store = build_store(table, workspace, may_keep_order=False)
    return StandIn(SHUFFLED, problem._with_stores((store,)))


def in_order(problem: Problem, workspace: Workspace) -> StandIn:
    """A square system whose store is shuffled, with its rows in the input's order again."""
    store = store_in_order(load_table(stores_of(problem)[0], workspace), workspace)
    return StandIn(IN_ORDER, problem._with_stores((store,)))


def _uncut(problem: Problem, workspace: Workspace) -> StandIn:
    store = build_store(load_table(stores_of(problem)[0], workspace), workspace, may_cut=False)
    return StandIn(UNCUT, problem._with_stores((store,)))

"""Solving another form of the user's problem, and the checkpoints of such a run.

They carry the fingerprint of the user's problem. The name of their method is followed by a label,
which says what the form is and gives its own fingerprint.
"""

import dataclasses
import re
from typing import NamedTuple

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.methods.base import Snapshot
from ssp_dist.problems.base import Problem, SaddleProblem, store_of, stores_of
from ssp_dist.run.checkpoint import Checkpoints
from ssp_dist.run.unlinked import unlinked
from ssp_dist.store import build_store, load_table
from ssp_dist.store.folders import Location

PRESOLVED, UNCUT = "presolved", "uncut"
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
    """The problem, but without linking rows if the folder's checkpoints are of that store."""
    if not (isinstance(problem, SaddleProblem) and store_of(problem).manifest.linking):
        return problem
    owners = LabelledCheckpoints(folder, "", workspace, settings).owners()
    if not owners or problem._fingerprint() in owners:
        return problem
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
        if not (_is_cut(problem) and checkpoints.holds_version_1()):
            raise
        uncut = _uncut(problem, workspace)
        saved = Checkpoints(folder, uncut.problem._fingerprint(), workspace, settings).load()
        return checkpoints, saved and _labelled(saved, uncut.label()), uncut
    is_uncut = saved is not None and form_of(saved) == UNCUT
    return checkpoints, saved, _uncut(problem, workspace) if is_uncut else None


def _labelled(snapshot: Snapshot, label: str) -> Snapshot:
    return dataclasses.replace(snapshot, method=snapshot.method + label)


def _is_cut(problem: Problem) -> bool:
    return isinstance(problem, SaddleProblem) and store_of(problem).manifest.parts > 0


def _uncut(problem: Problem, workspace: Workspace) -> StandIn:
    store = build_store(load_table(stores_of(problem)[0], workspace), workspace, may_cut=False)
    return StandIn(UNCUT, problem._with_stores((store,)))

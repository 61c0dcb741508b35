"""The solver that linopy knows as "ssp". All that we use of linopy's private parts is here.

linopy has no registry. It finds a solver's class through a member of the enum `SolverName`, among
the globals of `linopy.solvers`, and lists those of `_SOLVER_PROBE_ORDER` that are installed.
"""

import functools
import logging
import os
import zipfile
from pathlib import Path
from typing import Any

import linopy
from linopy import solvers

from ssp_dist.api.modellers.linopy_model import LinopyLp
from ssp_dist.api.modellers.modelling import Log
from ssp_dist.core.atomic import replacing
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.solution.files import read_solution
from ssp_dist.result import Result

NAME = "ssp"
_FEATURES = ("DIRECT_API", "QUADRATIC_OBJECTIVE", "SOLUTION_FILE_NOT_NEEDED", "IIS_COMPUTATION")
_UNASKED_FILE = "linopy-problem-"  # linopy makes such a file, empty, for every solver

log = logging.getLogger("ssp_dist")


class SSP(solvers.Solver):
    """Its options are the keywords of `ssp_dist.solve`, `relax` and `log_to_console`."""

    display_name = "ssp-dist"
    features = frozenset(solvers.SolverFeature[name] for name in _FEATURES)
    result: Result | None = None  # of the last solve

    @classmethod
    @functools.cache
    def is_available(cls) -> bool:
        return True

    def conflicting_labels(self) -> list[int]:
        """Gives the constraints that an infeasible model's certificate uses."""
        if self.result is None or self.result.status != "infeasible":
            return []
        causes = self.result.explain(self._item_count)
        return [int(self._row_labels[each.position]) for each in causes if each.kind == "row"]

    def _build(self, problem_fn: Path | None = None, **writing: Any) -> None:
        """The model is read from memory whatever `io_api` says, and is written only on request."""
        self._problem_fn = problem_fn
        if problem_fn is not None and not problem_fn.name.startswith(_UNASKED_FILE):
            assert self.model is not None
            self.model.to_file(problem_fn, io_api=self.io_api, **writing)
        self.io_api = "direct"

    def _run_direct(
        self,
        log_fn: Path | None = None,
        warmstart_fn: Path | None = None,
        basis_fn: Path | None = None,
        **unused: Any,
    ) -> Any:
        options = dict(self.options)
        lp = LinopyLp(self.model, options.pop("relax", False))
        where = Log(bool(options.pop("log_to_console", False)), log_fn)
        if warmstart_fn is not None:
            options = {"warm_start": _read_start(warmstart_fn, lp.shape)} | options
        self.result = result = lp.solve(options, where)
        self._row_labels, self._item_count = lp.row_labels, 2 * sum(lp.shape)
        if result.status != "optimal":
            log.warning("%s: %s", result.status, result.message)
        if basis_fn is not None and result.y is not None:
            _write_start(basis_fn, result)
        answer = lp.translate(result)
        return self._make_result(answer.status, answer.solution, report=answer.report)


def _write_start(path: Path, result: Result) -> None:
    """We have no basis, so the file holds our solution as .npz, whatever its name."""
    with replacing(path) as draft:
        result.save(draft.with_suffix(".npz"))
        os.replace(draft.with_suffix(".npz"), draft)


def _read_start(path: Path, shape: tuple[int, int]) -> Any:
    with path.open("rb") as file:
        is_ours = zipfile.is_zipfile(file)
    vectors = read_solution(path, Workspace()).vectors if is_ours else {}
    if tuple(vectors[name].shape[0] for name in "yx" if name in vectors) == shape:
        return vectors["x"][:], vectors["y"][:]
    log.warning("starting cold, since %s is no solution of ssp-dist to a model of this size", path)
    return None


def register() -> None:
    """Adds our solver after all others, so that linopy's default stays what it was."""
    if NAME in linopy.available_solvers:
        return
    for hook in ("_build", "_run_direct", "_make_result"):
        getattr(solvers.Solver, hook)
    order = (*solvers._SOLVER_PROBE_ORDER, NAME)
    _add_member(solvers.SolverName, SSP.__name__, NAME)
    setattr(solvers, SSP.__name__, SSP)
    solvers._SOLVER_PROBE_ORDER = order
    quadratic: Any = solvers.quadratic_solvers
    quadratic._filter |= {NAME}
    for listed in (solvers.available_solvers, solvers.quadratic_solvers, solvers.licensed_solvers):
        listed.refresh()
    if NAME not in linopy.available_solvers or type(solvers.Solver.from_name(NAME)) is not SSP:
        raise LookupError("linopy does not list the solver that it was given")
    _answer_for_infeasibilities()


def _add_member(enum: Any, name: str, value: str) -> None:
    """Extends the enum in place, since a new one would not equal the members that others hold."""
    member: Any = object.__new__(enum)
    member._name_, member._value_, member.__objclass__ = name, value, enum
    setattr(enum, name, member)
    enum._member_map_[name] = enum._value2member_map_[value] = member
    enum._member_names_.append(name)


def _answer_for_infeasibilities() -> None:
    theirs = linopy.Model.compute_infeasibilities

    @functools.wraps(theirs)
    def compute_infeasibilities(model: Any) -> list[int]:
        return model.solver.conflicting_labels() if isinstance(model.solver, SSP) else theirs(model)

    linopy.Model.compute_infeasibilities = compute_infeasibilities  # type: ignore[method-assign,assignment]

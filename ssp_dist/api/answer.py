"""What a Result works out from its problem: activities, reduced costs, tables, causes and files."""

import contextlib
import logging
import os
from typing import Any

import numpy as np

from ssp_dist.api.causes import Causes
from ssp_dist.core.extras import require
from ssp_dist.core.retries import giving_up_when
from ssp_dist.core.table import Names
from ssp_dist.core.workspace import Spool, Vector, Workspace, slices
from ssp_dist.errors import InputError, StorageError
from ssp_dist.formats.solution.base import DERIVED, NamesOf, SolutionFile
from ssp_dist.problems.base import Problem, store_of
from ssp_dist.problems.linear import LeastSquares, LinearProgram
from ssp_dist.problems.passes import VECTORS, Passes
from ssp_dist.result import PROVED, Cause
from ssp_dist.run.delegation import Delegation
from ssp_dist.store.base import SIDES, Side, Store

# Each table's headings, and the vectors under them.
_TABLES: dict[Side, dict[str, str]] = {
    "columns": {
        "value": "x",
        "reduced_cost": "reduced_costs",
        "lower": "lower",
        "upper": "upper",
        "cost": "cost",
        "quadratic": "quadratic",
    },
    "rows": {
        "activity": "activity",
        "shadow_price": "y",
        "lower": "row_lower",
        "upper": "row_upper",
    },
}

log = logging.getLogger("ssp_dist")


def _linear_store(problem: Problem) -> Store | None:
    """Of a problem whose rows and columns are those of one matrix."""
    return store_of(problem) if isinstance(problem, LinearProgram | LeastSquares) else None


def names_of(problem: Problem) -> NamesOf:
    store = _linear_store(problem)
    return (lambda side: None) if store is None else store.names


class Answer:
    """A pickled one holds all its vectors and names, and not the matrix."""

    def __init__(
        self,
        problem: Problem,
        status: str,
        vectors: dict[str, Vector],
        workspace: Workspace,
        delegation: Delegation | None = None,
    ):
        self._delegation = delegation
        self._store, self._status, self._workspace = _linear_store(problem), status, workspace
        self._solution = vectors
        self._known: dict[str, Vector | None] = dict(vectors)
        self._names = names_of(problem)

    def names(self, side: Side) -> Names | None:
        """A copy, or None if the store has gone, as a temporary one does."""
        with contextlib.suppress(OSError, InputError):
            if (names := self._names(side)) is not None:
                return Names(self._copy(names.text), self._copy(names.ends))
        return None

    def set_names(self, names: NamesOf) -> None:
        self._names = names

    def vector(self, name: str) -> Vector | None:
        if name not in self._known and self._store is not None:
            self._known[name] = self._work_out(name, Passes(self._store, self._workspace))
        return self._known.get(name)

    def table(self, side: Side) -> Any:
        pandas = require("pandas", "pandas")
        vectors = {heading: self.vector(name) for heading, name in _TABLES[side].items()}
        if vectors.get("quadratic") is None:
            vectors.pop("quadratic", None)
        columns = {heading: np.array(v[:]) for heading, v in vectors.items() if v is not None}
        names = self._names(side)
        index = None if names is None else pandas.Index(names[:], name="name")
        return pandas.DataFrame(columns, index).reindex(columns=list(vectors))

    def causes(self, count: int) -> list[Cause]:
        return [] if (found := self._causes(count)) is None else found.largest(count)

    def causes_in_words(self) -> str:
        return "" if (found := self._causes(0)) is None else found.sentence()

    def _causes(self, count: int) -> Causes | None:
        if self.vector("certificate") is None:
            return None
        return Causes(self._status, self.vector, self._names, self._workspace, count)

    def save(self, path: str | os.PathLike[str]) -> None:
        from ssp_dist.formats.solution.files import check_solution_path, write_solution
        from ssp_dist.run.answer_files import write_on_workers

        check_solution_path(path)
        if not self._solution:
            raise InputError("the run ended before it had a point, so there is nothing to save")
        if (
            self._delegation
            and self._store
            and self._status in PROVED
            and self._names == self._store.names
        ):
            given = SolutionFile(self._solution, self._status)
            if write_on_workers(path, given, self._store, self._delegation):
                return
        solution = SolutionFile(self._solution | self._derived(), self._status)
        write_solution(path, solution, self._names, self._workspace)

    def _derived(self) -> dict[str, Vector]:
        """They need the matrix, and an outage must not cost the solution itself."""
        try:
            with giving_up_when(lambda: self._status != "optimal"):
                return {name: v for name in DERIVED if (v := self.vector(name)) is not None}
        except StorageError as error:
            log.warning("saving no activities or reduced costs: %s", error)
            return {}

    def __getstate__(self) -> dict[str, Any]:
        with contextlib.suppress(OSError, InputError):  # the store may have gone
            for name in (*DERIVED, "ray_costs", *VECTORS["rows"], *VECTORS["columns"]):
                self.vector(name)
        known = {name: np.asarray(v[:]) for name, v in self._known.items() if v is not None}
        names = {side: self.names(side) for side in SIDES}
        return {
            "_store": None,
            "_status": self._status,
            "_solution": {name: known[name] for name in self._solution},
            "_known": known,
            "_names": {side: n and Names(n.text[:], n.ends[:]) for side, n in names.items()}.get,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _workspace=Workspace(), _delegation=None)

    def _copy(self, vector: Vector) -> Vector:
        copy = self._workspace.spool(vector.dtype, vector.shape[0])
        for part in slices(len(copy), self._workspace.chunk):
            copy[part] = vector[part]
        return copy

    def _gradient(self, passes: Passes) -> Spool:
        """c + Qx"""
        if not passes.store.manifest.is_quadratic:
            return passes.vector("columns", "cost")
        x, gradient = passes.from_user("columns", self._solution["x"]), passes.zeros("columns")
        if (cross := passes.store.cross_terms()) is not None:
            whole, (i, j, values) = self._solution["x"][:], next(cross.entries(cross.entry_count))
            sums = np.bincount(np.r_[i, j], np.r_[values * whole[j], values * whole[i]], whole.size)
            products = passes.from_user("columns", sums)
            for part in slices(whole.size, self._workspace.chunk):
                gradient[part] = products[part]
        for part, vectors in passes.data("columns", "cost", "quadratic"):
            gradient[part] = gradient[part] + vectors["cost"] + vectors["quadratic"] * x[part]
        return gradient

    def _work_out(self, name: str, passes: Passes) -> Vector | None:
        manifest, solution = passes.store.manifest, self._solution
        side: Side = "rows" if name in ("activity", *VECTORS["rows"]) else "columns"
        if name in (*manifest.long_vectors, *manifest.short_vectors):
            vector = passes.vector(side, name)
        elif name == "activity" and "x" in solution:
            vector = passes.activity(passes.from_user("columns", solution["x"]))
        elif name == "reduced_costs" and "y" in solution and manifest.kind == "lp":
            y = passes.from_user("rows", solution["y"])
            vector = passes.reduce_costs(self._gradient(passes), y)
        elif name == "ray_costs" and self._status == "infeasible":
            ray = passes.from_user("rows", solution["certificate"])
            vector = passes.reduce_costs(passes.zeros(side), ray)
        else:
            return None
        return passes.to_user(side, vector)

"""From the files and stores that a user names to a problem."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssp_dist.core.table import Names, Table
from ssp_dist.core.urls import with_storage_options
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats import readers
from ssp_dist.formats.solution.base import NamesOf
from ssp_dist.formats.solution.matching import placed_from_file
from ssp_dist.formats.tables.convert import Site
from ssp_dist.formats.tables.lp import tables_in
from ssp_dist.formats.tables.pairing import Pairing
from ssp_dist.formats.tables.parquet_files import is_parquet
from ssp_dist.formats.tables.reader import store_system
from ssp_dist.formats.tables.tasks import is_lazy
from ssp_dist.formats.text.lines import warn
from ssp_dist.problems.building import site_of, store_of_tables
from ssp_dist.problems.conic.problem import ConicProgram
from ssp_dist.problems.linear import LeastSquares, LinearProgram, Memory, bounds, system_table
from ssp_dist.problems.quadratic import sign_needed, with_checked_quadratic
from ssp_dist.store import build_store, is_store, load_table, open_store
from ssp_dist.store.amended import AmendedStore
from ssp_dist.store.base import Store

AnyPath = str | os.PathLike[str]


def read(
    path: AnyPath | None = None,
    *,
    rhs: Any = None,
    target: str | None = None,
    ineq: Any = None,
    ineq_rhs: Any = None,
    lower: Any = None,
    upper: Any = None,
    maximize: bool | None = None,
    relax: bool = False,
    memory: Memory = None,
    storage_options: Mapping[str, Any] | None = None,
    client: Any = None,
) -> LinearProgram | LeastSquares:
    """Reads an MPS or LP file, a store, or a matrix A with its `rhs`, and the constraints Cx ≤ d.

    `rhs`, `ineq`, `ineq_rhs`, `lower` and `upper` are files or arrays; a bound may be one number,
    and replaces the input's own. `maximize` overrides an LP's sense. `relax` drops integrality.
    `target` takes b from that column of a Parquet or CSV table, or from a LIBSVM file's labels.
    `storage_options` go to fsspec, for a store or a Parquet table at a URL.
    A folder with the Parquet tables entries, columns and rows is an LP. The workers of a Dask
    `client` convert those, or a table with a `target`.
    """
    path, ineq = (with_storage_options(each, storage_options) for each in (path, ineq))
    inputs = Inputs(path, rhs, ineq, ineq_rhs, lower, upper, maximize, relax, target)
    workspace = Workspace(memory)
    return inputs.problem(workspace, site_of(client, workspace))


@dataclasses.dataclass(frozen=True)
class Inputs:
    """The arguments of `read`."""

    path: AnyPath | None = None
    rhs: Any = None
    ineq: Any = None
    ineq_rhs: Any = None
    lower: Any = None
    upper: Any = None
    maximize: bool | None = None
    relax: bool = False
    target: str | None = None

    def problem(
        self, workspace: Workspace, site: Site | None = None
    ) -> LinearProgram | LeastSquares:
        data = self.load(workspace, site)
        store = build_store(data, workspace) if isinstance(data, Table) else data
        if store.manifest.kind == "conic":  # It is only for `solve`, and has no public class.
            return ConicProgram(store)  # type: ignore[return-value]
        return LinearProgram._of(store) if store.manifest.kind == "lp" else LeastSquares._of(store)

    def load(self, workspace: Workspace, site: Site | None = None) -> Table | Store:
        """A store that serves as it is, or the data to build one from."""
        if any(each is not None for each in (self.rhs, self.ineq, self.ineq_rhs)):
            return self._system(workspace)
        if self.target is not None:
            if self.path is not None and is_parquet(self.path):
                self._refuse_sense()
                store = store_system(self.path, str(self.target), workspace, site)
                return self._from_store(store, workspace)
            return self._system(workspace)
        if self.path is None:
            raise InputError("give an input: an MPS or LP file, a store, or a matrix and its --rhs")
        if tables := tables_in(self.path):
            site = site or Site()
            if self.lower is not None or self.upper is not None:  # Its store is not the last.
                site = dataclasses.replace(site, destination=None)
            store = store_of_tables(tables, workspace, site, bool(self.maximize))
            return dataclasses.replace(self, maximize=None)._from_store(store, workspace)
        if names_store(self.path):
            return self._from_store(open_store(self.path), workspace)
        kind = readers.detect(self.path)
        if kind == "libsvm":
            return self._system(workspace)
        if kind not in readers.LP_FORMATS:
            cause = f"{self.path} is a matrix: give its right-hand side with --rhs (rhs=)"
            hint = ", or name its column with --target (target=)"
            raise InputError(cause + (hint if kind in ("csv", "parquet") else ""))
        return self._amend(readers.read_lp(self.path, workspace, relax=self.relax), workspace)

    def _system(self, workspace: Workspace) -> Table:
        self._refuse_sense()
        if self.path is None and self.rhs is not None:
            raise InputError("--rhs (rhs=) needs a matrix A as the input")
        if (self.ineq is None) != (self.ineq_rhs is None):
            raise InputError("--ineq (ineq=) and --ineq-rhs (ineq_rhs=) go together")
        A, names, b = self._equations(workspace)
        C, other_names = _matrix(self.ineq, workspace)
        if names and other_names and names[:] != other_names[:]:
            warn(f"{self.path} and {self.ineq} differ in their headers; columns are taken in order")
        d = _vector(self.ineq_rhs, workspace, _length(C, 0), "rows of C")
        columns = _length(C if A is None else A, 1)
        lower, upper = (
            _bound(v, workspace, columns, lambda _: names or other_names)
            for v in (self.lower, self.upper)
        )
        _warn_of_file_order({"A": self.path, "rhs": self.rhs})
        _warn_of_file_order({"ineq": self.ineq, "ineq_rhs": self.ineq_rhs})
        return system_table(A, b, C, d, lower, upper, workspace, names=names or other_names)

    def _equations(self, workspace: Workspace) -> tuple[Any, Names | None, Any]:
        """A, the names of its columns, and b."""
        if self.target is not None:
            if self.path is None or self.rhs is not None or names_store(self.path):
                raise InputError(
                    "--target (target=) needs a Parquet, CSV or LIBSVM file, and no --rhs"
                )
            return readers.read_regression(self.path, workspace, str(self.target))
        if self.path is None or self.rhs is not None:
            A, names = _matrix(self.path, workspace)
            b = _vector(self.rhs, workspace, _length(A, 0), "rows of A", allow_infinite=False)
            return A, names, b
        if names_store(self.path) or readers.detect(self.path) != "libsvm":
            raise InputError(f"{self.path} needs a right-hand side: give it with --rhs (rhs=)")
        return readers.read_regression(self.path, workspace, None)

    def _from_store(self, store: Store, workspace: Workspace) -> Table | Store:
        manifest = store.manifest
        if manifest.kind == "samples":
            raise InputError(f"{self.path} holds labelled samples, which `svm train` takes")
        if manifest.kind == "conic" and self != Inputs(self.path):
            raise InputError(f"{self.path} holds a problem with cones, which no option can change")
        if manifest.kind == "system":
            self._refuse_sense()
        if manifest.is_quadratic and not self._sense().items() <= manifest.attributes.items():
            raise InputError(
                f"{self.path} is not convex in the other sense: {sign_needed(bool(self.maximize))}"
            )
        vectors = self._bounds(manifest.shape[1], store.names, workspace)
        if vectors and (manifest.transposed or manifest.is_square):
            return self._amend(load_table(store, workspace), workspace)
        if not vectors and self.maximize is None:
            return store
        arrays = {name: np.array(vector[:], np.float64) for name, vector in vectors.items()}
        return AmendedStore(store, arrays, self._sense())

    def _amend(self, table: Table, workspace: Workspace) -> Table:
        given = self._bounds(table.matrix.shape[1], lambda _: table.column_names, workspace)
        vectors = table.column_vectors | given
        attributes = table.attributes | self._sense()
        table = dataclasses.replace(table, column_vectors=vectors, attributes=attributes)
        return with_checked_quadratic(table, workspace)

    def _bounds(self, columns: int, names: NamesOf, workspace: Workspace) -> dict[str, Any]:
        given = {
            name: _bound(getattr(self, name), workspace, columns, names)
            for name in ("lower", "upper")
        }
        lower, upper = Pairing(given).along(
            list(given), lambda: (own := names("columns")) and own[:] or None
        )
        checked = bounds(lower, upper, columns, workspace)
        return {name: checked[name] for name in checked if getattr(self, name) is not None}

    def _sense(self) -> dict[str, bool]:
        return {} if self.maximize is None else {"maximize": bool(self.maximize)}

    def _refuse_sense(self) -> None:
        if self.maximize:
            raise InputError("only an LP can be maximised, and this is a least-squares problem")


def names_store(path: AnyPath) -> bool:
    """A URL or a folder is Parquet or a store, and `open_store` says what is wrong with it."""
    may_be = "://" in os.fspath(path) or os.path.isdir(path) or is_store(path)
    return may_be and not is_parquet(path)


def _matrix(given: Any, workspace: Workspace) -> tuple[Any, Names | None]:
    if not isinstance(given, str | os.PathLike) or names_store(given):
        return given, None
    if readers.detect(given) in readers.LP_FORMATS:
        raise InputError(f"{given} is an LP, which takes no --rhs, --ineq or --ineq-rhs")
    return readers.read_named_matrix(given, workspace)


def _length(matrix: Any, axis: int) -> int | None:
    shape = getattr(matrix, "shape", ())
    return shape[axis] if len(shape) == 2 else None


def _warn_of_file_order(given: dict[str, Any]) -> None:
    """Of a matrix and its right-hand side. Dask collections are paired when they are read."""
    if any(isinstance(each, str | os.PathLike) for each in given.values()):
        matrix, vector = given
        files: dict[str, Any] = {
            name: [] if is_lazy(each) else each for name, each in given.items()
        }
        Pairing(files).along([vector], beside=[matrix])


def _bound(given: Any, workspace: Workspace, columns: int | None, names: NamesOf) -> Any:
    """A file that names its numbers has them placed by name, if the columns have names."""
    vector = _vector(given, workspace, columns)
    if not isinstance(given, str | os.PathLike):
        return vector
    return placed_from_file(vector, given, names, workspace)


def _vector(
    given: Any,
    workspace: Workspace,
    length: int | None,
    what: str = "variables",
    allow_infinite: bool = True,
) -> Any:
    if not isinstance(given, str | os.PathLike):
        return given
    vector = readers.read_vector(given, workspace, allow_infinite=allow_infinite, length=length)
    if length is not None and vector.shape[0] != length:
        raise InputError(f"{given} has {vector.shape[0]} numbers, but there are {length} {what}")
    return vector

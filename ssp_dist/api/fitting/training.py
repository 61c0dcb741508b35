"""From what `fit` is given to a store of samples."""

import dataclasses
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.utils import multiclass, validation

from ssp_dist.api.fitting.files import classes_of, read_file, target_name
from ssp_dist.api.fitting.inputs import is_location, is_plain, is_table, paired
from ssp_dist.core.table import Table
from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.base import is_instance
from ssp_dist.formats.tables.convert import Layout, Site, convert
from ssp_dist.formats.tables.frames import column_values, delayed_parts, one_column
from ssp_dist.formats.tables.reader import read_labelled
from ssp_dist.formats.tables.selection import select
from ssp_dist.formats.tables.targets import Tally, checked_vectors, label_code, signs_of
from ssp_dist.formats.tables.tasks import is_lazy
from ssp_dist.problems.arrays import as_matrix, is_dask
from ssp_dist.problems.reading import names_store
from ssp_dist.store import build_store, open_store
from ssp_dist.store.base import Store
from ssp_dist.store.rows import store_of_rows


@dataclasses.dataclass(frozen=True)
class Training:
    store: Store
    weights: list[float] | None  # the total of each class, or of all rows; None if not yet known
    classes: np.ndarray | None = None
    target: str = "label"  # the long vector that holds y
    positive: float = 1.0  # its value for the second class
    index_base: int | None = None  # of a LIBSVM file
    other_columns: tuple[str, ...] = ()  # those of a table that were named as y or as weights

    @property
    def names(self) -> list[str] | None:
        names = self.store.names("columns")
        return None if names is None else names[:]

    def class_weights(self) -> list[float]:
        if self.weights is not None:
            return self.weights
        blocks = map(self.store.block, range(len(self.store.manifest.block_rows)))
        second = sum(np.count_nonzero(block.vectors[self.target] > 0) for block in blocks)
        return [float(self.store.manifest.long - second), float(second)]


@dataclasses.dataclass(frozen=True)
class Loader:
    workspace: Workspace
    site: Site
    has_labels: bool
    for_svm: bool = False  # whose method needs shuffled rows, and labels of -1 and +1
    may_borrow: bool = False  # the store is dropped before the user can change X

    def load(self, X: Any, y: Any, weight: Any) -> Training:
        """An X in memory has been checked."""
        is_dense = is_table(X) and not (self.for_svm and is_dask(X))
        X, y, weight = paired(X, y, weight, self.site.client, is_dense)
        y, weight = self._checked(y), _checked_weight(weight)
        if is_location(X) and not is_table(X):
            return self._from_file(X, y, weight)
        if y is None:
            raise InputError("fit requires y to be passed, but the target y is None")
        if is_dense:
            return self._from_table(X, y, weight)
        if isinstance(y, str) or isinstance(weight, str):
            raise InputError(
                "y and sample_weight must be arrays, unless X is a file "
                "or a dense DataFrame of pandas or Dask"
            )
        if self.for_svm or is_lazy(X):
            return self._from_matrix(as_matrix(X, self.workspace, "X"), y, weight)
        vectors, tally = self._vectors(X.shape[0], y, weight)
        if scipy.sparse.issparse(X) and not (X := X.tocsr()).has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        store = store_of_rows(X, vectors, self.workspace, self.site.scratch, self.may_borrow)
        return self._training(store, tally, y)

    def _checked(self, y: Any) -> Any:
        if y is None or isinstance(y, str) or is_lazy(y):
            return y
        if is_plain(y, 1) and not (self.has_labels and (y % 1).any()):
            return y
        if is_instance(y, "pandas", "Series") and y.hasnans:  # to be refused by its row
            return y
        y = validation.column_or_1d(y, warn=True)
        if self.has_labels:
            validation.assert_all_finite(y, input_name="y")
            multiclass.check_classification_targets(y)
        return y

    def _from_table(self, X: Any, y: Any, weight: Any) -> Training:
        selection = select(X, "X", self.workspace, self.site.client, y=y, sample_weight=weight)
        if self.for_svm:
            table, tally = read_labelled(selection, self.workspace, self.site.client)
            _require_weight(tally)
            training = self._training(build_store(table, self.workspace), tally, y)
        else:
            layout = Layout(has_labels=self.has_labels, for_regression=True)
            store, tally = convert(selection, layout, self.workspace, self.site)
            _require_weight(tally)
            training = self._training(store, tally, y)
            if self.has_labels:
                training = dataclasses.replace(training, positive=label_code(tally.classes[1]))
        frame = selection.frame
        others = (frame.names[frame.find(each)] for each in (y, weight) if isinstance(each, str))
        return dataclasses.replace(training, other_columns=tuple(others))

    def _from_file(self, path: Any, y: Any, weight: Any) -> Training:
        if isinstance(weight, str):
            raise InputError("sample_weight can name a column of Parquet or of a DataFrame alone")
        if y is None and weight is None and names_store(path):
            training = self._as_stored(open_store(path))
            if training is not None:
                return training
        file = read_file(path, y, self.has_labels, self.workspace)
        if file.targets is None and y is None:
            raise InputError(f"{os.fspath(path)} needs y: the name of a column, or an array")
        own = y if file.targets is None else _Pieces(file.targets, self.workspace.chunk)
        training = self._from_matrix(file.matrix, own, weight, file.names, file.classes)
        others = (target_name(path, y, self.workspace),) if isinstance(y, str) else ()
        return dataclasses.replace(training, index_base=file.index_base, other_columns=others)

    def _as_stored(self, store: Store) -> Training | None:
        """A store that `ssp-dist convert` wrote, if it serves without a copy."""
        manifest, attributes = store.manifest, store.manifest.attributes
        if self.has_labels and len(attributes.get("classes", ())) == 2:
            classes = classes_of(attributes["classes"])
            return Training(store, None, classes, index_base=attributes["index_base"])
        if self.has_labels or manifest.parts or attributes.get("equations") != manifest.long:
            return None
        return Training(store, [float(manifest.long)], target="row_upper")

    def _from_matrix(
        self, matrix: Any, y: Any, weight: Any, names: Any = None, classes: Any = None
    ) -> Training:
        if not matrix.shape[1]:
            raise InputError("X has no features")
        vectors, tally = self._vectors(matrix.shape[0], y, weight)
        table = Table("samples", matrix, vectors, {}, column_names=names)
        store = build_store(table, self.workspace, scratch=self.site.scratch)
        training = self._training(store, tally, y)
        return training if classes is None else dataclasses.replace(training, classes=classes)

    def _vectors(self, height: int, y: Any, weight: Any) -> tuple[dict[str, Vector], Tally]:
        tally, given = Tally(self.has_labels), {"y": y, "sample_weight": weight}
        pieces = {
            name: (name, self._pieces(vector, name))
            for name, vector in given.items()
            if vector is not None
        }
        found = checked_vectors(pieces, "row {}".format, height, tally, self.workspace)
        _require_weight(tally)
        if self.has_labels:
            found["label"] = signs_of(found["label"], tally, self.workspace)
        return found, tally

    def _pieces(self, vector: Any, name: str) -> Iterator[np.ndarray]:
        parts: Any = vector
        if not isinstance(vector, _Pieces):
            parts = [vector := one_column(vector, name)]
        if is_lazy(vector):
            parts = (part.compute(scheduler=self.site.client) for part in delayed_parts(vector))
        for part in parts:
            yield column_values(part, name == "y" and self.has_labels, "the input", name)

    def _training(self, store: Store, tally: Tally, y: Any) -> Training:
        if not self.has_labels:
            return Training(store, [tally.weights[None]])
        dtype = y.dtype if isinstance(y, np.ndarray) else None
        weights = [tally.weights[label] for label in tally.classes]
        return Training(store, weights, np.array(tally.classes, dtype))


class _Pieces:
    """A file's targets, which may exceed memory."""

    def __init__(self, vector: Vector, step: int):
        self._vector, self._step = vector, step

    def __iter__(self) -> Iterator[np.ndarray]:
        starts = range(0, self._vector.shape[0], self._step)
        return (self._vector[start : start + self._step] for start in starts)


def _checked_weight(weight: Any) -> Any:
    if weight is None or isinstance(weight, str) or is_lazy(weight) or hasattr(weight, "iloc"):
        return weight
    return np.asarray(weight)


def _require_weight(tally: Tally) -> None:
    if not any(tally.weights.values()):
        raise InputError("every sample_weight is zero, or there are no samples")
    if math.isinf(sum(tally.weights.values())):
        raise InputError("the sum of sample_weight overflows: scale it down")
    weighted = [label for label in tally.classes if tally.weights[label]]
    if tally.has_labels and len(weighted) < 2:
        raise InputError(f"y has only one class of any weight, {weighted}; training needs two")

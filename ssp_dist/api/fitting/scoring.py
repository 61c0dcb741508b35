"""Xw for every kind of X, a part at a time, with its columns checked against the model's."""

import functools
import itertools
import os
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import validation

from ssp_dist.api.fitting.files import header_of, read_file
from ssp_dist.api.fitting.inputs import SPARSE_FORMATS, is_location, is_table
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.base import Partition
from ssp_dist.formats.tables.frames import delayed_parts, is_data_frame
from ssp_dist.formats.tables.selection import Column, select
from ssp_dist.formats.tables.tasks import as_tasks, compute, compute_tasks, is_lazy, task_workspace
from ssp_dist.formats.text.lines import quoted, warn
from ssp_dist.store.rows import rows_per_block

_NO_COLUMN = "y and sample_weight must be arrays, or the names of a table's columns"
Vectors = dict[str, Any]  # by "y" and "sample_weight"


def products(model: Any, X: Any, vectors: Vectors) -> tuple[np.ndarray, Vectors]:
    """For a table, a location or a Dask array, with those `vectors` that the same reading gives.

    They are as `fit` takes them, and have been paired with X. The others are left as they are.
    """
    weights = model.coef_.ravel()
    if is_data_frame(X) or (is_location(X) and is_table(X)):
        scores, found = _table_products(model, X, weights, vectors)
    elif is_location(X):
        own = {n: v for n, v in vectors.items() if isinstance(v, str) or (n == "y" and v is None)}
        found = {name: _file_column(model, X, each, name) for name, each in own.items()}
        scores = _file_products(model, X, weights)
    else:
        scores, found = _array_products(model, X, weights, vectors)
    return scores, vectors | found


def as_arrays(model: Any, vectors: Vectors) -> Vectors:
    if vectors.get("y", ()) is None or any(isinstance(each, str) for each in vectors.values()):
        raise InputError(_NO_COLUMN)
    return {n: v.compute(scheduler=model.client) if is_lazy(v) else v for n, v in vectors.items()}


def _table_products(
    model: Any, X: Any, weights: np.ndarray, vectors: Vectors
) -> tuple[np.ndarray, Vectors]:
    workspace = Workspace(model.memory)
    given = {name: each for name, each in vectors.items() if isinstance(each, str) or is_lazy(each)}
    selection = select(X, "X", workspace, model.client, **given)
    frame = selection.frame
    if is_location(X):
        columns = _positions(model, frame.names, frame.source)
    else:
        import pandas as pd

        columns = [at for at, name in enumerate(X.columns) if name not in model._other_columns]
        header = pd.DataFrame(columns=[frame.names[at] for at in columns])
        validation.validate_data(model, header, reset=False, skip_check_array=True)
    own = {n: v.position for n, v in selection.vectors.items() if isinstance(v, Column)}
    has_labels = hasattr(model, "classes_")
    read = functools.partial(
        _partition_products, columns, weights, own, has_labels, workspace.data_bytes
    )
    scores, *found = zip(
        *compute(read, [(p,) for p in frame.partitions], model.client), strict=True
    )
    joined = (np.concatenate(list(itertools.chain(*pieces))) for pieces in found)
    return np.concatenate(scores), dict(zip(own, joined, strict=True))


def _partition_products(
    columns: list[int],
    weights: np.ndarray,
    own: dict[str, int],
    has_labels: bool,
    data_bytes: int,
    partition: Partition,
) -> tuple[Any, ...]:
    """The products, and then the pieces of each of the `own` columns."""
    batches = partition.rows(columns, rows_per_block(len(columns)), task_workspace(data_bytes))
    scores = np.concatenate([np.empty(0), *(rows @ weights for rows in batches)])
    return scores, *(list(partition.column(at, has_labels and n == "y")) for n, at in own.items())


def _array_products(
    model: Any, X: Any, weights: np.ndarray, vectors: Vectors
) -> tuple[np.ndarray, Vectors]:
    import dask

    lazy = {n: delayed_parts(v, fuse=False) for n, v in vectors.items() if is_lazy(v)}
    shared = dask.delayed(weights)
    bands = [(list(band), shared) for band in X.to_delayed(optimize_graph=not lazy)]
    tasks = [as_tasks(_band_products, bands), *lazy.values()]
    scores, *found = map(np.concatenate, compute_tasks(tasks, model.client))
    return scores, dict(zip(lazy, found, strict=True))


def _file_column(model: Any, path: Any, column: str | None, name: str) -> np.ndarray:
    """The column of a CSV file, or without one the targets of a LIBSVM file or a store."""
    as_labels = name == "y" and hasattr(model, "classes_")
    file = read_file(path, column, as_labels, Workspace(model.memory))
    if file.targets is None:
        raise InputError(_NO_COLUMN)
    values = np.array(file.targets[:])
    return values if file.classes is None else file.classes[(values > 0).astype(np.intp)]


def _band_products(chunks: list[Any], weights: np.ndarray) -> np.ndarray:
    """Of the chunks that lie side by side in a Dask array."""
    scores, left = np.zeros(chunks[0].shape[0]), 0
    for chunk in chunks:
        chunk = validation.check_array(
            chunk, SPARSE_FORMATS, ensure_min_samples=0, ensure_min_features=0, input_name="X"
        )
        scores += chunk @ weights[left : left + chunk.shape[1]]
        left += chunk.shape[1]
    return scores


def _positions(model: Any, names: Sequence[str], source: str) -> list[int]:
    """Where a file has each of the model's features."""
    features = list(getattr(model, "feature_names_in_", ()))
    if not features or features == list(names):
        _require_width(model, len(names), source)
        return list(range(len(names)))
    counts = Counter(names)
    if absent := [name for name in features if not counts[name]]:
        raise InputError(f"{source} lacks columns that the model has: {quoted(', '.join(absent))}")
    if repeated := [name for name in features if counts[name] > 1]:
        raise InputError(f"{source}: more than one column is named {quoted(repeated[0])}")
    places = {name: at for at, name in enumerate(names)}
    return [places[name] for name in features]


def _require_width(model: Any, width: int, source: str) -> None:
    if width != model.n_features_in_:
        raise InputError(f"{source} has {width:,} features, and the model {model.n_features_in_:,}")


def _file_products(model: Any, path: Any, weights: np.ndarray) -> np.ndarray:
    workspace, source = Workspace(model.memory), os.fspath(path)
    target: Any = ()  # as if y were an array, so that no column is taken for it
    if model._other_columns:
        header = header_of(path, workspace)
        target = next((name for name in model._other_columns if name in header), target)
    file = read_file(path, target, hasattr(model, "classes_"), workspace, model._index_base)
    height, width = file.matrix.shape
    if file.names is not None:
        own = np.zeros(width)
        own[_positions(model, file.names[:], source)] = weights
    elif file.index_base is None:
        own, numbers = weights, [int(each) for each in model._other_columns if each.isdecimal()]
        if width == len(weights) + 1 and numbers and not hasattr(model, "feature_names_in_"):
            own = np.insert(weights, numbers[0] - 1, 0.0)  # y is where it was in `fit`
        else:
            _require_width(model, width, source)
    else:
        own = _for_libsvm(weights, model._index_base, file.index_base, width, source)
    scores = np.zeros(height)
    for rows, columns, values in file.matrix.entries(workspace.chunk):
        np.add.at(scores, rows, values * own[columns])
    return scores


def _for_libsvm(
    weights: np.ndarray, fitted_base: int | None, base: int, width: int, source: str
) -> np.ndarray:
    """Such a file leaves zeros out, so it may seem narrower, or to count from another index."""
    features = np.arange(width) + (0 if fitted_base is None else base - fitted_base)
    is_known = (features >= 0) & (features < len(weights))
    if not is_known.all():
        warn(f"{source} has {np.count_nonzero(~is_known):,} features unseen in fit, to be ignored")
    return np.where(is_known, weights.take(features, mode="clip"), 0.0)

"""Xw for every kind of X, a part at a time, with its columns checked against the model's."""

import functools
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
from ssp_dist.formats.tables.base import Frame, Partition
from ssp_dist.formats.tables.frames import as_frame, is_data_frame
from ssp_dist.formats.tables.parquet import open_parquet
from ssp_dist.formats.tables.tasks import compute, task_workspace
from ssp_dist.formats.text.lines import quoted, warn
from ssp_dist.store.rows import rows_per_block


def products(model: Any, X: Any, weights: np.ndarray) -> np.ndarray:
    """For a table, a location or a Dask array."""
    if is_data_frame(X):
        import pandas as pd

        frame = as_frame(X, "X", model.client)
        columns = [at for at, name in enumerate(frame.names) if name not in model._other_columns]
        header = pd.DataFrame(columns=[frame.names[at] for at in columns])
        validation.validate_data(model, header, reset=False, skip_check_array=True)
    elif not is_location(X):
        import dask

        shared = dask.delayed(weights)
        bands = [(list(band), shared) for band in X.to_delayed()]
        return np.concatenate(compute(_band_products, bands, model.client))
    elif is_table(X):
        frame = open_parquet(X, Workspace(model.memory))
        columns = _positions(model, frame.names, frame.source)
    else:
        return _file_products(model, X, weights)
    data_bytes = Workspace(model.memory).data_bytes
    multiply = functools.partial(_partition_products, columns, weights, data_bytes)
    return np.concatenate(compute(multiply, [(each,) for each in frame.partitions], model.client))


def own_column(model: Any, X: Any, name: str | None, as_labels: bool) -> np.ndarray:
    """The column `name` of a table, or without one the targets of a LIBSVM file or a store."""
    workspace = Workspace(model.memory)
    if is_location(X) and not is_table(X):
        file = read_file(X, name, as_labels, workspace)
        if file.targets is not None:
            values = np.array(file.targets[:])
            return values if file.classes is None else file.classes[(values > 0).astype(np.intp)]
    elif name is not None and is_table(X):
        frame: Frame = open_parquet(X, workspace) if is_location(X) else as_frame(X, "X")
        read = functools.partial(_whole_column, frame.find(name), as_labels)
        pieces = compute(read, [(each,) for each in frame.partitions], model.client)
        return np.concatenate([each for piece in pieces for each in piece])
    raise InputError("y and sample_weight must be arrays, or the names of a table's columns")


def _whole_column(position: int, as_labels: bool, partition: Partition) -> list[np.ndarray]:
    return list(partition.column(position, as_labels))


def _partition_products(
    columns: list[int], weights: np.ndarray, data_bytes: int, partition: Partition
) -> np.ndarray:
    batches = partition.rows(columns, rows_per_block(len(columns)), task_workspace(data_bytes))
    return np.concatenate([np.empty(0), *(rows @ weights for rows in batches)])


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

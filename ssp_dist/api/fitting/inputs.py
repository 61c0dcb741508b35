"""Telling the kinds of X apart, pairing X with y, and telling whether data is what it was."""

import math
import os
from typing import Any

import numpy as np
import scipy.sparse

from ssp_dist.formats.tables.frames import is_data_frame
from ssp_dist.formats.tables.pairing import Pairing
from ssp_dist.formats.tables.parquet_files import is_parquet
from ssp_dist.problems.arrays import is_dask
from ssp_dist.store.places.folders import RemoteFolder, folder_at

SPARSE_FORMATS = ("csr", "csc", "coo")


def is_location(X: Any) -> bool:
    return isinstance(X, str | os.PathLike)


def is_plain(array: Any, dimensions: int) -> bool:
    """Whether it is finite numbers in NumPy. scikit-learn's checks outlast a small fit."""
    if type(array) is not np.ndarray or array.ndim != dimensions or not array.size:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return array.dtype.kind in "biuf" and math.isfinite(array.sum())


def is_table(X: Any) -> bool:
    """Whether it is read as dense partitions."""
    if is_location(X):
        return is_parquet(X)
    return is_data_frame(X) or (is_dask(X) and isinstance(X._meta, np.ndarray))


def paired(X: Any, y: Any, weight: Any, client: Any, is_streamed: bool) -> tuple[Any, Any, Any]:
    """The same three, to be matched by position. A column's name stays as it is."""
    given = {"y": y, "sample_weight": weight}
    vectors = {name: each for name, each in given.items() if not isinstance(each, str)}
    pairing = Pairing({"X": X} | vectors, client, is_streamed)
    given |= zip(vectors, pairing.along(list(vectors), beside=["X"]), strict=True)
    return pairing["X"], given["y"], given["sample_weight"]


def identity(X: Any, *others: Any) -> str:
    """A digest of arrays' contents, of Dask collections' recipes, and of files' sizes and times."""
    from dask.base import tokenize

    if is_location(X):
        X = _listing(X)
    elif scipy.sparse.issparse(X) and X.format != "coo":  # which Dask would copy
        X = (X.format, X.shape, X.indptr, X.indices, X.data)
    return tokenize(X, *others)


def _listing(location: Any) -> list[Any]:
    folder = folder_at(location)
    root = folder.location
    if isinstance(folder, RemoteFolder):
        return [root, repr(folder.details())]
    below = os.walk(root, followlinks=True)
    paths = [root, *(os.path.join(parent, name) for parent, _, names in below for name in names)]
    found = ((path, os.stat(path)) for path in sorted(paths) if os.path.exists(path))
    return [(path, stat.st_ino, stat.st_size, stat.st_mtime_ns) for path, stat in found]

"""Samples in a store, or in a file other than Parquet."""

import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.table import Matrix, Names
from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats import readers
from ssp_dist.formats.csv.reader import read_header
from ssp_dist.formats.labels import Targets
from ssp_dist.formats.libsvm import read_libsvm
from ssp_dist.formats.model import label_value
from ssp_dist.formats.tables.base import find_column
from ssp_dist.problems.reading import names_store
from ssp_dist.store import load_table, open_store


class File(NamedTuple):
    matrix: Matrix
    names: Names | None = None
    targets: Vector | None = None  # with `classes`, -1 for the first and +1 for the second
    classes: np.ndarray | None = None
    index_base: int | None = None


def read_file(
    path: Any, y: Any, has_labels: bool, workspace: Workspace, index_base: int | None = None
) -> File:
    """The targets are a CSV file's column `y`, or without a `y` those that the format has."""
    is_own = y is None or isinstance(y, str)
    if names_store(path):
        return _read_store(path, is_own, has_labels, workspace)
    kind = readers.detect(path)
    if kind == "libsvm" and not (is_own and has_labels):
        targets = Targets(workspace) if is_own else None
        matrix, base = read_libsvm(Path(path), workspace, targets, index_base)
        return File(matrix, None, None if targets is None else targets.values, None, base)
    if kind != "libsvm" and not isinstance(y, str):
        return File(*readers.read_named_matrix(path, workspace))
    if not has_labels:
        return File(*readers.read_regression(path, workspace, y))
    label = None if kind == "libsvm" else y
    table = readers.read_samples(path, workspace, label=label, index_base=index_base)
    signs, classes = table.row_vectors["label"], classes_of(table.attributes["classes"])
    return File(table.matrix, table.column_names, signs, classes, table.attributes["index_base"])


def header_of(path: Any, workspace: Workspace) -> list[str]:
    """Empty, but for a CSV file that has one."""
    is_csv = not names_store(path) and readers.detect(path) == "csv"
    return read_header(Path(path), workspace) if is_csv else []


def target_name(path: Any, y: str, workspace: Workspace) -> str:
    """As the header spells it, since `y` may be in another case, or a number."""
    header = header_of(path, workspace)
    return header[find_column(header, y, os.fspath(path))] if header else y


def _read_store(path: Any, is_own: bool, has_labels: bool, workspace: Workspace) -> File:
    table = load_table(open_store(path), workspace)
    attributes = table.attributes
    file = File(table.matrix, table.column_names, index_base=attributes.get("index_base"))
    if not is_own:
        return file
    if attributes.get("equations") == table.matrix.shape[0]:
        return file._replace(targets=table.row_vectors["row_upper"])
    if table.kind != "samples" or not has_labels:
        raise InputError(
            f"the store {os.fspath(path)} has no targets: `ssp-dist convert --target` stores them"
        )
    classes = classes_of(attributes["classes"])
    return file._replace(targets=table.row_vectors["label"], classes=classes)


def classes_of(texts: list[str]) -> np.ndarray:
    """Labels that a file spells as numbers are numbers."""
    values = list(map(label_value, texts))
    if not all(map(math.isfinite, values)):
        return np.array(texts)
    are_whole = all(value.is_integer() and abs(value) < 2**53 for value in values)
    return np.array(values, np.int64 if are_whole else np.float64)

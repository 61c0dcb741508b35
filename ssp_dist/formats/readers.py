"""Reading a user's file as an LP, a matrix, a vector or labelled samples."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from ssp_dist.core.table import Matrix, Names, Table, Triplets
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.csv.reader import read_comma_column, read_csv, read_header
from ssp_dist.formats.foreign import HEAD_BYTES, refuse_foreign
from ssp_dist.formats.joins import scatter
from ssp_dist.formats.labels import Labels, Targets
from ssp_dist.formats.libsvm import read_libsvm
from ssp_dist.formats.lp.reader import read_lp_text
from ssp_dist.formats.matrix_market import read_matrix_market
from ssp_dist.formats.mps.reader import read_mps
from ssp_dist.formats.numpy_files import read_npy, read_npz
from ssp_dist.formats.tables.parquet import index_names
from ssp_dist.formats.tables.parquet_files import is_parquet
from ssp_dist.formats.tables.reader import read_column, read_labelled, read_table
from ssp_dist.formats.tables.selection import LAST, select
from ssp_dist.formats.text.lines import first_text, opened, read_bytes

AnyPath = str | os.PathLike[str]
Format = Literal["mps", "lp", "mtx", "libsvm", "csv", "npz", "npy", "parquet"]
LP_FORMATS = ("mps", "lp")

_EXTENSIONS: dict[str, Format] = {
    ".mps": "mps",
    ".qps": "mps",
    ".mtx": "mtx",
    ".libsvm": "libsvm",
    ".svmlight": "libsvm",
    ".csv": "csv",
    ".tsv": "csv",
    ".npz": "npz",
    ".npy": "npy",
}
# These use atomic groups, since (...)*+ can match wrongly before Python 3.11.5.
_CONTENTS: dict[Format, bytes] = {
    "mtx": rb"\A\s*%+ *MatrixMarket",
    "mps": rb"^[ \t]*ROWS[ \t]*$|^NAME\b.*\n( +\d+){8} *$",  # the second is Netlib's packed form
    "lp": rb"\A(?>(\s*+\\.*+)*)\s*+m(ax|in)(imi[sz]e|imum)?\s"
    rb"(?s:.*)^[ \t]*+(s\.?t\.?|subject to|such that)\s",
    "libsvm": rb"\A(?>([ \t]*+(#.*|[^\s#]*+[ \t]*+)\n)*)"  # comments, and samples without features
    rb"[ \t]*+[^\s,;#]++[ \t]++(qid|\d++):[-+.\de]++[ \t]*+($|#|\d++:)",
}


def detect(path: AnyPath) -> Format:
    """The format that the extension names, or else the one that the content shows."""
    if is_parquet(path):
        return "parquet"
    path = Path(path)
    name = re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())
    with opened(path) as (content, _):
        magic = read_bytes(path, content, HEAD_BYTES)
        refuse_foreign(path, magic, content)
    if (named := _EXTENSIONS.get(os.path.splitext(name)[1])) is not None:
        return named
    if magic.startswith(np.lib.format.MAGIC_PREFIX):
        return "npy"
    if magic.startswith(b"PK\3\4"):
        return "npz"
    head = first_text(path)
    for kind, pattern in _CONTENTS.items():
        if re.search(pattern, head, re.IGNORECASE | re.MULTILINE):
            return kind
    return "lp" if name.endswith(".lp") else "csv"


def read_lp(path: AnyPath, workspace: Workspace, *, relax: bool = False) -> Table:
    read = read_lp_text if detect(path) == "lp" else read_mps
    return read(Path(path), workspace, relax)


def read_matrix(path: AnyPath, workspace: Workspace) -> Matrix:
    if is_parquet(path):
        return read_table(path, "", workspace).matrix
    return _read_entries(Path(path), workspace, vector=False, allow_infinite=False)


def read_named_matrix(path: AnyPath, workspace: Workspace) -> tuple[Matrix, Names | None]:
    """Reads a matrix with the names of its columns, which a CSV or Parquet file may have."""
    kind = detect(path)
    if kind == "parquet":
        table = read_table(path, "", workspace)
        return table.matrix, table.column_names
    if kind == "csv":
        return read_csv(Path(path), workspace)
    return read_matrix(path, workspace), None


def read_regression(
    path: AnyPath, workspace: Workspace, target: str | None
) -> tuple[Matrix, Names | None, Vector]:
    """Reads A, its columns' names, and b: a table's column `target`, or a LIBSVM file's labels."""
    targets, names, kind = Targets(workspace), None, detect(path)
    if kind == "parquet":
        table = read_table(path, "", workspace, target)
        return table.matrix, table.column_names, table.row_vectors["label"]
    if kind == "csv":
        matrix, names = read_csv(Path(path), workspace, targets, target)
    elif kind == "libsvm":
        matrix, _ = read_libsvm(Path(path), workspace, targets)
    else:
        raise InputError(f"{path}: targets are read from Parquet, CSV or LIBSVM, not from {kind}")
    return matrix, names, targets.values


def read_vector(
    path: AnyPath, workspace: Workspace, *, allow_infinite: bool = False, length: int | None = None
) -> Vector:
    """Reads a matrix of one column or one row, or a LIBSVM file's labels.

    The `length` that is expected helps to tell decimal commas from two columns.
    """
    kind = detect(path)
    if kind == "libsvm":
        return read_regression(path, workspace, None)[2]
    if kind == "parquet":
        return read_column(path, workspace, allow_infinite)
    matrix = read_comma_column(Path(path), workspace, length) if kind == "csv" else None
    if matrix is None:
        matrix = _read_entries(Path(path), workspace, vector=True, allow_infinite=allow_infinite)
    height, width = matrix.shape
    if 1 not in matrix.shape:
        found = f"expected one column or one row of numbers, not {height} rows of {width}"
        hint = "; in a single column, write decimals with a point" if width == 2 else ""
        raise InputError(f"{path}: {found}{hint if kind == 'csv' else ''}")
    length = height * width
    if 8 * length > max(workspace.data_bytes, shutil.disk_usage(tempfile.gettempdir()).free):
        raise InputError(f"{path}: there is no room on disk for a vector of {length} numbers")
    places = matrix.rows if width == 1 else matrix.columns
    vector, repeated = scatter(workspace, length, places, matrix.values, add=True)
    for part in slices(0 if repeated is None else length, workspace.chunk):
        if (np.isnan(vector[part]) if allow_infinite else ~np.isfinite(vector[part])).any():
            raise InputError(f"{path}: repeated entries add up to no finite number")
    return vector


def vector_names(path: AnyPath, workspace: Workspace) -> Iterator[list[str]]:
    """In batches, those of a vector's items: a Parquet file's index, or the header over one row."""
    if (kind := detect(path)) == "parquet":
        yield from index_names(path)
    elif kind == "csv" and len(header := read_header(Path(path), workspace)) > 1:
        yield header


def read_samples(
    path: AnyPath, workspace: Workspace, *, label: str | None = None, index_base: int | None = None
) -> Table:
    """Reads labelled samples.

    `label` is a table's column, and `index_base` LIBSVM's first index.
    """
    if (kind := detect(path)) == "parquet":
        return read_labelled(
            select(path, "", workspace, None, y=LAST if label is None else label), workspace
        )[0]
    path = Path(path)
    labels, names, base = Labels(workspace), None, None
    if kind == "csv":
        matrix, names = read_csv(path, workspace, labels, label)
    elif kind != "libsvm":
        raise InputError(f"{path}: samples are read from Parquet, LIBSVM or CSV, not from {kind}")
    elif label is not None:
        raise InputError(f"{path}: a LIBSVM file has no named columns; its labels come first")
    else:
        matrix, base = read_libsvm(path, workspace, labels, index_base)
    signs, classes = labels.finish()
    attributes = {"classes": classes, "index_base": base}
    return Table("samples", matrix, {"label": signs}, {}, attributes, column_names=names)


def _read_entries(path: Path, workspace: Workspace, vector: bool, allow_infinite: bool) -> Triplets:
    kind = detect(path)
    if kind == "mtx":
        return read_matrix_market(path, workspace, allow_infinite)
    if kind == "csv":
        return read_csv(path, workspace, allow_infinite=allow_infinite)[0]
    if kind == "npy":
        return read_npy(path, workspace, vector, allow_infinite)
    if kind == "npz":
        return read_npz(path, workspace, vector, allow_infinite)
    if kind == "libsvm":
        return read_libsvm(path, workspace)[0]
    expected = "vector" if vector else "matrix"
    raise InputError(f"{path}: expected a {expected}, but this is a file in {kind.upper()} format")

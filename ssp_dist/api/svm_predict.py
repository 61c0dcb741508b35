"""Private: a model's scores and errors on a user's samples, a part at a time."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ssp_dist.api.svm import load_samples
from ssp_dist.core.table import Names, Table
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.libsvm import read_libsvm
from ssp_dist.formats.model import AnyPath, SvmModel, label_value
from ssp_dist.formats.readers import detect, read_named_matrix
from ssp_dist.formats.text.lines import LineError, quoted, warn
from ssp_dist.kernels.fits.svm import row_scores
from ssp_dist.problems.reading import names_store
from ssp_dist.store import to_user_order
from ssp_dist.store.base import Store

# Some samples' scores wᵀz + d, and their labels as read: −1 for the first class of their own file.
Part = tuple[np.ndarray, np.ndarray | None]

_HINT = "give --unlabelled if there are no labels, or --label if a CSV file has them elsewhere"


def predict(
    model: SvmModel,
    path: AnyPath,
    workspace: Workspace,
    label: str | None = None,
    labelled: bool = True,
) -> tuple[Vector, dict[str, Any]]:
    """The scores in the user's order, and the report of `count_errors`."""
    samples = _load(model, path, workspace, label, labelled)
    if isinstance(samples, Table):
        attributes, width, names = samples.attributes, samples.matrix.shape[1], samples.column_names
    else:
        attributes, width = samples.manifest.attributes, samples.manifest.short
        names = samples.names("columns")
    places = _match_classes(model, attributes["classes"], path) if labelled else None
    workspace.require(8 * (width + 2 * len(model.weights)), f"for the {width:,} features of {path}")
    weights = _match_features(model, width, names, attributes["index_base"], path)
    scores = workspace.spool()

    def kept(parts: Iterable[Part]) -> Iterator[Part]:
        for part in parts:
            scores.append(part[0])
            yield part

    if isinstance(samples, Table):
        parts = _table_parts(samples, weights, model.intercept, workspace)
        return scores, count_errors(model, kept(parts), places)
    parts = store_parts(samples, weights, model.intercept, workspace)
    report = count_errors(model, kept(parts), places)
    return to_user_order(samples, scores, workspace), report


def count_errors(
    model: SvmModel, parts: Iterable[Part], places: tuple[int, int] | None = (0, 1)
) -> dict[str, Any]:
    """`places` are the model's classes for the labels −1 and +1, or None to count no errors."""
    samples = ordinary = worst_case = 0
    for scores, labels in parts:
        samples += len(scores)
        if places is not None and labels is not None:
            classes = np.where(labels > 0, places[1], places[0])
            ordinary += int(np.count_nonzero((scores > 0) != classes))
            worst_case += int(np.count_nonzero(abs(scores) < np.take(model.radii, classes)))
    errors = {
        "ordinary_errors": ordinary,
        "worst_case_errors": worst_case,
        "accuracy": 1 - ordinary / samples,
    }
    return {
        "samples": samples,
        "features": len(model.weights),
        "nonzero_weights": int(np.count_nonzero(model.weights)),
        **(dict.fromkeys(errors) if places is None else errors),
    }


def store_parts(
    store: Store, weights: np.ndarray, intercept: float, workspace: Workspace
) -> Iterator[Part]:
    """In stored order."""
    blocks = len(store.manifest.block_rows)
    for index in range(blocks):
        block = store.block(index)
        yield row_scores(*block[:3], weights) + intercept, block.vectors["label"]
        workspace.report("scoring", index + 1, blocks)


def _table_parts(
    table: Table, weights: np.ndarray, intercept: float, workspace: Workspace
) -> Iterator[Part]:
    """The readers give entries row after row, so each chunk adds to one run of the sums."""
    height, labels = table.matrix.shape[0], table.row_vectors.get("label")
    sums = workspace.spool(length=height)
    for rows, columns, values in table.matrix.entries(workspace.chunk):
        run = slice(int(rows[0]), int(rows[-1]) + 1)
        sums[run] = sums[run] + np.bincount(rows - run.start, values * weights[columns])
        workspace.report("scoring", run.stop, height)
    for part in slices(height, workspace.chunk):
        yield sums[part] + intercept, None if labels is None else labels[part]


def _load(
    model: SvmModel, path: AnyPath, workspace: Workspace, label: str | None, labelled: bool
) -> Table | Store:
    kind = None if names_store(path) else detect(path)
    is_table = kind in ("csv", "parquet")
    if is_table and not labelled:
        matrix, names = read_named_matrix(path, workspace)
        return Table("samples", matrix, {}, {}, {"index_base": None}, column_names=names)
    if kind == "libsvm" and not labelled:
        matrix, base = read_libsvm(Path(path), workspace, base=model.index_base)
        return Table("samples", matrix, {}, {}, {"index_base": base})
    if is_table and label is None:
        label = model.label
    try:
        return load_samples(path, workspace, label, model.index_base)
    except LineError as error:
        if "third class" not in str(error):
            raise
        raise InputError(f"{error}; {_HINT}") from None


def _match_classes(model: SvmModel, classes: list[str], path: AnyPath) -> tuple[int, int]:
    """Numbers match by value, since each file keeps its own spelling."""
    places = []
    for text in classes:
        same = [text == own or label_value(text) == label_value(own) for own in model.classes]
        if not any(same):
            known = " and ".join(map(quoted, model.classes))
            raise InputError(
                f"{path}: the label {quoted(text)} is not a class of the model, "
                f"which has {known}; {_HINT}"
            )
        places.append(model.classes.index(text) if text in model.classes else same.index(True))
    return places[0], places[-1]


def _match_features(
    model: SvmModel, width: int, names: Names | None, index_base: int | None, path: AnyPath
) -> np.ndarray:
    """The weight of each of the samples' own features."""
    if names is not None and model.names is not None and (given := names[:]) != model.names:
        ours, theirs = set(model.names), set(given)
        distinct = (len(ours), len(theirs)) == (len(model.names), width)
        if distinct and (ours <= theirs or theirs <= ours):
            return _by_name(dict(zip(model.names, model.weights, strict=True)), given, path)
        if any(a != b and b in ours for a, b in zip(model.names, given, strict=False)):
            raise InputError(
                f"{path}: the features are {quoted(', '.join(given))}, but the model's are "
                f"{quoted(', '.join(model.names))}; {_HINT}"
            )
        warn(f"{path}: the columns are not named as in training, and are taken in their order")
    weights = model.weights
    if index_base is not None and model.index_base is not None:  # the two files may differ
        if index_base < model.index_base:  # from 0, but training never saw the first feature
            warn(f"{path} has the index 0, which the training file lacks: it is ignored")
            weights = np.append(0.0, weights)
        else:
            weights = weights[index_base - model.index_base :]
    counts = f"{path} has {width:,} features and the model {len(weights):,}"
    if width > len(weights):
        warn(f"{counts}: the last {width - len(weights):,} are ignored")
    elif width < len(weights) and index_base is None:  # LIBSVM leaves zeros out as a rule
        warn(f"{counts}: the rest are taken as 0; {_HINT}")
    return np.pad(weights[:width], (0, max(width - len(weights), 0)))


def _by_name(weights: dict[str, float], given: list[str], path: AnyPath) -> np.ndarray:
    if unseen := [name for name in given if name not in weights]:
        warn(f"{path}: columns that the model lacks are ignored: {quoted(', '.join(unseen))}")
    if absent := sorted(weights.keys() - given):
        warn(f"{path}: absent columns are taken as 0: {quoted(', '.join(absent))}; {_HINT}")
    return np.array([weights.get(name, 0.0) for name in given], np.float64)

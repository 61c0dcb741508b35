"""A trained SVM as a JSON file, and its predictions as text."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ssp_dist.core.atomic import replacing
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.solution.csv import guarded
from ssp_dist.formats.text.lines import opened, read_bytes

AnyPath = str | os.PathLike[str]

FORMAT, VERSION = "ssp-dist svm model", 1
_PARSING_BYTES = 12  # of memory, for each byte of JSON
_HEAD_BYTES = 4096


@dataclass(frozen=True, eq=False)
class SvmModel:
    """A sample z is of the second class if wᵀz + intercept > 0, and otherwise of the first."""

    weights: np.ndarray
    intercept: float
    radii: tuple[float, float]  # ‖D·w‖ for each class
    classes: tuple[str, str]
    index_base: int | None  # of a LIBSVM training file
    label: str | None  # the column of a CSV training file, if one was chosen
    names: list[str] | None  # of the features
    training: dict[str, Any]  # for people: the parameters and the status


def write_model(path: AnyPath, model: SvmModel) -> None:
    [indices] = np.nonzero(model.weights)
    fields = {"format": FORMAT, "version": VERSION, "features": len(model.weights)} | vars(model)
    fields |= {"weights": model.weights[indices].tolist(), "indices": indices.tolist()}
    lines = (f' "{name}": {json.dumps(value, allow_nan=False)}' for name, value in fields.items())
    with replacing(path) as draft:
        draft.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")


def read_model(path: AnyPath, workspace: Workspace) -> SvmModel:
    fields = _read_fields(Path(path), workspace)

    def take(name: str, *kinds: type | None, of: tuple[type, ...] = (), length: Any = None) -> Any:
        value = fields.get(name, ...)
        valid = (value is None and None in kinds) or _is(value, kinds)
        if valid and isinstance(value, list):
            valid = length in (None, len(value)) and all(_is(item, of) for item in value)
        if not valid:
            raise InputError(f'{path}: the model is damaged: "{name}" is missing or wrong')
        return value

    if (version := take("version", int)) > VERSION:
        raise InputError(
            f"{path} has model format version {version}, and this release reads "
            f"up to {VERSION}: upgrade ssp-dist"
        )
    features, indices = take("features", int), take("indices", list, of=(int,))
    if features < 0 or any(not 0 <= index < features for index in indices):
        raise InputError(f"{path}: the model is damaged: an index lies outside its features")
    if features >= 2**31:
        raise InputError(f"{path}: the model is damaged: it claims {features:,} features")
    workspace.require(16 * features, f"for a model of {features:,} features")
    weights = np.zeros(features)
    weights[indices] = take("weights", list, of=(int, float), length=len(indices))
    return SvmModel(
        weights,
        take("intercept", int, float),
        tuple(take("radii", list, of=(int, float), length=2)),
        tuple(take("classes", list, of=(str,), length=2)),
        take("index_base", int, None),
        take("label", str, None),
        take("names", list, None, of=(str,), length=features),
        take("training", dict),
    )


def _is(value: Any, kinds: Iterable[type | None]) -> bool:
    return type(value) in kinds and (type(value) not in (int, float) or abs(value) < 1e308)


def _read_fields(path: Path, workspace: Workspace) -> dict[str, Any]:
    not_a_model = InputError(f"{path} is not a model, such as `svm train --output` writes")
    most = workspace.data_bytes // _PARSING_BYTES
    with opened(path) as (content, _):
        pieces = [read_bytes(path, content, _HEAD_BYTES)]
        if b"{" not in pieces[0][:64]:
            raise not_a_model
        while piece := read_bytes(path, content, 2**20):
            pieces.append(piece)
            if len(pieces) - 2 > most // 2**20:
                raise InputError(f"{path} is too large for the memory budget: raise --memory")
    try:
        fields = json.loads(b"".join(pieces))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the model is damaged or cut off: {error}") from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise not_a_model
    return fields


def label_value(label: str) -> float:
    """The number that a label spells, or NaN for a word."""
    try:
        return float(label.lower().replace(",", ".").replace("d", "e"))
    except ValueError:
        return math.nan


def write_predictions(path: AnyPath, classes: Iterable[str], seconds: Iterable[np.ndarray]) -> None:
    """Writes a label on each line. `seconds` marks, in parts, the samples of the second class."""
    for_spreadsheets = os.fspath(path).lower().endswith((".csv", ".tsv"))
    labels = [_cell(label) if for_spreadsheets else label for label in classes]
    lines = np.array([label + "\n" for label in labels], object)
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for part in seconds:
            file.writelines(lines[part.astype(np.uint8)])


def _cell(label: str) -> str:
    line = io.StringIO()
    text = guarded(label) if math.isnan(label_value(label)) else label
    csv.writer(line, lineterminator="").writerow([text])
    return line.getvalue()

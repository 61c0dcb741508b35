"""LIBSVM files: a label, and then index:value pairs, on each line."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ssp_dist.core.table import Triplets
from ssp_dist.core.workspace import Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.labels import Labels, Targets
from ssp_dist.formats.text.fields import EntryList, Fields, Lines, split
from ssp_dist.formats.text.lines import LARGEST_DIMENSION, blocks, warn

_COMMENT = re.compile(rb"#.*")


def read_libsvm(
    path: Path,
    workspace: Workspace,
    labels: Labels | Targets | None = None,
    base: int | None = None,
) -> tuple[Triplets, int]:
    """Reads the features, and gives the first index: 0 if the file or `base` uses it, else 1."""
    entries = EntryList(workspace)
    height, least, greatest = 0, 1, -1
    repeat = None
    for block in blocks(path, workspace):
        if b"#" in block.text:
            block = block._replace(text=_COMMENT.sub(b"", block.text))
        lines = split(block)
        if not len(lines):
            continue
        rows, index_fields, value_fields = _pairs(lines)
        indices = index_fields.indices(0, LARGEST_DIMENSION, "index")
        if labels is not None:
            labels.add(lines.field(0))
        if repeat is None and (place := _first_repeat(rows, indices)) is not None:
            repeat = index_fields.error(place, "the index {} is repeated; repeats are added up")
        entries.add(height + rows, indices, value_fields.numbers())
        height += len(lines)
        least, greatest = int(indices.min(initial=least)), int(indices.max(initial=greatest))
    if not height:
        raise InputError(f"{path}: the file has only comments")
    if repeat is not None:
        warn(str(repeat))
    base = least if base is None else min(base, least)
    if base:
        for part in slices(len(entries.columns), workspace.chunk):
            entries.columns[part] -= base
    return entries.matrix(height, max(greatest + 1 - base, 0)), base


def _pairs(lines: Lines) -> tuple[np.ndarray, Fields, Fields]:
    """The line, the index and the value of each feature."""
    is_pair = np.ones(len(lines.fields), bool)
    is_pair[lines.firsts] = False
    pairs = lines.fields[is_pair]
    colons = np.flatnonzero(pairs.text == ord(":"))
    if len(colons) != len(pairs) or ((colons < pairs.starts) | (colons >= pairs.stops)).any():
        fields = lines.fields
        own = np.searchsorted(colons, fields.stops) - np.searchsorted(colons, fields.starts)
        first = np.argmax(own != is_pair)
        expected = "index:value" if is_pair[first] else "a label at the start of the line"
        raise fields.error(first, f"expected {expected}, not {{}}")
    rows = np.repeat(np.arange(len(lines)), lines.counts - 1)
    indices, values = replace(pairs, stops=colons), replace(pairs, starts=colons + 1)
    seconds = (lines.firsts - np.arange(len(lines)))[lines.counts > 1]
    queries = seconds[indices[seconds].keywords() == b"QID"]
    if len(queries):
        kept = np.delete(np.arange(len(rows)), queries)
        return rows[kept], indices[kept], values[kept]
    return rows, indices, values


def _first_repeat(rows: np.ndarray, indices: np.ndarray) -> int | None:
    cells = rows * (LARGEST_DIMENSION + 1) + indices
    if (cells[1:] > cells[:-1]).all():
        return None
    order = np.argsort(cells)
    repeats = order[1:][np.diff(cells[order]) == 0]
    return int(repeats.min()) if len(repeats) else None

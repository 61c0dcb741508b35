"""A solution as a CSV table, with a row for each number: vector, index, name, value."""

import csv
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ssp_dist.core.table import Names
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.csv.layout import rows_of
from ssp_dist.formats.joins import scatter
from ssp_dist.formats.solution.base import VECTORS, VERSION, SolutionFile, check_version, pieces
from ssp_dist.formats.text.fields import Fields, Lines, among
from ssp_dist.formats.text.lines import LARGEST_DIMENSION, TextBlock, blocks

_HEADER = ("vector", "index", "name", "value")
# A spreadsheet takes a cell that starts so for a formula. The apostrophe that guards such a name
# is guarded too, so that dropping one from the start always gives the name back.
_GUARDED = ("=", "+", "-", "@", "\t", "\r", "'")
_ROWS_AT_ONCE = 2**14
_LINES_ABOVE = 100
_KEYWORDS = {name: name.upper()[:8].encode() for name in (*VECTORS, "status", "version")}


def write(
    path: Path, solution: SolutionFile, names: Callable[..., Names | None], workspace: Workspace
) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerows(
            [_HEADER, ("version", "", "", VERSION), ("status", "", solution.status, "")]
        )
        for name, vector in solution.vectors.items():
            on_rows = name == "y" or (name == "certificate" and solution.status == "infeasible")
            known = names("rows" if on_rows else "columns")
            for part, values in pieces(name, vector, _ROWS_AT_ONCE, workspace):
                labels = map(guarded, known[part]) if known else itertools.repeat("")
                indices = range(part.start, part.stop)
                table.writerows(zip(itertools.repeat(name), indices, labels, values.tolist()))


def guarded(name: str) -> str:
    return "'" + name if name.startswith(_GUARDED) else name


def read(path: Path, workspace: Workspace) -> SolutionFile | None:
    """None without a solution's header. Rows and columns may be in any order."""
    stream = blocks(path, workspace)
    first = next(stream)
    lines = first.text.split(b"\n", _LINES_ABOVE)[:_LINES_ABOVE]
    for (above, line), delimiter in itertools.product(enumerate(lines, 1), ",;\t|"):
        header = [cell.strip(' "') for cell in line.decode().lower().split(delimiter)]
        if set(_HEADER) <= set(header):
            table = _Table(path, delimiter, header, workspace)
            # The header's newline stays, so that the rest is never empty.
            rest = first.text[len(b"\n".join(lines[:above])) :]
            for block in itertools.chain([TextBlock(path, first.line + above - 1, rest)], stream):
                table.add(block)
            return table.solution()
    return None


class _Table:
    def __init__(self, path: Path, delimiter: str, header: list[str], workspace: Workspace):
        self._path, self._delimiter, self._header = path, delimiter, header
        self._workspace = workspace
        self._entries = {name: (workspace.spool(np.int64), workspace.spool()) for name in VECTORS}
        self._status: str | None = None
        self._point = "."

    def add(self, block: TextBlock) -> None:
        rows = rows_of(block, self._delimiter)
        rows.refuse(rows.counts > len(self._header), "{} has more cells than the header")
        kinds = self._cells(rows, "vector").keywords()
        if len(versions := rows[kinds == _KEYWORDS["version"]]):
            check_version(self._path, float(self._values(versions)[0]))
        known = among(kinds, list(_KEYWORDS.values()))
        self._cells(rows, "vector").refuse(~known, "expected x, y or certificate, not {}")
        if len(statuses := rows[kinds == _KEYWORDS["status"]]):
            self._status = self._cells(statuses, "name").string(0).lower()
        for name, (indices, values) in self._entries.items():
            own = rows[kinds == _KEYWORDS[name]]
            indices.append(self._cells(own, "index").indices(0, LARGEST_DIMENSION, "index"))
            values.append(self._values(own))

    def solution(self) -> SolutionFile:
        present = (name for name, (_, values) in self._entries.items() if len(values))
        return SolutionFile({name: self._vector(name) for name in present}, self._status)

    def _cells(self, rows: Lines, column: str) -> Fields:
        place = self._header.index(column)
        rows.refuse(rows.counts <= place, f"{{}} has no {column}")
        return rows.field(place)

    def _values(self, rows: Lines) -> np.ndarray:
        cells = self._cells(rows, "value")
        # Only beside semicolons is a comma surely a decimal mark.
        if (
            self._delimiter == ";"
            and (np.isnan(cells.floats()) > np.isnan(cells.floats(","))).any()
        ):
            self._point = ","
        values = cells.floats(self._point)
        cells.refuse(
            ~np.isfinite(values), f"{{}} is no number with the decimal mark '{self._point}'"
        )
        return values

    def _vector(self, name: str) -> Vector:
        indices, values = self._entries[name]
        length = len(values)
        last = max(int(indices[part].max()) for part in slices(length, self._workspace.chunk))
        if last >= length:
            raise InputError(f"{self._path}: {name} has the index {last}, but only {length} rows")
        vector, repeated = scatter(self._workspace, length, indices, values)
        if repeated is not None:
            raise InputError(f"{self._path}: {name}[{repeated}] is given twice")
        return vector

"""A solution as a CSV table, with a row for each number: vector, index, name, value."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from ssp_dist.core.table import Names
from ssp_dist.core.workspace import Spool, Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.csv.layout import rows_of
from ssp_dist.formats.joins import gather, scatter
from ssp_dist.formats.numbering import first_out_of_place
from ssp_dist.formats.solution.base import DERIVED, VECTORS, VERSION, SolutionFile, check_version
from ssp_dist.formats.solution.matching import Keys
from ssp_dist.formats.text.fields import KEY, Fields, Lines, among, name_keys
from ssp_dist.formats.text.lines import LARGEST_DIMENSION, TextBlock, blocks
from ssp_dist.kernels.text.write_text import GUARDED, QUOTE, SPACE, join_rows
from ssp_dist.store.base import Side

_HEADER = ("vector", "index", "name", "value")
_ROWS_AT_ONCE = 2**14
_PUNCTUATION_BYTES = 32  # in a line: the index, commas, quotes, a guard and the newline
_LINES_ABOVE = 100
_LONGEST_QUOTE = 2**12  # bytes; a quotation mark with no partner so near is a stray one
_KEYWORDS = {name: name.upper()[:8].encode() for name in (*VECTORS, *DERIVED, "status", "version")}


def write(
    path: Path, solution: SolutionFile, names: dict[Side, Names], workspace: Workspace
) -> None:
    with path.open("wb") as file:
        head = f"{','.join(_HEADER)}\nversion,,,{VERSION}\nstatus,,{solution.status or ''},\n"
        file.write(head.encode())
        for name, vector in solution.vectors.items():
            blank = Names(np.zeros(0, np.uint8), np.broadcast_to(0, vector.shape))
            _write_vector(file, name, vector, names.get(solution.side(name), blank), workspace)


def _write_vector(
    file: IO[bytes], label: str, vector: Vector, names: Names, workspace: Workspace
) -> None:
    for part, text, _, ends in names.pieces(_ROWS_AT_ONCE):
        workspace.report(f"writing {label}", part.start, names.count)
        numbers = repr(np.asarray(vector[part], np.float64).tolist())
        size = len(ends) * (len(label) + _PUNCTUATION_BYTES) + 2 * len(text) + len(numbers)
        lines = np.empty(size, np.uint8)
        size = join_rows(_bytes(label), part.start, np.array(text), ends, _bytes(numbers), lines)
        file.write(lines[:size].data)


def _bytes(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(), np.uint8)


def guarded(name: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would take for a formula."""
    return "'" + name if name and ord(name[0]) in GUARDED else name


def read(path: Path, workspace: Workspace, with_keys: bool) -> tuple[SolutionFile, Keys] | None:
    """Reads a table in any order of rows and columns, or gives None if it has no such header."""
    stream = _with_closed_quotes(blocks(path, workspace))
    first = next(stream)
    lines = first.text.split(b"\n", _LINES_ABOVE)[:_LINES_ABOVE]
    for (above, line), delimiter in itertools.product(enumerate(lines, 1), ",;\t|"):
        header = [cell.strip(' "') for cell in line.decode().lower().split(delimiter)]
        if set(_HEADER) <= set(header):
            table = _Table(path, delimiter, header, workspace, with_keys)
            # The header's newline stays, so that the rest is never empty.
            rest = first.text[len(b"\n".join(lines[:above])) :]
            for block in itertools.chain([TextBlock(path, first.line + above - 1, rest)], stream):
                table.add(block)
            return table.solution()
    return None


def _with_closed_quotes(stream: Iterator[TextBlock]) -> Iterator[TextBlock]:
    """Joins the blocks that a line break within a quoted name has parted."""
    for block in stream:
        most = len(block.text) + _LONGEST_QUOTE
        while (
            block.text.count(b'"') % 2 and len(block.text) < most and (more := next(stream, None))
        ):
            block = block._replace(text=block.text + more.text)
        yield block


class _Table:
    def __init__(
        self, path: Path, delimiter: str, header: list[str], workspace: Workspace, with_keys: bool
    ):
        self._path, self._delimiter, self._header = path, delimiter, header
        self._workspace = workspace
        self._entries = {name: (workspace.spool(np.int64), workspace.spool()) for name in VECTORS}
        self._keys = {name: workspace.spool(KEY) for name in VECTORS if with_keys}
        self._named: set[str] = set()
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
            if not len(own := rows[kinds == _KEYWORDS[name]]):
                continue
            indices.append(self._cells(own, "index").indices(0, LARGEST_DIMENSION, "index"))
            values.append(self._values(own))
            if name in self._keys:
                place = self._header.index("name")
                cells = own.field(np.minimum(place, own.counts - 1))
                cells = _with_quoted_blanks(cells, self._delimiter)
                cells = replace(
                    cells, stops=np.where(own.counts > place, cells.stops, cells.starts)
                )
                self._keys[name].append(_keys(cells))
                if cells.lengths.any():
                    self._named.add(name)

    def solution(self) -> tuple[SolutionFile, Keys]:
        vectors: dict[str, Vector] = {}
        keys = {}
        for name, (indices, values) in self._entries.items():
            if len(values):
                order = self._order(name, indices)
                vectors[name] = self._in_order(values, order)
                if name in self._named:
                    keys[name] = self._in_order(self._keys[name], order)
        return SolutionFile(vectors, self._status), keys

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

    def _order(self, name: str, indices: Spool) -> Spool | None:
        """Which of a vector's rows has each index, or None if they are in order."""
        workspace, length = self._workspace, len(indices)
        if first_out_of_place(workspace, indices) is None:
            return None
        parts = list(slices(length, workspace.chunk))
        if (last := max(int(indices[part].max()) for part in parts)) >= length:
            raise InputError(f"{self._path}: {name} has the index {last}, but only {length} rows")
        rows = workspace.spool(np.int64)
        for part in parts:
            rows.append(np.arange(part.start, part.stop))
        order, repeated = scatter(workspace, length, indices, rows)
        if repeated is not None:
            raise InputError(f"{self._path}: {name}[{repeated}] is given twice")
        return order

    def _in_order(self, vector: Spool, order: Spool | None) -> Spool:
        return vector if order is None else gather(self._workspace, vector, order)


def _with_quoted_blanks(cells: Fields, delimiter: str) -> Fields:
    """Gives back to each cell the blanks just inside its quotes, which splitting has trimmed."""
    text = cells.text
    if b'"' not in cells.block.text:
        return cells
    marks = np.flatnonzero((text > SPACE) | (text == ord(delimiter)))
    before = marks[np.searchsorted(marks, cells.starts) - 1]
    after = marks.take(np.searchsorted(marks, cells.stops), mode="clip")
    is_quoted = (text[before] == QUOTE) & (text[after] == QUOTE)
    is_quoted &= (before < cells.starts) & (after >= cells.stops)
    starts = np.where(is_quoted, before + 1, cells.starts)
    return replace(cells, starts=starts, stops=np.where(is_quoted, after, cells.stops))


def _keys(cells: Fields) -> np.ndarray:
    """The digests of the names as they were before guarding and quoting."""
    cells = replace(
        cells, starts=cells.starts + ((cells.initials == ord("'")) & (cells.lengths > 0))
    )
    if b'""' not in cells.block.text:
        return cells.keys()
    names = Names.of(cells.string(index).replace('""', '"') for index in range(len(cells)))
    ends = names.ends[:]
    return name_keys(names.text[:], np.append(0, ends[:-1]), ends)

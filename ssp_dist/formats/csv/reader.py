"""CSV files, and plain text with numbers between blanks."""

import itertools
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ssp_dist.core.table import Names, Triplets
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.csv.layout import CsvLayout, find_layout, rows_of
from ssp_dist.formats.labels import Labels, Targets
from ssp_dist.formats.text.fields import EntryList, Fields
from ssp_dist.formats.text.lines import (
    PARSING_BYTES,
    TextBlock,
    blocks,
    first_text,
    line_error,
    quoted,
    warn,
)

_HEAD_LINES = 32
_COMMA_DECIMAL = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_csv(
    path: Path,
    workspace: Workspace,
    labels: Labels | Targets | None = None,
    label: str | None = None,
    allow_infinite: bool = False,
    delimiter: str | None = None,
) -> tuple[Triplets, Names | None]:
    """Reads the numbers and their columns' names. With `labels`, one column goes there instead."""
    entries = EntryList(workspace)
    parser = None
    height = 0
    for block in _with_long_head(blocks(path, workspace), workspace):
        if parser is None:
            if (layout := find_layout(block, label, delimiter)) is None:
                continue
            parser = _Parser(path, layout, labels, label, allow_infinite)
        values = parser.numbers(block)
        rows, columns = np.nonzero(values)
        entries.add(height + rows, columns, values[rows, columns])
        height += len(values)
    if parser is None:
        raise InputError(f"{path}: every row is empty")
    return entries.matrix(height, len(parser.columns)), parser.names()


def read_header(path: Path, workspace: Workspace) -> list[str]:
    for block in _with_long_head(blocks(path, workspace), workspace):
        if (layout := find_layout(block, None, None)) is not None:
            return _header_names(layout)
    return []


def _header_names(layout: CsvLayout) -> list[str]:
    if (header := layout.header) is None:
        return []
    return [header.string(i).replace('""', '"') for i in range(len(header))]


def read_comma_column(path: Path, workspace: Workspace, length: int | None) -> Triplets | None:
    """Reads one column of numbers such as 2,5, which would otherwise be taken for two columns.

    None unless a header of one cell, or the `length` that is expected, shows it to be one.
    """
    lines = [line.strip() for line in first_text(path).decode().split("\n")[:-1] if line.strip()]
    above = list(itertools.takewhile(lambda line: not _COMMA_DECIMAL.fullmatch(line), lines))
    numbers = lines[len(above) :]
    commas = [number for number in numbers if "," in number]
    if len(numbers) < 2 or not all(map(_COMMA_DECIMAL.fullmatch, numbers)):
        return None
    if all(map(_THOUSANDS.fullmatch, commas)) or (above and "," in above[-1]):
        return None
    if not above:
        wholes = [number.partition(",")[0] for number in numbers]
        counted = [str(index) for index in range(len(numbers) + 1)]
        # Rows that count up before the comma are pairs of an index and a value.
        if length is None or wholes in (counted[:-1], counted[1:]):
            return None
    matrix, _ = read_csv(path, workspace, delimiter=";")
    if not above:
        if matrix.shape != (length, 1):
            return None
        warn(f"{path}: {quoted(commas[0])} is read as one number with a decimal comma")
    return matrix


def _with_long_head(stream: Iterator[TextBlock], workspace: Workspace) -> Iterator[TextBlock]:
    """Joins the first blocks of a wide file, so that its layout shows in the first one."""
    head = next(stream)
    for block in stream:
        size = PARSING_BYTES * (len(head.text) + len(block.text))
        if block.line > (_HEAD_LINES if size < workspace.data_bytes // 2 else 2):
            yield from (head, block)
            yield from stream
            return
        workspace.require(size, f"for the first lines of {head.path}")
        head = head._replace(text=head.text + block.text)
    yield head


class _Parser:
    def __init__(
        self,
        path: Path,
        layout: CsvLayout,
        labels: Labels | Targets | None,
        label: str | None,
        allow_infinite: bool,
    ):
        self.layout = layout
        self.columns = np.arange(layout.width)
        self._path = path
        self._labels = labels
        self._allow_infinite = allow_infinite
        self._point: str | None = None
        self._unsettled_point = None if layout.delimiter == ";" else "."
        self._label_is_chosen = label is not None
        self._names = _header_names(layout)
        if labels is not None:
            if layout.width < 2:
                raise InputError(f"{path}: there is one column, and so no feature beside the label")
            self._label_column = self._find_label(label)
            self.columns = np.delete(self.columns, self._label_column)

    def names(self) -> Names | None:
        if not self._names:
            return None
        return Names.of(self._names[column] for column in self.columns)

    def numbers(self, block: TextBlock) -> np.ndarray:
        rows = rows_of(block, self.layout.delimiter)
        rows = rows[rows.numbers >= self.layout.first_line]
        width = self.layout.width
        if width == 1 and b'""' in block.text:
            for line, text in enumerate(block.text.split(b"\n"), block.line):
                # In a single column, quotes tell an empty cell from a blank line.
                if text == b'""' and line > self.layout.last_line_above:
                    raise self._error(line, 0, "the cell is empty")
        if (uneven := rows.counts != width).any():
            line, count = rows.numbers[uneven.argmax()], rows.counts[uneven.argmax()]
            if count < width:
                raise self._error(line, count, f"the cell is empty; other rows have {width} cells")
            raise line_error(self._path, line, f"{count} cells, where the table has {width}")
        cells = rows.fields[(rows.firsts[:, None] + self.columns).ravel()]
        values = self._floats(cells)
        faulty = np.isnan(values) if self._allow_infinite else ~np.isfinite(values)
        if faulty.any():
            first = int(faulty.argmax())
            row, column = divmod(first, len(self.columns))
            cause = self._fault(cells[first : first + 1])
            column = self.columns[column]
            if row == 0 and cause.endswith("not a number") and self._may_be_labels(column):
                name = self._names[column] if self._names else str(column + 1)
                cause += f"; if this column has the labels, give --label {shlex.quote(name)}"
            raise self._error(rows.numbers[row], column, cause)
        if self._labels is not None:
            labels = rows.field(self._label_column)
            if (empty := labels.lengths == 0).any():
                line = rows.numbers[empty.argmax()]
                raise self._error(line, self._label_column, "the cell is empty")
            self._labels.add(labels, self._point or self._unsettled_point)
        return values.reshape(len(rows), len(self.columns))

    def _may_be_labels(self, column: int) -> bool:
        is_printable = not self._names or self._names[column].isprintable()
        return isinstance(self._labels, Labels) and not self._label_is_chosen and is_printable

    def _floats(self, cells: Fields) -> np.ndarray:
        """Parses cells as numbers. The first block with a decimal mark settles it for the file."""
        if self._point is not None:
            return cells.floats(self._point)
        by_point, by_comma = cells.floats("."), cells.floats(",")
        points = np.isnan(by_comma) & ~np.isnan(by_point)
        commas = np.flatnonzero(np.isnan(by_point) & ~np.isnan(by_comma))
        if len(commas) <= points.sum():
            self._point = "." if points.any() else None
            return by_point
        grouped = all(_THOUSANDS.fullmatch(cells.string(index)) for index in commas)
        if grouped and self.layout.delimiter != ";":
            cause = "the comma in {} may mark decimals or thousands; write the number without it"
            raise cells.error(commas[0], cause)
        self._point = ","
        return by_comma

    def _fault(self, cell: Fields) -> str:
        text = cell.string(0)
        if not text:
            return "the cell is empty"
        if np.isinf(cell.floats()[0]):
            return f"{quoted(text)} is not finite"
        if not np.isnan(cell.floats(".")[0]) or not np.isnan(cell.floats(",")[0]):
            return f"{quoted(text)} is no number where the decimal mark is '{self._point}'"
        return f"{quoted(text)} is not a number"

    def _error(self, line: int, column: int, cause: str) -> InputError:
        name = f" ({quoted(self._names[column])})" if self._names else ""
        return InputError(f"{self._path}, line {line}, column {column + 1}{name}: {cause}")

    def _find_label(self, label: str | None) -> int:
        if label is None:
            return self.layout.width - 1
        matches = [column for column, name in enumerate(self._names) if name == label] or [
            column for column, name in enumerate(self._names) if name.lower() == label.lower()
        ]
        if len(matches) == 1:
            return matches[0]
        if not matches and label.isdecimal() and 1 <= int(label) <= self.layout.width:
            return int(label) - 1
        known = quoted(", ".join(self._names)) if self._names else "absent"
        problem = "more than one column is" if matches else "no column is"
        raise InputError(f"{self._path}: {problem} named {quoted(label)}; the header is {known}")

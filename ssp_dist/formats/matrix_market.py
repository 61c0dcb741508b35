"""Matrix Market files."""

from pathlib import Path

import numpy as np

from ssp_dist.core.table import Triplets
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.text.fields import EntryList, Lines, split
from ssp_dist.formats.text.lines import LARGEST_DIMENSION, blocks, warn

_BANNER = "%%MatrixMarket matrix coordinate real general"
# An entry is multiplied by this at its mirrored position.
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def read_matrix_market(path: Path, workspace: Workspace, allow_infinite: bool) -> Triplets:
    parser = None
    for block in blocks(path, workspace):
        lines = split(block)
        if parser is None and len(lines):
            parser = _Parser(lines[:1], workspace, allow_infinite)
            lines = lines[1:]
        if parser is not None:
            parser.add(lines.before(np.flatnonzero(lines.fields.initials == ord("%"))))
    if parser is None or parser.shape is None:
        raise InputError(f"{path}: the file ends before the line that gives the matrix's size")
    if parser.count != parser.declared:
        counts = f"{parser.declared} entries are declared, but the file has {parser.count}"
        raise InputError(f"{path}, line {parser.size_line}: {counts}")
    if len(parser.triangles) > 1:
        warn(f"{path}: entries lie on both sides of the diagonal, and each is mirrored")
    return parser.entries.matrix(*parser.shape)


class _Parser:
    def __init__(self, banner: Lines, workspace: Workspace, allow_infinite: bool):
        text = " ".join(banner.strings(0)).lower()
        words = text.lstrip("%").split()
        if len(words) < 4 or not text.startswith("%") or words[0] != "matrixmarket":
            raise banner.whole().error(0, f"expected a banner such as '{_BANNER}', not {{}}")
        _, thing, layout, field, symmetry = (*words, "general")[:5]
        if field == "complex":
            raise banner.whole().error(0, "complex values are not supported")
        self._is_array, self._is_pattern = layout == "array", field == "pattern"
        if (
            thing != "matrix"
            or layout not in ("array", "coordinate")
            or field not in ("real", "double", "integer", "unsigned-integer", "pattern")
            or symmetry not in _MIRRORS
            or (self._is_array and self._is_pattern)
        ):
            raise banner.whole().error(0, "{} is no known kind of matrix")
        self._mirror = _MIRRORS[symmetry]
        self._allow_infinite = allow_infinite
        self.entries = EntryList(workspace)
        self.shape: tuple[int, int] | None = None
        self.triangles: set[int] = set()
        self.count = self.declared = self.size_line = 0

    def add(self, lines: Lines) -> None:
        if not len(lines):
            return
        if self.shape is None:
            self.shape = self._sizes(lines[:1])
            lines = lines[1:]
        width = 1 if self._is_array else 2 if self._is_pattern else 3
        expected = ("one value", "a row and a column", "a row, a column and a value")[width - 1]
        lines.refuse(lines.counts != width, f"expected {expected}, not {{}}")
        first, self.count = self.count, self.count + len(lines)
        if self.count > self.declared or not len(lines):
            return  # Entries beyond the declared number are only counted.
        if self._is_array:
            rows, columns = self._array_positions(first, self.shape[0])
        else:
            rows = lines.field(0).indices(1, self.shape[0], "row") - 1
            columns = lines.field(1).indices(1, self.shape[1], "column") - 1
        if self._is_pattern:
            values = np.ones(len(lines))
        else:
            values = lines.field(width - 1).numbers(self._allow_infinite)
        self.entries.add(rows, columns, values)
        if self._mirror:
            off = rows != columns
            if self._mirror < 0:
                lines.refuse(~off & (values != 0), "a skew-symmetric matrix has a zero diagonal")
            self.triangles.update(np.unique(np.sign(rows - columns)[off]).tolist())
            self.entries.add(columns[off], rows[off], self._mirror * values[off])

    def _sizes(self, line: Lines) -> tuple[int, int]:
        self.size_line = int(line.numbers[0])
        expected = "rows and columns" if self._is_array else "rows, columns and entries"
        line.refuse(line.counts != 3 - self._is_array, f"expected the {expected}, not {{}}")
        height, width = line.all_fields()[:2].indices(0, LARGEST_DIMENSION, "size").tolist()
        if self._mirror and height != width:
            raise line.whole().error(0, f"a symmetric matrix cannot be {height} by {width}")
        if not self._is_array:
            self.declared = int(line.field(2).indices(0, 2**53, "count of entries")[0])
        elif self._mirror:
            self.declared = height * (height + self._mirror) // 2
        else:
            self.declared = height * width
        return height, width

    def _array_positions(self, first: int, height: int) -> tuple[np.ndarray, np.ndarray]:
        """Gives the values' positions: column by column, and if mirrored, in the lower triangle."""
        places = np.arange(first, self.count)
        if not self._mirror:
            return places % height, places // height
        below = int(self._mirror < 0)
        side = height - below
        # Column j begins at place j·(2·side + 1 − j)/2. Rounding can put the root one out.
        root = np.sqrt(np.maximum((side + 0.5) ** 2 - 2.0 * places, 0))
        columns = np.maximum((side + 0.5 - root).astype(np.int64) - 1, 0)
        for _ in range(2):
            columns += (columns + 1) * (2 * side - columns) // 2 <= places
        return places - columns * (2 * side + 1 - columns) // 2 + columns + below, columns

"""Finding a CSV file's delimiter, title and header from its first lines."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssp_dist.formats.labels import MISSING
from ssp_dist.formats.text.fields import Fields, Lines, among, split
from ssp_dist.formats.text.lines import LineError, TextBlock, warn

# These are in order of preference, since 1,5;2,5 has as many numbers between commas as between
# semicolons.
_DELIMITERS = ";\t,| "
_EXCEL_DELIMITER = re.compile(rb'\s*"?sep=([;\t,|])', re.IGNORECASE)
# At the top of a single column, such text is more likely a faulty value than a name.
_LIKE_A_NUMBER = re.compile(r"^\W*\d|\d[.,]\d")
_LINES_ABOVE = 100


class CsvLayout(NamedTuple):
    delimiter: str
    width: int
    header: Fields | None
    first_line: int  # of the data
    last_line_above: int  # of the title and the header, or 0


def rows_of(block: TextBlock, delimiter: str) -> Lines:
    """The rows that are not empty, without the empty cells at their ends."""
    lines = split(block, delimiter)
    filled = lines.fields.lengths > 0
    if filled.all():
        return lines
    ends = np.maximum.accumulate(np.where(filled, np.arange(1, len(filled) + 1), 0))
    counts = ends[lines.firsts + lines.counts - 1] - lines.firsts
    return replace(lines, counts=counts)[counts > 0]


def find_layout(
    block: TextBlock, label: str | None, delimiter: str | None = None
) -> CsvLayout | None:
    """Finds the delimiter, the width and the header, or gives None if the block has no rows."""
    if stated := _EXCEL_DELIMITER.match(block.text):
        delimiter = stated[1].decode()
    delimiter = delimiter or max(_DELIMITERS, key=lambda each: _score(block, each))
    rows = rows_of(block, delimiter)
    if not len(rows):
        return None
    # The width is the commonest one. Later rows break a tie, since titles come first.
    frequency = np.bincount(rows.counts)[rows.counts[::-1]]
    width = int(rows.counts[::-1][frequency.argmax()])
    above = 0
    while above < min(len(rows), _LINES_ABOVE) and _is_text(rows[above:], width, label):
        above += 1
    if above == len(rows):
        raise rows.whole().error(above - 1, "expected rows of numbers, but the last row is {}")
    first = rows[above : above + 1]
    if not above and _may_be_default_header(rows, width):
        cause = "{} is read as data; if it is a header, such as pandas writes, remove it"
        warn(str(first.whole().error(0, cause)))
    header = _header(rows[above - 1 : above], first, delimiter) if above else None
    if header is not None and above > 1 and _may_be_header(rows[above - 2 : above - 1], width):
        cause = "{} is read as the header, and the row above as a title; if it has units, remove it"
        warn(str(rows[above - 1 : above].whole().error(0, cause)))
    last_above = int(rows.numbers[above - 1]) if above else 0
    return CsvLayout(
        delimiter, len(header or ()) or width, header, int(first.numbers[0]), last_above
    )


def _is_number(cells: Fields) -> np.ndarray:
    return ~np.isnan(cells.floats()) | ~np.isnan(cells.floats(","))


def _score(block: TextBlock, delimiter: str) -> int:
    try:
        lines = split(block, delimiter)
    except LineError:
        # A quote is left open. That is reported later, if this delimiter is the file's.
        lines = split(block._replace(text=block.text.replace(b'"', b" ")), delimiter)
    return int(_is_number(lines.fields).sum())


def _counts_up(cells: Fields) -> bool:
    """Whether the cells are 0, 1, 2 and so on, as pandas names columns that have no names."""
    return np.array_equal(cells.floats(), np.arange(len(cells))) and cells.lengths[0] == 1


def _may_be_header(row: Lines, width: int) -> bool:
    """Says whether a row fits as a header.

    A title seldom has exactly as many cells as the table.
    """
    cells = row.all_fields()
    return (
        len(cells) == width > 1 and 0 not in cells.lengths and not cells.string(0).startswith("#")
    )


def _may_be_default_header(rows: Lines, width: int) -> bool:
    """Says whether the first row is pandas's 0, 1, 2.

    A lone 0 counts only above decimal numbers.
    """
    if len(rows) < 2 or not _counts_up(rows[:1].all_fields()):
        return False
    if width > 1:
        return len(rows) > 2 or width > 2
    below = rows[1:_LINES_ABOVE].whole()
    return all("." in below.string(index) for index in range(len(below)))


def _is_text(rows: Lines, width: int, label: str | None) -> bool:
    """Whether the first row is a title or a header. A row that may be faulty data is neither."""
    cells = rows[:1].all_fields()
    numeric = _is_number(cells)
    missing = among(cells.keywords(), MISSING)
    first = cells.string(0)
    if first.startswith("#") and not missing[0]:
        return True
    if width == 1 and _LIKE_A_NUMBER.search(rows[:1].whole().string(0)):
        return False
    if len(cells) != width:
        return not (numeric[0] or missing[0]) and 2 * numeric.sum() <= (len(cells) if first else 0)
    if not numeric.any():
        return not missing.all()
    words = cells[~numeric]
    if label is not None and any(words.string(index) == label for index in range(len(words))):
        return True
    if width < 3 or numeric[-1] or missing[-1] or not _counts_up(cells[:-1]):
        return False
    lasts = rows.field(rows.counts - 1).keys()
    return len(rows) > 2 and not (lasts[1:] == lasts[:1]).any()


def _header(row: Lines, data: Lines, delimiter: str) -> Fields | None:
    """The names in the row above the data, unless that row is a title."""
    cells, width = row.all_fields(), int(data.counts[0])
    is_comment = cells.string(0).startswith("#")
    if is_comment and delimiter == " " and cells.lengths[0] == 1:
        cells = cells[1:]
    elif cells.string(0).startswith("# "):  # numpy.savetxt writes its header in this way.
        cells.starts[0] += 2
    if len(cells) != width and (is_comment or delimiter == " " or (cells.lengths > 0).sum() == 1):
        return None
    if (unnamed := cells.lengths == 0).any():
        cause = f"column {unnamed.argmax() + 1} has no name; if it numbers the rows, remove it"
        raise cells.error(unnamed.argmax(), cause)
    return cells

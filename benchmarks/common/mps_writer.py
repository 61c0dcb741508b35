"""Writes a large generated LP as free MPS, a range of columns at a time.

The objective is row0, and the others count from row1. Numbers are rounded to 12 decimals.
"""

from pathlib import Path
from typing import BinaryIO

import numpy as np
import scipy.sparse as sp

from ssp_dist.core.table import Table
from ssp_dist.core.workspace import slices
from ssp_dist.kernels.jit import inline, kernel

COLUMNS_AT_ONCE = 2_000_000  # each range costs a pass over the entries
CHUNK = 2**16
DECIMALS = 12
LONGEST_LINE = 100
SPACE, MINUS, POINT, ZERO, NEWLINE = b" -.0\n"


@inline
def put_digits(text: np.ndarray, at: int, number: int, least_digits: int) -> int:
    end = at
    while number or end - at < least_digits:
        text[end] = ZERO + number % 10
        number, end = number // 10, end + 1
    for k in range((end - at) // 2):
        text[at + k], text[end - 1 - k] = text[end - 1 - k], text[at + k]
    return end


@inline
def put_name(text: np.ndarray, at: int, prefix: bytes, number: int) -> int:
    for k in range(len(prefix)):
        text[at + k] = prefix[k]
    return put_digits(text, at + len(prefix), number, 1)


@kernel
def put_lines(text, prefix, columns, row_prefix, rows, values) -> int:
    at = 0
    for k in range(len(values)):
        at = put_name(text, at, prefix, columns[k])
        at = put_name(text, at, row_prefix, rows[k])
        text[at], text[at + 1] = SPACE, MINUS
        at += 2 if values[k] < 0 else 1
        whole = int(abs(values[k]))
        carry, fraction = divmod(round((abs(values[k]) - whole) * 10**DECIMALS), 10**DECIMALS)
        at = put_digits(text, at, whole + carry, 1)
        if fraction:
            text[at] = POINT
            at = put_digits(text, at + 1, fraction, DECIMALS)
        text[at] = NEWLINE
        at += 1
    return at


def write_lines(file: BinaryIO, prefix: bytes, columns, rows, values) -> None:
    text = np.empty(CHUNK * LONGEST_LINE, np.uint8)
    for part in slices(len(values), CHUNK):
        numbers = columns[part].astype(np.int64), rows[part].astype(np.int64)
        file.write(text[: put_lines(text, prefix, numbers[0], b" row", numbers[1], values[part])])


def columns_with_costs(table: Table, part: slice) -> sp.coo_array:
    """In the order of the columns, which count from `part.start`."""
    width = part.stop - part.start
    pieces = [(np.zeros(width, int), np.arange(width), table.column_vectors["cost"][part])]
    for rows, columns, values in table.matrix.entries(CHUNK):
        inside = (columns >= part.start) & (columns < part.stop)
        if inside.any():
            pieces.append((rows[inside] + 1, columns[inside] - part.start, values[inside]))
    rows, columns, values = map(np.concatenate, zip(*pieces, strict=True))
    return sp.csc_array((values, (rows, columns)), (table.matrix.shape[0] + 1, width)).tocoo()


def write_mps(table: Table, path: Path) -> None:
    """For an LP with x ≥ 0 and no ranged rows."""
    row_count, column_count = table.matrix.shape
    low, high = table.row_vectors["row_lower"], table.row_vectors["row_upper"]
    with path.open("wb") as file:
        file.write(f"NAME {table.attributes['name']}\nROWS\n N row0\n".encode())
        for part in slices(row_count, CHUNK):
            senses = np.select([low[part] == high[part], np.isinf(low[part])], ["E", "L"], "G")
            numbered = enumerate(senses.tolist(), part.start + 1)
            file.write("".join(f" {sense} row{number}\n" for number, sense in numbered).encode())
        file.write(b"COLUMNS\n")
        for part in slices(column_count, COLUMNS_AT_ONCE):
            some = columns_with_costs(table, part)
            write_lines(file, b" flow", some.col + part.start, some.row, some.data)
        file.write(b"RHS\n")
        for part in slices(row_count, CHUNK):
            sides = np.where(np.isinf(low[part]), high[part], low[part])
            (rows,) = sides.nonzero()
            write_lines(file, b" rhs", 0 * rows, rows + part.start + 1, sides[rows])
        file.write(b"ENDATA\n")

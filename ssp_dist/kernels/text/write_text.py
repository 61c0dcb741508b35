"""Putting the lines of a CSV table together."""

import numpy as np

from ssp_dist.kernels.jit import inline, kernel

NEWLINE, RETURN, QUOTE, APOSTROPHE, COMMA, ZERO, SPACE = b"\n\r\"',0 "
# A spreadsheet takes a cell that starts so for a formula. The apostrophe that guards such a name
# is guarded too, so that dropping one from the start always gives the name back.
GUARDED = tuple(b"=+-@\t\r'")


@inline
def _put(out: np.ndarray, filled: int, byte: int) -> int:
    out[filled] = byte
    return filled + 1


@kernel
def _put_name(out: np.ndarray, filled: int, name: np.ndarray) -> int:
    # A reader trims the blanks around a cell that has no quotes.
    quoted = name.size > 0 and min(name[0], name[-1]) <= SPACE
    for byte in name:
        quoted |= byte in (COMMA, QUOTE, NEWLINE, RETURN)
    if quoted:
        filled = _put(out, filled, QUOTE)
    if name.size and name[0] in GUARDED:
        filled = _put(out, filled, APOSTROPHE)
    for byte in name:
        filled = _put(out, filled, byte)
        if byte == QUOTE:
            filled = _put(out, filled, QUOTE)
    return _put(out, filled, QUOTE) if quoted else filled


@kernel
def join_rows(
    label: np.ndarray,
    first_index: int,
    names: np.ndarray,
    name_ends: np.ndarray,
    numbers: np.ndarray,
    out: np.ndarray,
) -> int:
    """Writes the line label,index,name,number for each name, and returns the bytes written.

    `numbers` is the text of a Python list of as many numbers.
    """
    filled, position, name_start = 0, 1, 0
    for row in range(name_ends.size):
        for byte in label:
            filled = _put(out, filled, byte)
        filled = _put(out, filled, COMMA)
        index, digits, limit = first_index + row, 1, 10
        while limit <= index:
            digits, limit = digits + 1, limit * 10
        for place in range(filled + digits - 1, filled - 1, -1):
            out[place] = ZERO + index % 10
            index //= 10
        filled = _put(out, filled + digits, COMMA)
        filled = _put(out, _put_name(out, filled, names[name_start : name_ends[row]]), COMMA)
        name_start = name_ends[row]
        while position < numbers.size - 1 and numbers[position] != COMMA:
            filled = _put(out, filled, numbers[position])
            position += 1
        position += 2
        filled = _put(out, filled, NEWLINE)
    return filled

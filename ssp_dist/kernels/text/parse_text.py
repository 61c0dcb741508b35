"""Splitting text into fields, and turning names into keys that can be looked up."""

import numpy as np

from ssp_dist.kernels.jit import lean_exact_kernel

NEWLINE, SPACE, QUOTE = b'\n "'


@lean_exact_kernel
def split_words(
    text: np.ndarray, starts: np.ndarray, stops: np.ndarray, line_ends: np.ndarray
) -> None:
    """Finds the runs of bytes above the space in `text`, which ends with a newline.

    line_ends[i] becomes the number of words in lines 0 to i.
    """
    words = lines = position = np.uint64(0)  # numba tests a signed index for being negative
    one = np.uint64(1)
    while position < np.uint64(text.size):
        if text[position] > SPACE:
            starts[words] = position
            while text[position] > SPACE:
                position += one
            stops[words] = position
            words += one
        if text[position] == NEWLINE:
            line_ends[lines] = words
            lines += one
        position += one


@lean_exact_kernel
def split_cells(
    text: np.ndarray, delimiter: int, starts: np.ndarray, stops: np.ndarray, line_ends: np.ndarray
) -> int:
    """As split_words, for cells between delimiters, without the blanks and quotes around them.

    A line break within quotes ends a line of no cells. Returns where a quote that is never
    closed begins, or -1.
    """
    cells = lines = start = 0
    opening = -1
    for position in range(text.size):
        byte = text[position]
        if opening >= 0:
            if byte == QUOTE:
                opening = -1
            elif byte == NEWLINE:
                line_ends[lines] = line_ends[lines - 1] if lines else 0
                lines += 1
        elif byte in (delimiter, NEWLINE):
            stop = position
            for unquoted in (False, True):
                while start < stop and text[start] <= SPACE:
                    start += 1
                while start < stop and text[stop - 1] <= SPACE:
                    stop -= 1
                if not unquoted and stop - start > 1 and text[start] == text[stop - 1] == QUOTE:
                    start, stop = start + 1, stop - 1
            starts[cells], stops[cells] = start, stop
            cells += 1
            start = position + 1
            if byte == NEWLINE:
                line_ends[lines] = cells
                lines += 1
        elif byte <= SPACE and position == start:
            start += 1
        elif byte == QUOTE and (position == start or text[start] == QUOTE):
            opening = position
    return opening


@lean_exact_kernel
def hash_names(words: np.ndarray, starts: np.ndarray, stops: np.ndarray, keys: np.ndarray) -> None:
    """Writes a 128-bit digest of each name into keys, of shape (names, 2).

    words[i] is the eight bytes of the text from i on, as a little-endian number.
    """
    for name in range(starts.size):
        left = np.uint64(stops[name] - starts[name])
        right = np.uint64(0x9E3779B97F4A7C15)
        for first in range(starts[name], stops[name], 8):
            word = words[np.uint64(first)] << np.uint64(8 * max(first + 8 - stops[name], 0))
            right ^= word
            for _ in range(3):  # Feistel rounds are invertible, so mixing adds no collisions
                mixed = (right ^ (right >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                left, right = right, left + (mixed ^ (mixed >> np.uint64(31)))
        keys[name, 0] = left
        keys[name, 1] = right


@lean_exact_kernel
def copy_spans(text: np.ndarray, starts: np.ndarray, stops: np.ndarray, out: np.ndarray) -> None:
    """Runs the pieces text[start:stop] together in `out`."""
    filled = np.uint64(0)
    for span in range(starts.size):
        for position in range(starts[span], stops[span]):
            out[filled] = text[np.uint64(position)]
            filled += np.uint64(1)


@lean_exact_kernel
def probe(slots: np.ndarray, keys: np.ndarray, positions: np.ndarray) -> bool:
    """Looks up 128-bit keys in a hash table with linear probing. Returns False if it is full.

    A slot holds the two halves of a key and its position + 1, so zeros mark an empty one.
    A key that is there gets its stored position. A new one is added unless its position is -1.
    """
    size = slots.shape[0]
    for item in range(positions.size):
        slot = ((keys[item, 1] & 0xFFFFFFFF) * size) >> 32
        steps = 0
        while slots[slot, 2] and (
            slots[slot, 0] != keys[item, 0] or slots[slot, 1] != keys[item, 1]
        ):
            slot = slot + 1 if slot + 1 < size else 0
            steps += 1
            if steps == size:
                return False
        if slots[slot, 2]:
            positions[item] = slots[slot, 2] - 1
        elif positions[item] >= 0:
            slots[slot, 0] = keys[item, 0]
            slots[slot, 1] = keys[item, 1]
            slots[slot, 2] = positions[item] + 1
    return True

"""How large a block is, and filling blocks from a sorted stream of entries."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from ssp_dist.core.buffers import allocate
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.kernels.store.shuffle import fill_block
from ssp_dist.store.base import Block
from ssp_dist.store.cut import WHOLE_BYTES, Cut

ENTRY_BYTES = 12
LARGEST_BLOCK_BYTES = 8 * 10**6
SMALLEST_BLOCK_BYTES = 32 * 10**3
USUAL_BLOCK_COUNT = 16


def bytes_per_row(vector_count: int) -> int:
    """A row's pointer, its origin and its item of each vector."""
    return 4 + 8 + 8 * vector_count


def block_count(total_bytes: int) -> int:
    usual = min(max(total_bytes // SMALLEST_BLOCK_BYTES, 1), USUAL_BLOCK_COUNT)
    return max(usual, -(-total_bytes // LARGEST_BLOCK_BYTES))


def require_indexable(long: int, short: int) -> None:
    """Refuses a K whose positions do not fit 32-bit indices and a 64-bit key."""
    if short >= 2**31:
        raise InputError(
            f"the short side has {short:,} items; the most is {2**31 - 1:,}, and vectors of so "
            f"many would need {WHOLE_BYTES * short * 4 // 3 / 1e9:,.0f}GB of memory in each process"
        )
    if (long + 1) << short.bit_length() >= 2**62:
        raise InputError(f"a matrix with sides of {long:,} and {short:,} is too large to index")


def require_sides(long: int, short: int, workspace: Workspace) -> None:
    """For a K that is not cut, whose columns must be held whole."""
    require_indexable(long, short)
    workspace.require(WHOLE_BYTES * short, f"to hold vectors of {short:,} numbers")


def require_finite(data: np.ndarray) -> None:
    if not np.isfinite(data).all():
        raise InputError("an entry of the matrix, or a sum of repeated entries, is not finite")


def fill_blocks(
    sorted_pairs: Iterable[np.ndarray],
    count: int,
    long: int,
    short: int,
    row_bytes: int,
    cut: Cut | None = None,
) -> Iterator[Block]:
    """At least one block, without vectors: the cut's parts, or else blocks of near-equal bytes.

    Each overwrites the one before.
    """
    bits = short.bit_length()
    if cut:
        return fill_parts(sorted_pairs, cut.rows, cut.most_nonzeros, bits)
    total = ENTRY_BYTES * count + row_bytes * long
    block_bytes = -(-total // block_count(total))
    room = block_bytes // row_bytes, block_bytes // ENTRY_BYTES + min(short, count)
    return _filled(sorted_pairs, long, bits, room, row_bytes, block_bytes, iter(()))


def fill_parts(
    sorted_pairs: Iterable[np.ndarray], rows: list[int], most_nonzeros: int, bits: int
) -> Iterator[Block]:
    """Blocks of so many rows each. The low `bits` of a key hold its column."""
    return _filled(sorted_pairs, sum(rows), bits, (max(rows), most_nonzeros), 0, 2**62, iter(rows))


def _filled(
    sorted_pairs: Iterable[np.ndarray],
    long: int,
    bits: int,
    room: tuple[int, int],  # for a block's rows and its entries
    row_bytes: int,
    block_bytes: int,
    row_limits: Iterator[int],
) -> Iterator[Block]:
    indptr = allocate(room[0] + 2, np.uint32)
    most_rows = next(row_limits, long + 1)
    indices, data = allocate(room[1] + 2, np.uint32), allocate(room[1] + 2, np.float64)
    indptr[0] = first_row = rows = size = 0

    def current() -> Block:
        block = Block(indptr[: rows + 1], indices[: indptr[rows]], data[: indptr[rows]], {})
        require_finite(block.data)
        return block

    past_the_end = np.array([[long << bits, 0]], np.int64)  # closes the last rows
    for pairs in itertools.chain(sorted_pairs, [past_the_end]):
        while len(pairs):
            position, limits = (bits, first_row, rows, size), (row_bytes, block_bytes, most_rows)
            used, rows, size = fill_block(
                pairs, pairs.view(np.float64), *position, *limits, indptr, indices, data
            )
            pairs = pairs[used:]
            if len(pairs):
                yield current()
                first_row, rows, size = first_row + rows, 0, 0
                most_rows = next(row_limits, long + 1)
    if rows or not long:
        yield current()

"""Whether to cut a matrix into parts, by which side, and the order that this gives both sides.

A coordinate is *private* if the rows of one part alone touch it, and *shared* otherwise.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.core.memory import OverBudget
from ssp_dist.core.table import Table
from ssp_dist.core.workspace import Workspace, slices
from ssp_dist.kernels.store import cutting
from ssp_dist.store.order import Placed, Shuffle
from ssp_dist.store.partition import partition, positions

# A shorter side fits the processor's cache, and a longer pass outweighs sending it.
LEAST_SHORT = 30_000
LEAST_NONZEROS = 200_000
_MOST_NONZEROS_PER_COORDINATE, _MOST_ROWS_PER_COORDINATE = 60, 20
_MOST_SHARED = 0.5
_NEAR_SQUARE = 2.5  # up to this ratio of the sides, an LP may be stored by its shorter one

# Enough parts for 64 workers; then parts that fit the cache; and then larger ones, so that the
# manifest stays small. The cut is in the fingerprint by which a checkpoint knows its problem.
_FEWEST_PARTS, _MANY_PARTS, _MOST_PARTS = 64, 2048, cutting.MANY_PARTS - 1
_USUAL_NONZEROS, _MOST_NONZEROS = 130_000, 400_000
_BYTES_PER_ITEM = 6
WHOLE_BYTES = 32  # for each coordinate, to store without a cut: a vector, and a full row twice


class Cut(NamedTuple):
    transposed: bool
    long_order: Placed  # part after part, and shuffled within each
    short_order: Placed  # the shared coordinates, and then each part's private ones
    rows: list[int]  # of each part
    private: list[int]
    most_nonzeros: int  # no part has more


class _Sharing(NamedTuple):
    transposed: bool
    owners: np.ndarray
    nonzeros: np.ndarray
    shared: int


def find_cut(table: Table, workspace: Workspace, seed: int) -> Cut | None:
    """None where there is no good cut, or the problem would gain nothing by one."""
    matrix, (rows, columns) = table.matrix, table.matrix.shape
    sides = _sides_worth_trying(table)
    if not sides:
        return None
    purpose = f"to cut a matrix of {rows:,} x {columns:,} into parts"
    try:
        workspace.require(_BYTES_PER_ITEM * (rows + columns), purpose)
    except OverBudget:
        if _BYTES_PER_ITEM * (rows + columns) < WHOLE_BYTES * matrix.shape[not sides[0]]:
            raise
        return None  # storing it whole takes less
    count = _part_count(matrix.entry_count)
    parts = partition(matrix, count, seed, workspace.report)
    if parts is None:
        return None
    of_side = parts[:rows], parts[rows:]
    tried = [_sharing(table, side, of_side[side], count, workspace) for side in sides]
    # The long side is the quicker to sweep, unless the other shares far less.
    best = tried[-1] if 2 * tried[-1].shared < tried[0].shared else tried[0]
    del tried
    is_lumped = best.nonzeros.max() > max(
        best.nonzeros.sum() // 2, _MOST_NONZEROS
    )  # by a dense row
    if is_lumped or best.shared > _MOST_SHARED * best.owners.size:
        return None
    return _arrange(best, of_side[best.transposed], of_side[not best.transposed], workspace, seed)


def _sides_worth_trying(table: Table) -> list[bool]:
    """Whether K would be Aᵀ, for the usual side and then for any other."""
    shape, nonzeros = table.matrix.shape, table.matrix.entry_count
    transposed = table.kind == "lp" and shape[1] > shape[0]
    long, short = shape[transposed], shape[not transposed]
    if (
        table.kind == "samples"
        or short < LEAST_SHORT
        or not LEAST_NONZEROS <= nonzeros <= _MOST_NONZEROS_PER_COORDINATE * short
        or long > _MOST_ROWS_PER_COORDINATE * short
        or long + short >= 2**31
    ):
        return []
    near_square = table.kind == "lp" and long <= _NEAR_SQUARE * short
    return [transposed, not transposed] if near_square else [transposed]


def _part_count(nonzeros: int) -> int:
    usual = min(max(nonzeros // _USUAL_NONZEROS, _FEWEST_PARTS), _MANY_PARTS)
    return min(max(usual, nonzeros // _MOST_NONZEROS), _MOST_PARTS)


def _sharing(
    table: Table, transposed: bool, parts: np.ndarray, count: int, workspace: Workspace
) -> _Sharing:
    owners = np.full(table.matrix.shape[not transposed], cutting.NO_PART, np.uint16)
    nonzeros = np.zeros(count, np.int64)
    for both in positions(table.matrix, workspace.report):
        cutting.find_owners(both[transposed], both[not transposed], parts, owners, nonzeros)
    chunks = slices(owners.size, workspace.chunk)
    shared = sum(int(np.count_nonzero(owners[part] == cutting.MANY_PARTS)) for part in chunks)
    return _Sharing(transposed, owners, nonzeros, shared)


def _arrange(
    sharing: _Sharing, long: np.ndarray, short: np.ndarray, workspace: Workspace, seed: int
) -> Cut:
    """Overwrites the parts of the long and of the short side with their stored positions."""
    count = sharing.nonzeros.size
    rows = _sizes(long, count, workspace)
    used = np.flatnonzero(rows)
    for part in slices(short.size, workspace.chunk):
        owners = sharing.owners[part].astype(np.int32)
        untouched = np.flatnonzero(owners == cutting.NO_PART)
        owners[untouched] = used[(untouched + part.start) % used.size]
        short[part] = np.where(owners == cutting.MANY_PARTS, 0, owners + 1)
    coordinates = _sizes(short, count + 1, workspace)

    shuffle, next_place = Shuffle(long.size, seed), np.cumsum(rows) - rows
    for part in slices(long.size, workspace.chunk):
        cutting.take_places(shuffle.origin(part), long, next_place)
    next_place = np.cumsum(coordinates) - coordinates
    for part in slices(short.size, workspace.chunk):
        cutting.take_places(np.arange(part.start, part.stop), short, next_place)
    sizes = rows[used].tolist(), coordinates[1:][used].tolist(), int(sharing.nonzeros.max())
    return Cut(sharing.transposed, Placed(long, workspace), Placed(short, workspace), *sizes)


def _sizes(groups: np.ndarray, count: int, workspace: Workspace) -> np.ndarray:
    sizes = np.zeros(count, np.int64)
    for part in slices(groups.size, workspace.chunk):
        sizes += np.bincount(groups[part], minlength=count)
    return sizes

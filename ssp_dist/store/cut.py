"""Whether to cut a matrix into parts, by which side, and the order that this gives both sides.

A coordinate is *private* if the rows of one part alone touch it, and *shared* otherwise.
*Linking rows* belong to no part, and make no coordinate shared.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.core.memory import OverBudget
from ssp_dist.core.table import Kind, Table
from ssp_dist.core.workspace import Workspace, slices
from ssp_dist.kernels.store import cutting
from ssp_dist.store.order import Placed, Shuffle
from ssp_dist.store.partition import partition, positions

# A shorter side fits the processor's cache, and a longer pass outweighs sending it.
LEAST_SHORT = 30_000
LEAST_NONZEROS = 200_000
_MOST_NONZEROS_PER_COORDINATE, _MOST_ROWS_PER_COORDINATE = 60, 20
_MOST_SHARED = 0.5
# Dense rows become linking rows if that leaves at most this share of the shared coordinates,
_LINKING_MUST_LEAVE = 0.8
_MOST_LINKING_NONZEROS = 0.5  # and if they hold at most this share of the nonzeros
_NEAR_SQUARE = 2.5  # up to this ratio of the sides, an LP may be stored by its shorter one

# Enough parts for 64 workers; then parts that fit the cache; and then larger ones, so that the
# manifest stays small. The cut is in the fingerprint by which a checkpoint knows its problem.
_FEWEST_PARTS, _MANY_PARTS, _MOST_PARTS = 64, 2048, cutting.MANY_PARTS - 1
_USUAL_NONZEROS, _MOST_NONZEROS = 130_000, 400_000
_BYTES_PER_ITEM = 6
_MOST_STREAMED_NODES = 2**31 - 1
WHOLE_BYTES = 32  # for each coordinate, to store without a cut: a vector, and a full row twice


class Cut(NamedTuple):
    transposed: bool
    long_order: Placed  # part after part, each shuffled, and then the linking rows
    short_order: Placed  # the shared coordinates, and then each part's private ones
    rows: list[int]  # of each block
    private: list[int]
    most_nonzeros: int  # no part has more
    linking: int
    labels: np.ndarray  # of each part, and then of each linking row

    @property
    def coordinate_starts(self) -> list[int]:
        """Where the shared coordinates begin, then each part's private ones, and then the end."""
        return np.cumsum([0, self.short_order.length - sum(self.private), *self.private]).tolist()


class Sharing(NamedTuple):
    """What some labels of K's rows lead to."""

    transposed: bool
    nonzeros: np.ndarray  # of each part, and last of the linking rows
    shared: int
    coordinates: int
    owners: np.ndarray = np.zeros(0, np.uint16)  # of each coordinate, where one process has all


def needs_stripes(table: Table) -> bool:
    """Whether it may have a good cut, but has too many rows and columns for `find_cut`."""
    shape, nonzeros = table.matrix.shape, table.matrix.entry_count
    sides = sides_worth_trying(table.kind, shape, nonzeros)
    return bool(sides) and sum(shape) > _MOST_STREAMED_NODES


def find_cut(table: Table, workspace: Workspace, seed: int, may_link: bool = True) -> Cut | None:
    """None where there is no good cut, or the problem would gain nothing by one."""
    matrix, (rows, columns) = table.matrix, table.matrix.shape
    sides = sides_worth_trying(table.kind, matrix.shape, matrix.entry_count)
    if not sides:
        return None
    purpose = f"to cut a matrix of {rows:,} x {columns:,} into parts"
    try:
        workspace.require(_BYTES_PER_ITEM * (rows + columns), purpose)
    except OverBudget:
        if _BYTES_PER_ITEM * (rows + columns) < WHOLE_BYTES * matrix.shape[not sides[0]]:
            raise
        return None  # storing it whole takes less
    count = part_count(matrix.entry_count)
    found = partition(matrix, count, seed, workspace.report)
    if found is None:
        return None
    tried = _sharing(table, {side: found.labels[side] for side in sides}, count, workspace)
    best = better_side(tried)
    del tried
    side = best.transposed
    long, dense, short = found.labels[side], found.dense[side], found.labels[not side]
    dense_labels = long[dense]
    if may_link and table.kind == "lp" and dense.size:
        long[dense] = count
        (linked,) = _sharing(table, {side: long}, count, workspace)
        if is_worth_linking(linked, best):
            cut = _arrange(linked, long, short, workspace, seed)
            in_stored_order = dense_labels[np.argsort(long[dense])]
            return cut._replace(labels=np.append(cut.labels, in_stored_order))
        long[dense] = dense_labels
    return _arrange(best, long, short, workspace, seed) if is_good(best) else None


def cut_by_labels(
    table: Table, transposed: bool, labels: np.ndarray, workspace: Workspace, seed: int
) -> Cut | None:
    """The cut without linking rows in which K's rows have these labels, which it overwrites."""
    (sharing,) = _sharing(table, {transposed: labels}, int(labels.max()) + 1, workspace)
    short = np.empty(sharing.owners.size, np.int32)
    return _arrange(sharing, labels, short, workspace, seed) if is_good(sharing) else None


def better_side(tried: list[Sharing]) -> Sharing:
    """The long side is the quicker to sweep, unless the other shares far less.

    Linking rows have no say: they step less often than other rows, and a shared coordinate serves
    better.
    """
    return tried[-1] if 2 * tried[-1].shared < tried[0].shared else tried[0]


def is_good(sharing: Sharing) -> bool:
    of_parts = sharing.nonzeros[:-1]
    is_lumped = of_parts.max() > max(of_parts.sum() // 2, _MOST_NONZEROS)  # by a dense row
    return not is_lumped and sharing.shared <= _MOST_SHARED * sharing.coordinates


def is_worth_linking(linked: Sharing, unlinked: Sharing) -> bool:
    return (
        is_good(linked)
        and linked.shared < _LINKING_MUST_LEAVE * unlinked.shared
        and linked.nonzeros[-1] <= _MOST_LINKING_NONZEROS * linked.nonzeros.sum()
    )


def sides_worth_trying(kind: Kind, shape: tuple[int, int], nonzeros: int) -> list[bool]:
    """Whether K would be Aᵀ, for the usual side and then for any other."""
    transposed = kind == "lp" and shape[1] > shape[0]
    long, short = shape[transposed], shape[not transposed]
    if (
        kind == "samples"
        or short < LEAST_SHORT
        or not LEAST_NONZEROS <= nonzeros <= _MOST_NONZEROS_PER_COORDINATE * short
        or long > _MOST_ROWS_PER_COORDINATE * short
    ):
        return []
    near_square = kind == "lp" and long <= _NEAR_SQUARE * short and long < 2**31
    return [transposed, not transposed] if near_square else [transposed]


def part_count(nonzeros: int) -> int:
    usual = min(max(nonzeros // _USUAL_NONZEROS, _FEWEST_PARTS), _MANY_PARTS)
    return min(max(usual, nonzeros // _MOST_NONZEROS), _MOST_PARTS)


def _sharing(
    table: Table, labels: dict[bool, np.ndarray], count: int, workspace: Workspace
) -> list[Sharing]:
    """For each side whose rows have `labels`, in one pass. Linking rows have the label `count`."""
    shape = table.matrix.shape
    owners = {side: np.full(shape[not side], cutting.NO_PART, np.uint16) for side in labels}
    nonzeros = {side: np.zeros(count + 1, np.int64) for side in labels}
    for both in positions(table.matrix, workspace.report):
        for side, parts in labels.items():
            cutting.find_owners(both[side], both[not side], parts, owners[side], nonzeros[side])

    def count_shared(owners: np.ndarray) -> int:
        chunks = slices(owners.size, workspace.chunk)
        return sum(int(np.count_nonzero(owners[part] == cutting.MANY_PARTS)) for part in chunks)

    return [Sharing(s, nonzeros[s], count_shared(own), own.size, own) for s, own in owners.items()]


def _arrange(
    sharing: Sharing, long: np.ndarray, short: np.ndarray, workspace: Workspace, seed: int
) -> Cut:
    """Overwrites the labels of the long and of the short side with their stored positions.

    A coordinate that no part touches may go with any, so those are dealt out in turn.
    """
    count = sharing.nonzeros.size - 1
    rows = _sizes(long, count + 1, workspace)
    used = np.flatnonzero(rows[:count])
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
    return Cut(
        sharing.transposed,
        Placed(long, workspace),
        Placed(short, workspace),
        rows=rows[rows > 0].tolist(),
        private=coordinates[1:][used].tolist(),
        most_nonzeros=int(sharing.nonzeros[:count].max()),
        linking=int(rows[count]),
        labels=used,
    )


def _sizes(groups: np.ndarray, count: int, workspace: Workspace) -> np.ndarray:
    sizes = np.zeros(count, np.int64)
    for part in slices(groups.size, workspace.chunk):
        sizes += np.bincount(groups[part], minlength=count)
    return sizes

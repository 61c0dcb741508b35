"""Look-ups, gathers and scatters on vectors that may be larger than memory.

Each sorts its items into buckets that fit, in one pass, and then works on a bucket at a time.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ssp_dist.core.workspace import Spool, Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.kernels.text.parse_text import probe
from ssp_dist.store.buckets import BucketSort, Digit, make_pairs

_SCRAMBLE = 0x2545F4914F6CDD1D  # This is odd, so multiplying by it merges no two numbers.


def _bucket_bits(workspace: Workspace) -> int:
    """Gives log₂ of a bucket's size. At 48 bytes an item, it takes under a fifth of the budget."""
    return (4 * workspace.chunk).bit_length() - 1


def _bucket_count(workspace: Workspace, length: int) -> int:
    """Gives the number of buckets, which is a power of two."""
    return 1 << (max(length - 1, 0) >> _bucket_bits(workspace)).bit_length()


class _Grouped:
    """The `length` pairs that `pairs` gives by slices, in the buckets of their keys' digit."""

    def __init__(
        self, workspace: Workspace, length: int, pairs: Callable[[slice], np.ndarray], digit: Digit
    ):
        self._workspace, self._length, self._pairs = workspace, length, pairs
        self._runs = list(slices(length, 2 * workspace.chunk))
        self._sort = None
        if digit.buckets > 1:
            self._sort = BucketSort(self._batches(), length, digit, workspace)

    def bucket(self, index: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Pieces of a bucket in their given order, each with its place in the sorted order."""
        if self._sort is not None:
            return self._sort.pieces(index)
        return ((run, self._pairs(run)) for run in self._runs)

    def positions(self) -> Spool:
        """For each place in the sorted order, the position that its pair was given at."""
        positions = self._workspace.spool(np.int64, self._length)
        for run in self._runs:
            positions[run] = run.start + self._order(run)
        return positions

    def unsorted(self, vector: Spool) -> Spool:
        """Moves a vector from the sorted order to the given one, in place."""
        for run in self._runs if self._sort is not None else ():
            self._workspace.report("sorting back", run.start, self._length)
            values = np.empty(run.stop - run.start, vector.dtype)
            values[self._order(run)] = vector[run]
            vector[run] = values
        return vector

    def _order(self, run: slice) -> np.ndarray:
        if self._sort is None:
            return np.arange(run.stop - run.start)
        return self._sort.order(self._pairs(run)[:, 0])

    def _batches(self) -> Iterator[np.ndarray]:
        for run in self._runs:
            self._workspace.report("sorting", run.start, self._length)
            yield self._pairs(run)


def look_up(workspace: Workspace, keys: Spool, *wanted: Spool) -> list[Spool]:
    """Finds where in `keys` each key first occurs, or -1: for `keys`, then for each one wanted."""
    count = _bucket_count(workspace, len(keys))

    def grouped(vector: Spool) -> _Grouped:
        digit = Digit(count, mask=count - 1)
        return _Grouped(
            workspace, len(vector), lambda at: vector[at].view(np.int64).reshape(-1, 2), digit
        )

    groups = [grouped(vector) for vector in (keys, *wanted)]
    positions = groups[0].positions()
    found = [positions, *(workspace.spool(np.int64, len(vector)) for vector in wanted)]
    slots = np.empty((2 * len(keys) // count + 1024, 3), np.int64)
    for bucket in range(count):
        workspace.report("matching names", bucket, count)
        slots.fill(0)
        for group, result in zip(groups, found, strict=True):
            for place, pairs in group.bucket(bucket):
                places = result[place] if result is positions else np.full(len(pairs), -1)
                if not probe(slots, pairs, places):
                    raise InputError("too many names share a hash: give a larger memory budget")
                result[place] = places
    del slots
    return [group.unsorted(result) for group, result in zip(groups, found, strict=True)]


def _by_window(
    workspace: Workspace, length: int, count: int, pairs: Callable[[slice], np.ndarray]
) -> tuple[_Grouped, Iterator[slice]]:
    """Groups pairs whose keys are indices below `length` by the window that each falls in."""
    bits = _bucket_bits(workspace)
    digit = Digit(-(-length // (1 << bits)), shift=bits)
    return _Grouped(workspace, count, pairs, digit), slices(length, 1 << bits)


def gather(workspace: Workspace, vector: Vector, indices: Vector) -> Spool:
    """Gives vector[indices], with 0 where an index is -1."""
    count = indices.shape[0]

    def pairs(part: slice) -> np.ndarray:
        some = indices[part]
        return make_pairs(np.maximum(some, 0), some >= 0)

    group, windows = _by_window(workspace, vector.shape[0], count, pairs)
    result = workspace.spool(vector.dtype, count)
    for bucket, window in enumerate(windows):
        source = np.asarray(vector[window])
        for place, some in group.bucket(bucket):
            values = source[some[:, 0] - window.start]
            values[some[:, 1] == 0] = np.zeros(1, values.dtype)
            result[place] = values
    return group.unsorted(result)


def scatter(
    workspace: Workspace, length: int, indices: Vector, values: Vector, add: bool = False
) -> tuple[Spool, int | None]:
    """Puts values at their indices in a new vector. Also gives an index that got two, or None.

    Values that are NaN are skipped. With `add` they add up from 0. Otherwise the last one counts,
    and the vector has NaN where there was none.
    """
    group, windows = _by_window(
        workspace, length, indices.shape[0], lambda at: make_pairs(indices[at], values[at])
    )
    result = workspace.spool(np.float64)
    repeated = None
    for bucket, window in enumerate(windows):
        target = np.full(window.stop - window.start, 0.0 if add else np.nan)
        hits = np.zeros(len(target), np.int64)
        for _, pairs in group.bucket(bucket):
            numbers = pairs.view(np.float64)[:, 1]
            given = ~np.isnan(numbers)
            places, numbers = pairs[:, 0][given] - window.start, numbers[given]
            np.add.at(hits, places, 1)
            if add:
                with np.errstate(over="ignore", invalid="ignore"):
                    np.add.at(target, places, numbers)
            else:
                target[places] = numbers
        if repeated is None and hits.max() > 1:
            repeated = window.start + int(np.argmax(hits > 1))
        result.append(target)
    return result, repeated


def repeated_entry(
    workspace: Workspace, height: int, rows: Spool, columns: Spool
) -> tuple[int, int] | None:
    """Finds a (row, column) that occurs twice, or gives None."""

    def cells(part: slice) -> np.ndarray:
        return columns[part].astype(np.int64) * height + rows[part]

    # Nearly all files are sorted by column. Overlapping slices then show every repeat, unless a
    # column outlasts the overlap.
    step, overlap = workspace.chunk, workspace.chunk // 8 + 1
    all_seen = True
    for part in slices(len(rows), step):
        workspace.report("looking for repeats", part.start, len(rows))
        wider = slice(part.start, part.stop + overlap)
        own = columns[wider]
        if (own[1:] < own[:-1]).any() or (wider.stop < len(rows) and own[step - 1] == own[-1]):
            all_seen = False
        some = cells(wider)
        if (repeat := _repeat(some, height)) is not None:
            # Returning now means that no cell occurs often enough to swell a bucket below.
            return repeat
    if all_seen:
        return None

    def pairs(part: slice) -> np.ndarray:
        some = cells(part)
        return np.stack([some * _SCRAMBLE, some], axis=1)

    count = _bucket_count(workspace, len(rows))
    group = _Grouped(workspace, len(rows), pairs, Digit(count, shift=32, mask=count - 1))
    for bucket in range(count):
        pieces = [some[:, 1].copy() for _, some in group.bucket(bucket)]
        if pieces and (repeat := _repeat(np.concatenate(pieces), height)) is not None:
            return repeat
    return None


def _repeat(cells: np.ndarray, height: int) -> tuple[int, int] | None:
    cells.sort()
    repeats = cells[1:][cells[1:] == cells[:-1]]
    return (int(repeats[0] % height), int(repeats[0] // height)) if len(repeats) else None

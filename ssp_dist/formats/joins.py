"""Look-ups and scattered writes on vectors that may be larger than memory.

Each splits its records into groups that fit, in one pass, and then works on a group at a time.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ssp_dist.core.workspace import Spool, Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.kernels.parse_text import probe


def _capacity(workspace: Workspace) -> int:
    """The records in a group: at 48 bytes each, they take under half of the budget."""
    return 8 * workspace.chunk


class Groups:
    """A stable sort of `length` records by the group, below `count`, that `label` gives each."""

    def __init__(
        self, workspace: Workspace, length: int, count: int, label: Callable[[slice], np.ndarray]
    ):
        self._workspace = workspace
        self._length = length
        self._count = count
        self._label = label
        sizes = np.array([length])
        if count > 1:
            sizes = np.zeros(count, np.int64)
            for part in slices(length, workspace.chunk):
                sizes += np.bincount(label(part), minlength=count)
        self._starts = np.concatenate([[0], np.cumsum(sizes)])

    def parts(self, group: int) -> Iterator[slice]:
        """Where a group lies in the sorted vectors."""
        start, stop = self._starts[group : group + 2].tolist()
        for part in slices(stop - start, self._workspace.chunk):
            yield slice(start + part.start, start + part.stop)

    def sort(self, *vectors: Vector) -> list[Any]:
        if self._count == 1:
            return list(vectors)
        results = [self._workspace.spool(vector.dtype, self._length) for vector in vectors]
        for part, moves in self._moves():
            for vector, result in zip(vectors, results, strict=True):
                values = vector[part]
                for members, place in moves:
                    result[place] = values[members]
        return results

    def unsort(self, vector: Spool) -> Spool:
        if self._count == 1:
            return vector
        result = self._workspace.spool(vector.dtype, self._length)
        for part, moves in self._moves():
            values = result[part]
            for members, place in moves:
                values[members] = vector[place]
            result[part] = values
        return result

    def _moves(self) -> Iterator[tuple[slice, list[tuple[np.ndarray, slice]]]]:
        """For each part of the records: its members of each group, and their sorted place."""
        cursors = self._starts[:-1].copy()
        for part in slices(self._length, 4 * self._workspace.chunk):
            self._workspace.report("sorting", part.start, self._length)
            labels = self._label(part).astype(np.min_scalar_type(self._count))  # for radix sort
            order = np.argsort(labels, kind="stable")
            sizes = np.bincount(labels, minlength=self._count)
            ends = np.cumsum(sizes)
            moves = [
                (order[end - size : end], slice(cursor, cursor + size))
                for end, size, cursor in np.stack([ends, sizes, cursors], 1)[sizes > 0].tolist()
            ]
            yield part, moves
            cursors += sizes


def _group_count(workspace: Workspace, length: int) -> int:
    return max(-(-length // _capacity(workspace)), 1)


def _halves(keys: np.ndarray) -> np.ndarray:
    return keys.view(np.int64).reshape(-1, 2)


def look_up(workspace: Workspace, keys: Spool, *wanted: Spool) -> list[Spool]:
    """The first position in `keys`, or -1, of each of `keys` and then of each vector wanted."""
    count = _group_count(workspace, len(keys))

    def grouped(vector: Spool) -> Groups:
        return Groups(workspace, len(vector), count, lambda at: _halves(vector[at])[:, 0] % count)

    groups = [grouped(vector) for vector in (keys, *wanted)]
    positions = workspace.spool(np.int64, len(keys))
    for part in slices(len(keys), workspace.chunk):
        positions[part] = np.arange(part.start, part.stop)
    *sorted_keys, positions = groups[0].sort(keys, positions)
    sorted_keys += [own.sort(vector)[0] for own, vector in zip(groups[1:], wanted, strict=True)]
    found = [positions, *(workspace.spool(np.int64, len(vector)) for vector in wanted)]
    slots = np.empty((2 * len(keys) // count + 1024, 3), np.int64)
    for group in range(count):
        workspace.report("matching names", group, count)
        slots.fill(0)
        for own, vector, result in zip(groups, sorted_keys, found, strict=True):
            for part in own.parts(group):
                places = result[part] if result is positions else np.full_like(result[part], -1)
                if not probe(slots, _halves(vector[part]), places):
                    raise InputError("too many names share a hash: give a larger memory budget")
                result[part] = places
    del slots, sorted_keys
    return [own.unsort(result) for own, result in zip(groups, found, strict=True)]


def scatter(
    workspace: Workspace, length: int, indices: Vector, values: Vector, add: bool = False
) -> tuple[Spool, int | None]:
    """A vector with the values at their indices, and an index that got two values, if one did.

    Values that are NaN are skipped. They add up from 0, or else the last one counts, and the
    vector has NaN where there was none.
    """
    width = _capacity(workspace)
    count = _group_count(workspace, length)
    groups = Groups(workspace, indices.shape[0], count, lambda part: indices[part] // width)
    indices, values = groups.sort(indices, values)
    result = workspace.spool(np.float64)
    repeated = None
    for group, window in enumerate(slices(length, width)):
        target = np.full(window.stop - window.start, 0.0 if add else np.nan)
        hits = np.zeros(len(target), np.int64)
        for part in groups.parts(group):
            given = ~np.isnan(values[part])
            places, numbers = indices[part][given] - window.start, values[part][given]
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
    """A position that occurs twice, if there is one."""
    cells = workspace.spool(np.int64)
    for part in slices(len(rows), workspace.chunk):
        some = np.sort(columns[part] * height + rows[part])
        if (repeat := _repeat(some, height)) is not None:
            return repeat  # so no cell can occur often enough to swell a group
        cells.append(some)
    if len(cells) <= workspace.chunk:
        return None
    count = _group_count(workspace, len(cells))
    scramble = 0x2545F4914F6CDD1D
    groups = Groups(workspace, len(cells), count, lambda at: (cells[at] * scramble >> 32) % count)
    (ordered,) = groups.sort(cells)
    for group in range(count):
        some = np.concatenate([ordered[part] for part in (slice(0), *groups.parts(group))])
        some.sort()
        if (repeat := _repeat(some, height)) is not None:
            return repeat
    return None


def _repeat(cells: np.ndarray, height: int) -> tuple[int, int] | None:
    repeats = cells[1:][cells[1:] == cells[:-1]]
    return (int(repeats[0] % height), int(repeats[0] // height)) if len(repeats) else None

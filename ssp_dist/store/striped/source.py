"""What a build in tasks starts from: a problem in shares that can each be read alone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.crew import Calls, Crew, Threads, task_workspace
from ssp_dist.core.table import Entries, Kind, Names, Table, Triplets
from ssp_dist.core.workspace import Workspace, slices
from ssp_dist.store.base import SIDES, Side

NO_BLOCK = -1
BATCH = 2**18  # Shares are read this many entries or items at a time.
_SHARE_BATCHES, _MOST_SHARES = 2, 4096


class Items(NamedTuple):
    """Some rows or some columns, in any order."""

    positions: np.ndarray  # int64
    vectors: dict[str, np.ndarray]
    names: Names | None = None
    blocks: np.ndarray | None = None  # int64 codes of the author's blocks, or NO_BLOCK


@dataclass(frozen=True)
class Shares:
    """`read(*call)` yields one share's Entries or Items, with positions that are within range."""

    read: Callable[..., Iterator[Any]]
    calls: Calls
    is_portable: bool = True  # False if only this process can read them

    def run(
        self, crew: Crew, workspace: Workspace, stage: str, task: Callable[..., Any]
    ) -> list[Any]:
        """Calls `task(number of the share, read, *call)` for each."""
        readers = crew if self.is_portable else Threads(workspace, most=1)
        return readers.map(stage, task, self.numbered())

    def numbered(self) -> Calls:
        return [(number, self.read, *call) for number, call in enumerate(self.calls)]


class SideSource(NamedTuple):
    shares: Shares
    vectors: tuple[str, ...]
    has_names: bool = False
    has_blocks: bool = False
    called: str = "the input"
    # What a message calls the n-th item of a share.
    place: Callable[[int, int], str] = lambda share, item: f"share {share}, item {item}"


@dataclass(frozen=True)
class Source:
    """As a Table, but no process need hold all of it."""

    kind: Kind
    shape: tuple[int, int]
    entry_count: int  # an upper bound
    entries: Shares
    sides: dict[Side, SideSource]
    attributes: dict[str, Any] = field(default_factory=dict)
    cross_terms: Triplets | None = None


def share_count(items: int) -> int:
    return min(max(items // (_SHARE_BATCHES * BATCH), 1), _MOST_SHARES)


def run_of(length: int, index: int, count: int) -> slice:
    """The index-th of `count` near-equal runs."""
    return slice(length * index // count, length * (index + 1) // count)


def source_of(table: Table, remake: Callable[[Workspace], Table] | None = None) -> Source:
    """`remake` gives the same table in any process. Without it, this process reads the table.

    A matrix that has the method `share(index, count, chunk)` is read in several shares.
    """
    matrix, make = table.matrix, _Remade(table, remake)
    count = share_count(matrix.entry_count) if hasattr(matrix, "share") else 1
    calls = [(make, index, count) for index in range(count)]
    entries = Shares(_read_entries, calls, remake is not None)
    sides = {}
    for side, length in zip(SIDES, matrix.shape, strict=True):
        count = share_count(2 * length)
        runs = [(make, side, run_of(length, index, count)) for index in range(count)]
        vectors, names = _along(table, side)
        shares = Shares(_read_items, runs, remake is not None)
        sides[side] = SideSource(shares, tuple(vectors), names is not None)
    data = entries, sides, table.attributes, table.cross_terms
    return Source(table.kind, matrix.shape, matrix.entry_count, *data)


class _Remade:
    """Gives a table. A copy in another process makes it again, once for all its tasks."""

    def __init__(self, table: Table | None, remake: Callable[[Workspace], Table] | None):
        self._table, self._remake = table, remake

    def __reduce__(self) -> tuple[Any, ...]:
        return _Remade, (None, self._remake)

    def __call__(self) -> Table:
        if self._table is None:
            assert self._remake is not None
            self._table = self._remake(task_workspace())
        return self._table


def regrouped(pieces: Iterator[Sequence[np.ndarray]], size: int) -> Iterator[list[np.ndarray]]:
    """The same parallel arrays, `size` items at a time."""
    held: list[Sequence[np.ndarray]] = []
    count = 0
    for piece in pieces:
        held.append(piece)
        count += len(piece[0])
        if count >= size:
            whole = [np.concatenate(each) for each in zip(*held, strict=True)]
            for part in slices(count - count % size, size):
                yield [each[part] for each in whole]
            held, count = [[each[count - count % size :] for each in whole]], count % size
    if count:
        yield [np.concatenate(each) for each in zip(*held, strict=True)]


def _along(table: Table, side: Side) -> tuple[dict[str, Any], Names | None]:
    if side == "rows":
        return table.row_vectors, table.row_names
    return table.column_vectors, table.column_names


def _read_entries(make: Callable[[], Table], index: int, count: int) -> Iterator[Entries]:
    matrix: Any = make().matrix
    pieces = matrix.share(index, count, BATCH) if count > 1 else matrix.entries(BATCH)
    return (Entries(*batch) for batch in regrouped(pieces, BATCH))


def _read_items(make: Callable[[], Table], side: Side, run: slice) -> Iterator[Items]:
    vectors, names = _along(make(), side)
    for part in slices(run.stop - run.start, BATCH):
        at = slice(run.start + part.start, run.start + part.stop)
        values = {name: np.asarray(vector[at], np.float64) for name, vector in vectors.items()}
        yield Items(np.arange(at.start, at.stop), values, names and Names.of(names[at]))

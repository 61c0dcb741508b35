"""A *span* is a run of a store's blocks, with the rows and the columns that their entries may meet.

Those are its *lines*, numbered with the rows first. Along each side they are the items that are
common to all blocks, and then the span's own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssp_dist.core.table import Entries
from ssp_dist.core.workspace import Spool, Vector, slices
from ssp_dist.problems.passes import Passes
from ssp_dist.store.base import Manifest, Side
from ssp_dist.store.striped import job
from ssp_dist.store.striped.job import task_count


class Run(NamedTuple):
    """Some lines of a span that follow one another in the store too."""

    side: Side
    stored: slice
    lines: slice
    is_common: bool


class Span:
    def __init__(self, passes: Passes, blocks: range):
        self._passes, self.blocks = passes, blocks
        self.runs: list[Run] = []
        self.size = 0
        self._add_side("rows")
        self.rows = self.size
        self._add_side("columns")

    def _add_side(self, side: Side) -> None:
        common, own = self._passes.common_items(side), self._passes.own_items(side, self.blocks)
        for stored in (common, own):
            start, self.size = self.size, self.size + stored.stop - stored.start
            self.runs.append(Run(side, stored, slice(start, self.size), stored is common))

    def pieces(self) -> Iterator[Run]:
        """The runs, a chunk at a time."""
        for side, stored, lines, is_common in self.runs:
            for part in slices(stored.stop - stored.start, self._passes.workspace.chunk):
                yield Run(side, _within(stored, part), _within(lines, part), is_common)

    def gather(self, rows: Vector, columns: Vector) -> np.ndarray:
        """The lines' items of two stored vectors."""
        values = np.empty(self.size, np.result_type(rows.dtype, columns.dtype))
        for run in self.pieces():
            values[run.lines] = (rows if run.side == "rows" else columns)[run.stored]
        return values

    def scatter(self, values: np.ndarray, rows: Spool | None, columns: Spool) -> None:
        for run in self.pieces():
            if (target := rows if run.side == "rows" else columns) is not None:
                target[run.stored] = values[run.lines]

    def entries(self) -> Iterator[Entries]:
        """The stored entries, with the numbers of their lines."""
        for index in self.blocks:
            for rows, columns, values in self._passes.stored_entries(index):
                yield Entries(_lines(rows, *self.runs[:2]), _lines(columns, *self.runs[2:]), values)


def runs_of_blocks(manifest: Manifest) -> list[range]:
    """The spans of tasks. The last has any linking rows' entries on the shared coordinates."""
    count = len(manifest.block_rows)
    tasks = min(task_count(manifest.nonzeros, 2 * job.PIECE_ENTRIES), manifest.parts or count)
    ends = [(manifest.parts or count) * at // tasks for at in range(tasks)] + [count]
    return list(map(range, ends, ends[1:]))


def _within(whole: slice, part: slice) -> slice:
    return slice(whole.start + part.start, whole.start + part.stop)


def _lines(positions: np.ndarray, common: Run, own: Run) -> np.ndarray:
    to_common, to_own = (run.lines.start - run.stored.start for run in (common, own))
    if to_common == to_own or common.stored.start == common.stored.stop:
        return positions + to_own
    is_common = (positions >= common.stored.start) & (positions < common.stored.stop)
    return positions + np.where(is_common, to_common, to_own)


def kept_entries(passes: Passes, rows: Spool, columns: Spool, chunk: int) -> Iterator[Entries]:
    """The stored entries whose row and column both have a place that is not −1, at those places."""
    sides: dict[Side, Spool] = {"rows": rows, "columns": columns}
    common = {side: places[passes.common_items(side)] for side, places in sides.items()}

    def placed(side: Side, positions: np.ndarray, block: int) -> np.ndarray:
        own = passes.own_items(side, range(block, block + 1))
        is_own = (positions >= own.start) & (positions < own.stop)
        places = np.empty(positions.size, np.int64)
        places[is_own] = sides[side][own][positions[is_own] - own.start]
        places[~is_own] = common[side][positions[~is_own] - passes.common_items(side).start]
        return places

    for block in range(len(passes.store.manifest.block_rows)):
        for entries in passes.stored_entries(block):
            i, j = placed("rows", entries.rows, block), placed("columns", entries.columns, block)
            stays = np.flatnonzero((i >= 0) & (j >= 0))
            for piece in slices(stays.size, chunk):
                at = stays[piece]
                yield Entries(i[at], j[at], entries.values[at])

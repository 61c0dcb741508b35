"""A worker's share of a store: its rows as pieces, kept in memory or read ahead of their turn."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ssp_dist.core.buffers import add_reader, common_value, constant, remove_reader
from ssp_dist.store.base import Block, Manifest, Store
from ssp_dist.store.blocks import ENTRY_BYTES, LARGEST_BLOCK_BYTES, bytes_per_row

# One piece in use and one being read, each with its conversion and its rows' state.
STREAMING_BYTES = 4 * LARGEST_BLOCK_BYTES
# A share this small is one piece, so that a pass over it is one call of a kernel.
_JOINED_BYTES = 16 * 10**6
# Parts are joined up to this size, at which a visit still fits the cache and outweighs its calls.
_JOINED_PART_NONZEROS = 150_000
_ONCE_READ_BYTES = 200 * 10**6  # a larger share keeps its pieces once it has read them all

Content = TypeVar("Content")


class Piece(NamedTuple):
    rows: slice  # counted from the share's first row
    nonzeros: int


class _Span(NamedTuple):
    block: int
    start: int
    stop: int


def share_out(manifest: Manifest, workers: int) -> list[range]:
    """Runs of stored rows with about equal work: whole blocks where they are many, or are parts.

    Any linking rows end the last run, and count as no work.
    """
    if workers == 1:
        return [range(sum(manifest.block_rows))]
    blocks = manifest.parts or len(manifest.block_rows)
    row_ends = np.cumsum([0, *manifest.block_rows[:blocks]])
    work_ends = np.cumsum([0, *manifest.block_nonzeros[:blocks]]) + row_ends
    cuts = np.interp(np.linspace(0, work_ends[-1], workers + 1), work_ends, row_ends)
    if blocks >= (1 if manifest.parts else 32) * workers:
        ranks = np.arange(workers + 1)
        nearest = np.rint(np.interp(cuts, row_ends, np.arange(row_ends.size))).astype(int)
        spare = np.maximum.accumulate(np.clip(nearest - ranks, 0, row_ends.size - 1 - workers))
        cuts = row_ends[ranks + spare]  # at least one block each
    if whole := manifest.blocks_with_cones:
        edges = row_ends[whole.start : whole.stop + 1]
        nearest = np.rint(np.interp(cuts, edges, np.arange(edges.size))).astype(int)
        cuts = np.where((edges[0] < cuts) & (cuts < edges[-1]), edges[nearest], cuts)
    ends = np.rint(cuts).astype(int).tolist()
    ends[-1] += manifest.linking
    return [range(a, b) for a, b in zip(ends, ends[1:], strict=False)]


def streaming_bytes(manifest: Manifest, parts: range | None = None) -> int:
    """What a reader needs in hand. A part can outgrow a block, where a dense row does not link."""
    of_linking = 300 * manifest.linking + 48 * manifest.linking_length(None)
    sizes = (
        of_linking
        + 48 * (manifest.block_nonzeros[p] + manifest.linking_length(p))
        + 100 * manifest.block_rows[p]
        + 200 * manifest.block_private[p]
        for p in parts or range(manifest.parts)
    )
    return max([STREAMING_BYTES, *sizes])


def spans_of(manifest: Manifest, share: range) -> list[_Span]:
    """The runs of rows in blocks that make up a share; an empty share has one of block 0."""
    spans, first = [], 0
    for index, count in enumerate(manifest.block_rows):
        start, stop = max(share.start - first, 0), min(share.stop - first, count)
        if start < stop:
            spans.append(_Span(index, start, stop))
        first += count
    return spans or [_Span(0, 0, 0)]


class BlockCache(Generic[Content]):
    """Gives each piece as `convert(block)`, which may be `growth` times the size of the block.

    Pieces are drawn evenly, so no order of eviction beats keeping the first ones that fit.
    """

    def __init__(
        self,
        store: Store,
        share: range,
        budget: int,
        convert: Callable[[Block], Content],
        growth: float = 1.0,
        *,
        in_parts: bool = False,
        prepare: Callable[[int, Block], Block] = lambda piece, block: block,
    ):
        """`in_parts`, pieces have the stored positions of a cut, and leave out its linking rows.

        `prepare` precedes `convert`.
        """
        self._store, self._convert, self._prepare = store, convert, prepare
        self._block = store.stored_block if in_parts else store.block
        manifest = store.manifest
        spans = spans_of(manifest, share)
        if in_parts:
            spans = [span for span in spans if not manifest.is_linking_block(span.block)]
        counts = [span.stop - span.start for span in spans]
        nonzeros = [
            manifest.block_nonzeros[span.block] * count // max(manifest.block_rows[span.block], 1)
            for span, count in zip(spans, counts, strict=True)
        ]
        row_bytes = bytes_per_row(len(manifest.long_vectors))
        sizes = growth * (ENTRY_BYTES * np.array(nonzeros) + row_bytes * np.array(counts))
        starts = list(range(len(spans)))
        if in_parts:
            starts = [run.start for run in runs_up_to(nonzeros, _JOINED_PART_NONZEROS)]
        elif sizes.sum() <= min(_JOINED_BYTES, budget / 2):
            starts = [0]
        self._spans = [spans[a:b] for a, b in itertools.pairwise([*starts, len(spans)])]
        counts, nonzeros = (np.add.reduceat(each, starts).tolist() for each in (counts, nonzeros))
        sizes = np.add.reduceat(sizes, starts)
        ends = np.cumsum([0, *counts]).tolist()
        self.pieces = [Piece(slice(ends[i], ends[i + 1]), n) for i, n in enumerate(nonzeros)]
        room = budget if sizes.sum() <= budget else budget - STREAMING_BYTES
        self._kept_count = int(np.searchsorted(np.cumsum(sizes), room, side="right"))
        self._kept: dict[int, Content] = {}
        # Fresh pages cost more than a read, and a tall system reads most blocks only once.
        self._unread = set(range(len(self.pieces))) if sizes.sum() > _ONCE_READ_BYTES else set()
        self._reader = ThreadPoolExecutor(1, "ssp-dist-read")
        self._ahead: tuple[int, Future[Content]] | None = None
        self.waited_seconds = 0.0
        self.read_nonzeros = 0
        if self._unread or self._kept_count < len(self.pieces):
            add_reader(self)

    def visit(
        self, order: Sequence[int] | None = None, then: int | None = None
    ) -> Iterator[tuple[Piece, Content]]:
        """The pieces in `order`, or all in turn. The next visit will begin with `then`."""
        indices = list(range(len(self.pieces)) if order is None else order)
        wanted = [i for i in (*indices, then) if i is not None and i not in self._kept]
        wanted.reverse()
        for index in indices:
            if wanted and wanted[-1] == index:
                wanted.pop()
            content = self._kept[index] if index in self._kept else self._fetch(index)
            if wanted and self._ahead is None and self._would_wait(wanted[-1]):
                self._ahead = wanted[-1], self._reader.submit(self._read, wanted[-1])
            yield self.pieces[index], content
            del content

    def blocks_of(self, piece: int) -> range:
        return range(self._spans[piece][0].block, self._spans[piece][-1].block + 1)

    def keeps(self, piece: int) -> bool:
        """Whether a piece stays in memory once it has been read."""
        return piece < self._kept_count

    def close(self) -> None:
        self._reader.shutdown(cancel_futures=True)
        self._kept.clear()
        self._ahead = None
        remove_reader(self)

    def _would_wait(self, index: int) -> bool:
        """A second thread only hides waiting: copying there would take another worker's core."""
        return self._store.would_wait(self._spans[index][0].block)

    def _fetch(self, index: int) -> Content:
        began = time.perf_counter()
        ahead, self._ahead = self._ahead, None
        content = ahead[1].result() if ahead and ahead[0] == index else self._read(index)
        self.waited_seconds += time.perf_counter() - began
        self.read_nonzeros += self.pieces[index].nonzeros
        if index < self._kept_count and not self._unread:
            self._kept[index] = content
        self._unread.discard(index)
        return content

    def _read(self, index: int) -> Content:
        parts = [_part(self._block(span.block), span) for span in self._spans[index]]
        return self._convert(
            self._prepare(index, parts[0] if len(parts) == 1 else joined_blocks(parts))
        )


def runs_up_to(sizes: list[int], most: float) -> list[range]:
    """Groups neighbours while their sizes add up to at most `most`."""
    starts, total = [0], 0
    for index, size in enumerate(sizes):
        if index and total + size > most:
            starts.append(index)
            total = 0
        total += size
    return [range(a, b) for a, b in itertools.pairwise([*starts, len(sizes)])]


def _part(block: Block, span: _Span) -> Block:
    if (span.start, span.stop) == (0, len(block.indptr) - 1):
        return block
    indptr = block.indptr[span.start : span.stop + 1]
    entries = slice(indptr[0], indptr[-1])
    vectors = {name: values[span.start : span.stop] for name, values in block.vectors.items()}
    return Block(indptr - indptr[0], block.indices[entries], block.data[entries], vectors)


def joined_blocks(blocks: list[Block]) -> Block:
    def join(arrays: list[np.ndarray]) -> np.ndarray:
        values = np.concatenate(arrays)
        common = common_value(values)
        return values if common is None else constant(common, len(values))

    return Block(
        pointers(np.concatenate([np.diff(block.indptr) for block in blocks])),
        np.concatenate([block.indices for block in blocks]),
        join([block.data for block in blocks]),
        {name: join([block.vectors[name] for block in blocks]) for name in blocks[0].vectors},
    )


def pointers(lengths: np.ndarray) -> np.ndarray:
    """The indptr of rows with these numbers of entries."""
    indptr = np.zeros(len(lengths) + 1, np.uint32)
    np.cumsum(lengths, out=indptr[1:])
    return indptr

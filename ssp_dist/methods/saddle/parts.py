"""A worker's rows, in parts that each number their coordinates for themselves."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ssp_dist.core.buffers import allocate
from ssp_dist.core.workspace import Spool
from ssp_dist.kernels.linking import LinkingEntries
from ssp_dist.kernels.store.cutting import renumber
from ssp_dist.kernels.terms import Rows
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.store.base import Block
from ssp_dist.store.cache import Piece

if TYPE_CHECKING:
    from ssp_dist.methods.saddle.shard import SaddleShard


class Part:
    """Of a cut store, a few neighbouring parts, joined into one piece. Of any other, all the rows.

    Its rows index the shared coordinates that it touches, and after them its private ones.
    """

    def __init__(self, shard: "SaddleShard", piece: int | None = None):
        self.shard, self.piece = shard, piece
        self.next_piece: int | None = None  # worth reading ahead, after a visit to this part
        # Where its shared coordinates lie among the worker's; None if it uses that numbering.
        self.slots: np.ndarray | None = None
        self.blocks = self.private_positions = range(0)
        self.touched = np.zeros(0, np.uint32)  # their stored positions, rising
        if piece is not None:
            store, self.blocks = shard.store, shard.cache.blocks_of(piece)
            starts = store.manifest.private_starts
            self.private_positions = range(starts[self.blocks.start], starts[self.blocks.stop])
            indices = (store.stored_block(index).indices for index in self.blocks)
            shared = [each[each < store.manifest.shared] for each in indices]
            self.touched = np.unique(np.concatenate(shared))

    @property
    def pieces(self) -> list[Piece]:
        pieces = self.shard.cache.pieces
        return pieces if self.piece is None else [pieces[self.piece]]

    def visit(self) -> Iterator[tuple[Piece, Rows]]:
        return self.shard.cache.visit(None if self.piece is None else [self.piece], self.next_piece)

    def vector(self, name: str) -> Spool:
        """Along all of the worker's rows: a piece's are `vector[piece.rows]`."""
        return self.shard.vector(name)

    def private(self) -> Coordinates:
        coordinates = self.shard.private_coordinates(self.private_positions)
        coordinates.terms = self.shard.shelf.get(("terms", self.piece))
        if self.shard.store.manifest.linking:
            coordinates.entries = self.shard.shelf.get(("entries", self.piece))
        return coordinates

    def read_linking_entries(self) -> LinkingEntries:
        """Those on its private coordinates."""
        store, first, pieces = self.shard.store, self.private_positions.start, []
        for index in self.blocks:
            rows, indices, data = store.linking_entries(index)
            pieces.append((rows, indices + (store.manifest.private_starts[index] - first), data))
        return LinkingEntries(*map(np.concatenate, zip(*pieces, strict=True)))

    def renumbered(self, block: Block) -> Block:
        """From the coordinates' stored positions to this part's own numbering."""
        if self.piece is None:
            return block
        indices = allocate(block.indices.size, np.uint32)
        renumber(block.indices, self.touched, self.private_positions.start, indices)
        return block._replace(indices=indices)

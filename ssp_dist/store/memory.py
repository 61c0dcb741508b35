"""A store in memory, for problems that fit."""

from functools import cached_property

import numpy as np

from ssp_dist.core.table import Names
from ssp_dist.store import layout
from ssp_dist.store.base import Block, Manifest, Side, Store


class MemoryStore(Store):
    location = None

    def __init__(
        self,
        manifest: Manifest,
        blocks: list[tuple[Block, np.ndarray]],
        short_vectors: dict[str, np.ndarray],
        names: dict[Side, Names],
    ):
        self.manifest = manifest
        self._blocks = blocks
        self._short_vectors = short_vectors
        self._names = names

    def block(self, index: int) -> Block:
        return self._blocks[index][0]

    def origin(self, index: int) -> np.ndarray:
        return self._blocks[index][1]

    def short_vector(self, name: str) -> np.ndarray:
        return self._short_vectors[name].copy()

    def names(self, side: Side) -> Names | None:
        return self._names.get(side)

    def only(self, indices: set[int]) -> "MemoryStore":
        """What a worker that shares no disk must be sent: these blocks, and nothing else."""
        blocks = [pair if i in indices else None for i, pair in enumerate(self._blocks)]
        return MemoryStore(self.manifest, blocks, {}, {})  # type: ignore[arg-type]

    def fingerprint(self) -> str:
        return layout.fingerprint(self.manifest, self._seals)

    @cached_property
    def _seals(self) -> dict[str, str]:
        arrays = {f"short/{name}": values for name, values in self._short_vectors.items()}
        for index, (block, origin) in enumerate(self._blocks):
            arrays |= layout.block_arrays(index, block, origin)
        return {layout.chunk_path(path): layout.seal(values) for path, values in arrays.items()}

"""A store in memory, for problems that fit."""

from functools import cached_property

import numpy as np

from ssp_dist.core.table import Names, Triplets
from ssp_dist.kernels.linking import NO_ENTRIES, LinkingEntries
from ssp_dist.store import layout
from ssp_dist.store.base import Block, Manifest, Side, Store


class MemoryStore(Store):
    location = None

    def __init__(
        self,
        manifest: Manifest,
        blocks: list[tuple[Block, np.ndarray]],
        short_arrays: dict[tuple[str, int | None], np.ndarray],
        names: dict[Side, Names],
    ):
        self.manifest = manifest
        self._blocks = blocks
        self._short_arrays = short_arrays  # by name and part
        self._names = names

    def stored_block(self, index: int) -> Block:
        return self._blocks[index][0]

    def linking_entries(self, part: int | None = None) -> LinkingEntries:
        if not self.manifest.linking:
            return NO_ENTRIES
        return LinkingEntries(*(self._short_arrays[name, part] for name in layout.LINKING_ARRAYS))

    def cut_labels(self) -> np.ndarray:
        return self._short_arrays[layout.CUT_LABELS, None]

    def cross_terms(self) -> Triplets | None:
        if not self.manifest.cross_terms:
            return None
        size = self.manifest.shape[1]
        return Triplets((size, size), *(self._short_arrays[n, None] for n in layout.CROSS_ARRAYS))

    def origin(self, index: int) -> np.ndarray:
        return self._blocks[index][1]

    def short_part(self, name: str, part: int | None = None) -> np.ndarray:
        return self._short_arrays[name, part]

    def short_origin(self, part: int | None = None) -> np.ndarray:
        return self._short_arrays[layout.ORIGIN, part]

    def names(self, side: Side) -> Names | None:
        return self._names.get(side)

    def only(self, indices: set[int]) -> "MemoryStore":
        """What a worker that shares no disk must be sent: these blocks, and their coordinates."""
        blocks = [pair if i in indices else None for i, pair in enumerate(self._blocks)]
        wanted = {None, *indices}
        # Whole linking rows are put together from these arrays of every part.
        has_linking = any(map(self.manifest.is_linking_block, indices))
        everywhere = (layout.ORIGIN, *layout.LINKING_ARRAYS) if has_linking else ()
        arrays = {
            (name, part): array
            for (name, part), array in self._short_arrays.items()
            if part in wanted or name in everywhere
        }
        return MemoryStore(self.manifest, blocks, arrays, {})  # type: ignore[arg-type]

    def fingerprint(self) -> str:
        return layout.fingerprint(self.manifest, self._seals)

    @cached_property
    def _seals(self) -> dict[str, str]:
        arrays = {layout.short_array(*key): values for key, values in self._short_arrays.items()}
        for index, (block, origin) in enumerate(self._blocks):
            arrays |= layout.block_arrays(index, block, origin)
        return {layout.chunk_path(path): layout.seal(values) for path, values in arrays.items()}

"""A worker's share of a saddle problem: its rows, and the coordinates that no other worker needs.

Each coordinate is held in one place. A *private* one lies with its part, in memory or on disk. A
shared one that only this worker's parts touch is its *own*. The coordinator holds the rest, and
*lends* their values for each call. The entries of linking rows lie with their coordinates.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Generic, NamedTuple

import numpy as np

from ssp_dist.core.memory import MB, OverBudget
from ssp_dist.core.shelf import Shelf
from ssp_dist.core.workspace import Spool, slices
from ssp_dist.kernels.terms import Rows
from ssp_dist.methods.saddle.coordinates import Coordinates, Positions, pick
from ssp_dist.methods.saddle.parts import Part
from ssp_dist.methods.saddle.passes import LinkingCall, OfCoordinates, OfRows, Pass
from ssp_dist.methods.shard import LODGED_AT_ONCE, Assignment, Shard
from ssp_dist.problems.saddle import Saddle
from ssp_dist.store.base import Block
from ssp_dist.store.cache import STREAMING_BYTES, BlockCache, streaming_bytes
from ssp_dist.store.sharing.lodged import Lodged, Room

SHARED_BYTES = 220  # on a worker, for each shared coordinate that it touches


class Request(NamedTuple):
    job: Pass[Any, Any]
    lent: np.ndarray  # the inputs of the lent coordinates
    linking: np.ndarray  # and of the linking rows


class Report(NamedTuple, Generic[OfRows, OfCoordinates]):
    of_rows: OfRows
    of_coordinates: list[OfCoordinates]  # empty if the worker holds none
    sums: np.ndarray  # of the lent coordinates
    linking_sums: np.ndarray = np.zeros((0, 0))


class SaddleShard(Shard):
    """Until `lay_out`, all coordinates are lent. With `in_parts`, it heeds the store's cut."""

    part_type = Part
    subtree: Any = None  # its share of a factorisation, while there is one
    cache_share = 0.7  # of the budget
    shelf_share = 0.05

    def __init__(self, saddle: Saddle, assignment: Assignment, in_parts: bool = False):
        super().__init__(assignment)
        self.saddle, self.store = saddle, assignment.stores[0]
        self.is_cut = in_parts and self.store.manifest.parts > 0
        self.own = Coordinates(range(0))
        self._private: dict[str, Spool] = {}
        self._private_positions = range(0)
        self._open_cache(assignment.data_bytes)
        pieces = range(len(self.cache.pieces)) if self.is_cut else [None]
        self.parts = [self.part_type(self, piece) for piece in pieces]
        self._touched = np.unique(np.concatenate([part.touched for part in self.parts]))
        needed = SHARED_BYTES * self._touched.size + 8 * sum(p.touched.size for p in self.parts)
        if self.is_cut:  # what a part with a dense row needs beyond the cache's own allowance
            blocks = range(self.parts[0].blocks.start, self.parts[-1].blocks.stop)
            needed += streaming_bytes(self.store.manifest, blocks) - STREAMING_BYTES
        self.room = assignment.data_bytes - needed
        if self.room < 0:
            raise OverBudget(
                f"{assignment.worker} has {assignment.data_bytes / MB:.0f}MB for data, and needs "
                f"{needed / MB:.0f}MB for the {self._touched.size:,} items of the short side that "
                "its parts share"
            )
        self.divide_budget(self.room)
        self.shelf = Shelf(self.shelf_share * self.room, self.scratch)
        first, last = self.parts[0].private_positions, self.parts[-1].private_positions
        self._private_positions = range(first.start, last.stop)

    def touched(self) -> np.ndarray:
        """The stored positions of the shared coordinates that its parts touch, rising."""
        return self._touched

    def lay_out(self, owned: Positions) -> range:
        """Numbers the lent coordinates and then these. Gives the private ones' positions."""
        self.own = Coordinates(owned)
        if self.is_cut:
            order = np.argsort(np.isin(self._touched, owned, assume_unique=True), kind="stable")
            slots = np.empty(order.size, np.uint32)
            slots[order] = np.arange(order.size)
            for part in self.parts:
                part.slots = slots[np.searchsorted(self._touched, part.touched)]
        if self.is_cut and self.store.manifest.linking:
            self.own.entries = self.store.linking_entries().on(np.asarray(owned))
            for part in self.parts:
                self.shelf.put(("entries", part.piece), part.read_linking_entries())
        return self._private_positions

    def set_saddle(self, saddle: Saddle) -> None:
        """Goes on to another problem on the same matrix, and keeps every vector."""
        self.saddle, store = saddle, self.store
        self._open_cache(self.room)
        owned = self.own.positions
        self.own.terms = self.own.find_terms(saddle, lambda n: pick(store.short_part(n), owned))
        for part in self.parts if self.is_cut else ():
            private = self.private_coordinates(part.private_positions)
            found = private.find_terms(saddle, partial(self._read_private, part.blocks))
            self.shelf.put(("terms", part.piece), found)

    def run(self, request: Request) -> Report[Any, Any]:
        job, lent, of_linking = request
        linking = LinkingCall(of_linking, np.zeros((len(of_linking), job.linking_sums)))
        inputs = _joined(lent, job.inputs(self.own)) if len(self.own) else lent
        sums, of_rows, of_coordinates = np.zeros((len(inputs), job.sums)), [], []
        for part in self.in_turn():
            if part.slots is None:
                of_rows.append(job.over_rows(part, inputs, sums))
                continue
            private, count = part.private(), part.slots.size
            local_inputs = _joined(inputs[part.slots], job.inputs(private))
            local_sums = np.zeros((len(local_inputs), job.sums))
            of_rows.append(job.over_rows(part, local_inputs, local_sums))
            job.gather(sums, part.slots, local_sums[:count])
            theirs = local_inputs[count:], local_sums[count:]
            of_coordinates.append(job.finish_coordinates(private, *theirs, linking))
        if len(self.own):
            theirs = inputs[len(lent) :], sums[len(lent) :]
            of_coordinates.append(job.finish_coordinates(self.own, *theirs, linking))
        merged = [job.merge_coordinates(of_coordinates)] if of_coordinates else []
        return Report(job.merge_rows(of_rows), merged, sums[: len(lent)], linking.sums)

    def apply(self, job: Callable[[Coordinates], Any]) -> Any:
        """The sum of `job` over the coordinates held here."""
        parts = self.parts if self.is_cut else []
        return applied(job, self.own) + sum(applied(job, part.private()) for part in parts)

    def do(self, job: Callable[["SaddleShard"], Any]) -> Any:
        return job(self)

    def in_turn(self) -> Iterator[Any]:
        for part, following in zip(self.parts, [*self.parts[1:], None], strict=True):
            part.next_piece = None if following is None else following.piece
            yield part

    def private_coordinates(self, positions: range) -> Coordinates:
        first = self._private_positions.start
        span = slice(positions.start - first, positions.stop - first)
        return Coordinates(positions, self._private_vector, span)

    def get_own(self, name: str) -> np.ndarray:
        return self.own[name]

    def put_own(self, name: str, values: np.ndarray) -> None:
        self.own[name] = values

    def get_private(self, wanted: tuple[str, range]) -> np.ndarray:
        name, positions = wanted
        return self.private_coordinates(positions)[name]

    def put_private(self, name: str, positions: range, values: np.ndarray) -> None:
        self.private_coordinates(positions)[name] = values

    def lodge_private(self, name: str, room: Room) -> list[int]:
        runs = self._private_runs()
        return [room.put(run.start, self.private_coordinates(run)[name]) for run in runs]

    def fetch_private(self, name: str, vector: Lodged) -> None:
        for run in self._private_runs():
            self.private_coordinates(run)[name] = vector[run.start : run.stop]

    def _private_runs(self) -> list[range]:
        positions = self._private_positions
        return [positions[part] for part in slices(len(positions), LODGED_AT_ONCE)]

    def close(self) -> None:
        super().close()
        self.parts.clear()  # they refer to this shard, and would keep its memory from being freed
        self._private.clear()
        self.subtree = None

    def _private_vector(self, name: str) -> Spool:
        if name not in self._private:
            self._private[name] = self.new_vector(len(self._private_positions))
        return self._private[name]

    def _read_private(self, blocks: range, name: str) -> np.ndarray:
        return np.concatenate([self.store.short_part(name, block) for block in blocks])

    def _open_cache(self, room: int) -> None:
        manifest = self.store.manifest
        growth = self.saddle.growth(manifest.nonzeros / max(manifest.long, 1))
        budget = int(self.cache_share * room)
        self.cache: BlockCache[Rows] = BlockCache(
            self.store,
            self.assignment.shares[0],
            budget,
            self.saddle.rows,
            growth,
            in_parts=self.is_cut,
            prepare=self._prepare,
        )
        if self.caches:
            self.caches[-1].close()
        self.caches.append(self.cache)

    def _prepare(self, piece: int, block: Block) -> Block:
        rows = self.cache.pieces[piece].rows
        needed = {name: self.vector(name)[rows] for name in self.saddle.needs_long}
        block = block._replace(vectors=block.vectors | needed)
        return self.parts[piece].renumbered(block) if self.is_cut else block


def applied(job: Callable[[Coordinates], Any], coordinates: Coordinates) -> Any:
    """A number or an array to add up, which is 0 if the job gives none."""
    answer = job(coordinates) if len(coordinates) else None
    return 0.0 if answer is None else answer


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.concatenate([first, second]) if len(first) else second

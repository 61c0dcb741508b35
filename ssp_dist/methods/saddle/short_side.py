"""The coordinator's view of the coordinates: who holds which, and passes over all of them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ssp_dist.core.workspace import Spool, Vector, slices
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.saddle.coordinates import Coordinates, Positions, as_index, pick
from ssp_dist.methods.saddle.passes import LinkingCall, OfCoordinates, OfRows, Pass, combine
from ssp_dist.methods.saddle.shard import Request, SaddleShard, applied
from ssp_dist.methods.team import Team
from ssp_dist.problems.saddle import Saddle
from ssp_dist.store.base import Store
from ssp_dist.store.sharing.lodged import Lodged

HELD_BYTES = 200  # for each coordinate that the coordinator holds
_LENT_BYTES = 20  # and for each worker that a cut lends it to
MAPPED_BYTES = 30  # for each shared one, wherever it is held


class ShortSide:
    """`held` has the coordinates that several workers touch. See shard.py for the others.

    `linking` has the linking rows, with their part of each vector along the rows.
    """

    def __init__(self, team: Team, held: Coordinates):
        """With nothing more, the coordinator holds them all."""
        self.team, self.held = team, held
        self.length = self._shared = len(held)
        self.slots: list[Positions] = [range(len(held))] * team.size  # what each worker is lent
        self.is_cut = False
        self.linking = Coordinates(range(0))
        self._owned: list[Positions] = [range(0)] * team.size
        self._private = [range(0)] * team.size

    @classmethod
    def whole(cls, team: Team, terms: Terms) -> "ShortSide":
        """For shards that ignore any cut."""
        held = Coordinates(range(len(terms.left)))
        held.terms = terms
        return cls(team, held)

    @classmethod
    def spread(cls, team: Team, store: Store, saddle: Saddle) -> "ShortSide":
        """For shards made `in_parts`. Call `set_saddle` before any pass."""
        manifest = store.manifest
        length = manifest.short + saddle.extra_coordinates
        if manifest.parts:
            side = cls._by_cut(team, manifest.shared)
            side.linking = Coordinates(range(manifest.long - manifest.linking, manifest.long))
            side.held.entries = store.linking_entries().on(np.asarray(side.held.positions))
        elif team.size == 1:
            side = cls(team, Coordinates(range(0)))
            side._shared, side._owned = length, [range(length)]
        else:
            side = cls(team, Coordinates(range(length)))
        side.length = length
        side._private = list(team.each(SaddleShard.lay_out, side._owned))
        return side

    @classmethod
    def _by_cut(cls, team: Team, shared: int) -> "ShortSide":
        copies = np.zeros(shared, np.int32)
        for positions in team.stream(SaddleShard.touched):
            copies[positions] += 1
        held = np.flatnonzero(copies != 1)
        team.workspace.require(
            HELD_BYTES * held.size + _LENT_BYTES * int(copies[held].sum()) + MAPPED_BYTES * shared,
            f"for the {held.size:,} items of the short side that several workers share",
        )
        side = cls(team, Coordinates(held))
        side._shared, side.is_cut = shared, True
        for rank, touched in enumerate(team.stream(SaddleShard.touched)):
            side._owned[rank] = touched[copies[touched] == 1]
            side.slots[rank] = np.searchsorted(held, touched[copies[touched] > 1]).astype(np.int32)
        return side

    def set_saddle(self, saddle: Saddle, store: Store) -> None:
        self.team.call(SaddleShard.set_saddle, saddle)
        positions = self.held.positions
        self.held.terms = self.held.find_terms(
            saddle, lambda name: pick(store.short_part(name), positions)
        )
        if len(self.linking):
            block = store.stored_block(store.manifest.parts)
            needed = {name: self.linking[name] for name in saddle.needs_long}
            self.linking.terms = saddle.rows(block._replace(vectors=block.vectors | needed)).terms

    def lend(self, make: Callable[[Positions], Any]) -> list[Any]:
        """`make(slots)` for each worker. Workers that are lent the same share one object."""
        if not self.is_cut:
            return [make(self.slots[0])] * self.team.size
        return [make(slots) for slots in self.slots]

    def run(
        self,
        job: Pass[OfRows, OfCoordinates],
        weigh: Callable[[int, np.ndarray], np.ndarray] | None = None,
    ) -> tuple[OfRows, OfCoordinates]:
        """`weigh` gets each worker's rank and sums for held coordinates, and gives what to add."""
        (inputs, sums), count = self._begin(job), len(self.linking)
        of_linking = job.linking_inputs(self.linking) if count else np.zeros(0)
        linking = LinkingCall(of_linking, np.zeros((count, job.linking_sums)))
        of_rows, of_coordinates = [], []
        requests = self.lend(lambda slots: Request(job, pick(inputs, slots), of_linking))
        answer_bytes = self.lent_bytes * job.sums + linking.sums.nbytes * self.team.size
        reports = self.team.each(SaddleShard.run, requests, answer_bytes)
        for rank, (slots, report) in enumerate(zip(self.slots, reports, strict=True)):
            of_rows.append(report.of_rows)
            of_coordinates += report.of_coordinates
            if count:
                combine(linking.sums, report.linking_sums, job.linking_maxima)
            if len(slots):
                job.gather(sums, slots, weigh(rank, report.sums) if weigh else report.sums)
        if len(self.held) or not of_coordinates:
            of_coordinates.append(job.finish_coordinates(self.held, inputs, sums, linking))
        if count and (found := job.over_linking(self.linking, linking.sums)) is not None:
            of_rows.append(found)
        return job.merge_rows(of_rows), job.merge_coordinates(of_coordinates)

    def run_here(self, job: Pass[OfRows, OfCoordinates], part: Any) -> tuple[OfRows, OfCoordinates]:
        """On rows that the coordinator has, as it has all coordinates."""
        inputs, sums = self._begin(job)
        return job.over_rows(part, inputs, sums), job.over_coordinates(self.held, sums)

    def apply(self, job: Callable[[Coordinates], Any]) -> Any:
        """Calls `job` on the coordinates wherever they are, and adds up what it returns."""
        total = applied(job, self.held)
        if len(self.held) < self.length:
            total = total + self.team.total(SaddleShard.apply, job)
        return total

    @property
    def lent_bytes(self) -> int:
        """Of one vector along what all the workers are lent."""
        return 8 * sum(map(len, self.slots))

    def pull(self, name: str) -> Spool:
        """A whole vector in stored order, which spills to disk if it is long."""
        team, shared = self.team, np.empty(self._shared)
        shared[as_index(self.held.positions)] = self.held[name]
        if len(self.held) < self._shared:
            for owned, own in zip(self._owned, team.stream(SaddleShard.get_own, name), strict=True):
                shared[as_index(owned)] = own
        if team.can_lodge and self.is_cut:
            lodged = team.lodged(SaddleShard.lodge_private, name, self.length)
            lodged[: self._shared] = shared
            return lodged
        spool = team.workspace.spool(length=self.length)
        spool[: self._shared] = shared
        each = max(team.workspace.chunk // team.size, 1)  # from all workers at once
        for part in slices(max(map(len, self._private)), each):
            runs = [run[part] for run in self._private]
            answers = team.each(SaddleShard.get_private, [(name, run) for run in runs])
            for run, values in zip(runs, answers, strict=True):
                spool[as_index(run)] = values
        return spool

    def push(self, vectors: Mapping[str, Vector]) -> None:
        """The inverse of `pull`."""
        team = self.team
        for name, vector in vectors.items():
            shared = np.asarray(vector[: self._shared], np.float64)
            self.held[name] = pick(shared, self.held.positions)
            for rank, owned in enumerate(self._owned):
                if len(owned):
                    team.call_one(rank, SaddleShard.put_own, name, pick(shared, owned))
            if team.can_lodge and isinstance(vector, Lodged):
                team.call(SaddleShard.fetch_private, name, vector.as_written())
                continue
            for rank, some in self._private_runs():
                values = np.ascontiguousarray(vector[as_index(some)], np.float64)
                team.call_one(rank, SaddleShard.put_private, name, some, values)

    def pull_rows(self, name: str) -> Spool:
        """A whole vector along the rows, in stored order."""
        vector = self.team.pull(name)
        if len(self.linking):
            vector[as_index(self.linking.positions)] = self.linking[name]
        return vector

    def push_rows(self, vectors: Mapping[str, Vector]) -> None:
        """The inverse of `pull_rows`."""
        self.team.push(vectors)
        for name, vector in vectors.items():
            self.linking[name] = np.asarray(vector[as_index(self.linking.positions)])

    def _begin(self, job: Pass[Any, Any]) -> tuple[np.ndarray, np.ndarray]:
        sums = np.zeros((len(self.held), job.sums))
        is_needed = len(self.held) or not self.length  # which gives empty inputs their shape
        return job.inputs(self.held) if is_needed else sums, sums

    def _private_runs(self) -> list[tuple[int, range]]:
        chunk = self.team.workspace.chunk
        runs = enumerate(self._private)
        return [(rank, run[part]) for rank, run in runs for part in slices(len(run), chunk)]

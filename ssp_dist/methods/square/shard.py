"""A worker's side of a square system: it reads its rows once, into parts, and then takes jobs."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ssp_dist.backends.threads import ThreadBackend
from ssp_dist.core.workspace import Spool
from ssp_dist.kernels.square import matrix
from ssp_dist.kernels.square.matrix import Csr
from ssp_dist.methods.shard import Assignment, Shard, Traffic
from ssp_dist.methods.square.level import Crew, Level
from ssp_dist.methods.square.part import part_of_rows
from ssp_dist.methods.square.strip import Holder, Request, Strip, bytes_in_hand
from ssp_dist.methods.square.survey import Facts, facts_of
from ssp_dist.methods.team import Team
from ssp_dist.store.base import Manifest
from ssp_dist.store.cache import runs_up_to, spans_of

_COORDINATOR_FRACTION = 0.25  # of the budget, for the small levels


class SquareShard(Shard):
    """Its vectors are those of the strip at depth 0. Reading makes "b", "weights" and "strict"."""

    def __init__(self, assignment: Assignment):
        super().__init__(assignment)
        self._store, share = assignment.stores[0], assignment.shares[0]
        self._spans = spans_of(self._store.manifest, share) if share else []
        self._read_nonzeros = 0
        self.holder = Holder(assignment.data_bytes, self.scratch)
        self._strip = Strip(self.holder, 0, share)

    def read_matrix(self) -> tuple[np.ndarray, np.ndarray]:
        """Gives the sums and the hashes of the survey."""
        manifest, strip, row = self._store.manifest, self._strip, 0
        sums, hashes = matrix.empty_survey()

        def surveyed(spans: list[Any]) -> Iterator[Csr]:
            for here, rows in self._blocks(spans, row):
                weights, strict = strip.blank("weights", here), strip.blank("strict", here)
                first, bits = strip.rows.start + here.start, rows.data.view(np.int64)
                matrix.survey(rows, bits, first, weights, strict, sums, hashes)
                strip.put("weights", here, weights)
                strip.put("strict", here, strict)
                yield rows

        heights = [span.stop - span.start for span in self._spans]
        nonzeros = [manifest.block_nonzeros[span.block] for span in self._spans]
        sizes = list(map(bytes_in_hand, heights, nonzeros))
        for run in runs_up_to(sizes, self.holder.part_bytes) if sizes else ():
            some = slice(run.start, run.stop)
            rows = strip.rows[row : row + sum(heights[some])]
            strip.add(part_of_rows(surveyed(self._spans[some]), rows, sum(nonzeros[some])))
            row += len(rows)
        return sums, hashes

    def take_over(self, holder: Holder) -> None:
        """Goes on with what a run in this process made of the same matrix, and reads only b."""
        self.holder, self._strip = holder, holder.strips[0]
        for _ in self._blocks(self._spans, 0):
            pass

    def do(self, request: Request) -> tuple[Any, np.ndarray | None]:
        with np.errstate(all="ignore"):
            return self.holder.do(request)

    def hand_on(self) -> Holder:
        """Gives what `take_over` takes."""
        self._strip.drop_vectors("x", "best", "y", "b", "p", "q", "e", "r", "z")
        return self.holder

    def vector(self, name: str) -> Spool:
        return self._strip.vector(name)

    def traffic(self) -> Traffic:
        return super().traffic()._replace(nonzeros_read=self._read_nonzeros)

    def close(self) -> None:
        super().close()
        del self.holder, self._strip

    def _blocks(self, spans: list[Any], row: int) -> Iterator[tuple[slice, Csr]]:
        """Gives runs of rows with their places in the strip, from `row` on, and keeps their b."""
        for index, start, stop in spans:
            indptr, indices, data, vectors = self._store.stored_block(index)
            here = slice(row, row := row + stop - start)
            self.vector("b")[here] = vectors["row_upper"][start:stop]
            self._read_nonzeros += int(indptr[stop] - indptr[start])
            yield here, Csr(indptr[start : stop + 1], indices, data)


def read_level(team: Team, manifest: Manifest) -> tuple[Level, Facts]:
    """Has a team of these shards read the matrix."""
    workspace = team.workspace
    crew = Crew(Holder(int(_COORDINATOR_FRACTION * workspace.data_bytes), workspace.scratch))
    crew.call, crew.is_local = partial(call_shards, team), isinstance(team.backend, ThreadBackend)
    facts = facts_of(team.call(SquareShard.read_matrix), manifest.long, manifest.nonzeros)
    level = Level(crew, 0, team.size)
    level.count(1)
    return level, facts


def call_shards(team: Team, requests: Sequence[Request]) -> list[tuple[Any, Any]]:
    return list(team.each(SquareShard.do, requests))

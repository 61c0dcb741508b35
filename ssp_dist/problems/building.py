"""Building a problem's store on a crew: from tables, from Dask arrays, or as it is generated."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ssp_dist.core.crew import Crew
from ssp_dist.core.table import Entries, Matrix, Table
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.tables.convert import Site
from ssp_dist.formats.tables.lp import PartitionShares, lp_source
from ssp_dist.problems.arrays import as_matrix, chunk_entries, is_dask
from ssp_dist.store import build_store
from ssp_dist.store.base import SQUARE, Store
from ssp_dist.store.blocks import ENTRY_BYTES
from ssp_dist.store.ordered import is_square_system
from ssp_dist.store.places.folders import Location
from ssp_dist.store.striped.build import build_striped
from ssp_dist.store.striped.source import BATCH, Source, source_of
from ssp_dist.store.write import check_target

# One stream is cut and sorted in half the CPU time of stripes, which up to here is a few seconds.
MOST_GENERATED_IN_ONE_STREAM = 10**7


def site_of(client: Any, workspace: Workspace) -> Site:
    """The cluster of a user's client, or without one this process."""
    if client is None:
        return Site()
    from ssp_dist.backends.dask.tasks import shared_directory, task_workers

    workers = functools.partial(task_workers, workspace.report, client=client)
    return Site(client, workers, scratch=shared_directory())


def store_of_tables(
    tables: Mapping[str, Any], workspace: Workspace, site: Site, maximize: bool, offset: float = 0.0
) -> Store:
    """An LP's tables, by the names of formats.tables.lp.TABLES."""
    check_target(site.destination, site.overwrite, 0)
    attributes = {"name": "", "offset": offset, "maximize": maximize}
    with crew_of(site) as crew:
        source = lp_source(tables, attributes, workspace, site.client, crew)
        options: dict[str, Any] = {"overwrite": site.overwrite, "scratch": site.scratch}
        return build_striped(source, workspace, site.destination, crew=crew, **options)


def generated_store(
    make: Callable[[Workspace], Table],
    workspace: Workspace,
    site: Site | None,
    destination: Location | None,
    overwrite: bool,
    seed: int,
) -> Store:
    """`make` is pickled, and gives the same table in any process."""
    table = make(workspace)
    check_target(destination, overwrite, ENTRY_BYTES * table.matrix.entry_count)
    if table.matrix.entry_count <= MOST_GENERATED_IN_ONE_STREAM:
        return build_store(table, workspace, destination, overwrite=overwrite, seed=seed)
    source = source_of(table, make)
    return _built(source, workspace, site or Site(), destination, overwrite, seed)


def matrix_for(client: Any, obj: Any, workspace: Workspace, name: str) -> Matrix:
    """As `as_matrix`, but with a client a Dask array is left for its workers to read."""
    if client is None or not is_dask(obj) or obj.ndim != 2:
        return as_matrix(obj, workspace, name)
    return _DaskMatrix(obj if obj.size >= 0 else obj.copy().compute_chunk_sizes(), name, client)


def store_for(client: Any, table: Table, workspace: Workspace) -> Store:
    """Of a table whose whole matrix comes from `matrix_for`."""
    if not isinstance(matrix := table.matrix, _DaskMatrix):
        return build_store(table, workspace)
    entries = PartitionShares(chunk_entries, matrix.chunks(), True, client)
    attributes = table.attributes | ({SQUARE: True} if is_square_system(table, workspace) else {})
    source = dataclasses.replace(source_of(table), entries=entries, attributes=attributes)
    return _built(source, workspace, site_of(client, workspace), None, False)


def _built(
    source: Source,
    workspace: Workspace,
    site: Site,
    destination: Location | None,
    overwrite: bool,
    seed: int = 0,
) -> Store:
    with crew_of(site) as crew:
        options: dict[str, Any] = {"overwrite": overwrite, "seed": seed, "scratch": site.scratch}
        return build_striped(source, workspace, destination, crew=crew, **options)


def crew_of(site: Site | None) -> contextlib.AbstractContextManager[Crew | None]:
    return site.workers() if site and site.workers else contextlib.nullcontext()


@dataclasses.dataclass(frozen=True)
class _DaskMatrix:
    array: Any
    name: str
    client: Any

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.array.shape[0]), int(self.array.shape[1])

    @property
    def entry_count(self) -> int:
        """A guess, since counting would compute the array twice."""
        return min(max(4 * max(self.shape), BATCH * self.array.npartitions), self.array.size)

    def entries(self, chunk: int) -> Iterator[Entries]:
        for delayed, name, corner, _ in self.chunks():
            yield from chunk_entries(delayed.compute(scheduler=self.client), name, corner, chunk)

    def chunks(self) -> list[tuple[Any, ...]]:
        """The arguments of `chunk_entries` for each."""
        tops, lefts = ([0, *itertools.accumulate(sizes)] for sizes in self.array.chunks)
        return [
            (chunk, self.name, (tops[down], lefts[across]), BATCH)
            for (down, across), chunk in np.ndenumerate(self.array.to_delayed())
        ]

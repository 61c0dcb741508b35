"""Building a problem's store on a crew: from tables, or as it is generated."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from typing import Any

from ssp_dist.core.crew import Crew
from ssp_dist.core.table import Table
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.tables.convert import Site
from ssp_dist.formats.tables.lp import lp_source
from ssp_dist.store import build_store
from ssp_dist.store.base import Store
from ssp_dist.store.blocks import ENTRY_BYTES
from ssp_dist.store.folders import Location
from ssp_dist.store.striped.build import build_striped
from ssp_dist.store.striped.source import Source, source_of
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
    source = lp_source(tables, attributes, workspace, site.client)
    return _built(source, workspace, site, site.destination, site.overwrite)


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

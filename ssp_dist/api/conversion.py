"""Private: converting a table on the workers that are then to solve."""

import functools

from ssp_dist.core.memory import MB
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.tables.convert import Site
from ssp_dist.run.placement import Placement
from ssp_dist.store.places.folders import Location

_WORTH_NEW_WORKERS = 500 * MB  # a smaller store is written before they have started


def conversion_site(placement: Placement, scratch: Location | None, workspace: Workspace) -> Site:
    if not placement.on_dask:
        return Site(scratch=scratch)
    from ssp_dist.backends.dask.tasks import shared_directory, task_workers

    where = {name: value for name, value in vars(placement).items() if value is not None}
    workers = functools.partial(task_workers, workspace.report, **where)
    scratch = scratch or (None if placement.workers else shared_directory())
    return Site(placement.client, workers, _WORTH_NEW_WORKERS if placement.workers else 0, scratch)

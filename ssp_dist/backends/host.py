"""The one function that a coordinator of any version calls on a worker."""

from typing import Any

from ssp_dist.backends.dask import checks, session


def offer(name: str, dask_worker: Any) -> checks.Facts:
    """Opens a session, which answers the operation `name`.

    Other versions of this package call this to learn ours: keep its place, its arguments and the
    "versions" in its answer.
    """
    facts = checks.describe(dask_worker)
    session.Session(name, dask_worker).open()
    return facts

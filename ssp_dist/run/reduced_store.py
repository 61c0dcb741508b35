"""Where the store of a presolved LP goes, so that the workers can read it."""

import contextlib
import os
import uuid
from collections.abc import Iterator

from ssp_dist.core.memory import MB
from ssp_dist.core.scratch import scratch_folder
from ssp_dist.core.workspace import Workspace
from ssp_dist.problems.presolve.reduced import reduced_table
from ssp_dist.problems.presolve.reductions import Reductions
from ssp_dist.run.placement import Placement
from ssp_dist.store import build_store
from ssp_dist.store.base import Store
from ssp_dist.store.blocks import ENTRY_BYTES, bytes_per_row
from ssp_dist.store.places.folders import folder_at

# Workers that would have streamed the user's store can surely hold this much instead.
_SENT_BYTES = 12 * MB


def stored_bytes(shape: tuple[int, int], nonzeros: int) -> int:
    """About the size of an LP's store."""
    return ENTRY_BYTES * nonzeros + bytes_per_row(3) * max(shape) + 24 * min(shape)


@contextlib.contextmanager
def reduced_store(
    reductions: Reductions,
    original: Store,
    placement: Placement,
    workspace: Workspace,
    may_link: bool,
) -> Iterator[Store]:
    """Workers that cannot see the scratch folder borrow the store through the coordinator."""
    size = stored_bytes(reductions.shape, reductions.nonzeros)
    is_remote = placement.on_dask and placement.workers is None
    with contextlib.ExitStack() as cleanup:
        destination = None
        if is_remote and original.location is not None and size > _SENT_BYTES:
            destination = cleanup.enter_context(_place_on_disk())
        yield build_store(reduced_table(reductions), workspace, destination, may_link=may_link)


@contextlib.contextmanager
def _place_on_disk() -> Iterator[str]:
    import dask.config

    name = f"ssp-dist-presolved-{uuid.uuid4().hex}"
    if (shared := dask.config.get("ssp-dist.shared-directory", None)) is None:
        with scratch_folder() as scratch:
            yield os.path.join(scratch, name)
        return
    folder = folder_at(shared)
    try:
        yield f"{folder.location}/{name}"
    finally:
        with contextlib.suppress(OSError):
            folder.remove(name)

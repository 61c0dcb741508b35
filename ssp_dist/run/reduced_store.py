"""Where the store of a presolved LP goes, so that the workers can read it."""

import contextlib
import logging
import uuid
from collections.abc import Iterator

from ssp_dist.core.memory import MB
from ssp_dist.core.urls import is_url
from ssp_dist.core.workspace import Workspace
from ssp_dist.problems.presolve.reduced import reduced_table
from ssp_dist.problems.presolve.reductions import Reductions
from ssp_dist.run.placement import Placement
from ssp_dist.store import build_store
from ssp_dist.store.base import Store
from ssp_dist.store.blocks import ENTRY_BYTES, bytes_per_row
from ssp_dist.store.folders import Folder, LocalFolder, folder_at

_SETTING = "ssp-dist.shared-directory"
# Workers that would have streamed the user's store can surely hold this much instead.
_SENT_BYTES = 12 * MB

log = logging.getLogger("ssp_dist")


def stored_bytes(shape: tuple[int, int], nonzeros: int) -> int:
    """About the size of an LP's store."""
    return ENTRY_BYTES * nonzeros + bytes_per_row(3) * max(shape) + 24 * min(shape)


@contextlib.contextmanager
def reduced_store(
    reductions: Reductions, original: Store, placement: Placement, workspace: Workspace
) -> Iterator[Store | None]:
    """None, with a warning, if there is no place that the workers of the user's cluster can see."""
    if not placement.on_dask or placement.workers is not None:
        yield build_store(reduced_table(reductions), workspace)
        return
    size = stored_bytes(reductions.shape, reductions.nonzeros)
    if original.location is None or size <= _SENT_BYTES:
        store = build_store(reduced_table(reductions), workspace)
        if store.location is None:
            yield store
            return
    with contextlib.ExitStack() as cleanup:
        yield _shared_store(reductions, original, workspace, cleanup)


def _shared_store(
    reductions: Reductions, original: Store, workspace: Workspace, cleanup: contextlib.ExitStack
) -> Store | None:
    cause = "the workers could not read the presolved LP"
    if (folder := _shared_folder(original)) is not None:
        name = f"ssp-dist-presolved-{uuid.uuid4().hex}"
        cleanup.callback(_remove, folder, name)
        try:
            return build_store(reduced_table(reductions), workspace, f"{folder.location}/{name}")
        except OSError as error:
            cause = f"the presolved LP cannot be written to {folder.location} ({error})"
    log.warning(
        "solving without presolve, as %s: set %s in Dask's configuration to a folder or a URL "
        "that all hosts share",
        cause,
        _SETTING,
    )
    return None


def _shared_folder(original: Store) -> Folder | None:
    """By default the folder that holds the user's store. Nothing goes into a bucket unasked."""
    import dask.config

    if (given := dask.config.get(_SETTING, None)) is not None:
        return folder_at(given)
    if original.location is None or is_url(original.location):
        return None
    return LocalFolder(LocalFolder(original.location).path.parent)


def _remove(folder: Folder, name: str) -> None:
    with contextlib.suppress(OSError):
        folder.remove(name)

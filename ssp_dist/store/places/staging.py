"""Replacing a store at a URL, where nothing can be renamed.

The new store is first written whole to a folder inside the old one. One write then turns the root
into a pointer to that folder, and its files are copied into place. So at every moment the URL opens
as either the old store or the new one.
"""

import contextlib

from ssp_dist.core.atomic import DRAFT_PREFIX
from ssp_dist.store import layout
from ssp_dist.store.places.folders import Folder, folder_at
from ssp_dist.store.places.remote import RemoteFolder

STAGING = f"{DRAFT_PREFIX}new"
# To a reader that does not follow it, this is the mark of an unfinished store.
POINTER = layout.group_metadata(
    {"ssp_dist_store": {"version": 1, "finished": False, "whole_in": STAGING}}
)


def folder_to_read(location: str) -> Folder:
    folder = folder_at(location)
    if isinstance(folder, RemoteFolder) and points_to_staging(folder):
        return folder.child(STAGING)
    return folder


def points_to_staging(folder: RemoteFolder) -> bool:
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        return folder.read(layout.METADATA) == POINTER
    return False


def move_into_place(folder: RemoteFolder) -> None:
    """For a root that is the pointer. It can be run again after a failure."""
    for name in set(folder.members()) & set(layout.TOP_LEVEL) - {layout.METADATA}:
        folder.remove(name)
    arrays = [name for name in folder.child(STAGING).files() if name != layout.METADATA]
    folder.for_each(lambda name: folder.copy(f"{STAGING}/{name}", name), arrays)
    folder.copy(f"{STAGING}/{layout.METADATA}", layout.METADATA)
    folder.remove(STAGING)

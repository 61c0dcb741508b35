"""Where a store is written, so that a failure leaves nothing behind and loses nothing."""

import contextlib
import errno
import shutil
from collections.abc import Iterator

from ssp_dist.core.atomic import DRAFT_PREFIX, put_in_place
from ssp_dist.core.memory import MB
from ssp_dist.errors import InputError, StorageError
from ssp_dist.store import layout
from ssp_dist.store.disk import read_root
from ssp_dist.store.places import staging
from ssp_dist.store.places.folders import Folder, LocalFolder
from ssp_dist.store.places.remote import RemoteFolder


def _is_own(name: str) -> bool:
    """With drafts that a kill left, and the file that macOS leaves in any folder it shows."""
    leftovers = (f".{layout.METADATA}.new", ".DS_Store")
    return name in (*layout.TOP_LEVEL, *leftovers) or name.startswith(DRAFT_PREFIX)


def check_destination(folder: Folder, overwrite: bool) -> bool:
    """Refuses a place that may not be written, and says whether it holds a store to replace."""
    members = folder.members()
    if not members:
        return False
    if read_root(folder) is None:
        raise InputError(f"{folder.location} exists and is not a store, so it is never overwritten")
    if not overwrite:
        raise InputError(f"the store {folder.location} already exists: ask to overwrite it")
    for name in members:
        if not _is_own(name):
            raise InputError(f"the store {folder.location} also holds {name}: move that away first")
    return True


def check_room(folder: Folder, least_bytes: int) -> None:
    if isinstance(folder, LocalFolder):
        existing = next(path for path in (folder.path, *folder.path.parents) if path.exists())
        free = shutil.disk_usage(existing).free
        if least_bytes > free:
            raise OSError(
                errno.ENOSPC,
                f"the store needs at least {least_bytes / MB:,.0f}MB, "
                f"and {existing} has {free / MB:,.0f}MB free",
            )


@contextlib.contextmanager
def claim(folder: Folder, overwrite: bool) -> Iterator[Folder]:
    """A folder marked as an unfinished store, which is at the destination once all went well."""
    if not check_destination(folder, overwrite):
        with _write_in_place(folder):
            yield folder
    elif isinstance(folder, LocalFolder):
        yield from _replace_by_renaming(folder)
    else:
        yield from _replace_by_copying(folder)


def _replace_by_copying(folder: RemoteFolder) -> Iterator[Folder]:
    if staging.points_to_staging(folder):  # the last rewrite was cut short
        staging.move_into_place(folder)
    new = folder.child(staging.STAGING)
    with _write_in_place(new):
        yield new
    folder.write(layout.METADATA, staging.POINTER)
    try:
        staging.move_into_place(folder)
    except OSError as error:
        raise StorageError(
            f"the new store {folder.location} is whole, but files are left in its folder "
            f"{staging.STAGING} until it is next overwritten: {error}"
        ) from None


def _replace_by_renaming(folder: LocalFolder) -> Iterator[Folder]:
    # Fixed names let the next rewrite clear what a killed one left.
    new, old = (LocalFolder(f"{folder.path}.ssp-dist-{age}") for age in ("new", "old"))
    for leftover in (new, old):
        if check_destination(leftover, overwrite=True):
            _delete(leftover)
    with _write_in_place(new):
        yield new
        put_in_place(new.path, folder.path, aside=old.path)
    with contextlib.suppress(OSError):  # the old store may be read-only
        _delete(old)


@contextlib.contextmanager
def _write_in_place(folder: Folder) -> Iterator[None]:
    existed = isinstance(folder, LocalFolder) and folder.path.exists()
    try:
        folder.write(layout.METADATA, layout.root_metadata(None))
        _remove_arrays(folder)
        yield
    except BaseException:
        with contextlib.suppress(OSError):
            _delete(folder, keep_folder=existed)
        raise


def _remove_arrays(folder: Folder) -> None:
    for name in folder.members():
        if name != layout.METADATA and _is_own(name):
            folder.remove(name)


def _delete(folder: Folder, keep_folder: bool = False) -> None:
    """The root goes last, so that what a kill leaves is still known as a store."""
    _remove_arrays(folder)
    if layout.METADATA in folder.members():
        folder.remove(layout.METADATA)
    if isinstance(folder, LocalFolder) and not keep_folder:
        folder.path.rmdir()

"""Files and folders behind fsspec URLs, which readers and writers see as local scratch copies."""

import contextlib
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Literal

from ssp_dist.core.scratch import scratch_folder
from ssp_dist.core.urls import is_url, storage_options_of, with_storage_options, without_file_scheme
from ssp_dist.core.workspace import Report, Workspace
from ssp_dist.errors import InputError
from ssp_dist.store.places.folders import Location, RemoteFolder
from ssp_dist.store.places.remote import PART_BYTES, copy_stream

_MOST_PARTS = 9_000  # S3 takes at most 10,000 parts in one upload.
_GROUP = "zarr.json"


def local_path(path: Location) -> Path:
    return Path(without_file_scheme(os.fspath(path)))


def kind_at(path: Location) -> Literal["file", "folder", "other"] | None:
    """What is at a path or a URL, if anything."""
    if is_url(path):
        return _Remote(os.fspath(path)).kind()
    local = local_path(path)
    if not local.exists():
        return None
    return "file" if local.is_file() else "folder" if local.is_dir() else "other"


def try_writing_beside(url: str) -> None:
    parent = with_storage_options(url.rstrip("/").rpartition("/")[0], storage_options_of(url))
    folder, name = RemoteFolder(parent), f".ssp-dist-{os.urandom(8).hex()}"
    folder.write(name, b"")
    folder.remove(name)


@contextlib.contextmanager
def uploading(url: str, workspace: Workspace) -> Iterator[Path]:
    """Gives a path to write a file or a zarr group to, which then replaces what is at `url`.

    A group's own zarr.json is removed first and written last, so that half a group never opens.
    """
    remote = _Remote(url)
    with scratch_folder() as scratch:
        draft = Path(scratch, "draft")
        yield draft
        if not draft.is_dir():
            remote.upload(draft, "", workspace.report)
            return
        for name in (_GROUP, *remote.members()):
            remote.remove(name)
        names = [path.relative_to(draft).as_posix() for path in draft.rglob("*") if path.is_file()]
        for done, name in enumerate(sorted(names, key=lambda name: name == _GROUP)):
            workspace.report("uploading", done, len(names))
            remote.write(name, (draft / name).read_bytes())


@contextlib.contextmanager
def downloaded(path: Location, workspace: Workspace, members: Collection[str]) -> Iterator[Path]:
    """A local path as it is, or a copy of a URL's file or of these `members` of its folder."""
    if not is_url(path):
        yield local_path(path)
        return
    url = os.fspath(path)
    remote = _Remote(url)
    if (held := remote.kind()) is None:
        raise InputError(f"{url}: no such file or folder")
    with scratch_folder() as scratch:
        copy = Path(scratch, "copy" + "".join(Path(url.partition("?")[0]).suffixes[-2:]))
        if held == "file":
            remote.download("", copy, workspace.report)
        else:
            copy.mkdir()
            for name in remote.files():
                parts = name.split("/")
                if parts[0] in members and not {"", ".."} & set(parts):
                    (copy / name).parent.mkdir(parents=True, exist_ok=True)
                    remote.download(name, copy / name, workspace.report)
        try:
            yield copy
        except InputError as error:
            raise InputError(str(error).replace(str(copy), url)) from None


class _Remote(RemoteFolder):
    """Adds uploads of files that do not fit in memory. The name "" is the URL itself."""

    def kind(self) -> Literal["file", "folder"] | None:
        self._files.invalidate_cache()
        try:
            found = self._request(self._files.info, "")
        except FileNotFoundError:
            return None
        return "folder" if found["type"] == "directory" else "file"

    def upload(self, local: Path, name: str, report: Report) -> None:
        size = local.stat().st_size
        part_bytes = max(PART_BYTES, size // _MOST_PARTS)

        def send(path: str) -> None:
            sink = self._files.open(path, "wb", block_size=part_bytes, autocommit=False)
            try:
                with local.open("rb") as source, sink:
                    copy_stream(source, sink, "uploading", size, report)
            except BaseException:
                # Otherwise an interrupted upload would leave a file that is cut off.
                sink.discard()
                raise
            sink.commit()

        self._request(send, name)

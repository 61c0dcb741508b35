"""Scratch folders that a later run removes, if their own process was killed."""

import contextlib
import os
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

_PREFIX, _OWNER = "ssp-dist-store-", "owner"


@contextlib.contextmanager
def scratch_folder(
    parent: str | os.PathLike[str] | None = None, prefix: str = _PREFIX
) -> Iterator[str]:
    """Gives a temporary folder, with a file that names its host and is locked while in use."""
    host, parent = socket.gethostname().encode(), Path(parent or tempfile.gettempdir())
    for other in parent.glob(f"{prefix}*"):
        with contextlib.suppress(OSError):
            _remove_if_abandoned(other, host)
    with (
        tempfile.TemporaryDirectory(prefix=prefix, dir=parent) as folder,
        Path(folder, _OWNER).open("wb", buffering=0) as owner,
    ):
        if _lock(owner):
            owner.write(host)
        yield folder


def _remove_if_abandoned(folder: Path, host: bytes) -> None:
    if sys.platform == "win32":
        if (folder / _OWNER).read_bytes() == host:
            (folder / _OWNER).unlink()  # Windows refuses this while the file is open.
            shutil.rmtree(folder)
    elif folder.lstat().st_uid == os.getuid():
        with (folder / _OWNER).open("r+b") as owner:
            if owner.read() == host and _lock(owner):
                shutil.rmtree(folder)


def _lock(file: IO[bytes]) -> bool:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True

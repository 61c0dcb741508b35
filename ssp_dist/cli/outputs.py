"""Refusing, before any work is done, a path that cannot be used or would destroy data."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ssp_dist.core.urls import is_url, without_file_scheme
from ssp_dist.errors import InputError


def check_readable(path: str) -> None:
    from ssp_dist.formats.transfer import kind_at, local_path

    if is_url(path):
        if kind_at(path) is None:
            raise InputError(f"{path}: no such file or folder")
        return
    try:
        os.stat(local_path(path))
    except OSError as error:
        raise InputError(f"{path}: {str(error.strerror).lower()}") from None


def check_writable(path: str, *, may_be_folder: bool = False) -> None:
    """Refuses an output that cannot be written. Only a solution may be a folder or a URL."""
    from ssp_dist.formats.transfer import local_path, try_writing_beside

    if "://" in path and not may_be_folder:
        raise InputError(f"{path}: this output must be a local path")
    if is_url(path):
        try:
            try_writing_beside(path)
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error}") from None
        return
    target = Path(os.path.realpath(local_path(path)))
    try:
        if target.exists() and not (target.is_file() or (may_be_folder and target.is_dir())):
            raise InputError(f"{path} exists and is not a file, so it is never overwritten")
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {target.parent} does not exist")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path} is read-only")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


def check_apart(output: str, inputs: Iterable[Any]) -> None:
    """Refuses an output that is, holds or lies in one of the paths among `inputs`."""
    for given in inputs:
        if isinstance(given, str) and (_within(output, given) or _within(given, output)):
            raise InputError(f"{output} would be written over or into the input {given}")


def _within(inner: str, outer: str) -> bool:
    inner, outer = (os.path.expanduser(without_file_scheme(p)) for p in (inner, outer))
    if "://" in inner or "://" in outer:
        return f"{inner.rstrip('/')}/".startswith(f"{outer.rstrip('/')}/")
    path = Path(os.path.realpath(inner))
    if path.is_relative_to(os.path.realpath(outer)):
        return True
    # Hard links, and file systems that ignore case, give one file several real paths.
    places = filter(os.path.exists, (path, *path.parents))
    return os.path.exists(outer) and any(os.path.samefile(place, outer) for place in places)

"""Writing a file or a folder so that it is there whole, or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from ssp_dist.core.scratch import scratch_folder

DRAFT_PREFIX = ".ssp-dist-"


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Gives a path to write to, which takes the place of `path` if the block ends without error."""
    target = Path(os.path.realpath(path))  # Resolving the path keeps a symbolic link a link.
    try:
        with drafting(target.parent) as draft:
            yield draft
            put_in_place(draft, target, aside=draft.with_name("old"))
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


@contextlib.contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """Gives a hidden path in `folder`.

    If this process is killed, the next draft there clears it.
    """
    with scratch_folder(folder, DRAFT_PREFIX) as scratch:
        yield Path(scratch, "new")


def put_in_place(draft: Path, target: Path, aside: Path) -> None:
    """Renames a draft to `target`. No rename replaces a full folder, so that first goes `aside`."""
    try:
        if draft.is_dir() and target.is_dir():
            target.rename(aside)
        draft.replace(target)
    finally:
        if aside.exists() and not target.exists():
            aside.rename(target)

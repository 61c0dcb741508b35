"""What every format of solution file holds."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError

VERSION = 1
VECTORS = ("x", "y", "certificate")


class SolutionFile(NamedTuple):
    """Some of VECTORS, in the input's own order. A file that holds only x has no status."""

    vectors: dict[str, Vector]
    status: str | None = None


def check_version(path: Path, version: object) -> None:
    if isinstance(version, int | float) and version > VERSION:
        raise InputError(
            f"{path} is a solution of format version {version:g}, and this ssp-dist reads "
            f"version {VERSION}: upgrade it"
        )
    if version != VERSION:
        raise InputError(f"{path}: the solution's format version is damaged")


def pieces(
    name: str, vector: Vector, step: int, workspace: Workspace
) -> Iterator[tuple[slice, np.ndarray]]:
    """A vector to be written, `step` numbers at a time."""
    for part in slices(vector.shape[0], step):
        workspace.report(f"writing {name}", part.start, vector.shape[0])
        yield part, np.ascontiguousarray(vector[part], "<f8")

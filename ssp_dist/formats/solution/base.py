"""What every format of solution file holds."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ssp_dist.core.table import Names
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.store.base import SIDES, Side

VERSION = 2
VECTORS = ("x", "y", "certificate")
# These follow from x and y, so they are written for people and never read back.
DERIVED = ("reduced_costs", "activity")

NamesOf = Callable[[Side], Names | None]


class SolutionFile(NamedTuple):
    """A solution's vectors, in the input's order. A file that holds only x has no status."""

    vectors: dict[str, Vector]
    status: str | None = None

    def side(self, name: str) -> Side:
        """Says whether the vector `name` has a number for each row or for each column."""
        is_dual_ray = name == "certificate" and self.status == "infeasible"
        return "rows" if is_dual_ray or name in ("y", "activity") else "columns"

    def names_used(self, names: NamesOf) -> dict[Side, Names]:
        """The names of the sides that the vectors lie along."""
        lengths = {self.side(name): vector.shape[0] for name, vector in self.vectors.items()}
        known = {side: names(side) for side in SIDES if side in lengths}
        return {side: own for side, own in known.items() if own and own.count == lengths[side] > 0}


def check_version(path: Path, version: object) -> None:
    if isinstance(version, int | float) and version > VERSION:
        raise InputError(
            f"{path} is a solution of format version {version:g}, and this ssp-dist reads "
            f"up to version {VERSION}: upgrade it"
        )
    if version not in range(1, VERSION + 1):
        raise InputError(f"{path}: the solution's format version is damaged")


def pieces(
    name: str, vector: Vector, step: int, workspace: Workspace, dtype: str = "<f8"
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yields a vector that is to be written, `step` numbers at a time."""
    for part in slices(vector.shape[0], step):
        workspace.report(f"writing {name}", part.start, vector.shape[0])
        yield part, np.ascontiguousarray(vector[part], dtype)

"""The vectors of an LP that is being reduced, in the order of its store."""

from dataclasses import dataclass

import numpy as np

from ssp_dist.core.table import index_type
from ssp_dist.core.workspace import Spool, Vector
from ssp_dist.problems.passes import Passes
from ssp_dist.store.base import SIDES, Side

# Reductions are repeated while they change this share of the rows and columns.
PROGRESS_SHARE = 0.002
# Fixed terms this many times what is left of a row's bound would hide its violation: a big M.
_SWAMPING = 100.0


def sense_of(passes: Passes) -> float:
    """The factor that turns the user's objective into one to minimise."""
    return -1.0 if passes.store.manifest.attributes["maximize"] else 1.0


def is_swamped(fixed_size: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Whether any of some rows had a big M, given the sum of each one's fixed |terms|."""
    sizes = (np.where(bound != 0, abs(bound), 1.0) for bound in (lower, upper))
    return any((fixed_size > _SWAMPING * size).any() for size in sizes)


@dataclass
class Remainder:
    """Both sides have the vectors kept, lower and upper. The columns' costs are to be minimised."""

    passes: Passes
    rows: dict[str, Spool]
    columns: dict[str, Spool]
    offset: float  # in the user's sense

    @classmethod
    def whole(cls, passes: Passes) -> "Remainder":
        """The LP as it is stored."""
        sides: list[dict[str, Spool]] = []
        for side in SIDES:
            vectors = {"kept": passes.build(side, lambda p: np.ones(p.stop - p.start, bool), bool)}
            for part, data in passes.data(side):
                for stored_name, values in data.items():
                    name = stored_name.removeprefix("row_")
                    if name not in vectors:
                        vectors[name] = passes.zeros(side)
                    is_cost = name in ("cost", "quadratic")
                    vectors[name][part] = sense_of(passes) * values if is_cost else values
            names = ["lower", "upper"] + ["cost"] * (side == "columns")
            sides.append(
                {name: passes.zeros(side) for name in names if name not in vectors} | vectors
            )
        return cls(passes, sides[0], sides[1], passes.store.manifest.attributes["offset"])

    def vectors(self, side: Side) -> dict[str, Spool]:
        return self.rows if side == "rows" else self.columns

    def count(self, side: Side) -> int:
        kept = self.vectors(side)["kept"]
        return sum(int(np.count_nonzero(kept[part])) for part in self.passes.parts(side))

    def places(self, side: Side) -> Spool:
        """Each item's position in the reduced LP, or −1."""
        places, count = self.passes.zeros(side, index_type(self.passes.length(side))), 0
        for part in self.passes.parts(side):
            stays = self.vectors(side)["kept"][part]
            places[part] = np.where(stays, count - 1 + stays.cumsum(), -1)
            count += int(np.count_nonzero(stays))
        return places

    def select(self, side: Side, vector: Vector, factor: float = 1.0) -> Spool:
        """`factor` times the items of a stored vector that are kept."""
        selected = self.passes.workspace.spool()
        for part in self.passes.parts(side):
            selected.append(factor * vector[part][self.vectors(side)["kept"][part]])
        return selected

    def spread(self, side: Side, reduced: Vector, others: Vector | None = None) -> Spool:
        """The inverse of `select`. The items that were removed come from `others`, or are 0."""
        whole, used = self.passes.zeros(side), 0
        for part in self.passes.parts(side):
            stays, values = self.vectors(side)["kept"][part], whole[part]
            if others is not None:
                values[:] = others[part]
            count = int(np.count_nonzero(stays))
            values[stays] = reduced[used : used + count]
            whole[part], used = values, used + count
        return whole

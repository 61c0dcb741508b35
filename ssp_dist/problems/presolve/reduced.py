"""The LP that the reductions leave, and a start for it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

import numpy as np

from ssp_dist.core.table import Entries, Table
from ssp_dist.core.workspace import Spool, Vector, slices
from ssp_dist.kernels.presolve import DROPPED
from ssp_dist.problems.presolve.reductions import Reductions, remaining_bound
from ssp_dist.store.base import Side


def kept(reductions: Reductions, side: Side, part: slice) -> np.ndarray:
    if side == "rows":
        return reductions.rows[part]["verdict"] != DROPPED
    return reductions.columns[part]["kept"]


def reduced_table(reductions: Reductions) -> Table:
    """It has the user's sense, and an offset that makes its objective the user's too."""
    passes, sense = reductions.passes, reductions.sense
    rows = partial(_select, reductions, "rows", reductions.rows)
    columns = partial(_select, reductions, "columns", reductions.columns)
    attributes = dict(passes.store.manifest.attributes)
    for part in passes.parts("columns"):
        records = reductions.columns[part]
        fixed = records[~records["kept"]]
        # One term after another, so that the sum does not depend on the budget.
        terms = np.append(attributes["offset"], sense * fixed["cost"] * fixed["lower"])
        attributes["offset"] = float(terms.cumsum()[-1])
    return Table(
        "lp",
        _ReducedMatrix(reductions),
        {f"row_{name}": rows(partial(remaining_bound, name=name)) for name in ("lower", "upper")},
        {"cost": columns(lambda records: sense * records["cost"])}
        | {name: columns(itemgetter(name)) for name in ("lower", "upper")},
        attributes,
    )


def restrict(reductions: Reductions, side: Side, given: Vector) -> Vector:
    """The user's vector, without the items that were removed."""
    return _select(reductions, side, reductions.passes.from_user(side, given), np.asarray)


def _select(
    reductions: Reductions, side: Side, source: Vector, value: Callable[[np.ndarray], np.ndarray]
) -> Spool:
    selected = reductions.passes.workspace.spool()
    for part in reductions.passes.parts(side):
        selected.append(value(source[part])[kept(reductions, side, part)])
    return selected


@dataclass(frozen=True)
class _ReducedMatrix:
    reductions: Reductions

    @property
    def shape(self) -> tuple[int, int]:
        return self.reductions.shape

    @property
    def entry_count(self) -> int:
        return self.reductions.nonzeros

    def entries(self, chunk: int) -> Iterator[Entries]:
        passes = self.reductions.passes
        transposed = passes.store.manifest.transposed
        short_side: Side = "rows" if transposed else "columns"
        new_short = np.empty(passes.length(short_side), np.int32)
        for part, places in self._renumber(short_side, passes.parts(short_side)):
            new_short[part] = places
        parts = passes.block_parts()
        for (_, block), (_, places) in zip(
            passes.blocks(), self._renumber(passes.long_side, parts), strict=True
        ):
            long, short = places.repeat(np.diff(block.indptr)), new_short[block.indices]
            stays = np.flatnonzero((long >= 0) & (short >= 0))
            for piece in slices(stays.size, chunk):
                at = stays[piece]
                sides = long[at], short[at].astype(np.int64)
                yield Entries(sides[transposed], sides[not transposed], block.data[at])

    def _renumber(self, side: Side, parts: Iterator[slice]) -> Iterator[tuple[slice, np.ndarray]]:
        """Each item's position in the reduced LP, or −1."""
        count = 0
        for part in parts:
            stays = kept(self.reductions, side, part)
            yield part, np.where(stays, count - 1 + stays.cumsum(), -1)
            count += int(stays.sum())

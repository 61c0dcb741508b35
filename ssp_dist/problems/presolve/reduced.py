"""The LP that the reductions leave, and a start for it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

import numpy as np

from ssp_dist.core.table import Entries, Table
from ssp_dist.core.workspace import Spool, Vector, slices
from ssp_dist.problems.presolve.reductions import Reductions, remaining_bound
from ssp_dist.problems.quadratic import with_checked_quadratic
from ssp_dist.store.base import Side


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
        unit_costs = fixed["cost"] + 0.5 * fixed["quadratic"] * fixed["lower"]
        terms = np.append(attributes["offset"], sense * unit_costs * fixed["lower"])
        attributes["offset"] = float(terms.cumsum()[-1])
    vectors: dict[str, Vector] = {"cost": columns(lambda records: sense * records["cost"])}
    if passes.store.manifest.is_quadratic:
        vectors["quadratic"] = columns(lambda records: sense * records["quadratic"])
    table = Table(
        "lp",
        _ReducedMatrix(reductions),
        {f"row_{name}": rows(partial(remaining_bound, name=name)) for name in ("lower", "upper")},
        vectors | {name: columns(itemgetter(name)) for name in ("lower", "upper")},
        attributes,
    )
    return with_checked_quadratic(table, passes.workspace)


def restrict(reductions: Reductions, side: Side, given: Vector) -> Vector:
    """The user's vector, without the items that were removed."""
    return _select(reductions, side, reductions.passes.from_user(side, given), np.asarray)


def _select(
    reductions: Reductions, side: Side, source: Vector, value: Callable[[np.ndarray], np.ndarray]
) -> Spool:
    selected = reductions.passes.workspace.spool()
    for part in reductions.passes.parts(side):
        selected.append(value(source[part])[reductions.kept[side][part]])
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
        manifest, kept = passes.store.manifest, self.reductions.kept
        along, across = _Numbering(kept[passes.long_side]), _Numbering(kept[passes.short_side])
        shared = manifest.shared
        new_short = np.empty(shared + max(manifest.block_private, default=0), np.int32)
        for part in slices(shared, chunk):
            new_short[part] = across.next(part)
        linking = slice(manifest.long - manifest.linking, manifest.long)
        stays = kept[passes.long_side][linking]
        first = self.shape[manifest.transposed] - int(stays.sum())
        new_linking = np.where(stays, first - 1 + stays.cumsum(), -1)
        for placed in passes.blocks():
            private = placed.private
            self.reductions.heed_limits()
            new_short[shared : shared + private.stop - private.start] = across.next(private)
            new_long = along.next(placed.long)
            for (long, short, values), is_linking in passes.entries(placed):
                long, short = (new_linking if is_linking else new_long)[long], new_short[short]
                stays = np.flatnonzero((long >= 0) & (short >= 0))
                for piece in slices(stays.size, chunk):
                    at = stays[piece]
                    sides = long[at], short[at].astype(np.int64)
                    rows, columns = sides[::-1] if manifest.transposed else sides
                    yield Entries(rows, columns, values[at])


class _Numbering:
    def __init__(self, kept: Vector):
        self._kept, self._count = kept, 0

    def next(self, part: slice) -> np.ndarray:
        """The positions in the reduced LP, or −1, of the items that follow the last ones."""
        stays, first = self._kept[part], self._count
        self._count += int(stays.sum())
        return np.where(stays, first - 1 + stays.cumsum(), -1)

"""The LP that the reductions leave, and a start for it."""

from collections.abc import Iterator

from ssp_dist.core.table import Entries, Table
from ssp_dist.core.workspace import Vector
from ssp_dist.problems.presolve.reductions import Reductions
from ssp_dist.problems.presolve.remainder import sense_of
from ssp_dist.problems.presolve.spans import kept_entries
from ssp_dist.problems.quadratic import with_checked_quadratic
from ssp_dist.store.base import SIDES


def reduced_table(reductions: Reductions) -> Table:
    """It has the user's sense, and an offset that makes its objective the user's too."""
    left, passes = reductions.remainder, reductions.passes
    signs = dict.fromkeys(("cost", "quadratic"), sense_of(passes))
    table = Table(
        "lp",
        _ReducedMatrix(reductions),
        {f"row_{name}": left.select("rows", left.rows[name]) for name in ("lower", "upper")},
        {
            name: left.select("columns", vector, signs.get(name, 1.0))
            for name, vector in left.columns.items()
            if name != "kept"
        },
        passes.store.manifest.attributes | {"offset": left.offset},
    )
    return with_checked_quadratic(table, passes.workspace)


def restrict(reductions: Reductions, x: Vector, y: Vector | None) -> tuple[Vector, Vector | None]:
    """Gives the point of the reduced LP that stands for a point of the user's."""
    left, passes, sense = reductions.remainder, reductions.passes, sense_of(reductions.passes)
    stored_x, values = passes.from_user("columns", x), passes.zeros("rows")
    if y is not None:
        stored_y = passes.from_user("rows", y)
        values = passes.build("rows", lambda part: sense * stored_y[part])
    point = passes.build("columns", stored_x.__getitem__)
    if reductions.windows is not None:
        reductions.windows.redo(values, point)
    return left.select("columns", point), None if y is None else left.select("rows", values, sense)


class _ReducedMatrix:
    def __init__(self, reductions: Reductions):
        self._reductions = reductions
        self.shape, self.entry_count = reductions.shape, reductions.nonzeros
        self._rows, self._columns = map(reductions.remainder.places, SIDES)

    def entries(self, chunk: int) -> Iterator[Entries]:
        reductions = self._reductions
        if reductions.windows is None:
            pieces = kept_entries(reductions.passes, self._rows, self._columns, chunk)
        else:
            pieces = reductions.windows.entries(self._rows, self._columns, chunk)
        for piece in pieces:
            reductions.heed_limits()
            yield piece

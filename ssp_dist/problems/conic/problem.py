"""A problem whose store holds any terms along both sides, and whose rows may form cones.

It stands in for a QP with cross terms, for a CompositeProblem, and for what CVXPY hands over.
kernels/cones/geometry.py says how a cone is written.
"""

from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np

from ssp_dist.core.workspace import Workspace
from ssp_dist.kernels.cones.geometry import TAIL
from ssp_dist.kernels.terms import Rows, Terms, gather_entries
from ssp_dist.problems.base import SaddleProblem
from ssp_dist.problems.saddle import INF, Saddle, ShortVectors, StoredSaddle, domain, heads_of
from ssp_dist.store.base import Block, Store
from ssp_dist.store.blocks import ENTRY_BYTES, block_count, bytes_per_row, require_sides
from ssp_dist.store.cache import pointers
from ssp_dist.store.places.folders import Location
from ssp_dist.store.write import Header, new_store

ROW_VECTORS = tuple(f"y_{name}" for name in Terms._fields)  # The columns' have no prefix.
ROW_BYTES = bytes_per_row(len(ROW_VECTORS))
# Rows are shuffled in this many runs at most. Neighbours share coordinates, which are then cached.
_SHUFFLED_RUNS = 4096

Placed = tuple[Rows, np.ndarray]  # some rows, and the position of each in the problem


class ConicSaddle(StoredSaddle):
    has_rays = is_quadratic = True

    def __init__(self, store: Store):
        super().__init__(store)
        attributes, self._has_costs = store.manifest.attributes, True
        self.sense, self.offset = attributes["sense"], attributes["offset"]
        self.has_squares, self.row_weight = attributes["squares"], attributes["row_weight"]
        self.has_cones = bool(store.manifest.blocks_with_cones)

    def short_terms(self, vector: ShortVectors) -> Terms:
        found = Terms(*map(vector, Terms._fields))
        return found if self._has_costs else domain(found)

    def rows(self, block: Block) -> Rows:
        found = Terms(*(block.vectors[name] for name in ROW_VECTORS))
        if not self._has_costs:
            is_cost = (found.curvature > 0) | np.isfinite(found.lower) | np.isfinite(found.upper)
            is_cost, free = is_cost[heads_of(found)], (-INF, INF, 0.0, -INF, INF)
            found = Terms(*(np.where(is_cost, *pair) for pair in zip(free, found, strict=True)))
        return Rows(*block[:3], found)

    def without_cost(self) -> Self:
        other = type(self)(self._store)
        other._has_costs, other.has_squares, other.offset = False, False, 0.0
        return other


class ConicProgram(SaddleProblem):
    _methods = _automatic = ("ssp-dual",)

    def __init__(self, store: Store):
        self._store = store

    def _saddle(self) -> Saddle:
        return ConicSaddle(self._store)


def conic_attributes(
    offset: float, *, sense: float = 1.0, squares: bool = False, cones: bool = False
) -> dict[str, Any]:
    """The user's objective is sense·ours + offset. With `squares`, some rows are a Q's root."""
    attributes = {"offset": offset, "sense": sense, "squares": squares, "row_weight": 0.0}
    return attributes | {"blocks_with_cones": [0, 2**31 * cones]}


def conic_program(
    pieces: Iterable[Placed],
    sizes: tuple[int, int],
    columns: Terms,
    attributes: dict[str, Any],
    workspace: Workspace,
    destination: Location | None = None,
    overwrite: bool = False,
) -> ConicProgram:
    """Stores each piece as a block. `sizes` are the number of rows, and about that of nonzeros."""
    shape = sizes[0], columns.left.size
    require_sides(*shape, workspace)
    header, size = Header("conic", shape, False, attributes), stored_bytes(*sizes)
    with new_store(header, size, workspace, destination, overwrite) as writer:
        done, least = 0, INF
        for index, (rows, origin) in enumerate(pieces):
            weights = np.maximum(-rows.terms.lower, rows.terms.upper)
            least = min(least, weights[weights > 0].min(initial=INF))
            vectors = dict(zip(ROW_VECTORS, rows.terms, strict=True))
            writer.add_block(index, Block(*rows[:3], vectors), origin)
            workspace.report("writing blocks", done := done + origin.size, shape[0])
        attributes["row_weight"] = least if least < INF else 0.0
        for name, vector in columns._asdict().items():
            writer.add_short_vector(name, vector)
    return ConicProgram(writer.store)


def stored_bytes(rows: Any, nonzeros: Any) -> Any:
    return ENTRY_BYTES * nonzeros + ROW_BYTES * rows


def shuffled_pieces(rows: Rows) -> Iterator[Placed]:
    """Gives at least one piece. Together they hold these rows in a random order, in whole cones."""
    count, lengths = rows.indptr.size - 1, np.diff(rows.indptr)
    heads = np.flatnonzero(rows.terms.curvature != TAIL)
    starts = np.append(heads[:: heads.size // _SHUFFLED_RUNS + 1], count)
    runs = np.random.default_rng(0).permutation(starts.size - 1)
    heights = np.diff(starts)[runs]
    ends = np.cumsum(heights)
    order = np.arange(count) + np.repeat(starts[runs] - ends + heights, heights)

    total = stored_bytes(count, rows.data.size)
    blocks = block_count(total) if total > 10**6 else 1
    filled = np.cumsum(np.diff(stored_bytes(starts, rows.indptr[starts].astype(np.int64)))[runs])
    cuts = ends[np.searchsorted(filled, np.arange(1, blocks) * (total / blocks))]
    for origin in np.split(order, np.unique(cuts[cuts < count])):
        indptr = pointers(lengths[origin])
        indices, data = np.empty(indptr[-1], np.uint32), np.empty(indptr[-1])
        gather_entries(*rows[:3], origin, indices, data)
        yield Rows(indptr, indices, data, Terms(*(v[origin] for v in rows.terms))), origin

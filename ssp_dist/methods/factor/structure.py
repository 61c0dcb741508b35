"""All that a factorisation needs beside the numbers: its order, its fronts, and its cost."""

from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from ssp_dist.kernels.factor import fill
from ssp_dist.kernels.factor.fill import Pattern
from ssp_dist.kernels.factor.fronts import Assembly, Lower, Supernodes
from ssp_dist.kernels.lanes import LANES
from ssp_dist.methods.factor.ordering import Ordering, grouped, inverse, starts

Height = TypeVar("Height", int, np.ndarray)


class Entries(NamedTuple):
    """Of a symmetric matrix, off its diagonal. Each pair of places is listed once."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Structure(NamedTuple):
    """Its unknowns are the singles, then the other interior ones, and then the border."""

    matrix: Lower
    supernodes: Supernodes
    assembly: Assembly
    stack: int  # the numbers that the open fronts take, at most

    @property
    def entries(self) -> int:
        """Of L, without the singles' columns."""
        widths, heights = self._shapes
        return int((widths * (2 * heights - widths - 1)).sum()) // 2

    @property
    def products(self) -> float:
        widths, heights = (each.astype(float) for each in self._shapes)
        lengths = np.diff(self.matrix.indptr[: self.supernodes.columns[0] + 1])
        of_singles = np.square(lengths, dtype=float).sum() / 2
        return float((heights**3 - (heights - widths) ** 3).sum() / 6 + of_singles)

    @property
    def _shapes(self) -> tuple[np.ndarray, np.ndarray]:
        columns, row_starts, _ = self.supernodes
        return np.diff(columns[:-1]).astype(int), np.diff(row_starts[:-1]).astype(int)


class Analysis:
    """The graph that a matrix's singles leave among its other unknowns, which are then ordered."""

    def __init__(self, entries: Entries, is_single: np.ndarray, is_border: np.ndarray):
        """No entry may join two singles."""
        self._entries, self._singles = entries, np.flatnonzero(is_single).astype(np.uint32)
        inner = np.flatnonzero(~is_single & ~is_border)
        self.interior = inner.size
        self._rest = np.concatenate([inner, np.flatnonzero(is_border)]).astype(np.uint32)
        count, size = self._singles.size, self._rest.size
        low, high = _below_diagonal(entries, np.concatenate([self._singles, self._rest]))
        is_link = low < count
        linked = _pattern_matrix(low[is_link], high[is_link] - count, (count, size))
        low, high = low[~is_link] - count, high[~is_link] - count
        direct = _pattern_matrix(np.r_[low, high], np.r_[high, low], (size, size))
        room = int(np.square(np.diff(linked.indptr), dtype=np.int64).sum()) + direct.nnz + 1
        self.graph = Pattern(np.empty(size + 1, np.uint32), np.empty(room, np.uint32))
        links, self._linked, among_rest = map(_pattern, (linked.T.tocsr(), linked, direct))
        seen = np.full(size, size, np.uint32)
        fill.link_neighbours(links, self._linked, among_rest, self.graph, seen)

    def structure(self, ordering: Ordering) -> tuple[np.ndarray, Structure]:
        """Also gives the unknowns in their new order."""
        order, columns, parents, heights = _supernodes(ordering)
        place, count = inverse(order), parents.size
        owners = np.repeat(np.arange(count, dtype=np.uint32), np.diff(columns))
        row_starts = starts(heights)
        # The spare row at the end is read before the first front has one.
        rows = np.full(row_starts[-1] + 1, order.size, np.uint32)
        in_parent, ends = np.zeros_like(rows), row_starts.copy()
        fill.list_rows(self.graph, order, place, owners, parents, row_starts, ends, rows, in_parent)

        # A single goes to the front of its first neighbour.
        fronts = np.full(self._singles.size, count - 1, np.uint32)
        fill.find_least(self._linked, owners[place], fronts)
        by_front, singles = grouped(fronts, count)
        unknowns = np.concatenate([self._singles[by_front], self._rest[order]])
        columns, rows = columns + singles[-1], rows[:-1] + singles[-1]
        low, high = _below_diagonal(self._entries, unknowns)
        lower = sp.csr_array((self._entries.values, (low, high)), (unknowns.size, unknowns.size))
        pattern, places = _pattern(lower), np.empty(lower.nnz, np.uint32)
        position = np.empty_like(unknowns)
        fill.place_entries(pattern, singles, columns, Pattern(row_starts, rows), position, places)

        offsets, opened_by = np.empty(count, np.int64), np.full(count, -1, np.int32)
        sizes, sides = stride(heights.astype(np.int64)) ** 2, np.empty(count, np.uint8)
        stack = fill.stack_fronts(parents, sizes, sides, offsets, opened_by, np.zeros(2, np.int64))
        assembly = Assembly(singles, places, parents, in_parent, offsets, opened_by)
        supernodes = Supernodes(columns, row_starts, rows)
        return unknowns, Structure(Lower(*pattern, lower.data), supernodes, assembly, stack)


def dense_structure(interior: int, border: int) -> Structure:
    """One front and no entries. Whoever uses it clears and fills that front."""
    size, none = interior + border, np.zeros(0, np.uint32)

    def numbers(*values: int | np.ndarray) -> np.ndarray:
        return np.hstack(values).astype(np.uint32)

    rows = numbers(np.arange(size), np.arange(interior, size))
    in_parent = numbers(np.zeros(interior), np.arange(border))
    offsets, opened_by = np.array([0, stride(size) ** 2]), np.array([-1, 0], np.int32)
    return Structure(
        Lower(np.zeros(size + 1, np.uint32), none, np.zeros(0)),
        Supernodes(numbers(0, interior, size), numbers(0, size, size + border), rows),
        Assembly(numbers(0, 0, 0), none, numbers(1, 1), in_parent, offsets, opened_by),
        stride(size) ** 2 + stride(border) ** 2,
    )


def stride(height: Height) -> Height:
    """The length of a front's columns, which is a whole number of lanes."""
    return (height + LANES - 1) // LANES * LANES


def _supernodes(ordering: Ordering) -> tuple[np.ndarray, ...]:
    """A like order in which each is a run; and each one's first column, parent and height."""
    order, parent, counts = ordering
    interior = parent.size
    widths, tops = np.ones_like(parent), np.empty_like(parent)
    fill.join_supernodes(parent, counts, widths, tops)
    is_top = tops == np.arange(interior, dtype=np.uint32)
    count = int(is_top.sum())
    owners = np.append(starts(is_top)[tops], np.uint32(count))
    parents = np.append(owners[parent[is_top]], np.uint32(count))
    place = np.empty_like(parents)
    fill.postorder(parents, place, np.zeros((3, count + 1), np.int64))
    moved, columns = grouped(place[owners[:-1]], count + 1)
    columns[-1], old = order.size, inverse(place)
    heights = np.append((widths + counts)[is_top], np.uint32(order.size - interior))
    order = np.concatenate([order[moved], order[interior:]])
    return order, columns, place[parents[old]], heights[old]


def _below_diagonal(entries: Entries, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The column and the row of each entry, with the unknowns in this order."""
    place = inverse(order).view(np.int32)
    first, second = place[entries.rows], place[entries.columns]
    return np.minimum(first, second), np.maximum(first, second)


def _pattern_matrix(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sp.csr_array:
    order, indptr = grouped(rows.view(np.uint32), shape[0])
    return sp.csr_array((np.ones(rows.size, np.int8), columns[order], indptr.view(np.int32)), shape)


def _pattern(matrix: sp.csr_array) -> Pattern:
    arrays = matrix.indptr, matrix.indices
    return Pattern(*(each.astype(np.int32, copy=False).view(np.uint32) for each in arrays))

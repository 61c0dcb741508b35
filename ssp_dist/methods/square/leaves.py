"""A strip's share of a factorisation: its parts as leaves, and the nodes above them.

The unknown j has the id j, and row i of the augmented matrix has the id n + i.
"""

import shutil
import tempfile
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssp_dist.core.shelf import Shelf
from ssp_dist.methods.factor import cost, singles, tree
from ssp_dist.methods.factor.node import Node
from ssp_dist.methods.factor.ordering import Limits, by_dissection, by_minimum_degree
from ssp_dist.methods.factor.structure import Analysis, Entries
from ssp_dist.methods.square.part import Part, divided
from ssp_dist.methods.square.strip import Strip

MEMORY_FRACTION = 0.4  # of a holder's budget, for the nodes; the parts and vectors keep theirs
_DISSECTION_GAIN = 3  # Minimum degree goes on so far beyond the limit, as dissection may do better.
_SEARCH_PER_LINK, _MOST_ENTRIES = 60, 2 * 10**9
_BYTES_PER_LINK = 16
# The room is so many times what it takes to order the only leaf, or one of several.
_ROOM_FOR_ONE, _ROOM_FOR_EACH = 2, 5


class Slots(NamedTuple):
    """Where a leaf has its own unknowns and its own equations; and A's diagonal along them."""

    unknowns: np.ndarray
    equations: np.ndarray
    diagonal: np.ndarray


class Subtree:
    root: Node | None = None  # if the strip has rows

    def __init__(self, strip: Strip, shift: int, products_per_nonzero: float):
        """`shift` is n for the augmented matrix, and 0 for A itself."""
        self._strip, self._shift, self._allowed = strip, shift, products_per_nonzero
        self._room = self._shelf_room = self._leaf_room = MEMORY_FRACTION * strip.holder.data_bytes
        self._most_items = self._room / cost.IN_HAND_PER_ITEM / _ROOM_FOR_ONE
        if len(strip.spans) > 1 or strip.nonzeros + len(strip.rows) > self._most_items:
            self._most_items *= _ROOM_FOR_ONE / _ROOM_FOR_EACH
            self._shelf_room, self._leaf_room = self._room / 3, 2 * self._room / 3
        self._shelf = Shelf(self._shelf_room, strip.holder.scratch)
        self._outside = np.union1d(strip.remote, strip.exported + strip.rows.start)
        ghosts = [part.ghosts.copy() for _, part in self._pieces()]
        self._on_borders = np.unique(np.concatenate([self._outside, *ghosts]))
        self._count, self._waiting, self._leaves = len(ghosts), self._pieces(), list[Node]()

    def analyse_leaf(self) -> bool | None:
        """Analyses one more leaf. Says whether all are done, or None if that one is too dear."""
        if len(self._leaves) < self._count:
            if (leaf := self._analysed(*next(self._waiting))) is None:
                return None
            self._leaves.append(leaf)
        return len(self._leaves) == self._count

    def join_leaves(self) -> tuple[np.ndarray, cost.Cost] | None:
        """Gives the root's border and the cost, or None if memory or the disk is too small."""
        self._waiting = iter(())
        if not self._leaves:
            return np.zeros(0, np.int64), cost.Cost()
        root = tree.join(self._leaves, self._outside, self._shelf, ())
        assert isinstance(root, Node)
        self.root, total = root, tree.cost_of(root)
        on_disk = total.kept_bytes - self._shelf_room
        folder = self._strip.holder.scratch.folder or tempfile.gettempdir()
        lacks_disk = on_disk > 0 and on_disk > shutil.disk_usage(folder).free
        return None if lacks_disk or total.peak_bytes > self._leaf_room else (root.border, total)

    def _pieces(self) -> Iterator[tuple[slice, Part]]:
        """A part that is too large to order is divided."""
        for span, part in self._strip.parts():
            start = span.start
            count = int((part.nonzeros + part.rows) // self._most_items) + 1
            for piece in divided(part, self._strip.rows.start + start, count):
                yield slice(start, start := start + piece.rows), piece

    def _analysed(self, span: slice, part: Part) -> Node | None:
        own = np.arange(span.start, span.stop) + self._strip.rows.start
        ids, unknowns = np.concatenate([own, part.ghosts]), np.arange(part.rows)
        rows, columns, values = part.entries()
        rows, columns = rows.view(np.int32), columns.view(np.int32)
        if self._shift:
            equations, is_kept, rows = unknowns + ids.size, values != 0, rows + np.int32(ids.size)
            ids = np.concatenate([ids, own + self._shift])
        else:
            equations, is_kept = unknowns, ids[columns] < ids[rows]
        entries = Entries(rows[is_kept], columns[is_kept], values[is_kept])
        is_border, is_single = np.isin(ids, self._on_borders), np.zeros(ids.size, bool)
        products = self._allowed * part.nonzeros
        if int(is_border.sum()) ** 2 > min(products, self._room / 16):
            return None
        if self._shift:  # The columns go first, since a row's own pivot is only δ.
            is_column = (ids < self._shift) & ~is_border
            most_links = min(self._room / _BYTES_PER_LINK, 2**30)
            short = singles.FOR_MINIMUM_DEGREE
            is_single = singles.choose_singles(entries, (is_column, is_column), short, most_links)
        analysis = Analysis(entries, is_single, is_border)
        graph, interior = analysis.graph, analysis.interior
        search = _SEARCH_PER_LINK * (entries.values.size + int(graph.indptr[-1]) + ids.size)
        most = int(min(_DISSECTION_GAIN * self._room / 8, _MOST_ENTRIES))
        ordering = by_minimum_degree(
            graph, interior, Limits(most, _DISSECTION_GAIN * products, search)
        )
        if ordering is None:
            return None
        if cost.PER_PRODUCT * ordering.products / 2 > cost.dissection_work(interior):
            limits = Limits(most, ordering.products, search)
            ordering = by_dissection(graph, interior, limits) or ordering
        if ordering.products > products:
            return None
        order, structure = analysis.structure(ordering)
        node, place = (
            Node(ids[order], structure, self._shelf, [(self._strip, span)]),
            np.argsort(order),
        )
        slots = Slots(place[unknowns], place[equations], part.inner.diagonal.copy())
        self._shelf.put(node.key("slots"), slots, writable=True)
        return node

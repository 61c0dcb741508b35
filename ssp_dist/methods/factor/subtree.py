"""A worker's share of the factorisation: leaves made of its parts, and the nodes above them.

Neighbouring parts join into as large a leaf as the budget allows, which is then ordered afresh.
"""

import math
import shutil
import tempfile
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssp_dist.core.shelf import Shelf
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.factor import cost, leaf_matrix, singles, tree
from ssp_dist.methods.factor.holdings import whole
from ssp_dist.methods.factor.leaf_matrix import LeafMatrix
from ssp_dist.methods.factor.node import Handed, Node, Visit
from ssp_dist.methods.factor.ordering import Limits, by_dissection, by_minimum_degree
from ssp_dist.methods.factor.structure import Analysis, Entries
from ssp_dist.methods.saddle.shard import SaddleShard
from ssp_dist.store.cache import STREAMING_BYTES, runs_up_to

_LARGEST_LEAF = 5 * 10**6  # nonzeros and unknowns: limits and Ctrl-C wait while a leaf is ordered
_MOST_ENTRIES = 5 * 10**8  # in the factor of a leaf
_SEARCH_PER_LINK = 60  # list items that minimum degree may read
# Nested dissection may need so many times fewer products than minimum degree, which therefore goes
# on that far beyond the limit. It may take this fraction of all the work that is allowed.
_MOST_DISSECTION_GAIN, _FOR_DISSECTION = 4, 0.4
_BYTES_PER_LINK = 16
# The sweeps keep at most this fraction of the budget, and these bytes for a nonzero or an unknown.
_SWEEPS_FRACTION, _SWEEPS_BYTES = 0.7, 70

# Given which unknowns are rows, and their terms, it marks those that make the best first pivots and
# those that make fair ones. Each kind lies on one side.
FirstPivots = Callable[[np.ndarray, Terms], tuple[np.ndarray, np.ndarray]]


class Brief(NamedTuple):
    """What the user of a factorisation says about it, before it is planned."""

    first_pivots: FirstPivots
    uses: float  # how many times it should be worked out
    most_work: float  # of each use, in all
    may_dissect: bool  # whether to try that even where minimum degree has given up


class Planned(NamedTuple):
    border: np.ndarray
    cost: cost.Cost
    lacks: tuple[str, int, int] | None  # "memory" or "disk", the bytes needed, and those at hand


class Subtree:
    root: Node

    def __init__(self, shard: SaddleShard, brief: Brief, lent: np.ndarray, on_lent: Entries):
        """It takes the linking rows' entries `on_lent` the coordinator's coordinates."""
        self._shard, self._brief, self._manifest = shard, brief, shard.store.manifest
        sizes = [each.nonzeros + each.rows.stop - each.rows.start for each in shard.cache.pieces]
        if shard.is_cut:
            sizes = [n + len(p.private_positions) for n, p in zip(sizes, shard.parts, strict=True)]
        swept = min(_SWEEPS_FRACTION * shard.room, _SWEEPS_BYTES * sum(sizes))
        room = shard.room - swept + STREAMING_BYTES
        # A leaf's factor is in hand too, and may take as much again.
        in_hand = 2 * cost.IN_HAND_PER_ITEM
        self._runs = runs_up_to(sizes, min(_LARGEST_LEAF, room / in_hand))
        self._shelf_room, self._leaf_room = math.inf, room
        if len(self._runs) > 1:
            largest = max(sum(sizes[run.start : run.stop]) for run in self._runs)
            self._shelf_room = max(room - in_hand * largest, 0) / 2
            self._leaf_room -= self._shelf_room
        self._shelf, self._leaves = Shelf(self._shelf_room, shard.scratch), list[Node]()

        self._touched = [self._shared_by(run) for run in self._runs]
        ids, copies = np.unique(np.concatenate(self._touched), return_counts=True)
        self._outside = np.concatenate([lent, leaf_matrix.linking_ids(self._manifest)])
        self._on_borders = np.union1d(ids[copies > 1], self._outside)
        on_own = leaf_matrix.linking_entries(shard.own, self._manifest)
        self._untaken = leaf_matrix.joined_entries([on_own, on_lent])

    def analyse_leaf(self) -> bool | None:
        """Analyses one more leaf. Says whether all are done, or None if that one is too dear."""
        if (number := len(self._leaves)) < len(self._runs):
            shared = self._touched[number]
            taken, self._untaken = leaf_matrix.split_entries(self._untaken, shared)
            leaf = self._analysed(LeafMatrix(self._shard, self._runs[number], shared, taken))
            if leaf is None:
                return None
            self._leaves.append(leaf)
        return len(self._leaves) == len(self._runs)

    def join_leaves(self) -> Planned:
        shard = self._shard
        root = tree.join(self._leaves, self._outside, self._shelf, [whole(shard.own)])
        assert isinstance(root, Node)
        self.root, total, lacks = root, tree.cost_of(root), None
        free = shutil.disk_usage(shard.scratch.folder or tempfile.gettempdir()).free
        if total.peak_bytes > self._leaf_room:
            lacks = "memory", total.peak_bytes, int(self._leaf_room)
        elif total.kept_bytes - self._shelf_room > free:
            lacks = "disk", int(total.kept_bytes - self._shelf_room), free
        return Planned(root.border, total, lacks)

    def _shared_by(self, run: range) -> np.ndarray:
        if not self._shard.is_cut:
            return np.arange(self._manifest.short)
        touched = [part.touched for part in self._shard.parts[run.start : run.stop]]
        return np.unique(np.concatenate(touched)).astype(np.int64)

    def _analysed(self, matrix: LeafMatrix) -> Node | None:
        brief, manifest, ids, entries = self._brief, self._manifest, matrix.ids, matrix.entries
        is_border = np.isin(ids, self._on_borders, assume_unique=True)
        # Each leaf may have its own fraction of the work.
        least = cost.least_work(ids.size, entries.values.size)
        fraction = least / cost.least_work(sum(manifest.shape), manifest.nonzeros)
        work = fraction * brief.most_work
        products = (work - least) / cost.PER_PRODUCT
        if is_border.sum() ** 2 > products:
            return None
        known, terms = matrix.known_terms()
        candidates = np.zeros(ids.size, bool), np.zeros(ids.size, bool)
        fit = brief.first_pivots(ids[known] >= manifest.short, terms)
        for is_candidate, is_fit in zip(candidates, fit, strict=True):
            is_candidate[known] = is_fit & ~is_border[known]
        del terms

        def analysis_for(short: singles.Shortness) -> Analysis:
            most_links = min(self._leaf_room / _BYTES_PER_LINK, 2**30)
            is_single = singles.choose_singles(entries, candidates, short, most_links)
            return Analysis(entries, is_single, is_border)

        analysis = analysis_for(singles.FOR_MINIMUM_DEGREE)
        search = _SEARCH_PER_LINK * (entries.values.size + int(analysis.graph.indptr[-1]))
        most = _MOST_DISSECTION_GAIN * products
        limits = Limits(int(min(most, _MOST_ENTRIES)), most, search)
        ordering = by_minimum_degree(analysis.graph, analysis.interior, limits)
        if ordering is not None:
            limits = limits._replace(products=ordering.products)
        # Nested dissection is tried where it would pay by saving half of the products.
        saved = brief.uses * min(cost.PER_PRODUCT * limits.products / 2, _FOR_DISSECTION * work)
        if (ordering or brief.may_dissect) and cost.dissection_work(analysis.interior) < saved:
            other = analysis_for(singles.FOR_DISSECTION)
            if dissected := by_dissection(other.graph, other.interior, limits):
                analysis, ordering = other, dissected
        if ordering is None or ordering.products > products:
            return None
        order, structure = analysis.structure(ordering)
        return Node(ids[order], structure, self._shelf, matrix.holdings)


# What the coordinator asks of a shard, through `SaddleShard.do`.


def start(brief: Brief, lent: np.ndarray, on_lent: Entries, shard: SaddleShard) -> None:
    shard.subtree = Subtree(shard, brief, lent, on_lent)


def analyse_leaf(shard: SaddleShard) -> bool | None:
    return shard.subtree.analyse_leaf()


def join_leaves(shard: SaddleShard) -> Planned:
    return shard.subtree.join_leaves()


def visit(job: Visit, given: np.ndarray | None, shard: SaddleShard) -> Handed:
    with np.errstate(all="ignore"):
        return tree.visit_here(shard.subtree.root, job, given)


def drop(shard: SaddleShard) -> None:
    shard.subtree = None

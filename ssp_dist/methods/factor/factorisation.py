"""The coordinator's view of a factorisation over the parts of a saddle problem."""

import contextlib
import math
import weakref
from collections.abc import Iterable, Iterator
from functools import partial, reduce

import numpy as np

from ssp_dist.backends.threads import ThreadBackend
from ssp_dist.core.memory import MB
from ssp_dist.core.shelf import Shelf
from ssp_dist.kernels.factor.blas import blas_threads
from ssp_dist.methods.factor import cost, leaf_matrix, subtree, tree
from ssp_dist.methods.factor.holdings import Names, whole
from ssp_dist.methods.factor.node import Handed, Visit
from ssp_dist.methods.factor.subtree import Brief
from ssp_dist.methods.saddle.shard import SaddleShard
from ssp_dist.methods.saddle.short_side import ShortSide
from ssp_dist.methods.team import Team
from ssp_dist.problems.saddle import Saddle
from ssp_dist.store.base import Store

_MEMORY_FRACTION = 0.4  # of the coordinator's budget, for its nodes
_GATHERED_BYTES = 400  # for each nonzero and unknown, if the coordinator holds the whole matrix


class Factorisation:
    """Iterate over `plan` first. If there is then a `cost`, visits may follow.

    Where the workers share so much that the root would be most of the work, and the matrix fits
    the coordinator's budget, it is *gathered*: the coordinator becomes the only worker.
    """

    def __init__(self, short_side: ShortSide, store: Store, saddle: Saddle):
        self._users, self._store, self._saddle = short_side, store, saddle
        self._side, self._blas_threads = short_side, 1
        self._room = _MEMORY_FRACTION * short_side.team.workspace.data_bytes
        self.cost: cost.Cost | None = None  # of all nodes
        self.longest_work = math.inf  # of the busiest worker and the coordinator
        self.lack = ""  # what it needs and does not have, in words

    def plan(self, brief: Brief) -> Iterator[None]:
        """Each worker orders one leaf between pauses."""
        self._gather_if_better()
        side, team, manifest = self._side, self._side.team, self._store.manifest
        brief = brief._replace(most_work=brief.most_work * team.size / self._users.team.size)
        jobs, untaken = [], leaf_matrix.linking_entries(side.held, manifest)
        for slots in side.slots:
            lent = np.asarray(side.held.positions, np.int64)[np.asarray(slots, np.int64)]
            taken, untaken = leaf_matrix.split_entries(untaken, lent)
            jobs.append(partial(subtree.start, brief, lent, taken))
        list(team.each(SaddleShard.do, jobs))
        while not all(answers := team.call(SaddleShard.do, subtree.analyse_leaf)):
            if None in answers:
                return
            yield
        planned = team.call(SaddleShard.do, subtree.join_leaves)
        remotes = [tree.Remote(each.border) for each in planned]
        holdings = whole(side.held), whole(side.linking, first_id=manifest.short)
        shelf = Shelf(self._room / 2, team.workspace.scratch)
        self._root = tree.join(remotes, np.zeros(0, np.int64), shelf, holdings)
        top, lacks = tree.cost_of(self._root), [each.lacks for each in planned if each.lacks]
        if top.peak_bytes > self._room:
            lacks.append(("memory", top.peak_bytes, int(self._room)))
        if lacks:
            what, needed, at_hand = lacks[0]
            self.lack = f"{needed / MB:,.0f}MB of {what}, and may have {at_hand / MB:,.0f}MB"
            return
        self.cost = reduce(cost.Cost.plus, (each.cost for each in planned), top)
        self.longest_work = top.work + max(each.cost.work for each in planned)

    def visit(self, visit: Visit, reads: Iterable[tuple[str, str | None]] = ()) -> np.ndarray:
        """Gives the tally. `reads` names the saddle problem's vectors that the visit reads."""
        assert self.cost is not None
        _copy(self._users, self._side, reads)
        with blas_threads(self._blas_threads) if self.cost.needs_blas else contextlib.nullcontext():
            return tree.visit_all(self._root, visit, self._call_workers)

    def publish(self, written: Iterable[Names]) -> None:
        """Follows a visit that writes these vectors of the saddle problem."""
        _copy(self._side, self._users, written)

    def close(self) -> None:
        self._side.team.call(SaddleShard.do, subtree.drop)
        if self._side is not self._users:
            self._free_gathered()

    def _call_workers(self, visit: Visit, given: list[np.ndarray | None]) -> list[Handed]:
        jobs = [partial(subtree.visit, visit, values) for values in given]
        return list(self._side.team.each(SaddleShard.do, jobs))

    def _gather_if_better(self) -> None:
        users, manifest = self._users, self._store.manifest
        workers, unknowns = users.team.size, sum(manifest.shape)
        if workers == 1 or _GATHERED_BYTES * (manifest.nonzeros + unknowns) > self._room:
            return
        # The root has about as many unknowns as a worker is lent, and so has each level below it.
        top = cost.dense_work(max(map(len, users.slots))) * math.log2(2 * workers)
        if users.is_cut and top <= cost.least_work(unknowns, manifest.nonzeros):
            return
        team = Team(users.team.workspace)
        team.backend = ThreadBackend(1, int(self._room))
        self._free_gathered = weakref.finalize(self, team.backend.close)
        team.deploy((self._store,), partial(SaddleShard, self._saddle, in_parts=True), 0, {})
        self._side = ShortSide.spread(team, self._store, self._saddle)
        self._side.set_saddle(self._saddle, self._store)
        if isinstance(users.team.backend, ThreadBackend):  # Its threads would now be idle.
            self._blas_threads = workers


def _copy(source: ShortSide, target: ShortSide, vectors: Iterable[tuple[str, str | None]]) -> None:
    for along_coordinates, along_rows in vectors if source is not target else ():
        target.push({along_coordinates: source.pull(along_coordinates)})
        if along_rows:
            target.push_rows({along_rows: source.pull_rows(along_rows)})

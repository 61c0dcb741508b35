"""What interior-point steps would cost, found with little work beside what the sweeps have done.

Work is counted in passes.
"""

import math
from functools import cached_property

from ssp_dist.methods.interior.kkt import KktSystem, ReducedSystem, find_reduction
from ssp_dist.methods.interior.ordering import Limits, Ordering, by_dissection, by_minimum_degree
from ssp_dist.methods.interior.whole import WholeLp

_EXPECTED_STEPS = 25
# What a step costs, in nonzeros that a sweep could visit meanwhile.
_PER_PRODUCT, _PER_ENTRY, _PER_LINK, _PER_NONZERO, _PER_UNKNOWN = 0.025, 2.5, 0.25, 2.5, 18
# No limit can interrupt an ordering or a step, so each is held to a second or two.
_MOST_ORDERED, _MOST_LINKS, _MOST_PRODUCTS, _MOST_WORK = 120_000, 2e7, 1e10, 3e8
_MOST_ENTRIES = 6 * 10**7
_BYTES_PER_LINK, _BYTES_PER_ENTRY = 40, 16
_QUICK_WORK = 100  # for each nonzero: the most that a quick search for an order may read


class Plan:
    def __init__(self, lp: WholeLp, spare_bytes: float):
        self.lp, self._reduction = lp, find_reduction(lp.A)
        self._most_entries = int(min(spare_bytes // _BYTES_PER_ENTRY, _MOST_ENTRIES))
        self._ordering: Ordering | None = None
        self._searched = 0  # times: a quick search, and then a thorough one
        unknowns, links = sum(lp.A.shape), self._reduction.products
        self._least_work = _PER_LINK * links + _PER_NONZERO * lp.A.nnz + _PER_UNKNOWN * unknowns
        is_large = unknowns - self._reduction.is_first.sum() > _MOST_ORDERED
        if is_large or links > min(_MOST_LINKS, spare_bytes / _BYTES_PER_LINK):
            self._least_work, self._searched = math.inf, 2

    @property
    def least_passes(self) -> float:
        """That all the steps should take, whatever the order."""
        return _EXPECTED_STEPS * self._least_work / self.lp.A.nnz

    @property
    def step_passes(self) -> float:
        """By the best order so far."""
        return self._work(self._ordering) / self.lp.A.nnz

    @property
    def expected_passes(self) -> float:
        return _EXPECTED_STEPS * self.step_passes

    @property
    def is_hopeless(self) -> bool:
        return self._searched == 2 and self._ordering is None

    def search_quickly(self, most_passes: float) -> None:
        """For an order with which all the steps take no more."""
        if self._searched < 1:
            nonzeros, self._searched = self.lp.A.nnz, 1
            products = min(most_passes * nonzeros / _EXPECTED_STEPS / _PER_PRODUCT, _MOST_PRODUCTS)
            limits = Limits(self._most_entries, products, min(_QUICK_WORK * nonzeros, _MOST_WORK))
            self._ordering = by_minimum_degree(self._reduced.graph, limits)

    def search_thoroughly(self) -> None:
        if self._searched < 2:
            graph, self._searched = self._reduced.graph, 2
            limits = Limits(self._most_entries, _MOST_PRODUCTS, _MOST_WORK)
            found = (
                by_dissection(graph, limits) or self._ordering or by_minimum_degree(graph, limits)
            )
            self._ordering = min(self._ordering, found, key=self._work)

    def system(self) -> KktSystem:
        assert self._ordering is not None
        return KktSystem(self._reduced, self._ordering)

    @cached_property
    def _reduced(self) -> ReducedSystem:
        return ReducedSystem(self.lp.A, self._reduction)

    def _work(self, ordering: Ordering | None) -> float:
        if ordering is None:
            return math.inf
        return self._least_work + _PER_PRODUCT * ordering.products + _PER_ENTRY * ordering.entries

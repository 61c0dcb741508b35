"""What a factorisation will cost, which is known before any of its numbers is worked out.

Work is counted in the nonzeros that a sweep could visit meanwhile, so no clock affects a result.
"""

from typing import NamedTuple

# One factorisation, and the four or five solves and the vector work that go with it.
PER_PRODUCT, _PER_ENTRY, _PER_NONZERO, _PER_UNKNOWN = 0.022, 2.2, 2.5, 30.0
# An order by minimum degree and its fronts, for each nonzero; and nested dissection.
ANALYSIS_PER_NONZERO, _DISSECTION_PER_UNKNOWN, _DISSECTION_FIXED = 120.0, 2000.0, 2e7

# A node keeps the matrix, the fronts' rows and a few vectors. More is in hand while it is ordered.
_KEPT_PER_NONZERO, _KEPT_PER_UNKNOWN, IN_HAND_PER_ITEM = 16, 190, 130


class Cost(NamedTuple):
    work: float = 0.0
    entries: int = 0  # of L
    kept_bytes: int = 0  # in memory or on disk
    peak_bytes: int = 0  # in memory, for the largest node
    needs_blas: bool = False

    def plus(self, other: "Cost") -> "Cost":
        return Cost(
            self.work + other.work,
            self.entries + other.entries,
            self.kept_bytes + other.kept_bytes,
            max(self.peak_bytes, other.peak_bytes),
            self.needs_blas or other.needs_blas,
        )


def least_work(unknowns: int, nonzeros: int) -> float:
    """That of a factor with no entries."""
    return _PER_NONZERO * nonzeros + _PER_UNKNOWN * unknowns


def node_cost(unknowns: int, nonzeros: int, entries: int, products: float, stack: int) -> Cost:
    work = least_work(unknowns, nonzeros) + PER_PRODUCT * products + _PER_ENTRY * entries
    kept = 8 * entries + _KEPT_PER_NONZERO * nonzeros + _KEPT_PER_UNKNOWN * unknowns
    # The stack ends with the Schur complement, which is copied and then waits for its parent.
    return Cost(work, entries, kept, kept + 16 * stack)


def dissection_work(unknowns: int) -> float:
    return _DISSECTION_FIXED + _DISSECTION_PER_UNKNOWN * unknowns


def dense_work(unknowns: int) -> float:
    """That of eliminating so many unknowns which all meet."""
    return PER_PRODUCT * unknowns**3 / 6 + _PER_ENTRY * unknowns**2

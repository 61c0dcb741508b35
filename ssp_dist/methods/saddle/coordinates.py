"""Some of the short side's coordinates, with their terms and their named vectors."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from ssp_dist.core.buffers import common_value
from ssp_dist.kernels.linking import NO_ENTRIES
from ssp_dist.kernels.terms import Terms
from ssp_dist.problems.saddle import Saddle, terms

Positions = range | np.ndarray  # in the stored order of the short side
SentTerms = tuple[np.ndarray | float, ...]


class Coordinates:
    """A vector is 0 until it is assigned. It may be on disk, so assign it back after a change.

    The linking rows are held in the same way, and then `positions` lie along the long side.
    """

    terms: Terms
    entries = NO_ENTRIES  # that the linking rows have on these coordinates

    def __init__(
        self,
        positions: Positions,
        vector: Callable[[str], Any] | None = None,
        span: slice = slice(None),
    ):
        """For a part's private ones, `vector` gives longer vectors, where they have the `span`."""
        self.positions, self._span, count = positions, span, len(positions)
        here: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(count))
        self._vector, self.is_private = vector or here.__getitem__, vector is not None

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, name: str) -> np.ndarray:
        return self._vector(name)[self._span]

    def __setitem__(self, name: str, values: np.ndarray) -> None:
        self._vector(name)[self._span] = values

    def find_terms(self, saddle: Saddle, stored: Callable[[str], np.ndarray]) -> Terms:
        """`stored` reads one of the store's short vectors along these coordinates."""
        if not len(self):
            return terms(0)
        return saddle.short_terms(lambda n: self[n] if n in saddle.needs_short else stored(n))


def as_index(positions: Positions) -> Any:
    """A range becomes a slice, which gives a view and which a Spool accepts."""
    return slice(positions.start, positions.stop) if isinstance(positions, range) else positions


def pick(vector: np.ndarray, positions: Positions) -> np.ndarray:
    return vector[as_index(positions)]


def for_sending(whole: Terms, positions: Positions) -> SentTerms:
    """The arguments of `terms` for these positions: one number stands for a constant vector."""
    picked = [pick(vector, positions) for vector in whole]
    return tuple(v if (value := common_value(v)) is None else value for v in picked)

"""The shape of every pass over a saddle problem, wherever its rows and coordinates are held."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ssp_dist.kernels.linking import LinkingEntries
from ssp_dist.methods.saddle.coordinates import Coordinates, Positions, as_index

OfRows = TypeVar("OfRows")
OfCoordinates = TypeVar("OfCoordinates")


class LinkingCall(NamedTuple):
    """One holder's view of the linking rows, with a row for each in both arrays."""

    inputs: np.ndarray
    sums: np.ndarray  # over this holder's coordinates


class Pass(ABC, Generic[OfRows, OfCoordinates]):
    """Rows read some inputs for each coordinate, and add to some sums for each.

    Whoever holds a coordinate gives its inputs, and then gets its sums over all rows. A pass is
    sent to every worker and shared by threads, so it is small and never changes.

    Linking rows are the mirror image: the coordinator gives their inputs, whoever holds their
    entries adds to their sums, and the coordinator gets the totals.
    """

    sums = 0  # for each coordinate; they start at 0
    maxima = 0  # so many of them, the last, keep the largest value in place of the sum
    linking_sums = linking_maxima = 0  # the same for each linking row

    @abstractmethod
    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        """A new array, with a row for each coordinate."""

    @abstractmethod
    def over_rows(self, part: Any, inputs: np.ndarray, sums: np.ndarray) -> OfRows:
        """`part` is a Part, of the kind that the shards make."""

    @abstractmethod
    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> OfCoordinates: ...

    def linking_inputs(self, linking: Coordinates) -> np.ndarray:
        """An array with a row for each linking row."""
        return np.empty((len(linking), 0))

    def over_entries(
        self, entries: LinkingEntries, inputs: np.ndarray, sums: np.ndarray, linking: LinkingCall
    ) -> None:
        """Adds the linking rows' entries on some coordinates to the sums of both sides."""

    def over_linking(self, linking: Coordinates, sums: np.ndarray) -> OfRows | None:
        """What `over_rows` would give for the linking rows, if anything."""
        return None

    def finish_coordinates(
        self, coordinates: Coordinates, inputs: np.ndarray, sums: np.ndarray, linking: LinkingCall
    ) -> OfCoordinates:
        """Once `sums` has every row but the linking ones."""
        if coordinates.entries.data.size:
            self.over_entries(coordinates.entries, inputs, sums, linking)
        return self.over_coordinates(coordinates, sums)

    def merge_rows(self, results: Sequence[OfRows]) -> OfRows:
        return reduce(operator.add, results)

    def merge_coordinates(self, results: Sequence[OfCoordinates]) -> OfCoordinates:
        return reduce(operator.add, results)

    def gather(self, total: np.ndarray, slots: Positions, sums: np.ndarray) -> None:
        """Takes `sums` into these distinct rows of `total`."""
        where = as_index(slots)
        total[where] = combine(total[where], sums, self.maxima)


def combine(total: np.ndarray, sums: np.ndarray, maxima: int) -> np.ndarray:
    """Takes `sums` into `total`, in place. The last `maxima` columns keep the larger value."""
    if maxima:
        total[:, :-maxima] += sums[:, :-maxima]
        np.maximum(total[:, -maxima:], sums[:, -maxima:], out=total[:, -maxima:])
    else:
        total += sums
    return total

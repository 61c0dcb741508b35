"""The shape of every pass over a saddle problem, wherever its rows and coordinates are held."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import Any, Generic, TypeVar

import numpy as np

from ssp_dist.methods.saddle.coordinates import Coordinates, Positions, as_index

OfRows = TypeVar("OfRows")
OfCoordinates = TypeVar("OfCoordinates")


class Pass(ABC, Generic[OfRows, OfCoordinates]):
    """Rows read some inputs for each coordinate, and add to some sums for each.

    Whoever holds a coordinate gives its inputs, and then gets its sums over all rows. A pass is
    sent to every worker and shared by threads, so it is small and never changes.
    """

    sums = 0  # for each coordinate; they start at 0
    maxima = 0  # so many of them, the last, keep the largest value in place of the sum

    @abstractmethod
    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        """A new array, with a row for each coordinate."""

    @abstractmethod
    def over_rows(self, part: Any, inputs: np.ndarray, sums: np.ndarray) -> OfRows:
        """`part` is a Part, of the kind that the shards make."""

    @abstractmethod
    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> OfCoordinates: ...

    def merge_rows(self, results: Sequence[OfRows]) -> OfRows:
        return reduce(operator.add, results)

    def merge_coordinates(self, results: Sequence[OfCoordinates]) -> OfCoordinates:
        return reduce(operator.add, results)

    def gather(self, total: np.ndarray, slots: Positions, sums: np.ndarray) -> None:
        """Takes `sums` into these distinct rows of `total`."""
        where = as_index(slots)
        held, added = total[where], self.sums - self.maxima
        if self.maxima:
            held[:, :added] += sums[:, :added]
            np.maximum(held[:, added:], sums[:, added:], out=held[:, added:])
        else:
            held += sums
        total[where] = held

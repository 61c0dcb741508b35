"""Between a node's unknowns and the named vectors of a saddle problem.

An unknown's *id* is its stored position among the coordinates, or `short` more than its stored
position among the rows.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.factor.node import Work
from ssp_dist.methods.saddle.coordinates import Coordinates

Names = tuple[str, str]  # of a vector along the coordinates, and of one along the rows


class Holding(NamedTuple):
    """Some coordinates or some rows that are held together."""

    vectors: Coordinates
    terms: Callable[[], Terms]
    first_id: int  # of the whole side, so 0 for coordinates


def whole(coordinates: Coordinates, first_id: int = 0) -> Holding:
    """For those that are held with their terms."""
    return Holding(coordinates, lambda: coordinates.terms, first_id)


def is_row(work: Work) -> np.ndarray:
    """For each unknown of the interior."""
    found = np.zeros(work.interior, bool)
    for holding, here, _ in _matches(work):
        found[here] = holding.first_id > 0
    return found


def read(work: Work, names: tuple[str, str | None]) -> np.ndarray:
    """A vector along the interior. None stands for zeros."""
    values = np.zeros(work.interior)
    for holding, here, there in _matches(work):
        if name := names[holding.first_id > 0]:
            values[here] = holding.vectors[name][there]
    return values


def write(work: Work, names: Names, values: np.ndarray) -> None:
    for holding, here, there in _matches(work):
        name = names[holding.first_id > 0]
        vector = holding.vectors[name]
        vector[there] = values[here]
        holding.vectors[name] = vector


def read_terms(work: Work) -> Terms:
    found = np.zeros((len(Terms._fields), work.interior))
    for holding, here, there in _matches(work):
        for target, source in zip(found, holding.terms(), strict=True):
            target[here] = source[there]
    return Terms(*found)


def _matches(work: Work) -> Iterator[tuple[Holding, np.ndarray, np.ndarray]]:
    """Each holding, with the places of its unknowns in the interior and in itself."""
    for number, holding in enumerate(work.node.holdings):
        name = f"in holding {number}"
        if not work.node.has(name):
            work[name] = _match(work["ids"] - holding.first_id, holding.vectors.positions)
        if work[name].here.size:
            yield holding, *work[name]


class _Match(NamedTuple):
    here: np.ndarray
    there: np.ndarray


def _match(wanted: np.ndarray, positions: range | np.ndarray) -> _Match:
    if isinstance(positions, range):
        here = np.flatnonzero((wanted >= positions.start) & (wanted < positions.stop))
        there = wanted[here] - positions.start
    else:
        here = np.flatnonzero(np.isin(wanted, positions))
        there = np.searchsorted(positions, wanted[here])
    return _Match(here.astype(np.uint32), there.astype(np.uint32))

"""The connected components of a dominant matrix, which tell whether it is singular.

A component is *grounded* if one of its rows is strictly dominant, and *floating* if not. With none
floating, the matrix is regular (Taussky, 1949). In a Laplacian, the constants on each floating
component make up the null space.
"""

import numpy as np
import scipy.sparse as sp

from ssp_dist.kernels.square.matrix import find_components
from ssp_dist.methods.square.level import Level
from ssp_dist.methods.square.strip import Strip

_GROUND = -1  # the label of all that is grounded; any other label is the number of an unknown


class Floating:
    """The vector "component" numbers the floating components from 1, and is 0 elsewhere."""

    def __init__(self, level: Level):
        self._level = level
        labels = np.concatenate([[_GROUND], *level.run(_label, shares="component")])
        level.count(2)
        self.count = labels.size - 1
        if not self.count:
            return
        ends = labels.searchsorted(np.concatenate(level.run(_links), axis=1))
        graph = sp.csr_array((np.ones(ends.shape[1], bool), tuple(ends)), (labels.size,) * 2)
        roots = _roots(graph.indptr.astype(np.uint32), graph.indices.astype(np.uint32))
        distinct, numbers = np.unique(roots, return_inverse=True)
        self.count = distinct.size - 1
        if self.count:
            self._sizes = level.total(_renumber, labels, numbers, self.count)

    def find_range(self) -> None:
        """Makes the vector "in range", which is the part of "b" that a Laplacian can reach."""
        self._level.copy("b", "in range")
        self.remove_means("in range")

    def remove_means(self, name: str) -> None:
        """The second turn removes what rounding left of a large mean."""
        for _ in range(2):
            means = self._level.total(_sums, name, self.count) / np.maximum(self._sizes, 1)
            means[0] = 0.0
            self._level.run(_subtract, name, means)


def _roots(indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    roots = np.arange(indptr.size - 1, dtype=np.uint32)
    find_components(indptr, indices, roots)
    return roots


def _label(strip: Strip) -> np.ndarray:
    """Gives the labels of the components that float within their own part, rising."""
    found = [np.zeros(0, np.int64)]
    for span in strip.spans:
        roots, first = _roots(*strip.inner(span).lower[:2]), strip.rows.start + span.start
        is_floating = np.zeros(roots.size, bool)
        is_floating[roots] = True
        is_floating[roots[strip.get("strict", span) != 0]] = False
        strip.vector("component")[span] = np.where(
            is_floating[roots], roots + float(first), _GROUND
        )
        found.append(first + np.flatnonzero(is_floating))
    return np.concatenate(found)


def _links(strip: Strip) -> np.ndarray:
    """Gives the pairs of labels that an entry joins, as two rows."""
    found = [np.zeros(0, complex)]
    for span in strip.spans:
        rows, columns, _ = strip.outer(span)
        own, other = strip.get("component", span)[rows], strip.ghosts("component", span)[columns]
        found.append(np.unique((own + 1j * other)[own > other]))
    pairs = np.concatenate(found)
    return np.array([pairs.real, pairs.imag], np.int64)


def _renumber(strip: Strip, labels: np.ndarray, numbers: np.ndarray, count: int) -> np.ndarray:
    sizes = np.zeros(count + 1)
    for span in strip.spans:
        found = numbers[labels.searchsorted(strip.get("component", span).astype(np.int64))]
        strip.vector("component")[span] = found
        sizes += np.bincount(found, minlength=count + 1)
    return sizes


def _sums(strip: Strip, name: str, count: int) -> np.ndarray:
    sums = np.zeros(count + 1)
    for span in strip.spans:
        numbers = strip.get("component", span).astype(np.int64)
        sums += np.bincount(numbers, strip.get(name, span), count + 1)
    return sums


def _subtract(strip: Strip, name: str, means: np.ndarray) -> None:
    for span in strip.spans:
        values = strip.get(name, span)
        values -= means[strip.get("component", span).astype(np.int64)]
        strip.put(name, span, values)

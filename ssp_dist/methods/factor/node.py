"""A node of the elimination, and the shape of every visit to the tree of them.

A node eliminates its *interior* unknowns. They meet the rest of the matrix only at its *border*,
whose unknowns are eliminated further up. A leaf has entries of the matrix. Any other node has only
what its children leave on their borders.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.buffers import allocate
from ssp_dist.core.shelf import Shelf
from ssp_dist.kernels.factor import blas, fronts, substitution
from ssp_dist.kernels.factor.fronts import Factor, Lower
from ssp_dist.methods.factor.cost import node_cost
from ssp_dist.methods.factor.structure import Structure, stride

# For an array this long, NumPy asks for huge pages, which fault far less.
_HUGE_PAGE_LENGTH = 2**19


class Update(NamedTuple):
    """What a factorisation leaves on its border."""

    schur: np.ndarray  # the Schur complement; entry (c, i) counts only where c ≤ i
    sizes: np.ndarray  # for each diagonal entry, the sum of its |terms|


class Handed(NamedTuple):
    """What a visit brings up from a subtree."""

    sums: np.ndarray  # along the border
    update: Update | None
    tally: np.ndarray


class Node:
    """Its arrays lie on a shelf, in bundles with names, and so go to disk beyond the budget."""

    def __init__(
        self,
        ids: np.ndarray,
        structure: Structure,
        shelf: Shelf,
        holdings: Sequence[Any] = (),
        children: Sequence[tuple[Any, np.ndarray]] = (),
    ):
        """`ids` name its unknowns throughout the tree, and `holdings` have their vectors.

        Each child comes with the slots that its border has here.
        """
        self.size, self.interior = ids.size, int(structure.supernodes.columns[-2])
        self.border, self.children = ids[self.interior :].copy(), children
        self.stack, self.shelf, self.holdings = structure.stack, shelf, holdings
        sizes = self.size, structure.matrix.data.size, structure.entries, structure.products
        self.tallest = int(np.diff(structure.supernodes.row_starts).max())
        needs_blas = self.tallest >= fronts.LEAST_BLAS_WIDTH + fronts.LEAST_BLAS_HEIGHT
        self.cost = node_cost(*sizes, self.stack)._replace(needs_blas=needs_blas)
        self._key = object()
        shelf.put((self._key, "ids"), ids[: self.interior])
        for name in ("matrix", "supernodes", "assembly"):
            shelf.put((self._key, name), getattr(structure, name), writable=True)

    def key(self, name: str) -> tuple[object, str]:
        return self._key, name

    def has(self, name: str) -> bool:
        return self.shelf.holds(self.key(name)) or self.shelf.on_disk(self.key(name))


class Work:
    """A node during one visit. Vectors lie along its interior and then its border."""

    values: np.ndarray | None = None  # what goes down to the children
    update: Update | None = None

    def __init__(self, node: Node, given: np.ndarray | None, sums: int):
        """`given` are the values on its border."""
        self.node, self.interior, self._given = node, node.interior, given
        self.sums = empty(sums * node.size).reshape(sums, node.size)
        self.sums.fill(0.0)
        self.updates: list[tuple[np.ndarray, Update]] = []  # of the children, with their slots
        self._loaded: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._loaded:
            tray = None if self.node.children else name  # Only one leaf is at work at a time.
            self._loaded[name] = self.node.shelf.get(self.node.key(name), tray)
        return self._loaded[name]

    def __setitem__(self, name: str, bundle: Any) -> None:
        self._loaded[name] = bundle
        self.node.shelf.put(self.node.key(name), bundle, writable=True)

    def keep(self, name: str, fields: Iterable[str]) -> None:
        """Makes the changes to these arrays of a bundle last."""
        self.node.shelf.update(self.node.key(name), self[name], fields)

    def put_down(self) -> None:
        """Frees what was read from disk, while the children have their turn."""
        self._loaded.clear()

    def send(self, values: np.ndarray) -> np.ndarray:
        """Sends values of the interior down the tree, and returns them with those of the border."""
        self.values = empty(self.node.size)
        self.values[: self.interior], self.values[self.interior :] = values, self._given
        return self.values

    def multiply(self, sums: np.ndarray, matrix: Lower | None = None) -> None:
        """Adds the node's matrix, or another, times `values`."""
        assert self.values is not None
        substitution.multiply(matrix or self["matrix"], self.values, sums)

    def multiply_with_sizes(self, sums: np.ndarray, sizes: np.ndarray) -> None:
        """Also adds to `sizes` the same product of absolute values."""
        assert self.values is not None
        substitution.multiply_with_sizes(self["matrix"], self.values, sums, sizes)

    def factorise(self, diagonal: np.ndarray, is_quasi_definite: bool = True) -> None:
        """It takes over `diagonal`, the interior's, in which no entry may be 0."""
        node, inner = self.node, self.interior
        sizes, stack = empty(node.size), empty(node.stack)
        np.abs(diagonal, out=sizes[:inner])
        sizes[inner:] = 0
        if node.children:
            front = _front(stack, 0, node.size)
            front.fill(0.0)
            while self.updates:
                slots, update = self.updates.pop(0)
                fronts.add_update(update.schur, slots, front)
                sizes[slots] += update.sizes
        is_held = node.shelf.holds(node.key("factor"))
        panels = self["factor"].panels if is_held else empty(node.cost.entries)
        factor, assembly = Factor(panels, diagonal), self["assembly"]
        multipliers = np.empty(fronts.BLOCK * stride(node.tallest + 1))
        gemm = blas.gemm() if node.cost.needs_blas else blas.NO_GEMM
        scratch = stack, multipliers, gemm, blas.gemm_arguments(), is_quasi_definite
        fronts.factorise(self["matrix"], self["supernodes"], assembly, factor, sizes, *scratch)
        self["factor"] = factor
        schur = _front(stack, assembly.offsets[-1], node.border.size).copy()
        self.update = Update(schur, sizes[inner:].copy())

    def forward(self, target: np.ndarray) -> None:
        """The way up of a solve. `target` is a row of `sums`, with the interior's own added."""
        substitution.forward(self["matrix"], self["supernodes"], self["factor"], target)
        self["solution"] = target

    def backward(self) -> np.ndarray:
        """The way down, which gives the solution. It is lost unless it is kept again."""
        self.values = solution = self["solution"]
        solution[self.interior :] = self._given
        dense = np.empty(self.node.tallest)
        substitution.backward(self["matrix"], self["supernodes"], self["factor"], solution, dense)
        return solution[: self.interior]


class Visit(ABC):
    """Values go down the tree, and then sums and a tally come up.

    A visit is sent to every worker and shared by threads, so it is small and never changes.
    """

    sums = 0  # vectors that a node adds up from its children's borders; they start at 0
    maxima = 0  # so many entries of the tally, the last, keep the largest value in place of the sum

    def down(self, work: Work) -> None:  # noqa: B027
        """Comes before the node's children, and may set the values that they get."""

    @abstractmethod
    def up(self, work: Work) -> np.ndarray:
        """Comes after them, and gives the tally of the interior."""

    def merge(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        merged, added = one + other, one.size - self.maxima
        merged[added:] = np.maximum(one[added:], other[added:])
        return merged


def empty(length: int) -> np.ndarray:
    return np.empty(length) if length >= _HUGE_PAGE_LENGTH else allocate(length, np.float64)


def _front(stack: np.ndarray, offset: int, height: int) -> np.ndarray:
    side = stride(height)
    return stack[offset : offset + side * side].reshape(side, side)

"""One part of a square matrix, made from whole rows or from smaller parts."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.square import matrix
from ssp_dist.kernels.square.matrix import Csr, Inner, Outer


class Part(NamedTuple):
    """Its *ghosts* are the unknowns of other parts that its rows touch."""

    inner: Inner
    outer: Outer  # its columns are places among the ghosts
    ghosts: np.ndarray  # their numbers, rising

    @property
    def rows(self) -> int:
        return self.inner.diagonal.size

    @property
    def nonzeros(self) -> int:
        lower, diagonal, upper = self.inner
        return lower.data.size + diagonal.size + upper.data.size + self.outer.data.size

    def entries(self) -> Outer:
        """All of them. The columns count its own unknowns, and then its ghosts."""
        lower, diagonal, upper = self.inner
        own = np.arange(self.rows, dtype=np.uint32)
        pieces = (
            (own.repeat(np.diff(lower.indptr)), lower.indices, lower.data),
            (own, own, diagonal),
            (own.repeat(np.diff(upper.indptr)), upper.indices, upper.data),
            self.outer._replace(columns=self.outer.columns + np.uint32(self.rows)),
        )
        return Outer(*map(np.concatenate, zip(*pieces, strict=True)))


def part_of_rows(runs: Iterable[Csr], span: range, most_nonzeros: int) -> Part:
    """`runs` hold the rows `span`, in order, with the whole matrix's column numbers."""
    inner, row, used = empty_inner(len(span), most_nonzeros), 0, 0
    outer = Outer(*(np.empty(most_nonzeros, kind) for kind in (np.uint32, np.uint32, float)))
    for run in runs:
        used = matrix.split(run, row, span.start, inner, outer, used)
        row += run.indptr.size - 1
    return with_ghosts(trimmed(inner), Outer(*(each[:used].copy() for each in outer)))


def with_ghosts(inner: Inner, outer: Outer) -> Part:
    """`outer` comes with the whole matrix's column numbers."""
    ghosts, places = np.unique(outer.columns, return_inverse=True)
    return Part(inner, outer._replace(columns=places.astype(np.uint32)), ghosts)


def joined(parts: list[Part], first: int) -> Part:
    """One part for neighbours, which begin with the unknown `first`."""
    if len(parts) == 1:
        return parts[0]
    ends = np.cumsum([first, *(part.rows for part in parts)]).tolist()
    runs = map(_whole_rows, parts, ends)
    return part_of_rows(runs, range(first, ends[-1]), sum(part.nonzeros for part in parts))


def divided(part: Part, first: int, count: int) -> Iterator[Part]:
    """About so many parts with equal shares of the entries. It begins with the unknown `first`."""
    if count == 1:
        yield part
        return
    indptr, indices, data = _whole_rows(part, first)
    ends = np.unique(indptr.searchsorted(np.linspace(0, data.size, count + 1))).tolist()
    for start, stop in pairwise(ends):
        rows, nonzeros = Csr(indptr[start : stop + 1], indices, data), indptr[stop] - indptr[start]
        yield part_of_rows([rows], range(first + start, first + stop), int(nonzeros))


def empty_inner(rows: int, most_nonzeros: int) -> Inner:
    """Only what is then written takes memory."""

    def half() -> Csr:
        indices = np.empty(most_nonzeros, np.uint32)
        return Csr(np.zeros(rows + 1, np.uint32), indices, np.empty(most_nonzeros))

    return Inner(half(), np.empty(rows), half())


def trimmed(inner: Inner) -> Inner:
    def half(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray) -> Csr:
        return Csr(indptr, indices[: indptr[-1]], data[: indptr[-1]])

    return Inner(half(*inner.lower), inner.diagonal, half(*inner.upper))


def _whole_rows(part: Part, first: int) -> Csr:
    rows, columns, data = part.entries()
    order = np.argsort(rows, kind="stable")
    numbers = np.concatenate([np.arange(first, first + part.rows, dtype=np.uint32), part.ghosts])
    indptr = np.zeros(part.rows + 1, np.uint32)
    np.cumsum(np.bincount(rows, minlength=part.rows), out=indptr[1:])
    return Csr(indptr, numbers[columns[order]], data[order])

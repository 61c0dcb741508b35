"""A problem's data in the user's own order: what the readers give, and a store is built from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from ssp_dist.core.workspace import Vector, slices
from ssp_dist.errors import InputError

Kind = Literal["lp", "system", "samples", "conic"]
CROSS_TERM_BYTES = 120  # while they are added up; a quadratic cost is held in memory


def with_infinities(bounds: np.ndarray) -> np.ndarray:
    """Makes bounds of magnitude 1e20 or more infinite, as is the custom of LP solvers."""
    return np.where(abs(bounds) >= 1e20, np.copysign(np.inf, bounds), bounds)


def index_type(*lengths: int) -> type:
    """Gives the narrowest type for these indices. int32 makes a matrix on disk a third smaller."""
    return np.int32 if max(lengths) < 2**31 else np.int64


class Entries(NamedTuple):
    """Some entries of a matrix, with int64 positions from 0 and finite float64 values."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Matrix(Protocol):
    """A matrix as a stream of entries in any order. Repeats add up, and zeros may be among them."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def entry_count(self) -> int:
        """An upper bound on the number of entries that `entries` yields."""

    def entries(self, chunk: int) -> Iterator[Entries]:
        """Yields all the entries, about `chunk` at a time."""


@dataclass(frozen=True)
class Triplets:
    """A Matrix held as three vectors of one length."""

    shape: tuple[int, int]
    rows: Vector
    columns: Vector
    values: Vector

    @property
    def entry_count(self) -> int:
        return self.values.shape[0]

    def entries(self, chunk: int) -> Iterator[Entries]:
        for part in slices(self.entry_count, chunk):
            yield Entries(
                np.asarray(self.rows[part], np.int64),
                np.asarray(self.columns[part], np.int64),
                np.asarray(self.values[part], np.float64),
            )


def cross_terms(
    size: int, first: np.ndarray, second: np.ndarray, values: np.ndarray
) -> Triplets | None:
    """The entries below Q's diagonal, where ½xᵀQx has the terms value·x[first]·x[second].

    Repeats add up, and squares are left out. Gives None if nothing is left.
    """
    is_cross = first != second
    if not is_cross.any():
        return None
    first, second = first[is_cross].astype(np.int64), second[is_cross].astype(np.int64)
    keys = np.maximum(first, second) * size + np.minimum(first, second)
    keys, places = np.unique(keys, return_inverse=True)
    sums = np.bincount(places, values[is_cross])
    if not np.isfinite(sums).all():
        raise InputError("the quadratic costs of a pair of variables add up to infinity")
    rows, columns = np.divmod(keys[sums != 0], size)
    return Triplets((size, size), rows, columns, sums[sums != 0]) if rows.size else None


@dataclass(frozen=True)
class Names:
    """Names run together as UTF-8 bytes; name i is text[ends[i - 1]:ends[i]]."""

    text: Vector
    ends: Vector

    @classmethod
    def of(cls, names: Iterable[str]) -> "Names":
        encoded = [name.encode() for name in names]
        lengths = np.fromiter(map(len, encoded), np.int64, len(encoded))
        return cls(np.frombuffer(b"".join(encoded), np.uint8), np.cumsum(lengths))

    @property
    def count(self) -> int:
        return self.ends.shape[0]

    def pieces(self, chunk: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        """Yields (which names, their text, starts, stops), for up to `chunk` names at a time."""
        first = 0
        for part in slices(self.count, chunk):
            start, ends = part.start, np.asarray(self.ends[part], np.int64)
            while len(ends):
                count = max(int(np.searchsorted(ends, first + 64 * chunk, "right")), 1)
                stops, last = ends[:count] - first, int(ends[count - 1])
                text = np.asarray(self.text[first:last])
                yield slice(start, start + count), text, np.append(0, stops[:-1]), stops
                start, ends, first = start + count, ends[count:], last

    def __getitem__(self, part: slice) -> list[str]:
        start, stop, _ = part.indices(self.ends.shape[0])
        if stop <= start:
            return []
        first = int(self.ends[start - 1 : start][0]) if start else 0
        ends = (np.asarray(self.ends[start:stop]) - first).tolist()
        text = np.asarray(self.text[first : first + ends[-1]]).tobytes()
        return [text[a:b].decode() for a, b in zip([0, *ends], ends, strict=False)]


@dataclass(frozen=True)
class Table:
    """A matrix with float64 vectors along its rows and its columns.

    kind     row_vectors           column_vectors      attributes
    lp       row_lower, row_upper  cost, lower, upper  name, offset, maximize
    system   row_lower, row_upper  lower, upper        equations
    samples  label (-1 or +1)                          classes, index_base
    conic    the five of Terms     the five of Terms   see problems/conic

    An LP with the cost ½xᵀQx also has Q's diagonal as the column vector `quadratic`, and any
    entries below that as `cross_terms`. Its costs and offset are the user's own, also when it is
    maximised. A system's first `equations` rows have row_lower = row_upper = b; the rest have
    row_lower = -inf.
    `classes` lists the user's labels as text, the one for -1 first.
    """

    kind: Kind
    matrix: Matrix
    row_vectors: dict[str, Vector]
    column_vectors: dict[str, Vector]
    attributes: dict[str, Any] = field(default_factory=dict)
    row_names: Names | None = None
    column_names: Names | None = None
    cross_terms: Triplets | None = None

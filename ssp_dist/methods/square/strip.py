"""A worker's rows of a square matrix, in parts, with the vectors along them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.scratch_file import Scratch
from ssp_dist.core.shelf import Shelf
from ssp_dist.core.workspace import Spool, Workspace
from ssp_dist.kernels.square.matrix import Inner, Outer
from ssp_dist.methods.square.part import Part

# The budget goes to vectors (a quarter, as in every Workspace), the shelf, and the part in hand.
_SHELF_FRACTION, _IN_HAND_FRACTION = 0.3, 0.45
_IN_HAND_PER_NONZERO, _IN_HAND_PER_ROW = 45, 100  # bytes, while a part is made or coarsened
_LARGEST_PART = 4 * 10**9  # bytes in hand, at which positions still fit 32 bits

NO_VALUES = np.zeros(0)


class Request(NamedTuple):
    depth: int
    job: Callable[..., Any]
    arguments: tuple[Any, ...]
    lent: np.ndarray | None  # the values of the remote ghosts, in the vector that was last shared
    shares: str | None  # the vector whose values other workers need next


class Holder:
    """What one worker holds: a strip of the matrix at depth 0, and of each coarser one."""

    def __init__(self, data_bytes: int, scratch: Scratch):
        self.data_bytes, self.scratch = data_bytes, scratch
        self.workspace = Workspace.of_worker(data_bytes, scratch)
        self.shelf = Shelf(_SHELF_FRACTION * data_bytes, scratch)
        self.part_bytes = min(_IN_HAND_FRACTION * data_bytes, _LARGEST_PART)
        self.strips: dict[int, Strip] = {}

    def do(self, request: Request) -> tuple[Any, np.ndarray | None]:
        depth, job, arguments, lent, shares = request
        strip = self.strips[depth]
        if lent is not None:
            strip.lent = lent
        answer = job(strip, *arguments)
        return answer, None if shares is None else strip.pick(shares, strip.exported)


def bytes_in_hand(rows: int, nonzeros: int) -> int:
    return _IN_HAND_PER_ROW * rows + _IN_HAND_PER_NONZERO * nonzeros


class Strip:
    """A part is named by its *span*, which is its slice of the strip's vectors.

    A vector is 0 until it is written, and may be on disk: `put` back what was changed.
    """

    factor: Any = None  # its share of a factorisation, while there is one
    planned: Any = None  # and of one that may take its place

    def __init__(self, holder: Holder, depth: int, rows: range):
        self.holder, self.depth, self.rows = holder, depth, rows
        self.spans: list[slice] = []
        self.coarse_spans: dict[int, slice] = {}  # of each part's aggregates, by its first row
        self.nonzeros = self.outer_nonzeros = 0
        self.remote = np.zeros(0, np.uint32)  # the ghosts that other workers hold, rising
        self.exported = np.zeros(0, np.int64)  # the places here of their ghosts
        self.lent = NO_VALUES
        self._vectors: dict[str, Spool] = {}
        self._kept: set[tuple[int, int, str]] = set()
        holder.strips[depth] = self

    def add(self, part: Part) -> None:
        start = self.spans[-1].stop if self.spans else 0
        self.spans.append(span := slice(start, start + part.rows))
        for name, bundle in part._asdict().items():
            self.keep(span, name, bundle)
        self.nonzeros += part.nonzeros
        self.outer_nonzeros += part.outer.data.size
        is_remote = (part.ghosts < self.rows.start) | (part.ghosts >= self.rows.stop)
        self.remote = np.union1d(self.remote, part.ghosts[is_remote])

    def keep(self, span: slice, name: str, bundle: Any) -> None:
        self._kept.add(key := (self.depth, span.start, name))
        self.holder.shelf.put(key, bundle, writable=True)

    def kept(self, span: slice, name: str) -> Any:
        """One that is read from disk lasts only until the next of that name is read."""
        return self.holder.shelf.get((self.depth, span.start, name), tray=name)

    def inner(self, span: slice) -> Inner:
        return self.kept(span, "inner")

    def outer(self, span: slice) -> Outer:
        return self.kept(span, "outer")

    def parts(self) -> Iterator[tuple[slice, Part]]:
        for span in self.spans:
            yield span, Part(*(self.kept(span, name) for name in Part._fields))

    def drop_matrix(self) -> None:
        while self._kept:
            self.holder.shelf.drop(self._kept.pop())

    def vector(self, name: str) -> Spool:
        if name not in self._vectors:
            self._vectors[name] = self.holder.workspace.spool(length=len(self.rows))
        return self._vectors[name]

    def get(self, name: str, span: slice) -> np.ndarray:
        return self.vector(name)[span]

    def blank(self, name: str, span: slice) -> np.ndarray:
        """As `get`, for a caller who overwrites all of it."""
        vector = self.vector(name)
        return np.empty(span.stop - span.start) if vector.on_disk else vector[span]

    def put(self, name: str, span: slice, values: np.ndarray) -> None:
        """Follows `get` or `blank`."""
        if (vector := self._vectors[name]).on_disk:
            vector[span] = values

    def drop_vectors(self, *beginnings: str) -> None:
        self._vectors = {k: v for k, v in self._vectors.items() if not k.startswith(beginnings)}

    def ghosts(self, name: str, span: slice) -> np.ndarray:
        """The values of a part's ghosts. The vector must be the one that was last shared."""
        if not self.outer_nonzeros:
            return NO_VALUES
        ghosts = self.kept(span, "ghosts")
        low, high = ghosts.searchsorted(np.array([self.rows.start, self.rows.stop], np.uint32))
        before, after = (self.remote.searchsorted(each) for each in (ghosts[:low], ghosts[high:]))
        here = self.pick(name, ghosts[low:high].astype(np.int64) - self.rows.start)
        return np.concatenate([self.lent[before], here, self.lent[after]])

    def pick(self, name: str, places: np.ndarray) -> np.ndarray:
        """A vector's values at these rising places. On disk, it reads only runs that have some."""
        vector, values, done = self.vector(name), np.empty(places.size), 0
        if not vector.on_disk:
            return vector[:][places]
        while done < places.size:
            start = int(places[done])
            end = int(places.searchsorted(start + self.holder.workspace.chunk))
            values[done:end] = vector[start : places[end - 1] + 1][places[done:end] - start]
            done = end
        return values

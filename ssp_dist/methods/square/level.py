"""The coordinator's view of a square matrix that lies in strips: the user's, or a coarser one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ssp_dist.core.workspace import slices
from ssp_dist.methods.square.strip import Holder, Request, Strip

# Hands a request to each holder of a level, and gives their answers.
Call = Callable[[Sequence[Request]], Sequence[tuple[Any, Any]]]
_BYTES_PER_GHOST = 40  # on the coordinator, for each worker that needs it


class Crew:
    """The holders of some levels. `here` is the coordinator's own, for the small levels."""

    call: Call
    is_local = False  # whether a call is no message

    def __init__(self, here: Holder):
        self.here = here
        self.work = 0.0  # in nonzeros visited

    def at_home(self) -> "Crew":
        crew = Crew(self.here)
        crew.call, crew.is_local = lambda requests: [self.here.do(requests[0])], True
        return crew


class Level:
    """A job is a function of a strip. One that reads ghosts follows one that `shares` them."""

    def __init__(self, crew: Crew, depth: int, holders: int, counter: Crew | None = None):
        """The work is counted by `counter`, or else by the crew."""
        self.crew, self.depth, self.holders, self.counter = crew, depth, holders, counter or crew
        self._lent: list[np.ndarray | None] = [None] * holders
        self._places: list[np.ndarray] = []  # of each holder's ghosts, among all that are shared
        shares, nonzeros, outer, parts, remote = zip(*self.run(_describe), strict=True)
        self.shares: tuple[range, ...] = shares
        self.rows, self.nonzeros, self.parts = shares[-1].stop, sum(nonzeros), sum(parts)
        self.outer_nonzeros, self.has_outer = sum(outer), any(outer)
        self.shared = np.unique(np.concatenate(remote))  # the ghosts of other holders
        if self.shared.size:
            purpose = f"for the {self.shared.size:,} unknowns that several workers need"
            crew.here.workspace.require(_BYTES_PER_GHOST * sum(map(len, remote)), purpose)
            ends = self.shared.searchsorted([share.stop for share in shares[:-1]])
            self.run_each(_export, [(each,) for each in np.split(self.shared, ends)])
            self._places = [self.shared.searchsorted(each) for each in remote]

    def run(self, job: Callable[..., Any], *arguments: Any, shares: str | None = None) -> list[Any]:
        return self.run_each(job, [arguments] * self.holders, shares)

    def total(self, job: Callable[..., Any], *arguments: Any) -> Any:
        first, *rest = self.run(job, *arguments)
        return sum(rest, first)

    def run_each(
        self, job: Callable[..., Any], each: Sequence[tuple[Any, ...]], shares: str | None = None
    ) -> list[Any]:
        shares = shares if self._places else None
        pairs, self._lent = zip(each, self._lent, strict=True), [None] * self.holders
        replies = self.crew.call([Request(self.depth, job, *pair, shares) for pair in pairs])
        if shares:
            values = np.concatenate([exported for _, exported in replies])
            self._lent = [values[places] for places in self._places]
        return [answer for answer, _ in replies]

    def share(self, name: str) -> None:
        if self._places:
            self.run(_nothing, shares=name)

    def count(self, passes: float) -> None:
        """Notes work, in passes over this level's matrix."""
        self.counter.work += passes * self.nonzeros

    def copy(self, source: str, target: str) -> None:
        self.run(_copy, source, target)

    def fill(self, name: str, value: float) -> None:
        self.run(fill, name, value)

    def pull(self, name: str) -> np.ndarray:
        """A whole vector, which must be short."""
        return np.concatenate(self.run(_get, name))

    def push(self, name: str, values: Any) -> None:
        """Sends a vector of any length, a slice to each holder at a time."""
        each = max(self.crew.here.workspace.chunk // self.holders, 2**14)
        for part in slices(max(map(len, self.shares)), each):
            runs = [share[part] for share in self.shares]
            pieces = (np.asarray(values[run.start : run.stop], np.float64) for run in runs)
            self.run_each(_put, [(name, part.start, piece) for piece in pieces])


def fill(strip: Strip, name: str, value: float) -> None:
    for span in strip.spans:
        (values := strip.blank(name, span)).fill(value)
        strip.put(name, span, values)


def _describe(strip: Strip) -> tuple[range, int, int, int, np.ndarray]:
    return strip.rows, strip.nonzeros, strip.outer_nonzeros, len(strip.spans), strip.remote


def _export(strip: Strip, numbers: np.ndarray) -> None:
    strip.exported = numbers.astype(np.int64) - strip.rows.start


def _nothing(strip: Strip) -> None:
    pass


def _copy(strip: Strip, source: str, target: str) -> None:
    for span in strip.spans:
        strip.vector(target)[span] = strip.get(source, span)


def _get(strip: Strip, name: str) -> np.ndarray:
    return strip.vector(name)[:]


def _put(strip: Strip, name: str, start: int, values: np.ndarray) -> None:
    strip.vector(name)[start : start + values.size] = values

"""Reducing an LP one window after another, and undoing that.

A window holds a span of the store. The common lines pass from each window to the next, so all the
tapes together are the record of one sequence of reductions.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ssp_dist.core.table import Entries
from ssp_dist.core.workspace import Spool, slices
from ssp_dist.kernels.presolve import tape, undo
from ssp_dist.kernels.presolve.tiles import Tile, subtract_transposed_product
from ssp_dist.kernels.presolve.window import Window, load_entries
from ssp_dist.problems.passes import Passes
from ssp_dist.problems.presolve.remainder import Remainder, is_swamped, sense_of
from ssp_dist.problems.presolve.spans import Span
from ssp_dist.problems.presolve.window import entries_left, new_window, reduce_window, window_bytes


def bytes_for(passes: Passes, blocks: range) -> int:
    """The memory that a window on some blocks takes."""
    return window_bytes(Span(passes, blocks).size, passes.entry_count(blocks))


def plan_spans(passes: Passes, limit: int) -> list[Span]:
    """Spans whose windows take at most `limit` bytes each. None if a single block takes more.

    A store that is not cut is taken whole or not at all, since few lines lie within a span of it.
    """
    manifest = passes.store.manifest
    count, spans, start = len(manifest.block_rows), [], 0
    if bytes_for(passes, range(count)) <= limit:
        return [Span(passes, range(count))]
    for stop in range(1, count + 1):
        if not manifest.parts or bytes_for(passes, range(stop - 1, stop)) > limit:
            return []
        if stop == count or bytes_for(passes, range(start, stop + 1)) > limit:
            spans.append(Span(passes, range(start, stop)))
            start = stop
    return spans


class _Log:
    """Fills a spool from its start. It begins with room, since growing would copy it."""

    def __init__(self, spool: Spool):
        self._spool, self.length = spool, 0

    def add(self, values: np.ndarray) -> slice:
        place, room = slice(self.length, self.length + len(values)), len(self._spool) - self.length
        self._spool[place] = values[:room]
        if len(values) > room:
            self._spool.append(values[room:])
        self.length = place.stop
        return place

    def __getitem__(self, place: slice) -> np.ndarray:
        return self._spool[place]


@dataclass
class _Done:
    """Where the spools hold what one window left."""

    span: Span
    tape: list[tuple[slice, slice]] = field(default_factory=list)  # steps, and their terms
    entries: slice = field(default_factory=lambda: slice(0, 0))


class Windows:
    """It changes `remainder` as it runs. The lower bound of a column that it removes becomes 0."""

    def __init__(self, remainder: Remainder, heed_limits: Callable[[], None]):
        self._left, self._passes, self._heed_limits = remainder, remainder.passes, heed_limits
        workspace, manifest = self._passes.workspace, self._passes.store.manifest
        self._steps = _Log(workspace.spool(tape.STEP, sum(manifest.shape)))
        self._terms = _Log(workspace.spool(tape.TERM, manifest.nonzeros))
        types = np.uint32, np.uint32, np.float64
        self._entries = [_Log(workspace.spool(each, manifest.nonzeros)) for each in types]
        self._done: list[_Done] = []
        self.conflict = False  # whether a row cannot be met
        self.swamped = False  # whether a kept row had a big M

    @property
    def nonzeros(self) -> int:
        return self._entries[0].length

    def run(self, spans: list[Span]) -> None:
        counts = functools.reduce(np.add, map(self._count_common, spans)) if spans[1:] else None
        for number, span in enumerate(spans):
            self._passes.workspace.report("substituting", number, len(spans))
            self._reduce(span, counts)
            if self.conflict:
                return

    def entries(self, rows: Spool, columns: Spool, chunk: int) -> Iterator[Entries]:
        """The entries that are left, at the places that `rows` and `columns` give their lines."""
        for done in self._done:
            places = done.span.gather(rows, columns).astype(np.int64)
            for i, j, values in self._entries_of(done, chunk):
                yield Entries(places.take(i), places.take(j), values)

    def undo_values(self, x: Spool, is_ray: bool) -> None:
        unused = np.broadcast_to(0.0, self._passes.length("rows"))
        for done in reversed(self._done):
            values = done.span.gather(unused, x)
            for steps, terms in reversed(done.tape):
                undo.undo_values(self._steps[steps], self._terms[terms], values, is_ray)
            done.span.scatter(values, None, x)

    def undo_duals(self, y: Spool, is_ray: bool) -> None:
        """`y` belongs to the objective that is minimised."""
        columns = self._left.columns
        slopes = self._passes.build(
            "columns", lambda part: columns["cost"][part] * (columns["kept"][part] & (not is_ray))
        )
        for done in self._done:
            duals = done.span.gather(y, slopes)
            for entries in self._entries_of(done, self._passes.workspace.chunk):
                subtract_transposed_product(Tile(*entries, 0, 0, 0), duals, duals)
            done.span.scatter(duals, None, slopes)
        for done in reversed(self._done):
            duals = done.span.gather(y, slopes)
            for steps, terms in reversed(done.tape):
                undo.undo_duals(self._steps[steps], self._terms[terms], duals, is_ray)
            done.span.scatter(duals, y, slopes)

    def redo(self, y: Spool, x: Spool) -> None:
        """Changes a point so that its kept items are a point of the reduced LP."""
        for done in self._done:
            point = done.span.gather(y, x)
            for steps, terms in done.tape:
                undo.redo(self._steps[steps], self._terms[terms], point, done.span.rows)
            done.span.scatter(point, y, x)

    def _entries_of(self, done: _Done, chunk: int) -> Iterator[Entries]:
        start = done.entries.start
        for part in slices(done.entries.stop - start, chunk):
            yield Entries(*(v[start + part.start : start + part.stop] for v in self._entries))

    def _reduce(self, span: Span, common_counts: np.ndarray | None) -> None:
        window, done = self._load(span, common_counts), _Done(span)
        totals = window.totals[0]

        def empty_tape() -> None:
            self._heed_limits()
            if totals["steps"]:
                steps = self._steps.add(window.steps[: totals["steps"]])
                done.tape.append((steps, self._terms.add(window.terms[: totals["terms"]])))
                totals["steps"] = totals["terms"] = 0

        reduce_window(window, empty_tape)
        self._left.offset += sense_of(self._passes) * float(totals["offset"])
        self.conflict, start = bool(totals["conflict"]), self.nonzeros
        for piece in entries_left(window, self._passes.workspace.chunk):
            for log, values in zip(self._entries, piece, strict=True):
                log.add(values)
        done.entries = slice(start, self.nonzeros)
        self._done.append(done)
        self._save_lines(window, span)

    def _load(self, span: Span, common_counts: np.ndarray | None) -> Window:
        window = new_window(span.rows, span.size, self._passes.entry_count(span.blocks))
        for run in span.pieces():
            for name, vector in self._left.vectors(run.side).items():
                window.lines[name][run.lines] = vector[run.stored]
        for entries in span.entries():
            self._heed_limits()
            load_entries(window, *entries)
        if common_counts is not None:
            window.lines["border"][_common_lines(span)] = self._count_common(span) < common_counts
        return window

    def _count_common(self, span: Span) -> np.ndarray:
        """How many stored entries each common line has within the span."""
        counts = np.zeros(span.size, np.int64)
        for rows, columns, _ in span.entries():
            self._heed_limits()
            np.add.at(counts, rows, 1)
            np.add.at(counts, columns, 1)
        return counts[_common_lines(span)]

    def _save_lines(self, window: Window, span: Span) -> None:
        for run in span.pieces():
            lines, vectors = window.lines[run.lines], self._left.vectors(run.side)
            if run.side == "columns":
                lines["lower"][vectors["kept"][run.stored] & ~lines["kept"]] = 0.0
            elif not self.swamped:
                rows = lines[np.flatnonzero(lines["kept"] & (lines["size"] > 0))]
                self.swamped = is_swamped(rows["size"], rows["lower"], rows["upper"])
            for name, vector in vectors.items():
                vector[run.stored] = lines[name]


def _common_lines(span: Span) -> np.ndarray:
    return np.r_[tuple(run.lines for run in span.runs if run.is_common)]

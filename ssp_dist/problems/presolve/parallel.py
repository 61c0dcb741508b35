"""Presolve by a cluster's workers: the windows of a cut store, all at once.

Every common line is on each window's border, so windows meet only in what they do to those. Shifts
of a row's bounds and of a column's cost add up in any order. A change to a column's bounds does
not. So the windows run in *waves*: of those that change one column's bounds, a wave accepts the
first, and the others run again in the next. The accepted tapes, wave after wave, are then the
record of one sequence of reductions.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssp_dist.core.crew import Crew, task_workspace
from ssp_dist.core.table import Entries
from ssp_dist.core.workspace import slices
from ssp_dist.kernels.presolve.verdicts import ROUNDING
from ssp_dist.kernels.presolve.window import LINE, load_entries
from ssp_dist.problems.passes import VECTORS, Passes, stored_vectors
from ssp_dist.problems.presolve.remainder import is_swamped, sense_of
from ssp_dist.problems.presolve.screen import Screening, count_removable
from ssp_dist.problems.presolve.spans import Span
from ssp_dist.problems.presolve.window import entries_left, new_window, reduce_window
from ssp_dist.store.base import SIDES, Side, Store
from ssp_dist.store.sharing.lodged import Room
from ssp_dist.store.striped.source import BATCH, Items, Shares, SideSource, Source

_STAGE = "presolving"


class _Outcome(NamedTuple):
    """Of one window, whose files are lines.N, entries.N, tape.N and changes.N."""

    kept: tuple[int, int]  # of its own rows and columns
    nonzeros: int
    offset: float
    conflict: bool
    swamped: bool


@dataclass(frozen=True)
class Site:
    """What every task of one presolve knows."""

    store: Store
    room: Room

    def span(self, blocks: range) -> Span:
        return Span(Passes(self.store, task_workspace()), blocks)

    def save(self, name: str, number: int, *arrays: np.ndarray) -> None:
        self.room.depot.save(self.room.file(f"{name}.{number}"), *arrays)

    def load(self, name: str, number: int, count: int = 1) -> list[np.ndarray]:
        return self.room.depot.load(self.room.file(f"{name}.{number}"), count)


class Share(NamedTuple):
    """A window, and where its own kept rows and columns begin in the reduced LP."""

    number: int
    blocks: range
    starts: tuple[int, int]


@dataclass(frozen=True)
class ParallelReductions:
    """Along each side, the reduced LP has the common items, and then each window's kept ones."""

    site: Site
    shares: list[Share]
    waves: list[list[int]]
    shape: tuple[int, int]
    nonzeros: int
    offset: float  # in the user's sense
    conflict: bool
    swamped: bool

    def source(self) -> Source:
        site, manifest, sides = self.site, self.site.store.manifest, {}
        for side in SIDES:
            names = tuple(n for n in VECTORS[side] if n != "quadratic" or manifest.is_quadratic)
            calls = [(site, side, names, share, len(self.waves)) for share in (None, *self.shares)]
            sides[side] = SideSource(Shares(_read_items, calls), names)
        entries = Shares(_read_entries, [(site, share) for share in self.shares])
        attributes = manifest.attributes | {"offset": self.offset}
        return Source("lp", self.shape, self.nonzeros, entries, sides, attributes)


def screen_in_tasks(site: Site, runs: list[range], crew: Crew) -> Screening:
    """Of the common lines, it counts only those whose bounds are crossed."""
    found = crew.map(_STAGE, _screen, [(site, blocks) for blocks in runs])
    return Screening(*np.sum(found, axis=0).tolist())


def reduce_in_waves(site: Site, runs: list[range], crew: Crew) -> ParallelReductions:
    done: dict[int, _Outcome] = {}
    waves: list[list[int]] = []
    counts = crew.once(_STAGE, _begin, site)
    while waiting := [number for number in range(len(runs)) if number not in done]:
        calls = [(site, number, runs[number], len(waves)) for number in waiting]
        outcomes = dict(zip(waiting, crew.map(_STAGE, _reduce, calls), strict=True))
        accepted, swamped = crew.once(_STAGE, _accept, site, waiting, len(waves), counts[0])
        done |= {number: outcomes[number] for number in accepted}
        waves.append(accepted)
    in_order = [done[number] for number in range(len(runs))]
    *starts, shape = map(tuple, np.cumsum([counts, *(e.kept for e in in_order)], axis=0).tolist())
    manifest, sense = site.store.manifest, sense_of(Passes(site.store, task_workspace()))
    return ParallelReductions(
        site,
        list(map(Share, itertools.count(), runs, starts)),
        waves,
        shape,
        sum(each.nonzeros for each in in_order),
        manifest.attributes["offset"] + sense * sum(each.offset for each in in_order),
        any(each.conflict for each in in_order),
        swamped or any(each.swamped for each in in_order),
    )


def common_lines(span: Span) -> np.ndarray:
    """The numbers of a span's common rows, and then those of its common columns."""
    return np.r_[tuple(run.lines for run in span.runs if run.is_common)]


def _fill(store: Store, span: Span, lines: np.ndarray, common: bool) -> None:
    """Gives the span's common lines, or its own, their stored bounds and costs."""
    sense = sense_of(Passes(store, task_workspace()))
    for run in (run for run in span.runs if run.is_common == common):
        lines["kept"][run.lines], lines["border"][run.lines] = True, common
        for name, values in stored_vectors(store, run.side, run.stored).items():
            is_cost = name in ("cost", "quadratic")
            lines[name.removeprefix("row_")][run.lines] = sense * values if is_cost else values


def _screen(site: Site, blocks: range) -> np.ndarray:
    span, totals = site.span(blocks), np.zeros(len(Screening._fields), np.int64)
    counts = np.zeros(span.size, np.int64)
    for rows, columns, _ in span.entries():
        counts += np.bincount(np.append(rows, columns), minlength=span.size)
    for run in span.runs:
        if not run.is_common or blocks.start == 0:
            vectors = stored_vectors(site.store, run.side, run.stored)
            found = Screening(*count_removable(run.side, vectors, counts[run.lines]))
            totals += (0, 0, 0, found.crossed) if run.is_common else found
    return totals


def _begin(site: Site) -> tuple[int, int]:
    """Saves the common lines for the first wave, and gives their number along each side."""
    span = site.span(range(0))
    lines = np.zeros(span.size, LINE)
    _fill(site.store, span, lines, common=True)
    site.save("common", 0, lines)
    return span.rows, span.size - span.rows


def _reduce(site: Site, number: int, blocks: range, wave: int) -> _Outcome:
    span, (before,) = site.span(blocks), site.load("common", wave)
    window = new_window(
        span.rows, span.size, Passes(site.store, task_workspace()).entry_count(blocks)
    )
    lines, totals, common = window.lines, window.totals[0], common_lines(span)
    for name in ("lower", "upper", "cost", "quadratic", "kept", "border"):
        lines[name][common] = before[name]
    _fill(site.store, span, lines, common=False)
    for entries in span.entries():
        load_entries(window, *entries)
    steps, terms = [window.steps[:0]], [window.terms[:0]]

    def empty_tape() -> None:
        steps.append(window.steps[: totals["steps"]].copy())
        terms.append(window.terms[: totals["terms"]].copy())
        totals["steps"] = totals["terms"] = 0

    reduce_window(window, empty_tape)
    left = list(zip(*entries_left(window, BATCH), strict=True)) or [[np.zeros(0, np.int32)]] * 3
    rows, columns, values = map(np.concatenate, left)
    after = lines[common]
    changed = np.flatnonzero(_has_other_bounds(before, after) | (after["size"] > 0))
    is_own = lines["kept"] & ~lines["border"]
    site.save("tape", number, np.concatenate(steps), np.concatenate(terms))
    site.save("entries", number, is_own, rows, columns, values.astype(np.float64))
    site.save("lines", number, lines[is_own])
    site.save("changes", number, changed, after[changed])
    own_rows = lines[: span.rows][is_own[: span.rows]]
    kept = own_rows.size, int(np.count_nonzero(is_own[span.rows :]))
    swamped = is_swamped(own_rows["size"], own_rows["lower"], own_rows["upper"])
    return _Outcome(kept, values.size, float(totals["offset"]), bool(totals["conflict"]), swamped)


def _has_other_bounds(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return np.any([before[name] != after[name] for name in ("lower", "upper", "quadratic")], axis=0)


def _accept(site: Site, numbers: list[int], wave: int, rows: int) -> tuple[list[int], bool]:
    """Joins the windows' changes. Gives those accepted, and whether a common row had a big M."""
    (before,), accepted = site.load("common", wave), []
    lines, is_taken = before.copy(), np.zeros(before.size, bool)
    for number in numbers:
        at, after = site.load("changes", number, 2)
        old, is_row = before[at], at < rows
        moved = _has_other_bounds(old, after) & ~is_row
        if is_taken[at[moved]].any():
            continue
        accepted.append(number)
        is_taken[at[moved]] = True
        lines["size"][at] += after["size"]
        lines["cost"][at] += after["cost"] - old["cost"]
        for name in ("lower", "upper", "quadratic"):
            lines[name][at[moved]] = after[name][moved]
            shifted = is_row & np.isfinite(old[name])
            lines[name][at[shifted]] += after[name][shifted] - old[name][shifted]
    for name, side in [("lower", slice(rows)), ("upper", slice(rows)), ("cost", slice(rows, None))]:
        values = lines[name][side]
        values[abs(values) < ROUNDING * lines["size"][side]] = 0.0
    site.save("common", wave + 1, lines)
    return accepted, is_swamped(*(lines[name][:rows] for name in ("size", "lower", "upper")))


def reduced_places(span: Span, share: Share, is_own: np.ndarray) -> np.ndarray:
    """The position in the reduced LP of each of a window's lines that is kept."""
    places = np.empty(span.size, np.int64)
    for run in span.runs:
        counted = np.arange(run.lines.stop - run.lines.start)
        start = share.starts[run.side == "columns"]
        places[run.lines] = counted if run.is_common else start - 1 + is_own[run.lines].cumsum()
    return places


def _read_entries(site: Site, share: Share) -> Iterator[Entries]:
    is_own, rows, columns, values = site.load("entries", share.number, 4)
    places = reduced_places(site.span(share.blocks), share, is_own)
    for part in slices(values.size, BATCH):
        yield Entries(places[rows[part]], places[columns[part]], values[part])


def _read_items(
    site: Site, side: Side, names: tuple[str, ...], share: Share | None, waves: int
) -> Iterator[Items]:
    """A window's own kept items, or without one the common items."""
    span, start = site.span(share.blocks if share else range(0)), 0
    (lines,), rows = (
        site.load(*(("lines", share.number) if share else ("common", waves))),
        span.rows,
    )
    if share is not None:
        rows = int(np.count_nonzero(site.load("entries", share.number)[0][: span.rows]))
        start = share.starts[side == "columns"]
    lines = lines[:rows] if side == "rows" else lines[rows:]
    signs = dict.fromkeys(("cost", "quadratic"), sense_of(Passes(site.store, task_workspace())))
    vectors = {name: signs.get(name, 1.0) * lines[name.removeprefix("row_")] for name in names}
    yield Items(start + np.arange(lines.size), vectors)

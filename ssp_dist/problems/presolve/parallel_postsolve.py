"""From an answer to the LP that parallel.py leaves, to one in the stored order of the user's."""

import numpy as np

from ssp_dist.core.crew import Crew, task_workspace
from ssp_dist.core.workspace import Vector
from ssp_dist.kernels.presolve import undo
from ssp_dist.problems.passes import Passes
from ssp_dist.problems.presolve.parallel import ParallelReductions, Share, Site
from ssp_dist.problems.presolve.remainder import sense_of
from ssp_dist.problems.presolve.spans import Run, Span
from ssp_dist.store.base import Side
from ssp_dist.store.sharing.lodged import Lodge, Lodged, Room

_STAGE = "undoing presolve"


def users_values(
    done: ParallelReductions, reduced: Vector, is_ray: bool, lodge: Lodge, crew: Crew
) -> Lodged:
    """No step changes the value of a common column, so the windows are independent."""
    room = lodge.room()
    calls = [(done.site, share, reduced, is_ray, room) for share in done.shares]
    return _joined(done, "columns", crew.map(_STAGE, _undo_values, calls), room)


def users_multipliers(
    done: ParallelReductions, reduced: Vector, is_ray: bool, lodge: Lodge, crew: Crew
) -> Lodged:
    """Windows meet in the slopes c − aᵀy of the common columns, so the waves are undone in turn."""
    site, room, sums = done.site, lodge.room(), Site(done.site.store, lodge.room())
    numbers, waves, starts = list(range(len(done.shares))), len(done.waves), []
    firsts = [(site, share, reduced, is_ray, waves, sums) for share in done.shares]
    crew.map(_STAGE, _add_up_slopes, firsts)
    for wave in range(waves, 0, -1):
        crew.once(_STAGE, _join_slopes, site, numbers, wave, waves, is_ray, sums)
        numbers = done.waves[wave - 1]
        calls = [(site, done.shares[n], reduced, is_ray, wave, sums, room) for n in numbers]
        starts += crew.map(_STAGE, _undo_duals, calls)
    return _joined(done, "rows", starts, room)


def _joined(done: ParallelReductions, side: Side, starts: list[list[int]], room: Room) -> Lodged:
    length = done.site.store.manifest.shape[side == "columns"]
    return Lodged(room, [start for each in starts for start in each], length)


def _runs(span: Span, side: Side) -> list[Run]:
    """The common one, and then the span's own."""
    return [run for run in span.runs if run.side == side]


def _spread(
    span: Span, share: Share, is_own: np.ndarray, side: Side, reduced: Vector
) -> np.ndarray:
    """A value for each line: those of `reduced` for the side's kept ones, and 0 for all others."""
    values, (common, own) = np.zeros(span.size), _runs(span, side)
    values[common.lines] = reduced[: common.lines.stop - common.lines.start]
    start, is_kept = share.starts[side == "columns"], is_own[own.lines]
    values[own.lines][is_kept] = reduced[start : start + np.count_nonzero(is_kept)]
    return values


def _put(span: Span, share: Share, side: Side, values: np.ndarray, room: Room) -> list[int]:
    """The first window also writes the common items."""
    runs = [run for run in _runs(span, side) if share.number == 0 or not run.is_common]
    return [room.put(r.stored.start, values[r.lines]) for r in runs if values[r.lines].size]


def _undo_values(site: Site, share: Share, reduced: Vector, is_ray: bool, room: Room) -> list[int]:
    span, (is_own,) = site.span(share.blocks), site.load("entries", share.number)
    x = _spread(span, share, is_own, "columns", reduced)
    steps, terms = site.load("tape", share.number, 2)
    undo.undo_values(steps, terms, x, is_ray)
    return _put(span, share, "columns", x, room)


def _sign(site: Site, is_ray: bool) -> float:
    """What turns the user's y into that of the objective that is minimised, and back."""
    return 1.0 if is_ray else sense_of(Passes(site.store, task_workspace()))


def _duals(site: Site, span: Span, share: Share, reduced: Vector, is_ray: bool) -> np.ndarray:
    """The rows' y and the columns' slopes. A common column has only this window's −aᵀy."""
    is_own, rows, columns, values = site.load("entries", share.number, 4)
    duals = _sign(site, is_ray) * _spread(span, share, is_own, "rows", reduced)
    if not is_ray:
        duals[is_own] += site.load("lines", share.number)[0]["cost"]
    duals -= np.bincount(columns, values * duals[rows], span.size)
    return duals


def _save_changes(sums: Site, number: int, wave: int, changes: np.ndarray) -> None:
    """Saves what a window adds to the common slopes on the way back to `wave` waves."""
    at = np.flatnonzero(changes)
    sums.save(f"changes{wave}", number, at, changes[at])


def _add_up_slopes(
    site: Site, share: Share, reduced: Vector, is_ray: bool, waves: int, sums: Site
) -> None:
    span = site.span(share.blocks)
    duals = _duals(site, span, share, reduced, is_ray)
    _save_changes(sums, share.number, waves, duals[_runs(span, "columns")[0].lines])


def _join_slopes(
    site: Site, numbers: list[int], wave: int, waves: int, is_ray: bool, sums: Site
) -> None:
    """Saves the common columns' slopes as they were after `wave` waves."""
    if wave == waves:
        slopes = site.load("common", waves)[0]["cost"][site.span(range(0)).rows :] * (not is_ray)
    else:
        (slopes,) = sums.load("slopes", wave + 1)
    for number in numbers:
        at, changes = sums.load(f"changes{wave}", number, 2)
        slopes[at] += changes
    sums.save("slopes", wave, slopes)


def _undo_duals(
    site: Site, share: Share, reduced: Vector, is_ray: bool, wave: int, sums: Site, room: Room
) -> list[int]:
    span, (slopes,) = site.span(share.blocks), sums.load("slopes", wave)
    duals, common = _duals(site, span, share, reduced, is_ray), _runs(span, "columns")[0].lines
    duals[common] = slopes
    steps, terms = site.load("tape", share.number, 2)
    undo.undo_duals(steps, terms, duals, is_ray)
    _save_changes(sums, share.number, wave - 1, duals[common] - slopes)
    return _put(span, share, "rows", _sign(site, is_ray) * duals + 0.0, room)

"""An answer's activities and reduced costs, worked out in tasks that each take a run of blocks."""

import numpy as np

from ssp_dist.core.crew import Crew, task_workspace
from ssp_dist.core.workspace import Vector
from ssp_dist.problems.passes import Passes, stored_vectors
from ssp_dist.problems.presolve.spans import Span, runs_of_blocks
from ssp_dist.store.base import Side, Store
from ssp_dist.store.sharing.lodged import Lodge, Lodged, Room


def derived_in_tasks(store: Store, x: Vector, y: Vector | None, lodge: Lodge, crew: Crew) -> Lodged:
    """Ax without y, and c + q∘x − Aᵀy with it. All vectors are in stored order."""
    side: Side = "rows" if y is None else "columns"
    room, sums, runs = lodge.room(), lodge.room(), runs_of_blocks(store.manifest)
    stage = "working out " + ("activities" if y is None else "reduced costs")
    starts = crew.map(stage, _of_own_items, [(store, side, x, y, run, room, sums) for run in runs])
    starts.append(crew.once(stage, _of_common_items, store, side, x, runs, room, sums))
    length = store.manifest.shape[side == "columns"]
    return Lodged(room, [start for start in starts if start is not None], length)


def _of_own_items(
    store: Store, side: Side, x: Vector, y: Vector | None, blocks: range, room: Room, sums: Room
) -> int | None:
    """Writes their run, and the blocks' part of the sums for the common items."""
    span = Span(Passes(store, task_workspace()), blocks)
    nothing = [np.broadcast_to(0.0, length) for length in store.manifest.shape]
    given = span.gather(nothing[0], x) if y is None else -span.gather(y, nothing[1])
    total = np.zeros(span.size)
    for rows, columns, values in span.entries():
        targets, sources = (rows, columns) if y is None else (columns, rows)
        np.add.at(total, targets, values * given[sources])
    common, own = (run for run in span.runs if run.side == side)
    touched = np.flatnonzero(total[common.lines])
    sums.depot.save(sums.file(blocks.start), touched, total[common.lines][touched])
    return _put(store, side, x, own.stored, total[own.lines], room)


def _of_common_items(
    store: Store, side: Side, x: Vector, runs: list[range], room: Room, sums: Room
) -> int | None:
    items = Passes(store, task_workspace()).common_items(side)
    total = np.zeros(items.stop - items.start)
    for blocks in runs:
        touched, values = sums.depot.load(sums.file(blocks.start), 2)
        total[touched] += values
    return _put(store, side, x, items, total, room)


def _put(
    store: Store, side: Side, x: Vector, items: slice, values: np.ndarray, room: Room
) -> int | None:
    if not values.size:
        return None
    if side == "columns":
        costs = stored_vectors(store, side, items)
        values = values + costs["cost"]
        if "quadratic" in costs:
            values += costs["quadratic"] * x[items]
    return room.put(items.start, values)

"""Moving a vector between the stored order and the user's in tasks, which each hold a run of it."""

from typing import NamedTuple

import numpy as np

from ssp_dist.core.crew import Crew
from ssp_dist.core.workspace import Vector
from ssp_dist.store.base import Store
from ssp_dist.store.sharing.exchange import (
    Inbox,
    Parcel,
    inboxes,
    order_by,
    records_of,
    reply_inboxes,
)
from ssp_dist.store.sharing.lodged import Lodge, Lodged, Room
from ssp_dist.store.striped import job

_MOVE = np.dtype([("position", np.int64), ("value", np.float64)])


class _Run(NamedTuple):
    """Some blocks' rows, or some parts' coordinates, where None stands for the shared ones."""

    start: int
    members: list[int | None]


class _Side(NamedTuple):
    store: Store
    is_short: bool
    width: int  # of a stripe of the user's positions
    stripes: int

    def origin(self, run: _Run) -> np.ndarray:
        read = self.store.short_origin if self.is_short else self.store.origin
        return np.concatenate([read(member) for member in run.members])  # type: ignore[arg-type]


def put_in_users_order(
    store: Store, is_short: bool, stored: Lodged, lodge: Lodge, crew: Crew
) -> Lodged:
    side, runs = _divide(store, is_short, len(stored))
    sent, room, stage = lodge.room(), lodge.room(), "putting the answer in order"
    parcels = crew.map(stage, _send_values, [(side, run, stored, sent) for run in runs])
    boxes = enumerate(inboxes(parcels, side.stripes))
    calls = [(at * side.width, inbox, room) for at, inbox in boxes if inbox.size]
    return Lodged(room, crew.map(stage, _write_stripe, calls), len(stored))


def put_in_stored_order(
    store: Store, is_short: bool, user: Vector, lodge: Lodge, crew: Crew
) -> Lodged:
    """The tasks must be able to read `user`."""
    side, runs = _divide(store, is_short, user.shape[0])
    sent, room, stage = lodge.room(), lodge.room(), "reading the answer"
    parcels = crew.map(stage, _ask, [(side, run, sent) for run in runs])
    files = [sent.file(f"reply.{at}") for at in range(side.stripes)]
    boxes = zip(inboxes(parcels, side.stripes), files, strict=True)
    crew.map(stage, _reply, [(user, inbox, sent, file) for inbox, file in boxes if inbox.size])
    replies = zip(runs, reply_inboxes(parcels, files), strict=True)
    starts = crew.map(stage, _write_run, [(side, run, inbox, room) for run, inbox in replies])
    return Lodged(room, starts, user.shape[0])


def _divide(store: Store, is_short: bool, length: int) -> tuple[_Side, list[_Run]]:
    manifest, width = store.manifest, -(-length // job.task_count(length, job.STRIPE_NODES))
    sizes: dict[int | None, int] = dict(enumerate(manifest.block_rows))
    if is_short:
        sizes = {part: manifest.short_length(part) for part in (None, *range(manifest.parts))}
    runs, start = [_Run(0, [])], 0
    for member, size in sizes.items():
        if size and start - runs[-1].start >= width:
            runs.append(_Run(start, []))
        runs[-1].members.append(member)
        start += size
    return _Side(store, is_short, width, -(-length // width)), runs


def _send_values(side: _Side, run: _Run, stored: Lodged, room: Room) -> Parcel:
    origin = side.origin(run)
    moves = records_of(_MOVE, position=origin, value=stored[run.start : run.start + origin.size])
    return room.depot.send(room.file(run.start), moves, origin // side.width, side.stripes)


def _write_stripe(start: int, inbox: Inbox, room: Room) -> int:
    moves = inbox.read(room.depot, _MOVE)
    values = np.zeros(moves["position"].max() + 1 - start)
    values[moves["position"] - start] = moves["value"]
    return room.put(start, values)


def _ask(side: _Side, run: _Run, room: Room) -> Parcel:
    origin = side.origin(run)
    return room.depot.send(room.file(run.start), origin, origin // side.width, side.stripes)


def _reply(user: Vector, inbox: Inbox, room: Room, file: str) -> None:
    positions = inbox.read(room.depot, np.int64)
    first = int(positions.min())
    values = np.asarray(user[first : int(positions.max()) + 1], np.float64)
    room.depot.write(file, values[positions - first])


def _write_run(side: _Side, run: _Run, inbox: Inbox, room: Room) -> int:
    values = np.empty(inbox.size)
    order = order_by(side.origin(run) // side.width, side.stripes)
    values[order] = inbox.read(room.depot, np.float64)
    return room.put(run.start, values)

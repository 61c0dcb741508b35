"""The first stages of a build: entries go to pieces, and rows and columns to their stripes."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.crew import Crew
from ssp_dist.core.table import Entries, Names
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.store.base import SIDES, Side
from ssp_dist.store.sharing.exchange import Inbox, Parcel, inboxes, order_by, records_of, take_names
from ssp_dist.store.striped import job as sizes
from ssp_dist.store.striped.job import ENTRY, Job, task_count
from ssp_dist.store.striped.source import NO_BLOCK, Items, SideSource, Source

_BUCKETS_PER_PIECE = 4
_SHARE_BITS = 40  # An item's source is (its share << this) + its number there.


class Stripe(NamedTuple):
    """What the coordinator knows of one. Its own files are items/N, blocks/N and names/N."""

    length: int
    text_bytes: int  # of its names
    is_quadratic: bool


class _Fault(NamedTuple):
    missing: int | None
    repeated: int
    sources: list[int]  # of the two items that have that position, if any do


def deal_entries(
    job: Job, source: Source, by_columns: bool, crew: Crew, workspace: Workspace
) -> list[Inbox]:
    """Gives the pieces. Each is a run of the nonzero entries, roughly sorted along one side.

    So whatever order the entries came in, those of one row or column mostly share a piece.
    """
    buckets = _BUCKETS_PER_PIECE * task_count(source.entry_count, sizes.PIECE_ENTRIES)
    task = partial(_send_entries, job, by_columns, buckets)
    sent = source.entries.run(crew, workspace, "reading the entries", task)
    sorted_runs = inboxes([parcel for parcels in sent for parcel in parcels], buckets)
    total = sum(inbox.size for inbox in sorted_runs)
    size = -(-total // task_count(total, sizes.PIECE_ENTRIES))
    pieces, room = [Inbox([], [], [])], size
    for file, start, count in (run for inbox in sorted_runs for run in zip(*inbox, strict=True)):
        while count:
            if not room:
                pieces.append(Inbox([], [], []))
                room = size
            (files, starts, counts), taken = pieces[-1], min(count, room)
            if files and files[-1] == file and starts[-1] + counts[-1] == start:
                counts[-1] += taken
            else:
                for values, value in zip(pieces[-1], (file, start, taken), strict=True):
                    values.append(value)  # type: ignore[attr-defined]
            start, count, room = start + taken, count - taken, room - taken
    return pieces


def _send_entries(
    job: Job,
    by_columns: bool,
    buckets: int,
    share: int,
    read: Callable[..., Iterator[Entries]],
    *arguments: Any,
) -> list[Parcel]:
    width, parcels = max(-(-job.shape[by_columns] // buckets), 1), []
    for batch, (rows, columns, values) in enumerate(read(*arguments)):
        for side, length, positions in zip(SIDES, job.shape, (rows, columns), strict=True):
            if len(positions) and not 0 <= positions.min() <= positions.max() < length:
                raise InputError(f"an entry lies outside the matrix's {length} {side}")
        records = records_of(ENTRY, row=rows, column=columns, value=values)
        if not values.all():
            records = records.take(np.flatnonzero(values))
        readers = records["column" if by_columns else "row"] // width
        parcels.append(job.depot.send(f"entries/{share}.{batch}", records, readers, buckets))
    return parcels


def deal_items(job: Job, source: Source, crew: Crew, workspace: Workspace) -> list[Stripe]:
    """Leaves each stripe's items in order. Refuses a position that is missing or repeated."""
    calls = []
    for side in SIDES:
        given, stripes = source.sides[side], job.side_stripes[side]
        dtype = _item_type(given)
        task = partial(_send_items, job, side, dtype)
        sent = [
            p for each in given.shares.run(crew, workspace, f"reading {side}", task) for p in each
        ]
        boxes = (inboxes([pair[at] for pair in sent], len(stripes)) for at in (0, -1))
        calls += [(job, stripe, dtype, *own) for stripe, *own in zip(stripes, *boxes, strict=True)]
    found = crew.map("sorting rows and columns", _settle_items, calls)
    for side in SIDES:
        if faults := [f for s in job.side_stripes[side] if isinstance(f := found[s], _Fault)]:
            raise _refusal(side, source.sides[side], faults)
    job.depot.drop("sent-items", "sent-names")
    return [each for each in found if isinstance(each, Stripe)]


def _refusal(side: Side, given: SideSource, faults: list[_Fault]) -> InputError:
    """There are as many items as positions, so one that is missing goes with one repeated."""
    item = side[:-1]
    missing = next(each.missing for each in faults if each.missing is not None)
    repeated, sources = next((each.repeated, each.sources) for each in faults if each.sources)
    first, second = (given.place(*divmod(each, 1 << _SHARE_BITS)) for each in sources)
    return InputError(
        f"{second}: {item} {repeated} is there twice, and so {item} {missing} is missing; "
        f"the first is in {first}"
    )


def _item_type(given: SideSource) -> np.dtype:
    whole = ["position", "source"] + ["block"] * given.has_blocks + ["length"] * given.has_names
    return np.dtype([(n, np.int64) for n in whole] + [(n, np.float64) for n in given.vectors])


def _send_items(
    job: Job,
    side: Side,
    dtype: np.dtype,
    share: int,
    read: Callable[..., Iterator[Items]],
    *arguments: Any,
) -> list[list[Parcel]]:
    """For each batch, the parcel of its records, and then any of its names' text."""
    count, width, sent = len(job.side_stripes[side]), job.widths[side == "columns"], []
    first = share << _SHARE_BITS
    for batch, (positions, vectors, names, blocks) in enumerate(read(*arguments)):
        name, readers = f"{side}.{share}.{batch}", positions // width
        sources = np.arange(first, first := first + len(positions))
        records = records_of(dtype, position=positions, source=sources, **vectors)
        if blocks is not None:
            records["block"] = blocks
        of_text = []
        if names is not None:
            records["length"] = lengths = np.diff(names.ends[:], prepend=0)
            job.depot.write(
                f"sent-names/{name}", take_names(names, order_by(readers, count)).text[:]
            )
            sizes = np.bincount(readers, lengths, count).astype(np.int64)
            of_text = [Parcel(f"sent-names/{name}", sizes)]
        sent.append([job.depot.send(f"sent-items/{name}", records, readers, count), *of_text])
    return sent


def _settle_items(
    job: Job, stripe: int, dtype: np.dtype, inbox: Inbox, of_text: Inbox
) -> Stripe | _Fault:
    records, fields, text_bytes = inbox.read(job.depot, dtype), dtype.names or (), 0
    order = np.argsort(records["position"], kind="stable")
    ends = records["length"].cumsum() if "length" in fields else None
    records = records.take(order)
    positions = records["position"]
    repeats = np.flatnonzero(positions[1:] == positions[:-1])
    missing = first_missing(np.delete(positions, repeats), job.positions_of(stripe))
    if repeats.size:
        at = repeats[0]
        return _Fault(missing, int(positions[at]), records["source"][at : at + 2].tolist())
    if missing is not None:
        return _Fault(missing, 0, [])
    if ends is not None:
        names = take_names(Names(of_text.read(job.depot, np.uint8), ends), order)
        job.depot.save(f"names/{stripe}", names.text[:], names.ends[:], positions)
        text_bytes = names.text.shape[0]
    job.depot.save(f"items/{stripe}", records)
    blocks = records["block"] if "block" in fields else np.full(0, NO_BLOCK)
    job.depot.save(f"blocks/{stripe}", positions, blocks)
    is_quadratic = "quadratic" in fields and bool(records["quadratic"].any())
    return Stripe(len(records), text_bytes, is_quadratic)


def first_missing(positions: np.ndarray, wanted: range) -> int | None:
    """`positions` are distinct, sorted, and among the wanted ones."""
    if len(positions) == len(wanted):
        return None
    in_place = positions == np.arange(wanted.start, wanted.start + len(positions))
    return wanted.start + int(np.count_nonzero(in_place))


def places_among(positions: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where the `wanted` lie among a stripe's sorted positions."""
    if len(positions) and positions[-1] - positions[0] == len(positions) - 1:
        return wanted - positions[0]
    return np.searchsorted(positions, wanted)

"""The last stages of a build: everything goes to the task that writes its block.

A *group* is a run of blocks, with their private coordinates. One more group, the last, has what is
common to all: the shared coordinates and any linking rows.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssp_dist.core.crew import Crew, task_workspace
from ssp_dist.store.base import SIDES, Block, Side
from ssp_dist.store.blocks import fill_parts
from ssp_dist.store.buckets import distribute, sort_bucket
from ssp_dist.store.linking import entries_of_pairs
from ssp_dist.store.order import Shuffle
from ssp_dist.store.sharing.exchange import Inbox, Parcel, inboxes, records_of
from ssp_dist.store.striped import job as sizes
from ssp_dist.store.striped.coarsening import piece_graph
from ssp_dist.store.striped.job import ENTRY, Job, task_count
from ssp_dist.store.striped.placing import Layout, Placement, StripedCut, place_items
from ssp_dist.store.write import Ledger, Writer

# An entry's key is (row << bits) | coordinate, and that of a linking row's entry is the reverse.
# The first of the two is counted from its group's first.
_PAIR = np.dtype([("key", np.int64), ("value", np.float64)])


@dataclass(frozen=True)
class _Plan:
    job: Job
    layout: Layout
    first_blocks: list[int]  # of each group, the common one included
    vectors: dict[Side, tuple[str, ...]]

    @property
    def groups(self) -> int:
        return len(self.first_blocks)

    @property
    def bits(self) -> int:
        return int(self.layout.short_starts[-1]).bit_length()

    @cached_property
    def first_rows(self) -> np.ndarray:
        return self.layout.long_starts[self.first_blocks]

    @cached_property
    def first_coordinates(self) -> np.ndarray:
        if not self.layout.private:
            return np.append(np.full(self.groups - 1, self.layout.shared), 0)
        return np.append(self.layout.short_starts[1:][self.first_blocks[:-1]], 0)

    def group_of_row(self, places: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.first_rows, places, "right") - 1

    def group_of_coordinate(self, places: np.ndarray) -> np.ndarray:
        return (np.searchsorted(self.first_coordinates[:-1], places, "right") - 1) % self.groups

    def item_type(self, side: Side) -> np.dtype:
        whole = [(name, np.int64) for name in ("place", "origin")]
        label = (
            [("label", np.int64)] if self.layout.linking and side == self.layout.long_side else []
        )
        return np.dtype(whole + label + [(name, np.float64) for name in self.vectors[side]])


class _Mail(NamedTuple):
    """What one group is sent."""

    rows: Inbox
    coordinates: Inbox
    entries: Inbox
    linking: Inbox


def write_blocks(
    job: Job,
    layout: Layout,
    cut: StripedCut | None,
    pieces: list[Inbox],
    vectors: dict[Side, tuple[str, ...]],
    writer: Writer,
    crew: Crew,
) -> None:
    blocks = len(layout.private or layout.rows)
    count = min(task_count(sum(piece.size for piece in pieces), sizes.PIECE_ENTRIES), blocks)
    plan = _Plan(job, layout, [blocks * at // count for at in range(count + 1)], vectors)
    stripes = (
        zip(cut.placements, cut.requests, strict=True) if cut else [(None, None)] * job.stripes
    )
    sent = crew.map("sorting", _send_items, [(plan, at, *each) for at, each in enumerate(stripes)])
    job.depot.drop("items", "blocks", "standings", "requests")
    replies = cut.replies if cut else [None] * len(pieces)
    calls = [(plan, at, *each) for at, each in enumerate(zip(pieces, replies, strict=True))]
    of_entries, of_linking = zip(*crew.map("sorting", _send_entries, calls), strict=True)
    job.depot.drop("entries", "round0", "places")
    long, short = (
        [sent[stripe] for stripe in job.side_stripes[SIDES[side]]]
        for side in (layout.transposed, not layout.transposed)
    )
    boxes = (inboxes(each, plan.groups) for each in (long, short, of_entries, of_linking))
    *of_groups, common = itertools.starmap(_Mail, zip(*boxes, strict=True))
    groups = [(plan, writer, group, mail) for group, mail in enumerate(of_groups)]
    ledgers = crew.map("writing blocks", _write_group, groups)
    labels = cut.labels if cut else np.zeros(0, np.int64)
    ledgers.append(crew.once("writing blocks", _write_common, plan, writer, common, labels))
    for ledger in ledgers:
        writer.merge(ledger)


def _send_items(plan: _Plan, stripe: int, placement: Placement | None, request: Inbox) -> Parcel:
    job, layout, side = plan.job, plan.layout, plan.job.side_of(stripe)
    (items,), is_long = job.depot.load(f"items/{stripe}", 1), side == layout.long_side
    places = origin = items["position"]
    fields = {name: items[name] for name in plan.vectors[side]}
    if placement is not None:
        places, labels = place_items(job, layout, stripe, placement, request)
        fields |= {"label": labels} if is_long and layout.linking else {}
    elif is_long:
        places = _uncut_places(plan, origin)
    records = records_of(plan.item_type(side), place=places, origin=origin, **fields)
    readers = plan.group_of_row(places) if is_long else plan.group_of_coordinate(places)
    return job.depot.send(f"placed/{stripe}", records, readers, plan.groups)


def _uncut_places(plan: _Plan, rows: np.ndarray) -> np.ndarray:
    if plan.layout.keeps_order:
        return rows.copy()
    return Shuffle(int(plan.layout.long_starts[-1]), plan.job.seed).stored(rows)


def _send_entries(plan: _Plan, piece: int, inbox: Inbox, reply: Inbox | None) -> list[Parcel]:
    """Gives the parcel for the blocks, and then that of the linking rows' entries."""
    depot, layout = plan.job.depot, plan.layout
    entries, turn = inbox.read(depot, ENTRY), -1 if layout.transposed else 1
    if reply is None:
        rows, coordinates = (entries["row"], entries["column"])[::turn]
        rows = _uncut_places(plan, rows)
        groups = plan.group_of_row(rows)
    else:
        places = reply.read(depot, np.int64)
        first, second = piece_graph(plan.job, piece)[1:][::turn]
        rows, coordinates, groups = places[first], places[second], plan.group_of_row(places)[first]
    rows -= plan.first_rows[groups]
    pairs = records_of(_PAIR, key=rows << plan.bits | coordinates, value=entries["value"])
    links = np.flatnonzero(groups == plan.groups - 1)
    holders = plan.group_of_coordinate(coordinates[links])
    keys = (coordinates[links] - plan.first_coordinates[holders]) << layout.linking.bit_length()
    linking = records_of(_PAIR, key=keys | rows[links], value=entries["value"][links])
    if links.size:
        kept = np.flatnonzero(groups != plan.groups - 1)
        pairs, groups = pairs.take(kept), groups[kept]
    return [
        depot.send(f"pairs/{piece}", pairs, groups, plan.groups),
        depot.send(f"pairs/linking.{piece}", linking, holders, plan.groups),
    ]


def _in_place(plan: _Plan, inbox: Inbox, side: Side, first: int) -> np.ndarray:
    """A group's rows or coordinates, in the order of their places."""
    items = inbox.read(plan.job.depot, plan.item_type(side))
    order = np.empty(items.size, np.int64)
    order[items["place"] - first] = np.arange(items.size)
    return items.take(order)


def _write_group(plan: _Plan, original: Writer, group: int, mail: _Mail) -> Ledger:
    layout, writer, bits = plan.layout, original.helper(), plan.bits
    blocks = range(*plan.first_blocks[group : group + 2])
    rows = _in_place(plan, mail.rows, layout.long_side, plan.first_rows[group])
    starts = layout.long_starts[blocks.start : blocks.stop + 1] - plan.first_rows[group]
    order = np.arange(rows.size)
    for index, start, stop in (
        zip(blocks, starts, starts[1:], strict=False) if layout.private else ()
    ):
        order[start:stop] = start + Shuffle(int(stop - start), plan.job.seed + index).origin(
            slice(0, stop - start)
        )
    moves = np.empty(rows.size, np.int64)
    moves[order] = (np.arange(rows.size) - order) << bits

    def batches() -> Iterator[np.ndarray]:
        for batch in mail.entries.batches(plan.job.depot, _PAIR):
            pairs = batch.view(np.int64).reshape(-1, 2)
            pairs[:, 0] += moves[pairs[:, 0] >> bits]
            yield pairs

    buckets = distribute(batches(), mail.entries.size, range(rows.size << bits), task_workspace())
    sorted_pairs = (sort_bucket(bucket, bits) for bucket in buckets)
    filled = fill_parts(sorted_pairs, np.diff(starts).tolist(), mail.entries.size, bits)
    for index, start, stop, block in zip(blocks, starts, starts[1:], filled, strict=False):
        plan.job.depot.require_open()
        _write_block(plan, writer, index, block, rows.take(order[start:stop]))
    if layout.private:
        _write_coordinates(plan, writer, list(blocks), mail, plan.first_coordinates[group])
    return writer.ledger


def _write_block(plan: _Plan, writer: Writer, index: int, block: Block, rows: np.ndarray) -> None:
    names = plan.vectors[plan.layout.long_side]
    block.vectors.update({name: np.ascontiguousarray(rows[name]) for name in names})
    writer.add_block(index, block, np.ascontiguousarray(rows["origin"]))


def _write_common(plan: _Plan, original: Writer, mail: _Mail, labels: np.ndarray) -> Ledger:
    layout, writer = plan.layout, original.helper()
    plan.job.depot.require_open()
    if layout.linking:
        rows = _in_place(plan, mail.rows, layout.long_side, plan.first_rows[-1])
        empty = Block(np.zeros(rows.size + 1, np.uint32), np.zeros(0, np.uint32), np.zeros(0), {})
        _write_block(plan, writer, len(layout.private), empty, rows)
        writer.add_cut_labels(np.append(labels, rows["label"]))
    _write_coordinates(plan, writer, [None], mail, 0)
    return writer.ledger


def _write_coordinates(
    plan: _Plan, writer: Writer, parts: list[int | None], mail: _Mail, first: int
) -> None:
    """Those of some parts, or the shared ones, with the linking rows' entries on them."""
    layout, side = plan.layout, SIDES[not plan.layout.transposed]
    items, bits = _in_place(plan, mail.coordinates, side, first), layout.linking.bit_length()
    pairs = mail.linking.read(plan.job.depot, _PAIR).view(np.int64).reshape(-1, 2)
    pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
    start = 0
    for part in parts:
        stop = start + (layout.shared if part is None else layout.private[part])
        if layout.private:
            writer.add_short_origin(np.ascontiguousarray(items["origin"][start:stop]), part)
        for name in plan.vectors[side]:
            writer.add_short_vector(name, items[name][start:stop], part)
        if layout.linking:
            own = slice(*np.searchsorted(pairs[:, 0], [start << bits, stop << bits]))
            writer.add_linking_entries(entries_of_pairs(pairs[own], bits, start), part)
        start = stop

"""From the nodes' labels to the choice of a cut, and to each row's and column's stored position."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssp_dist.core.crew import Crew
from ssp_dist.kernels.store import cutting
from ssp_dist.kernels.store.cutting import MANY_PARTS, NO_PART
from ssp_dist.store import cut
from ssp_dist.store.base import SIDES, Side
from ssp_dist.store.sharing.exchange import (
    Inbox,
    Parcel,
    inboxes,
    order_by,
    records_of,
    reply_inboxes,
)
from ssp_dist.store.striped.coarsening import dense_nodes, labels_of, piece_graph
from ssp_dist.store.striped.dealing import places_among
from ssp_dist.store.striped.job import Job

# As a row of K, a node has a label. As a coordinate it has an owner: the one label of the rows
# that touch it, or MANY_PARTS. Both come without linking rows and then with them, where a dense
# node has the label `parts`.
_STANDING = np.dtype([("node", "i8"), ("labels", "u2", 2), ("owners", "u2", 2)])
Tally = tuple[np.ndarray, np.ndarray]  # some distinct labels, and how often each occurs


class _Counts(NamedTuple):
    """Of one stripe, without linking rows and then with them."""

    labels: list[Tally]
    owners: list[Tally]  # One that no row touches counts for its own label.


@dataclass(frozen=True)
class Layout:
    """The blocks of a store. Its positions come in *classes*: a class is a run of one side.

    Along the long side the classes are the blocks. Along the short side they are the shared
    coordinates, and then each part's private ones.
    """

    transposed: bool
    rows: list[int]  # of each block
    private: list[int]  # of each part; empty if the store is not cut
    shared: int
    linking: int = 0
    keeps_order: bool = False  # of the rows, which a store that is not cut otherwise shuffles

    @cached_property
    def long_starts(self) -> np.ndarray:
        return np.cumsum([0, *self.rows])

    @cached_property
    def short_starts(self) -> np.ndarray:
        return np.cumsum([0, self.shared, *self.private])

    @property
    def long_side(self) -> Side:
        return SIDES[self.transposed]


class Placement(NamedTuple):
    """What a stripe needs to place its items in a store that is cut."""

    class_of_label: np.ndarray
    first_places: Tally  # for each class that it has items of


class StripedCut(NamedTuple):
    layout: Layout
    labels: np.ndarray  # of the parts
    nonzeros: np.ndarray  # of each part
    placements: list[Placement]
    requests: list[Inbox]  # the nodes that the pieces asked each stripe about
    replies: list[Inbox]  # where each piece will find their places


def choose_cut(
    job: Job,
    pieces: int,
    last_round: int,
    parts: int,
    sides: list[bool],
    may_link: bool,
    crew: Crew,
) -> StripedCut | None:
    """`sides` says whether K would be Aᵀ, for the usual side and then for any other."""
    calls = [(job, piece, last_round, parts) for piece in range(pieces)]
    parcels, of_pieces = zip(*crew.map("cutting", _send_standings, calls), strict=True)
    requests = inboxes(parcels, job.stripes)
    counts = crew.map("cutting", _settle, [(job, parts, *each) for each in enumerate(requests)])
    job.depot.drop(*(f"round{number}" for number in range(1, last_round + 1)))

    def of_side(transposed: bool) -> list[_Counts]:
        return [counts[stripe] for stripe in job.side_stripes[SIDES[transposed]]]

    def sharing(transposed: bool, links: bool) -> cut.Sharing:
        nonzeros = _total([each[transposed][links] for each in of_pieces], parts + 1)
        owners = _total([each.owners[links] for each in of_side(not transposed)], MANY_PARTS + 1)
        return cut.Sharing(transposed, nonzeros, int(owners[MANY_PARTS]), int(owners.sum()))

    best = cut.better_side([sharing(side, False) for side in sides])
    linked, transposed = sharing(best.transposed, True), best.transposed
    links = bool(may_link and linked.nonzeros[-1] and cut.is_worth_linking(linked, best))
    if not (links or cut.is_good(best)):
        return None
    of_rows = [each.labels[links] for each in of_side(transposed)]
    used = np.flatnonzero(_total(of_rows, parts + 1)[:parts])
    # A coordinate may have a label that no row has. It goes with a part whose label is near.
    part_of = np.minimum(np.searchsorted(used, np.arange(MANY_PARTS + 1)), used.size - 1)
    long_classes, short_classes = part_of[: parts + 1].copy(), part_of + 1
    long_classes[parts], short_classes[MANY_PARTS] = used.size, 0
    rows, of_long = _placements(of_rows, long_classes, used.size + 1)
    of_coordinates = [each.owners[links] for each in of_side(not transposed)]
    (shared, *private), of_short = _placements(of_coordinates, short_classes, used.size + 1)
    layout = Layout(transposed, rows if links else rows[:-1], private, shared, rows[-1])
    placements = of_short + of_long if transposed else of_long + of_short
    replies = reply_inboxes(parcels, [f"places/{stripe}" for stripe in range(job.stripes)])
    nonzeros = (linked if links else best).nonzeros[used]
    return StripedCut(layout, used, nonzeros, placements, requests, replies)


def place_items(
    job: Job, layout: Layout, stripe: int, placement: Placement, request: Inbox
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the stripe's places and labels, and answers the pieces.

    Within a class, items are in the user's order. A part's rows are shuffled when it is written.
    """
    side, links = job.side_of(stripe), int(layout.linking > 0)
    positions, labels, owners = job.depot.load(f"standings/{stripe}", 3)
    own = labels[links] if side == layout.long_side else owners[links]
    classes = _dense_table(placement.class_of_label)[own]
    order = order_by(classes, 2**16)
    present, first_places = placement.first_places
    sizes = np.bincount(classes)[present]
    places = np.empty(own.size, np.int64)
    places[order] = np.arange(own.size) + np.repeat(first_places - (sizes.cumsum() - sizes), sizes)
    asked = request.read(job.depot, _STANDING)["node"] - job.first_node(side)
    job.depot.write(f"places/{stripe}", places[places_among(positions, asked)])
    return places, labels[0]


def _dense_table(pairs: np.ndarray) -> np.ndarray:
    table = np.zeros(MANY_PARTS + 1, np.int64)
    table[pairs[0]] = pairs[1]
    return table


def _placements(
    tallies: list[Tally], class_of_label: np.ndarray, count: int
) -> tuple[list[int], list[Placement]]:
    """The sizes of one side's classes, and where each of its stripes begins in them."""
    sizes = _total([(class_of_label[labels], counts) for labels, counts in tallies], count)
    next_places, placements = sizes.cumsum() - sizes, []
    for labels, counts in tallies:
        classes = class_of_label[labels]
        present = np.unique(classes)
        placements.append(Placement(np.array([labels, classes]), (present, next_places[present])))
        np.add.at(next_places, classes, counts)
    return sizes.tolist(), placements


def _tally(counts: np.ndarray) -> Tally:
    present = np.flatnonzero(counts)
    return present.astype(np.uint16), counts[present]


def _total(tallies: list[Tally], length: int) -> np.ndarray:
    total = np.zeros(length, np.int64)
    for labels, counts in tallies:
        np.add.at(total, labels, counts)
    return total


def _send_standings(
    job: Job, piece: int, last_round: int, parts: int
) -> tuple[Parcel, list[list[Tally]]]:
    """Also counts each label's entries, by A's rows and by its columns, unlinked and linked."""
    nodes, *ends = piece_graph(job, piece)
    labels = labels_of(job, piece, last_round)
    labels = np.array([labels, np.where(dense_nodes(job, piece), parts, labels)], np.int32)
    owners = np.full(labels.shape, NO_PART, np.uint16)
    nonzeros = np.zeros((2, 2, parts + 1), np.int64)
    for side, links in np.ndindex(2, 2):
        entries = (ends[side].astype(np.int64), ends[1 - side].astype(np.int64))
        cutting.find_owners(*entries, labels[links], owners[links], nonzeros[side, links])
    records = records_of(_STANDING, node=nodes, labels=labels.T, owners=owners.T)
    parcel = job.depot.send(f"requests/{piece}", records, job.stripe_of(nodes), job.stripes)
    return parcel, [list(map(_tally, each)) for each in nonzeros]


def _settle(job: Job, parts: int, stripe: int, inbox: Inbox) -> _Counts:
    """Joins what the pieces found. Items that no part touches are dealt out in turn."""
    (positions,) = job.depot.load(f"blocks/{stripe}", 1)
    records = inbox.read(job.depot, _STANDING)
    at = places_among(positions, records["node"] - job.first_node(job.side_of(stripe)))
    in_turn = (positions % parts).astype(np.uint16)
    labels, owners = np.array([in_turn, in_turn]), np.array([in_turn, in_turn])
    for links in (0, 1):
        labels[links][at] = records["labels"][:, links]
        known = np.flatnonzero(records["owners"][:, links] != NO_PART)
        places, found = at[known], records["owners"][:, links][known]
        owners[links][places] = found
        owners[links][places[owners[links][places] != found]] = MANY_PARTS
    job.depot.save(f"standings/{stripe}", positions, labels, owners)
    return _Counts(*([_tally(np.bincount(each)) for each in both] for both in (labels, owners)))

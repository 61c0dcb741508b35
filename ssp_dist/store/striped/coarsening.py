"""Splits the nodes of a matrix's graph into parts, where no process holds all of them.

Rounds shrink the graph until METIS can split it. In a round, each piece joins the nodes at its own
strongest edges, and proposes a name for each node's cluster. A node may lie in several pieces, so
its stripe chooses among the proposals, and tells them all. The names are the next round's nodes.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.core.crew import Crew
from ssp_dist.kernels.store import cutting
from ssp_dist.kernels.store.coarsening import UNCONNECTED, choose_proposals, propose_clusters
from ssp_dist.store import partition
from ssp_dist.store.sharing.exchange import (
    Inbox,
    Parcel,
    distinct,
    inboxes,
    order_by,
    records_of,
    reply_inboxes,
)
from ssp_dist.store.striped.dealing import places_among
from ssp_dist.store.striped.job import ENTRY, Job, task_count
from ssp_dist.store.striped.source import NO_BLOCK

# A node's weight is the number of its entries. Each piece proposes with its own part of that.
_PROPOSAL = np.dtype([("node", "i8"), ("name", "i8"), ("weight", "f4"), ("priority", "f4")])
_CHOICE = np.dtype([("name", "i8"), ("weight", "f4")])
_HEAVIEST = 20.0  # times the mean weight of the round's nodes
_STALLED = 0.8  # a round that leaves more than this share of the nodes
_MOST_ROUNDS = 40
_BLOCKS_PER_PART = 2  # The author's blocks are the first clusters if a part holds so many.
_WITHIN_BLOCK = 64.0  # Otherwise an edge within a block is so many times as strong as others.
_SAMPLED_EDGES = 2 * 10**6  # of the last graph, for METIS


class _Round(NamedTuple):
    number: int
    readers: int
    heaviest: float = 0.0
    joins_blocks: bool = False


class _Sent(NamedTuple):
    parcel: Parcel
    edges: int


class _Census(NamedTuple):
    """Of one stripe's nodes."""

    nodes: int
    weight: float
    heaviest: float


def label_nodes(
    job: Job, pieces: list[Inbox], parts: int, has_blocks: bool, crew: Crew
) -> int | None:
    """Gives the number of the last round, for `labels_of`, or None if the graph does not shrink."""
    wanted = 2 * partition.cluster_count(parts)
    first = _Round(0, job.stripes, joins_blocks=has_blocks)
    sent = crew.map("cutting", _number_nodes, [(job, *each) for each in enumerate(pieces)])
    census, first_replies = _choose(job, first, sent, wanted, crew)
    now, replies, heaviest = first, first_replies, _HEAVIEST
    total, count = census.weight, census.nodes
    while now.number == 0 or count > wanted:
        if now.number == _MOST_ROUNDS:
            return None
        most = min(heaviest * total / max(count, 1), total / parts / _BLOCKS_PER_PART)
        readers = task_count(sum(each.size for each in replies), 2**18)
        now = _Round(now.number + 1, readers, most, now.joins_blocks and now.number == 0)
        sent = crew.map("cutting", _propose, [(job, now, *each) for each in enumerate(replies)])
        census, replies = _choose(job, now, sent, wanted, crew)
        if now.joins_blocks and census.heaviest > total / parts / _BLOCKS_PER_PART:
            job.depot.drop("round1")
            now, replies = first._replace(joins_blocks=False), first_replies
            continue
        if now.number > 1 and census.nodes > _STALLED * count:
            heaviest *= 2
        count = census.nodes
    share = min(_SAMPLED_EDGES / max(sum(each.edges for each in sent), 1), 1.0)
    crew.map("cutting", _sample_edges, [(job, now, at, share) for at in range(len(pieces))])
    crew.once("cutting", _split, job, now, len(pieces), parts)
    return now.number


def labels_of(job: Job, piece: int, last_round: int) -> np.ndarray:
    """The label that METIS gave to each node of a piece."""
    clusters, of_cluster = job.depot.load("labels/all", 2)
    (nodes,) = job.depot.load(f"round{last_round}/graph.{piece}", 1)
    labels = of_cluster[np.searchsorted(clusters, nodes)]
    for number in range(last_round, 0, -1):
        labels = labels[job.depot.load(f"round{number}/members.{piece}", 1)[0]]
    return labels


def piece_graph(job: Job, piece: int) -> list[np.ndarray]:
    """Its nodes, in the order of their stripes, and each entry's row and column among those."""
    return job.depot.load(f"round0/graph.{piece}", 3)


def dense_nodes(job: Job, piece: int) -> np.ndarray:
    return job.depot.load(f"round1/members.{piece}", 2)[1]


def _choose(
    job: Job, now: _Round, sent: list[_Sent], wanted: int, crew: Crew
) -> tuple[_Census, list[Inbox]]:
    parcels = [each.parcel for each in sent]
    calls = [(job, now, *each, wanted) for each in enumerate(inboxes(parcels, now.readers))]
    nodes, weights, heaviest = zip(*crew.map("cutting", _choose_names, calls), strict=True)
    job.depot.drop("proposals")
    files = [f"round{now.number}/choices.{reader}" for reader in range(now.readers)]
    return _Census(sum(nodes), sum(weights), max(heaviest)), reply_inboxes(parcels, files)


def _numbered(job: Job, now: _Round, names: np.ndarray) -> tuple[np.ndarray, ...]:
    """The distinct names in the order of their readers, each name's number, and the readers."""
    nodes, numbers = distinct(names)
    readers = _readers(job, now, nodes)
    order = order_by(readers, now.readers)
    renumbered = np.empty(nodes.size, np.int32)
    renumbered[order] = np.arange(nodes.size, dtype=np.int32)
    return nodes[order], renumbered[numbers], readers[order]


def _readers(job: Job, now: _Round, nodes: np.ndarray) -> np.ndarray:
    if now.number == 0:
        return job.stripe_of(nodes)
    # Runs of nodes are dealt out in turn, since names crowd on one side, or on a part of it.
    return nodes // max(job.nodes // (16 * now.readers), 1) % now.readers


def _number_nodes(job: Job, piece: int, inbox: Inbox) -> _Sent:
    """The round that finds the degrees, and joins nothing."""
    entries, now = inbox.read(job.depot, ENTRY), _Round(0, job.stripes)
    ends = np.concatenate([entries["row"], entries["column"] + job.shape[0]])
    nodes, numbers, readers = _numbered(job, now, ends)
    weights = np.bincount(numbers, minlength=nodes.size).astype(np.float32)
    job.depot.save(f"round0/graph.{piece}", nodes, *np.split(numbers, 2), weights)
    records = records_of(_PROPOSAL, node=nodes, name=nodes, weight=weights, priority=0)
    return _Sent(job.depot.send(f"proposals/{piece}", records, readers, now.readers), len(entries))


def _choose_names(job: Job, now: _Round, reader: int, inbox: Inbox, wanted: int) -> _Census:
    proposals = inbox.read(job.depot, _PROPOSAL)
    nodes, numbers = distinct(proposals["node"])
    weights = np.bincount(numbers, proposals["weight"], nodes.size)
    chosen = np.full(nodes.size, -1, np.int32)
    choose_proposals(numbers, np.ascontiguousarray(proposals["priority"]), chosen)
    names = proposals["name"][chosen]
    if now.number == 0 and now.joins_blocks:
        positions, blocks = job.depot.load(f"blocks/{reader}", 2)
        if blocks.size:
            own = blocks[places_among(positions, nodes - job.first_node(job.side_of(reader)))]
            is_free = (own == NO_BLOCK) | (weights >= cutting.DENSE)
            names = np.where(is_free, names, _new_names(job, own))
    choices = records_of(_CHOICE, name=names, weight=weights)
    job.depot.write(f"round{now.number}/choices.{reader}", choices.take(numbers))
    if now.number == 0:
        weights = np.where(weights >= cutting.DENSE, 1, weights)
    elif nodes.size <= wanted:
        job.depot.save(f"round{now.number}/nodes.{reader}", nodes, weights)
    return _Census(nodes.size, float(weights.sum()), float(weights.max(initial=0)))


def _hashed(values: np.ndarray, key: int) -> np.ndarray:
    """Below 2⁶¹."""
    bits = values.astype(np.uint64) + np.uint64(key * 0x9E3779B97F4A7C15 % 2**64)
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return (bits >> np.uint64(3)).astype(np.int64)


def _new_names(job: Job, codes: np.ndarray, key: int = 0) -> np.ndarray:
    """Names that no row or column has."""
    return job.nodes + _hashed(codes, key)


def _first_graph(job: Job, now: _Round, piece: int, choices: np.ndarray) -> tuple[np.ndarray, ...]:
    """Its names, edges, weights and dense nodes. A dense node has no say, and next to no weight."""
    nodes, first, second, weights = job.depot.load(f"round0/graph.{piece}", 4)
    degrees, blocks = np.ascontiguousarray(choices["weight"]), np.ascontiguousarray(choices["name"])
    is_dense = degrees >= cutting.DENSE
    most = np.maximum(degrees[first], degrees[second])
    kept = np.flatnonzero(most < cutting.DENSE)
    first, second = first[kept], second[kept]
    strengths = np.floor(cutting.STRONGEST / most[kept]) + 1
    if not now.joins_blocks and (blocks != nodes).any():
        strengths[blocks[first] == blocks[second]] *= _WITHIN_BLOCK
    weights[is_dense] /= degrees[is_dense]
    degrees[is_dense] = 1
    names = blocks if now.joins_blocks else nodes
    return names, first, second, strengths, weights, degrees, is_dense


def _propose(job: Job, now: _Round, piece: int, inbox: Inbox) -> _Sent:
    """Takes up the names that the last round chose, and proposes the next."""
    choices, is_dense = inbox.read(job.depot, _CHOICE), np.zeros(0, bool)
    if now.number == 1:
        *graph, whole_weights, is_dense = _first_graph(job, now, piece, choices)
        names, first, second, strengths, weights = graph
    else:
        graph = job.depot.load(f"round{now.number - 1}/graph.{piece}", 5)
        _, first, second, strengths, weights = graph
        names, whole_weights = choices["name"], choices["weight"]
    nodes, members, readers = _numbered(job, now, names)
    first, second = members[first], members[second]
    if nodes.size < members.size:
        first, second, strengths = _merged(first, second, strengths)
    strengths = strengths.astype(np.float32)
    weights = np.bincount(members, weights, nodes.size).astype(np.float32)
    job.depot.save(f"round{now.number}/members.{piece}", members, is_dense)
    job.depot.save(f"round{now.number}/graph.{piece}", nodes, first, second, strengths, weights)

    # A cluster may have members that this piece has never seen, so this is a lower bound.
    known, key = np.bincount(members, whole_weights, nodes.size), job.seed * 64 + now.number
    leaders, best = np.empty((2, nodes.size), np.int32)
    priorities, totals = np.empty((2, nodes.size))
    room = leaders, priorities, best, totals
    propose_clusters(first, second, strengths, _hashed(nodes, key), known, now.heaviest, *room)
    names, bundled = nodes[leaders], np.flatnonzero(priorities == UNCONNECTED)
    names[bundled] = _new_names(job, names[bundled], key * 2**16 + piece)
    records = records_of(_PROPOSAL, node=nodes, name=names, weight=weights, priority=priorities)
    return _Sent(job.depot.send(f"proposals/{piece}", records, readers, now.readers), first.size)


def _merged(first: np.ndarray, second: np.ndarray, strengths: np.ndarray) -> tuple[np.ndarray, ...]:
    """Drops the edges within a node, and adds up those between the same two."""
    kept = np.flatnonzero(first != second)
    first, second = first[kept], second[kept]
    keys = np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)
    keys, numbers = distinct(keys)
    ends = (keys >> 32).astype(np.int32), (keys & 2**32 - 1).astype(np.int32)
    return *ends, np.bincount(numbers, strengths[kept], keys.size)


def _sample_edges(job: Job, last: _Round, piece: int, share: float) -> None:
    nodes, first, second, strengths = job.depot.load(f"round{last.number}/graph.{piece}", 4)
    kept = np.random.default_rng([job.seed, piece]).random(first.size) < share
    job.depot.save(
        f"labels/edges.{piece}", nodes[first[kept]], nodes[second[kept]], strengths[kept]
    )


def _split(job: Job, last: _Round, pieces: int, parts: int) -> None:
    found = [job.depot.load(f"round{last.number}/nodes.{at}", 2) for at in range(last.readers)]
    nodes, weights = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(nodes)
    nodes, weights = nodes[order], weights[order]

    def edges(piece: int) -> np.ndarray:
        *ends, strengths = job.depot.load(f"labels/edges.{piece}", 3)
        first, second = np.searchsorted(nodes, ends)
        pairs = np.minimum(first, second), np.maximum(first, second)
        return np.array([*pairs, np.minimum(strengths, 2**20)], np.int32)

    whole = np.maximum(weights, 1).astype(np.int64)
    labels = partition.split_clusters(map(edges, range(pieces)), whole, parts, job.seed)
    job.depot.save("labels/all", nodes, labels)

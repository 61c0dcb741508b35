"""Names in a build: no two of a side may be the same, and they are stored in the user's order."""

import itertools

import numpy as np

from ssp_dist.core.crew import Crew
from ssp_dist.core.table import Names
from ssp_dist.errors import InputError
from ssp_dist.kernels.text.parse_text import hash_names
from ssp_dist.store import layout
from ssp_dist.store.base import Side
from ssp_dist.store.sharing.exchange import Inbox, Parcel, distinct, inboxes, records_of
from ssp_dist.store.striped.dealing import Stripe, places_among
from ssp_dist.store.striped.job import Job
from ssp_dist.store.write import DiskWriter, Ledger

_DIGEST = np.dtype([("digest", np.uint64, 2), ("position", np.int64)])


def require_distinct_names(job: Job, side: Side, called: str, crew: Crew) -> None:
    """Names are compared by their 128-bit digests."""
    stripes = job.side_stripes[side]
    parcels = crew.map("comparing names", _send_digests, [(job, s, len(stripes)) for s in stripes])
    calls = [(job, side, inbox) for inbox in inboxes(parcels, len(stripes))]
    if repeats := list(filter(None, crew.map("comparing names", _find_repeat, calls))):
        first, second, name = min(repeats)
        raise InputError(f"{called}: {side} {first} and {second} are both named {name!r}")
    job.depot.drop("digests")


def write_names(
    job: Job, side: Side, stripes: list[Stripe], writer: DiskWriter, crew: Crew
) -> None:
    """Each task writes the chunks that begin within its stripe."""
    own = [stripes[at] for at in job.side_stripes[side]]
    starts = {
        "text": np.cumsum([0, *(each.text_bytes for each in own)]),
        "ends": np.cumsum([0, *(each.length for each in own)]),
    }
    writer.begin_names(side, {part: int(each[-1]) for part, each in starts.items()})
    calls = [(job, side, at, starts, writer) for at in range(len(own))]
    for ledger in crew.map("writing names", _write_chunks, calls):
        writer.merge(ledger)


def _send_digests(job: Job, stripe: int, readers: int) -> Parcel:
    text, ends, positions = job.depot.load(f"names/{stripe}", 3)
    padded, digests = np.append(text, np.zeros(8, np.uint8)), np.empty((ends.size, 2), np.uint64)
    windows = np.ndarray(text.size + 1, "<u8", padded, strides=(1,))  # eight bytes from each on
    hash_names(windows, np.append(0, ends)[:-1], ends, digests)
    records = records_of(_DIGEST, digest=digests, position=positions)
    chosen = (digests[:, 0] % readers).astype(np.int64)
    return job.depot.send(f"digests/{stripe}", records, chosen, readers)


def _find_repeat(job: Job, side: Side, inbox: Inbox) -> tuple[int, int, str] | None:
    records = inbox.read(job.depot, _DIGEST)
    if distinct(records["digest"][:, 1].view(np.int64))[0].size == records.size:
        return None
    records = records.take(np.lexsort(records["digest"].T))
    repeats = np.flatnonzero((records["digest"][1:] == records["digest"][:-1]).all(axis=1))
    if not repeats.size:
        return None
    first, second = records["position"][repeats[0] :][:2]
    stripe = int(job.stripe_of(job.first_node(side) + first))
    text, ends, positions = job.depot.load(f"names/{stripe}", 3)
    at = int(places_among(positions, first))
    return int(first), int(second), Names(text, ends)[at : at + 1][0]


def _write_chunks(
    job: Job, side: Side, number: int, starts: dict[str, np.ndarray], original: DiskWriter
) -> Ledger:
    writer, stripes = original.helper(), job.side_stripes[side]
    for part, own in starts.items():
        step = layout.name_chunk_length(int(own[-1]))
        first, last = (-(-int(each) // step) for each in own[number : number + 2])
        pieces, stop = [], min(last * step, int(own[-1]))
        for at in itertools.takewhile(lambda at: own[at] < stop, range(number, len(stripes))):  # noqa: B023
            text, ends = job.depot.load(f"names/{stripes[at]}", 2)
            pieces.append(text if part == "text" else ends + starts["text"][at])
        job.depot.require_open()
        for index in range(first, last):
            pieces = [np.concatenate(pieces)] if len(pieces) > 1 else pieces
            values = pieces[0][index * step - own[number] :][:step]
            writer.add_name_chunk(side, part, index, values, step)
    return writer.ledger

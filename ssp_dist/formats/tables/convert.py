"""From a table to a store, without a sort: each partition writes its own rows as blocks.

Every block has a fixed number of rows, so the partitions' heights settle where each belongs. The
blocks are stored in a shuffled order, and so are the rows within each.
"""

import contextlib
import functools
import itertools
import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.table import Kind, Names
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.base import Partition
from ssp_dist.formats.tables.selection import Selection, read_vector
from ssp_dist.formats.tables.targets import Tally, checked_vectors
from ssp_dist.formats.tables.tasks import Workers, as_tasks, compute, is_lazy, task_workspace
from ssp_dist.store.base import Store
from ssp_dist.store.blocks import ENTRY_BYTES, bytes_per_row, require_sides
from ssp_dist.store.places.folders import Location
from ssp_dist.store.rows import dense_block, rows_per_block
from ssp_dist.store.write import Header, Ledger, Writer, check_target, new_store, scratch_store

log = logging.getLogger("ssp_dist")


@dataclass(frozen=True)
class Site:
    """Where a table is converted, and where its store goes."""

    client: Any = None  # computes the user's Dask collections
    workers: Callable[[], contextlib.AbstractContextManager[Workers]] | None = None
    least_bytes: int = 0  # a smaller table is not worth calling on the workers
    scratch: Location | None = None
    destination: Location | None = None  # of an LP's store, which is then not a scratch one
    overwrite: bool = False


@dataclass(frozen=True)
class Layout:
    """What the store is to hold, beside the matrix and the long vector "weight"."""

    kind: Kind = "samples"
    targets: tuple[str, ...] = ("label",)  # the long vectors that hold y
    has_labels: bool = False  # y is then stored as codes
    for_regression: bool = False  # rows keep their order, and nearly full blocks their zeros
    is_draft: bool = False  # another store is built from it, and needs the memory
    short_vectors: dict[str, float] = field(default_factory=dict)


class _Job(NamedTuple):
    """What is the same for every partition."""

    writer: Writer
    features: list[int]
    layout: Layout
    step: int
    data_bytes: int


def convert(
    selection: Selection, layout: Layout, workspace: Workspace, site: Site | None = None
) -> tuple[Store, Tally]:
    site, frame, width = site or Site(), selection.frame, len(selection.features)
    heights = frame.count_rows()
    if not (height := sum(heights)):
        raise InputError(f"{frame.source} has no rows")
    require_sides(height, width, workspace)
    attributes = {"equations": height} if layout.kind == "system" else {}
    header = Header(layout.kind, (height, width), False, attributes)
    if site.scratch is None:
        check_target(None, False, height * bytes_per_row(0))
    step = rows_per_block(width)
    size = height * (ENTRY_BYTES * width + bytes_per_row(len(selection.vectors)))
    shares = selection.shares(heights, site.client)
    tops = itertools.accumulate(heights, initial=0)
    places = _block_places([-(-each // step) for each in heights], layout)
    parts = zip(frame.partitions, shares, tops, heights, places, strict=False)
    calls = [part for part in parts if part[-1]]

    with contextlib.ExitStack() as stack:
        workers = None
        if site.workers is not None and frame.is_portable and size >= site.least_bytes:
            workers = stack.enter_context(site.workers())
        if workers is None:
            size *= 4 if layout.is_draft else 1
            target = new_store(header, size, workspace, None, False, site.scratch)
            writer = stack.enter_context(target)
        else:
            writer = stack.enter_context(scratch_store(header, site.scratch))
        job = _Job(writer, list(selection.features), layout, step, workspace.data_bytes)
        write = functools.partial(_write_partition, job)
        if workers is not None and _can_convert(workers, writer, frame.partitions[0]):
            answers = workers.compute(as_tasks(write, calls))
        else:
            answers = compute(_reporting(write, len(calls), workspace), calls, site.client, True)
        tally = Tally(layout.has_labels)
        tally.merge(each for each, _ in answers)
        for _, ledger in answers:
            writer.merge(ledger)
        for name, value in layout.short_vectors.items():
            writer.add_short_vector(name, np.full(width, value))
        if (names := selection.names) is not None:
            writer.add_names("columns", Names.of(names))
    return writer.store, tally


def _block_places(counts: list[int], layout: Layout) -> list[list[int]]:
    """The stored positions of each partition's blocks."""
    places = np.arange(sum(counts))
    if not layout.is_draft:  # so that a worker's run of blocks is a fair sample of a sorted table
        np.random.default_rng(0).shuffle(places)
    return [each.tolist() for each in np.split(places, np.cumsum(counts)[:-1])]


def _can_convert(workers: Workers, writer: Writer, partition: Any) -> bool:
    if not workers.all_agree(writer.is_open):
        cause = "the folder of the store: give one that they share as scratch= (--scratch)"
    elif not is_lazy(partition) and not workers.all_agree(partition.is_readable):
        cause = "the table's files, or lack pyarrow"
    else:
        return True
    log.warning("the data passes through this process, since some workers cannot reach %s", cause)
    return False


def _reporting(write: Callable[..., Any], count: int, workspace: Workspace) -> Callable[..., Any]:
    done = itertools.count()

    def reported(*arguments: Any) -> Any:
        workspace.report("converting the table", next(done), count)
        return write(*arguments)

    return reported


def _write_partition(
    job: _Job, partition: Partition, share: dict[str, Any], top: int, height: int, places: list[int]
) -> tuple[Tally, Ledger]:
    if partition.height != height:
        raise InputError(f"{partition.place(0)}: the table changed while it was being read")
    layout, workspace = job.layout, task_workspace(job.data_bytes)
    tally, writer = Tally(layout.has_labels), job.writer.helper()
    given = {
        name: read_vector(partition, part, name, name == "y" and layout.has_labels)
        for name, part in share.items()
    }
    whole = checked_vectors(given, partition.place, height, tally, workspace)
    if "label" in whole:
        whole |= dict.fromkeys(layout.targets, whole.pop("label"))
    batches = partition.rows(job.features, job.step, workspace)
    for index, start, rows in zip(places, range(0, height, job.step), batches, strict=True):
        vectors = {name: each[start : start + len(rows)] for name, each in whole.items()}
        order = np.arange(len(rows))
        if not (layout.for_regression or layout.is_draft):
            np.random.default_rng(index).shuffle(order)
            rows, vectors = rows[order], {name: each[order] for name, each in vectors.items()}
        block = dense_block(rows, vectors, may_keep_zeros=layout.for_regression)
        if not writer.is_open():  # another partition has failed, and the store is removed
            raise InputError("the conversion was given up")
        writer.add_block(index, block, top + start + order)
    return tally, writer.ledger

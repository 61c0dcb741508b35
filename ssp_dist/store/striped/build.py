"""From a Source to a store, in stages whose tasks run on threads or on a cluster's workers.

    dealing      entries go to pieces, and rows and columns to stripes (job.py defines both)
    coarsening   the graph shrinks until METIS can label its nodes
    placing      the labels give the cut, and every row and column its stored position
    writing      entries and vectors go to the tasks that write their blocks

The tasks exchange their data through a folder inside the unfinished store.
"""

import contextlib
import logging
from collections.abc import Callable

from ssp_dist.core.atomic import DRAFT_PREFIX
from ssp_dist.core.crew import Crew, Threads
from ssp_dist.core.workspace import Workspace
from ssp_dist.store import cut
from ssp_dist.store.base import SIDES, SQUARE, Store
from ssp_dist.store.blocks import (
    ENTRY_BYTES,
    block_count,
    bytes_per_row,
    require_indexable,
    require_sides,
)
from ssp_dist.store.places.folders import Location
from ssp_dist.store.sharing.exchange import Depot, Inbox
from ssp_dist.store.striped.coarsening import label_nodes
from ssp_dist.store.striped.dealing import deal_entries, deal_items
from ssp_dist.store.striped.job import Job
from ssp_dist.store.striped.names import require_distinct_names, write_names
from ssp_dist.store.striped.placing import Layout, StripedCut, choose_cut
from ssp_dist.store.striped.source import Source, run_of
from ssp_dist.store.striped.writing import write_blocks
from ssp_dist.store.write import Header, check_target, store_on_disk

log = logging.getLogger("ssp_dist")


def build_striped(
    source: Source,
    workspace: Workspace,
    destination: Location | None = None,
    *,
    crew: Crew | None = None,
    overwrite: bool = False,
    seed: int = 0,
    may_link: bool = True,
    scratch: Location | None = None,
) -> Store:
    """The store depends on the source and the seed alone.

    Without a destination it is in a folder below `scratch`, by default TMPDIR, that goes with it.
    """
    rows, columns = source.shape
    header = Header(source.kind, source.shape, source.kind == "lp" and columns > rows, {})
    require_indexable(1, header.sides[1])
    check_target(destination, overwrite, header.sides[0] * bytes_per_row(0))
    with contextlib.ExitStack() as stack:
        writer = stack.enter_context(store_on_disk(header, destination, overwrite, scratch))
        depot = stack.enter_context(Depot.inside(writer.folder, DRAFT_PREFIX))
        job = Job.of(depot, source.shape, seed)
        crew = crew_that_reaches(depot.is_open, crew, Threads(workspace))
        stripes = deal_items(job, source, crew, workspace)
        named = [side for side in SIDES if source.sides[side].has_names]
        for side in named:
            require_distinct_names(job, side, source.sides[side].called, crew)
        pieces = deal_entries(job, source, header.transposed, crew, workspace)
        # An LP whose quadratic costs are all 0 is stored as a plain one.
        is_quadratic = source.cross_terms or any(stripe.is_quadratic for stripe in stripes)
        unused = () if is_quadratic else ("quadratic",)
        vectors = {s: tuple(n for n in source.sides[s].vectors if n not in unused) for s in SIDES}
        is_square = SQUARE in source.attributes  # Its row i must stay with unknown i.
        found = None if is_square else _find_cut(job, source, pieces, may_link, crew)
        if found is None:
            require_sides(*header.sides, workspace)
            layout = _uncut(header, pieces, len(vectors[SIDES[header.transposed]]), is_square)
        else:
            layout = found.layout
        writer.header = header._replace(
            transposed=layout.transposed,
            attributes=source.attributes,
            block_private=tuple(layout.private),
        )
        write_blocks(job, layout, found, pieces, vectors, writer, crew)
        writer.add_cross_terms(source.cross_terms)
        for side in named:
            write_names(job, side, stripes, writer, crew)
    return writer.store


def crew_that_reaches(is_open: Callable[[], bool], crew: Crew | None, here: Crew) -> Crew:
    """`crew`, if all of it finds the store that is being written."""
    if crew is not None and crew.all_agree(is_open):
        return crew
    if crew is not None:
        log.warning(
            "this process builds the store alone, since some workers cannot reach its folder: "
            "give one that they share, as the store or as scratch= (--scratch)"
        )
    return here


def _find_cut(
    job: Job, source: Source, pieces: list[Inbox], may_link: bool, crew: Crew
) -> StripedCut | None:
    nonzeros = sum(piece.size for piece in pieces)
    if not (sides := cut.sides_worth_trying(source.kind, source.shape, nonzeros)):
        return None
    parts, has_blocks = cut.part_count(nonzeros), any(s.has_blocks for s in source.sides.values())
    if (last_round := label_nodes(job, pieces, parts, has_blocks, crew)) is None:
        return None
    may_link = may_link and source.kind == "lp"
    return choose_cut(job, len(pieces), last_round, parts, sides, may_link, crew)


def _uncut(header: Header, pieces: list[Inbox], vector_count: int, keeps_order: bool) -> Layout:
    """Blocks of equally many rows, if those are shuffled, have near-equal bytes."""
    long, short = header.sides
    size = ENTRY_BYTES * sum(piece.size for piece in pieces) + bytes_per_row(vector_count) * long
    count = min(block_count(size), long)
    runs = (run_of(long, index, count) for index in range(count))
    return Layout(
        header.transposed, [run.stop - run.start for run in runs], [], short, 0, keeps_order
    )

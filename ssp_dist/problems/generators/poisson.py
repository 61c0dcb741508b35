"""Poisson's equation on a square or a cube, by finite differences, with 0 on the boundary."""

from functools import partial

import numpy as np

from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.convert import Site
from ssp_dist.problems.generators.lopsided import DrawnBlocks, check_at_least, write_drawn
from ssp_dist.store.base import SQUARE, Block, Store
from ssp_dist.store.blocks import ENTRY_BYTES, bytes_per_row
from ssp_dist.store.places.folders import Location
from ssp_dist.store.write import Header, check_target


def generate_poisson(
    destination: Location | None,
    size: int,
    dimensions: int = 2,
    *,
    workspace: Workspace | None = None,
    seed: int = 0,
    overwrite: bool = False,
    site: Site | None = None,
) -> Store:
    """The grid has `size` points along each side. b is uniform on [0, 1]."""
    check_at_least(1, size=size)
    check_at_least(0, seed=seed)
    if dimensions not in (2, 3):
        raise InputError(f"dimensions must be 2 or 3, not {dimensions}")
    rows = size**dimensions
    if rows >= 2**31:
        raise InputError(f"that grid has {rows:,} unknowns, and the most is {2**31 - 1:,}")
    total = rows * (ENTRY_BYTES * (2 * dimensions + 1) + bytes_per_row(2))
    check_target(destination, overwrite, total)
    header = Header("system", (rows, rows), False, {"equations": rows, SQUARE: True})
    blocks = DrawnBlocks(partial(_draw_rows, size, dimensions), rows, total, seed)
    free: dict[str, Vector] = {
        "lower": np.broadcast_to(-np.inf, rows),
        "upper": np.broadcast_to(np.inf, rows),
    }
    return write_drawn(header, blocks, free, workspace or Workspace(), site, destination, overwrite)


def _draw_rows(side: int, dimensions: int, part: slice, random: np.random.Generator) -> Block:
    """A row has 2·dimensions on the diagonal, and −1 for each neighbour."""
    rows, strides = np.arange(part.start, part.stop)[:, None], side ** np.arange(dimensions)
    places = rows // strides % side
    is_there = np.hstack([places[:, ::-1] > 0, np.ones_like(rows, bool), places < side - 1])
    offsets = np.concatenate([-strides[::-1], [0], strides])
    values = np.broadcast_to(np.where(offsets, -1.0, 2.0 * dimensions), is_there.shape)
    indptr = np.append(0, is_there.sum(axis=1).cumsum()).astype(np.uint32)
    vectors = dict.fromkeys(("row_lower", "row_upper"), random.random(rows.size))
    return Block(indptr, (rows + offsets)[is_there].astype(np.uint32), values[is_there], vectors)

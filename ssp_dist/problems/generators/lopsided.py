"""Seeded test problems of any size, written straight to a store.

The rows of `system` and the columns of `cover` are independent draws, so they need no shuffle: each
block has its own random stream, and tasks write them in any order.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ssp_dist.core.buffers import allocate, constant
from ssp_dist.core.crew import Threads
from ssp_dist.core.table import Entries, Table
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.convert import Site
from ssp_dist.kernels.store.sampling import choose_distinct, row_products
from ssp_dist.problems.building import crew_of, generated_store
from ssp_dist.problems.generators.qap import qap_table
from ssp_dist.store.base import Block, Store
from ssp_dist.store.blocks import ENTRY_BYTES, block_count, bytes_per_row, require_sides
from ssp_dist.store.build import build_store
from ssp_dist.store.places.folders import Location
from ssp_dist.store.striped.build import crew_that_reaches
from ssp_dist.store.write import Header, Ledger, Writer, check_target, new_store

_COVER_COSTS = (1.0, 100.0)

# (a part of the long side, its random stream) -> its block
_Draw = Callable[[slice, np.random.Generator], Block]


def generate_system(
    destination: Location | None,
    rows: int,
    cols: int,
    per_row: int,
    *,
    workspace: Workspace | None = None,
    seed: int = 0,
    overwrite: bool = False,
    site: Site | None = None,
) -> Store:
    """Ax = b with b = A·planted. A's entries and the short vector "planted" are standard normal."""
    workspace = workspace or Workspace()
    check_at_least(1, rows=rows, cols=cols, per_row=per_row)
    check_at_least(0, seed=seed)
    if per_row > cols:
        raise InputError(f"a row cannot have {per_row} entries in {cols} columns")
    require_sides(rows, cols, workspace)
    size = rows * (ENTRY_BYTES * per_row + bytes_per_row(2))
    check_target(destination, overwrite, size)
    planted = np.random.default_rng(seed).standard_normal(cols)

    draw = partial(_draw_equations, per_row, planted)
    header = Header("system", (rows, cols), False, {"equations": rows})
    vectors = _constants(cols, lower=-np.inf, upper=np.inf) | {"planted": planted}
    blocks = DrawnBlocks(draw, rows, size, seed)
    return write_drawn(header, blocks, vectors, workspace, site, destination, overwrite)


def generate_cover(
    destination: Location | None,
    rows: int,
    cols: int,
    per_col: int,
    *,
    workspace: Workspace | None = None,
    seed: int = 0,
    overwrite: bool = False,
    site: Site | None = None,
) -> Store:
    """min cᵀx, Ax ≥ 1, x ≥ 0, with entries of 1 and costs uniform on [1, 100].

    The first columns share out the rows among them, so the LP is always feasible.
    """
    workspace = workspace or Workspace()
    check_at_least(1, rows=rows, cols=cols, per_col=per_col)
    check_at_least(0, seed=seed)
    if per_col > rows:
        raise InputError(f"a column cannot have {per_col} entries in {rows} rows")
    if cols * per_col < rows:
        raise InputError(f"{cols} columns of {per_col} entries cannot cover {rows} rows")
    require_sides(cols, rows, workspace)
    check_target(destination, overwrite, cols * (4 * per_col + bytes_per_row(1)))
    shared_out = np.random.default_rng(seed).permutation(rows)
    shared_out = np.sort(np.resize(shared_out, (-(-rows // per_col), per_col)), axis=1)

    draw = partial(_draw_cover, rows, shared_out)
    attributes = {"name": "cover", "offset": 0.0, "maximize": False}
    row_bounds = _constants(rows, row_lower=1, row_upper=np.inf)
    blocks = DrawnBlocks(draw, cols, cols * (ENTRY_BYTES * per_col + bytes_per_row(3)), seed)
    if cols > rows:
        header = Header("lp", (rows, cols), True, attributes)
        return write_drawn(header, blocks, row_bounds, workspace, site, destination, overwrite)
    # A tall LP is stored by rows, so the columns must be transposed.
    cost = np.concatenate([blocks.draw(i).vectors["cost"] for i in range(len(blocks.parts))])
    column_vectors = _constants(cols, lower=0, upper=np.inf) | {"cost": cost}
    matrix = _DrawnColumns((rows, cols), cols * per_col, blocks)
    table = Table("lp", matrix, row_bounds, column_vectors, attributes)
    return build_store(table, workspace, destination, overwrite=overwrite, seed=seed)


def generate_qap(
    destination: Location | None,
    size: int,
    *,
    workspace: Workspace | None = None,
    seed: int = 0,
    overwrite: bool = False,
    site: Site | None = None,
) -> Store:
    """The Adams-Johnson LP relaxation of placing `size` facilities on a grid."""
    workspace = workspace or Workspace()
    check_at_least(2, size=size)
    check_at_least(0, seed=seed)
    make = partial(qap_table, size, seed)
    return generated_store(make, workspace, site, destination, overwrite, seed)


def check_at_least(least: int, **numbers: int) -> None:
    for name, number in numbers.items():
        if not isinstance(number, int) or number < least:
            raise InputError(f"{name} must be a whole number of at least {least}, not {number!r}")


def _draw_equations(
    per_row: int, planted: np.ndarray, part: slice, random: np.random.Generator
) -> Block:
    indices = _subsets(part, per_row, planted.size, random)
    values = allocate(indices.size, np.float64).reshape(indices.shape)
    random.standard_normal(out=values)
    rhs = allocate(len(indices), np.float64)
    row_products(indices, values, planted, rhs)
    return _block(indices, values.ravel(), row_lower=rhs, row_upper=rhs)


def _draw_cover(
    rows: int, shared_out: np.ndarray, part: slice, random: np.random.Generator
) -> Block:
    indices = _subsets(part, shared_out.shape[1], rows, random)
    indices[: len(shared_out[part])] = shared_out[part]
    cost = random.uniform(*_COVER_COSTS, len(indices))
    bounds = {"lower": constant(0, len(cost)), "upper": constant(np.inf, len(cost))}
    return _block(indices, constant(1, indices.size), cost=cost, **bounds)


def _constants(length: int, **values: float) -> dict[str, Vector]:
    return {name: np.broadcast_to(float(value), (length,)) for name, value in values.items()}


def _subsets(part: slice, count: int, short: int, random: np.random.Generator) -> np.ndarray:
    """For each row of `part`, `count` distinct sorted indices below `short`."""
    rows = part.stop - part.start
    draws = random.random(out=allocate(rows * count, np.float64)).reshape(rows, count)
    indices = allocate(rows * count, np.uint32).reshape(rows, count)
    choose_distinct(draws, np.zeros(short, np.bool_), indices)
    indices.sort(axis=1)
    return indices


def _block(indices: np.ndarray, data: np.ndarray, **vectors: np.ndarray) -> Block:
    indptr = np.arange(0, indices.size + 1, indices.shape[1], dtype=np.uint32)
    return Block(indptr, indices.ravel(), data, vectors)


class DrawnBlocks:
    """A long side of `size` bytes, cut evenly. A block comes out the same whenever it is drawn."""

    def __init__(self, draw: _Draw, long: int, size: int, seed: int):
        self.size = size
        count = min(block_count(size), long)
        self.parts = [slice(long * i // count, long * (i + 1) // count) for i in range(count)]
        self._draw, self._seed = draw, seed

    def draw(self, index: int) -> Block:
        stream = np.random.SeedSequence(self._seed, spawn_key=(index,))
        return self._draw(self.parts[index], np.random.default_rng(stream))


@dataclass(frozen=True)
class _DrawnColumns:
    shape: tuple[int, int]
    entry_count: int
    blocks: DrawnBlocks

    def entries(self, chunk: int) -> Iterator[Entries]:
        for index, part in enumerate(self.blocks.parts):
            block = self.blocks.draw(index)
            columns = np.repeat(np.arange(part.start, part.stop), np.diff(block.indptr))
            for some in slices(len(columns), chunk):
                yield Entries(block.indices[some].astype(np.int64), columns[some], block.data[some])


def write_drawn(
    header: Header,
    blocks: DrawnBlocks,
    short_vectors: dict[str, Vector],
    workspace: Workspace,
    site: Site | None,
    destination: Location | None,
    overwrite: bool,
) -> Store:
    # A thread holds a block, the draws behind it and a flag for each index.
    here = Threads(workspace, 2 * blocks.size // len(blocks.parts) + header.sides[1])
    with (
        crew_of(site if destination else None) as given,
        new_store(header, blocks.size, workspace, destination, overwrite) as writer,
    ):
        crew = crew_that_reaches(writer.is_open, given, here)
        calls = [(writer, blocks, index) for index in range(len(blocks.parts))]
        for ledger in crew.map("generating", _write_block, calls):
            writer.merge(ledger)
        for name, vector in short_vectors.items():
            writer.add_short_vector(name, vector)
    return writer.store


def _write_block(original: Writer, blocks: DrawnBlocks, index: int) -> Ledger:
    writer, part, block = original.helper(), blocks.parts[index], blocks.draw(index)
    if not writer.is_open():  # Another task has failed, and the store is removed.
        raise InputError("the store was given up")
    writer.add_block(index, block, np.arange(part.start, part.stop, dtype=np.int64))
    return writer.ledger

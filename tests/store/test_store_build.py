import dataclasses
import gc
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from ssp_dist.core.buffers import allocate, constant
from ssp_dist.core.table import Table, Triplets
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.store import (
    blocks,
    buckets,
    build_store,
    load_table,
    save_store,
    to_stored_order,
    to_user_order,
)
from ssp_dist.store.order import Shuffle
from tests.support.store_cases import (
    assert_holds,
    blocks_of,
    dense,
    gather,
    lp_table,
    origin_of,
    random_lp,
    tight_workspace,
)

NO_ENTRIES = [np.empty(0, np.int64)] * 3


@pytest.mark.parametrize(
    ("shape", "count"),
    [
        ((3000, 40), 9000),
        ((40, 3000), 9000),
        ((50, 50), 9000),
        ((1, 1), 3000),
        ((5000, 2), 3),
        ((7, 4), 0),
        ((0, 4), 0),
        ((4, 0), 0),
        ((0, 0), 0),
    ],
)
def test_every_route_gives_the_same_store(shape, count, tmp_path):
    table = random_lp(shape, count)
    in_memory = build_store(table, Workspace())
    stores = [
        in_memory,
        build_store(table, tight_workspace()),
        build_store(table, Workspace(), tmp_path / "built"),
        save_store(in_memory, tmp_path / "saved"),
        pickle.loads(pickle.dumps(in_memory)),
    ]
    assert in_memory.location is None
    assert in_memory.manifest.transposed == (shape[1] > shape[0])
    for store in stores:
        assert_holds(store, table)
        assert store.manifest == in_memory.manifest
        assert store.fingerprint() == in_memory.fingerprint()


@pytest.mark.parametrize("order", ["none", "rows", "columns"])
def test_repeats_add_up_in_one_order_through_nested_buckets(order, monkeypatch):
    monkeypatch.setattr(buckets, "_MOST_BUCKETS", 3)
    random = np.random.default_rng(1)
    rows, columns = random.integers(0, 300, 8000), random.integers(0, 20, 8000)
    rows[::2], columns[::4] = 5, 7  # a row, and one entry, that each outgrow a bucket
    sort = np.argsort({"none": np.arange(8000), "rows": rows, "columns": columns}[order])
    table = lp_table((300, 20), rows[sort], columns[sort], random.lognormal(0, 9, 8000))
    for workspace in (Workspace(), tight_workspace()):
        assert_holds(build_store(table, workspace), table)


@pytest.mark.parametrize("kind", ["system", "samples"])
def test_only_an_lp_is_transposed(kind):
    table = dataclasses.replace(random_lp((5, 60), 100), kind=kind)
    store = build_store(table, Workspace())
    assert not store.manifest.transposed
    assert_holds(store, table)


def test_blocks_are_balanced_by_bytes(monkeypatch):
    def sizes(table):
        manifest = build_store(table, Workspace()).manifest
        return 12 * np.array(manifest.block_nonzeros) + 28 * np.array(manifest.block_rows)

    assert len(sizes(random_lp((30, 30), 90))) == 1
    uneven = np.random.default_rng(0).integers(0, 200, 60_000) ** 2
    middling = lp_table((40_000, 9000), uneven, np.arange(60_000) % 9000, np.ones(60_000))
    assert len(sizes(middling)) == 16
    monkeypatch.setattr(blocks, "LARGEST_BLOCK_BYTES", 50_000)
    for table in (middling, random_lp((60_000, 5), 0)):
        assert sizes(table).max() < 55_000
        assert sizes(table)[:-1].min() > 45_000


@pytest.mark.parametrize("length", [1, 2, 3, 17, 256, 257, 1000, 2**16 + 1])
def test_the_shuffle_is_a_bijection(length):
    shuffle = Shuffle(length, seed=3)
    origin = shuffle.origin(slice(0, length))
    assert np.array_equal(np.sort(origin), np.arange(length))
    assert np.array_equal(shuffle.stored(origin), np.arange(length))


def test_the_shuffle_reaches_past_32_bits():
    shuffle, part = Shuffle(10**12, seed=0), slice(10**12 - 1000, 10**12)
    origin = shuffle.origin(part)
    assert 0 <= origin.min() < 10**10 and 99 * 10**10 < origin.max() < 10**12
    assert np.array_equal(shuffle.stored(origin), np.arange(part.start, part.stop))


@pytest.mark.parametrize("length", [2**16, 60_000])
@pytest.mark.parametrize("period", [2, 16, 100, 256, 257])
def test_rows_with_a_period_spread_over_all_blocks(length, period):
    origin = Shuffle(length, seed=0).origin(slice(0, length))
    block = np.arange(length) * 16 // length
    for group in (origin % period, origin * period // length):
        counts = np.bincount(group * 16 + block, minlength=16 * period)
        freedom = 15 * (period - 1)
        chi_squared = ((counts - counts.mean()) ** 2).sum() / counts.mean()
        assert chi_squared < freedom + 5 * np.sqrt(2 * freedom)


def test_the_fingerprint_follows_numbers_and_seed_but_not_names():
    table = random_lp()

    def fingerprint(seed=0, **changes):
        changed = dataclasses.replace(table, **changes)
        return build_store(changed, Workspace(), seed=seed).fingerprint()

    renamed = table.attributes | {"name": "other"}
    assert fingerprint() == fingerprint(row_names=None, attributes=renamed)
    others = [
        fingerprint(),
        fingerprint(seed=1),
        fingerprint(matrix=random_lp(seed=1).matrix),
        fingerprint(attributes=table.attributes | {"maximize": True}),
        fingerprint(row_vectors=table.row_vectors | {"row_upper": np.full(900, 1e6)}),
        fingerprint(column_vectors=table.column_vectors | {"cost": np.arange(40.0)}),
    ]
    assert len(set(others)) == len(others)


@pytest.mark.parametrize("make_workspace", [Workspace, tight_workspace])
@pytest.mark.parametrize("shape", [(4000, 30), (30, 4000), (0, 0)])
def test_vectors_and_tables_come_back_in_the_users_order(shape, make_workspace):
    table, workspace = random_lp(shape, 2 * max(shape)), make_workspace()
    store = build_store(table, workspace)
    user = np.random.default_rng(0).random(max(shape))
    stored = to_stored_order(store, user, workspace)
    assert np.array_equal(stored[:], user[origin_of(store)])
    assert np.array_equal(to_user_order(store, stored, workspace)[:], user)
    loaded = load_table(store, workspace)
    assert np.array_equal(dense(loaded.matrix), dense(table.matrix))
    assert_holds(build_store(loaded, workspace, seed=5), table)


def test_a_scratch_store_goes_with_its_creator_and_not_with_a_copy():
    store = build_store(random_lp(), tight_workspace())
    location = store.location
    copy = pickle.loads(pickle.dumps(store))
    assert len(pickle.dumps(store)) < 400
    assert gather(copy)[0].shape == (900, 40)
    del copy
    gc.collect()
    assert blocks_of(store)
    del store
    assert not os.path.exists(location)


def test_a_store_in_memory_imports_no_slow_library():
    script = """
import sys
from ssp_dist.problems.arrays import as_matrix
from ssp_dist.store import build_store
from ssp_dist.core.table import Table
from ssp_dist.core.workspace import Workspace
workspace = Workspace()
build_store(Table("lp", as_matrix([[1, 2]], workspace, "A"), {}, {}), workspace).block(0)
print(*{"zarr", "scipy.sparse", "dask", "fsspec"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (Table("system", Triplets((1, 2**31), *NO_ENTRIES), {}, {}), "the most is 2,147,483,647"),
        (Table("system", Triplets((1, 10**8), *NO_ENTRIES), {}, {}), r"needs \d+MB to hold"),
        (Table("system", Triplets((10**15, 10**5), *NO_ENTRIES), {}, {}), "too large to index"),
        (Table("system", Triplets((3, 2), *NO_ENTRIES), {"b": np.ones(2)}, {}), "b has shape"),
        (lp_table((3, 2), [3], [0], [1.0]), "outside the matrix's 3 rows"),
        (lp_table((3, 2), [0], [-1], [1.0]), "outside the matrix's 2 columns"),
        (lp_table((3, 2), [0, 0], [1, 1], [1e308, 1e308]), "sum of repeated entries"),
    ],
)
def test_a_table_that_cannot_be_stored_is_refused(table, message, tmp_path):
    with pytest.raises(InputError, match=message):
        build_store(table, Workspace("400MB"), tmp_path / "store")
    assert not os.listdir(tmp_path)


def test_a_buffer_is_reused_only_after_its_last_view_is_gone():
    first = allocate(100_000, np.float64)
    first[:] = 1
    view = first.reshape(-1, 2).view(np.int64)[5:]
    del first
    others = [allocate(100_000, np.float64) for _ in range(30)]
    assert not any(np.shares_memory(view, other) for other in others)
    address = view.ctypes.data - 5 * 16
    del view
    assert allocate(100_000, np.float64).ctypes.data == address


def test_constants_keep_the_sign_of_zero():
    assert not np.signbit(constant(0.0, 5)).any()
    assert np.signbit(constant(-0.0, 5)).all()

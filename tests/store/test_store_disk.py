import dataclasses
import errno
import json
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zarr

from ssp_dist.core.table import Table, Triplets
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.store import (
    build_store,
    is_store,
    layout,
    load_table,
    open_store,
    save_store,
    verify_store,
)
from ssp_dist.store.base import Block
from ssp_dist.store.places.folders import LocalFolder
from ssp_dist.store.write import Header, new_store
from tests.support.paths import FIXTURES, ROOT
from tests.support.store_cases import assert_holds, blocks_of, lp_table, random_lp, version_1_table

TABLE = random_lp()
OTHER = random_lp(seed=1)


@pytest.fixture
def path(tmp_path):
    return Path(build_store(TABLE, Workspace(), tmp_path / "my store").location)


def files_in(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_zarr_reads_the_same_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "_NAME_CHUNK_ITEMS", 1000)
    store = build_store(TABLE, Workspace(), tmp_path)
    assert_holds(store, TABLE)
    assert store.names("rows")[333:700] == TABLE.row_names[333:700]
    root = zarr.open_group(tmp_path, mode="r")
    assert len(root["blocks"]) == len(store.manifest.block_rows) > 1
    for index, block in enumerate(blocks_of(store)):
        group = root[f"blocks/{index}"]
        assert group.attrs["encoding-type"] == "csr_matrix"
        assert group.attrs["shape"] == [len(block.indptr) - 1, 40]
        expected = block._asdict() | block.vectors | {"origin": store.origin(index)}
        for name, array in group.arrays():
            assert array.nchunks == 1
            assert np.array_equal(array[:], expected.pop(name))
        assert list(expected) == ["vectors"]
    for name, vector in TABLE.column_vectors.items():
        assert np.array_equal(root[f"short/{name}"][:], vector)
    assert np.array_equal(root["names/rows/text"][:], TABLE.row_names.text)


def test_zarr_reads_a_store_without_entries(tmp_path):
    build_store(random_lp((3, 0), 0), Workspace(), tmp_path)
    root = zarr.open_group(tmp_path, mode="r")
    assert root["blocks/0/data"][:].size == root["names/columns/text"][:].size == 0


def test_equal_values_take_no_chunk_and_share_a_buffer(tmp_path):
    table = lp_table((5000, 9), np.arange(5000), np.arange(5000) % 9, np.full(5000, 0.1))
    store = build_store(table, Workspace(), tmp_path)
    for array in ("blocks/0/data", "blocks/0/row_upper", "short/lower"):
        assert os.listdir(tmp_path / array) == ["zarr.json"]
    assert np.shares_memory(store.block(0).data, store.block(1).data)
    assert set(zarr.open_array(tmp_path / "blocks/0/data", mode="r")[:]) == {0.1}
    assert_holds(store, table)


def test_the_version_1_fixture_still_reads():
    store = open_store(FIXTURES / "store-v1")
    verify_store(store)
    assert_holds(store, version_1_table())


def test_threads_share_a_store_and_reading_changes_nothing(tmp_path):
    table = random_lp((40_000, 500), 600_000)
    expected = blocks_of(build_store(table, Workspace()))
    store = build_store(table, Workspace(), tmp_path)
    before = files_in(tmp_path)

    def is_right(turn):
        index = turn % len(expected)
        return all(map(np.array_equal, store.block(index)[:3], expected[index][:3]))

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(is_right, range(200)))
    assert files_in(tmp_path) == before


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda file: file.unlink(), "is missing"),
        (lambda file: os.truncate(file, 8), "was cut short"),
        (lambda file: file.write_bytes(file.read_bytes() + b"!"), "was altered"),
        (lambda file: file.write_bytes(file.read_bytes()[:-1] + b"!"), "was altered"),
    ],
)
def test_damage_to_any_chunk_is_refused_by_name(path, damage, cause):
    chunks = sorted(path.rglob("c.*"))
    assert {chunk.relative_to(path).parts[0] for chunk in chunks} == {"blocks", "short", "names"}
    for chunk in chunks:
        content = chunk.read_bytes()
        damage(chunk)
        with pytest.raises(InputError, match=f"{chunk.relative_to(path)} {cause}"):
            verify_store(open_store(path))
        chunk.write_bytes(content)
    verify_store(open_store(path))


@pytest.mark.parametrize(
    ("indptr", "indices", "origin", "array"),
    [
        ([0, 1, 2], [0, 3], [0, 1], "indices"),
        ([0, 3, 2], [0, 1], [0, 1], "indptr"),
        ([0, 1, 3], [0, 1], [0, 1], "indptr"),
        ([0, 1, 2], [0, 1], [0, -1], "origin"),
    ],
)
def test_bad_positions_are_refused_despite_a_right_digest(indptr, indices, origin, array, tmp_path):
    with new_store(Header("system", (2, 3), False, {}), 0, Workspace(), tmp_path, False) as writer:
        block = Block(np.uint32(indptr), np.uint32(indices), np.ones(2), {})
        writer.add_block(0, block, np.int64(origin))
    with pytest.raises(InputError, match=f"damaged: blocks/0/{array}"):
        verify_store(writer.store)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "format version 4, and this release reads up to version 3"),
        ({"finished": False}, "is unfinished"),
        ({"shape": [900, 41]}, "manifest was cut or altered"),
        (None, "manifest was cut or altered"),
    ],
)
def test_a_bad_manifest_is_refused_by_name(path, change, message):
    root = path / "zarr.json"
    document = json.loads(root.read_text())
    document["attributes"]["ssp_dist_store"] |= change or {}
    root.write_text(json.dumps(document) if change else root.read_text()[:200])
    assert is_store(path)
    with pytest.raises(InputError, match=message):
        open_store(path)


def test_another_tool_may_add_attributes(path):
    zarr.open_group(path, mode="r+").attrs["note"] = "mine"
    assert_holds(open_store(f"file://{path}"), TABLE)


def test_a_copy_notices_that_the_store_was_replaced(path):
    address = pickle.dumps(open_store(path))
    build_store(OTHER, Workspace(), path, overwrite=True)
    with pytest.raises(InputError, match="not the one that was opened"):
        pickle.loads(address).block(0)


def test_a_store_is_replaced_only_when_asked(path):
    with pytest.raises(InputError, match="already exists"):
        build_store(OTHER, Workspace(), path)
    with pytest.raises(InputError, match="already exists"):
        save_store(open_store(path), path)
    assert_holds(save_store(open_store(path), path, overwrite=True), TABLE)
    own_content = load_table(open_store(path), Workspace())
    assert_holds(build_store(own_content, Workspace(), path, overwrite=True, seed=1), TABLE)
    assert_holds(build_store(OTHER, Workspace(), path, overwrite=True), OTHER)
    assert os.listdir(path.parent) == [path.name]


def test_a_users_files_are_never_overwritten(path, tmp_path):
    (tmp_path / "folder").mkdir()
    for file in (tmp_path / "file", tmp_path / "folder" / "blocks", path / "notes.txt"):
        file.write_text("mine")
    zarr.open_group(tmp_path / "zarr", mode="w").create_group("blocks")
    before = files_in(tmp_path)
    for name in ("file", "folder", "zarr"):
        assert not is_store(tmp_path / name)
        with pytest.raises(InputError, match="there is no store"):
            open_store(tmp_path / name)
        with pytest.raises(InputError, match="is not a store"):
            build_store(TABLE, Workspace(), tmp_path / name, overwrite=True)
    with pytest.raises(InputError, match="also holds notes.txt"):
        build_store(TABLE, Workspace(), path, overwrite=True)
    assert files_in(tmp_path) == before


def test_a_disk_that_fills_at_any_write_leaves_things_as_they_were(tmp_path, monkeypatch):
    small = dataclasses.replace(version_1_table(), column_names=None)
    old = Path(build_store(small, Workspace(), tmp_path / "old").location)
    before, write = files_in(old), LocalFolder.write

    def write_until_full(folder, name, content):
        nonlocal writes_left
        writes_left -= 1
        write(folder, name, content if writes_left >= 0 else b"")
        if writes_left < 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(LocalFolder, "write", write_until_full)
    for allowed in range(len(before) + 1):
        for destination in (old, tmp_path / "new"):
            writes_left = allowed
            with pytest.raises(OSError, match="No space"):
                build_store(small, Workspace(), destination, overwrite=True, seed=1)
            assert os.listdir(tmp_path) == ["old"]
    assert files_in(old) == before


def test_a_store_far_larger_than_the_disk_is_refused_at_once(tmp_path):
    table = Table("system", Triplets((10**15, 1), *[np.empty(0)] * 3), {}, {})
    for destination in (tmp_path, None):
        with pytest.raises(OSError, match="needs at least 12,000,000,000MB"):
            build_store(table, Workspace(), destination)


def convert_and_get_killed(destination):
    script = """
import os, signal, sys
from tests.support.store_cases import random_lp
from ssp_dist.store import build_store
from ssp_dist.core.workspace import Workspace
def report(stage, done, total):
    if stage == "writing blocks":
        os.kill(os.getpid(), signal.SIGKILL)
build_store(random_lp(seed=1), Workspace(report=report), sys.argv[1], overwrite=True)
"""
    run = subprocess.run([sys.executable, "-c", script, destination], cwd=ROOT)
    assert run.returncode == -signal.SIGKILL


def test_a_killed_conversion_never_opens_and_spares_the_old_store(tmp_path):
    path = tmp_path / "store"
    convert_and_get_killed(path)
    with pytest.raises(InputError, match="is unfinished"):
        open_store(path)
    build_store(TABLE, Workspace(), path, overwrite=True)
    convert_and_get_killed(path)
    assert_holds(open_store(path), TABLE)
    assert_holds(build_store(OTHER, Workspace(), path, overwrite=True), OTHER)
    assert os.listdir(tmp_path) == ["store"]

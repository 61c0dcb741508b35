"""When a worker's blocks are read by a second thread."""

import os
import threading

import pytest
from store_cases import random_lp

from ssp_dist.store import build_store, layout
from ssp_dist.store.cache import BlockCache
from ssp_dist.store.folders import LocalFolder
from ssp_dist.workspace import Workspace


@pytest.mark.parametrize("in_memory", [True, False])
def test_blocks_are_read_ahead_only_if_reading_would_wait(in_memory, tmp_path, monkeypatch):
    store = build_store(random_lp((40_000, 50), 10**6), Workspace(), tmp_path / "store")
    assert len(store.manifest.block_rows) > 1
    monkeypatch.setattr(LocalFolder, "is_in_memory", lambda *_: in_memory)
    cache = BlockCache(store, range(store.manifest.long), 0, lambda _: threading.current_thread())
    first, *later = (reader is threading.current_thread() for _, reader in cache.visit())
    cache.close()
    assert first and set(later) == {in_memory}


def test_a_file_is_in_memory_only_if_it_can_be_read_at_once(tmp_path, monkeypatch):
    def must_wait(*_):
        raise BlockingIOError

    folder, name = LocalFolder(tmp_path), layout.chunk_path("indices")
    folder.write(name, b"abc")
    monkeypatch.setattr(os, "RWF_NOWAIT", 0, raising=False)  # not every file system has it
    assert folder.is_in_memory(name) and not folder.is_in_memory("absent")
    monkeypatch.setattr(os, "preadv", must_wait)
    assert not folder.is_in_memory(name)

"""How a worker's blocks are read: by which thread, and into which buffers."""

import os
import threading

import pytest

from ssp_dist.core import buffers
from ssp_dist.core.workspace import Workspace
from ssp_dist.store import build_store, layout
from ssp_dist.store.cache import BlockCache
from ssp_dist.store.places.folders import LocalFolder
from tests.support.store_cases import random_lp


@pytest.fixture
def store(tmp_path):
    return build_store(random_lp(), Workspace(), tmp_path / "store")


def test_each_streaming_cache_adds_idle_buffers_until_it_closes(store, monkeypatch):
    def idle_after_freeing(count):
        [buffers.allocate(8 * 2**20, "uint8") for _ in range(count)]
        return len(buffers._idle)

    monkeypatch.setattr(buffers, "_readers", set())
    caches = [BlockCache(store, range(store.manifest.long), 0, len) for _ in range(3)]
    assert idle_after_freeing(9) == 6
    for cache in caches:
        cache.close()
    assert len(buffers._idle) == 2 == idle_after_freeing(9)


@pytest.mark.parametrize("in_memory", [True, False])
def test_blocks_are_read_ahead_only_if_reading_would_wait(in_memory, store, monkeypatch):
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

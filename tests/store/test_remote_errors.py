"""Web servers that fail for a moment or lack features, and other file systems' ways to fail."""

import http.server
import io
import threading

import numpy as np
import pytest

pytest.importorskip("pyarrow")
pytest.importorskip("aiohttp")

import dask.config
import pandas as pd
from fsspec.implementations.memory import MemoryFileSystem

import ssp_dist
from ssp_dist.core import retries
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import StorageError
from ssp_dist.formats import transfer
from ssp_dist.formats.tables import parquet
from ssp_dist.store import load_table
from ssp_dist.store.places import remote

TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(6000, 2)), columns=["a", "y"])
TABLE.to_parquet(buffer := io.BytesIO(), row_group_size=2000)
CONTENT = buffer.getvalue()


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        site, body, status = self.server, CONTENT, 200
        site.requests += 1
        if (fault := site.faults.get(site.requests)) == "hang up":
            return
        if fault:
            body, status = b"", fault
        elif site.knows_ranges and (asked := self.headers["Range"]):
            first, last = map(int, asked.removeprefix("bytes=").split("-"))
            body, status = body[first : last + 1], 206
        self.send_response(status)
        if site.gives_sizes:
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(retries, "QUICK_PAUSES", (0, 0))
    monkeypatch.setattr(retries, "_FIRST_PAUSE", 0)
    with dask.config.set({"ssp-dist.wait-for-storage": 20}):
        yield


@pytest.fixture
def site(monkeypatch):
    monkeypatch.setattr(parquet, "_PARTITION_CELLS", 4000)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(requests=0, faults={}, knows_ranges=True, gives_sizes=True)
        server.url = f"http://127.0.0.1:{server.server_port}/table.parquet"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def assert_is_read(site):
    site.requests = 0
    table = load_table(ssp_dist.read(site.url, target="y")._store, Workspace())
    np.testing.assert_array_equal(table.row_vectors["row_upper"][:], TABLE.y)


@pytest.mark.parametrize("fault", [503, "hang up"])
def test_an_outage_at_any_request_is_waited_out(site, fault):
    assert_is_read(site)
    for first in range(1 if fault == 503 else 2, site.requests + 1, 7):
        site.faults = dict.fromkeys(range(first, first + 14), fault)
        assert_is_read(site)


@pytest.mark.parametrize("lacks", ["knows_ranges", "gives_sizes"])
def test_a_server_that_sends_only_whole_files(site, lacks, monkeypatch):
    setattr(site, lacks, False)
    assert_is_read(site)
    assert site.requests < 10  # the file is fetched once
    monkeypatch.setattr(remote, "PART_BYTES", 1000)
    site.requests, site.faults = 0, dict.fromkeys(range(1, 9), 503)
    with transfer.downloaded(site.url, Workspace(), ()) as copy:
        assert copy.read_bytes() == CONTENT


@pytest.mark.parametrize(("status", "message"), [(404, "is not there"), (403, "cannot reach.*403")])
def test_an_absent_or_forbidden_file_is_named_at_once(site, status, message):
    site.faults = dict.fromkeys(range(100), status)
    with pytest.raises((ssp_dist.InputError, StorageError), match=message):
        ssp_dist.read(site.url, target="y")
    assert site.requests <= 6


def error_with(**attributes):
    return type("ServiceError", (Exception,), attributes)()


@pytest.mark.parametrize(
    ("error", "is_waited_out"),
    [
        (OSError("Forbidden: b/bucket/o/file\nno access"), False),  # of gcsfs
        (error_with(code="503"), True),
        (error_with(status_code=403), False),  # of Azure
        (error_with(status_code=503), True),
    ],
)
@pytest.mark.parametrize("has_answered", [False, True])
def test_only_outages_are_waited_out(error, is_waited_out, has_answered, monkeypatch):
    failures = [error] * 6

    def cat_file(self, path):
        if path.endswith("file") and failures:
            raise failures.pop()
        return b"data"

    monkeypatch.setattr(MemoryFileSystem, "cat_file", cat_file)
    folder = remote.RemoteFolder("memory://errors")
    if has_answered:
        folder.read("other")
    if is_waited_out:
        assert folder.read("file") == b"data"
    else:
        with pytest.raises(StorageError):
            folder.read("file")
        assert len(failures) == 3


def test_a_folder_that_fails_to_list_is_not_left_out(tmp_path, monkeypatch):
    from fsspec.implementations.local import LocalFileSystem

    (tmp_path / "month=1").mkdir()
    (tmp_path / "month=1" / "part").touch()
    failures, ls = [ConnectionResetError()], LocalFileSystem.ls

    def flaky_ls(self, path, **options):
        if path.endswith("month=1") and failures:
            raise failures.pop()
        return ls(self, path, **options)

    monkeypatch.setattr(LocalFileSystem, "ls", flaky_ls)
    assert remote.RemoteFolder(f"local://{tmp_path}").files() == ["month=1/part"]
    assert not failures

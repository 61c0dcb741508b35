"""Stores at URLs, with moto's S3 server on loopback."""

import pickle
import threading
import traceback
from functools import partial

import dask.config
import fsspec
import numpy as np
import pytest
import zarr
from werkzeug.serving import make_server

from ssp_dist.core.retries import giving_up_when
from ssp_dist.core.urls import with_storage_options
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError, StorageError
from ssp_dist.store import build_store, is_store, open_store, save_store, verify_store
from tests.support.s3_mock import flaky_s3
from tests.support.store_cases import assert_holds, random_lp

TABLE = random_lp((700, 30), 6000)
SMALL = random_lp((4, 3), 9)
OTHER = random_lp((5, 3), 9)


@pytest.fixture(scope="module")
def s3():
    with flaky_s3() as application:
        yield application


def test_a_store_on_s3_survives_requests_that_fail_once(s3):
    chunk = "/bucket/flaky/blocks/1/data/c.0"
    s3.faults += [("PUT", chunk), ("GET", chunk)]
    store = build_store(TABLE, Workspace(), "s3://bucket/flaky/")
    assert_holds(pickle.loads(pickle.dumps(store)), TABLE)
    assert not s3.faults
    assert store.fingerprint() == build_store(TABLE, Workspace()).fingerprint()
    root = zarr.open_group("s3://bucket/flaky", mode="r")
    assert np.array_equal(root["blocks/1/data"][:], store.block(1).data)

    s3.faults += [("GET", chunk)] * 3
    with pytest.raises(OSError, match="cannot reach s3://bucket/flaky/blocks/1/data"):
        store.block(1)
    s3.files.rm(chunk)
    with pytest.raises(InputError, match="blocks/1/data/c.0 is missing"):
        verify_store(store)


def test_s3_objects_are_replaced_only_when_asked_and_only_in_a_store(s3):
    for key in ("bucket/mine/notes.txt", "bucket/store-2/notes.txt"):
        s3.files.pipe_file(key, b"mine")
    for url in ("s3://bucket/mine", "s3://bucket/mine/notes.txt"):
        with pytest.raises(InputError, match="is not a store"):
            build_store(SMALL, Workspace(), url, overwrite=True)
    save_store(build_store(TABLE, Workspace()), "s3://bucket/store")
    with pytest.raises(InputError, match="already exists"):
        build_store(SMALL, Workspace(), "s3://bucket/store")
    assert_holds(build_store(SMALL, Workspace(), "s3://bucket/store", overwrite=True), SMALL)
    assert not s3.files.find("bucket/store/blocks/1")
    assert s3.files.cat_file("bucket/store-2/notes.txt") == b"mine"


def test_a_failed_upload_removes_what_it_wrote(s3):
    s3.faults += [("PUT", "/bucket/failed/short/cost/c.0")] * 3
    with pytest.raises(OSError, match="cannot reach"):
        build_store(SMALL, Workspace(), "s3://bucket/failed")
    assert not is_store("s3://bucket/failed")
    assert not s3.files.find("bucket/failed")


def test_a_missing_bucket_is_named(s3):
    with pytest.raises(InputError, match="no store at s3://absent/store"):
        open_store("s3://absent/store")
    with pytest.raises(OSError, match="s3://absent/store"):
        build_store(SMALL, Workspace(), "s3://absent/store")


def test_a_file_system_with_folders_works_too():
    build_store(TABLE, Workspace(), "memory://stores/one")
    assert_holds(build_store(SMALL, Workspace(), "memory://stores/one", overwrite=True), SMALL)


def test_an_unknown_protocol_is_refused():
    with pytest.raises(InputError, match="cannot use nonsense://"):
        open_store("nonsense://store")


@pytest.mark.parametrize("root", ["s3://bucket/patterns", "memory://patterns"])
def test_a_name_is_never_a_pattern(s3, root):
    build_store(SMALL, Workspace(), f"{root}/run1.zarr")
    for name in ("run[1].zarr", "run*"):
        build_store(SMALL, Workspace(), f"{root}/{name}")
        assert_holds(build_store(OTHER, Workspace(), f"{root}/{name}", overwrite=True), OTHER)
    assert_holds(open_store(f"{root}/run1.zarr"), SMALL)


@pytest.mark.parametrize(
    ("method", "path", "survivor"),
    [
        ("PUT", "/.ssp-dist-new/short/cost/c.0", SMALL),
        ("PUT", "/zarr.json", SMALL),
        ("DELETE", "/blocks/0/data/c.0", OTHER),
        ("PUT", "/short/cost/c.0", OTHER),
    ],
    ids=["uploading", "switching", "deleting", "copying"],
)
def test_a_failed_overwrite_is_reported_and_leaves_a_whole_store(
    s3, monkeypatch, method, path, survivor
):
    build_store(SMALL, Workspace(), "s3://bucket/kept", overwrite=True)
    assert not s3.files.find("bucket/kept/.ssp-dist-new")
    monkeypatch.setattr(s3, "refuses", lambda *request: request == (method, f"/bucket/kept{path}"))
    with pytest.raises(OSError, match="cannot reach"):
        build_store(OTHER, Workspace(), "s3://bucket/kept", overwrite=True)
    assert_holds(open_store("s3://bucket/kept"), survivor)


def test_storage_options_travel_with_a_store(s3, monkeypatch):
    url = with_storage_options("s3://bucket/options", fsspec.config.conf["s3"])
    # Without the options, requests go to a path of the mock that holds nothing.
    elsewhere = url.storage_options | {"endpoint_url": url.storage_options["endpoint_url"] + "/no"}
    monkeypatch.setitem(fsspec.config.conf, "s3", elsewhere)
    assert_holds(pickle.loads(pickle.dumps(build_store(SMALL, Workspace(), url))), SMALL)
    assert not is_store("s3://bucket/options")


def test_a_web_address_keeps_its_query_and_no_message_shows_its_secrets(s3, tmp_path):
    build_store(SMALL, Workspace(), tmp_path / "store")

    def signed_files(environ, respond):
        file = tmp_path / environ["PATH_INFO"].lstrip("/")
        allowed = environ["QUERY_STRING"] == "signature=sesame"
        respond("403 Forbidden" if not allowed else "200 OK" if file.exists() else "404 No", [])
        return [file.read_bytes() if allowed and file.exists() else b""]

    server = make_server("127.0.0.1", 0, signed_files, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    site = f"http://me:hunter2@127.0.0.1:{server.server_port}"
    try:
        assert_holds(open_store(f"{site}/store/?signature=sesame"), SMALL)
        for path in ("absent?signature=sesame", "store?signature=sesame2"):
            with pytest.raises((InputError, OSError), match=r"me:\*\*\*@127") as caught:
                open_store(f"{site}/{path}")
            shown = "".join(traceback.format_exception(caught.value))
            assert "hunter2" not in shown and "sesame" not in shown
    finally:
        server.shutdown()


def test_an_outage_is_waited_out_until_the_time_is_up_or_the_solve_must_stop(s3, monkeypatch):
    store = build_store(SMALL, Workspace(), "s3://bucket/outage")
    refusals = iter([True] * 4)
    monkeypatch.setattr(s3, "down", lambda: next(refusals, False))
    assert_holds(open_store("s3://bucket/outage"), SMALL)
    monkeypatch.setattr(s3, "down", lambda: True)
    for limit in (
        partial(dask.config.set, {"ssp-dist.wait-for-storage": "1s"}),
        partial(giving_up_when, lambda: True),
    ):
        with limit(), pytest.raises(StorageError, match="cannot reach s3://bucket/outage"):
            store.block(0)

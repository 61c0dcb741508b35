"""Checkpoints at a URL, and in a folder that runs share."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from ssp_dist import InputError
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.methods.base import Snapshot
from ssp_dist.run.checkpoint import Checkpoints
from tests.support.s3_mock import flaky_s3


@pytest.fixture(scope="module")
def s3():
    with flaky_s3() as application:
        yield application


def checkpoints(place, problem="one"):
    return Checkpoints(place, problem, Workspace("300MB"), Settings())


def snapshot(rounds, y=None):
    rows = {"y": np.arange(5.0) if y is None else y}
    return Snapshot("ssp-dual", {"flags": np.eye(2, dtype=bool)}, rows, None, 1.0, rounds)


class Interrupting:
    """A long vector that calls `event` once, when 6 MB of it have been read."""

    shape = (10**6,)

    def __init__(self, event):
        self._events = [event]

    def __getitem__(self, part):
        if part.start > 750_000 and self._events:
            self._events.pop()()
        return np.arange(part.start, part.stop)


@pytest.mark.parametrize("scheme", ["s3://bucket", "memory:/", "local://"])
def test_a_url_keeps_the_newest_two(s3, scheme, tmp_path):
    place = f"{scheme}{tmp_path}/run[1]"
    assert checkpoints(place).load() is None
    for rounds in range(3):
        checkpoints(place).save(snapshot(rounds))
    loaded = checkpoints(place).load()
    assert (loaded.rounds, list(loaded.rows["y"][:])) == (2, [0, 1, 2, 3, 4])
    assert loaded.values["flags"].tolist() == [[True, False], [False, True]]
    assert list(checkpoints(place)._files()) == [3, 2]


def test_an_upload_that_fails_half_way_starts_again_or_leaves_nothing(s3, monkeypatch):
    folder, key = checkpoints("s3://bucket/half"), "/bucket/half/checkpoint-000001.ssp"
    folder.save(snapshot(1, Interrupting(lambda: s3.faults.append(("PUT", key)))))
    assert not s3.faults
    assert np.array_equal(folder.load().rows["y"][:], np.arange(10**6))

    def refuse():
        monkeypatch.setattr(s3, "refuses", lambda method, _: method == "PUT")

    with pytest.raises(OSError, match="cannot reach s3://bucket/half"):
        folder.save(snapshot(2, Interrupting(refuse)))
    assert s3.files.find("bucket/half") == [key[1:]]
    with pytest.raises(InputError, match="cannot keep checkpoints in s3://bucket/half"):
        checkpoints("s3://bucket/half")


def test_a_checkpoint_is_streamed(tmp_path):
    folder, y = checkpoints(f"local://{tmp_path}"), np.ones(5 * 10**6)
    tracemalloc.start()
    folder.save(snapshot(1, y))
    assert len(folder.load().rows["y"]) == len(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < y.nbytes / 3


def test_runs_that_share_a_folder_lose_nothing(tmp_path):
    def other_run():
        for rounds in (7, 8, 9):
            checkpoints(tmp_path, "other").save(snapshot(rounds))

    checkpoints(tmp_path).save(snapshot(1, Interrupting(other_run)))
    other_run()
    assert checkpoints(tmp_path).load().rounds == 1
    assert checkpoints(tmp_path, "other").load().rounds == 9
    assert len(os.listdir(tmp_path)) == 3


def test_the_draft_of_a_killed_run_is_cleared(tmp_path):
    script = (
        "import os, pathlib, sys; from ssp_dist.core.atomic import drafting\n"
        "with drafting(pathlib.Path(sys.argv[1])): os.kill(os.getpid(), 9)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path])
    assert os.listdir(tmp_path)
    checkpoints(tmp_path)
    assert not os.listdir(tmp_path)

"""Checkpoints and warm starts."""

import dataclasses
import errno
import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

from ssp_dist import InputError, read, solve
from ssp_dist.core.settings import Settings
from ssp_dist.core.table import Table, Triplets
from ssp_dist.core.workspace import Workspace
from ssp_dist.problems.svm.problem import Svm
from ssp_dist.run import checkpoint
from ssp_dist.run.checkpoint import Checkpoints
from ssp_dist.store import build_store
from tests.support.paths import FIXTURES
from tests.support.recovery_cases import (
    cover,
    outcome,
    stop_at,
    system,
    very_wide_cover,
    without_optimum,
)

FIXTURE = FIXTURES / "checkpoint-v1"
OPTIMUM = 40.285714  # of its problem, by HiGHS


def robust_svm():
    rng = np.random.default_rng(0)
    labels = np.where(np.arange(60) % 2, 1.0, -1.0)
    X = rng.normal(size=(60, 5)) + labels[:, None] / 2
    table = Table("samples", Triplets(X.shape, *X.nonzero(), X.ravel()), {"label": labels}, {})
    return Svm(build_store(table, Workspace()), Workspace(), 0.5, 3.0)


def folder_of(problem, path):
    return Checkpoints(path, problem._fingerprint(), Workspace(), Settings())


@pytest.fixture
def saved(tmp_path):
    """A folder with two checkpoints of the covering LP."""
    solve(cover()[0], checkpoint=tmp_path, checkpoint_every=0, callback=stop_at(4))
    assert len(list(tmp_path.iterdir())) == 2
    return tmp_path


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    "make, status, reached",
    [
        (lambda: cover()[0], "optimal", lambda s: 0 < s.rows["working"][:].mean() < 0.5),
        (lambda: very_wide_cover()[0], "optimal", lambda s: 0 < s.rows["working"][:].mean() < 0.04),
        (
            lambda: without_optimum("infeasible"),
            "infeasible",
            lambda s: s.values["loop.active"] == "ray search",
        ),
        (
            lambda: without_optimum("unbounded"),
            "unbounded",
            lambda s: s.values["loop.active"] == "ray search",
        ),
        (robust_svm, "optimal", lambda s: s.rows["y"][:][-3:].any()),
        (lambda: system()[0], "optimal", lambda s: s.method == "ssp-ls"),
        (lambda: system(0.1)[0], "optimal", lambda s: s.method == "ssp-ls"),
        (lambda: system(0.1)[0], "optimal", lambda s: s.method == "cg"),
    ],
    ids=[
        "working-set",
        "gathered",
        "infeasible",
        "unbounded",
        "cones",
        "ls",
        "before-handover",
        "after-handover",
    ],
)
def test_a_resumed_run_equals_the_unbroken_one(
    make, status, reached, threads, tmp_path, monkeypatch
):
    problem, snapshots = make(), []
    unbroken = solve(problem, threads=threads)
    assert unbroken.status == status
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "save", lambda _, snapshot: snapshots.append(snapshot))
        saving = solve(problem, threads=threads, checkpoint=tmp_path, checkpoint_every=0)
    assert outcome(saving) == outcome(unbroken)
    wanted = list(filter(reached, snapshots))
    for snapshot in (wanted[0], wanted[len(wanted) // 2], wanted[-1]):
        folder_of(problem, tmp_path).save(snapshot)
        resumed = solve(problem, threads=threads, checkpoint=tmp_path)
        assert resumed.history[0].rounds >= snapshot.rounds
        assert outcome(resumed) == outcome(unbroken)


def test_another_number_of_workers_resumes(saved):
    problem, optimum = cover()
    result = solve(problem, checkpoint=saved, threads=3)
    assert result.history[0].rounds > 0
    assert (result.status, result.workers) == ("optimal", 3)
    assert result.objective == pytest.approx(optimum, rel=1e-3)


def test_a_finished_run_repeats_its_answer_or_goes_on_to_a_tighter_one(tmp_path):
    problem, optimum = cover()
    first, again = (solve(problem, checkpoint=tmp_path, checkpoint_every=0) for _ in range(2))
    assert outcome(again) == outcome(first) and len(again.history) < len(first.history)
    tight = solve(problem, checkpoint=tmp_path, tol=1e-9)
    assert tight.objective == pytest.approx(optimum, rel=1e-8)


def test_a_best_point_by_other_tolerances_is_not_called_optimal(tmp_path):
    problem = cover()[0]
    # By this absolute tolerance, the first point's error is about 2e-4.
    first = solve(problem, atol=0.5 * 20**0.5, checkpoint=tmp_path, callback=stop_at(1))
    assert first.status == "interrupted" and first.primal_residual > 0.1
    result = solve(problem, tol=0.05, checkpoint=tmp_path)
    assert result.status == "optimal" and result.primal_residual <= 0.05


@pytest.mark.parametrize("damage", [lambda b: b[:-99], lambda b: b"", lambda b: b[::-1]])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(saved, damage, caplog):
    older, newest = sorted(saved.iterdir())
    newest.write_bytes(damage(newest.read_bytes()))
    assert outcome(solve(cover()[0], checkpoint=saved)) == outcome(solve(cover()[0]))
    assert f"{newest} is damaged" in caplog.text
    older.write_bytes(older.read_bytes().replace(b"\0", b"\1", 100))
    with pytest.raises(InputError, match="every checkpoint in .* is damaged"):
        solve(cover()[0], checkpoint=saved)
    assert sorted(saved.iterdir()) == [older, newest]


def test_what_cannot_be_resumed_is_refused_and_kept(saved, monkeypatch):
    before = {path: path.read_bytes() for path in saved.iterdir()}
    with pytest.raises(InputError, match="another problem"):
        solve(system()[0], checkpoint=saved)
    with pytest.raises(InputError, match="a run of ssp-dual"):
        solve(cover()[0], checkpoint=saved, method="ssp-ls")
    with pytest.raises(InputError, match="cannot keep checkpoints"):
        solve(cover()[0], checkpoint=next(iter(before)))
    assert {path: path.read_bytes() for path in saved.iterdir()} == before
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "VERSION", 4)
        solve(cover()[0], checkpoint=saved, time_limit=0)
    with pytest.raises(InputError, match="format version 4.*upgrade"):
        solve(cover()[0], checkpoint=saved)


def test_a_state_may_lack_any_field_or_have_an_unknown_one(saved, caplog):
    problem, optimum = cover()
    folder = folder_of(problem, saved)
    whole = folder.load()
    for absent in [None, *whole.values, *whole.rows]:
        values = {k: v for k, v in whole.values.items() if k != absent} | {"new": np.ones(3)}
        rows = {k: v for k, v in whole.rows.items() if k != absent} | {"newer": np.ones(3)}
        caplog.clear()
        folder.save(dataclasses.replace(whole, values=values, rows=rows))
        result = solve(problem, checkpoint=saved, max_passes=1e4)
        assert result.status == "optimal" and result.history[0].rounds >= whole.rounds, absent
        assert result.objective == pytest.approx(optimum, rel=1e-3), absent
        assert "cannot use the checkpoint's new, newer" in caplog.text


def test_a_checkpoint_of_version_1_resumes(tmp_path, caplog):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    result = solve(read(tmp_path / "problem.mps"), checkpoint=tmp_path)
    assert result.history[0].rounds >= 16 and not caplog.text
    assert result.status == "optimal" and result.objective == pytest.approx(OPTIMUM, rel=1e-3)


def test_a_full_disk_costs_only_the_checkpoint(saved, no_simplex, monkeypatch, caplog):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = sorted(saved.iterdir())
    monkeypatch.setattr(os, "fsync", full)
    assert solve(cover()[0], checkpoint=saved, checkpoint_every=0).status == "optimal"
    assert "No space left" in caplog.text and sorted(saved.iterdir()) == before


def test_sigterm_saves_and_exits_with_143(tmp_path):
    problem, store, folder = cover()[0], tmp_path / "cover.zarr", tmp_path / "checkpoints"
    problem.save(store)
    command = [sys.executable, "-m", "ssp_dist", "solve", store, "--checkpoint", folder, "--json"]
    command += ["--atol", "1e-300", "--time-limit", "100", "--checkpoint-every", "1000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        next(line for line in run.stderr if b"passes" in line)
        run.send_signal(signal.SIGTERM)
        fields = json.loads(run.communicate()[0])
    assert (run.returncode, fields["status"]) == (143, "interrupted")
    assert folder_of(problem, folder).load().rounds == fields["rounds"]
    assert solve(problem, checkpoint=folder).status == "optimal"


def test_a_warm_start_saves_passes_and_yields_to_a_checkpoint(saved):
    problem = cover()[0]
    cold, good = solve(problem), solve(problem, tol=1e-8)
    for start in (good, (good.x, good.y)):
        warm = solve(problem, warm_start=start, threads=2)
        assert (warm.status, warm.rounds) == ("optimal", 0)
    assert outcome(solve(problem, warm_start=good, checkpoint=saved)) == outcome(cold)

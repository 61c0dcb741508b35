"""The driver's answer to workers that come and go, on a backend that loses them to order."""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from ssp_dist import solve
from ssp_dist.backends.base import NoWorkers, WorkerLost
from ssp_dist.backends.threads import ThreadBackend
from ssp_dist.core.scratch import scratch_folder
from ssp_dist.methods.dual.finishers.base import leaving_out
from ssp_dist.run import snapshots
from ssp_dist.run.placement import Placement
from tests.support.factor_cases import over_parts
from tests.support.linked_lps import cut_problem, faults, linked_lp
from tests.support.recovery_cases import cover, system, very_wide_cover, without_optimum


class Flaky(ThreadBackend):
    """`changes` maps the number of a call to the workers alive from then on."""

    def __init__(self, workers, changes):
        super().__init__(1, 0)
        self.alive, self.changes, self.calls = workers, changes, 0

    def enlist(self):
        if not self.alive:
            raise NoWorkers("no worker is left")
        self._budgets = [10**8] * self.alive
        return super().enlist()

    def has_newcomers(self):
        return self.alive > len(self._budgets)

    def call_each(self, *args):
        return self._checked(super().call_each(*args))

    def call_one(self, *args):
        return self._checked(super().call_one(*args))

    def _checked(self, answer):
        self.calls += 1
        self.alive = self.changes.get(self.calls, self.alive)
        if self.alive < len(self._budgets):
            raise WorkerLost("a worker was lost")
        return answer


@pytest.fixture
def solve_on(monkeypatch):
    """With a snapshot after every step."""
    monkeypatch.setattr(snapshots, "_ROLLBACK_SECONDS", 0)
    monkeypatch.setattr(snapshots, "_SHARE", np.inf)

    usual = Placement.open

    def run(backend, problem, **options):
        def stand_in(placement, *arguments):
            """A certificate is thinned by solves in this process, which keep their own threads."""
            return backend if placement.on_dask else usual(placement, *arguments)

        with monkeypatch.context() as patch:
            patch.setattr(Placement, "open", stand_in)
            return solve(problem, client="a stand-in", **options)

    return run


def calls_of(solve_on, problem):
    solve_on(steady := Flaky(2, {}), problem)
    return steady.calls


@pytest.mark.parametrize(
    "case", ["cover", "gathered", "system", "noisy", "infeasible", "unbounded"]
)
def test_a_worker_may_be_lost_at_any_call(solve_on, case, caplog):
    known = {"cover": cover, "gathered": very_wide_cover}
    known |= {"system": system, "noisy": lambda: system(0.1)}
    problem, answer = known[case]() if case in known else (without_optimum(case), None)
    calls = calls_of(solve_on, problem)
    for call in np.linspace(1, calls, 8 if case in known else 4).astype(int):
        caplog.clear()
        result = solve_on(Flaky(2, {call: 1}), problem)
        assert "going back to round" in caplog.text
        assert (result.status, result.workers) == ("optimal" if case in known else case, 1)
        if case in ("cover", "gathered"):
            assert result.objective == pytest.approx(answer, rel=1e-3)
        elif case in known:
            np.testing.assert_allclose(result.x, answer, atol=1e-2)


@pytest.mark.usefixtures("no_interior_steps", "no_simplex")
def test_linking_rows_keep_their_multipliers_when_a_worker_is_lost(solve_on, caplog):
    lp = linked_lp(1)
    problem = cut_problem(lp)
    whole = solve_on(steady := Flaky(2, {}), problem, presolve=False)
    result = solve_on(Flaky(2, {2 * steady.calls // 3: 1}), problem, presolve=False)
    assert "going back to round" in caplog.text and result.workers == 1
    assert faults(lp, result) == [] and result.passes < 1.3 * whole.passes


@pytest.mark.parametrize("workers", [1, 3])
def test_interior_point_steps_go_on_when_workers_come_or_go(solve_on, workers):
    lp = linked_lp(1)
    problem = cut_problem(lp)
    with leaving_out("simplex", eager=True), over_parts():
        whole = solve_on(steady := Flaky(2, {}), problem, presolve=False)
        result = solve_on(Flaky(2, {2 * steady.calls // 3: workers}), problem, presolve=False)
    assert (result.finished_by, result.workers) == ("interior point", workers)
    steps = [each._costs["interior_steps"] for each in (whole, result)]
    assert faults(lp, result) == [] and steps[1] <= steps[0] + 1


def test_a_long_checkpoint_interval_does_not_delay_snapshots(solve_on, tmp_path, caplog):
    problem = cover()[0]
    backend = Flaky(2, {calls_of(solve_on, problem) // 2: 1})
    solve_on(backend, problem, checkpoint=tmp_path, checkpoint_every=3600)
    assert "going back to round" in caplog.text and "to round 0 " not in caplog.text
    assert not any(tmp_path.iterdir())


def test_a_worker_that_joins_is_used(solve_on):
    problem, optimum = cover()
    result = solve_on(Flaky(1, {30: 3}), problem)
    assert (result.status, result.workers) == ("optimal", 3)
    assert result.objective == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("make", [cover, system])
def test_no_workers_leave_the_best_point_and_a_checkpoint(
    solve_on, make, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    problem = make()[0]
    result = solve_on(Flaky(2, {calls_of(solve_on, problem) * 3 // 4: 0}), problem)
    [folder] = tmp_path.iterdir()
    assert result.status == "no_workers" and result.x.any()
    assert f"run again with the checkpoint {folder}" in caplog.text
    resumed = solve(problem, checkpoint=folder)
    assert resumed.status == "optimal" and resumed.history[0].rounds > 1


def test_workers_that_always_fail_end_the_run(solve_on, caplog):
    backend = Flaky(30, {call: 30 - call for call in range(30)})
    result = solve_on(backend, cover()[0])
    assert (result.status, result.x) == ("no_workers", None)
    assert "keep failing" in caplog.text and backend.alive > 0


def test_a_loss_while_stopping_ends_with_the_last_snapshot(solve_on, tmp_path):
    def interrupt(progress):
        if progress.rounds > 20:
            signal.raise_signal(signal.SIGINT)
            backend.alive = 1

    backend = Flaky(2, {})
    result = solve_on(backend, cover()[0], checkpoint=tmp_path, callback=interrupt)
    assert (result.status, result.workers) == ("interrupted", 2) and result.x is not None
    assert solve(cover()[0], checkpoint=tmp_path).history[0].rounds > 16


def test_only_a_killed_runs_scratch_is_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    script = (
        "import os, ssp_dist.core.scratch as s\nwith s.scratch_folder(): os.kill(os.getpid(), 9)"
    )
    with scratch_folder() as live:
        subprocess.run([sys.executable, "-c", script], env=os.environ | {"TMPDIR": str(tmp_path)})
        assert len(list(tmp_path.iterdir())) == 2
        with scratch_folder() as new:
            assert set(tmp_path.iterdir()) == {Path(live), Path(new)}
    assert not any(tmp_path.iterdir())

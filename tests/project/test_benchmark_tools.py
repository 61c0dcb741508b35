import sys

import numpy as np
import pytest

from benchmarks.common import mps_writer
from benchmarks.common.in_memory import generated_case
from benchmarks.common.printing import Targets
from benchmarks.common.watch import measure
from benchmarks.peers import race
from benchmarks.peers._solvers import highs
from benchmarks.peers.cases import lp_case
from benchmarks.peers.targets import US, judge
from ssp_dist.core.workspace import Workspace
from ssp_dist.problems.generators.two_sided import supply_table


def test_highs_reads_the_written_mps_file_as_the_generated_lp(tmp_path, monkeypatch):
    monkeypatch.setattr(mps_writer, "COLUMNS_AT_ONCE", 700)
    monkeypatch.setattr(mps_writer, "CHUNK", 300)
    mps_writer.write_mps(supply_table(5, 0, Workspace()), tmp_path / "a.mps")
    read, generated = lp_case(tmp_path / "a.mps", 0), generated_case("supply", 5)
    assert (read["A"] != generated["A"]).nnz == 0
    for name in ("c", "lower", "upper", "row_lower", "row_upper"):
        np.testing.assert_allclose(read[name], generated[name], rtol=0, atol=1e-12)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_peak_that_has_passed_is_seen_and_an_overdue_process_is_ended():
    run = measure("-c", "import time; bytearray(b'x') * 10**8; time.sleep(1); print('{\"a\": 1}')")
    assert 100 < run.peak_mb < 150 and run.report == {"a": 1}
    assert measure("-c", "import time; time.sleep(60)", kill_after=0.1).exit_code == -9


def test_a_highs_solver_that_is_not_there_is_not_replaced_by_another():
    with pytest.raises(SystemExit, match="refuses solver=nonsense"):
        highs("nonsense", generated_case("supply", 2), 1e-4, 10)()


def test_a_miss_counts_as_the_time_given(capsys):
    cells = {US: (1, "right"), "highs-ipx": (3, "inexact"), "highs-hipo": (130, "limit")}
    row = {name: {"seconds": seconds, "verdict": v} for name, (seconds, v) in cells.items()}
    judge("energy", {"lp": row}, 120, Targets())
    assert "speed over the fastest peer: 120.00," in capsys.readouterr().out


def test_a_peer_that_overruns_its_limit_is_stopped(monkeypatch):
    monkeypatch.setattr(race, "GRACE_SECONDS", 0)
    outcome = race.Server("highs-simplex", 1e-4).solve(generated_case("supply", 1), 1e-3)
    assert (outcome.seconds, outcome.ended) == (1e-3, False)

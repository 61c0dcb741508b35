"""cluster/slurm.py, with stand-ins for sbatch and scancel that run jobs on loopback."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
# The first job ends as soon as it has registered, as if at its walltime, and before it is of use.
SBATCH = """#!/bin/sh
job=$(mktemp job.XXXXXX) && cp "$1" "$job"
if mkdir first 2>/dev/null; then
    sed -i 's|--no-dashboard|--no-dashboard --preload ./walltime.py|' "$job"
fi
setsid timeout 100 bash "$job" >/dev/null 2>&1 &
echo "Submitted batch job $!"
"""
WALLTIME = """
import os
def dask_setup(worker):
    worker.handlers["run"] = lambda **_: os.killpg(0, 9)
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the stand-ins are Linux scripts")


@pytest.fixture
def slurm(tmp_path):
    (tmp_path / "walltime.py").write_text(WALLTIME)

    def run(sbatch, *arguments):
        for name, script in {"sbatch": sbatch, "scancel": "#!/bin/sh\nkill -9 -$1"}.items():
            (tmp_path / name).write_text(script)
            (tmp_path / name).chmod(0o755)
        environment = os.environ | {
            "PATH": f"{tmp_path}:{os.environ['PATH']}",
            "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "0.1s",
        }
        command = [sys.executable, ROOT / "cluster/slurm.py", ROOT / "examples/bakery.mps"]
        command += ["--jobs", "1", "--interface", "lo", *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    return run


def test_a_job_that_ends_is_replaced_and_the_solution_is_saved(slurm, tmp_path):
    done = slurm(SBATCH, "--output", "x.npz", "--queue-wait", "90s")
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("job.*"))) == 2
    assert np.load(tmp_path / "x.npz")["x"].any()


def test_no_workers_and_a_bad_output_are_failures(slurm):
    stays_queued = "#!/bin/sh\nsetsid sleep 30 >/dev/null 2>&1 &\necho Submitted batch job $!"
    done = slurm(stays_queued, "--queue-wait", "0.1s")
    assert done.returncode == 1 and "has no workers" in done.stderr
    assert slurm(stays_queued, "--output", "absent/x.npz").returncode == 2

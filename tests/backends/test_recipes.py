"""The recipes on loopback: slurm.py with stand-ins for SLURM, and ssh.py with an SSH server."""

import asyncio
import contextlib
import os
import signal
import subprocess
import sys

import asyncssh
import numpy as np
import pytest

from tests.support.paths import ROOT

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


async def over_ssh(home, *arguments):
    """Runs ssh.py, for a user whose host `node` is a server here."""
    host_key, key = (asyncssh.generate_private_key("ssh-ed25519") for _ in range(2))
    shells = []

    async def run_command(session):
        shell = await asyncio.create_subprocess_shell(
            session.command, stderr=subprocess.PIPE, start_new_session=True
        )
        shells.append(shell)
        async for line in shell.stderr:
            session.stderr.write(line.decode())
        session.exit(await shell.wait())

    async with asyncssh.listen(
        "127.0.0.1",
        0,
        server_host_keys=[host_key],
        authorized_client_keys=asyncssh.import_authorized_keys(key.export_public_key().decode()),
        process_factory=run_command,
    ) as server:
        folder, port = home / ".ssh", server.sockets[0].getsockname()[1]
        folder.mkdir()
        key.write_private_key(folder / "id_ed25519")
        (folder / "config").write_text(f"Host node\n HostName 127.0.0.1\n Port {port}\n")
        known = host_key.export_public_key().decode()
        (folder / "known_hosts").write_text(f"[127.0.0.1]:{port} {known}")
        settings = {"HOME": str(home), "SSH_AUTH_SOCK": "", "DASK_LOGGING__DISTRIBUTED": "error"}
        command = [sys.executable, ROOT / "cluster/ssh.py", ROOT / "examples/bakery.mps"]
        command += ["--scheduler", "node", "--hosts", "node", "--interface", "lo", *arguments]
        options = {"cwd": home, "env": os.environ | settings, "text": True, "timeout": 300}
        try:
            return await asyncio.to_thread(subprocess.run, command, capture_output=True, **options)
        finally:
            for shell in shells:
                if shell.returncode is None:
                    with contextlib.suppress(ProcessLookupError):
                        os.killpg(shell.pid, signal.SIGKILL)
                await shell.wait()


def test_a_solve_over_ssh_saves_its_solution(tmp_path):
    done = asyncio.run(over_ssh(tmp_path, "--output", "x.npz"))
    assert done.returncode == 0, done.stderr
    assert np.load(tmp_path / "x.npz")["x"].any()


def test_a_machine_without_our_python_is_an_error(tmp_path):
    done = asyncio.run(over_ssh(tmp_path, "--python", "/absent/python"))
    assert done.returncode == 1 and "error: Dask did not start over SSH" in done.stderr
    assert "Traceback" not in done.stderr

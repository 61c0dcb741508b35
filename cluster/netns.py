"""A Dask scheduler, N workers and a client as separate hosts, in network namespaces.

    sudo python cluster/netns.py --workers 4 --tls -- \\
        ssp-dist solve problem.zarr --scheduler tls://10.77.0.1:8786

Needs Linux, root, iproute2 and util-linux. The hosts reach each other and nothing else. The
namespaces have no names: they and their processes end with this process, even if it is killed.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SUBNET = "10.77.0"
START_SECONDS = 120


def available() -> bool:
    """Whether this process can make network namespaces."""
    if not all(map(shutil.which, ("ip", "unshare", "nsenter", "setpriv"))):
        return False
    return subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0


def tls_environment(folder: Path) -> dict[str, str]:
    """Writes a new key and certificate, and gives the Dask settings that make all roles use it."""
    from distributed import Security

    security = Security.temporary()
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    certificate.write_text(security.tls_client_cert)
    key.touch(mode=0o600)
    key.write_text(security.tls_client_key)
    settings = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": str(certificate)}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings |= {f"TLS__{role}__CERT": str(certificate), f"TLS__{role}__KEY": str(key)}
    return {f"DASK_DISTRIBUTED__COMM__{name}": value for name, value in settings.items()}


@dataclass
class Host:
    number: int  # the last part of its address
    holder: subprocess.Popen[str]  # an idle process that keeps the namespace in being

    @property
    def ip(self) -> str:
        return f"{SUBNET}.{self.number}"

    @property
    def namespace(self) -> str:
        return f"/proc/{self.holder.pid}/ns/net"

    def inside(self, *command: str) -> list[str]:
        return ["nsenter", f"--net={self.namespace}", *command]

    def configure(self, *ip_commands: str) -> None:
        script = "\n".join(ip_commands)
        subprocess.run(self.inside("ip", "-batch", "-"), input=script, text=True, check=True)

    def traffic(self) -> tuple[int, int]:
        """Bytes received and sent so far."""
        devices = Path(f"/proc/{self.holder.pid}/net/dev").read_text()
        counts = devices.split("eth0:")[1].split()
        return int(counts[0]), int(counts[8])


class Network(ExitStack):
    """Hosts on one switch."""

    def __init__(self) -> None:
        super().__init__()
        # A child is told of its parent's death when the thread that started it ends.
        self._parent_thread = self.enter_context(ThreadPoolExecutor(1))
        self._hosts = 0
        self._switch = Host(0, self._namespace())
        self._switch.configure("link add switch type bridge", "link set switch up")

    def add_host(self) -> Host:
        self._hosts += 1
        host = Host(self._hosts, self._namespace())
        self._switch.configure(
            f"link add port{host.number} type veth peer name eth0 netns {host.holder.pid}",
            f"link set port{host.number} master switch up",
        )
        host.configure(f"address add {host.ip}/24 dev eth0", "link set eth0 up", "link set lo up")
        return host

    def plug(self, host: Host, connected: bool) -> None:
        """An unplugged host's packets vanish, and neither end is told."""
        master = "master switch" if connected else "nomaster"
        self._switch.configure(f"link set port{host.number} {master}")

    def spawn(self, command: list[str], **options: Any) -> subprocess.Popen[str]:
        """Like Popen, for a process that is killed when the network ends."""
        command = ["setpriv", "--pdeathsig", "KILL", *command]
        start = self._parent_thread.submit(lambda: subprocess.Popen(command, text=True, **options))
        process = self.enter_context(start.result())
        self.callback(process.kill)
        return process

    def _namespace(self) -> subprocess.Popen[str]:
        command = ["unshare", "--net", "sh", "-c", "echo ready; exec sleep infinity"]
        holder = self.spawn(command, stdout=subprocess.PIPE, start_new_session=True)
        if holder.stdout is None or not holder.stdout.readline():
            raise RuntimeError("cannot make a network namespace: this needs root")
        return holder


class Cluster:
    """A context manager. Workers are numbered from 0, in the order in which they were added.

    `memory_limit` is each worker's Dask limit. Workers see the folder `hidden` as empty, as if
    they shared no disk with the client.
    """

    def __init__(
        self, workers: int, tls: bool = False, memory_limit: str = "0", hidden: Path | None = None
    ):
        self.address = f"{'tls' if tls else 'tcp'}://{SUBNET}.1:8786"
        self.hosts: list[Host] = []
        self.workers: list[subprocess.Popen[str]] = []
        self._memory_limit = memory_limit
        self._hidden = hidden
        with ExitStack() as stack:
            self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="netns-")))
            self.network = stack.enter_context(Network())
            self._tls = tls_environment(self.folder) if tls else {}
            self.scheduler_host, self.client_host = self.network.add_host(), self.network.add_host()
            arguments = ["scheduler", "--host", self.address]
            self.scheduler = self._dask(self.scheduler_host, arguments)
            for _ in range(workers):
                self.add_worker(wait=False)
            self._await_log(self.scheduler_host, self.scheduler, "Scheduler at")
            for index in range(workers):
                self.await_worker(index)
            self._stack = stack.pop_all()

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def add_worker(self, wait: bool = True) -> int:
        host = self.network.add_host()
        arguments = ["worker", self.address, "--host", host.ip, "--nthreads", "1", "--no-nanny"]
        arguments += ["--memory-limit", self._memory_limit]
        self.hosts.append(host)
        self.workers.append(self._dask(host, arguments, self._hidden))
        index = len(self.workers) - 1
        if wait:
            self.await_worker(index)
        return index

    def kill(self, index: int) -> None:
        self.workers[index].kill()

    def freeze(self, index: int) -> None:
        self.workers[index].send_signal(signal.SIGSTOP)

    def partition(self, index: int) -> None:
        self.network.plug(self.hosts[index], False)

    def hide_workers(self, hidden: bool = True) -> None:
        """The client then reaches only the scheduler, as through a gateway or a forwarded port."""
        action = "add" if hidden else "del"
        self.client_host.configure(*(f"route {action} blackhole {h.ip}" for h in self.hosts))

    def retire(self, index: int) -> None:
        """As a batch system does when a job's time is up."""
        self.workers[index].terminate()

    def heal(self, index: int) -> None:
        """Undoes a freeze or a partition."""
        self.network.plug(self.hosts[index], True)
        self.workers[index].send_signal(signal.SIGCONT)

    def popen(
        self,
        command: list[str],
        certificate: bool = True,
        env: dict[str, str] | None = None,
        **options: Any,
    ) -> subprocess.Popen[str]:
        """Starts a command on the client's host, with `env` added to our environment."""
        environment = os.environ | (self._tls if certificate else {}) | (env or {})
        return self.launch(self.client_host, command, environment, **options)

    def launch(
        self, host: Host, command: list[str], env: dict[str, str], **options: Any
    ) -> subprocess.Popen[str]:
        return self.network.spawn(host.inside(*command), env=env, **options)

    def run(
        self, command: list[str], timeout: float = 600, **options: Any
    ) -> subprocess.CompletedProcess[str]:
        """Like `popen`, but waits and captures the output."""
        process = self.popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        finally:
            process.kill()
        return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)

    def log(self, host: Host) -> Path:
        return self.folder / f"{host.ip}.log"

    def _dask(
        self, host: Host, arguments: list[str], hidden: Path | None = None
    ) -> subprocess.Popen[str]:
        command = [sys.executable, "-m", "dask", *arguments, "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        if hidden is not None:
            cover = 'mount -t tmpfs none "$0" && exec "$@"'
            command = ["unshare", "--mount", "sh", "-c", cover, str(hidden), *command]
        environment = os.environ | self._tls | {"TMPDIR": str(self.folder), "OMP_NUM_THREADS": "1"}
        environment["DASK_LOGGING__DISTRIBUTED"] = "info"  # the log tells us when it is up
        with self.log(host).open("w") as log:
            return self.launch(
                host,
                command,
                environment,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C is for the client
            )

    def await_worker(self, index: int) -> None:
        self._await_log(self.hosts[index], self.workers[index], "Registered to")

    def _await_log(self, host: Host, process: subprocess.Popen[str], words: str) -> None:
        deadline = time.monotonic() + START_SECONDS
        while words not in (log := self.log(host).read_text()):
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"Dask did not start on {host.ip}:\n{log}")
            time.sleep(0.05)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--tls", action="store_true", help="mutual TLS, with a new certificate")
    parser.add_argument("--memory-limit", default="0", help="Dask's limit for each worker")
    parser.add_argument("command", nargs="*", help="runs on the client's host (default: a shell)")
    options = parser.parse_args()
    if not available():
        parser.error("this needs Linux, root, iproute2 and util-linux")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    with Cluster(options.workers, options.tls, options.memory_limit) as cluster:
        print(f"{options.workers} workers at {cluster.address}", file=sys.stderr)
        client = cluster.popen(options.command or [os.environ.get("SHELL", "sh")])
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the terminal sends it to the client too
        signal.signal(signal.SIGTERM, lambda *_: client.terminate())
        code = client.wait()
    return code if code >= 0 else 128 - code


if __name__ == "__main__":
    sys.exit(main())

"""Cluster processes that are forked from a warm one, which saves each two seconds of imports.

They are still separate processes on separate hosts, and run the same commands.
"""

import contextlib
import ctypes
import gc
import importlib
import json
import os
import runpy
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

import ssp_dist
from cluster import netns

_MODULES = (
    "dask.cli",
    "distributed.cli.dask_worker",
    "fsspec.implementations.http",
    "ssp_dist.backends.host",
)
# Dask's watch on itself takes 2% of a core in each process.
_QUIET = {
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "1s",
    "distributed.worker.profile.enabled": False,
}
_STREAMS = ("stdin", "stdout", "stderr")
_LONGEST_ORDER = 2**17
_PR_SET_PDEATHSIG, _CLONE_NEWNET = 1, 0x40000000


class Fork:
    """As much of `subprocess.Popen` as a cluster uses."""

    def __init__(self, pid: int, stdin=None, stdout=None, stderr=None):
        self.pid, self.stdin, self.stdout, self.stderr = pid, stdin, stdout, stderr
        self._process = psutil.Process(pid)  # which never signals a later owner of this number

    def poll(self) -> int | None:
        return None if self._process.is_running() else 1

    def send_signal(self, number: int) -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            self._process.send_signal(number)

    def terminate(self) -> None:
        self.send_signal(signal.SIGTERM)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)


class ForkedCluster(netns.Cluster):
    """Its Python processes have the kernels loaded that the solves of `stores` need."""

    def __init__(self, workers: int, stores: list[Path], **options):
        self._stores, self._orders = stores, None
        super().__init__(workers, **options)

    def launch(self, host, command, env, **options) -> Fork:
        if self._orders is None:
            self._start_origin()
        ours, theirs = {}, []
        with contextlib.ExitStack() as stack:
            for number, name in enumerate(_STREAMS):
                stream = options.get(name)
                if stream == subprocess.PIPE:
                    ours[name], stream = _pipe(we_write=name == "stdin")
                    stack.enter_context(stream)
                theirs.append(number if stream is None else stream.fileno())
            order = {"namespace": host.namespace, "arguments": command[1:], "environment": env}
            socket.send_fds(self._orders, [json.dumps(order).encode()], theirs)
            return Fork(int(self._orders.recv(16)), **ours)

    def _start_origin(self) -> None:
        self._orders, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self.network.enter_context(self._orders)
        with theirs:
            command = [sys.executable, __file__, str(theirs.fileno()), *map(str, self._stores)]
            environment = os.environ | {"OMP_NUM_THREADS": "1"}
            self.network.spawn(command, env=environment, pass_fds=[theirs.fileno()])


def _pipe(we_write: bool):
    """Our end, and the other."""
    reading, writing = map(os.fdopen, os.pipe(), "rw")
    return (writing, reading) if we_write else (reading, writing)


def _await_orders(orders: socket.socket) -> tuple[dict, list[int]]:
    """Returns only in a fork."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that they leave no zombies
    while True:
        order, streams, *_ = socket.recv_fds(orders, _LONGEST_ORDER, len(_STREAMS))
        if not order:
            sys.exit()
        if not (pid := os.fork()):
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            orders.close()
            return json.loads(order), streams
        orders.send(str(pid).encode())
        for stream in streams:
            os.close(stream)


def _become(streams: list[int], namespace: str, arguments: list[str], environment: dict) -> None:
    import dask.config
    from distributed.config import initialize_logging

    libc = ctypes.CDLL(None, use_errno=True)
    with open(namespace) as network:
        if libc.setns(network.fileno(), _CLONE_NEWNET) or libc.prctl(_PR_SET_PDEATHSIG, 9):
            raise OSError(ctypes.get_errno(), f"cannot enter {namespace}")
    os.setpgid(0, 0)  # Ctrl-C is for the benchmark
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.environ.update(environment)
    tempfile.tempdir = None
    dask.config.refresh()
    dask.config.set(_QUIET)
    initialize_logging(dask.config.config)
    if arguments[0] == "-m":
        sys.argv = arguments[1:]
        runpy.run_module(arguments[1], run_name="__main__")
    else:
        sys.argv = arguments
        runpy.run_path(arguments[0], run_name="__main__")


if __name__ == "__main__":
    for module in _MODULES:
        importlib.import_module(module)
    for store in sys.argv[2:]:
        for presolve in (False, True):
            ssp_dist.solve(ssp_dist.read(store), threads=2, presolve=presolve)
    gc.freeze()  # or each fork's collector copies every page
    order, streams = _await_orders(socket.socket(fileno=int(sys.argv[1])))
    _become(streams, **order)

"""The client of faults.py: a process on the cluster's client host that solves what it is asked to.

Requests and answers are lines of JSON. A line "cue" says that the solve has come to a given point.
"""

import json
import logging
import math
import queue
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np

import ssp_dist
from ssp_dist.run import snapshots

HANG_SECONDS = 300


class Client:
    """The other end, in the process that owns the cluster."""

    def __init__(self, cluster, worker_timeout: float = 30):
        self._process = cluster.popen(
            [sys.executable, __file__, cluster.address],
            env={"DASK_SSP_DIST__WORKER_TIMEOUT": str(worker_timeout)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._lines = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def solve(self, store, on_cue=None, **request) -> dict:
        """`request` has the keywords of `answer`."""
        print(json.dumps({"store": str(store), **request}), file=self._process.stdin, flush=True)
        while (line := self._next()) == "cue":
            on_cue()
        return line

    def _listen(self) -> None:
        for line in self._process.stdout:
            self._lines.put(line)
        self._lines.put(None)

    def _next(self):
        try:
            line = self._lines.get(timeout=HANG_SECONDS)
        except queue.Empty:
            raise RuntimeError("the solve hangs") from None
        if line is None:
            raise RuntimeError("the client has died")
        return json.loads(line)


class Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def traffic() -> int:
    counts = Path("/proc/self/net/dev").read_text().split("eth0:")[1].split()
    return int(counts[0]) + int(counts[8])


def answer(address: str, store: str, cue=None, x=None, rollback=True, **options) -> dict:
    """`cue` counts measurements from 1, and `x` is an .npy file of the known solution."""
    marks, warnings, log = [], Warnings(), logging.getLogger("ssp_dist")

    def measured(progress) -> None:
        marks.append((progress.rounds, traffic()))
        if len(marks) == cue:
            print(json.dumps("cue"), flush=True)

    interval = snapshots._ROLLBACK_SECONDS
    snapshots._ROLLBACK_SECONDS = interval if rollback else math.inf
    log.addHandler(warnings)
    problem = ssp_dist.read(store, memory=options.get("memory"))
    result = ssp_dist.solve(problem, scheduler=address, callback=measured, **options)
    log.removeHandler(warnings)
    snapshots._ROLLBACK_SECONDS = interval
    rounds, moved = np.subtract(marks[-1], marks[0]).tolist()
    known = None if x is None else np.load(x)
    return result.to_dict() | {
        "x_error": x and float(np.linalg.norm(result.x - known) / np.linalg.norm(known)),
        "measurements": len(marks),
        "bytes_per_round": moved / max(rounds, 1),
        "warnings": warnings.messages,
    }


if __name__ == "__main__":
    for request in sys.stdin:
        print(json.dumps(answer(sys.argv[1], **json.loads(request))), flush=True)

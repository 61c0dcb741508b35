"""The client of faults.py: a process on the cluster's client host that solves what it is asked to.

Requests and answers are lines of JSON. A line "cue" says that the solve has come to a given point,
where it waits for an empty line. A line "measured" says only that it makes progress.
"""

import faulthandler
import json
import logging
import math
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from unittest import mock

import numpy as np

import ssp_dist
from ssp_dist.methods.dual.finishers.base import leaving_out
from ssp_dist.methods.factor import factorisation
from ssp_dist.run import snapshots as schedule

HANG_SECONDS = 120  # without a measurement, on an idle machine
# A short fixed interval would leave a loaded machine no time for anything but snapshots.
_SCHEDULES = {
    "usual": {},
    "often": {"_ROLLBACK_SECONDS": 0.1, "_SHARE": 0.2},
    "never": {"_ROLLBACK_SECONDS": math.inf},
}


class ClientEnded(RuntimeError):
    def __init__(self, hangs: bool):
        super().__init__("the solve hangs" if hangs else "the client has died")
        self.hangs = hangs


class Client:
    """The other end, in the process that owns the cluster."""

    def __init__(self, cluster, worker_timeout: float = 30, errors=None, patience=HANG_SECONDS):
        self.was_killed, self._patience = False, patience
        self._process = cluster.popen(
            [sys.executable, __file__, cluster.address],
            env={"DASK_SSP_DIST__WORKER_TIMEOUT": str(worker_timeout)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
        )
        self._lines = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def solve(self, store, on_cue=None, **request) -> dict:
        """`request` has the keywords of `answer`. `on_cue` gets a function that lets it go on."""
        self._tell(json.dumps({"store": str(store), **request}))
        while (line := self._next()) in ("cue", "measured"):
            if line == "cue":
                on_cue(lambda: self._tell(""))
        return line

    def kill(self) -> None:
        self.was_killed = True
        self._process.kill()

    @property
    def pid(self) -> int:
        return self._process.pid

    def _tell(self, line: str) -> None:
        print(line, file=self._process.stdin, flush=True)

    def _listen(self) -> None:
        for line in self._process.stdout:
            self._lines.put(line)
        self._lines.put(None)

    def _next(self):
        waited = 0.0
        while waited < self._patience:
            try:
                line = self._lines.get(timeout=1)
            except queue.Empty:
                waited += _share_of_a_core()
                continue
            if line is None or self.was_killed:
                raise ClientEnded(hangs=False)
            return json.loads(line)
        self._process.send_signal(signal.SIGUSR1)
        time.sleep(1)  # for it to print its threads' stacks
        self._process.kill()
        raise ClientEnded(hangs=True)


def _share_of_a_core() -> float:
    """What a process can expect at the machine's present load."""
    return 1 / max(os.getloadavg()[0] / len(os.sched_getaffinity(0)), 1)


class Messages(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.warnings, self.notes = [], []

    def emit(self, record: logging.LogRecord) -> None:
        kind = self.warnings if record.levelno >= logging.WARNING else self.notes
        kind.append(record.getMessage())


def traffic() -> int:
    counts = Path("/proc/self/net/dev").read_text().split("eth0:")[1].split()
    return int(counts[0]) + int(counts[8])


def answer(
    address: str,
    store: str,
    cues=(),
    x=None,
    snapshots="usual",
    output=None,
    inside=False,
    **options,
) -> dict:
    """`cues` count measurements from 1, and `x` is an .npy file of the known solution.

    With `inside`, interior-point steps begin at once, and run on the workers.
    """
    marks, messages, log = [], Messages(), logging.getLogger("ssp_dist")

    def measured(progress) -> None:
        marks.append((progress.rounds, traffic()))
        print(json.dumps("measured"), flush=True)
        for _ in range(cues.count(len(marks))):
            print(json.dumps("cue"), flush=True)
            sys.stdin.readline()

    log.setLevel(logging.INFO)
    log.addHandler(messages)
    problem = ssp_dist.read(store, memory=options.get("memory"))
    with (
        mock.patch.dict(vars(schedule), _SCHEDULES[snapshots]),
        mock.patch.object(factorisation, "_GATHERED_BYTES", 10**15),
        leaving_out(*["simplex"] * inside, eager=inside),
    ):
        result = ssp_dist.solve(problem, scheduler=address, callback=measured, **options)
    log.removeHandler(messages)
    if output is not None:
        result.save(output)
    rounds, moved = np.subtract(marks[-1], marks[0]).tolist()
    known = None if x is None else np.load(x)
    return result.to_dict() | {
        "x_error": x and float(np.linalg.norm(result.x - known) / np.linalg.norm(known)),
        "first_round": marks[0][0],
        "measurements": len(marks),
        "bytes_per_round": moved / max(rounds, 1),
        "warnings": messages.warnings,
        "notes": messages.notes,
    }


if __name__ == "__main__":
    faulthandler.register(signal.SIGUSR1)
    for request in sys.stdin:
        print(json.dumps(answer(sys.argv[1], **json.loads(request))), flush=True)

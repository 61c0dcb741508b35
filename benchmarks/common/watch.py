"""Runs commands, and measures their processes' peak memory from outside. Linux only."""

import contextlib
import itertools
import json
import math
import os
import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click
import psutil

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
TICK_SECONDS, TICKS_A_SEARCH = 0.02, 10  # a search for child processes reads all of /proc


class Run(NamedTuple):
    exit_code: int
    seconds: float
    peak_mb: float  # the largest of any one process
    read_bytes: int  # of all processes, from files and pipes, whether cached or not
    written_bytes: int
    report: dict  # what --json printed
    cpu_seconds: float  # of the command, and of the processes that it waited for

    def __str__(self) -> str:
        shown = {k: v for k, v in self.report.items() if k in ("status", "objective", "passes")}
        times = f"{self.seconds:.1f} s, {self.cpu_seconds:.1f} CPU s"
        return f"exit {self.exit_code}, {times}, peak {self.peak_mb:.0f} MB {shown or ''}"


@contextlib.contextmanager
def scratch(needed_bytes: float) -> Iterator[Path]:
    """A folder in TMPDIR that is removed afterwards."""
    if shutil.disk_usage(tempfile.gettempdir()).free < 1.2 * needed_bytes:
        raise click.ClickException(f"this needs {1.2 * needed_bytes / 1e9:.0f} GB free in TMPDIR")
    with tempfile.TemporaryDirectory(prefix="ssp-dist-benchmark-") as folder:
        yield Path(folder)


def high_water_mark(pid: int) -> int:
    for line in Path(f"/proc/{pid}/status").read_text().splitlines():
        if line.startswith("VmHWM:"):
            return 1024 * int(line.split()[1])
    return 0


def children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(*words: object, kill_after: float = math.inf, one_thread: bool = False) -> Run:
    """Runs Python with these arguments, and reads its output as JSON if it is an object.

    The kernel keeps each peak, so polling can miss only the last moments of a process.
    """
    command = [sys.executable, *map(str, words)]
    environment = os.environ | (ONE_THREAD if one_thread else {})
    began, peak, traffic = time.monotonic(), 0, (0, 0)
    cpu_before = children_cpu_seconds()
    with (
        tempfile.TemporaryFile() as out,
        psutil.Popen(command, stdout=out, env=environment) as child,
    ):
        for tick in itertools.takewhile(lambda _: child.poll() is None, itertools.count()):
            with contextlib.suppress(OSError, psutil.Error):
                peak = max(peak, high_water_mark(child.pid))
                if tick % TICKS_A_SEARCH == 0:
                    processes = (child, *child.children(recursive=True))
                    peak = max(peak, *(high_water_mark(process.pid) for process in processes))
                    # A process's counts include those of the children that it has waited for.
                    counts = [process.io_counters() for process in processes]
                    now = sum(c.read_chars for c in counts), sum(c.write_chars for c in counts)
                    traffic = max(traffic, now)
            if time.monotonic() - began > kill_after:
                child.kill()
            time.sleep(TICK_SECONDS)
        out.seek(0)
        last_line = b"".join(out.read().splitlines()[-1:])
    report = json.loads(last_line) if last_line.startswith(b"{") else {}
    seconds, cpu_seconds = time.monotonic() - began, children_cpu_seconds() - cpu_before
    return Run(child.returncode, seconds, peak / 1e6, *traffic, report, cpu_seconds)


def watch(*words: object) -> Run:
    """Runs and prints a command of ssp-dist. A solve's report also says where its time went."""
    run = measure(Path(__file__).with_name("_with_costs.py"), *words)
    print(" ".join(Path(str(word)).name for word in words), f"\n    {run}", flush=True)
    return run
